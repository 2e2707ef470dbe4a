"""Covers a link's surface with a few spheres."""

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree
from scipy.spatial.distance import cdist

from proxycbf_ros.arrays import Array

MOST_SPHERES = 14
CENTRES, TARGETS, ROUNDS = 1500, 1200, 5
# A surface is resolved to this share of its size.
RESOLUTION = 1 / 60
DECIMALS = 4
# A triangle is halved until one sphere holds it, to within this share of the surface's size.
SLACK = 4e-4


class Surface:
    """Shapes, each as triangles (k, 3, 3), and the places inside them that a sphere may have."""

    def __init__(self, shapes: list[Array]) -> None:
        generator = np.random.default_rng(0)
        faces = np.concatenate(shapes)
        self.shapes, self.size = shapes, float(np.linalg.norm(np.ptp(faces, axis=(0, 1))))
        self.spacing = RESOLUTION * self.size
        self._coarse = _subdivided(faces, 4.0 * self.spacing)
        self._triangles = _subdivided(self._coarse, self.spacing)
        corners = self._triangles.reshape(-1, 3)
        # One corner from each cell of a grid, so that fine detail does not take all the samples.
        cells = np.round(corners / (0.7 * self.spacing)) @ [1.0, 1e3, 1e6]
        self.points = corners[generator.permutation(np.unique(cells, return_index=True)[1])]
        inner = [_interior(shape, max(CENTRES // len(shapes), 50), generator) for shape in shapes]
        self._centres, self._depths = (np.concatenate(part) for part in zip(*inner, strict=True))

    def cover(self, bulge: float) -> Array:
        """Rows of x, y, z and radius that contain every triangle.

        As far as MOST_SPHERES can, they stand at most `bulge` (m) proud of the shapes' hulls.
        """
        reach = self._depths + bulge
        chosen = _fewest(cdist(self._centres, self.points[:TARGETS]) - reach[:, None], 0.1 * bulge)
        centres = self._centres[chosen].round(DECIMALS) + 0.0  # no −0.0
        # A sphere that holds a triangle's corners holds the triangle, so the cover is exact.
        needed = cdist(self._triangles.reshape(-1, 3), centres).reshape(-1, 3, len(chosen)).max(1)
        owner = (needed - reach[chosen]).argmin(axis=1)
        used = np.unique(owner)
        radii = np.array([needed[owner == index, index].max() for index in used])
        return np.column_stack([centres[used], np.ceil(radii * 10**DECIMALS) / 10**DECIMALS])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _corners(self) -> Array:
        """`points`, and the sharp corners that they may have skipped."""
        vertices = np.concatenate(self.shapes).reshape(-1, 3)
        cells = np.round(vertices / (self.spacing / 8)) @ [1.0, 1e3, 1e6]
        return np.vstack([self.points, vertices[np.unique(cells, return_index=True)[1]]])

    def outermost(self, spheres: Array, count: int) -> Array:
        """The points that the spheres hold least well, but spread out: one from a cell at most."""
        points = self._corners
        outside = (distances(spheres, points) - spheres[:, 3:]).min(axis=0)
        points = points[np.argsort(-outside)[: 8 * count]]
        return self._spread(points, count)

    def strays(self, spheres: Array, count: int) -> Array:
        """Like `outermost`, but only points that are outside, and from anywhere on the surface."""
        strays = self._enclose(spheres)[1]
        return self._spread(strays[np.argsort(-strays[:, 3]), :3], count)

    def enclosed(self, spheres: Array) -> Array:
        """The spheres that are of use, each with the radius at which they hold every triangle."""
        return self._enclose(spheres)[0]

    def _enclose(self, spheres: Array) -> tuple[Array, Array]:
        """Also gives the points that were found outside the spheres, each with how far."""
        centres = spheres[:, :3].round(DECIMALS) + 0.0  # no −0.0
        reach, radii = spheres[:, 3].copy(), np.zeros(len(spheres))
        triangles, longest, strays = self._coarse, 4.0 * self.spacing, []
        while len(triangles):
            corners = triangles.swapaxes(0, 1).reshape(-1, 3)
            needed = cdist(centres, corners)
            beyond = needed - spheres[:, 3:]
            owner, outside = beyond.argmin(axis=0), beyond.min(axis=0)
            out = outside > 0.0
            strays.append(np.column_stack([corners[out], outside[out]]))
            np.maximum.at(reach, owner[out], spheres[owner[out], 3] + outside[out])
            # A sphere that holds a triangle's corners holds the triangle, so the cover is exact.
            needed = needed.reshape(len(centres), 3, -1).max(axis=1)
            owner = (needed - reach[:, None]).argmin(axis=0)
            needed = needed[owner, np.arange(len(owner))]
            held = (needed <= reach[owner] + SLACK * self.size) | (longest < SLACK * self.size)
            np.maximum.at(radii, owner[held], needed[held])
            longest /= 2
            triangles = _subdivided(triangles[~held], longest)
        cover = np.column_stack([centres, np.ceil(radii * 10**DECIMALS) / 10**DECIMALS])
        return cover[radii > 0.0], np.vstack(strays)

    def _spread(self, points: Array, count: int) -> Array:
        cells = np.round(points / (1.5 * self.spacing)) @ [1.0, 1e3, 1e6]
        return points[np.sort(np.unique(cells, return_index=True)[1])[:count]]


def distances(first: Array, second: Array) -> Array:
    """Between each of some points or centres and each of others, shape (first, second)."""
    return cdist(first[:, :3], second[:, :3])


def _subdivided(triangles: Array, longest: float) -> Array:
    """The triangles, halved until no edge is longer than `longest`."""
    done = [triangles[:0]]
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
