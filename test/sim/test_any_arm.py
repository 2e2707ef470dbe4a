"""Closed loops on six- and seven-joint arms, with the settings that init derives."""

import numpy as np
import pytest

from helpers.arms.designed_arms import FAULTS, design, loop_for, settings_of
from proxycbf_ros import Trajectory
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.scenarios.scenario import Scenario

FLOOR = {"type": "plane", "normal_z": 1.0}
UR5_READY = np.array([0.0, -1.2, 1.5, -1.9, -1.57, 0.0])


def assert_kept_its_promises(log):
    result = figures(log)
    assert result["safe"]
    assert result["fault"] is None
    assert result["max_velocity_error"] < log.settings["velocity_error_bound"]
    assert (result["peak_torque_rate"] <= log.settings.per_joint("torque_rate") + 1e-6).all()


def move(settings, start, goal, duration, slides=False, **conditions):
    """Unless it `slides`, the arm waits before a barrier, and leaves that one's row untried."""
    trajectory = Trajectory(settings["joints"], [0.01], [goal])
    conditions = Conditions(**FAULTS | conditions)
    return Loop(settings, Scenario("", start, duration, conditions, trajectory, slides=slides))


def least_true_distance(loop, itself):
    log = loop.log()
    contact = Contact(log.settings, log.description, loop.scenario.obstacles, itself)
    times = log.signals["plant_time"] - log.info["start_time"]
    samples = zip(log.signals["plant_position"][::50], times[::50], strict=True)
    return min(contact.nearest(q, time)[0] for q, time in samples)


@pytest.mark.parametrize("arm", ["panda", "ur5"])
def test_a_loaded_arm_rests_just_inside_its_limits(arm):
    settings = settings_of(arm)
    loop = loop_for(settings, "limits", payload=2.0)
    log = loop.run(loop.scenario.trajectory.times[2]).log()
    assert_kept_its_promises(log)
    assert (settings.per_joint("upper") - log.signals["plant_position"][-1]).max() < 0.05


def test_slides_mimics_and_a_continuous_joint_stay_inside_their_limits():
    settings = settings_of("gantry")
    log = loop_for(settings, "limits", payload=design("gantry").payload).run().log()
    assert_kept_its_promises(log)
    assert log.signals["plant_position"][:, 1].max() > np.pi
    assert np.nanmax(log.signals["plant_position"][-1] - settings.per_joint("lower")) < 0.05


def test_the_tool_slides_smoothly_along_a_plane_and_rests_on_it():
    settings = settings_of("panda", floor=FLOOR)
    loop = loop_for(settings, "plane", payload=2.0, seed=1).run()
    log = loop.log()
    assert_kept_its_promises(log)
    tip, time = log.signals["plant_tip"], log.signals["plant_time"] - log.info["start_time"]
    sliding = (time > 2.8) & (time < 3.9)
    h, gradient = loop.controller.safe_set.evaluate(loop.rig.plant.position)
    limits = settings.assured_accelerations(), settings["cbf.calm_share"] * settings.error_bounds()
    due = standoff(settings, *limits, gradient[:, :-1])[h.argmin()]
    assert tip[:, 2].min() > 0.0
    assert tip[time > 4.5, 2].mean() == pytest.approx(due, abs=6e-4)  # sticking makes it wander
    assert tip[sliding, 2].max() < 0.02
    assert np.linalg.norm(tip[sliding][-1] - tip[sliding][0]) > 0.1
    sliding = np.isin(log.signals["time"], log.signals["plant_time"][sliding])
    jerk = np.abs(np.diff(log.signals["proxy_acceleration"][sliding], axis=0))
    assert jerk.max() < 0.01 * log.settings.per_joint("acceleration").max()


@pytest.mark.parametrize(
    ("arm", "height", "gap"), [("rigid_ur5", 0.262, 0.03), ("ur5", 0.254, 0.04)]
)
def test_moving_away_from_a_barrier_is_not_slowed(arm, height, gap):
    """The plane is as near as it can be without the start lying within the stand-off."""
    settings = settings_of(arm, floor=FLOOR | {"point_z": height})
    settings = settings.replace({"model.payload": 0.0})  # only a guarded arm feeds it forward
    raised = UR5_READY - [0.0, 0.6, 0.3, 0.0, 0.0, 0.0]
    guarded, free = (
        move(own, UR5_READY, raised, 0.6, slides=True).run().log().signals
        for own in (settings, settings.replace({"cbf.enabled": False}))
    )
    assert guarded["plant_barrier"][0] < gap
    assert guarded["plant_position"] == pytest.approx(free["plant_position"], abs=1e-3)


def test_an_arm_outside_the_safe_set_returns_gently_against_its_reference():
    settings = settings_of("ur5", floor=FLOOR | {"point_z": 0.4})
    deeper = UR5_READY + np.array([0.0, 0.5, 0.0, 0.0, 0.0, 0.0])
    signals = move(settings, UR5_READY, deeper, 1.5, payload=1.0).run().log().signals
    h = signals["plant_barrier"]
    assert h[0] < -0.05
    assert h.min() > h[0] - 1e-4
    assert h[-1] > 0.0
    assert (
        np.abs(signals["plant_velocity"][h < 0.0]).max()
        < 0.2 * settings.per_joint("velocity").min()
    )


def test_no_link_touches_an_obstacle_that_stands_or_moves():
    loop = loop_for(settings_of("ur5"), "obstacles").run()
    assert figures(loop.log())["safe"]
    assert 0.0 < least_true_distance(loop, itself=False) < 0.06


def test_the_obstacles_are_in_the_way():
    loop = loop_for(settings_of("ur5").replace({"cbf.enabled": False}), "obstacles").run()
    approach = figures(loop.log())["closest_approach"]
    hit = {name.partition(":")[0] for name, value in approach.items() if value < 0.0}
    assert hit >= {"ball", "box", "moving ball"}
    assert least_true_distance(loop, itself=False) <= 0.0


@pytest.mark.parametrize("enabled", [True, False])
def test_only_the_barrier_keeps_the_arm_off_itself(enabled):
    settings = settings_of("ur5", own={"type": "self_collision", "pairs": design("ur5").pairs})
    loop = loop_for(settings.replace({"cbf.enabled": enabled}), "self_collision", duration=3.0)
    assert (least_true_distance(loop.run(), itself=True) > 0.0) == enabled


def test_an_overloaded_arm_stops_short_and_says_why():
    loop = loop_for(settings_of("panda"), "reach", payload=3.0, duration=3.0).run()
    assert_kept_its_promises(loop.log())
    assert "panda_joint2.headroom" in loop.controller.status.active
    assert np.abs(loop.rig.plant.velocity).max() < 0.15


def test_a_joint_that_friction_outruns_slows_down_without_a_fault():
    settings = settings_of("ur5").replace({"limits.wrist_2_joint.acceleration": 3.0})
    loop = move(settings, UR5_READY, UR5_READY + np.array([0, 0, 0, 0, 3.0, 0]), 2.5)
    while loop.time < 2.5 - 1e-6:
        loop.rig.push[4] = -15.0 * loop.rig.plant.velocity[4]  # all of its torque at 1.8 rad/s
        loop.step()
    assert loop.log().signals["saturated"].any()
    assert loop.controller.status.fault == ""
    assert loop.rig.plant.position[4] > UR5_READY[4] + 2.0


def test_ten_times_the_delay_does_not_throw_a_rate_limited_arm():
    faults = {"delay": 20, "report_effort": False, "friction": 0.0}
    loop = loop_for(settings_of("panda"), "hold", duration=2.0, **faults)
    signals = loop.run().rig.signals()
    assert "oscillated" in loop.controller.status.warning
    assert np.ptp(signals["plant_position"], axis=0).max() < 0.1
    assert np.abs(signals["plant_velocity"][-200:]).max() < 0.1


def test_noise_near_the_error_bound_is_no_oscillation():
    settings = settings_of("ur5").replace({"velocity_error_bound": 0.09})
    assert loop_for(settings, "hold", duration=1.0).run().controller.status.warning == ""


def test_a_kept_path_away_from_a_barrier_takes_no_longer():
    settings = settings_of("rigid_ur5", floor=FLOOR | {"point_z": 0.262})
    raised, arrivals = UR5_READY - [0.0, 0.6, 0.3, 0.0, 0.0, 0.0], []
    for on in (True, False):
        own = settings.replace({"model.payload": 0.0, "cbf.enabled": on})
        signals = move(own, UR5_READY, raised, 0.6).run().log().signals
        near = np.abs(signals["plant_position"] - raised).max(axis=1) < 0.01
        arrivals.append(signals["plant_time"][near][0])
    assert arrivals[0] == pytest.approx(arrivals[1], abs=2.5 / settings["rate"])


def test_the_elbow_stops_before_it_is_straight():
    settings = settings_of("ur5", straight={"type": "singularity", "threshold": 0.1})
    log = move(settings, UR5_READY, UR5_READY * [1, 1, -1, 1, 1, 1], 2.0, slides=True).run().log()
    assert_kept_its_promises(log)
    assert 0.0 < log.signals["plant_barrier"][-1] < 0.01


def test_a_state_that_wraps_at_pi_changes_nothing():
    settings, start = settings_of("gantry"), np.array([0.5, 2.9, 0.1, 0.0])
    plain, wrapped = (move(settings, start, start + np.array([0, 1, 0, 0]), 1.2) for _ in range(2))
    while wrapped.time < 1.2 - 1e-6:
        state = wrapped.rig.state
        turns = np.array([0.0, 2 * np.pi * (state.position[1] > np.pi), 0.0, 0.0])
        wrapped.rig.state = state._replace(position=state.position - turns)
        wrapped.step()
    assert wrapped.rig.plant.position[1] > 3.8
    assert wrapped.rig.plant.position == pytest.approx(plain.run().rig.plant.position, abs=1e-4)


@pytest.mark.parametrize("compensated", [False, True])
@pytest.mark.parametrize("report_effort", [False, True])
def test_a_loaded_arm_does_not_drop_at_the_start(compensated, report_effort):
    settings = settings_of("panda").replace({"model.gravity_compensated": compensated})
    loop = loop_for(settings, "hold", payload=2.0, report_effort=report_effort, duration=0.4)
    log = loop.run().log()
    assert figures(log)["max_velocity_error"] < settings["velocity_error_bound"]
    assert np.ptp(log.signals["plant_position"], axis=0).max() < 0.005


def test_headroom_counts_the_gravity_torque_that_the_arm_adds():
    settings = settings_of("panda").replace({"model.gravity_compensated": True})
    loop = loop_for(settings, "reach", payload=3.0, duration=2.5).run()
    assert_kept_its_promises(loop.log())
    assert "panda_joint2.headroom" in loop.controller.status.active


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow_but("0")
def test_random_references_with_wrong_masses_reach_barriers_but_cross_none(seed):
    log = loop_for(settings_of("ur5"), "random", seed=seed, mass_error=0.3).run().log()
    assert 0.0 < figures(log)["min_barrier"] < 0.05


def test_a_joint_at_its_torque_limit_does_not_drag_the_others():
    settings = settings_of("ur5").replace({"faults.error_time": 0.0})
    loop = move(settings, UR5_READY, UR5_READY, 0.13)
    loop.run(0.0).rig.push[1] = 140.0
    velocity = loop.run().rig.plant.velocity
    assert loop.controller.status.saturated
    assert np.abs(np.delete(velocity, 1)).max() < 0.2 * abs(velocity[1])
