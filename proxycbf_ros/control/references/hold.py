"""Stopping, and staying there."""

import numpy as np

from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking

REST_SPEED = 0.03  # rad/s


class Hold(Reference):
    """Brakes along the present path, then holds the position at which the arm came to rest."""

    def __init__(self, space: str = "") -> None:
        self.space = space
        self.position: Array | None = None

    @property
    def mode(self) -> str:  # type: ignore[override]
        return "braking" if self.position is None else "holding"

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if self.position is None and np.abs(velocity).max() < REST_SPEED:
            self.position = q.copy()
        if self.position is None:
            return Nominal(shrink(-tracking.velocity_gain * velocity, tracking.acceleration))
        still = np.zeros(len(q))
        return tracking.toward_point(q, velocity, self.position, still, still)
