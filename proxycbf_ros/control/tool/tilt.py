"""A barrier that keeps an axis of the tool within a cone."""

import math

import numpy as np

from proxycbf_ros.arrays import Array, Indices, norm, row_norms
from proxycbf_ros.control.barriers.geometry import Entry, vector
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points

FACES = 8  # their middles are at 92 % of a narrow cone's angle


def unit(entry: Entry, prefix: str) -> Array:
    return vector(entry, prefix) / norm(vector(entry, prefix))


def rim_of(entry: Entry) -> Array:
    """Unit vectors on the cone, evenly spread, shape (FACES, 3)."""
    middle, turns = unit(entry, "direction"), np.arange(FACES)[:, None] * math.tau / FACES
    side = np.cross(middle, np.eye(3)[np.abs(middle).argmin()])
    outward = (np.cos(turns) * side + np.sin(turns) * np.cross(middle, side)) / norm(side)
    return math.cos(entry["angle"]) * middle + math.sin(entry["angle"]) * outward


class Tilt(BarrierGroup):
    """h = normal·axis for each face of a pyramid in the cone, which is about the angle to it.

    One barrier on the cone itself would have a kink, or no gradient, just where a cup is held.
    """

    def __init__(self, label: str, robot: Robot, entry: Entry) -> None:
        normals = np.cross(rim_of(entry), np.roll(rim_of(entry), -1, axis=0))
        self._label, self.normals = label, normals / row_norms(normals)[:, None]
        self.ends = Points(robot)  # of the axis
        self.ends.add(entry["frame"], np.outer([0.0, 1.0], np.append(unit(entry, "axis"), 0.0)))

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        ends = self.ends
        ends.place(q)
        self._jacobian = ends.jacobians[1] - ends.jacobians[0]
        h = self.normals.dot(ends.positions[1] - ends.positions[0])
        return h, self.normals.dot(self._jacobian).dot(ends.coupling)

    def hessians(self, rows: Indices) -> Array:
        return self.ends.projected_hessians(self.normals[rows], self._jacobian[None])
