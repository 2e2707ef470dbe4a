"""An arm's own velocity or position servo."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.sim.plant import Plant

# A velocity servo forgets the way that it has lost beyond this, in rad.
WIND_UP = 0.02


class Servo:
    """Commands pass a first-order lag, and are interpolated over each period."""

    def __init__(self, plant: Plant, positional: bool, lag: float, period: float) -> None:
        self._plant, self._positional, self._period = plant, positional, period
        self._share = period / (period + lag)
        self._position, self._velocity = plant.position, np.zeros(len(plant.position))
        self.at_rest = self._position if positional else self._velocity  # the command for that

    def advance(self, command: Array, outside: Array) -> Array:
        """One period on. Returns the motors' torque."""
        if self._positional:
            self._velocity = self._share * (command - self._position) / self._period
        else:
            self._velocity = self._velocity + self._share * (command - self._velocity)
            arm = self._plant.position
            self._position = clip(self._position, arm - WIND_UP, arm + WIND_UP)
        torque = self._plant.follow(self._position, self._velocity, outside)
        self._position = self._position + self._velocity * self._period
        return torque
