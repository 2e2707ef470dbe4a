"""How a trajectory goal is judged, on the simulated arm."""

import numpy as np
import pytest

from proxycbf_ros import Trajectory
from proxycbf_ros.control.state import State
from proxycbf_ros.runs.trajectory_goal import Code, Goal
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

JOINTS = ["joint1", "joint2"]


def pursue(position, seconds, **tolerances):
    """The outcome of a goal from (1, 1), where joint2 ends at 2, and the loop at that moment."""
    loop = Loop(catalog.demo_settings("joint", {}), Scenario("hold", np.ones(2), 8.0)).run(0.0)
    trajectory = Trajectory(JOINTS, [seconds], [position], [[0.0, 0.0]])
    goal = Goal(loop.controller.settings, trajectory, **tolerances)
    goal.begin(loop.rig.state)
    loop.controller.follow(trajectory)
    while loop.time < 6.0:
        loop.run(loop.time + 0.02)
        if outcome := goal.judge(loop.rig.state, loop.controller.status.active):
            return outcome, loop
    pytest.fail("the goal never ended")


@pytest.mark.parametrize("seconds", [0.0, 0.2, 1.0])
def test_a_goal_that_a_barrier_only_slows_succeeds_once_the_arm_is_there(seconds):
    outcome, loop = pursue([0.8, 1.93], seconds)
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
    stuck = [State(time, np.ones(2), np.zeros(2), None) for time in (0.0, 0.9, 2.0, 3.5)]
    goal.begin(stuck[0])
    *waiting, last = (goal.judge(state, ()) for state in stuck)
    assert waiting == [None] * 3
    assert last.code is Code.GOAL_TOLERANCE_VIOLATED
