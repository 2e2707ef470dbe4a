"""Array types and small vector helpers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats, or a mask
Indices = NDArray["np.integer[Any]"]  # quoted for NumPy 1.21, which cannot subscript it

TINY = 1e-12
# No position, velocity or torque is this large; refusing them rules out overflow.
ABSURD = 1e9
PROBE = 1e-5  # rad, the step of a finite difference


def norm(vector: Array) -> float:
    return math.hypot(*vector.tolist())  # on a joint vector, quicker than any NumPy call


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


def row_norms(rows: Array) -> Array:
    return np.sqrt(row_dots(rows, rows))


def clip(values: Array, lower: Array | float, upper: Array | float) -> Array:
    """np.clip without its overhead, which is several times the work on a joint vector."""
    return np.minimum(np.maximum(values, lower), upper)


def shrink(vector: Array, limits: Array | float) -> Array:
    """Scale a vector until every entry is within ±limits, keeping its direction."""
    excess = float((np.abs(vector) / limits).max())
    return vector / excess if excess > 1.0 else vector


def whole_turns(angles: Array) -> Array:
    """The multiples of 2π nearest to the angles."""
    return math.tau * np.round(angles / math.tau)


def rounded(value: float, digits: int = 3) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
