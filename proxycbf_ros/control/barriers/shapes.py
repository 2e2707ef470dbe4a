"""Regions of space, as functions of a point that are non-negative on the safe side."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from proxycbf_ros.arrays import Array, Indices

# Below this distance from a centre or an edge, the curvature 1/distance is held constant.
NEAREST = 1e-3


class Shapes(ABC):
    """f surfaces of one kind, named by `labels`."""

    labels: list[str]
    velocities: Array | None = None  # (f, 3) at the last evaluation, if any surface moves

    @abstractmethod
    def evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        """For k points: the values (k, f) and their gradients (k, f, 3)."""

    def curvatures(self, points: Indices, surfaces: Indices) -> Array | None:
        """Hessians (r, 3, 3) of r pairs at the last evaluation, or None if flat."""
        return None


class Planes(Shapes):
    """Distance to planes normal·p = offset, with unit normals (f, 3)."""

    def __init__(self, labels: list[str], normals: Array, offsets: Array) -> None:
        self.labels, self.normals, self.offsets = labels, normals, offsets

    def evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        return points.dot(self.normals.T) - self.offsets, self.normals[None].repeat(len(points), 0)


class Quadric(Shapes):
    """pᵀQp + b·p + c, for a symmetric Q."""

    def __init__(self, label: str, matrix: Array, linear: Array, constant: float) -> None:
        self.labels = [label]
        self.matrix, self.linear, self.constant = matrix, linear, constant

    def evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        mapped = points.dot(self.matrix)
        values = ((mapped + self.linear) * points).sum(axis=1) + self.constant
        return values[:, None], (2.0 * mapped + self.linear)[:, None]

    def curvatures(self, points: Indices, surfaces: Indices) -> Array:
        return 2.0 * self.matrix[None].repeat(len(points), 0)


class Cavity(Shapes):
    """Distance to a sphere from inside."""

    def __init__(self, label: str, center: Array, radius: float) -> None:
        self.labels = [label]
        self.center, self.radius = center, radius

    def evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        self._distances, self._inward = lengths_and_directions(self.center - points)
        return (self.radius - self._distances)[:, None], self._inward[:, None]

    def curvatures(self, points: Indices, surfaces: Indices) -> Array:
        return -distance_hessians(self._distances[points], self._inward[points])


@dataclass(frozen=True)
class Solid:
    """A box grown by a radius: a sphere if the box has no size. Lengths in m.

    It is at `center` at `stamp`, and moves at `velocity` until `until` (s). A `coarse` one,
    such as a cloud's, is guarded against the arm's spheres and not its hulls.
    """

    label: str
    center: Array
    radius: float = 0.0
    half_size: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))
    velocity: Array = field(default_factory=lambda: np.zeros(3))
    stamp: float = 0.0
    until: float = np.inf
    coarse: bool = False


class Solids(Shapes):
    """Signed distance to solids from outside."""

    def __init__(self, solids: Sequence[Solid], margin: float = 0.0) -> None:
        self.labels = [solid.label for solid in solids]
        self.centers = np.array([solid.center for solid in solids]).reshape(-1, 3)
        self.radii = np.array([solid.radius + margin for solid in solids])
        self.half = np.array([solid.half_size for solid in solids]).reshape(-1, 1, 3)
        self.rotations = np.array([solid.rotation for solid in solids]).reshape(-1, 3, 3)
        self.motion = np.array([solid.velocity for solid in solids]).reshape(-1, 3)
        self.stamps = np.array([solid.stamp for solid in solids])
        self.until = np.array([solid.until for solid in solids])
        self._moving, self._boxes = bool(self.motion.any()), bool(self.half.any())

    def centers_at(self, time: float) -> Array:
        if not self._moving:
            return self.centers
        return self.centers + self.motion * (np.minimum(time, self.until) - self.stamps)[:, None]

    def evaluate(self, points: Array, time: float) -> tuple[Array, Array]:
        centers = self.centers_at(time)
        if self._moving:
            self.velocities = self.motion * (time < self.until)[:, None]
        if not self._boxes:
            self._distances, self._normals = lengths_and_directions(points[:, None] - centers)
            return self._distances - self.radii, self._normals
        local = (points - centers[:, None]) @ self.rotations  # (f, k, 3)
        self._beyond = np.abs(local) - self.half
        distances, normals = lengths_and_directions(np.maximum(self._beyond, 0.0))
        if not distances.all():
            inside = distances == 0.0
            normals[inside] = np.eye(3)[self._beyond[inside].argmax(axis=1)]
            distances[inside] = self._beyond[inside].max(axis=1)
        normals = np.copysign(normals, local) @ self.rotations.transpose(0, 2, 1)
        self._distances, self._normals = distances.T, normals.transpose(1, 0, 2)
        return self._distances - self.radii, self._normals

    def curvatures(self, points: Indices, surfaces: Indices) -> Array:
        distances, normals = self._distances[points, surfaces], self._normals[points, surfaces]
        if not self._boxes:
            return distance_hessians(distances, normals)
        # Along an axis on which the point is level with the box, the distance does not change.
        rotations = self.rotations[surfaces]
        past = rotations * (self._beyond[surfaces, points] >= 0.0)[:, None, :]
        hessians = distance_hessians(distances, normals, past @ rotations.transpose(0, 2, 1))
        return hessians * (distances > 0.0)[:, None, None]


def lengths_and_directions(vectors: Array) -> tuple[Array, Array]:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return lengths, vectors / (lengths + 1e-15)[..., None]


def distance_hessians(distances: Array, directions: Array, span: Array | None = None) -> Array:
    """Hessians (r, 3, 3) of the length of a vector, or of its projection by `span`."""
    across = (np.eye(3) if span is None else span) - directions[:, :, None] * directions[:, None, :]
    return across / np.maximum(distances, NEAREST)[:, None, None]
