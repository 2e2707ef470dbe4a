"""Solids that cover other shapes, and spheres that cover solids."""

import math
from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import ABSURD, Array, norm, row_norms
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.scene.boxes import Box, refine
from proxycbf_ros.scene.poses import moved

MESH_BOXES, HELD_SPHERES = 8, 24
# A closed mesh that fills this share of its box, as a cylinder does, is taken as that box.
FULL = 0.75
# Triangles are halved down to this share of the mesh's size, until there are so many.
FINENESS, FINE_TRIANGLES = 1 / 16, 20_000
# A mesh of this many takes about a second to cover.
MOST_TRIANGLES = 500_000
# A plane is a plate with these half edges, in m.
PLATE = (100.0, 100.0, 0.001)


def cylinder(label: str, radius: float, height: float) -> Solid:
    """Along z: its box, or the capsule around it if that is smaller."""
    if math.pi * (height + 4 / 3 * radius) < 4 * height:
        return Solid(label, np.zeros(3), radius, np.array([0.0, 0.0, height / 2]))
    return Solid(label, np.zeros(3), 0.0, np.array([radius, radius, height / 2]))


def plane(label: str, coefficients: Array) -> Solid:
    """ax + by + cz + d = 0, which the arm may be on either side of."""
    if (length := norm(coefficients[:3])) < 1e-9:
        raise ProxyCbfError("its plane has no normal; give a, b or c")
    normal = coefficients[:3] / length
    across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    across /= norm(across)
    rotation = np.column_stack([across, np.cross(normal, across), normal])
    return Solid(label, -coefficients[3] / length * normal, 0.0, np.array(PLATE), rotation)


def check_mesh_size(vertices: int, triangles: int) -> None:
    """Call it before a mesh is read into arrays, which is slow too."""
    if triangles > MOST_TRIANGLES or vertices > 3 * MOST_TRIANGLES:
        raise ProxyCbfError(
            f"its mesh has {triangles} triangles and {vertices} vertices; allowed: "
            f"{MOST_TRIANGLES} and {3 * MOST_TRIANGLES}. Simplify it"
        )


def mesh(label: str, vertices: Array, triangles: Array) -> list[Solid]:
    """Boxes that hold every triangle whole, and leave the inside of a bin or a shelf free."""
    if not len(triangles) or not (np.abs(vertices) < ABSURD).all():
        raise ProxyCbfError("its mesh needs triangles, and finite vertices")
    valid = (triangles >= 0) & (triangles < len(vertices)) & (triangles == np.floor(triangles))
    if not valid.all():
        raise ProxyCbfError(
            f"its mesh has a triangle with the corner {triangles[~valid][0]:g}; give whole "
            f"numbers from 0 to {len(vertices) - 1}"
        )
    triangles = triangles.astype(int)
    pose = np.eye(4)
    pose[:3, :3] = _face_axes(_areas(vertices[triangles]))
    corners = (vertices - vertices.mean(axis=0))[triangles] @ pose[:3, :3]
    pose[:3, 3] = vertices.mean(axis=0)
    size, areas = norm(np.ptp(vertices, axis=0)), _areas(corners)

    def boxed(part: Array) -> Box:
        return Box(np.ascontiguousarray(part.transpose(1, 2, 0)), 0.01 * size + 1e-9)

    boxes = [boxed(corners)]
    closed = norm(areas.sum(axis=0)) <= 1e-6 * np.abs(areas).sum()
    if not closed or abs((areas * corners[:, 0]).sum()) / 6 < FULL * np.prod(2 * boxes[0].half):
        # No single cut frees the inside of a bin, but sorting its walls by their direction does.
        small = _halved(corners, FINENESS * size)
        facing = np.abs(_areas(small)).argmax(axis=1)
        starts = [boxed(small)], [boxed(small[facing == axis]) for axis in np.unique(facing)]
        covers = [refine(start, MESH_BOXES, lambda box: box.volume) for start in starts]
        boxes = min(covers, key=lambda cover: sum(box.volume for box in cover))
    return [moved(box.solid(label), pose) for box in boxes]


def spheres_around(solids: Sequence[Solid]) -> Array:
    """Rows of x, y, z and radius: one sphere around each cell of a grid in each box."""
    rows = []
    for solid in solids:
        counts, half = np.ones(3, dtype=int), solid.half_size
        while True:
            finer = counts + (np.arange(3) == (half / counts).argmax())
            # Across a rod or a plate, or within its rounding, finer cells gain little.
            enough = (half / counts).max() <= 0.5 * max(half.min(), solid.radius)
            if enough or finer.prod() * len(solids) > HELD_SPHERES:
                break
            counts = finer
        cells = (2 * np.indices(tuple(counts)).reshape(3, -1).T + 1 - counts) * half / counts
        radii = np.full(len(cells), norm(half / counts) + solid.radius)
        rows.append(np.column_stack([cells @ solid.rotation.T + solid.center, radii]))
    return np.concatenate(rows)


def _areas(corners: Array) -> Array:
    """Each triangle's normal, as long as twice its area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _face_axes(areas: Array) -> Array:
    """A rotation whose axes are the normals of the largest face, and of the largest across it."""
    first = areas[row_norms(areas).argmax()]
    across = np.cross(first, areas)
    axes = np.linalg.qr(np.column_stack([first, across[row_norms(across).argmax()]]), "complete")[0]
    return axes * np.linalg.det(axes)


def _halved(corners: Array, longest: float) -> Array:
    """The same surface in small triangles, shape (n, 3, 3), so that a cut can part a large face."""
    while len(corners) < FINE_TRIANGLES:
        edges = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        large = edges.max(axis=1) > longest
        if not large.any():
            break
        first = edges[large].argmax(axis=1)
        a, b, c = (corners[large][np.arange(len(first)), (first + k) % 3] for k in range(3))
        halves = np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)
        corners = np.concatenate([corners[~large], *halves])
    return corners
