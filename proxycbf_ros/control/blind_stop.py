"""Stopping an arm whose state is no longer known."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.proxy_qp import ProxyQp


class BlindStop:
    """Brakes by dead reckoning and then holds the load estimate, with no feedback at all.

    It leaves the controller as it is, since a paused simulator looks just the same.
    """

    def __init__(self, controller: Controller, silence: float) -> None:
        """`silence` is how long the last torque has acted, in s."""
        settings, proxy = controller.settings, controller.proxy
        self.torque = controller.law.torque
        self._model, self._load, self._qp = controller.model, controller.law.load, ProxyQp(settings)
        self._period = 1.0 / settings["rate"]
        rate = settings.per_joint("torque_rate")
        self._step = np.where(rate > 0, rate, np.inf) * self._period
        self._q, self._velocity, self._acceleration = proxy.q, proxy.velocity, proxy.acceleration
        self._coast(silence)

    def step(self) -> Array:
        """The torque for the next period."""
        model, inertia = self._model, self._model.inertia(self._q)
        self._acceleration = self._qp.brake(
            self._velocity, self._acceleration, inertia, self._period
        )
        self._coast(self._period)
        wanted = inertia.dot(self._acceleration) + model.feedforward(self._q, self._velocity)
        wanted = clip(wanted + self._load, *model.torque_range(self._q))
        if np.isfinite(wanted).all():
            self.torque = clip(wanted, self.torque - self._step, self.torque + self._step)
        return self.torque

    def _coast(self, dt: float) -> None:
        self._q = self._q + (self._velocity + 0.5 * self._acceleration * dt) * dt
        self._velocity = self._velocity + self._acceleration * dt
