"""References that are torques: another controller's, and those of a floating arm."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.load.carried import Carried
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking


class Filtered(Reference):
    space = ""

    def __init__(self, torque: Array, expiry: float) -> None:
        self._torque, self._expiry = torque, expiry

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        return None if time > self._expiry else Nominal(np.zeros(len(q)), torque=self._torque)


class Guided(Reference):
    """Floats, but never moves for a torque that the doubt about its load could explain.

    That doubt acts as dry friction: a stiff, damped spring whose end slips once it pulls with all
    of it. The joints' own friction is left as it is, and helps.
    """

    space = ""

    def __init__(self, model: Model, carried: Carried, q: Array) -> None:
        self._model, self._carried, self._stuck_at = model, carried, q.copy()

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        inertia, (load, doubt) = self._model.inertia(q), self._carried.range(q)
        rate, mobility = min(tracking.gain_cap, 0.25 / tracking.period), np.linalg.inv(inertia)
        # Several springs act on one mode. By Gershgorin's bound, none is then faster than `rate`.
        scale = np.sqrt(mobility.diagonal())
        stiffness = rate**2 / (scale * np.abs(mobility).dot(1.0 / scale))
        stretch = clip(q - self._stuck_at, -doubt / stiffness, doubt / stiffness)
        self._stuck_at = q - stretch
        load -= clip(stiffness * (stretch + 2.0 * velocity / rate), -doubt, doubt)
        slowing = -tracking.guiding_damping * velocity
        holding = self._model.feedforward(q, np.zeros(len(q))) + load
        return Nominal(slowing, torque=holding + inertia.dot(slowing))
