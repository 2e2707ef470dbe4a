"""Accelerations and L for an arm that follows velocities or positions with a servo of its own."""

import math
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design import tuning
from proxycbf_ros.design.loop import bounds as bounding
from proxycbf_ros.design.loop.drives import Drives, deviations_in_d1
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.schema import NO_TORQUE_LIMIT

# Beyond its lag, a servo may be this late, in s and in periods, and off by that share of a speed.
JITTER, SAMPLING, SPEED_ERROR = 0.002, 0.3, 0.01
# The acceleration rises in so many times the commands' lead, and at least in that time, in s.
LEADS, SHORTEST_RISE = 3.0, 0.08
# The tip rests this far from a plane, in m, or where that is out of reach, within that factor of
# the least that any acceleration gives. A joint rests within so many rad of a limit.
TIP_STANDOFF, NEARLY_LEAST, JOINT_STANDOFF = 0.016, 1.02, 0.06
BRAKING_SHARE, STEEPEST = 0.75, 200.0  # the latter in 1/s
# The rest of the torque is for friction. The two leave the default payload every pose.
TORQUE_SHARE, TORQUE_RESERVE = 0.92, 0.06
# Efforts that do not hold the empty arm in this share of its poses are placeholders.
STANDING = 0.8


def tune(
    survey: Survey,
    drives: Drives,
    loop: dict[str, Any],
    noise: float,
    payload: float | None,
    lag_error: float | None = None,
) -> tuning.Tuning:
    """`loop` has rate, delay and servo.lag. The true lag may be `lag_error` s off the led one.

    By default that covers a servo with no lag, and one with 1.3 times as much. Inertias and torque
    limits only slow the arm, and may be missing.
    """
    rate, count = loop["rate"], len(drives.velocity)
    if lag_error is None:
        lag_error = stability.LED_SHARE * loop["servo.lag"]
    lateness = loop["servo.lag"] + (loop["delay"] + 0.5) / rate
    damping = min(20.0, 0.8 / lateness, 0.45 * stability.critical_gain(1.0 / rate, loop["delay"]))
    sharpness = min(0.25 * rate, STEEPEST)
    sensor = min(max(noise * deviations_in_d1(count), 0.01), 1.0)
    rise_time = min(max(LEADS * stability.servo_lead(loop), SHORTEST_RISE), tuning.LONGEST_RISE)
    values = loop | {
        "velocity_uncertainty": sensor,
        "tracking.velocity_gain": max(damping, 1.0),
        "tracking.position_gain": max(damping**2 / 4.0, 1.0),
        "tracking.rise_time": rise_time,
        "cbf.slope": STEEPEST,
        "cbf.rate": sharpness,
        "cbf.braking": BRAKING_SHARE,
    }
    # The acceleration limit holds the command back while the lead builds up.
    per_acceleration = lag_error + JITTER + SAMPLING / rate
    per_acceleration += stability.servo_lead(loop) ** 2 / (2.0 * rise_time)

    def bounds_for(acceleration: Array) -> Array:
        """Enough for all joints to have their full acceleration at once."""
        own = np.hypot(per_acceleration * acceleration, SPEED_ERROR * drives.velocity)
        return np.hypot(math.sqrt(count) * own, 1.3 * sensor)

    by_torque = knows_torques(survey, drives)
    values["servo.torque_share"] = TORQUE_SHARE * by_torque
    if by_torque:
        values["cbf.torque_reserve"] = TORQUE_RESERVE
    payload, ceiling = ceiling_of(survey, drives, payload, by_torque)
    affordable = (bounding.AFFORDABLE_SHARE * drives.velocity - 2.0 * sensor) / math.sqrt(count)
    ceiling = np.minimum(ceiling, np.maximum(affordable, 0.02 * drives.velocity) / per_acceleration)
    planes = survey.tip_jacobian
    shape = 1.0 / np.maximum(bounding.levers(planes), 0.1)
    least = np.minimum(drives.velocity / tuning.SLOWEST, ceiling)
    trials = [np.clip(level * shape, least, ceiling) for level in np.geomspace(0.1, 50.0, 40)]
    for index in range(1, len(trials)):  # a joint stops growing once it would rest too far off
        near = _joint_standoff(values, trials[index], bounds_for(trials[index]))
        before = _joint_standoff(values, trials[index - 1], bounds_for(trials[index - 1]))
        grows = near <= np.maximum(np.minimum(JOINT_STANDOFF, 0.05 * survey.span), before)
        trials[index] = np.where(grows, trials[index], trials[index - 1])
    gaps = np.array([bounding.tip_standoff(values, planes, a, bounds_for(a)) for a in trials])
    acceleration = trials[np.flatnonzero(gaps <= max(TIP_STANDOFF, NEARLY_LEAST * gaps.min()))[-1]]

    needed = bounds_for(acceleration)
    bounds = np.maximum(
        np.minimum(needed, bounding.LARGEST_SHARE * drives.velocity - sensor), 0.005
    )
    values["velocity_error_bound"] = bounding.common_bound(bounds, drives.slides)
    margin = np.maximum(per_acceleration * acceleration, tuning.SPEED_MARGIN * drives.velocity)
    margin = np.where(margin < bounds + sensor, margin, 0.0)
    scales = bounding.error_scales(values, bounds)
    limits = drives.velocity, acceleration, scales, margin, needed / bounds
    return tuning.Tuning(
        values,
        payload,
        math.inf,
        *limits,
        tuning.peak_limits(survey, drives, acceleration, by_torque),
    )


def _joint_standoff(values: dict[str, Any], acceleration: Array, bounds: Array) -> Array:
    return standoff(values, acceleration, bounds, np.eye(len(bounds)))


def knows_torques(survey: Survey, drives: Drives) -> bool:
    """Whether the URDF has masses and efforts, and these are no placeholders."""
    has_masses = np.linalg.eigvalsh(survey.inertia).min() > 1e-9
    stands = (survey.static_load(0.0) <= drives.torque).all(axis=1).mean() >= STANDING
    return bool(has_masses and stands and (drives.torque < NO_TORQUE_LIMIT).any())


def ceiling_of(
    survey: Survey, drives: Drives, payload: float | None, by_torque: bool
) -> tuple[float, Array]:
    """The payload, and the accelerations that the motors can give beside it."""
    if payload is None:
        holdable = survey.largest_payload((1.0 - tuning.PAYLOAD_RESERVE) * drives.torque)
        payload = float(f"{min(tuning.PAYLOAD_SHARE * survey.robot.moving_mass, holdable):.2g}")
    if not by_torque:
        return payload, np.minimum(
            drives.velocity / tuning.QUICKEST, np.minimum(drives.acceleration, drives.peak)
        )
    return payload, tuning.torque_limited(survey, drives, payload) * (
        tuning.BRAKING_SHARE / BRAKING_SHARE
    )
