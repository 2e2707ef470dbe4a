"""Stopping an arm whose state is no longer known."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.stages import Stages


class BlindStop:
    """Brakes by dead reckoning and then holds the load estimate, with no feedback at all.

    It leaves the controller as it is, since a paused simulator looks just the same.
    """

    def __init__(self, stages: Stages, period: float, silence: float) -> None:
        """`silence` is how long the last torque has acted, in s."""
        proxy, law = stages.proxy, stages.law
        self.command, self._load, self._step = law.torque.copy(), law.load.copy(), law.largest_step
        self._model, self._qp, self._period = stages.model, stages.qp, period
        self._q, self._velocity = proxy.q.copy(), proxy.velocity.copy()
        self._acceleration = proxy.acceleration.copy()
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
            self.command = clip(wanted, self.command - self._step, self.command + self._step)
        return self.command

    def _coast(self, dt: float) -> None:
        self._q = self._q + (self._velocity + 0.5 * self._acceleration * dt) * dt
        self._velocity = self._velocity + self._acceleration * dt
