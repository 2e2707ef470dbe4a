"""Barriers between the spheres of two links."""

from functools import cache

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.geometry import Entry
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.shapes import distance_hessians, lengths_and_directions
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.sphere_rows import among
from proxycbf_ros.settings.words import split_pair

# A sphere is embedded if it overlaps the other link in this share of so many poses.
EMBEDDED_SHARE, PROBES = 0.7, 64


class SelfCollision(BarrierGroup):
    """h = ‖p_a − p_b‖ − r_a − r_b − margin, for each of m pairs of spheres, shape (m, 2)."""

    def __init__(self, label: str, points: Points, pairs: Indices, margin: float) -> None:
        self._label, self._points = label, points
        self.first, self.second = pairs.T
        self.reach = points.radii[self.first] + points.radii[self.second] + margin

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        positions, jacobians = self._points.positions, self._points.jacobians
        self._distances, self._normals = lengths_and_directions(
            positions[self.first] - positions[self.second]
        )
        self._jacobians = jacobians[self.first] - jacobians[self.second]
        gradient = np.einsum("ki,kij->kj", self._normals, self._jacobians)
        return self._distances - self.reach, gradient.dot(self._points.coupling)

    def hessians(self, rows: Indices) -> Array:
        normals, jacobians = self._normals[rows], self._jacobians[rows]
        relative = jacobians @ self._points.coupling
        curvatures = distance_hessians(self._distances[rows], normals)
        bending = relative.transpose(0, 2, 1) @ curvatures @ relative
        return self._points.projected_hessians(normals, jacobians) + bending

    def name(self, row: int) -> str:
        frames = self._points.frames
        return f"{self._label}:{frames[self.first[row]]}/{frames[self.second[row]]}"


def sphere_pairs(
    points: Points,
    body: dict[str, Indices],
    facing: dict[tuple[str, ...], Indices],
    entry: Entry,
    kept: dict[str, Array],
) -> Indices:
    """For each of the entry's pairs of links, every sphere of one with every one of the other.

    Links that have spheres `facing` each other use those, and any of the body's that the entry
    does not replace. Other links use the body's, but for those that are `embedded`. That is
    slow to find, so `kept` remembers it.
    """

    @cache
    def added(link: str) -> Indices:
        own = body[link]
        local = np.linalg.solve(points.robot.attachment(link)[1], points.local[own, :, 0].T)
        rows = np.column_stack([local[:3].T, points.radii[own]])
        return own[~among(rows, entry["replaces"], link)]

    probes = cache(lambda: probe(points))
    spheres = [np.zeros((0, 2), dtype=int)]
    for pair in entry["pairs"]:
        a, b = sorted(split_pair(pair, body), key=lambda link: points.joints[body[link][0]])
        if (a, b) in facing:
            first, second = np.append(facing[a, b], added(a)), np.append(facing[b, a], added(b))
        else:
            if pair not in kept:
                kept[pair] = ~embedded(probes(), points.radii, body[a], body[b])
            first, second = body[a], body[b][kept[pair]]
        spheres.append(np.column_stack([first.repeat(len(second)), np.tile(second, len(first))]))
    return np.concatenate(spheres)


def probe(points: Points) -> Array:
    """The spheres' centres in a fixed sample of poses, shape (PROBES, S, 3)."""
    centres = []
    for q in np.random.default_rng(0).uniform(-np.pi, np.pi, (PROBES, len(points.robot.joints))):
        points.place(q)
        centres.append(points.positions)
    return np.array(centres)


def embedded(probes: Array, radii: Array, inner: Indices, outer: Indices) -> Array:
    """Which outer spheres overlap the inner link in most poses, as a joint's housing can.

    They overlap by design, and a barrier between them would leave the arm nowhere to go.
    """
    distances = np.linalg.norm(probes[:, outer, None] - probes[:, None, inner], axis=3)
    return (distances < radii[outer, None] + radii[inner]).any(axis=2).mean(axis=0) > EMBEDDED_SHARE
