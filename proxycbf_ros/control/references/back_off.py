"""After a contact fault: stop, give way until the arm no longer presses, and hold."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.carried import Carried
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.reference import Nominal, Tracking

# It moves at this share of the speed limits, in strides of so many seconds, and at most so many.
SPEED_SHARE, STRIDE_TIME, MOST_STRIDES = 0.04, 0.15, 40
# It goes on while a stride takes this share off the force, and takes under that long, in s.
RELIEF, PATIENCE = 0.02, 4.0
# As shares of a torque limit: less is no contact, and a pull of more means that the arm is stuck.
LEAST_PUSH, STUCK = 0.03, 0.12
SMOOTHING_TIME = 0.03  # s
UNMOVED = 0.001  # rad


class BackOff(Hold):
    """Friction hides how hard the arm presses, but not whether that still falls as it gives way.

    A weight or a hand that follows does not fall, so the arm holds against it after two strides.
    With a `heading`, it gives way only to a force against that. A joint that stays put however it
    is pulled is `seized`, and the others go on without it.
    """

    def __init__(self, carried: Carried, limits: Array, heading: Array | None) -> None:
        super().__init__()
        self._carried, self._limits, self._heading = carried, limits, heading
        self._velocity: Array | None = None
        self._outside = carried.outside_torque()
        self._done = self.stuck = False
        self.seized = np.zeros(len(limits), bool)

    @property
    def under_way(self) -> bool:
        if self._done:  # a seized joint would wind up until the proxy is at rest
            return self.position is None and bool(self.seized.any())
        return self._velocity is not None

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if self._done:
            return super().nominal(time, q, velocity, tracking)
        share = tracking.period / (tracking.period + SMOOTHING_TIME)
        self._outside += share * (self._carried.outside_torque() - self._outside)
        if self._velocity is None:
            braking = super().nominal(time, q, velocity, tracking)
            if self.position is not None:
                self._begin(time, q, tracking)
            return braking
        self._done = self._has_ended(time, q, self._velocity, tracking)
        return Nominal(tracking.toward_velocity(self._velocity, velocity))

    def _begin(self, time: float, q: Array, tracking: Tracking) -> None:
        outside, heading = self._outside, self._heading
        opposed = heading is None or (
            outside.dot(heading) < 0.0 and (np.abs(outside) > LEAST_PUSH * self._limits).any()
        )
        if not opposed:
            self._done = True
            return
        way = outside * tracking.speed  # in shares of the speed limits
        self._velocity = SPEED_SHARE * tracking.speed * way / (np.abs(way).max() + TINY)
        self._first = self._last = float(outside.dot(self._velocity))
        self.position, self._origin, self._strides, self._began = None, q.copy(), 0, time

    def _has_ended(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> bool:
        pulled = self._outside * np.sign(velocity) < -STUCK * self._limits
        self.seized |= pulled & (np.abs(q - self._origin) < UNMOVED)
        velocity[self.seized] = 0.0
        power = float(self._outside.dot(velocity))
        pulling = power < -STUCK * self._limits.dot(np.abs(velocity))
        self.stuck = pulling or not velocity.any() or time - self._began > PATIENCE
        weights = velocity / tracking.speed**2
        travelled = (q - self._origin).dot(weights) / (velocity.dot(weights) + TINY)  # s
        if self.stuck or travelled < (self._strides + 1) * STRIDE_TIME:
            return self.stuck
        relieved = self._last - power > RELIEF * max(self._last, 0.25 * self._first)
        self._last, self._began, self._strides = power, time, self._strides + 1
        return not relieved or self._strides >= MOST_STRIDES
