"""Covers convex shapes with a few spheres."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from proxycbf_ros.control.arrays import Array

MOST_SPHERES = 10
SAMPLES = 1500
DECIMALS = 4


def cover(shapes: list[Array], bulge: float) -> Array:
    """Rows of x, y, z and radius that contain the whole surface of each point set's convex hull.

    The spheres stand about `bulge` (m) proud of the hulls, or more if they would be too many.
    """
    generator = np.random.default_rng(0)
    hulls = [ConvexHull(points, qhull_options="QJ") for points in shapes]
    size = float(np.linalg.norm(np.ptp(np.vstack(shapes), axis=0)))
    faces = np.concatenate([hull.points[hull.simplices] for hull in hulls])
    triangles = _subdivided(faces, max(0.5 * bulge, size / 60))
    corners = triangles.reshape(-1, 3)
    # One corner from each cell of a grid, so that fine detail does not take all the samples.
    cells = np.unique(np.round(corners / (size / 50)), axis=0, return_index=True)[1]
    targets = corners[generator.permutation(cells)[: 2 * SAMPLES]]
    inner = [_interior(hull, max(2 * SAMPLES // len(hulls), 50), generator) for hull in hulls]
    centres, depths = (np.concatenate(part) for part in zip(*inner, strict=True))

    beyond = cdist(centres, targets) - depths[:, None]
    while (chosen := _greedy_cover(beyond <= bulge)) is None:
        bulge *= 1.15
    centres, depths = centres[chosen].round(DECIMALS), depths[chosen]
    # A sphere that holds a triangle's corners holds the triangle, so the cover is exact.
    needed = cdist(corners, centres).reshape(len(triangles), 3, -1).max(axis=1)
    owner = (needed - depths).argmin(axis=1)
    used = np.unique(owner)
    radii = np.array([needed[owner == index, index].max() for index in used])
    return np.column_stack([centres[used], np.ceil(radii * 10**DECIMALS) / 10**DECIMALS])


def _subdivided(triangles: Array, longest: float) -> Array:
    """The triangles (k, 3, 3), halved until no edge is longer than `longest`."""
    done = []
    while len(triangles):
        edges = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        small = edges.max(axis=1) <= longest
        done.append(triangles[small])
        order = (edges[~small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[~small], order[:, :, None], 1).transpose(1, 0, 2)
        triangles = np.concatenate([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])
    return np.concatenate(done)


def _interior(hull: ConvexHull, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Points inside a hull, mostly deep ones, and their distances from its surface."""
    vertices = hull.points[hull.vertices]
    directions = generator.normal(size=(3, 200))
    extremes = vertices[np.unique((vertices @ directions).argmax(axis=0))]
    middle = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    mixes = generator.dirichlet(np.full(len(extremes), 3.0 / len(extremes)), 3 * count) @ extremes
    points = np.vstack([middle, mixes])
    depths = np.full(len(points), np.inf)
    for planes in np.array_split(hull.equations, len(hull.equations) // 500 + 1):
        depths = np.minimum(depths, -(points @ planes[:, :3].T + planes[:, 3]).max(axis=1))
    order = np.argsort(-depths, kind="stable")
    kept = np.concatenate([order[: count // 2], order[count // 2 :: 5]])
    return points[kept], depths[kept]


def _greedy_cover(covers: Array) -> list[int] | None:
    """Few rows that together cover every column, or None if it takes too many."""
    options = covers.sum(axis=0)
    if not options.all():
        return None
    # Corners, which few spheres reach, count most: the rest tends to come with them.
    weights, rows = (1.0 / options).astype(np.float32), covers.astype(np.float32)
    chosen: list[int] = []
    while weights.any() and len(chosen) < 2 * MOST_SPHERES:
        chosen.append(int((rows @ weights).argmax()))
        weights[covers[chosen[-1]]] = 0.0
    for row in list(chosen):
        if covers[others := [other for other in chosen if other != row]].any(axis=0).all():
            chosen = others
    return chosen if len(chosen) <= MOST_SPHERES and not weights.any() else None
