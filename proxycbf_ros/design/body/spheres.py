"""Covers a link's surface with a few spheres."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.distance import cdist

from proxycbf_ros.arrays import Array

MOST_SPHERES = 14
CENTRES, TARGETS, ROUNDS = 1500, 1200, 5
# A surface is resolved to this share of its size.
RESOLUTION = 1 / 60
DECIMALS = 4


class Surface:
    """Shapes, each as triangles (k, 3, 3), and the places inside them that a sphere may have."""

    def __init__(self, shapes: list[Array]) -> None:
        generator = np.random.default_rng(0)
        faces = np.concatenate(shapes)
        self.spacing = RESOLUTION * float(np.linalg.norm(np.ptp(faces, axis=(0, 1))))
        self._triangles = _subdivided(faces, self.spacing)
        corners = self._triangles.reshape(-1, 3)
        # One corner from each cell of a grid, so that fine detail does not take all the samples.
        cells = np.round(corners / (0.7 * self.spacing)) @ [1.0, 1e3, 1e6]
        self.points = corners[generator.permutation(np.unique(cells, return_index=True)[1])]
        inner = [_interior(shape, max(CENTRES // len(shapes), 50), generator) for shape in shapes]
        self._centres, self._depths = (np.concatenate(part) for part in zip(*inner, strict=True))

    def cover(self, bulge: float, keep_clear: Sequence[tuple[Array, float]] = ()) -> Array:
        """Rows of x, y, z and radius that contain every triangle.

        As far as MOST_SPHERES can, they stand at most `bulge` (m) proud of the shapes' convex
        hulls, and keep each given distance from the points that it comes with.
        """
        reach = self._depths + bulge
        for points, distance in keep_clear:
            reach = np.minimum(reach, KDTree(points).query(self._centres)[0] - distance)
        chosen = _fewest(cdist(self._centres, self.points[:TARGETS]) - reach[:, None], 0.1 * bulge)
        centres = self._centres[chosen].round(DECIMALS) + 0.0  # no −0.0
        # A sphere that holds a triangle's corners holds the triangle, so the cover is exact.
        needed = cdist(self._triangles.reshape(-1, 3), centres).reshape(-1, 3, len(chosen)).max(1)
        owner = (needed - reach[chosen]).argmin(axis=1)
        used = np.unique(owner)
        radii = np.array([needed[owner == index, index].max() for index in used])
        return np.column_stack([centres[used], np.ceil(radii * 10**DECIMALS) / 10**DECIMALS])


def _subdivided(triangles: Array, longest: float) -> Array:
    """The triangles, halved until no edge is longer than `longest`."""
    done = []
    while len(triangles):
        edges = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        small = edges.max(axis=1) <= longest
        done.append(triangles[small])
        order = (edges[~small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[~small], order[:, :, None], 1).transpose(1, 0, 2)
        triangles = np.concatenate([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])
    return np.concatenate(done)


def _interior(shape: Array, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Points inside a shape's convex hull, half of them deep, and their depths."""
    vertices = shape.reshape(-1, 3)
    extremes = vertices[
        np.unique([(vertices @ v).argmax() for v in generator.normal(size=(300, 3))])
    ]
    hull = ConvexHull(np.resize(extremes, (max(len(extremes), 4), 3)), qhull_options="QJ")
    middle = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    mixes = generator.dirichlet(np.full(len(extremes), 2.0 / len(extremes)), 3 * count) @ extremes
    points = np.vstack([middle, mixes])
    depths = -(points @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
    order = np.argsort(-depths, kind="stable")
    kept = np.concatenate([order[: count // 2], order[count // 2 :: 5]])
    return points[kept], depths[kept]


def _fewest(beyond: Array, tolerance: float) -> list[int]:
    """Few centres (rows) such that each target (column) is within the tolerance of one's reach.

    Centres are added one at a time. Then each moves to where it best serves what the rest miss.
    """
    missed = np.maximum(beyond, 0.0).astype(np.float32) ** 2
    chosen: list[int] = []
    for _ in range(MOST_SPHERES):
        chosen.append(0)
        for _ in range(ROUNDS):
            before = list(chosen)
            for slot in reversed(range(len(chosen))):
                rest = missed[chosen[:slot] + chosen[slot + 1 :]].min(axis=0, initial=np.inf)
                left = rest > 0.0
                if left.any():
                    chosen[slot] = int(np.minimum(missed[:, left], rest[left]).sum(1).argmin())
            if chosen == before:
                break
        if beyond[chosen].min(axis=0).max() <= tolerance:
            break
    return chosen
