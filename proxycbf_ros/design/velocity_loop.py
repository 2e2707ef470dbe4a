"""The sampled velocity loop as a linear system: gain, low-pass, load estimate and delay."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from proxycbf_ros.settings import stability

Values = Mapping[str, Any]

LONGEST_DELAY = 100  # periods


def pole_radius(values: Values, delay: int, factor: float = 1.0) -> float:
    """The largest pole at the gain cap times `factor`, for the lightest arm. Stable below 1."""
    period = 1.0 / values["rate"]
    gain = factor * period * stability.gain_cap(values) * stability.inertia_ratio(values)
    blend = period / (period + values["gain.filter_time"])
    z = Polynomial([0.0, 1.0])
    feedback = gain * blend * z * (z - 1.0 + period * values["gain.load_bandwidth"])
    characteristic = z**delay * (z - 1.0) ** 2 * (z - 1.0 + blend) + feedback
    return float(np.abs(characteristic.roots()).max())


def gain_margin(values: Values) -> float:
    """The factor on the gain cap at which the loop turns unstable, at the set delay."""
    delay = math.ceil(values["delay"])
    if pole_radius(values, delay) >= 1.0:
        return 1.0
    return float(brentq(lambda factor: pole_radius(values, delay, factor) - 1.0, 1.0, 1e4))


def tolerated_delay(values: Values) -> int:
    """The longest delay, in periods, at which the loop is stable without lowering its gain."""
    unstable = (d for d in range(LONGEST_DELAY + 1) if pole_radius(values, d) >= 1.0)
    return next(unstable, LONGEST_DELAY + 1) - 1


def noise_step(values: Values) -> float:
    """The deviation of N·e from one step to the next, per unit of white velocity noise, in 1/s."""
    blend = 1.0 / (1.0 + values["gain.filter_time"] * values["rate"])
    return stability.gain_cap(values) * blend * math.sqrt(2.0 / (2.0 - blend))
