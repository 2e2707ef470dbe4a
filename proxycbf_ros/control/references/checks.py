"""Checks of the numbers in a command."""

import math
from numbers import Real

import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import ABSURD, Array, norm
from proxycbf_ros.errors import ProxyCbfError


def checked_time(what: str, time: float) -> float:
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise ProxyCbfError(f"The {what} is {time!r}; give a finite one, or None for now.")
    return float(time)


def checked_numbers(what: str, values: ArrayLike, dimensions: int) -> Array:
    try:
        return np.array(values, dtype=float, ndmin=dimensions, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ProxyCbfError(f"Cannot read the {what}; give an even array of numbers.") from error


def checked_vector(what: str, values: ArrayLike, length: int) -> Array:
    vector = checked_numbers(what, values, 1)
    if vector.shape != (length,) or not (np.abs(vector) < ABSURD).all():
        raise ProxyCbfError(f"The {what} is {vector}; give {length} finite numbers.")
    return vector


def rotation_from(quaternion: ArrayLike) -> Array:
    """The rotation matrix of a quaternion x, y, z, w of any length but zero."""
    x, y, z, w = vector = checked_vector("orientation", quaternion, 4)
    if norm(vector) < 1e-6:
        raise ProxyCbfError("The orientation is all zeros; give a unit quaternion x, y, z, w.")
    return pinocchio.Quaternion(w, x, y, z).normalized().toRotationMatrix()
