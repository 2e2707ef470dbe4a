"""Turns joint_states, however they come, into whole states at the control rate."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median

import numpy as np

from proxycbf_ros.arrays import Array, Indices, norm, whole_turns
from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.timebase import SLOW_FACTOR, Stamp, Timebase
from proxycbf_ros.ros.messages.cdr import JointState
from proxycbf_ros.settings.values import Settings

# A topic that came at the full rate within this many s is not slow: its states are being lost.
RATE_MEMORY = 1.0


class StateAssembler:
    """Matches joints by name, joins partial messages, repairs stamps and estimates velocity."""

    def __init__(self, settings: Settings, clock: Callable[[], float]) -> None:
        self.latest: State | None = None
        self.estimates_velocity = False
        self._joints, self._timebase = settings["joints"], Timebase(settings, clock)
        self._period = self._timebase.period
        self._continuous = settings.per_joint("continuous")
        self._values = np.full((3, len(self._joints)), np.nan)  # position, velocity, effort
        self._layouts: dict[tuple[str, ...], tuple[Indices, Indices]] = {}
        self._waiting = set(range(len(self._joints)))
        self._heard: set[str] = set()
        self._intervals: deque[float] = deque(maxlen=9)
        self._due = self._at_full_rate = -math.inf
        self._finite = True

    def add(self, message: JointState) -> State | None:
        """The new state, if this message completes one."""
        ours, theirs = self._layouts.get(message.names) or self._learn(message.names)
        if not len(ours):
            return None
        complete = (
            len(message.position) == len(message.velocity) == len(message.effort) == len(ours)
        )
        if complete and message.names == self._joints:
            position, velocity, effort = message[2:]
        else:
            for row, field in zip(self._values, message[2:], strict=True):
                row[ours] = field[theirs] if len(field) == len(message.names) else np.nan
            self._waiting.difference_update(ours.tolist())
            if self._waiting:
                return None
            self._waiting.update(range(len(self._joints)))
            position, velocity, effort = self._values.copy()
        self._finite = math.isfinite(norm(position))
        if not self._finite:
            return None
        # ROS reads a zero stamp as none.
        if (stamp := self._timebase.take(message.stamp or math.nan, position)) is Stamp.DUPLICATE:
            return None
        time = self._timebase.time
        if stamp is Stamp.REWOUND:
            self._due, self.latest = -math.inf, None
        self.estimates_velocity = not math.isfinite(norm(velocity))
        if self.estimates_velocity:
            velocity = np.where(np.isfinite(velocity), velocity, self._difference(time, position))
        if self.latest is not None:
            self._intervals.append(time - self.latest.time)
            if self._timebase.judge(time, self.latest.time) is Stamp.NEXT:
                self._at_full_rate = time
        self.latest = State(time, position, velocity, effort)
        return self.latest

    def is_due(self, time: float) -> bool:
        """Whether a state at this time starts a step. A faster stream is thinned to the rate."""
        if time < self._due - 0.45 * self._period:
            return False
        on_schedule = abs(time - self._due) < self._period
        self._due = (self._due if on_schedule else time) + self._period
        return True

    def problem(self, topic: str) -> str:
        """Why the states cannot be controlled from, or nothing."""
        if not self._heard:
            return f"no message has come on {topic}"
        if missing := [joint for joint in self._joints if joint not in self._heard]:
            seen = ", ".join(sorted(self._heard)[:30])
            return f"{topic} has no joint {', '.join(missing)}; it has {seen}"
        if not self._finite or self.latest is None:
            return f"the positions on {topic} are missing or not finite"
        if len(self._intervals) < 3:
            return ""
        if (typical := median(self._intervals)) <= SLOW_FACTOR * self._period:
            return ""
        if abs(self.latest.time - self._at_full_rate) < RATE_MEMORY:
            return f"states on {topic} are late or lost; give the node more CPU, or check the link"
        return (
            f"{topic} comes at {1 / typical:.0f} Hz but rate is {1 / self._period:g} Hz; "
            "remap it to the arm's own topic, or raise update_rate"
        )

    def _learn(self, names: tuple[str, ...]) -> tuple[Indices, Indices]:
        pairs = [(i, names.index(joint)) for i, joint in enumerate(self._joints) if joint in names]
        if len(self._layouts) > 64:
            self._layouts.clear()
        self._heard.update(names if len(self._heard) < 1000 else set(names) & set(self._joints))
        ours, theirs = np.array(pairs, dtype=int).reshape(-1, 2).T
        self._layouts[names] = ours, theirs
        return ours, theirs

    def _difference(self, time: float, position: Array) -> Array:
        if self.latest is None:
            return np.zeros(len(position))
        moved = position - self.latest.position
        return (moved - self._continuous * whole_turns(moved)) / (time - self.latest.time)
