"""Stopping, and staying there."""

import numpy as np

from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.state import REST_SPEED


class Hold(Reference):
    """Brakes along the present path, then holds the position at which the arm came to rest."""

    def __init__(self, space: str = "") -> None:
        self.space = space
        self.let_go()

    def let_go(self) -> None:
        self.position: Array | None = None
        self.done = False

    def point(self, time: float) -> Array | None:
        return None if self.position is None else np.outer([1.0, 0.0, 0.0], self.position)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if self.position is None and np.abs(velocity).max() < REST_SPEED:
            self.position, self.done = q.copy(), True
        if self.position is None:
            return Nominal(shrink(-tracking.velocity_gain * velocity, tracking.acceleration))
        still = np.zeros(len(q))
        return tracking.toward_point(q, velocity, self.position, still, still)
