"""How fast the arm may pass one point of a path, and how fast that speed may change.

At a speed v along a path with the tangent u and the curvature κ, the joints accelerate by
u·v̇ + κ·v². So each limit is a row −below ≤ along·v̇ + across·v² + drag·v ≤ above.
"""

import math
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.control.stops.check import PLANNED_TORQUE, StopCheck

# A path uses these shares of the speed and acceleration limits. The rest is for feedback.
SPEED_SHARE, ACCELERATION_SHARE = 0.99, 0.92


class Pace(NamedTuple):
    """Speeds and accelerations are along the path, in its own unit of length."""

    top: float  # the speed limit
    cap: float  # the speed at which the bend can be taken
    swing: float  # how much the acceleration may change within one ramp
    speeding: float  # the greatest acceleration, at rest
    braking: float
    speeding_in_bend: float  # the same at `cap`, or at the planned speed if that is less
    braking_in_bend: float


def pace_at(
    stop: StopCheck,
    model: Model,
    limits: Limits,
    q: Array,
    tangent: Array,
    bend: Array,
    sharpness: float,
    planned: float,
) -> Pace:
    """`bend` is κ. A corner that is shorter than the smoothing allows `sharpness` times its v²."""
    rest = np.zeros(len(q))
    static = stop.torque_at(q, rest, rest)
    inertial, turning = (stop.torque_at(q, rest, k) - static for k in (tangent, bend))
    drag = model.viscous_friction * tangent
    coriolis = stop.torque_at(q, tangent, rest) - static - drag
    lowest, highest = model.torque_range(q)
    spare = limits.spare_torque
    torque = PLANNED_TORQUE * np.maximum(
        np.array([static - lowest, highest - static]) - 2.0 * spare, 0.1 * spare
    )
    # The rows are the joints' accelerations, the torques' rates, and the torques.
    even = ACCELERATION_SHARE * np.append(limits.acceleration, limits.ramped_torque)
    room = np.hstack([[even, even], torque])
    along = np.concatenate([tangent, inertial, inertial])
    across = np.concatenate([bend, turning, turning])
    sides = np.array([[-1.0], [1.0]])

    ahead, aside = tangent / limits.budget, bend / limits.budget
    turn = 1.0 / (max((sides * across / room).max(), norm(aside)) + TINY)
    across[-len(q) :] += coriolis
    drag = sides * np.concatenate([rest, rest, drag])
    drag, across = np.maximum(drag, 0.0), sides * across
    passing = 2.0 * room / (drag + np.sqrt(drag**2 + 4.0 * np.maximum(across, 0.0) * room) + TINY)
    top = SPEED_SHARE / ((np.abs(tangent) / limits.speed).max() + TINY)
    cap = min(top, math.sqrt(turn), sharpness * turn, passing.min())

    swing = 1.0 / ((np.abs(along[: len(even)]) / even).max() + TINY)

    def changes(speed: float) -> tuple[float, float]:
        left = np.maximum(room - (across * speed + drag) * speed, 0.0) + TINY
        up, down = (1.0 / ((side * sides * along / left).max() + TINY) for side in (1.0, -1.0))
        size, shift = ahead.dot(ahead) + TINY, ahead.dot(aside) * speed**2
        root = math.sqrt(max(shift**2 + size * (1.0 - aside.dot(aside) * speed**4), 0.0))
        return min(up, max(root - shift, 0.0) / size), min(down, max(root + shift, 0.0) / size)

    return Pace(*map(float, (top, cap, swing, *changes(0.0), *changes(min(cap, planned)))))
