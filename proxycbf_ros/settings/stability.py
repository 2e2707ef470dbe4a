"""How much gain a sampled, delayed velocity loop can take."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array

# The load estimate's bandwidth stays below this share of the gain, to keep the loop damped.
LOAD_SHARE = 0.5
# Twice the damping ratio of the link filter, which makes it lag by so many of its time constants.
LINK_FILTER_LAG = 1.4
# Commands lead by this share of servo.lag. A servo with no lag then errs as much as one with 1.3
# times the lag.
LED_SHARE = 0.65


def critical_gain(period: float, delay: float) -> float:
    """The gain N, in 1/s, at which e[k+1] = e[k] − period·N·e[k−delay] turns unstable."""
    return 2.0 * math.sin(math.pi / (4.0 * delay + 2.0)) / period


def constant_inertia(values: Mapping[str, Any]) -> Array:
    """W at the levels bound and constant, shape (n, n)."""
    count = len(values["joints"])
    if values["model.level"] == "bound":
        return values["model.inertia_upper"] * np.eye(count)
    numbers = np.array(values["model.inertia"])
    return np.diag(numbers) if len(numbers) == count else numbers.reshape(count, count)


def inertia_ratio(values: Mapping[str, Any]) -> float:
    """ρ: the largest eigenvalue of M⁻¹W that the gain must be stable for."""
    if values["model.level"] == "bound":
        return values["model.inertia_upper"] / values["model.inertia_lower"]
    return values["model.inertia_ratio"]


def gain_cap(values: Mapping[str, Any], delay: float = 0.0, period: float = 0.0) -> float:
    """N_max in 1/s. A measured delay (periods) or period (s) counts if it exceeds the set one."""
    nominal = 1.0 / values["rate"]
    period = max(period, nominal)
    # A low-pass lags less than a pure delay of its time constant, so this errs on the safe side.
    lag = (max(delay, values["delay"]) * nominal + values["gain.filter_time"]) / period
    link_lag = LINK_FILTER_LAG * values["gain.link_filter_time"] / period
    # Above its resonance a joint moves the rotor alone, so that is all that its own feedback sees.
    rotor = max(values[f"limits.{joint}.rotor_gain"] for joint in values["joints"])
    critical = min(
        critical_gain(period, lag + link_lag) / inertia_ratio(values),
        critical_gain(period, lag) / rotor if rotor else math.inf,
    )
    return min(values["gain.margin"] * critical, values["gain.ceiling"] or math.inf)


def servo_lead(values: Mapping[str, Any]) -> float:
    """How far ahead of the proxy a servo is commanded, in s."""
    return (values["delay"] + 0.5) / values["rate"] + LED_SHARE * values["servo.lag"]
