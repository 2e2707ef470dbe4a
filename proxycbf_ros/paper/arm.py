"""The paper's two-link arm in closed form, in the paper's x and y."""

import math

import numpy as np

from proxycbf_ros.arrays import Array

MASS_1 = MASS_2 = 1.0  # kg
LENGTH = 1.0  # m, of each link
GRAVITY = 9.81  # m/s²


def inertia(q: Array) -> Array:
    """M(q), shape (2, 2)."""
    cos = math.cos(q[1])
    shoulder = MASS_1 / 3 + MASS_2 * (4 / 3 + cos)
    coupling = MASS_2 * (1 / 3 + cos / 2)
    return LENGTH**2 * np.array([[shoulder, coupling], [coupling, MASS_2 / 3]])


def coriolis(q: Array, velocity: Array) -> Array:
    """C(q, ω), shape (2, 2)."""
    first, second = velocity
    scale = MASS_2 * LENGTH**2 / 2 * math.sin(q[1])
    return scale * np.array([[-second, -first - second], [first, 0.0]])


def gravity(q: Array) -> Array:
    """G(q), shape (2,)."""
    forearm = MASS_2 / 2 * math.cos(q[0] + q[1])
    return GRAVITY * LENGTH * np.array([(MASS_1 / 2 + MASS_2) * math.cos(q[0]) + forearm, forearm])


def acceleration(q: Array, velocity: Array, torque: Array) -> Array:
    """ω̇ under a torque that includes the disturbance."""
    return np.linalg.solve(inertia(q), torque - coriolis(q, velocity).dot(velocity) - gravity(q))


def kinematics(q: Array) -> tuple[Array, Array, Array]:
    """The tip p (2,), its Jacobian J (2, 2), and ∂J/∂q (2, 2, 2) with q along the last axis."""
    fore_x, fore_y = LENGTH * math.cos(q[0] + q[1]), LENGTH * math.sin(q[0] + q[1])
    x, y = LENGTH * math.cos(q[0]) + fore_x, LENGTH * math.sin(q[0]) + fore_y
    return (
        np.array([x, y]),
        np.array([[-y, -fore_y], [x, fore_x]]),
        -np.array([[[x, fore_x], [fore_x, fore_x]], [[y, fore_y], [fore_y, fore_y]]]),
    )
