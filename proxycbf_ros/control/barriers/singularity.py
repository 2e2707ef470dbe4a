"""A barrier on the distance from kinematic singularity."""

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.group import BarrierGroup, central_differences, static_hessian
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.robot.points import LEVI_CIVITA, Points


class Singularity(BarrierGroup):
    """h = σ_min(J) − threshold, in m, for the Jacobian of a frame."""

    def __init__(
        self, label: str, robot: Robot, frame: str, orientation: bool, threshold: float
    ) -> None:
        self._label, self.threshold, self.rows = label, threshold, 6 if orientation else 3
        self.point = Points(robot)
        self.point.add(frame, np.zeros((1, 4)))
        self._moved_by = robot.moves[robot.attachment(frame)[0]]

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        self._q = q
        least, gradient = self._least_singular_value(q)
        return np.array([least - self.threshold]), gradient[None]

    def hessians(self, rows: Indices) -> Array:
        return static_hessian(
            central_differences(lambda q: self._least_singular_value(q)[1][:-1], self._q)
        )

    def _least_singular_value(self, q: Array) -> tuple[float, Array]:
        """σ and its gradient uᵀ(∂J/∂q)v."""
        point = self.point
        point.place(q)
        axes = ROTATION_LENGTH * point.axes * self._moved_by
        jacobian = np.vstack([point.jacobians[0], axes])[: self.rows] @ point.coupling[:, :-1]
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        u, v = left[:, -1], right[-1]
        gradient = point.projected_hessians(u[None, :3], point.jacobians)[0, :, :-1] @ v
        if self.rows == 6:
            turning = point.axes.T @ np.tensordot(u[3:], LEVI_CIVITA, 1) @ axes  # u·(w_i × w_j)
            gradient += point.coupling.T @ (turning * point.precedes) @ point.coupling[:, :-1] @ v
        return float(values[-1]), gradient
