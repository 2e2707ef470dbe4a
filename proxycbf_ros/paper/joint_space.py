"""Theorem 2 and the nominal law of Remark 2, for limits on the joint positions."""

import math

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control import cbf
from proxycbf_ros.paper.law import Constraint, Law, Parameters

# α1 in 1/s² and α2 in 1/s, which the paper does not give: critical damping at 10 rad/s.
POSITION_GAIN, VELOCITY_GAIN = 100.0, 20.0


class JointLaw(Law):
    """Follows amplitude·sin t with every joint, between `lower` and `upper` (rad)."""

    def __init__(
        self, parameters: Parameters, lower: Array, upper: Array, amplitude: float
    ) -> None:
        super().__init__(parameters)
        self.lower, self.upper, count = lower, upper, len(lower)
        self._amplitudes = np.full(count, amplitude)
        self._gradient = np.vstack([np.eye(count), -np.eye(count)])
        self._hessian = np.zeros((2 * count, count, count))

    def output(self, q: Array) -> Array:
        return q

    def reference(self, time: float) -> Array:
        return np.outer([math.sin(time), math.cos(time), -math.sin(time)], self._amplitudes)

    def barriers(self, q: Array) -> Array:
        return np.concatenate([q - self.lower, self.upper - q])

    def nominal(self, time: float, q: Array, proxy: Array) -> Array:
        """ν_d = −α1(q − q_d) − α2(μ − q̇_d) + q̈_d."""
        position, velocity, acceleration = self.reference(time)
        return acceleration - POSITION_GAIN * (q - position) - VELOCITY_GAIN * (proxy - velocity)

    def constraint(self, q: Array, proxy: Array, measured: Array) -> Constraint:
        """Ψ0 = 𝓜μ − ‖𝓜‖(D1 + L) + γh̄ and Ψ1 = ∂h/∂q."""
        margin, *partials = self.margin(self.barriers(q), self._gradient, proxy)
        slopes = cbf.margin_gradient(self._gradient, self._hessian, proxy, *partials)
        drift = cbf.worst_drift(slopes, proxy, cbf.Uncertainty(self.parameters.uncertainty), len(q))
        return Constraint(drift + self.parameters.rate * margin, self._gradient, margin)
