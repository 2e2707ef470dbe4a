"""References that are torques: another controller's, and those of a floating arm."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.carried import Carried
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking


class Filtered(Reference):
    mode, space = "filtering", ""

    def __init__(self, torque: Array, expiry: float) -> None:
        self._torque, self._expiry = torque, expiry

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        return None if time > self._expiry else Nominal(np.zeros(len(q)), torque=self._torque)


class Guided(Reference):
    """Friction is left as it is: it is what keeps an arm with a slightly wrong load still."""

    mode, space = "guiding", ""

    def __init__(self, carried: Carried) -> None:
        self._carried = carried

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        carried, still = self._carried, np.zeros(len(q))
        holding = carried.model.feedforward(q, still) + carried.torque(q)
        slowing = -tracking.guiding_damping * velocity
        return Nominal(slowing, torque=holding + carried.model.inertia(q).dot(slowing))
