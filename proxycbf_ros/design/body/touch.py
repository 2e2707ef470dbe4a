"""Whether two links' true surfaces touch, by Coal."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import ConvexHull

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.meshes import coal
from proxycbf_ros.design.body.spheres import Surface

# The search for a contact narrows the gap in so many rounds, down to what counts as one, in m.
ROUNDS, GRAZING = 14, 0.001
# A round tries batches of poses until so many of them touch.
ATTEMPTS, TRIALS, SURVIVORS = 10, 100, 30

_Transform = getattr(coal, "Transform3s", None) or coal.Transform3f


class Mesh:
    """A link's triangles. Its convex shapes, such as boxes, are solid."""

    def __init__(self, surface: Surface) -> None:
        corners = np.concatenate(surface.shapes).reshape(-1, 3)
        self._model = coal.BVHModelOBBRSS()
        self._model.beginModel(len(corners) // 3, len(corners))
        self._model.addVertices(corners)
        self._model.addTriangles(np.arange(len(corners)).reshape(-1, 3))
        self._model.endModel()
        self._point = np.append(corners[0], 1.0)
        self._solids = [planes for planes in map(_planes, surface.shapes) if planes is not None]

    def touches(self, other: "Mesh", poses: Array) -> Array:
        """For each pose of the other link in this one's frame, whether the two touch."""
        request, origin = coal.CollisionRequest(), _Transform()
        touching = self._holds(poses @ other._point)
        touching |= other._holds(np.linalg.inv(poses) @ self._point)
        for index in np.flatnonzero(~touching):
            placed = _Transform(poses[index, :3, :3], poses[index, :3, 3])
            touching[index] = coal.collide(
                self._model, origin, other._model, placed, request, coal.CollisionResult()
            )
        return touching

    def _holds(self, points: Array) -> Array:
        inside = np.zeros(len(points), dtype=bool)
        for planes in self._solids:
            inside |= (points @ planes.T).max(axis=1) < 0.0
        return inside


def can_touch(
    meshes: tuple[Mesh, Mesh],
    relative: Callable[[Array], Array],
    poses: Array,
    bounds: tuple[Array, Array],
    gap: float,
) -> bool:
    """Search from `poses`, within the joints' `bounds`, for a contact too rare to be sampled.

    `relative` gives the second link's frame in the first's for some poses. That link is shifted by
    `gap` in some direction, which is far quicker than asking Coal for a distance. The poses and
    directions that make it touch breed new ones, and the shift shrinks until none does.
    """
    generator, span = np.random.default_rng(0), bounds[1] - bounds[0]
    ways = generator.normal(size=(len(poses), 3))
    for shift in np.geomspace(gap, GRAZING, ROUNDS):
        kept_poses, kept_ways = poses[:0], ways[:0]
        for _ in range(ATTEMPTS):
            parents = generator.integers(len(poses), size=TRIALS)
            spread = 10.0 ** generator.uniform(-2.5, -0.3, (TRIALS, 1))
            strides = spread * span * generator.normal(size=(TRIALS, len(span)))
            new_poses = np.clip(poses[parents] + strides, *bounds)
            new_ways = ways[parents] + 0.3 * generator.normal(size=(TRIALS, 3))
            new_ways /= np.linalg.norm(new_ways, axis=1, keepdims=True)
            frames = relative(new_poses)
            frames[:, :3, 3] += shift * new_ways
            touching = meshes[0].touches(meshes[1], frames)
            kept_poses = np.vstack([kept_poses, new_poses[touching]])
            kept_ways = np.vstack([kept_ways, new_ways[touching]])
            if len(kept_poses) >= SURVIVORS:
                break
        if not len(kept_poses):
            return False
        poses, ways = kept_poses, kept_ways
    return True


def _planes(shape: Array) -> Array | None:
    """The planes that bound a shape, if it is convex: its area is then that of its hull."""
    if len(shape) < 4:
        return None
    hull = ConvexHull(shape.reshape(-1, 3), qhull_options="QJ")
    sides = np.cross(shape[:, 1] - shape[:, 0], shape[:, 2] - shape[:, 0])
    area = np.linalg.norm(sides, axis=1).sum() / 2
    return hull.equations if abs(area - hull.area) < 1e-4 * area else None
