"""Another controller's torque and a guiding hand, on the geared arms with init's file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, geared_design
from helpers.touch_trials import changes_to_user, loop_on, shove_at_the_wall, touch_loop
from proxycbf_ros import Controller, ProxyCbfError
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.scenarios import catalog

example(catalog.PANDA)
both = pytest.mark.parametrize("arm", ["panda", "ur10"])
TWOLINK = catalog.demo_settings("joint", {})


def assert_kept_every_promise(loop):
    log = loop.log()
    result = figures(log)
    assert result["passed"], result
    limits = log.settings.per_joint("torque_rate")
    assert (np.array(result["peak_torque_rate"]) <= limits * (1 + 1e-9)).all()
    return log.signals


def tip(loop):
    return loop.controller.robot.pose(loop.rig.plant.position)[:3, 3]


@both
@pytest.mark.slow_but("ur10")
def test_a_safe_torque_passes_unchanged_and_an_unsafe_one_stops_at_the_plane(arm):
    loop = touch_loop(arm, "filter")
    times, changes = changes_to_user(loop)
    assert np.quantile(changes[times < 3.0], 0.99) < 1e-9
    signals = assert_kept_every_promise(loop)
    assert 0 < signals["plant_tip"][-1, 2] < 0.025
    assert (loop.controller.status.mode, loop.controller.status.active) == ("filtering", ("floor",))
    # At the wall the torque does not chatter.
    assert np.abs(np.diff(signals["torque"][-250:], axis=0)).mean() < 0.1


def test_the_wall_pushes_only_along_its_normal():
    loop = touch_loop("panda", "filter").run()
    changes = []
    for _ in range(200):
        wanted = loop.scenario.user(loop.time, loop.rig.state)
        loop.step()
        changes.append(loop.controller.stepper.last_command()[0] - wanted)
    normal = loop.controller.robot.jacobian(loop.rig.plant.position)[2]
    change = np.mean(changes, axis=0)
    force = change.dot(normal) / normal.dot(normal)
    assert force == pytest.approx(400 * 0.16, rel=0.15)
    assert np.abs(change - force * normal).max() < 0.3


@both
@pytest.mark.slow_but("panda")
def test_a_payload_that_nobody_knows_of_stays_above_the_plane(arm):
    assert_kept_every_promise(touch_loop(arm, "filter", payload=3.0).run())


@both
@pytest.mark.slow_but("ur10")
def test_random_torques_up_to_the_limits_cross_nothing(arm):
    loop = loop_on(arm, geared_design(arm).settings, "torques", seed=11, duration=4.0).run()
    assert assert_kept_every_promise(loop)["plant_barrier"].min() < 0.06


@both
@pytest.mark.parametrize("rise", [0.0, 0.2])
@pytest.mark.slow_but("0.0-panda", "0.2-ur10")
def test_a_hand_with_40_newtons_stops_at_the_plane(arm, rise):
    loop = touch_loop(arm, "guide", parts={"duration": 4.0}, push_time=rise).run()
    assert 0 < assert_kept_every_promise(loop)["plant_tip"][:, 2].min() < 0.025


def test_an_arm_that_leans_on_the_plane_is_ready_for_a_jolt():
    loop = shove_at_the_wall("panda", 52.0, 1e-6)
    status = loop.run(4.4).controller.status
    assert status.gain > 0.9 * status.gain_cap
    assert_kept_every_promise(loop.run())


def test_a_push_that_is_too_hard_is_a_fault_and_ends_the_guiding():
    loop = shove_at_the_wall("panda", 80.0, 1e-6).run()
    assert "blocked" in loop.controller.status.fault
    with pytest.raises(ProxyCbfError, match="Reset first"):
        loop.controller.guide()


@pytest.mark.parametrize("report_effort", [True, False])
@pytest.mark.slow_but("True")
def test_a_guided_arm_carries_its_load_to_another_pose_and_stays_there(report_effort):
    def hand(time, position, velocity):
        return np.array([0.0, 0.0, 10.0]) * (1.0 < time < 1.6)

    loop = touch_loop(
        "panda", "guide", parts={"touch": hand}, payload=1.5, report_effort=report_effort
    )
    start = tip(loop.run(0.9))
    lifted = tip(loop.run(2.5))
    assert lifted[2] - start[2] > 0.05
    assert np.abs(tip(loop.run(3.5)) - lifted).max() < 0.002
    loop.controller.stop()
    loop.rig.push[:] = 3.0
    assert np.abs(tip(loop.run(4.2)) - lifted).max() < 0.005
    assert loop.controller.status.mode == "holding"


def test_asking_to_guide_again_does_not_take_the_hand_for_a_load():
    loop = touch_loop("panda", "guide").run(3.0)
    loop.controller.guide()
    assert tip(loop.run(4.4))[2] < 0.02


def test_a_torque_that_is_not_renewed_turns_into_a_hold():
    loop = touch_loop("panda", "filter", parts={"user": None}).run(0.4)
    loop.controller.filter(np.zeros(len(ARMS["panda"].armature)))
    assert loop.run(0.45).controller.status.mode == "filtering"
    assert loop.run(1.5).controller.status.mode == "holding"
    assert np.abs(assert_kept_every_promise(loop)["plant_velocity"][-200:]).max() < 0.02


@given(st.lists(st.floats() | st.floats(-1e3, 1e3), min_size=1, max_size=3))
def test_any_torque_is_refused_or_leaves_the_command_within_its_limits(torque):
    controller = Controller(TWOLINK)
    controller.step(0.0, [1.0, 1.0], [0.0, 0.0])
    try:
        controller.filter(torque)
    except ProxyCbfError:
        assert len(torque) != 2 or not np.abs(torque).max() < 1e3
    command, status = controller.step(0.001, [1.0, 1.0], [0.0, 0.0])
    assert (np.abs(command) <= [150, 60]).all()
    assert status.fault == ""


def test_guiding_is_refused_where_gravity_is_unknown():
    controller = Controller(TWOLINK.replace({"urdf": ""}))
    controller.step(0.0, [1.0, 1.0], [0.0, 0.0])
    with pytest.raises(ProxyCbfError, match="set urdf"):
        controller.guide()
