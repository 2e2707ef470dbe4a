"""Theorem 1's torque and the CBF-QP, for a proxy in either space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control import blf, cbf, proxy_qp


@dataclass(frozen=True)
class Parameters:
    error_bound: float  # L, rad/s
    base_gain: float  # k1, 1/s
    slope: float  # λ, 1/s
    rate: float  # γ, 1/s
    beta: float = 2.0  # β
    epsilon: float = 0.01  # ε, ε1 and ε2
    leak: float = 1.0  # γθ, 1/s
    velocity_uncertainty: float = 0.2  # D1, rad/s
    inertia_bound: float = 5.0  # λ2, kg·m²
    initial_theta: float = 0.1  # θ̂1(0) and θ̂2(0), which the paper does not give

    @property
    def uncertainty(self) -> float:
        """D1 + L: how far the arm's velocity can be from the proxy's."""
        return self.velocity_uncertainty + self.error_bound


class Constraint(NamedTuple):
    """offset + matrix·ν ≥ 0: the paper's Ψ0 and Ψ1, or Φ0 and Φ1, for m barriers."""

    offset: Array
    matrix: Array
    margin: Array  # h̄


class Command(NamedTuple):
    torque: Array
    acceleration: Array  # ν
    feasible: bool


class Law(ABC):
    """The whole controller. Subclasses give the proxy's barriers and nominal law."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @abstractmethod
    def output(self, q: Array) -> Array:
        """What is kept safe and follows the reference: q, or the tip's position."""

    @abstractmethod
    def reference(self, time: float) -> Array:
        """The wanted output and its first two derivatives, shape (3, 2)."""

    @abstractmethod
    def barriers(self, q: Array) -> Array:
        """h, shape (m,)."""

    @abstractmethod
    def nominal(self, time: float, q: Array, proxy: Array) -> Array:
        """ν_d for the proxy velocity μ."""

    @abstractmethod
    def constraint(self, q: Array, proxy: Array, measured: Array) -> Constraint:
        """The QP's rows for the proxy velocity μ and the measured velocity ω̂."""

    def command(self, time: float, q: Array, proxy: Array, error: Array, theta: Array) -> Command:
        """The CBF-QP's ν, and Theorem 1's τ = −λ2·N·e for it."""
        given, measured = self.parameters, proxy + error
        acceleration, feasible = _nearest(
            self.nominal(time, q, proxy), self.constraint(q, proxy, measured)
        )
        gain = blf.gain(
            given.base_gain,
            (theta[0], theta[1]),
            blf.regressor(measured, given.velocity_uncertainty),
            norm(error),
            norm(acceleration),
            given.epsilon,
        )
        return Command(-given.inertia_bound * gain * error, acceleration, feasible)

    def adaptation(self, proxy: Array, error: Array, theta: Array) -> Array:
        """dθ̂/dt, which is defined while ‖e‖ < L."""
        given = self.parameters
        phi = blf.regressor(proxy + error, given.velocity_uncertainty)
        return np.array(
            blf.adaptation((theta[0], theta[1]), phi, norm(error), given.error_bound, given.leak)
        )

    def margin(self, h: Array, gradient: Array, proxy: Array) -> tuple[Array, Array, Array]:
        """h̄ for barriers with this gradient in q, then ∂φ/∂h and ∂φ/∂∇h of its allowance."""
        given = self.parameters
        allowance = cbf.paper_allowance(h, gradient, given.uncertainty, given.slope, given.beta)
        partials = cbf.paper_allowance_slopes(gradient, given.slope, given.beta)
        return cbf.margin(gradient, proxy, allowance), *partials


def _nearest(nominal: Array, rows: Constraint) -> tuple[Array, bool]:
    """The QP's answer. The paper assumes that there is one; if not, the proxy coasts."""
    if (rows.offset + rows.matrix.dot(nominal)).min() >= 0.0:
        return nominal, True
    best = proxy_qp.solve(np.eye(len(nominal)), -nominal, rows.matrix, -rows.offset)
    return (np.zeros(len(nominal)), False) if best is None else (best, True)
