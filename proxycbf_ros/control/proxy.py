"""The proxy's state, and the arm's state as the proxy sees it."""

import numpy as np

from proxycbf_ros.arrays import Array, clip, norm, whole_turns
from proxycbf_ros.settings.values import Settings

DRIFT_TIME = 0.03  # s
# A move that neither ξ nor an encoder step of this size, in rad, explains is a wrong stamp.
RESOLUTION = 2e-4


class Proxy:
    """μ̇ = ν, integrated by the states' stamps.

    `drift` estimates the velocity sensor's error ξ from the positions. Only the nominal law
    uses it, in `corrected_velocity`: the barriers allow for any ξ within D1. The arrays are
    updated in place, since the kernel shares them: copy one to keep it.
    """

    def __init__(self, settings: Settings) -> None:
        self.continuous = settings.per_joint("continuous")
        self.error_scale = settings.per_joint("error_scale")
        self._wraps = bool(self.continuous.any())
        self.time = self.interval = self.error_size = 0.0  # the interval led to this state
        self.q, self.measured_velocity, self.drift = np.zeros((3, len(self.continuous)))
        self.velocity, self.acceleration = np.zeros((2, len(self.continuous)))
        self.error, self.corrected_velocity = np.zeros((2, len(self.continuous)))

    def start(self, time: float, q: Array, velocity: Array, acceleration: Array) -> None:
        self.time, self.q[:], self.measured_velocity[:] = time, q, velocity
        self.velocity[:], self.acceleration[:], self.drift[:] = velocity, acceleration, 0.0
        self._compare()

    def advance(self, time: float, q: Array, velocity: Array, uncertainty: float) -> None:
        self.interval = dt = time - self.time
        if self._wraps:
            q = self.q + self.distance_to(q)
        unexplained = q - self.q - (0.5 * (velocity + self.measured_velocity) + self.drift) * dt
        unexplained *= np.abs(unexplained) <= 2.0 * uncertainty * dt + RESOLUTION
        drift = self.drift + unexplained / max(DRIFT_TIME, dt)
        self.drift[:] = clip(drift, -uncertainty, uncertainty)
        self.velocity += self.acceleration * dt
        self.time, self.q[:], self.measured_velocity[:] = time, q, velocity
        self._compare()

    def distance_to(self, q: Array) -> Array:
        return q - self.q - self.continuous * whole_turns(q - self.q)

    def rejoin(self, corrected_velocity: Array, acceleration: Array) -> None:
        self.velocity[:], self.acceleration[:] = corrected_velocity - self.drift, acceleration
        self._compare()

    def give_way(self, joints: Array) -> None:
        """Stop leading joints that cannot follow."""
        self.velocity[joints], self.acceleration[joints] = self.measured_velocity[joints], 0.0
        self._compare()

    def stop_leading(self) -> None:
        """Let no joint of the proxy be faster than the arm's, or move against it.

        A joint that outruns μ keeps its error, since that error is what brakes it.
        """
        measured = self.measured_velocity
        allowed = clip(self.velocity, np.minimum(measured, 0.0), np.maximum(measured, 0.0))
        self.acceleration[(allowed != self.velocity) & (self.acceleration * self.velocity > 0)] = 0
        self.velocity[:] = allowed
        self._compare()

    def _compare(self) -> None:
        self.error[:] = self.measured_velocity - self.velocity
        self.error_size = norm(self.error / self.error_scale)
        self.corrected_velocity[:] = self.velocity + self.drift
