"""Barriers between the spheres of two links."""

import numpy as np

from proxycbf_ros.control.arrays import Array, Indices
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.shapes import distance_hessians, lengths_and_directions
from proxycbf_ros.control.kinematics import Points


class SelfCollision(BarrierGroup):
    """h = ‖p_a − p_b‖ − r_a − r_b − margin, for every sphere of one link and of the other."""

    def __init__(
        self, label: str, points: Points, pairs: list[tuple[Indices, Indices]], margin: float
    ) -> None:
        self._label, self._points = label, points
        spheres = [(a, b) for first, second in pairs for a in first for b in second]
        self._first, self._second = np.array(spheres, dtype=int).reshape(-1, 2).T
        self._reach = points.radii[self._first] + points.radii[self._second] + margin

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        positions, jacobians = self._points.positions, self._points.jacobians
        self._distances, self._normals = lengths_and_directions(
            positions[self._first] - positions[self._second]
        )
        self._jacobians = jacobians[self._first] - jacobians[self._second]
        gradient = np.einsum("ki,kij->kj", self._normals, self._jacobians)
        return self._distances - self._reach, gradient.dot(self._points.coupling)

    def hessians(self, rows: Indices) -> Array:
        normals, jacobians = self._normals[rows], self._jacobians[rows]
        relative = jacobians @ self._points.coupling
        curvatures = distance_hessians(self._distances[rows], normals)
        bending = relative.transpose(0, 2, 1) @ curvatures @ relative
        return self._points.projected_hessians(normals, jacobians) + bending

    def name(self, row: int) -> str:
        frames = self._points.frames
        return f"{self._label}:{frames[self._first[row]]}/{frames[self._second[row]]}"
