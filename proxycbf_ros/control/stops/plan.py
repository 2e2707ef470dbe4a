"""A stop of the proxy along a straight line in joint space, at limited jerk."""

from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm

# Samples of a stop are at most this far apart, in rad, with at most so many in each phase.
STRIDE, MOST_SAMPLES = 0.15, 6
REFINEMENTS = 3


class Axes(NamedTuple):
    """Quantities that a stop must bring to rest: joint speeds, or the momenta W·μ."""

    velocity: Array
    acceleration: Array
    below: Array  # how far the acceleration may go below zero
    above: Array
    jerk: Array

    def quickest(self) -> Array:
        """The three phases (3, k) of each one's time-optimal stop, in s."""
        velocity, acceleration, jerk = self.velocity, self.acceleration, self.jerk
        side = np.copysign(1.0, velocity + acceleration * np.abs(acceleration) / (2.0 * jerk))
        speed, pushing = side * velocity, side * acceleration
        peak = np.sqrt(np.maximum(jerk * speed + 0.5 * pushing**2, 0.0))
        peak = np.minimum(peak, np.where(side > 0.0, self.below, self.above)) + TINY
        rise, fall = np.abs(pushing + peak) / jerk, peak / jerk
        hold = (speed + 0.5 * ((pushing - peak) * rise - peak * fall)) / peak
        return np.array([rise, np.maximum(hold, 0.0), fall])

    def together(self, shortest: float) -> Array:
        """Three phases (3,) in which all can stop at once. No ramp is under `shortest` s."""
        rise, _, fall = np.maximum(self.quickest().max(axis=1), shortest)
        for refinement in range(REFINEMENTS + 1):
            impulse = self.velocity + 0.5 * rise * self.acceleration
            needed = np.maximum(impulse / self.below, -impulse / self.above).max()
            span = max(needed, 0.5 * (rise + fall))
            if refinement < REFINEMENTS:
                rise = max(rise, (np.abs(self.acceleration + impulse / span) / self.jerk).max())
                fall = max(fall, (np.abs(impulse / span) / self.jerk).max())
        return np.array([rise, span - 0.5 * (rise + fall), fall])


class StopPlan:
    """Each joint's ν ramps from its first value to a braking one, holds that, and ramps to zero.

    The arrays are updated in place, since the kernel shares them.
    """

    def __init__(self, joints: int) -> None:
        self.table = np.zeros((5, joints))
        self.velocity, self.acceleration = self.table[:2]
        self.phases = self.table[2:]  # how long each of the three lasts, s
        self.phases[:] = 1.0

    @property
    def duration(self) -> float:
        return float(self.phases.sum(axis=0).max())

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """The way travelled, the velocity and ν at k times after the start, each (k, n)."""
        rise, hold, fall = self.phases
        braking = (self.velocity + 0.5 * rise * self.acceleration) / (0.5 * (rise + fall) + hold)
        time = np.minimum(times[:, None], rise + hold + fall)
        first, last = -(self.acceleration + braking) / rise, braking / fall
        risen, falling = np.maximum(time - rise, 0.0), np.maximum(time - rise - hold, 0.0)
        ramps = [first * (time**k - risen**k) + last * falling**k for k in (1, 2, 3)]
        return (
            (self.velocity + 0.5 * self.acceleration * time) * time + ramps[2] / 6.0,
            self.velocity + self.acceleration * time + ramps[1] / 2.0,
            self.acceleration + ramps[0],
        )

    def sample_times(self, after: float) -> Array:
        """Times past `after`: the end of each phase of the slowest joint, and some in between."""
        ends = np.maximum(np.append(0.0, self.phases.cumsum(axis=0).max(axis=1)), after)
        ways = np.diff(self.at(ends)[0], axis=0)
        times: list[float] = []
        for begin, end, way in zip(ends, ends[1:], ways, strict=False):
            if end > begin + 1e-6:
                count = min(int(norm(way) / STRIDE) + 1, MOST_SAMPLES)
                times += [begin + (end - begin) * (k + 1) / count for k in range(count)]
        return np.array(times)
