"""How far from a barrier an arm comes to rest when its reference lies beyond."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, Indices, norm
from proxycbf_ros.control import cbf
from proxycbf_ros.control.barriers.safe_set import SafeSet

NEWTON_STEPS = 12


def standoff(
    values: Mapping[str, Any], acceleration: Array, bounds: Array, gradients: Array
) -> Array:
    """h at rest for barriers with these gradients (m, n), their curvature aside.

    `bounds` is L times each joint's error scale.

    At rest the row binds with μ = ν = 0. The allowed speed α(h) then exceeds the uncertain
    speed ‖∇h‖D by the h̄ at which the row's slack equals its worst drift, α′(h)·‖∇h‖D.
    """
    slope, rate, share = values["cbf.slope"], values["cbf.rate"], values["cbf.braking"]
    jerk = 1.0 / (share * values["tracking.rise_time"])
    uncertain = cbf.Uncertainty(values["velocity_uncertainty"], bounds).along(gradients)
    a = cbf.deceleration(np.zeros(len(gradients)), gradients, share * acceleration, np.zeros(1))
    low, high = uncertain, uncertain + a * (1.0 / rate + 0.5 / jerk)
    for _ in range(20):
        speed = (low + high) / 2
        drift = uncertain / (speed + a / slope)
        short = speed < uncertain + a * (drift / rate + drift**2 / (2.0 * jerk))
        low, high = np.where(short, speed, low), np.where(short, high, speed)
    return high / slope + high**2 / (2.0 * a)


def rows_of(safe_set: SafeSet, barrier: str, q: Array) -> Indices:
    """The safe set's rows that belong to one entry of barrier_names."""
    names = map(safe_set.name, range(len(safe_set.evaluate(q)[0])))
    parts = f"{barrier}:", *(f"{barrier}.{axis}_" for axis in "xyz")
    return np.flatnonzero([name == barrier or name.startswith(parts) for name in names])


def boundary_gradients(
    safe_set: SafeSet, rows: Indices, poses: Array, lower: Array, upper: Array
) -> Array:
    """∇h, shape (k, n), where Newton's method takes these poses onto the rows' boundary."""
    found = []
    for q in poses:
        for _ in range(NEWTON_STEPS):
            values, gradients = safe_set.evaluate(q)
            row = rows[values[rows].argmin()]
            h, gradient = values[row], gradients[row, :-1]
            length = norm(gradient) + TINY
            if abs(h) < 0.005 * length:
                found.append(gradient)
                break
            q = q - np.clip(h / length, -0.5, 0.5) * gradient / length
            q = np.fmin(np.fmax(q, lower), upper)
    return np.reshape(found, (-1, poses.shape[1]))
