"""The one judge of the states' stamps."""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.settings.values import Settings

# In periods: a longer interval has lost a state, and jitter or reordering never spans the second.
LONG_FACTOR, SLOW_FACTOR = 1.5, 2.5
# Work that need not be done at every step is done at one of these intervals, in s.
OFTEN, SELDOM = 0.004, 0.025

Stamp = Enum("Stamp", "NEXT LATE GAP DUPLICATE INVALID REWOUND")


class Timebase:
    """Turns stamps into the `time` of steps, which only a REWOUND one sets back.

    A state with an INVALID stamp counts as one period. With a `clock`, that takes over once the
    stamps have been missing for longer than a gap.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float] | None = None) -> None:
        self.period, self.longest_gap = 1.0 / settings["rate"], settings["faults.state_gap"]
        self._clock, self._arrival = clock, -math.inf
        self.start(-math.inf, np.zeros(0))
        self.unstamped = math.inf  # s since a stamp last advanced

    def start(self, stamp: float, position: Array) -> None:
        self.time = self._newest = self._previous = stamp
        self._position, self._overtaken, self.unstamped = position, 0, 0.0

    def judge(self, stamp: float, last: float, longest_gap: float = 0.0) -> Stamp:
        """What a stamp is, after the time `last`."""
        interval, longest_gap = stamp - last, longest_gap or self.longest_gap
        if 1e-6 < interval <= longest_gap:
            return Stamp.NEXT if interval < LONG_FACTOR * self.period else Stamp.LATE
        if not math.isfinite(stamp):
            return Stamp.INVALID
        if abs(interval) <= longest_gap:
            return Stamp.DUPLICATE
        return Stamp.GAP if interval > 0.0 else Stamp.REWOUND

    def take(self, stamp: float, position: Array) -> Stamp:
        """Judge the next state, and set `time` to its own unless it is a DUPLICATE."""
        verdict, time = self.judge(stamp, self.time), stamp
        previous, self._previous = self._previous, stamp
        if stamp == previous:
            if np.array_equal(position, self._position):
                return Stamp.DUPLICATE
            verdict = Stamp.INVALID  # the arm moves on, so its clock is stuck or coarse
        self._position = position
        if verdict is Stamp.DUPLICATE:
            if stamp > max(self._newest, self.time - SLOW_FACTOR * self.period):
                verdict, time = Stamp.NEXT, self.time + self.period  # counting has run ahead
            else:
                self._overtaken += 1
                if self._overtaken < SLOW_FACTOR:
                    return verdict
                verdict = Stamp.REWOUND if stamp > previous else Stamp.INVALID
        if verdict is Stamp.INVALID:
            self._count()
        else:
            self.time, self._newest, self._overtaken, self.unstamped = time, stamp, 0, 0.0
        return verdict

    def _count(self) -> None:
        interval = self.period
        if self._clock:
            before, self._arrival = self._arrival, self._clock()
            if self.time == -math.inf:
                self.time, interval = self._arrival, 0.0
            elif self.unstamped > self.longest_gap:
                interval = max(self._arrival - before, 2e-6)
        self.time += interval
        self.unstamped += interval


class Chores:
    """Gives slow work that can wait a step of its own. In a slow loop all of it fits into one."""

    def __init__(self, settings: Settings) -> None:
        self._crowded, self._taken = settings["rate"] * OFTEN > 1.5, math.nan

    def take(self, time: float) -> bool:
        """Whether the step at this time was free. Work that cannot wait calls this too."""
        free, self._taken = time != self._taken, time
        return free or not self._crowded


class Every:
    """Says when some work is due again. Time that has gone back makes it due."""

    def __init__(self, interval: float, chores: Chores | None = None) -> None:
        self._interval, self.last, self._chores = interval - 1e-6, -math.inf, chores

    def is_due(self, time: float) -> bool:
        if 0.0 <= time - self.last < self._interval:
            return False
        if self._chores and not self._chores.take(time):
            return False
        self.last = time
        return True
