"""How far from a barrier an arm comes to rest when its reference lies beyond."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.control import cbf
from proxycbf_ros.control.arrays import Array, row_norms


def standoff(values: Mapping[str, Any], acceleration: Array, gradients: Array) -> Array:
    """h at rest for barriers with these gradients (m, n), their curvature aside.

    At rest the row binds with μ = ν = 0. The allowed speed α(h) then exceeds the uncertain
    speed ‖∇h‖D by the h̄ at which the row's slack equals its worst drift, α′(h)·‖∇h‖D.
    """
    slope, rate, share = values["cbf.slope"], values["cbf.rate"], values["cbf.braking"]
    jerk = 1.0 / (share * values["tracking.rise_time"])
    uncertainty = values["velocity_error_bound"] + values["velocity_uncertainty"]
    uncertain = uncertainty * row_norms(gradients)
    a = cbf.deceleration(np.zeros(len(gradients)), gradients, share * acceleration, np.zeros(1))
    low, high = uncertain, uncertain + a * (1.0 / rate + 0.5 / jerk)
    for _ in range(30):
        speed = (low + high) / 2
        drift = uncertain / (speed + a / slope)
        short = speed < uncertain + a * (drift / rate + drift**2 / (2.0 * jerk))
        low, high = np.where(short, speed, low), np.where(short, high, speed)
    return high / slope + high**2 / (2.0 * a)
