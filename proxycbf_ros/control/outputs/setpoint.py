"""What a servo is told."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip
from proxycbf_ros.settings.values import Settings


class Setpoint:
    """A velocity within the speed and acceleration limits, and its integral within the range."""

    def __init__(self, acceleration: Array) -> None:
        """`acceleration` is the proxy's limit, which is shared."""
        self.acceleration = acceleration
        self.position, self.velocity, self._change = np.zeros((3, len(acceleration)))

    def tune(self, settings: Settings) -> None:
        self._speed = settings.per_joint("velocity")
        self._lower = settings.per_joint("lower", -np.inf)
        self._upper = settings.per_joint("upper", np.inf)
        self.positional = settings["command_interface"] == "position"

    @property
    def command(self) -> Array:
        return self.position if self.positional else self.velocity

    @property
    def speed(self) -> Array:
        """A limit that is lowered in motion is reached by braking."""
        return np.maximum(self._speed, np.abs(self.velocity))

    @property
    def slope(self) -> Array:
        """How fast the command is changing."""
        return self.velocity if self.positional else self._change

    @property
    def range(self) -> tuple[Array, Array]:
        """Of the command. One that starts outside can only move in."""
        if not self.positional:
            return -self.speed, self.speed
        return np.minimum(self._lower, self.position), np.maximum(self._upper, self.position)

    def start(self, velocity: Array) -> None:
        self.velocity[:] = clip(velocity, -self._speed, self._speed)

    def advance(self, dt: float, velocity: Array) -> None:
        step, speed = self.acceleration * dt, self.speed
        if np.isfinite(velocity).all():
            velocity = clip(velocity, self.velocity - step, self.velocity + step)
            velocity = clip(velocity, -speed, speed)
            self._change, self.velocity[:] = (velocity - self.velocity) / (dt + TINY), velocity

    def move(self, dt: float, position: Array) -> None:
        step = self.speed * dt
        position = clip(position, self.position - step, self.position + step)
        self.position[:] = clip(position, *self.range)
