"""From the error bound that each joint needs to L, the error scales and the adaptation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.robot.model import ROTATION_LENGTH
from proxycbf_ros.settings import stability

# The gain rests at this share of its cap. It reaches the cap at that share of L, in this time (s).
BASE_GAIN, FULL_GAIN_ERROR, ADAPTATION_TIME = 0.6, 0.3, 0.02
# No joint ever rests further than this share of its range from a limit.
LARGEST_STANDOFF = 0.2
# D1 + L can afford this share of a speed limit.
AFFORDABLE_SHARE = 0.5
# D1 + L never takes more than this share of a speed limit, and L is at most that, in rad/s.
LARGEST_SHARE, LARGEST_BOUND = 0.75, 1.5
# L grows past the expected error until the arm rests this far from a limit (rad) or plane (m).
JOINT_STANDOFF, TIP_STANDOFF = 0.035, 0.013
# Where the tip must rest further off anyway, it may do so by this factor more.
CHEAP = 1.03


def granted(
    values: Mapping[str, Any],
    span: Array,
    planes: Array,
    slides: Array,
    velocity: Array,
    acceleration: Array,
    needed: Array,
    target: float,
) -> Array:
    """Each joint's bound: more than it needs while the tip rests within `target` m of a plane.

    `planes` has that distance's gradients, shape (poses, k, n).
    """
    sensor = values["velocity_uncertainty"]
    spare = AFFORDABLE_SHARE * velocity - sensor
    bounds = _roomier(values, planes, slides, acceleration, needed, spare, target)
    bounds = np.minimum(bounds, np.minimum(LARGEST_SHARE * velocity - sensor, LARGEST_BOUND))
    return np.maximum(_narrowed(values, span, acceleration, bounds), 0.005)


def bound_values(values: Mapping[str, Any], bounds: Array, slides: Array) -> dict[str, Any]:
    """L, and the adaptation that suits it."""
    bound = common_bound(bounds, slides)
    return {"velocity_error_bound": bound, **_adaptation(stability.gain_cap(values), bound)}


def common_bound(bounds: Array, slides: Array) -> float:
    turning = bounds[~slides] if not slides.all() else bounds
    return max(float(f"{turning.min():.2g}"), float(bounds.max()) / 10, 0.01)


def error_scales(values: Mapping[str, Any], bounds: Array) -> Array:
    return np.maximum(np.floor(100.0 * bounds / values["velocity_error_bound"] + 0.5), 1.0) / 100.0


def _adaptation(cap: float, bound: float) -> dict[str, Any]:
    """The leak at which θ̂2 settles where it lifts the gain from its base to the cap."""
    error, missing = FULL_GAIN_ERROR * bound, (1.0 - BASE_GAIN) * cap
    epsilon = BASE_GAIN * cap * bound**2 / 4.0
    theta = 0.5 * (missing * error + math.sqrt((missing * error) ** 2 + 4.0 * missing * epsilon))
    leak = float(np.clip(error / (bound**2 - error**2) / theta, 0.01, 20.0))
    adaptation = min(1.0 / (leak * ADAPTATION_TIME), 1000.0)
    return {"gain.base": BASE_GAIN, "gain.leak": leak, "gain.adaptation": adaptation}


def levers(planes: Array) -> Array:
    """How much each joint moves the tip, as a share of the most that one does."""
    lever = np.sqrt((planes**2).mean(axis=(0, 1)))
    return lever / (lever.max() + 1e-9)


def tip_standoff(
    values: Mapping[str, Any], planes: Array, acceleration: Array, bounds: Array
) -> float:
    """How far from a plane the tip rests, in nearly the worst pose, in m."""
    gradients = planes[:200].reshape(-1, len(acceleration))
    return float(np.quantile(standoff(values, acceleration, bounds, gradients), 0.99))


def _narrowed(values: Mapping[str, Any], span: Array, acceleration: Array, bounds: Array) -> Array:
    """Bounds at which every joint still has most of its range to move in."""
    for _ in range(30):
        far = standoff(values, acceleration, bounds, np.eye(len(bounds))) > LARGEST_STANDOFF * span
        if not far.any():
            break
        bounds = np.where(far, 0.9 * bounds, bounds)
    return bounds


def _roomier(
    values: Mapping[str, Any],
    planes: Array,
    slides: Array,
    acceleration: Array,
    needed: Array,
    spare: Array,
    target: float,
) -> Array:
    """The widest bounds, up to `spare`, that keep the stand-offs within their targets.

    A joint gets the more, the less it moves the tip.
    """
    shape = 1.0 / np.maximum(levers(planes), 0.05)
    furthest = max(target, CHEAP * tip_standoff(values, planes, acceleration, needed))
    nearest = JOINT_STANDOFF * np.where(slides, ROTATION_LENGTH, 1.0)
    bounds = needed
    for level in np.geomspace(0.002, 1.0, 70):
        trial = np.maximum(np.minimum(level * shape, spare), bounds)
        close = standoff(values, acceleration, trial, np.eye(len(trial))) <= nearest
        trial = np.where(close, trial, bounds)
        if tip_standoff(values, planes, acceleration, trial) > furthest:
            break
        bounds = trial
    return bounds
