"""Finding out, in the first steps, how much of a suspected load is really there."""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.settings.values import Settings

DURATION, LEAST_STEPS = 0.04, 8  # s, and periods


class Weighing:
    """A momentum balance along one load. The integral of the feedback would let the arm sag first.

    If a share β of the load acts, then W·e = ∫(τ − feedforward − Wν)dt − β·load·t.
    """

    def __init__(self, settings: Settings, load: Array, inertia: Array) -> None:
        self._load, self._falling = load, np.linalg.solve(inertia, load)
        self._size = load.dot(self._falling) + TINY
        self._noise = 0.5 * settings["velocity_uncertainty"] * norm(load)
        self._period, self._impulse, self._steps = 1.0 / settings["rate"], 0.0, 0
        self._last_step = max(round(DURATION / self._period), LEAST_STEPS)
        self._pending, self.done = deque([0.0] * round(settings["delay"])), False

    def missing(self, error: Array, driving: Array, estimate: Array) -> Array:
        """What the estimate lacks, after a step that commanded `driving` beyond the model."""
        fallen = max(self._impulse - self._load.dot(error) - self._noise, 0.0)
        share = min(fallen / (self._size * max(self._steps, 1) * self._period), 1.0)
        share = max(share - self._falling.dot(estimate) / self._size, 0.0) * bool(self._steps)
        self._pending.append(float(self._falling.dot(driving)))
        self._impulse += self._pending.popleft() * self._period
        self._steps += 1
        self.done = self._steps > self._last_step
        return share * self._load
