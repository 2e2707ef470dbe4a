"""Chooses the pairs of links that a self-collision barrier keeps apart."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.self_collision import embedded, probe
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points

# Spheres that never come this near, in m, in the sampled poses are taken never to meet.
NEVER_NEARER = 0.03
# Shares of the poses that a pair's spheres rule out needlessly: past the first they are fitted
# tighter, and past the second the pair is given up.
COSTLY, CRIPPLING = 0.15, 0.5
# The true gap of a costly pair is measured in this many poses, from this many points.
MEASURED_POSES, MEASURED_POINTS = 200, 1500


@dataclass
class Pairs:
    spheres: dict[str, Array]  # by link, made tighter where two links pass each other closely
    guarded: list[str] = field(default_factory=list)  # each as "link link"
    doubtful: list[str] = field(default_factory=list)  # may touch without the barrier knowing


class _Pair:
    """Two links, the inner one first, in the sampled poses."""

    def __init__(self, robot: Robot, inner: str, outer: str, relative: Array) -> None:
        self._robot, self.inner, self.outer, self.relative = robot, inner, outer, relative
        # Until they are measured, the links are taken to be free in every pose.
        self.true_gaps = np.full(len(relative), np.inf)

    def gaps(self, spheres: dict[str, Array], leave_out_embedded: bool = True) -> Array:
        """The barrier's least h in each pose."""
        points, first, second = Points(self._robot), spheres[self.inner], spheres[self.outer]
        if leave_out_embedded:
            indices = points.add(self.inner, first), points.add(self.outer, second)
            second = second[~embedded(probe(points), points.radii, *indices)]
        centres = _moved(second[:, :3], self.relative)
        distances = np.linalg.norm(centres[:, :, None] - first[:, :3], axis=3)
        return (distances - second[:, 3:] - first[:, 3]).min(axis=(1, 2), initial=np.inf)

    def measure(self, body: Body) -> None:
        """Find the gaps between the true surfaces. Those too small to resolve become 0."""
        inner, outer = body.surfaces[self.inner], body.surfaces[self.outer]
        self.relative, far = self.relative[:MEASURED_POSES], 3.0 * body.bulge
        placed = _moved(outer.points[:MEASURED_POINTS], self.relative)
        gaps = KDTree(inner.points).query(placed, distance_upper_bound=far)[0].min(axis=1)
        touching = gaps < 0.5 * max(inner.spacing, outer.spacing)
        self.true_gaps = np.where(touching, 0.0, np.minimum(gaps, far))

    def judge(self, spheres: dict[str, Array]) -> tuple[float, bool]:
        """The share of poses that are ruled out though free, and whether a contact is missed."""
        allowed, free = self.gaps(spheres) >= 0.0, self.true_gaps > 0.0
        return float((free & ~allowed).mean()), bool((allowed & ~free).any())

    def clearances(self, body: Body) -> Iterator[tuple[str, tuple[Array, float]]]:
        """For each link, where the other one passes in most free poses, and how far to stay off."""
        gap = float(np.quantile(self.true_gaps[self.true_gaps > 0.0], 0.15))
        free = self.relative[self.true_gaps >= gap]
        sides = (self.inner, self.outer, free), (self.outer, self.inner, np.linalg.inv(free))
        for link, other, poses in sides:
            passing = _moved(body.surfaces[other].points[:MEASURED_POINTS], poses)
            yield link, (passing.reshape(-1, 3), 0.65 * gap)


def choose_pairs(robot: Robot, body: Body, poses: Array) -> Pairs:
    """All pairs but neighbours, those that never meet, and those whose spheres nearly always do."""
    spheres = {link: surface.cover(body.bulge) for link, surface in body.surfaces.items()}
    frames = {link: np.array([robot.pose(q, link) for q in poses]) for link in spheres}
    candidates: list[_Pair] = []
    costly: list[_Pair] = []
    for inner, outer in itertools.combinations(spheres, 2):
        if robot.attachment(inner)[0] == robot.model.parents[robot.attachment(outer)[0]]:
            continue
        pair = _Pair(robot, inner, outer, np.linalg.inv(frames[inner]) @ frames[outer])
        gaps = pair.gaps(spheres, leave_out_embedded=False)
        if gaps.min() > NEVER_NEARER:
            continue
        if (gaps < 0.0).mean() > COSTLY and not {inner, outer} & set(body.guessed):
            pair.measure(body)
            if pair.true_gaps.all() or not pair.true_gaps.any():
                continue
            loss, misses = pair.judge(spheres)
            if loss > COSTLY or misses:
                costly.append(pair)
        candidates.append(pair)

    tight = spheres | _tightened(body, costly)
    # A gap too narrow for any few spheres is better left to the loose ones, which are embedded.
    helped = [pair for pair in costly if _cost(pair, tight) < _cost(pair, spheres)]
    spheres = tight if helped == costly else spheres | _tightened(body, helped)
    chosen = Pairs(spheres)
    for pair in candidates:
        loss, misses = pair.judge(spheres)
        if loss <= CRIPPLING:
            chosen.guarded.append(f"{pair.inner} {pair.outer}")
        if loss > CRIPPLING or misses:
            chosen.doubtful.append(f"{pair.inner} {pair.outer}")
    return chosen


def _cost(pair: _Pair, spheres: dict[str, Array]) -> float:
    loss, misses = pair.judge(spheres)
    return max(loss, CRIPPLING) if misses else loss


def _tightened(body: Body, pairs: list[_Pair]) -> dict[str, Array]:
    keep_clear: dict[str, list[tuple[Array, float]]] = defaultdict(list)
    for pair in pairs:
        for link, clearance in pair.clearances(body):
            keep_clear[link].append(clearance)
    return {link: body.surfaces[link].cover(body.bulge, k) for link, k in keep_clear.items()}


def _moved(points: Array, poses: Array) -> Array:
    """Points (k, 3) under each pose, shape (poses, k, 3)."""
    return points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
