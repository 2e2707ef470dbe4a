"""The geometry that a user gives to a Scene."""

import reprlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import ABSURD, TINY, Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.checks import checked_numbers, checked_vector, rotation_from
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.scene import covers
from proxycbf_ros.scene.poses import moved

ORIGIN = (0, 0, 0)


class Shape:
    """A part of an object, made by `box`, `sphere`, `cylinder` or `mesh`. Lengths are in m.

    `position` and `orientation`, a quaternion x, y, z, w, place it in its object's frame.
    """

    solids: Sequence[Solid]  # that cover it. Not public

    def __init__(self, *_: object, **__: object) -> None:
        raise ProxyCbfError("Make a shape with Shape.box, .sphere, .cylinder or .mesh.")

    @classmethod
    def box(
        cls, size: ArrayLike, position: ArrayLike = ORIGIN, orientation: ArrayLike | None = None
    ) -> "Shape":
        """`size` has its three edges, and `position` is its centre."""
        half = _lengths("box's size", size, 3) / 2
        return cls._of(checked_pose(position, orientation), [Solid("", np.zeros(3), 0.0, half)])

    @classmethod
    def sphere(
        cls, radius: float, position: ArrayLike = ORIGIN, orientation: ArrayLike | None = None
    ) -> "Shape":
        ball = Solid("", np.zeros(3), _lengths("sphere's radius", radius).item())
        return cls._of(checked_pose(position, orientation), [ball])

    @classmethod
    def cylinder(
        cls,
        radius: float,
        height: float,
        position: ArrayLike = ORIGIN,
        orientation: ArrayLike | None = None,
    ) -> "Shape":
        """Along z, and `position` is its centre."""
        sizes = _lengths("cylinder's radius", radius), _lengths("cylinder's height", height)
        solid = covers.cylinder("", sizes[0].item(), sizes[1].item())
        return cls._of(checked_pose(position, orientation), [solid])

    @classmethod
    def mesh(
        cls,
        vertices: ArrayLike,
        triangles: ArrayLike,
        position: ArrayLike = ORIGIN,
        orientation: ArrayLike | None = None,
    ) -> "Shape":
        """`vertices` are rows of x, y and z, and `triangles` rows of three indices into them."""
        pose = checked_pose(position, orientation)
        try:
            covers.check_mesh_size(_count(vertices), _count(triangles))
            solids = covers.mesh("", _rows("vertices", vertices), _rows("triangles", triangles))
        except ProxyCbfError as error:
            raise ProxyCbfError(f"The shape is refused: {str(error).rstrip('.')}.") from None
        # A mesh without area is far more likely a mistake in its triangles than a wire.
        if not any(np.count_nonzero(solid.half_size > TINY) > 1 for solid in solids):
            raise ProxyCbfError("The mesh has no area; check its triangles.")
        return cls._of(pose, solids)

    @classmethod
    def _of(cls, pose: Array, solids: Sequence[Solid]) -> "Shape":
        shape = cls.__new__(cls)
        shape.solids = tuple(moved(solid, pose) for solid in solids)
        return shape


def checked_pose(position: ArrayLike, orientation: ArrayLike | None) -> Array:
    pose = np.eye(4)
    pose[:3, 3] = checked_vector("position", _numbers("position", position), 3)
    if orientation is not None:
        pose[:3, :3] = rotation_from(_numbers("orientation", orientation))
    return pose


def _numbers(what: str, values: ArrayLike) -> Array:
    """Stricter than NumPy, which would read "1" and True as 1."""
    numbers = checked_numbers(what, values, 1)
    if np.asarray(values).dtype.kind not in "iuf":
        raise ProxyCbfError(f"Cannot read {reprlib.repr(values)} as the {what}; give numbers.")
    return numbers


def _lengths(what: str, values: ArrayLike, count: int = 1) -> Array:
    lengths = _numbers(what, values)
    if not (lengths.shape == (count,) and ((lengths > 0) & (lengths < ABSURD)).all()):
        wanted = "a finite length" if count == 1 else f"{count} finite lengths"
        raise ProxyCbfError(f"The {what} is {values!r}; give {wanted} above 0, in m.")
    return lengths


def _count(rows: object) -> int:
    try:
        return len(rows)  # type: ignore[arg-type]
    except TypeError:
        return 0


def _rows(what: str, values: ArrayLike) -> Array:
    rows = _numbers(what, values)
    if rows.shape[1:] != (3,):
        raise ProxyCbfError(f"its {what} have shape {rows.shape}; give rows of three numbers")
    return rows
