"""A barrier that keeps an axis of the tool within a cone."""

import math

import numpy as np

from proxycbf_ros.arrays import Array, Indices, norm
from proxycbf_ros.control.barriers.geometry import Entry, vector
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points


def unit(entry: Entry, prefix: str) -> Array:
    return vector(entry, prefix) / norm(vector(entry, prefix))


class Tilt(BarrierGroup):
    """h = (cos θ − cos θ_max)/sin θ_max, which near the cone's edge is θ_max − θ, in rad.

    The angle itself has a kink at θ = 0, just where a cup is held.
    """

    def __init__(self, label: str, robot: Robot, entry: Entry) -> None:
        self._label, self.offset = label, -1.0 / math.tan(entry["angle"])
        self.direction = unit(entry, "direction") / math.sin(entry["angle"])
        self.ends = Points(robot)  # of the axis
        self.ends.add(entry["frame"], np.outer([0.0, 1.0], np.append(unit(entry, "axis"), 0.0)))

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        ends = self.ends
        ends.place(q)
        self._jacobian = np.diff(ends.jacobians, axis=0)
        h = np.diff(ends.positions, axis=0).dot(self.direction) + self.offset
        return h, (self.direction @ self._jacobian).dot(ends.coupling)

    def hessians(self, rows: Indices) -> Array:
        return self.ends.projected_hessians(self.direction[None], self._jacobian)
