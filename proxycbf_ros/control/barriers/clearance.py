"""Barriers between spheres on the arm and shapes in the world."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.shapes import Shapes
from proxycbf_ros.control.body.relief import Guard, Relief
from proxycbf_ros.robot.points import Points


class Pairing(BarrierGroup):
    """Rows for every pair of a guarded sphere or hull and a surface."""

    rows_each = 1

    def __init__(
        self, points: Points, guarded: Indices, guards: Sequence[Guard], shapes: Shapes
    ) -> None:
        self._points, self.guarded, self.shapes = points, guarded, shapes
        self.relief = Relief(guards, shapes.labels)


class Clearance(Pairing):
    """h = shape(p(q), t) − radius."""

    @property
    def offsets(self) -> Array:
        return self.relief.added - self._points.radii[self.guarded, None]

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        points = self._points
        if not self.relief.added.size:  # an obstacle barrier costs nothing until an obstacle comes
            return np.zeros(0), np.zeros((0, len(q) + 1))
        values, self._normals = self.shapes.evaluate(points.positions[self.guarded], time)
        self._jacobians = points.jacobians[self.guarded]
        gradient = (self._normals @ self._jacobians).reshape(values.size, len(points.coupling))
        gradient = gradient.dot(points.coupling)
        if self.shapes.velocities is not None:
            gradient[:, -1] = -np.einsum(
                "kfi,fi->kf", self._normals, self.shapes.velocities
            ).ravel()
        return (values + self.offsets).ravel(), gradient

    def hessians(self, rows: Indices) -> Array:
        spheres, surfaces = np.divmod(rows, len(self.shapes.labels))
        jacobians = self._jacobians[spheres]
        hessians = self._points.projected_hessians(self._normals[spheres, surfaces], jacobians)
        curvatures = self.shapes.curvatures(spheres, surfaces)
        if curvatures is None:
            return hessians
        relative = jacobians @ self._points.coupling
        if self.shapes.velocities is not None:
            relative[:, :, -1] = -self.shapes.velocities[surfaces]
        return hessians + relative.transpose(0, 2, 1) @ curvatures @ relative

    def name(self, row: int) -> str:
        sphere, surface = divmod(row, len(self.shapes.labels))
        label = self.shapes.labels[surface]
        if len(self.guarded) == 1:
            return label
        return f"{label}:{self._points.frames[self.guarded[sphere]]}"
