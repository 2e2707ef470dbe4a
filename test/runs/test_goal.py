"""How a trajectory goal is judged, on the simulated arm."""

import numpy as np
import pytest

from proxycbf_ros import Trajectory
from proxycbf_ros.runs.trajectory_goal import Code, Goal, Sample
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

JOINTS = ["joint1", "joint2"]
KEPT = {"tracking.keep_path": True}
CORNER = [[1.0, 1.0], [0.2, 1.0], [0.2, 0.0]]


def pursue(position, seconds, changes=None, scale=lambda time: 1.0, patience=6.0, **tolerances):
    """The outcome of a goal from (1, 1), where joint2 ends at 2, and the loop at that moment."""
    settings = catalog.demo_settings("joint", changes or {})
    loop = Loop(settings, Scenario("hold", np.ones(2), 8.0)).run(0.0)
    trajectory = Trajectory(
        JOINTS, seconds, position, [[0.0, 0.0]] if np.ndim(seconds) == 0 else None
    )
    controller, goal = loop.controller, Goal(settings, trajectory, **tolerances)
    result = controller.follow(trajectory, whole=True)
    goal.begin(Sample.of(controller, loop.rig.state, result))
    while loop.time < patience:
        controller.scale_speed(scale(loop.time))
        loop.run(loop.time + 0.02)
        if outcome := goal.judge(Sample.of(controller, loop.rig.state, result)):
            return outcome, loop
    return None, loop


@pytest.mark.parametrize("seconds", [0.0, 0.2, 1.0])
def test_a_goal_that_a_barrier_only_slows_succeeds_once_the_arm_is_there(seconds):
    outcome, loop = pursue([0.8, 1.93], seconds, {"tracking.path_tolerance": 0.2})
    assert outcome.code is Code.SUCCESSFUL
    assert loop.rig.plant.position == pytest.approx([0.8, 1.93], abs=0.01)


@pytest.mark.parametrize("tolerance", [0.0, -1.0, 0.5])
def test_a_goal_just_past_a_barrier_is_not_reached_under_any_tolerance(tolerance):
    outcome, loop = pursue([1.0, 2.02], 1.0, goal=[("joint2", tolerance, 0.0)])
    assert outcome.code is Code.GOAL_TOLERANCE_VIOLATED
    assert outcome.reason.startswith("Blocked by joint2.upper: the position of joint2")
    assert loop.time < 1.1 * 1.0 + 0.5  # MoveIt would cancel it then, with no reason to show


@pytest.mark.parametrize(
    ("tolerance", "code"),
    [(0.0, Code.PATH_TOLERANCE_VIOLATED), (-1.0, Code.GOAL_TOLERANCE_VIOLATED)],
)
def test_a_barrier_that_pushes_the_arm_off_the_path_ends_the_goal_early(tolerance, code):
    outcome, loop = pursue([1.0, 3.0], 2.0, path=[("joint2", tolerance, 0.0)])
    assert outcome.code is code
    assert "Blocked by joint2.upper" in outcome.reason
    assert (loop.time < 2.0) == (code is Code.PATH_TOLERANCE_VIOLATED)


@pytest.mark.parametrize(
    ("tolerances", "code", "reason"),
    [
        ({"path": [("joint1", 0.05, 0.0)]}, Code.PATH_TOLERANCE_VIOLATED, "position of joint1"),
        ({"path": [("joint1", 0.0, 0.5)]}, Code.PATH_TOLERANCE_VIOLATED, "velocity of joint1"),
        ({"extra_time": 0.1}, Code.GOAL_TOLERANCE_VIOLATED, "off the goal; allowed: 0.01"),
        ({"extra_time": 3.0, "path": [("joint2", 0.05, 0.0)]}, Code.SUCCESSFUL, "reached"),
    ],
)
def test_tolerances_catch_a_trajectory_that_is_too_fast(tolerances, code, reason):
    outcome, _ = pursue([-0.5, 1.0], 0.3, **tolerances)
    assert outcome.code is code
    assert reason in outcome.reason
    assert "Blocked" not in outcome.reason


def test_an_arm_that_stays_short_for_no_known_reason_ends_the_goal():
    goal = Goal(catalog.demo_settings("joint", {}), Trajectory(JOINTS, [1.0], [[1.05, 1.0]]))
    stuck = [
        Sample(time, [1.0, 1.0], [0.0, 0.0], [np.nan] * 2, min(time, 1.0), 1.0, (), False, "", 0.1)
        for time in (0.0, 0.9, 2.0, 3.5)
    ]
    goal.begin(stuck[0])
    *waiting, last = map(goal.judge, stuck)
    assert waiting == [None] * 3
    assert last.code is Code.GOAL_TOLERANCE_VIOLATED


@pytest.mark.parametrize("changes", [{}, KEPT])
def test_a_slowed_and_paused_goal_meets_its_tolerances_on_its_own_clock(changes):
    tight = {"path": [(joint, 0.03, 0.3) for joint in JOINTS], "extra_time": 0.3}
    outcome, loop = pursue([0.5, 1.2], 0.6, changes, lambda t: 0.5 * (not 0.5 < t < 2.8), **tight)
    assert outcome == (Code.SUCCESSFUL, "Goal reached.")
    assert loop.time > 3.3
    assert loop.rig.plant.position == pytest.approx([0.5, 1.2], abs=0.01)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({}, Code.PATH_TOLERANCE_VIOLATED),
        ({"goal": [(joint, 0.2, -1.0) for joint in JOINTS]}, Code.PATH_TOLERANCE_VIOLATED),
        ({"path": [("joint1", -1.0, 0.0)]}, Code.PATH_TOLERANCE_VIOLATED),
        ({"path": [("joint1", -1.0, 0.0), ("joint2", 2.0, 0.0)]}, Code.SUCCESSFUL),
    ],
)
def test_a_cut_corner_is_never_a_silent_success(options, code):
    outcome, _ = pursue(CORNER, [0.0, 0.1, 0.2], **options)
    assert outcome.code is code
    assert "left its path by 0." in outcome.reason


def test_a_kept_path_loses_time_at_that_corner_and_succeeds():
    tight = {"path": [(joint, 0.03, 0.0) for joint in JOINTS], "extra_time": 0.3}
    assert pursue(CORNER, [0.0, 0.1, 0.2], KEPT, **tight)[0] == (Code.SUCCESSFUL, "Goal reached.")


@pytest.mark.parametrize("seconds", [0.0, 0.5])
def test_a_goal_that_waits_on_its_path_is_left_to_the_controller(seconds):
    outcome, loop = pursue([1.0, 2.5], seconds, KEPT, patience=1.8)
    assert outcome is None
    assert "path_blocked" in loop.controller.status.causes
