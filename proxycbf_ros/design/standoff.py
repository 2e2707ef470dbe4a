"""How far from a barrier an arm comes to rest when its reference lies beyond."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, Indices, norm
from proxycbf_ros.control import cbf
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.body.hulls import read_hulls
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.values import Settings

NEWTON_STEPS = 12
# Under the last of these, the errors of a slow motion alone would keep moving the stand-off.
CALM_SHARES = [k / 20 for k in range(20, 7, -1)]
NEARLY_ALL = 0.95


def standoff(
    values: Mapping[str, Any], acceleration: Array, bounds: Array, gradients: Array
) -> Array:
    """h at rest for barriers with these gradients (m, n), their curvature aside.

    `bounds` is L times each joint's error scale, and times cbf.calm_share for a calm arm.
    """
    slope, rate, share = values["cbf.slope"], values["cbf.rate"], values["cbf.braking"]
    jerk = 1.0 / (share * values["tracking.rise_time"])
    uncertain = cbf.Uncertainty(values["velocity_uncertainty"], bounds).along(gradients)
    a = cbf.deceleration(np.zeros(len(gradients)), gradients, share * acceleration, np.zeros(1))
    return cbf.distance_at_rest(uncertain, a, slope, rate, jerk)


def hand_gradients(settings: Settings, robot: Robot, poses: Array) -> Array:
    """∇h, shape (k, n), of the tip and the hand's outermost corners against three planes."""
    points = Points(robot)
    points.add("", np.zeros((1, 4)))
    for hull in read_hulls(settings):
        if robot.attachment(hull.link)[0] == points.joints[0]:
            points.add(hull.link, np.column_stack([hull.corners, np.zeros(len(hull.corners))]))
    found = []
    for q in poses:
        points.place(q)
        outermost = points.jacobians[points.positions.argmin(axis=0), range(3)]
        found += [outermost, points.jacobians[0]]
    return np.concatenate(found).dot(robot.coupling)


def calm_share(settings: Settings, gradients: Array, target: float) -> float:
    """The largest cbf.calm_share with which nearly all of these rest within `target` m."""
    acceleration, bounds = settings.assured_accelerations(), settings.error_bounds()
    for share in CALM_SHARES:
        distances = standoff(settings, acceleration, share * bounds, gradients)
        if np.quantile(distances, NEARLY_ALL) <= target:
            break
    return share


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
