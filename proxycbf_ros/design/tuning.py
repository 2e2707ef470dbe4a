"""Gains, braking and L from an arm's inertia, its limits and its loop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, rounded
from proxycbf_ros.control.limits import MOST_BUDGET, RATE_SHARE, TORQUE_SHARE
from proxycbf_ros.design.loop.bounds import (
    AFFORDABLE_SHARE,
    LARGEST_BOUND,
    LARGEST_SHARE,
    TIP_STANDOFF,
    bound_values,
    error_scales,
    granted,
)
from proxycbf_ros.design.loop.drives import Drives, deviations_in_d1
from proxycbf_ros.design.loop.error_model import COVERED, PASSED, ErrorModel
from proxycbf_ros.design.loop.feedback import LEAST_MARGIN, design_feedback, loop_values
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings import stability

# The default payload is this share of the moving mass, if it leaves this share of torque free.
PAYLOAD_SHARE, PAYLOAD_RESERVE = 0.15, 0.15
BRAKING_SHARE, TORQUE_RESERVE = 0.6, 0.12
# Full speed takes at least this long to reach, in s.
QUICKEST = 0.25
# Where the pose allows, and no maker says otherwise, it takes this long, as for a Panda's joint 1.
SHARPEST = 0.145
# The bound allows for so many joints to be at their largest error at once. Without rotors
# to keep them apart, one light motion of the arm can take all of them there.
TOGETHER, TOGETHER_WITHOUT_ROTORS = 4, 8
# Accelerations are cut until the error that they cause is at most this share of the speed limit,
# and then until D1 + L is affordable. Full speed then takes at most so long to reach, in s.
INERTIAL_SHARE = 0.025
SLOW, SLOWEST = 0.6, 4.0
# But braking from D1 + L may not take more than this share of a joint's range.
STANDOFF_SHARE = 0.03
# The proxy stays this share under a speed limit, or by the error to expect at speed.
SPEED_MARGIN = 0.08
# Speed limits are cut until the velocity error's own Coriolis torque is this share of feedback.
LARGEST_COUPLING = 0.5
# And until the Coriolis torque that the model lacks needs a bound of this share of them.
CORIOLIS_SHARE = 0.25
# A joint whose sticking takes this share of its bound may move at only that share of it.
STICKING_SHARE, CRAWLING_SHARE = 0.8, 0.55
# No gain holds an arm whose delay, times the rate at which it topples, is past this.
LATEST = 0.8
# A bound is at least so many times D1, and this share of the speed limit for what is not foreseen.
NOISE_FACTOR, LEAST_SHARE = 2.0, 0.02
LONGEST_RISE = 0.2  # s
# On measured drives, α2 is up to this share of the gain cap, and so many over the rise time.
TRACKING_SHARE, RISES = 1.5, 3.0
# Bounds are sized for several joints at their worst at once, so this shortfall is no concern.
DOUBTFUL = 1.4
# Shares of the accelerations to try beyond it. Within that factor, a shortfall is no better.
GENTLER, NO_BETTER = 0.75 ** np.arange(6), 1.15


@dataclass(frozen=True)
class Tuning:
    values: dict[str, Any]
    payload: float  # kg
    controllable_payload: float
    velocity: Array
    acceleration: Array
    error_scale: Array
    speed_margin: Array  # 0 where the whole bound fits
    shortfall: Array  # each joint's expected error, over what its bound covers
    peak: Array  # the acceleration limits, of which `acceleration` is the assured part

    def as_settings(self, joints: Sequence[str]) -> dict[str, Any]:
        """By parameter name, and rounded as they are written."""
        values = {k: rounded(v) if isinstance(v, float) else v for k, v in self.values.items()}
        for index, name in enumerate(joints):
            values[f"limits.{name}.acceleration"] = rounded(self.peak[index])
            values[f"limits.{name}.assured_acceleration"] = rounded(self.acceleration[index])
            values[f"limits.{name}.error_scale"] = float(self.error_scale[index])
            values[f"limits.{name}.speed_margin"] = rounded(self.speed_margin[index])
        return values


def tune(
    survey: Survey, drives: Drives, rate: float, delay: float, noise: float, payload: float | None
) -> Tuning:
    """Without a `payload`, in kg, one is chosen that the arm and its loop can carry."""
    feedback = design_feedback(survey, drives, rate, delay, noise)
    values = loop_values(feedback, list(survey.robot.joints), rate, delay, survey.mass_error)
    if not drives.stiffness.any() and values["gain.margin"] > LEAST_MARGIN:
        values["gain.ceiling"] = 0.0  # only the delay limits a rigid arm
    values |= _outer_loops(stability.gain_cap(values), rate, delay)
    count = len(drives.torque)
    values["velocity_uncertainty"] = sensor = min(max(noise * deviations_in_d1(count), 0.01), 1.0)
    model = ErrorModel(survey, drives, feedback, (delay + 0.5) / rate)
    if (lateness := model.toppling() * (delay + 0.5) / rate) > LATEST:
        raise ProxyCbfError(
            f"At {rate:g} Hz and a delay of {delay:g} periods, the arm's light joints can fall "
            f"over before a command arrives. It needs {1.5 * rate * lateness / LATEST:.0f} Hz or "
            "so. If the joints have gearboxes, give --armature."
        )
    controllable = model.largest_payload()
    if payload is None:
        holdable = survey.largest_payload((1.0 - PAYLOAD_RESERVE) * drives.torque)
        payload = min(PAYLOAD_SHARE * survey.robot.moving_mass, holdable, controllable)
        payload = float(f"{payload:.2g}")
    model.carry(payload)
    acceleration = torque_limited(survey, drives, payload)
    rise_time = _rise_time(survey, drives, acceleration, payload)
    acceleration *= min(LONGEST_RISE / rise_time, 1.0)
    values["tracking.rise_time"] = rise_time = min(rise_time, LONGEST_RISE)
    if drives.measured:
        values |= _stiffer_tracking(values)
    budget = _Budget(model, survey.span, drives, rise_time, sensor)
    velocity = budget.slowed(drives.velocity, acceleration)
    if not drives.bold:
        acceleration = budget.gentler(velocity, acceleration)

    # An arm whose error would not fit its bound is made gentler still, for as long as that helps.
    trials: list[Tuning] = []
    for share in GENTLER:
        cut = np.maximum(share * acceleration, np.minimum(velocity / SLOWEST, acceleration))
        fitted, scales, margin, shortfall = _fit_bounds(
            values, survey, drives, budget, velocity, cut
        )
        peak = peak_limits(survey, drives, cut)
        trials.append(
            Tuning(fitted, payload, controllable, velocity, cut, scales, margin, shortfall, peak)
        )
        if trials[-1].shortfall.max() <= DOUBTFUL or drives.bold:
            return trials[-1]
    least = min(trial.shortfall.max() for trial in trials)
    return next(trial for trial in trials if trial.shortfall.max() <= NO_BETTER * least)


def _fit_bounds(
    values: dict[str, Any],
    survey: Survey,
    drives: Drives,
    budget: "_Budget",
    velocity: Array,
    acceleration: Array,
) -> tuple[dict[str, Any], Array, Array, Array]:
    """The values with L, and each joint's error scale, speed margin and shortfall."""
    values, sensor = dict(values), values["velocity_uncertainty"]
    needed = budget.bounds(velocity, acceleration)
    arm = survey.span, survey.tip_jacobian, drives.slides
    bounds = granted(values, *arm, velocity, acceleration, needed, TIP_STANDOFF)
    values |= bound_values(values, bounds, drives.slides)
    margin = np.maximum(budget.at_speed(velocity, acceleration), SPEED_MARGIN * velocity)
    margin = np.where(margin < bounds + sensor, margin, 0.0)
    # Where a joint that sticks would lose the bound by itself, its proxy's speed has to limit e.
    crawling = np.where(
        budget.friction(acceleration) > STICKING_SHARE * bounds, CRAWLING_SHARE * bounds, np.inf
    )
    margin = np.where(crawling < velocity, np.maximum(velocity - crawling, bounds + sensor), margin)
    needed = budget.bounds(
        velocity, acceleration, velocity - np.where(margin, margin, bounds + sensor)
    )
    return values, error_scales(values, bounds), margin, needed / bounds


def braking_torque(survey: Survey, torque: Array, payload: float, reserve: float) -> Array:
    """What the static load leaves to brake with, where the proxy may go, shape (poses, n)."""
    load = np.minimum(survey.static_load(payload), (1.0 - reserve) * torque)
    return TORQUE_SHARE * torque - load


class _Budget:
    """The error bound that each joint needs, and the limits that keep it affordable."""

    def __init__(
        self, model: ErrorModel, span: Array, drives: Drives, rise_time: float, noise: float
    ) -> None:
        self._slides, self.friction = drives.slides, model.friction
        self._model, self._span, self._noise = model, span, noise
        self._inertial = model.per_acceleration(rise_time)
        self._factor = math.sqrt(TOGETHER if drives.armature.all() else TOGETHER_WITHOUT_ROTORS)
        self._starting = np.maximum(self._factor * model.start(), model.recoil())

    def bounds(self, velocity: Array, acceleration: Array, speed: Array | float = np.inf) -> Array:
        """`speed` is the proxy's, beyond which a stuck joint's error cannot grow."""
        parts = self._parts(acceleration, speed)
        moving = self._combined(parts, self._motion(velocity, acceleration))
        least = np.maximum(NOISE_FACTOR * self._noise, LEAST_SHARE * velocity)
        return np.max([moving, least, self._starting], axis=0)

    def slowed(self, velocity: Array, acceleration: Array) -> Array:
        """Speed limits at which Coriolis torque leaves the loop stable and its error small."""
        speed = self._reachable(velocity, acceleration)
        excess = self._model.coupling(speed) / LARGEST_COUPLING
        limits = np.where(self._slides | (excess <= 1.0), velocity, speed / max(excess, 1.0))
        for _ in range(12):
            speed = self._reachable(limits, acceleration)
            allowed = np.minimum(CORIOLIS_SHARE * limits, 0.8 * LARGEST_BOUND)
            if (self._factor * self._model.motion(speed)[1] <= allowed).all():
                return limits
            limits = np.minimum(limits, 0.85 * speed.max())
        return limits

    def at_speed(self, velocity: Array, acceleration: Array) -> Array:
        """One joint's error near its speed limit, where it neither sticks nor reverses."""
        inertial = np.linalg.norm(self._inertial_parts(acceleration), axis=1)
        return 1.8 * np.hypot(inertial, self._motion(velocity, acceleration))

    def gentler(self, velocity: Array, acceleration: Array) -> Array:
        """Cut the accelerations that matter most, until the bounds fit or that no longer helps."""
        motion = self._motion(velocity, acceleration)
        allowed = np.minimum(AFFORDABLE_SHARE * velocity - self._noise, LARGEST_BOUND)
        allowed = np.maximum(allowed, self._starting)
        while True:
            inertial, parts = self._inertial_parts(acceleration), self._parts(acceleration)
            needed, fixed = self._combined(parts, motion), self._combined(0.0 * parts, motion)
            own = np.linalg.norm(inertial, axis=1)
            telling = (own > INERTIAL_SHARE * velocity) & (self._factor * own > 0.6 * needed)
            culprits = _culprits(inertial[telling]) & (acceleration > velocity / SLOW)
            too_wide = (needed > allowed) & (needed > 1.2 * fixed)
            culprits |= _culprits(parts[too_wide]) & (acceleration > velocity / SLOWEST)
            uncertain = np.minimum(needed + self._noise, LARGEST_SHARE * velocity)
            culprits &= (
                BRAKING_SHARE * acceleration * 2.0 * STANDOFF_SHARE * self._span > uncertain**2
            )
            if not culprits.any():
                return acceleration
            acceleration = np.where(culprits, 0.94 * acceleration, acceleration)

    def _inertial_parts(self, acceleration: Array) -> Array:
        """The error of joint i that the acceleration of joint j causes, shape (n, n)."""
        parts = self._inertial * acceleration
        typical = np.sqrt((parts**2).mean(axis=0))
        peak = np.quantile(np.linalg.norm(parts, axis=2), PASSED, axis=0)
        return typical * (peak / np.linalg.norm(typical, axis=1))[:, None]

    def _parts(self, acceleration: Array, speed: Array | float = np.inf) -> Array:
        friction = np.diag(np.minimum(self._model.friction(acceleration), speed))
        return np.hypot(self._inertial_parts(acceleration), friction)

    def _combined(self, parts: Array, motion: Array) -> Array:
        return np.hypot(self._factor * np.hypot(np.linalg.norm(parts, axis=1), motion), self._noise)

    def _motion(self, velocity: Array, acceleration: Array) -> Array:
        return np.hypot(*self._model.motion(self._reachable(velocity, acceleration)))

    def _reachable(self, velocity: Array, acceleration: Array) -> Array:
        """The top speed between two limits, with full acceleration and the planned braking."""
        share = 2.0 * BRAKING_SHARE / (1.0 + BRAKING_SHARE)
        return np.minimum(velocity, np.sqrt(share * acceleration * self._span))


def _outer_loops(gain: float, rate: float, delay: float) -> dict[str, Any]:
    damping = max(min(20.0, 0.6 * gain, 0.4 * stability.critical_gain(1.0 / rate, delay)), 1.0)
    return {
        "tracking.velocity_gain": damping,
        "tracking.position_gain": max(damping**2 / 4.0, 1.0),
        "cbf.slope": max(min(8.0 * gain, 0.24 * rate, 200.0), 1.0),
        "cbf.rate": max(min(8.0 * gain, 0.24 * rate, 200.0), 1.0),
        "cbf.braking": BRAKING_SHARE,
        "cbf.torque_reserve": TORQUE_RESERVE,
    }


def _stiffer_tracking(values: dict[str, Any]) -> dict[str, Any]:
    """Critically damped, and as quick as the loop and the limited jerk can follow."""
    critical = stability.critical_gain(1.0 / values["rate"], values["delay"])
    quickest = min(TRACKING_SHARE * stability.gain_cap(values), 0.45 * critical)
    damping = min(quickest, RISES / values["tracking.rise_time"], 50.0)
    damping = max(damping, values["tracking.velocity_gain"])
    return {"tracking.velocity_gain": damping, "tracking.position_gain": max(damping**2 / 4.0, 1.0)}


def torque_limited(survey: Survey, drives: Drives, payload: float) -> Array:
    """Acceleration limits whose planned braking fits beside gravity and the payload."""
    spare = braking_torque(survey, drives.torque, payload, TORQUE_RESERVE)
    share = BRAKING_SHARE * survey.loaded_inertia(payload) / spare[:, :, None]
    # The 1 % is for rounding.
    covered = PASSED if drives.measured else 1.0  # in the rest, the checked stop slows the arm
    alone = 0.99 / np.quantile(np.diagonal(share, axis1=1, axis2=2), covered, axis=0)
    ceiling = np.minimum(np.minimum(drives.velocity / QUICKEST, alone), 200.0)
    ceiling = np.minimum(ceiling, np.minimum(drives.acceleration, drives.peak))
    return _shared(ceiling, share, np.full(len(ceiling), 0.02))


def peak_limits(survey: Survey, drives: Drives, assured: Array, by_torque: bool = True) -> Array:
    """The maker's acceleration limits, or else what one joint may have while the others rest."""
    own = np.minimum(drives.velocity / SHARPEST, MOST_BUDGET * math.sqrt(len(assured)) * assured)
    if by_torque:
        own = np.minimum(own, drives.torque / np.median(survey.inertia, axis=0).diagonal())
    return np.clip(np.where(np.isfinite(drives.peak), drives.peak, own), assured, 200.0)


def _culprits(weights: Array) -> Array:
    """The joints, by column, that are among the heaviest in some row."""
    return (weights >= 0.7 * weights.max(axis=1, keepdims=True)).any(axis=0)


def _shared(limits: Array, influence: Array, floor: Array) -> Array:
    """Lower the limits that matter most until ‖influence[pose, i] ∘ limits‖ ≤ 1 for each i."""
    while True:
        parts = np.abs(influence) * limits
        over = np.quantile(np.linalg.norm(parts, axis=2), COVERED, axis=0) > 1.0
        culprits = _culprits(parts[:, over].mean(axis=0))
        culprits &= limits > floor
        if not culprits.any():
            return limits
        limits = np.where(culprits, 0.96 * limits, limits)


def _rise_time(survey: Survey, drives: Drives, acceleration: Array, payload: float) -> float:
    """Long enough for all joints to build up their acceleration within the torque-rate limit."""
    torque = np.quantile(np.abs(survey.loaded_inertia(payload)) @ acceleration, COVERED, axis=0)
    rate = np.where(drives.torque_rate > 0, drives.torque_rate, np.inf)
    return max(float((torque / (RATE_SHARE * rate)).max()), 0.05)
