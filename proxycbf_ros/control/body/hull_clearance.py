"""Barriers between convex hulls on the arm and planes or solids."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.clearance import Pairing
from proxycbf_ros.control.barriers.shapes import Shapes, Solids
from proxycbf_ros.control.body.hulls import Hulls
from proxycbf_ros.control.body.relief import FAR, Guard
from proxycbf_ros.control.body.separation import separate
from proxycbf_ros.robot.points import LEVI_CIVITA, Points

# The sphere around a hull stands in for it beyond this gap, in m, or so many times its radius.
NEAR, NEAR_SIZES = 0.1, 4.0
# Corners are chosen by where they will be after this time, in s, which is about a slow stop's.
LOOKING_AHEAD = 0.1
# Corners within this height, in m, count as level, so that those far apart are chosen.
LEVEL = 1e-3
TIE = 1e-8  # m for each place in a hull's list, so that rounding does not choose among equals


class HullClearance(Pairing):
    """Each pair has a row for its lowest corner, whose h is the distance, and for three more.

    Distance has kinks where faces are parallel, and the heights of corners over a plane have none.
    So a solid counts as the plane that parts it from the hull. The other corners are those that
    the least tilt would bring down, as the legs of a table.
    """

    rows_each = 4

    def __init__(
        self,
        points: Points,
        hulls: Hulls,
        guarded: Indices,
        guards: Sequence[Guard],
        shapes: Shapes,
    ) -> None:
        super().__init__(points, guarded, guards, shapes)
        self._hulls = hulls

    def values(self, q: Array, time: float) -> Array:
        return self._relieved(self._touch(time, 1)[0])

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        points, count = self._points, len(self.shapes.labels)
        h, places, normals = self._touch(time, self.rows_each)
        gradient = np.zeros((h.size, len(q) + 1))
        if h.size:
            self._used = used = np.flatnonzero(h < FAR)
            hulls, surfaces = np.divmod(used // self.rows_each, count)
            self._normals, joints = normals[hulls, surfaces], self._hulls.joints[self.guarded]
            self._jacobians = points.jacobians_at(places.reshape(-1, 3)[used], joints[hulls])
            gradient[used] = (self._normals[:, None] @ self._jacobians)[:, 0].dot(points.coupling)
            if self.shapes.velocities is not None:
                gradient[used, -1] = -(self._normals * self.shapes.velocities[surfaces]).sum(axis=1)
        return self._relieved(h), gradient

    def hessians(self, rows: Indices) -> Array:
        index = self._used.searchsorted(rows, "right") - 1
        used = (self._used[index] == rows)[:, None]
        return self._points.projected_hessians(self._normals[index] * used, self._jacobians[index])

    def name(self, row: int) -> str:
        hull, surface = divmod(row // self.rows_each, len(self.shapes.labels))
        return f"{self.shapes.labels[surface]}:{self._hulls.name(self.guarded[hull])}"

    def _relieved(self, h: Array) -> Array:
        return (h + self.relief.added[:, :, None]).ravel()

    def _touch(self, time: float, wanted: int) -> tuple[Array, Array, Array]:
        """The rows' h and points, and the pairs' normals. Rows that are not needed are FAR."""
        hulls, guarded, shapes = self._hulls, self.guarded, self.shapes
        h = np.full((*self.relief.added.shape, self.rows_each), FAR)
        places = np.zeros((*h.shape, 3))
        if not h.size:
            return h, places, places
        gaps, normals = shapes.evaluate(hulls.centres[guarded], time)
        h[:, :, 0] = gaps - hulls.bounds[guarded, None]
        places[:, :, 0] = hulls.centres[guarded, None]
        near = h[:, :, 0] < np.minimum(NEAR, NEAR_SIZES * hulls.bounds[guarded, None])
        if not near.any():
            return h, places, normals
        own, surfaces = guarded[near.nonzero()[0]], near.nonzero()[1]
        corners = hulls.corners_of(own)
        if isinstance(shapes, Solids):
            normals[near], heights = _parted(corners, shapes, surfaces, time)
        else:
            heights = _along(corners - hulls.centres[own, None], normals[near]) + gaps[near, None]
        heights -= hulls.radii[own, None]
        tilts = np.einsum("abc,kb,kc->ka", LEVI_CIVITA, normals[near], hulls.spins[own])
        pairs, chosen = np.arange(len(own))[:, None], _legs(corners, heights, tilts, wanted)
        h[near, :wanted] = np.where(chosen < 0, FAR, heights[pairs, chosen])
        places[near, :wanted] = corners[pairs, chosen]
        return h, places, normals


def _along(corners: Array, directions: Array) -> Array:
    return (corners @ directions[:, :, None])[:, :, 0]


def _parted(corners: Array, solids: Solids, which: Indices, time: float) -> tuple[Array, Array]:
    """For k pairs, the normal of the plane on the solid, and the corners' heights over that."""
    rotations, half = solids.rotations[which], solids.half[which, 0]
    local = (corners - solids.centers_at(time)[which, None]) @ rotations
    directions = np.empty((len(which), 3))
    for arguments in zip(local, half, directions, strict=True):
        separate(*arguments)
    reach = (np.abs(directions) * half).sum(axis=1) + solids.radii[which]
    return _along(rotations, directions), _along(local, directions) - reach[:, None]


def _legs(corners: Array, heights: Array, tilts: Array, wanted: int) -> Indices:
    """Each pair's corners, shape (k, wanted), or −1 where it has no more."""
    pairs, order = np.arange(len(corners)), TIE * np.arange(heights.shape[1])
    chosen = [(heights + order).argmin(axis=1)]
    ahead = heights + LOOKING_AHEAD * _along(corners, tilts)
    rises = (ahead - ahead.min(axis=1, keepdims=True) + order + LEVEL) ** 2
    apart = np.full(heights.shape, np.inf)
    while len(chosen) < wanted:
        offsets = corners - corners[pairs, chosen[-1], None]
        apart = np.minimum(apart, np.einsum("kvi,kvi->kv", offsets, offsets))
        chosen.append(np.where(apart.any(axis=1), (apart / rises).argmax(axis=1), -1))
    return np.column_stack(chosen)
