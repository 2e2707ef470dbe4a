"""Covers two links with spheres that are tight only where the links pass each other.

A sphere may stand far proud of its link on a side that the other link never visits. So a few
spheres, fitted for one pair of links, bar fewer poses than many that must suit every direction.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.spheres import Surface, distances

# A refinement divides this share of the spheres, and moves the parts this share of the way to
# the points that they then hold. A link with so few spheres may be divided further, see `refined`.
GROWTH, PARTING, FEW = 0.35, 0.7, 4
# The descent's first stride, as a share of a link's size, and how it shrinks in each round.
STRIDE, SHRINKING, ROUNDS = 6e-3, 0.3, 4
# A round has this many steps, or half as many for links that bar less than this share of poses.
STEPS, SLIGHT = 60, 0.015
# A step looks at this many poses, and a round at this many points of each surface.
BATCH, SPREAD_POINTS, OUTER_POINTS = 128, 300, 250


@dataclass(frozen=True)
class Facing:
    """Spheres that contain two surfaces, each in its link's frame, and their least gap by pose."""

    surfaces: tuple[Surface, Surface]
    poses: Array  # (k, 4, 4), of the second link in the first's frame, in which they are apart
    covers: tuple[Array, Array]
    gaps: Array

    @classmethod
    def around(cls, first: Surface, second: Surface, poses: Array) -> "Facing":
        """One sphere for each link."""
        one, other = (
            surface.enclosed(np.append(surface.points.mean(axis=0), 0.0)[None])
            for surface in (first, second)
        )
        return cls((first, second), poses, (one, other), least_gaps(one, other, poses))

    @property
    def cost(self) -> int:
        """How many pairs of spheres a step must check."""
        return len(self.covers[0]) * len(self.covers[1])

    @property
    def barred(self) -> float:
        """The share of the poses in which the spheres overlap, though the links do not."""
        return float((self.gaps < 0.0).mean())

    def refined(self, halvings: int, generator: np.random.Generator) -> "Facing":
        """With spheres that are placed to bar fewer of the poses. Some pose must be barred.

        First the worst ones are halved. More `halvings` get a link out of a shape that no two
        spheres improve on, such as a rim. With none, the spheres are only adjusted.
        """
        covers, gaps = self._split(halvings) if halvings else list(self.covers), self.gaps
        sizes = np.array([surface.size for surface in self.surfaces])
        steps = STEPS if self.barred > SLIGHT else STEPS // 2
        points = [surface.points[:SPREAD_POINTS] for surface in self.surfaces]
        for stage in range(0 if halvings else 1, ROUNDS):
            last = stage == ROUNDS - 1
            for side, surface in enumerate(self.surfaces):
                # The last round is precise enough to let the surface out between the samples.
                find = surface.strays if last else surface.outermost
                points[side] = np.vstack([points[side], find(covers[side], OUTER_POINTS)])
            near = self.poses[np.argsort(gaps)[: 2 * (gaps < 0.0).sum() + BATCH]]
            strides = STRIDE * SHRINKING**stage * sizes
            covers = _descend(covers, points, near, strides, steps // (1 + last), generator)
            if last:
                covers = _swollen(covers, self.poses)
                covers = [s.enclosed(cover) for s, cover in zip(self.surfaces, covers, strict=True)]
            if stage != ROUNDS - 2:
                gaps = least_gaps(covers[0], covers[1], self.poses)
        return Facing(self.surfaces, self.poses, (covers[0], covers[1]), gaps)

    def _split(self, halvings: int) -> list[Array]:
        """The covers, with the spheres halved that stand proudest where they bar a pose."""
        barred = self.poses[self.gaps < 0.0][: 4 * BATCH]
        _, *nearest, normals = _nearest(*self.covers, barred)
        outward = -normals, np.einsum("ki,kij->kj", normals, barred[:, :3, :3])
        blames = []
        for surface, cover, index, way in zip(
            self.surfaces, self.covers, nearest, outward, strict=True
        ):
            proud = surface.tree.query(cover[index, :3] + cover[index, 3:] * way)[0]
            blames.append(np.bincount(index, proud, len(cover)))
        ranked = np.sort(np.concatenate(blames))[::-1]
        covers = []
        for surface, cover, blame in zip(self.surfaces, self.covers, blames, strict=True):
            chosen = (blame > 0.0) & (blame >= min(ranked[int(GROWTH * len(ranked))], blame.max()))
            times = halvings if len(cover) <= FEW and self.barred > SLIGHT else 1
            covers.append(_divided(cover, chosen, surface.points, times))
        return covers


def least_gaps(first: Array, second: Array, poses: Array) -> Array:
    """The least gap between two links' spheres in each pose of the second in the first's frame."""
    centres = _placed(second, poses).transpose(1, 0, 2)
    gaps = [(distances(first, at) - first[:, 3:]).min(axis=0) for at in centres]
    return (gaps - second[:, 3:]).min(axis=0)


def _swollen(covers: list[Array], poses: Array) -> list[Array]:
    """Each sphere takes up some of the room that it has in every pose, to relieve the others."""
    first, second = covers
    centres = _placed(second, poses).transpose(1, 0, 2)
    room = np.array([distances(first, at).min(axis=1) for at in centres])
    room = np.clip(room - first[:, 3] - second[:, 3:], 0.0, 0.01) / 2
    return [
        np.column_stack([cover[:, :3], cover[:, 3] + room.min(axis=side)])
        for side, cover in enumerate(covers)
    ]


def _placed(spheres: Array, poses: Array) -> Array:
    """The centres in each pose, shape (poses, spheres, 3)."""
    homogeneous = np.column_stack([spheres[:, :3], np.ones(len(spheres))])
    return (poses.reshape(-1, 4) @ homogeneous.T).reshape(-1, 4, len(spheres))[:, :3].swapaxes(1, 2)


def _nearest(first: Array, second: Array, poses: Array) -> tuple[Array, Array, Array, Array]:
    """In each pose: the least gap, its two spheres, and the direction from second to first."""
    centres, rows = _placed(second, poses), np.arange(len(poses))
    gaps = distances(centres.reshape(-1, 3), first).reshape(len(poses), -1)
    gaps -= (second[:, 3:] + first[:, 3]).ravel()
    best = gaps.argmin(axis=1)
    other, one = np.divmod(best, len(first))
    return gaps[rows, best], one, other, _unit(first[one, :3] - centres[rows, other])


def _divided(cover: Array, chosen: Array, points: Array, halvings: int) -> Array:
    """Each chosen sphere becomes several, which share its points and move toward their own."""
    owner = (distances(points, cover) - cover[:, 3]).argmin(axis=1)
    spheres = []
    for index, sphere in enumerate(cover):
        own = points[owner == index]
        if not chosen[index] or len(own) < 2 * 2**halvings:
            spheres.append(sphere)
            continue
        parts = [own]
        for _ in range(halvings):
            parts = [half for part in parts for half in _halves(part)]
        for part in parts:
            centre = sphere[:3] + PARTING * (part.mean(axis=0) - own.mean(axis=0))
            spheres.append(np.append(centre, np.linalg.norm(part - centre, axis=1).max()))
    return np.array(spheres)


def _halves(points: Array) -> list[Array]:
    """The points, parted across their longest direction."""
    offsets = points - points.mean(axis=0)
    along = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
    return np.array_split(points[along.argsort()], 2)


def _descend(
    covers: list[Array],
    points: list[Array],
    poses: Array,
    strides: Array,
    steps: int,
    generator: np.random.Generator,
) -> list[Array]:
    """Lessen the spheres' overlap in the poses, by Adam's descent, while they hold the points.

    Each link's spheres count as grown by the most that a point sticks out, so there is no
    constraint. A sphere that bars nothing then swells, and relieves those that do.
    """
    count = len(covers[0])
    spheres = np.vstack(covers)
    first, second = spheres[:count], spheres[count:]
    scale = np.repeat(strides, [count, len(second)])[:, None]
    mean, square = np.zeros_like(spheres), np.zeros_like(spheres)
    for step, share in enumerate(np.geomspace(1.0, SHRINKING, steps), start=1):
        slopes = []
        for cover, held, stride in zip((first, second), points, strides, strict=True):
            excess, slope = _sticking_out(cover, held, 1.2 * share * stride)
            cover[:, 3] += excess
            slopes.append(slope)
        batch = poses[generator.integers(len(poses), size=BATCH)]
        gaps, one, other, normals = _nearest(first, second, batch)
        weights = expit(-(gaps - max(gaps.min(), 0.0)) / (1.3 * share * strides.min()))
        weights /= weights.sum()
        turned = np.einsum("ki,kij->kj", normals, batch[:, :3, :3])
        gradient = np.vstack(slopes)
        gradient += _summed(one, -normals, weights, len(spheres))
        gradient += _summed(count + other, turned, weights, len(spheres))
        mean += 0.2 * (gradient - mean)
        square += max(0.05, 1.0 / step) * (gradient**2 - square)
        spheres -= share * scale * mean / (np.sqrt(square) + 1e-6)
    for cover, held in zip((first, second), points, strict=True):
        cover[:, 3] += (distances(held, cover) - cover[:, 3]).min(axis=1).max()
    return [first, second]


def _sticking_out(cover: Array, points: Array, softness: float) -> tuple[float, Array]:
    """The most that a point is outside the spheres, and the gradient of its soft maximum."""
    beyond = distances(points, cover) - cover[:, 3]
    owner = beyond.argmin(axis=1)
    outside = beyond[np.arange(len(points)), owner]
    weights = np.exp((outside - outside.max()) / softness)
    outward = _unit(points - cover[owner, :3])
    return outside.max(), -_summed(owner, outward, weights / weights.sum(), len(cover))


def _summed(index: Array, directions: Array, weights: Array, count: int) -> Array:
    """The gradient, by centre and radius, of how far spheres reach in weighted directions."""
    columns = (*(directions.T * weights), weights)
    return np.array([np.bincount(index, column, count) for column in columns]).T


def _unit(vectors: Array) -> Array:
    return vectors / (np.sqrt(np.einsum("ki,ki->k", vectors, vectors))[:, None] + 1e-12)
