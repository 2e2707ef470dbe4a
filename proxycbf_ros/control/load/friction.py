"""The friction that the parameter file does not know of."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.settings.values import Settings

# No gearbox sticks with this share of its torque limit. The UR10e's and the Panda's reach half.
FIRM_SHARE = 0.12
# In samples: what stays for the first is no friction, and the fit remembers the second.
STEADY_SAMPLES, MEMORY_SAMPLES = 40, 2000


class Friction:
    """Dry and viscous, from how the load changes as each joint reverses and speeds up.

    A payload or a push does not change with the joint's speed, so a high-pass takes it out. The
    acceleration is fitted too, or a wrong inertia would pass for friction.
    """

    def __init__(self, settings: Settings) -> None:
        self._limits = FIRM_SHARE * settings.per_joint("torque")
        self._speed = settings.per_joint("velocity")
        self._acceleration = settings.assured_accelerations()
        self._time, self._lag = -np.inf, 1.0 / settings["gain.load_bandwidth"]
        self.forget()

    def forget(self) -> None:
        count = len(self._limits)
        self.dry, self.viscous = np.zeros((2, count))
        # Each joint's direction, speed, acceleration and load, as shares.
        self._lagged, self._steady = np.zeros((2, count, 4))
        self._moments, self._samples = np.zeros((count, 3, 4)), np.zeros((count, 1))

    def at(self, velocity: Array) -> Array:
        return self.dry * clip(velocity / REST_SPEED, -1.0, 1.0) + self.viscous * velocity

    def observe(self, proxy: Proxy, load: Callable[[], Array]) -> None:
        """`load` gives the estimate less what is carried."""
        velocity, dt, self._time = proxy.velocity, abs(proxy.time - self._time), proxy.time
        sliding = (np.abs(velocity) > 3.0 * REST_SPEED)[:, None]
        if not sliding.any():
            return
        motion = np.sign(velocity), velocity / self._speed, proxy.acceleration / self._acceleration
        sample = np.array([*motion, load() / self._limits]).T
        self._lagged += (sample - self._lagged) / (1.0 + self._lag / (dt + 1e-6))  # as the load is
        sample[:, :3] = self._lagged[:, :3]
        self._samples = np.minimum(self._samples + sliding, STEADY_SAMPLES)
        self._steady += sliding * (sample - self._steady) / np.maximum(self._samples, 1.0)
        change = sliding * (sample - self._steady)
        self._moments *= 1.0 - sliding[:, None] / MEMORY_SAMPLES
        self._moments += change[:, :3, None] * change[:, None]

    def fit(self) -> None:
        fit = np.linalg.solve(self._moments[:, :, :3] + np.eye(3), self._moments[:, :, 3:])
        self.dry = clip(fit[:, 0, 0], 0.0, 0.5) * self._limits
        self.viscous = clip(fit[:, 1, 0], 0.0, 2.0) * self._limits / self._speed
