"""After a contact fault: stop, give way until the arm no longer presses, and stop again."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.load.friction import FIRM_SHARE
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.reference import Nominal, Tracking
from proxycbf_ros.control.state import STILL
from proxycbf_ros.control.supervision.timebase import SELDOM

# It moves at this share of the speed limits, in strides of so many seconds, for at most that long.
SPEED_SHARE, STRIDE_TIME, LONGEST = 0.04, 0.15, 6.0
RELIEF = 0.02  # it goes on while a stride takes this share off the force


class BackOff(Hold):
    """Friction hides how hard the arm presses, but not whether that still falls as it gives way.

    A weight or a hand that follows does not fall, so the arm holds against it after two strides.
    With a `heading`, it gives way only to a force against that. A joint that stays put however it
    is pulled is `seized`, and the others go on without it.
    """

    def __init__(self, outside: Callable[[], Array], limits: Array, heading: Array | None) -> None:
        super().__init__()
        self._measure, self._firm, self._heading = outside, FIRM_SHARE * limits, heading
        self._outside, self._velocity = outside(), np.zeros(len(limits))
        self.under_way, self.seized = False, np.zeros(len(limits), bool)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        share = tracking.period / (tracking.period + SELDOM)
        self._outside += share * (self._measure() - self._outside)
        if self._velocity.any() and not self._has_ended(time, q, tracking):
            return Nominal(tracking.toward_velocity(self._velocity, velocity))
        self._velocity[:] = 0.0
        braking = super().nominal(time, q, velocity, tracking)
        if self.done and not self.under_way and self._is_opposed():
            way = self._outside * tracking.speed  # in shares of the speed limits
            self._velocity = SPEED_SHARE * tracking.speed * way / (np.abs(way).max() + TINY)
            self._first = self._last = float(self._outside.dot(self._velocity))
            self.position, self.done, self.under_way = None, False, True
            self._origin, self._strides, self._began = q.copy(), 0, time
        return braking

    def _is_opposed(self) -> bool:
        felt = (np.abs(self._outside) > 0.25 * self._firm).any()
        return self._heading is None or bool(felt and self._outside.dot(self._heading) < 0.0)

    def _has_ended(self, time: float, q: Array, tracking: Tracking) -> bool:
        velocity = self._velocity
        pulled = self._outside * np.sign(velocity) < -self._firm
        self.seized |= pulled & (np.abs(q - self._origin) < STILL)
        velocity[self.seized] = 0.0
        power = float(self._outside.dot(velocity))
        if power <= -self._firm.dot(np.abs(velocity)) or time - self._began > LONGEST:
            self.seized[:] = True  # the whole arm is stuck
            return True
        weights = velocity / tracking.speed**2
        travelled = (q - self._origin).dot(weights) / (velocity.dot(weights) + TINY)  # s
        if travelled < (self._strides + 1) * STRIDE_TIME:
            return False
        relieved = self._last - power > RELIEF * max(self._last, 0.25 * self._first)
        self._last, self._strides = power, self._strides + 1
        return not relieved
