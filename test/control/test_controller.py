"""The controller in closed loop with the two-link arm, and under hostile input."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxycbf_ros import Controller, ProxyCbfError, Trajectory
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

SETTINGS = catalog.demo_settings("joint", {})
JOINTS, START = SETTINGS["joints"], np.array([1.0, 1.0])


def paper_run(changes=None, **options):
    settings = SETTINGS.replace(changes or {})
    return figures(
        Loop(settings, catalog.build("joint", settings, "", {"duration": 7.0, **options}))
        .run()
        .log()
    )


def holding(changes=None, **conditions):
    scenario = Scenario("hold", START, 5.0, Conditions(**conditions))
    return Loop(SETTINGS.replace(changes or {}), scenario).run(0.0)


@pytest.mark.parametrize("level", ["constant", "urdf"])
@pytest.mark.parametrize("report_effort", [True, False])
@pytest.mark.slow_but("True-constant", "False-urdf")
def test_an_unknown_payload_keeps_the_arm_inside_and_the_error_bounded(level, report_effort):
    result = paper_run({"model.level": level}, payload=0.25, report_effort=report_effort)
    assert 0 <= result["min_barrier"] < 0.1
    assert result["max_velocity_error"] < 0.3
    assert result["infeasible_steps"] == 0


def test_level_bound_stays_inside_on_two_numbers_alone():
    bounds = {"level": "bound", "inertia_upper": 3.0, "inertia_lower": 0.06}
    gain = {"load_bandwidth": 4.3, "base": 1.0}
    result = paper_run({"model": bounds, "gain": gain, "velocity_error_bound": 0.9})
    assert result["max_velocity_error"] < 0.9
    assert 0 <= result["min_barrier"] < 0.1


def test_each_field_of_the_status_holds_its_own_quantity():
    controller, q, velocity = Controller(SETTINGS), np.array([1.0, 1.5]), np.array([0.03, 0.04])
    controller.step(5.0, q, np.zeros(2))
    controller.follow(Trajectory(JOINTS, [0.0], [[1.0, 1.0]]))
    status = controller.step(5.001, q, velocity)[1]
    assert (status.time, status.mode, status.fault, status.warning) == (5.001, "tracking", "", "")
    assert (status.min_barrier, status.nearest_barrier) == (0.5, f"{JOINTS[1]}.upper")
    assert status.min_margin > status.min_barrier
    assert (status.feasible, status.saturated) == (True, False)
    assert (status.velocity_error, status.velocity_error_bound) == pytest.approx((0.05, 0.3))
    assert 1 < status.gain < status.gain_cap
    assert status.proxy_velocity == pytest.approx([0, 0])
    assert status.proxy_acceleration[1] < 0
    assert status.reference == pytest.approx([1, 1])
    assert np.isnan(status.target).tolist() == [True] * 3


def test_torque_rate_and_acceleration_limits_hold_at_every_step():
    loop = holding({f"limits.{joint}.torque_rate": 500.0 for joint in JOINTS}, velocity_noise=0.001)
    loop.controller.follow(Trajectory(JOINTS, [0.0], [[-9.0, 9.0]]))
    log = loop.run(2.0).log()
    assert max(figures(log)["peak_torque_rate"]) <= 500.0 + 1e-6
    assert 15 < np.abs(log.signals["proxy_acceleration"]).max() <= 16 + 1e-6
    assert 3 < np.abs(log.signals["plant_velocity"]).max() <= 4
    assert log.signals["plant_barrier"].min() >= 0


def test_the_same_seed_gives_the_same_run():
    scenario = catalog.build("joint", SETTINGS, "", {"duration": 0.3, "velocity_noise": 0.01})
    other = replace(scenario, conditions=replace(scenario.conditions, seed=1))
    first, again, third = (
        Loop(SETTINGS, s).run().rig.plant.position for s in (scenario, scenario, other)
    )
    assert (first == again).all()
    assert (first != third).any()


anything = st.floats() | st.floats(-3, 3)
vectors = st.lists(anything, min_size=2, max_size=2) | st.lists(anything, max_size=3)


@given(st.lists(st.tuples(st.just(0.001) | anything, vectors, vectors, vectors), max_size=12))
def test_no_input_makes_a_step_raise_or_leave_the_limits(states):
    controller, time = Controller(SETTINGS), 0.0
    controller.step(time, START, [0.0, 0.0])
    for dt, q, velocity, effort in states:
        time += dt
        torque, _ = controller.step(time, q, velocity, effort)
        assert (np.abs(torque) <= [150, 60]).all()


def test_states_that_stay_invalid_end_in_a_fault_and_the_holding_torque():
    loop = holding()
    for step in range(1, 200):
        torque, status = loop.controller.step(
            loop.rig.state.time + step / 1000, [math.nan, 1], [0, 0]
        )
        assert bool(status.fault) == (step > 99) or step in (99, 100)
    assert torque == pytest.approx(loop.rig.plant.holding_torque, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"tracking.position_gain": 400.0, "tracking.velocity_gain": 40.0},
        {"gain.base": 0.25, "gain.margin": 0.6},
        {"limits.joint2.upper": 1.98},
        {"velocity_error_bound": 0.6},
        {"velocity_uncertainty": 0.0},
    ],
)
def test_a_live_change_ramps_the_torque_no_faster_than_a_new_reference_does(changes):
    loop = holding(disturbance=10.0)
    loop.controller.follow(Trajectory(JOINTS, [0.0], [[0.0, 3.0]]))
    changed = loop.run(1.5).rig.steps
    loop.controller.tune(changes)
    steps = np.abs(np.diff(loop.run(2.0).rig.signals()["plant_torque"], axis=0))
    assert 0 < steps[changed:].max() < steps[:changed].max()


def test_a_limit_that_the_arm_cannot_stop_at_is_refused_and_nothing_changes():
    loop = holding()
    loop.controller.follow(Trajectory(JOINTS, [0.0], [[-2.0, 1.0]]))
    limit = loop.run(0.35).rig.plant.position[0] - 0.1
    with pytest.raises(ProxyCbfError, match=r"too fast to stop, at joint1.lower"):
        loop.controller.tune({"limits.joint1.lower": limit})
    assert loop.run(2.0).rig.plant.position[0] == pytest.approx(-2.0, abs=0.02)


def test_stamps_that_jitter_by_a_period_do_not_shake_the_torque():
    settings = catalog.demo_settings("joint", {})
    loop = Loop(settings, catalog.build("joint", settings, "", {"stall_length": 0})).run(2.8)
    for step in range(300):
        if step % 20 == 10:  # as in Gazebo, a state is skipped and the next stamps lag
            loop.rig.advance()
        loop.rig.state = loop.rig.state._replace(time=loop.rig.state.time - step % 20 // 10 / 1000)
        loop.step()
    torque = loop.rig.signals()["plant_torque"][-300:, 0]
    assert np.abs(torque - np.convolve(torque, np.full(21, 1 / 21), "same"))[20:-20].max() < 2.0


def test_the_way_back_from_one_barrier_does_not_lead_through_another():
    ceiling = {"type": "plane", "point_z": 2.5, "normal_z": 1.0}  # out of reach
    limits = {"limits.joint1.upper": 1.1, "limits.joint2.lower": 0.9}
    loop = holding({"barrier_names": ["high"], "barriers.high": ceiling} | limits)
    positions = loop.run(4.0).rig.signals()["plant_position"]
    assert "cannot all be met" in loop.controller.status.fault
    assert (positions[:, 0].max() < 1.1, positions[:, 1].min() > 0.9) == (True, True)
