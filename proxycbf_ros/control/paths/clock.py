"""A reference's own clock."""

import math

import numpy as np

from proxycbf_ros.arrays import TINY, Array

# A clock is steered, and a leader moves, at this interval in s: a few times within any ramp.
TICK = 0.008
# Of the limits: even a motion that takes all of them has to answer its clock.
LEAST_ROOM = 0.1


class Clock:
    """Runs at `rate` times the real one. A motion that goes by it keeps its path at any rate."""

    def __init__(self, time: float, rate: float) -> None:
        self.rate = self._wanted = rate
        self.change, self.time = 0.0, time  # of the rate, in 1/s

    def advance(self, time: float) -> float:
        """How much of its own time has passed since the last call."""
        dt, self.time, before = time - self.time, time, self.rate
        if not self.change:
            return before * dt
        self.rate += self.change * dt
        if (self.rate - self._wanted) * self.change >= 0.0:
            self.rate, self.change = self._wanted, 0.0
        return 0.5 * (before + self.rate) * dt

    def aim(self, rate: float, motion: Array, limits: Array, ramp: float) -> None:
        """Head for a rate, with the acceleration that the limits leave a motion.

        `motion` is its velocity and acceleration by this clock. The change dies away in `ramp` s.
        """
        self._wanted, gap, (velocity, acceleration) = rate, rate - self.rate, motion
        used = math.copysign(self.rate**2, gap) * np.sign(velocity) * acceleration
        room = np.maximum(limits - np.maximum(used, 0.0), LEAST_ROOM * limits)
        quickest = 1.0 / (float((np.abs(velocity) / room).max()) + TINY)
        change = min(quickest, math.sqrt(abs(gap) * quickest / ramp), abs(gap) / TICK)
        self.change = math.copysign(change, gap)
