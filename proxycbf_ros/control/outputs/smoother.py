"""Commands for an arm that stops with a reflex when their differences pass a limit."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.outputs.setpoint import Setpoint
from proxycbf_ros.settings.values import Settings

# Of each limit. The rest is for rounding, and for a period that is not quite the arm's.
SHARE = 0.98
# A position that was left behind is made up at this rate, in 1/s, and with that share of the
# acceleration limit, which init leaves unused.
CATCH_UP_RATE, CATCH_UP_SHARE = 50.0, 0.2
NOISE = 0.1  # rad/s. An arm that is found slower than this has been commanded to rest


def reflex_limits(settings: Settings) -> Array:
    """The accelerations and jerks that commands may have, shape (2, n). 0 for an arm with none."""
    return SHARE * np.array([settings.per_joint(f"reflex_{k}") for k in ("acceleration", "jerk")])


class Smoother:
    """Follows a setpoint within those limits, by differences over a period, as the arm takes them.

    watchdog_smooth in watchdog/core.h is its twin, and takes its place behind the watchdog.
    """

    def __init__(self, settings: Settings, setpoint: Setpoint) -> None:
        self._setpoint, self._period = setpoint, 1.0 / settings["rate"]
        self._most, self._jerk = reflex_limits(settings)
        self._rate = np.minimum(0.25 * self._jerk / self._most, CATCH_UP_RATE)
        self._rate = np.minimum(self._rate, 0.5 / self._period)
        if not setpoint.positional:  # so that a command may be held for a period
            self._most = np.minimum(self._most, self._jerk * self._period)
        self._position, self._velocity, self._acceleration = np.zeros((3, len(self._jerk)))
        self._first = False
        self.command = self._position if setpoint.positional else self._velocity

    def join(self) -> None:
        """Take the setpoint for the command in force."""
        self._position[:], self._velocity[:] = self._setpoint.position, self._setpoint.velocity
        self._acceleration[:], self._first = 0.0, False

    def start(self) -> None:
        self.join()
        self._velocity *= np.abs(self._velocity) > NOISE
        self._first = self._setpoint.positional and not self._velocity.any()

    def advance(self, held: bool) -> None:
        """`held` says that the arm has had the last command more than once."""
        setpoint, dt, velocity = self._setpoint, self._period, self._velocity
        if self._first:  # the arm takes the first position for the one that it rests at
            self._first = False
            return
        if setpoint.positional:
            behind = setpoint.position - self._position - setpoint.velocity * dt
            spare = 2.0 * CATCH_UP_SHARE * self._most
            wanted = self._reaching(setpoint.velocity + _closing(behind, self._rate, spare))
        else:
            self._acceleration *= not held
            wanted = setpoint.slope + self._reaching(setpoint.velocity - setpoint.slope * dt)
        wanted = clip(wanted, self._reaching(-setpoint.speed), self._reaching(setpoint.speed))
        wanted, step = clip(wanted, -self._most, self._most), self._jerk * dt
        self._acceleration[:] = clip(wanted, self._acceleration - step, self._acceleration + step)
        speed = np.maximum(setpoint.speed, np.abs(velocity))
        velocity[:] = clip(velocity + self._acceleration * dt, -speed, speed)
        if setpoint.positional:
            lower, upper = setpoint.range
            ends = np.minimum(lower, self._position), np.maximum(upper, self._position)
            self._position[:] = clip(self._position + velocity * dt, *ends)

    def _reaching(self, velocity: Array) -> Array:
        """The acceleration that half the jerk can take away before that velocity is passed."""
        return _closing(velocity - self._velocity, 1.0 / self._period, self._jerk)


def _closing(gap: Array, rate: Array | float, bend: Array) -> Array:
    """How fast to close a gap: in proportion, or as √(bend·gap) where that is slower."""
    size = np.abs(gap)
    return np.copysign(np.minimum(rate * size, np.sqrt(bend * size)), gap)
