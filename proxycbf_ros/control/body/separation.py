"""The direction in which a hull is furthest from a box, by the GJK method."""

import os
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array, norm

# The search ends within this distance, in m, of the true one, or after so many corners.
PRECISION, MOST_STEPS = 1e-10, 24


def in_numpy(corners: Array, half: Array, normal: Array) -> None:
    """Set the unit `normal` from a box at the origin toward the hull of `corners`, shape (k, 3).

    Any direction gives a gap that is no more than the distance. So an early end is safe, and where
    the two overlap, the box's best axis will do.
    """
    best, simplex, nearest = -np.inf, np.zeros((0, 3)), corners[0] - corners[0].clip(-half, half)
    for _ in range(MOST_STEPS):
        if (distance := norm(nearest)) < PRECISION:
            break
        direction = nearest / distance
        point = corners[corners.dot(direction).argmin()] - np.copysign(half, direction)
        if (gap := point.dot(direction)) > best:
            best, normal[:] = gap, direction
        if distance - gap < PRECISION:
            break
        nearest, simplex = _nearest(np.vstack([simplex, point]))
    if best < PRECISION:
        gaps = np.concatenate([corners.min(axis=0) - half, -corners.max(axis=0) - half])
        normal[:] = np.vstack([np.eye(3), -np.eye(3)])[gaps.argmax()]


def _nearest(simplex: Array) -> tuple[Array, Array]:
    """Its point that is nearest to the origin, and the face that has this point."""
    edges = simplex[1:] - simplex[0]
    if not len(edges):
        return simplex[0], simplex
    shares = np.linalg.lstsq(edges.T, -simplex[0], rcond=None)[0]
    outside = np.flatnonzero(np.append(1.0 - shares.sum(), shares) <= 0.0)
    if not len(outside):
        return (simplex[0] + shares.dot(edges)) * (len(simplex) < 4), simplex
    faces = (_nearest(np.delete(simplex, index, axis=0)) for index in outside)
    return min(faces, key=lambda face: norm(face[0]))


def _fastest() -> Callable[[Array, Array, Array], None]:
    """Judging a run in NumPy takes this for every step of it."""
    try:
        from proxycbf_ros.control.fast import _kernel
    except ImportError:
        return in_numpy
    return in_numpy if os.environ.get("PROXYCBF_KERNEL") == "0" else _kernel.separate


separate = _fastest()
