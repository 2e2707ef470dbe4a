"""Velocity noise, white or coloured."""

import math

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.sim.conditions import Conditions

WARM_UP = 5.0  # cycles


class Noise:
    """White noise through a band-pass of Q = 1, which is 20 to 52 Hz wide around 32 Hz."""

    def __init__(self, conditions: Conditions, joints: int, period: float) -> None:
        self._generator = np.random.default_rng([conditions.seed, 2])
        self._joints, self._deviation = joints, conditions.velocity_noise
        turn = min(math.tau * conditions.noise_frequency * period, math.pi / 2)
        self._coloured = turn > 0.0
        if self._coloured:
            width = math.sin(turn) / 2.0
            self._poles = 2.0 * math.cos(turn) / (1.0 + width), (width - 1.0) / (1.0 + width)
            self._gain = math.sqrt(width / (1.0 + width))  # which keeps the deviation
            self._last = self._before = np.zeros(joints)
            for _ in range(round(WARM_UP * math.tau / turn)):
                self.draw()

    def draw(self) -> Array:
        white = self._generator.normal(0.0, self._deviation, self._joints)
        if not self._coloured:
            return white
        state = white + self._poles[0] * self._last + self._poles[1] * self._before
        noise = self._gain * (state - self._before)
        self._last, self._before = state, self._last
        return noise
