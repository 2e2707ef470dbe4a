"""Judges from outside the controller whether the arm follows a trajectory to its end."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.references.reference import GOAL_RANGE
from proxycbf_ros.control.references.trajectory import Trajectory, joint_index, joint_order
from proxycbf_ros.control.state import State
from proxycbf_ros.settings.values import Settings

# For a goal that names none: the goal tolerances in rad and rad/s, the latter on top of D1,
GOAL_POSITION, GOAL_VELOCITY = GOAL_RANGE, 0.01
# and how far barriers may push a joint off the path, which a planner has checked, in rad.
DETOUR = 0.1
# An arm that stays within this, in rad, for these times, in s, will get no closer.
STILL_RANGE, BLOCKED_TIME, STUCK_TIME = 0.002, 0.25, 2.0

Tolerance = tuple[str, float, float]  # a joint, its position and its velocity


class Code(IntEnum):
    """The result codes of FollowJointTrajectory."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Outcome(NamedTuple):
    code: Code
    reason: str


class Goal:
    """A tolerance of 0 is the default, and a negative one is none.

    The final position is always checked, so that a blocked goal can never count as reached.
    """

    def __init__(
        self,
        settings: Settings,
        trajectory: Trajectory,
        path: Iterable[Tolerance] = (),
        goal: Iterable[Tolerance] = (),
        extra_time: float = 0.0,
    ) -> None:
        self._joints, self._continuous = settings["joints"], settings.per_joint("continuous")
        joint_order(trajectory.joints, self._joints)
        self._trajectory, self._extra_time = trajectory, extra_time
        self._limit_names = Limits(settings).all_names
        on_path, at_goal = self._table(path), self._table(goal)
        self._path = np.where(on_path > 0, on_path, np.inf)
        self._detour = np.where(on_path[0] == 0, DETOUR, np.inf)
        at_rest = np.where(at_goal[1] < 0, np.inf, GOAL_VELOCITY + settings["velocity_uncertainty"])
        self._goal = np.where(at_goal > 0, at_goal, [np.full(len(at_rest), GOAL_POSITION), at_rest])

    def begin(self, state: State) -> None:
        """The controller gets the trajectory now. Raises if that has ended already."""
        trajectory = self._trajectory
        origin = np.array([state.position, state.velocity, np.zeros(len(self._joints))])
        self._reference = Spline(trajectory, self._joints, self._continuous, state.time, origin)
        self.start = state.time if trajectory.start is None else trajectory.start
        self._end = self.start + trajectory.times[-1]
        self._rested, self._barriers, self._barrier_time = state, "", -np.inf
        self._pushed = np.zeros(len(self._joints))
        self._compare(state)

    def judge(self, state: State, active: Sequence[str]) -> Outcome | None:
        """The outcome, once there is one. `active` is the controller's `Status.active`."""
        before = np.abs(self.error[0])
        self._compare(state)
        error, time = np.abs(self.error), state.time
        if barriers := ", ".join(name for name in active if name not in self._limit_names):
            self._barriers, self._barrier_time = barriers, time
            self._pushed = np.maximum(self._pushed + error[0] - before, 0.0)
        self._pushed = np.minimum(self._pushed, error[0])
        blocked = time - self._barrier_time < BLOCKED_TIME
        if time < self._end or np.abs(state.position - self._rested.position).max() > STILL_RANGE:
            self._rested = state

        if time < self._end:
            allowed = self._path.copy()
            allowed[0] = np.where(self._pushed > self._detour, self._detour, allowed[0])
            if (error > allowed).any():
                return self._failure(Code.PATH_TOLERANCE_VIOLATED, allowed, blocked, active)
            return None

        allowed = self._goal.copy()
        if blocked:  # a wide tolerance must not hide a barrier
            allowed[0] = np.minimum(allowed[0], GOAL_POSITION)
        if (error <= allowed).all():
            return Outcome(Code.SUCCESSFUL, "Goal reached.")
        if self._extra_time > 0:
            overdue = time > self._end + self._extra_time
        else:
            overdue = time - self._rested.time > (BLOCKED_TIME if blocked else STUCK_TIME)
        if overdue:
            return self._failure(Code.GOAL_TOLERANCE_VIOLATED, allowed, blocked, active)
        return None

    def _compare(self, state: State) -> None:
        """Set `desired`, shape (3, n), and `error`, desired less actual, shape (2, n)."""
        self.desired = self._reference.sample(state.time)
        self.error = self.desired[:2] - [state.position, state.velocity]
        self.error[0] -= self._continuous * whole_turns(self.error[0])

    def _failure(self, code: Code, allowed: Array, blocked: bool, active: Sequence[str]) -> Outcome:
        excess = np.abs(self.error) / allowed
        row = 0 if excess[0].max() > 1 else 1
        joint = int(excess[row].argmax())
        cause = f"Limited by {', '.join(active)}: " if active else "Off target: "
        if blocked:
            cause = f"Blocked by {self._barriers}: "
        return Outcome(
            code,
            f"{cause}the {('position', 'velocity')[row]} of {self._joints[joint]} is "
            f"{abs(self.error[row, joint]):.4f} off the "
            f"{'path' if code is Code.PATH_TOLERANCE_VIOLATED else 'goal'}; "
            f"allowed: {allowed[row, joint]:g}.",
        )

    def _table(self, tolerances: Iterable[Tolerance]) -> Array:
        table: Array = np.zeros((2, len(self._joints)))
        for name, *values in tolerances:
            table[:, joint_index(name, self._joints)] = values
        return table
