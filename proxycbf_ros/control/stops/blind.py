"""Stopping an arm whose state is no longer known."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.control.proxy import Proxy


class BlindStop:
    """Brakes by dead reckoning and then holds the load estimate, with no feedback at all.

    It leaves the controller as it is, since a paused simulator looks just the same.
    """

    def __init__(
        self,
        proxy: Proxy,
        model: Model,
        limits: Limits,
        torque: Array,
        load: Array,
        period: float,
        silence: float,
    ) -> None:
        """`silence` is how long the last `torque` has acted, in s."""
        self.command, self._load, self._step = torque.copy(), load, limits.torque_rate * period
        self._model, self._limits, self._period = model, limits, period
        self._q, self._velocity = proxy.q.copy(), proxy.velocity.copy()
        self._acceleration = proxy.acceleration.copy()
        self._coast(silence)

    def step(self) -> Array:
        """The torque for the next period."""
        model, inertia = self._model, self._model.inertia(self._q)
        self._acceleration = self._limits.brake(
            self._velocity, self._acceleration, inertia, self._period
        )
        self._coast(self._period)
        wanted = inertia.dot(self._acceleration) + model.feedforward(self._q, self._velocity)
        wanted = clip(wanted + self._load, *model.torque_range(self._q))
        if np.isfinite(wanted).all():
            self.command = clip(wanted, self.command - self._step, self.command + self._step)
        return self.command

    def _coast(self, dt: float) -> None:
        self._q = self._q + (self._velocity + 0.5 * self._acceleration * dt) * dt
        self._velocity = self._velocity + self._acceleration * dt
