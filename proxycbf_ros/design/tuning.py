"""Gains, braking and L from an arm's inertia, its limits and its loop."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.proxy_qp import RATE_SHARE, TORQUE_SHARE
from proxycbf_ros.design import velocity_loop
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.settings import stability

# Links may be 30 % lighter than the URDF says, which makes the loop 1/0.7 times as fast.
INERTIA_RATIO = 1.5
# The cap counts the low-pass as a delay, which it is milder than. The cap's share of the critical
# gain rises through these values while the loop keeps this true gain margin.
CAP_SHARES, GAIN_MARGIN = (0.7, 0.75, 0.8, 0.85, 0.9), 2.2
BASE_GAIN, LOAD_SHARE = 0.9, 0.35
# Velocity noise may take this share of the torque-rate limit, as one standard deviation.
NOISE_SHARE = 0.45
BRAKING_SHARE, TORQUE_RESERVE = 0.5, 0.12
# Full speed takes at least and at most this long to reach, in s.
QUICKEST, SLOWEST = 0.25, 4.0
# Joints that act together are sized for this share of the poses; one alone, for all of them.
COVERED = 0.9
# Accelerations are cut until they explain no more velocity error than this, in rad/s.
ERROR_BUDGET = 0.15
# L grows past the expected error until the arm rests this far from a limit (rad) or plane (m).
JOINT_STANDOFF, TIP_STANDOFF = 0.035, 0.014
# D1 + L takes at most this share of the lowest speed limit.
SPEED_SHARE = 0.5


@dataclass(frozen=True)
class Drives:
    """One entry a joint."""

    velocity: Array
    torque: Array
    torque_rate: Array  # 0 is no limit
    friction: Array  # dry, N·m
    damping: Array  # viscous, N·m·s/rad


@dataclass(frozen=True)
class Tuning:
    values: dict[str, Any]
    acceleration: Array
    expected_error: float  # ‖e‖ with the payload and friction, rad/s
    weakest_joint: int  # the one that most of that error is expected in


def tune(
    survey: Survey, drives: Drives, rate: float, delay: float, noise: float, payload: float
) -> Tuning:
    values = _velocity_loop(survey, drives, rate, delay, noise)
    acceleration = _torque_limited(survey, drives, payload)
    values["tracking.rise_time"] = _rise_time(survey, drives, acceleration, payload)
    sensitivity = _error_per_acceleration(values, survey, drives, payload)
    budget = min(ERROR_BUDGET, 0.5 * SPEED_SHARE * drives.velocity.min())
    acceleration = _shared(acceleration, sensitivity / budget, drives.velocity / SLOWEST)

    moving = np.quantile(np.linalg.norm(sensitivity * acceleration, axis=2), COVERED, axis=0)
    errors = np.hypot(moving, _friction_error(values, survey, drives, acceleration))
    # ‖noise‖ has a mean below σ√n and a deviation below σ.
    values["velocity_uncertainty"] = min(max(noise * (math.sqrt(len(errors)) + 4.0), 0.01), 1.0)
    expected = math.hypot(float(np.linalg.norm(errors)), values["velocity_uncertainty"])
    room = SPEED_SHARE * drives.velocity.min() - values["velocity_uncertainty"]
    roomy = _roomiest_bound(values, survey, acceleration)
    values["velocity_error_bound"] = max(min(max(expected, roomy), room, 1.0), 0.01)
    return Tuning(values, acceleration, expected, int(errors.argmax()))


def braking_torque(survey: Survey, torque: Array, payload: float, reserve: float) -> Array:
    """What the static load leaves to brake with, where the proxy may go, shape (poses, n)."""
    load = np.minimum(survey.static_load(payload), (1.0 - reserve) * torque)
    return TORQUE_SHARE * torque - load


def _velocity_loop(
    survey: Survey, drives: Drives, rate: float, delay: float, noise: float
) -> dict[str, Any]:
    """The highest gain that the delay allows, filtered until noise fits the torque-rate limit."""
    values: dict[str, Any] = {
        "rate": rate,
        "delay": delay,
        "model.level": "urdf",
        "model.inertia_ratio": INERTIA_RATIO,
        "gain.base": BASE_GAIN,
    }
    # With no rate limit, noise still must not shake the arm with a good part of its torque.
    step = np.where(drives.torque_rate > 0, drives.torque_rate / rate, 0.05 * drives.torque)
    inertia = np.quantile(np.linalg.norm(survey.inertia, axis=2), COVERED, axis=0)
    for filter_time in np.arange(41) * 0.0005:
        values["gain.filter_time"] = float(filter_time)
        values |= _highest_gain(values)
        if (velocity_loop.noise_step(values) * noise * inertia <= NOISE_SHARE * step).all():
            break
    gain = BASE_GAIN * stability.gain_cap(values)
    damping = max(min(20.0, 0.4 * gain), 1.0)
    return values | {
        "tracking.velocity_gain": damping,
        "tracking.position_gain": max(damping**2 / 4.0, 1.0),
        "cbf.slope": min(2.0 * gain, 0.2 * rate, 200.0),
        "cbf.rate": min(2.0 * gain, 0.2 * rate, 200.0),
        "cbf.braking": BRAKING_SHARE,
        "cbf.torque_reserve": TORQUE_RESERVE,
    }


def _highest_gain(values: dict[str, Any]) -> dict[str, Any]:
    for share in reversed(CAP_SHARES):
        trial = values | {"gain.margin": share}
        bandwidth = LOAD_SHARE * BASE_GAIN * stability.gain_cap(trial)
        trial["gain.load_bandwidth"] = min(max(bandwidth, 0.5), 100.0)
        if velocity_loop.gain_margin(trial) >= GAIN_MARGIN:
            break
    return trial


def _torque_limited(survey: Survey, drives: Drives, payload: float) -> Array:
    """Acceleration limits whose planned braking fits beside gravity and the payload."""
    spare = braking_torque(survey, drives.torque, payload, TORQUE_RESERVE)
    share = BRAKING_SHARE * survey.loaded_inertia(payload) / spare[:, :, None]
    # The 1 % is for rounding.
    alone = 0.99 / np.diagonal(share, axis1=1, axis2=2).max(axis=0)
    ceiling = np.minimum(np.minimum(drives.velocity / QUICKEST, alone), 200.0)
    return _shared(ceiling, share, np.full(len(ceiling), 0.02))


def _shared(limits: Array, influence: Array, floor: Array) -> Array:
    """Lower the limits that matter most until ‖influence[pose, i] ∘ limits‖ ≤ 1 for each i."""
    while True:
        parts = np.abs(influence) * limits
        over = np.quantile(np.linalg.norm(parts, axis=2), COVERED, axis=0) > 1.0
        weight = parts[:, over].mean(axis=0)
        culprits = (weight >= 0.7 * weight.max(axis=1, keepdims=True)).any(axis=0)
        culprits &= limits > floor
        if not culprits.any():
            return limits
        limits = np.where(culprits, 0.96 * limits, limits)


def _rise_time(survey: Survey, drives: Drives, acceleration: Array, payload: float) -> float:
    """Long enough for all joints to build up their acceleration within the torque-rate limit."""
    torque = np.quantile(np.abs(survey.loaded_inertia(payload)) @ acceleration, COVERED, axis=0)
    rate = np.where(drives.torque_rate > 0, drives.torque_rate, np.inf)
    return float(np.clip((torque / (RATE_SHARE * rate)).max(), 0.05, 0.2))


def _error_per_acceleration(
    values: dict[str, Any], survey: Survey, drives: Drives, payload: float
) -> Array:
    """The peak of e for a unit of each joint's acceleration, shape (poses, n, n).

    An unmodelled acceleration d leaves e = d/N at first, and ḋ/(N·ωi) once the load estimate
    follows it.
    """
    gain, bandwidth = stability.gain_cap(values), values["gain.load_bandwidth"]
    ramp = min(1.0, 1.0 / (bandwidth * values["tracking.rise_time"]))
    unknown = ramp * payload * survey.unit_inertia + np.diag(drives.damping) / bandwidth
    return np.linalg.solve(survey.inertia, unknown) / gain


def _friction_error(
    values: dict[str, Any], survey: Survey, drives: Drives, acceleration: Array
) -> Array:
    """e when a reversing joint breaks free: feedback and load estimate then supply 2·friction."""
    mobility = np.diagonal(np.linalg.inv(survey.inertia), axis1=1, axis2=2).max(axis=0)
    proportional = 2.0 * drives.friction * mobility / stability.gain_cap(values)
    knee = acceleration / values["gain.load_bandwidth"]
    return np.sqrt(knee**2 + 2.0 * knee * proportional) - knee


def _roomiest_bound(values: dict[str, Any], survey: Survey, acceleration: Array) -> float:
    """The largest L that keeps the stand-offs within their targets."""
    planes = survey.tip_jacobian.reshape(-1, len(acceleration))
    for bound in np.arange(0.4, 0.015, -0.005):
        trial = values | {"velocity_error_bound": bound}
        joint = standoff(trial, acceleration, np.eye(len(acceleration))).max()
        tip = np.quantile(standoff(trial, acceleration, planes), 0.99)
        if joint <= JOINT_STANDOFF and tip <= TIP_STANDOFF:
            break
    return float(bound)
