"""An arm's own velocity or position servo."""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.plant import Plant

# A velocity servo forgets the way that it has lost beyond this, in rad.
WIND_UP = 0.02


class Reflex:
    """Trips as a Franka arm does, on backward differences of its commands.

    It starts at rest, and takes the first position for where it is.
    """

    def __init__(self, settings: Settings) -> None:
        self._joints, self._period = settings["joints"], 1.0 / settings["rate"]
        self._limits = {k: settings.per_joint(f"reflex_{k}") for k in ("acceleration", "jerk")}
        if not (settings.servoed and self._limits["jerk"].all()):
            raise ProxyCbfError(
                "reflex needs velocity or position commands, and limits.*.reflex_acceleration and "
                "reflex_jerk. proxycbf init writes those for a Franka arm."
            )
        self._positional = settings["command_interface"] == "position"
        self._commands: deque[Array] = deque(maxlen=4 if self._positional else 3)
        self.tripped = ""  # why, once it has

    def trips(self, command: Array) -> bool:
        """Call once a period. The arm stays tripped."""
        if not self._commands:
            self._commands.extend([command * self._positional] * 4)
        self._commands.append(command.copy())
        jerks = len(self._commands) - 1  # so many differences give the jerk
        for order, (kind, limits) in enumerate(self._limits.items(), start=jerks - 1):
            sizes = np.abs(np.diff(self._commands, order, axis=0)[-1]) / self._period**order
            if not self.tripped and (sizes > limits).any():
                joint = (sizes / limits).argmax()
                self.tripped = f"the {kind} of {self._joints[joint]} was {sizes[joint]:.4g}"
        return bool(self.tripped)


class Servo:
    """Commands pass a first-order lag, and are interpolated over each period."""

    def __init__(self, plant: Plant, positional: bool, lag: float, period: float) -> None:
        self._plant, self._positional, self._period = plant, positional, period
        self._share = period / (period + lag)
        self._position, self._velocity = plant.position, np.zeros(len(plant.position))

    @property
    def standstill(self) -> Array:
        """The command that stops it."""
        return self._position if self._positional else 0.0 * self._velocity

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
