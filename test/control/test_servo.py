"""Velocity and position interfaces, on servos that lag."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.arm_trials import try_arm
from helpers.arms.designed_arms import example
from helpers.arms.random_arms import random_arm
from helpers.touch_trials import loop_on, servo_settings
from proxycbf_ros import Controller, ProxyCbfError, Settings, Trajectory
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

either = pytest.mark.parametrize("interface", ["velocity", "position"])
LIMITS = {"lower": -1, "upper": 1, "velocity": 1, "acceleration": 4}


def bare(interface, **more):
    """All that a servo needs."""
    return Settings({"joints": ["a"], "command_interface": interface, "limits.a": LIMITS, **more})


def panda(interface, scenario, **options):
    example(catalog.PANDA)
    return loop_on("panda", servo_settings("panda", interface, 100.0), scenario, **options)


def assert_commands_within_limits(log):
    settings, commands = log.settings, log.signals["torque"]
    intervals = np.diff(log.signals["time"])[:, None]
    if settings["command_interface"] == "position":
        assert (
            np.abs(commands - 0.5 * (settings.per_joint("upper") + settings.per_joint("lower")))
            <= 0.5 * (settings.per_joint("upper") - settings.per_joint("lower"))
        ).all()
        commands, intervals = np.diff(commands, axis=0) / intervals, intervals[1:]
    assert (np.abs(commands) <= settings.per_joint("velocity") + 1e-9).all()
    assert (
        np.abs(np.diff(commands, axis=0)) <= intervals * settings.per_joint("acceleration") + 1e-6
    ).all()


@either
@pytest.mark.parametrize(("arm", "rate"), [("panda", 100.0), ("ur10", 500.0)])
@pytest.mark.slow_but("panda-100.0-position", "ur10-500.0-velocity")
def test_a_servo_that_lags_by_20_ms_rests_within_2_cm_of_a_plane(interface, arm, rate):
    example(catalog.PANDA)
    log = loop_on(arm, servo_settings(arm, interface, rate), "plane").run().log()
    assert figures(log)["passed"]
    assert 0 < log.signals["plant_tip"][-1, 2] < 0.02
    assert_commands_within_limits(log)


@either
@pytest.mark.parametrize("lag", [0.0, 0.026])
@pytest.mark.slow_but("0.0-position", "0.026-velocity")
def test_any_lag_that_the_file_allows_for_keeps_the_bound_at_the_limits(interface, lag):
    log = panda(interface, "limits", servo_lag=lag, lost_samples=0.0).run().log()
    assert figures(log)["passed"]
    assert figures(log)["min_barrier"] < 0.06
    assert_commands_within_limits(log)


@either
def test_a_servo_that_lags_far_more_is_a_fault_that_says_so(interface):
    result = figures(panda(interface, "limits", servo_lag=0.12, duration=3.0).run().log())
    assert (result["safe"], "servo" in result["fault"]) == (True, True)


@either
def test_a_joint_that_seizes_in_a_crawl_is_a_fault_and_no_command_waits_for_it(interface):
    loop = panda(interface, "hold", duration=5.0).run(0.0)
    start, joints = loop.rig.plant.position, loop.controller.settings["joints"]
    loop.controller.follow(Trajectory(joints, [10.0], [start + np.eye(7)[0] * 0.3]))
    loop.run(0.3).rig.plant.jam(0)
    assert "panda_joint1" in loop.run(3.0).controller.status.fault
    seized = loop.rig.plant.position[0]
    loop.rig.plant.jam(0, False)
    assert loop.run(4.0).rig.plant.position[0] == pytest.approx(seized, abs=0.025)


@either
def test_the_watchdog_bridges_stalls_and_stops_the_arm_of_a_dead_node(interface):
    pytest.importorskip("proxycbf_ros.sim._watchdog")
    example(catalog.PANDA)
    settings = servo_settings("panda", interface, 250.0)
    options = {"watchdog": True, "stall_length": 0.05, "stall_interval": 0.3, "duration": 5.0}
    loop = loop_on("panda", settings, "limits", **options)
    while loop.controller.status.min_barrier > 0.3 or loop.time < 0.5:
        loop.step()
    assert figures(loop.log())["passed"]
    assert np.abs(loop.rig.plant.velocity).max() > 0.7
    for _ in range(500):
        loop.rig.advance()
    assert np.abs(loop.rig.plant.velocity).max() < 0.01
    assert loop.log().signals["plant_barrier"].min() > 0


def test_a_lost_state_halts_a_position_for_a_period_and_is_no_fault():
    log = panda("position", "limits", lost_samples=0.03, duration=3.0).run().log()
    assert (figures(log)["safe"], figures(log)["fault"]) == (True, None)


@either
def test_a_urdf_without_inertias_or_efforts_is_enough(interface, tmp_path):
    text = (Path(__file__).parents[1] / "data" / "three_links.urdf").read_text()
    text = re.sub(
        r'effort="[^"]*"', 'effort="0"', re.sub(r"<inertial>.*?</inertial>", "", text, flags=re.S)
    )
    (urdf := tmp_path / "arm.urdf").write_text(text)
    settings = derive(urdf, Request(100.0, interface=interface)).settings
    scenario = catalog.build("limits", settings, "", {})
    assert figures(Loop(settings, replace(scenario, duration=6.0)).run().log())["passed"]


def test_without_states_a_velocity_ramps_to_zero_and_a_position_stays():
    for interface, expected in (("velocity", 0.0), ("position", 0.3)):
        controller = Controller(bare(interface))
        controller.step(0.0, [0.3], [0.5])
        blind = controller.stepper.output.blind_stop(0.05)
        commands = np.array([blind.step().copy() for _ in range(200)])
        assert commands[-1] == pytest.approx(expected, abs=1e-3)
        assert np.abs(np.diff(commands, axis=0)).max() <= 0.004 + 1e-12


anything = st.floats() | st.floats(-3, 3)


@either
@given(st.lists(st.tuples(st.just(0.001) | anything, anything, anything), max_size=12))
def test_no_input_makes_a_command_leave_its_limits(interface, states):
    controller, time = Controller(bare(interface)), 0.0
    controller.step(time, [0.0], [0.0])
    controller.jog([1.0])
    for dt, q, velocity in states:
        time += dt
        assert abs(controller.step(time, [q], [velocity])[0][0]) <= 1.0


def test_what_needs_torques_is_refused_with_the_reason():
    controller = Controller(bare("position"))
    controller.step(0.0, [0.0], [0.0])
    soften = {"compliance.joint_stiffness": 10}
    for act in (controller.guide, lambda: controller.filter([0]), lambda: controller.tune(soften)):
        with pytest.raises(ProxyCbfError, match="needs command_interface effort"):
            act()
    with pytest.raises(ProxyCbfError, match=r"limits.a.torque is missing"):
        bare("effort")


@pytest.mark.parametrize(("seed", "interface"), [(41029, "position"), (41022, "velocity")])
@pytest.mark.slow
def test_an_arm_too_weak_for_all_its_limits_at_once_slows_where_it_must(seed, interface, tmp_path):
    """One lacks the torque to accelerate, and the other that for its Coriolis force."""
    arm = random_arm(seed)
    (urdf := tmp_path / "arm.urdf").write_text(arm.urdf)
    changes = {"gravity_compensated": False, "torque_rate": None, "self_collision": False}
    design = derive(urdf, replace(arm.request, interface=interface, **changes))
    options = arm.conditions | {"payload": design.payload}
    scenario = catalog.build("barriers", design.settings, "", options)
    assert figures(Loop(design.settings, scenario).run().log())["passed"]
    heedless = design.settings.replace({"servo.torque_share": 0.0})
    assert not figures(Loop(heedless, scenario).run().log())["passed"]


def test_efforts_that_could_not_hold_the_arm_are_left_out_with_a_note(tmp_path):
    weak = re.sub(r'effort="[^"]*"', 'effort="0.01"', random_arm(41003).urdf)
    (urdf := tmp_path / "arm.urdf").write_text(weak)
    design = derive(urdf, Request(250.0, interface="position"))
    assert design.settings["servo.torque_share"] == 0.0
    assert any("taken to be strong enough" in note for note in design.warnings)
    scenario = catalog.build("limits", design.settings, "", {})
    assert figures(Loop(design.settings, scenario).run().log())["passed"]


def test_a_torque_share_without_a_urdf_is_refused_with_the_fix():
    with pytest.raises(ProxyCbfError, match=r"set servo\.torque_share to 0"):
        Controller(bare("velocity", **{"servo.torque_share": 0.9}))


def test_the_damping_in_a_urdf_counts_against_a_servos_torque():
    urdf = example("xarm_description/urdf/xarm7.urdf")
    settings = derive(urdf, Request(250.0, interface="position", table=0.0)).settings
    scenario = catalog.build("random", settings, "", {"payload": 1.3, "duration": 1.5})
    assert figures(Loop(settings, scenario).run().log())["passed"]


def test_a_servo_stops_short_of_a_pose_in_which_it_could_not_hold_its_payload():
    request = Request(250.0, interface="velocity", payload=5.0)
    settings = derive(example(catalog.PANDA), request).settings
    loop = Loop(settings, catalog.build("reach", settings, "", {"payload": 5.0})).run()
    assert figures(loop.log())["passed"]
    assert any(name.endswith(".headroom") for name in loop.controller.status.active)


def test_a_velocity_servo_that_reverses_after_a_long_run_has_not_fallen_behind(tmp_path):
    assert try_arm(60144, tmp_path, interface="velocity")["passed"]
