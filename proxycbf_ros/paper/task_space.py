"""Proposition 1 and Theorem 3, for one barrier on the tip's position."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control import cbf
from proxycbf_ros.control.barriers.shapes import Quadric
from proxycbf_ros.paper import arm
from proxycbf_ros.paper.law import Constraint, Law, Parameters

_ONLY = np.zeros(1, dtype=int)


class TaskLaw(Law):
    """Follows `path` with the tip, inside a planar `shape`. `gain` is both l1 and l2, in 1/s."""

    def __init__(
        self, parameters: Parameters, shape: Quadric, path: Callable[[float], Array], gain: float
    ) -> None:
        super().__init__(parameters)
        self.shape, self._path, self._gain = shape, path, gain
        self._curvature = shape.curvatures(_ONLY, _ONLY)

    def output(self, q: Array) -> Array:
        return arm.kinematics(q)[0]

    def reference(self, time: float) -> Array:
        return self._path(time)

    def barriers(self, q: Array) -> Array:
        return self.shape.evaluate(self.output(q)[None], 0.0)[0][0]

    def virtual_velocity(self, time: float, q: Array) -> tuple[Array, Array, Array]:
        """δ = J†(ṗ_d − (l1 + ‖J‖²/2)·ε_d), then ∂δ/∂q and ∂δ/∂t.

        The paper writes ∂δ/∂p·J for ∂δ/∂q, which misses that J depends on q.
        """
        tip, jacobian, bending = arm.kinematics(q)
        position, velocity, acceleration = self.reference(time)
        offset, inverse = tip - position, np.linalg.inv(jacobian)
        left, (largest, _), right = np.linalg.svd(jacobian)
        stiffness = self._gain + largest**2 / 2
        stiffness_by_q = largest * left[:, 0].dot(bending.dot(right[0]))
        delta = inverse.dot(velocity - stiffness * offset)
        by_q = stiffness * jacobian + np.outer(offset, stiffness_by_q) + bending.dot(delta)
        return delta, -inverse.dot(by_q), inverse.dot(acceleration + stiffness * velocity)

    def nominal(self, time: float, q: Array, proxy: Array) -> Array:
        """υ_d = −(l2 + ‖∂δ/∂q‖²/2)·ε_η + ∂δ/∂q·η + ∂δ/∂t − Jᵀε_d."""
        tip, jacobian, _ = arm.kinematics(q)
        delta, by_q, by_time = self.virtual_velocity(time, q)
        damping = self._gain + np.linalg.svd(by_q, compute_uv=False)[0] ** 2 / 2
        pull = (tip - self.reference(time)[0]).dot(jacobian)
        return by_q.dot(proxy) + by_time - damping * (proxy - delta) - pull

    def constraint(self, q: Array, proxy: Array, measured: Array) -> Constraint:
        """Φ0 = ∂h̄/∂p·Jη + ∂h̄/∂q·ω̂ − ‖∂h̄/∂p·J‖(D1 + L) − ‖∂h̄/∂q‖D1 + γh̄ and Φ1 = ∂h/∂p·J.

        The paper prints ∂h̄/∂q for both derivatives.
        """
        given = self.parameters
        tip, jacobian, bending = arm.kinematics(q)
        values, normals = self.shape.evaluate(tip[None], 0.0)
        gradient = normals[0].dot(jacobian)
        margin, by_barrier, by_gradient = self.margin(values[0], gradient, proxy)
        # The Hessian of h(f(q)) has one part from the shape and one from the arm. The first
        # gives ∂h̄/∂p·J, and the second ∂h̄/∂q at fixed p.
        of_shape = jacobian.T @ self._curvature @ jacobian
        of_arm = np.einsum("mk,kij->mij", normals[0], bending)
        through_tip = cbf.margin_gradient(gradient, of_shape, proxy, by_barrier, by_gradient)
        through_arm = cbf.margin_gradient(gradient, of_arm, proxy, np.zeros(1), by_gradient)
        drift = cbf.worst_drift(through_tip, proxy, cbf.Uncertainty(given.uncertainty), len(q))
        drift += cbf.worst_drift(
            through_arm, measured, cbf.Uncertainty(given.velocity_uncertainty), len(q)
        )
        return Constraint(drift + given.rate * margin, gradient, margin)
