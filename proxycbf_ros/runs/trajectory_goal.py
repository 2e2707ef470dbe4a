"""Holds a trajectory goal to its own tolerances, on the clock that the controller gives it."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.references.reference import GOAL_RANGE
from proxycbf_ros.control.references.trajectory import Trajectory, joint_index, joint_order
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Result
from proxycbf_ros.settings.values import Settings

# For a goal that names none: the goal tolerances in rad and rad/s, the latter on top of D1,
GOAL_POSITION, GOAL_VELOCITY = GOAL_RANGE, 0.01
# and how far barriers may push a joint off the path, which a planner has checked, in rad.
DETOUR = 0.1
# An arm that stays within this, in rad, for these times, in s, will get no closer.
STILL_RANGE, BLOCKED_TIME, STUCK_TIME = 0.002, 0.25, 2.0
STAMP_ERROR = 1e-6  # s, which a float loses in a stamp of today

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


class Sample(NamedTuple):
    """One step of the controller, as far as a goal is judged by it. It survives JSON."""

    time: float
    position: list[float]
    velocity: list[float]
    reference: list[float]
    progress: float
    speed_factor: float
    active: Sequence[str]
    waiting: bool  # it is paused, or waits on its path: ending that is the controller's to decide
    strayed: str  # how far the path was left, if that is past the tolerance
    path_tolerance: float

    @classmethod
    def of(cls, controller: Controller, state: State, result: Result) -> "Sample":
        status = controller.status
        warning = status.warning if "path_left" in status.causes else ""
        return cls(
            status.time,
            state.position.tolist(),
            state.velocity.tolist(),
            status.reference.tolist(),
            np.inf if result.name else status.progress,
            status.speed_factor,
            status.active,
            not {"paused", "path_blocked", "person_near"}.isdisjoint(status.causes),
            result.reason if result.name == "strayed" else warning,
            controller.settings["tracking.path_tolerance"],
        )


class Goal:
    """A tolerance of 0 is the default, and a negative one is none.

    The final position is always checked, so that a blocked goal can never count as reached.
    `desired`, shape (3, n), `error`, desired less actual, shape (2, n), and `progress` are those of
    the last sample.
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
        self._length = float(trajectory.times[-1])
        self._stamped_end = np.inf if trajectory.start is None else trajectory.start + self._length
        self._limit_names = Limits(settings).all_names
        on_path, at_goal = self._table(path), self._table(goal)
        self._path = np.where(on_path > 0, on_path, np.inf)
        self._detour = np.where(on_path[0] == 0, DETOUR, np.inf)
        self._narrowest = float(np.where(on_path[0] < 0, np.inf, on_path[0]).min())
        at_rest = np.where(at_goal[1] < 0, np.inf, GOAL_VELOCITY + settings["velocity_uncertainty"])
        self._goal = np.where(at_goal > 0, at_goal, [np.full(len(at_rest), GOAL_POSITION), at_rest])

    def has_passed(self, time: float) -> bool:
        """Whether its stamp says that it has ended by then."""
        return self._stamped_end < time

    def begin(self, sample: Sample) -> None:
        """The controller has taken the trajectory, after this step."""
        now = min(sample.time, self._stamped_end)  # the first samples can be lost
        origin = np.array([sample.position, sample.velocity, np.zeros(len(self._joints))])
        self._spline = Spline(self._trajectory, self._joints, self._continuous, now, origin)
        self._rest, self._barriers, self._barrier_time = origin[0], "", -np.inf
        self._pushed, self.error = np.zeros(len(self._joints)), 0.0 * origin[:2]
        self._time, self._still, self._overtime = sample.time, 0.0, 0.0
        self.progress = max(sample.time - self._spline.start, 0.0)

    def judge(self, sample: Sample) -> Outcome | None:
        """The outcome, once there is one."""
        before, progress, time = np.abs(self.error[0]), self.progress, sample.time
        elapsed, self._time = time - self._time, time
        ended = self._compare(sample)
        error, active = np.abs(self.error), sample.active
        if barriers := ", ".join(name for name in active if name not in self._limit_names):
            self._barriers, self._barrier_time = barriers, time
            self._pushed = np.maximum(self._pushed + error[0] - before, 0.0)
        self._pushed = np.minimum(self._pushed, error[0])
        blocked = time - self._barrier_time < BLOCKED_TIME
        self._still += elapsed
        if not ended or sample.waiting or np.abs(sample.position - self._rest).max() > STILL_RANGE:
            self._rest, self._still = np.array(sample.position), 0.0

        if not ended:
            allowed = self._path.copy()
            allowed[0] = np.where(self._pushed > self._detour, self._detour, allowed[0])
            if (error > allowed).any():
                return self._failure(Code.PATH_TOLERANCE_VIOLATED, allowed, blocked, active)
            return None

        allowed = self._goal.copy()
        if blocked:  # a wide tolerance must not hide a barrier
            allowed[0] = np.minimum(allowed[0], GOAL_POSITION)
        if (error <= allowed).all():
            return self._arrival(sample)
        if not sample.waiting:
            self._overtime += max(elapsed - (self.progress - progress), 0.0)
        if self._extra_time > 0:
            overdue = self._overtime > self._extra_time
        else:
            overdue = self._still > (BLOCKED_TIME if blocked else STUCK_TIME)
        if overdue:
            return self._failure(Code.GOAL_TOLERANCE_VIOLATED, allowed, blocked, active)
        return None

    def _compare(self, sample: Sample) -> bool:
        """Returns whether the trajectory's clock has run out."""
        spline, rate = self._spline, float(np.nan_to_num(sample.speed_factor))
        if not np.isnan(sample.progress):
            self.progress = min(sample.progress, self._length)
        own_time = min(sample.time, spline.start + self.progress)
        ended = sample.progress == np.inf or own_time > spline.times[-1] - STAMP_ERROR
        self.desired = spline.sample(np.inf if ended else own_time) * rate ** np.arange(3)[:, None]
        if not ended and np.isfinite(sample.reference).all():  # it knows its own way to the path
            self.desired[0] = sample.reference
        self.error = self.desired[:2] - [sample.position, sample.velocity]
        self.error[0] -= self._continuous * whole_turns(self.error[0])
        return bool(ended)

    def _arrival(self, sample: Sample) -> Outcome:
        """Tolerances that are wider for every joint overrule the controller's own."""
        if not sample.strayed:
            return Outcome(Code.SUCCESSFUL, "Goal reached.")
        if self._narrowest > sample.path_tolerance:
            return Outcome(
                Code.SUCCESSFUL, f"Goal reached, as its tolerances allow: {sample.strayed}."
            )
        return Outcome(Code.PATH_TOLERANCE_VIOLATED, f"Off the path: {sample.strayed}.")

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
