"""A stream's targets as a leader's route."""

import math
from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.paths.segment import Leg
from proxycbf_ros.control.supervision.timebase import SELDOM

# Targets at most this far apart, in s, are one stream. One that is older is left out.
STREAM_SPAN = 0.25
# A leader that is late goes up to so many times as fast as the stream did.
CATCHING_UP = 2.0
# The way to a target that is due at once takes so many of the stream's intervals. With less, the
# arm would stop and go between them.
SPREAD = 1.1
# Noise is taken to be at most this large, in m, and is averaged over so many poses.
MOST_NOISE, AVERAGED = 0.004, 10


class Targets:
    def __init__(self) -> None:
        self._waiting: deque[tuple[float, float, Array]] = deque()  # due; the soonest; the point
        self._taken = self.heard = -math.inf  # the last leg's due time, and the last message's
        self.now = self._gap = self._delay = 0.0
        self.newest = self._end = np.zeros(0)  # the last target, and the last that was taken

    @property
    def are_taken(self) -> bool:
        return not self._waiting

    def attach(self, leader: Leader) -> None:
        self._delay = leader.delay
        leader.follow(self._next_leg)

    def hear(self, now: float) -> float:
        """Call for each message. Returns the time since the last, or 0 at a stream's start."""
        gap, self.heard = now - self.heard, now
        gap = gap if gap <= STREAM_SPAN else 0.0
        self._gap += (gap - self._gap) * (0.25 if self._gap and gap else 1.0)
        return gap

    def add(self, point: Array, due: float, last: bool = True) -> None:
        """It replaces those that are due later. Only a message's `last` one counts in any case."""
        while self._waiting and self._waiting[-1][0] > due - 1e-6:
            self._waiting.pop()
        if last or due > self._taken + 0.5 * SELDOM:
            self._waiting.append((due, self.heard + SPREAD * self._gap, point))
        self.newest = point

    def are_ahead(self, leader: Leader) -> bool:
        """Whether more of them is overdue than the leader's braking explains."""
        return leader.is_overdue(self.now) or bool(self._waiting and self._waiting[0][0] < self.now)

    def _next_leg(self, rest: Leg | None) -> Leg | None:
        waiting, stale = self._waiting, self.now - STREAM_SPAN
        if rest and not (waiting and rest.time < stale):
            return rest
        # Targets that come close together would only add their jitter.
        while len(waiting) > 1 and waiting[0][0] < max(stale, self._taken + SELDOM):
            waiting.popleft()
        if not waiting:
            return None
        due, soonest, point = waiting.popleft()
        if due - self._delay <= soonest and point.tolist() == self._end.tolist():
            return self._next_leg(None)  # a target that is only repeated is no pause
        self._end = point
        interval, self._taken = due - self._taken, due
        duration = interval / CATCHING_UP if 0.0 < interval <= STREAM_SPAN else 0.0
        return Leg(point, duration, max(due - self._delay, soonest))


class Steadier:
    """Averages poses that jitter about one place, and passes those that go somewhere.

    Noise shows as steps that undo each other. Within its reach, a pose only adds to the average.
    """

    def __init__(self) -> None:
        self.restart(np.zeros(6))

    def restart(self, point: Array) -> Array:
        self._given = self._steady = point
        self._step, self._noise, self._count = 0.0 * point, MOST_NOISE**2, 1
        self.is_off = False  # whether the last answer differs from its pose
        return point

    def steady(self, point: Array) -> Array:
        step, before = point - self._given, self._step
        self._given, self._step, along = point, step, float(step.dot(before))
        if self._count > 1 and along >= 0.8 * norm(step) * norm(before):
            self._noise *= 0.05
        else:
            self._noise += (min(max(-along, 0.0), 4.0 * MOST_NOISE**2) - self._noise) / AVERAGED
        self._count = min(self._count + 1, AVERAGED)
        off = (point - self._steady) * (1.0 - 1.0 / self._count)
        reach = 2.5 * min(math.sqrt(self._noise), MOST_NOISE)
        self.is_off = reach > 1e-5 and norm(off) > 0.0
        self._steady = point - off * min(reach / norm(off), 1.0) if self.is_off else point
        return self._steady
