"""What is known of an arm's drives, and what is taken for the rest.

The guesses span a Franka Panda and a UR10e. Their stiffness is 110 to 580 torque limits a radian.
Their dry friction is 1 to 6 % of the torque limit, more in a small joint or behind a heavy rotor.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array

STIFFNESS_PER_TORQUE, STIFFNESS_PER_FORCE = 200.0, 2000.0  # 1/rad and 1/m
# The true stiffness is between these multiples of one that is guessed, or given.
GUESSED_STIFFNESS, GIVEN_STIFFNESS = (0.5, 3.0), (0.7, 1.4)
LEAST_DAMPING_RATIO = 0.1
# A gearbox's damping changes with load and temperature, so this share of a measured one counts.
TRUSTED_DAMPING = 0.65
# Of the rotor's velocity and the link's, those that the sensor may report.
SENSED = {"rotor": (0,), "link": (1,), "unknown": (0, 1)}
# A rotor under this many kg·m² a N·m is likely a placeholder. Its gearbox damps like a real one.
LIGHTEST_ROTOR = 0.002
# Real ones have up to this many. A guess of that many is stable on nearly all of them.
HEAVIEST_ROTOR, CAUTIOUS_ROTOR = 0.02, 0.003
TORQUE_LAG = 0.001  # s
FASTEST = 10.0  # rad/s: beyond this, a URDF's limit is a placeholder
# Dry friction is this share of the strongest joint's torque, and falls only with the root of the
# others'. It is at least what gives the rotor that acceleration, in rad/s².
FRICTION_SHARE, FRICTION_PER_INERTIA, LARGEST_FRICTION_SHARE = 0.02, 4.0, 0.06
# At full speed, viscous friction is this many times the dry.
VISCOUS_PER_DRY = 3.0


@dataclass(frozen=True)
class Drives:
    """One entry a joint. A joint without armature has no gearbox."""

    velocity: Array
    torque: Array
    torque_rate: Array  # 0 is no limit
    armature: Array
    stiffness: Array  # its least and its greatest, shape (2, n); 0 is rigid
    friction: Array  # dry, N·m, that is not fed forward
    damping: Array  # viscous, N·m·s/rad, that is not fed forward
    slides: Array  # a mask of the prismatic joints
    damping_ratio: float = 0.0  # as measured; 0 is unknown
    sensor: str = "unknown"  # the side of the spring that velocity comes from
    measured: bool = False  # on the arm, and the settings will be tried on a model of it
    bold: bool = False  # accelerations are not cut for the error that they would cause
    acceleration: Array | float = np.inf  # the most that may be assured
    peak: Array | float = np.inf  # the maker's acceleration limits


def guessed_stiffness(torque: Array, armature: Array, slides: Array) -> Array:
    return np.where(slides, STIFFNESS_PER_FORCE, STIFFNESS_PER_TORQUE) * torque * (armature > 0.0)


def least_damper(stiffness: Array, armature: Array, torque: Array, measured: float) -> Array:
    """Between the rotor and the link, in N·m·s/rad, from a measured damping ratio or from 0."""
    if measured:
        return 2.0 * TRUSTED_DAMPING * measured * np.sqrt(stiffness * armature)
    rotor = np.maximum(armature, LIGHTEST_ROTOR * torque)
    return 2.0 * LEAST_DAMPING_RATIO * np.sqrt(stiffness * rotor)


def guessed_friction(torque: Array, armature: Array, slides: Array) -> Array:
    strongest = np.where(slides, torque, torque[~slides].max(initial=0.0))
    friction = np.maximum(
        FRICTION_SHARE * np.sqrt(torque * strongest), FRICTION_PER_INERTIA * armature
    )
    return np.minimum(friction, LARGEST_FRICTION_SHARE * torque) * (armature > 0.0)


def guessed_damping(friction: Array, velocity: Array) -> Array:
    return VISCOUS_PER_DRY * friction / velocity


def deviations_in_d1(joints: int) -> float:
    """D1 over the velocity noise σ: its norm has a mean below σ√n and a deviation below σ."""
    return math.sqrt(joints) + 4.0
