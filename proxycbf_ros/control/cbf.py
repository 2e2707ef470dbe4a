"""Theorem 2: a barrier's QP row for a proxy whose velocity is off by at most D = D1 + L.

Everything is batched over m barriers. The second barrier is h̄ = ∇h·μ + φ(h, ∇h), where the
allowance φ makes h̄ ≥ 0 imply h ≥ 0. The paper and the sampled form differ only in φ.

A barrier that moves has time as one more coordinate: its gradient is (m, n + 1), its Hessian
(m, n + 1, n + 1), and the velocity is (μ, 1).
"""

from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, row_dots, row_norms


class Uncertainty(NamedTuple):
    """The true velocity less μ: within a ball of radius D1, plus an ellipsoid of semi-axes L·s.

    With every error scale s at 1, that is the paper's ball of radius D.
    """

    ball: float
    axes: Array | float = 0.0

    def along(self, gradient: Array) -> Array:
        """The paper's ‖∇h‖D: how fast the error can change each h, shape (m,)."""
        return self.ball * row_norms(gradient) + row_norms(gradient * self.axes)

    def worst(self, gradient: Array) -> Array:
        """The error that does so, which is the derivative of `along`, shape (m, n)."""
        scaled = gradient * self.axes
        ball = gradient * (self.ball / (row_norms(gradient) + TINY))[:, None]
        return ball + scaled * self.axes / (row_norms(scaled) + TINY)[:, None]


def margin(gradient: Array, velocity: Array, allowance: Array) -> Array:
    """h̄, shape (m,)."""
    return gradient.dot(velocity) + allowance


def margin_gradient(
    gradient: Array, hessian: Array, velocity: Array, by_barrier: Array, by_gradient: Array
) -> Array:
    """The paper's 𝓜 = ∂h̄/∂q, shaped like `gradient`, from ∂φ/∂h (m,) and ∂φ/∂∇h (m, n)."""
    through_gradient = hessian[:, :, : by_gradient.shape[1]] @ by_gradient[:, :, None]
    return hessian @ velocity + through_gradient[:, :, 0] + by_barrier[:, None] * gradient


def worst_drift(slopes: Array, velocity: Array, uncertainty: Uncertainty, joints: int) -> Array:
    """𝓜μ − ‖𝓜‖D: the least rate of h̄ at ν = 0. The row is drift + γh̄ + ∇h·ν ≥ 0."""
    return slopes.dot(velocity) - uncertainty.along(slopes[:, :joints])


def paper_allowance(
    h: Array, gradient: Array, uncertainty: float, slope: float, beta: float
) -> Array:
    """φ = λh − ‖∇h‖²/(2β) − βD²/2."""
    return slope * h - row_dots(gradient, gradient) / (2 * beta) - beta * uncertainty**2 / 2


def paper_allowance_slopes(gradient: Array, slope: float, beta: float) -> tuple[Array, Array]:
    """∂φ/∂h and ∂φ/∂∇h of `paper_allowance`."""
    return np.full(len(gradient), slope), -gradient / beta


def deceleration(h: Array, gradient: Array, braking: Array, floor: Array) -> Array:
    """a = √(‖A∇h‖² + (κh)²): how hard joint decelerations A = `braking` can brake h.

    κ = `floor` keeps a positive where a curved barrier's gradient vanishes inside the safe set.
    """
    return np.sqrt((gradient * gradient).dot(braking * braking) + (floor * h) ** 2) + TINY


def braking_speed(h: Array, a: Array, slope: Array | float) -> Array:
    """α(h) = √(2ah + (a/λ)²) − a/λ: the speed that deceleration a stops within h ≥ 0."""
    knee = a / slope
    return np.sqrt(2.0 * a * h + knee * knee) - knee


def distance_at_rest(uncertain: Array, a: Array, slope: float, rate: float, jerk: float) -> Array:
    """The h at which a row binds with μ = ν = 0, its curvature aside.

    The allowed speed α(h) then exceeds the `uncertain` speed ‖∇h‖D by the h̄ at which the row's
    slack, a braking curve of this `rate` and `jerk`, equals its worst drift, α′(h)·‖∇h‖D.
    """
    speed = uncertain
    for _ in range(6):  # Newton's method, which comes from below
        root = speed + a / slope
        drift = uncertain / root
        excess = uncertain + a * drift * (1.0 / rate + 0.5 * drift / jerk) - speed
        speed = speed + excess / (1.0 + a * drift * (1.0 / rate + drift / jerk) / root)
    return speed / slope + speed**2 / (2.0 * a)


def braking_allowance(
    h: Array,
    gradient: Array,
    a: Array,
    uncertainty: Uncertainty,
    slope: Array | float,
    recovery_speed: float,
) -> Array:
    """φ = α(h) − ‖∇h‖D. Outside the safe set α is λh, down to the recovery speed."""
    speed = braking_speed(np.maximum(h, 0.0), a, slope)
    if h.min() < 0.0:
        speed += np.maximum(slope * np.minimum(h, 0.0), -recovery_speed * row_norms(gradient))
    return speed - uncertainty.along(gradient)


def braking_allowance_slopes(
    h: Array,
    gradient: Array,
    a: Array,
    uncertainty: Uncertainty,
    slope: Array | float,
    recovery_speed: float,
    braking: Array,
    floor: Array,
) -> tuple[Array, Array]:
    """∂φ/∂h and ∂φ/∂∇h of `braking_allowance`, with a from `deceleration`."""
    inside = np.maximum(h, 0.0)
    speed = braking_speed(inside, a, slope)
    root = speed + a / slope
    by_a = (inside - speed / slope) / (root * a)  # ∂α/∂a, over a
    by_barrier = a / root + by_a * floor * floor * h
    by_gradient = gradient * by_a[:, None] * (braking * braking) - uncertainty.worst(gradient)
    if h.min() < 0.0:
        length = row_norms(gradient) + TINY
        capped = slope * h < -recovery_speed * length
        by_barrier = np.where(capped, 0.0, by_barrier)
        by_gradient -= gradient * (capped * recovery_speed / length)[:, None]
    return by_barrier, by_gradient
