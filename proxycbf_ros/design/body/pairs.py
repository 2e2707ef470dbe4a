"""Chooses the pairs of links that a self-collision barrier keeps apart, and their spheres."""

import itertools
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.self_collision import embedded, probe
from proxycbf_ros.design.body.facing import Facing, least_gaps
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.design.body.touch import Mesh, can_touch
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.sphere_rows import format_row

POSES, LIMIT_POSES = 8000, 1000
# Links whose body spheres stay this far apart, in m, in all those poses are taken never to meet.
NEAR = 0.03
# A search for a rare contact starts from at most this many poses.
STARTS = 600
# Two links get more spheres while they bar this share of the free poses for each pair of their
# spheres. The bar is lower until all links together meet the goal.
GOAL, WORTHWHILE, NEEDED = 0.05, 1.5e-4, 4e-5
# This bounds the time of a step.
MOST_SPHERE_PAIRS = 800
# How often a refinement halves spheres after no, one and two vain ones; then it starts over.
HALVINGS, MOST_FAILURES = (1, 3, 0), 6
# Past the first share of free poses barred, the user is told. Two links that would bar the
# second share are given up, and named.
PROMISED, CRIPPLING = 0.08, 0.6

LinkPair = tuple[str, str]


@dataclass
class Pairs:
    spheres: dict[str, Array]  # by link: the body's, for every other barrier
    guarded: list[str] = field(default_factory=list)  # each as "link link"
    facing: dict[LinkPair, Array] = field(
        default_factory=dict
    )  # on the first link, against the second
    unguarded: list[str] = field(default_factory=list)  # may touch without the barrier knowing
    barred: float = 0.0  # the share of the fit's free poses

    @property
    def barrier(self) -> dict[str, object]:
        """The settings of the self-collision barrier."""
        entry: dict[str, object] = {"type": "self_collision", "pairs": self.guarded}
        if self.facing:
            fitted = {link for link, _ in self.facing}
            entry["spheres"] = [format_row(k, row) for k, v in self.facing.items() for row in v]
            entry["replaces"] = [
                format_row([k], row) for k, v in self.spheres.items() if k in fitted for row in v
            ]
        return entry

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self.unguarded:
            warnings.append(
                "These links overlap, or nearly, in most poses. They may touch even with "
                f"self-collision on: {', '.join(self.unguarded)}. Check their "
                "shapes, or narrow the joint limits between them."
            )
        if self.barred > PROMISED:
            warnings.append(
                f"Self-collision bars about {100 * self.barred:.0f} % of the poses in which no "
                "links touch, since some pass each other very closely."
            )
        return warnings


class _Sample:
    """The links in random poses within the joint limits, then in poses with joints at a limit."""

    def __init__(self, robot: Robot, body: Body, lower: Array, upper: Array, count: int) -> None:
        self._robot, self.count = robot, count
        self._bounds = np.nan_to_num(lower, nan=-np.pi), np.nan_to_num(upper, nan=np.pi)
        lower, upper = self._bounds
        # Links often come nearest with some joints at their limits, where chance never puts them.
        wide = sample_poses(1.5 * lower - 0.5 * upper, 1.5 * upper - 0.5 * lower, LIMIT_POSES, 1)
        self._poses = np.vstack([sample_poses(lower, upper, count), np.clip(wide, lower, upper)])
        self._frames = _frames(robot, list(body.surfaces), self._poses)
        self._inverse = cache(lambda link: np.linalg.inv(self._frames[link]))
        self._mesh = cache(lambda link: Mesh(body.surfaces[link]))

    def relative(self, inner: str, outer: str) -> Array:
        """The outer link's frame in the inner one's, in each pose."""
        return self._inverse(inner) @ self._frames[outer]

    def contacts(self, inner: str, outer: str, gaps: Array) -> Array | None:
        """In which random poses the links touch, given their spheres' gaps. None if none can."""
        meshes, touching = (self._mesh(inner), self._mesh(outer)), gaps < 0.0
        touching[touching] = meshes[0].touches(meshes[1], self.relative(inner, outer)[touching])

        def relative(poses: Array) -> Array:
            frames = _frames(self._robot, [inner, outer], poses)
            return np.linalg.inv(frames[inner]) @ frames[outer]

        starts = self._poses[gaps.argsort()[: min((gaps < NEAR).sum(), STARTS)]]
        if touching.any() or can_touch(meshes, relative, starts, self._bounds, 2 * NEAR):
            return touching[: self.count]
        return None


def choose_pairs(robot: Robot, body: Body, lower: Array, upper: Array, fit: bool) -> Pairs:
    """The body's spheres, and the pairs of links that can touch within the joint limits.

    With `fit`, each pair gets spheres of its own, unless a shape is a guess. Without it, the pairs
    are only those whose spheres come near, which is quick.
    """
    chosen = Pairs({link: surface.cover(body.bulge) for link, surface in body.surfaces.items()})
    sample = _Sample(robot, body, lower, upper, POSES if fit else LIMIT_POSES)
    free, meeting = np.ones(sample.count, dtype=bool), []
    for inner, outer in _distant(robot, list(chosen.spheres)):
        name, relative = f"{inner} {outer}", sample.relative(inner, outer)
        gaps = least_gaps(chosen.spheres[inner], chosen.spheres[outer], relative)
        if gaps.min() >= NEAR:
            continue
        if not fit:
            chosen.guarded.append(name)
        elif {inner, outer} & set(body.guessed):
            _leave_to_body(robot, chosen, (inner, outer), relative[: sample.count])
        elif (touching := sample.contacts(inner, outer, gaps)) is None:
            continue
        elif (free & ~touching).sum() <= (1.0 - CRIPPLING) * free.sum():
            chosen.unguarded.append(name)
        else:
            meeting.append((inner, outer))
            free &= ~touching

    fits = {}
    for inner, outer in meeting:
        apart = sample.relative(inner, outer)[: sample.count][free]
        fits[inner, outer] = Facing.around(body.surfaces[inner], body.surfaces[outer], apart)
    fits = _refined(fits)
    for (inner, outer), facing in list(fits.items()):
        if facing.barred > CRIPPLING:
            chosen.unguarded.append(f"{inner} {outer}")
            del fits[inner, outer]
        else:
            chosen.guarded.append(f"{inner} {outer}")
            chosen.facing[inner, outer], chosen.facing[outer, inner] = facing.covers
    chosen.barred = _barred(fits)
    return chosen


def _distant(robot: Robot, links: list[str]) -> list[LinkPair]:
    """The pairs of links, the inner one first, that move against each other and are no neighbours.

    Neighbours touch at their joint by design, and are left to the joint's limits. Of the links
    that stand still, only the last, the arm's base, is a neighbour of the first that moves.
    """
    joint = {link: robot.attachment(link)[0] for link in links}
    link_on = {index: link for link, index in joint.items()}
    return [
        (inner, outer)
        for inner, outer in itertools.combinations(sorted(links, key=joint.__getitem__), 2)
        if joint[inner] != joint[outer] and inner != link_on.get(robot.model.parents[joint[outer]])
    ]


def _frames(robot: Robot, links: list[str], poses: Array) -> dict[str, Array]:
    """Each link's frame in each pose, shape (poses, 4, 4)."""
    attachments = [robot.attachment(link) for link in links]
    placements, placed = robot.data.oMi, np.empty((len(links), len(poses), 4, 4))
    for index, q in enumerate(poses):
        pinocchio.forwardKinematics(robot.model, robot.data, robot.expand(q))
        placed[:, index] = [placements[joint].homogeneous for joint, _ in attachments]
    return {k: at @ on for k, at, (_, on) in zip(links, placed, attachments, strict=True)}


def _leave_to_body(robot: Robot, chosen: Pairs, pair: LinkPair, relative: Array) -> None:
    """Guard two links with the body's spheres, of which the barrier skips any that are embedded."""
    points = Points(robot)
    first, second = (chosen.spheres[link] for link in pair)
    indices = points.add(pair[0], first), points.add(pair[1], second)
    kept = ~embedded(probe(points), points.radii, *indices)
    usable = kept.any() and (least_gaps(first, second[kept], relative) < 0.0).mean() <= CRIPPLING
    if usable:
        chosen.guarded.append(" ".join(pair))
    if not (usable and kept.all()):
        chosen.unguarded.append(" ".join(pair))


def _refined(fits: dict[LinkPair, Facing]) -> dict[LinkPair, Facing]:
    """Refine the pair of links that bars the most poses for its spheres, again and again."""
    generator, latest, best = np.random.default_rng(0), dict(fits), dict(fits)
    failures = dict.fromkeys(fits, 0)
    while True:
        room = MOST_SPHERE_PAIRS - sum(facing.cost for facing in best.values())
        worth = {
            pair: facing.barred / (facing.cost + 10) / (1 + failures[pair])
            for pair, facing in best.items()
            if failures[pair] < MOST_FAILURES and facing.cost < 2 * room
        }
        if max(worth.values(), default=0.0) <= (WORTHWHILE if _barred(best) <= GOAL else NEEDED):
            return best
        pair = max(worth, key=worth.__getitem__)
        trial = latest[pair].refined(HALVINGS[failures[pair] % len(HALVINGS)], generator)
        if trial.barred < 0.9 * best[pair].barred and trial.cost <= best[pair].cost + room:
            best[pair], failures[pair] = trial, 0
        else:
            failures[pair] += 1
        # A trial that is no better yet often leads to one that is.
        goes_on = trial.barred and failures[pair] % len(HALVINGS)
        latest[pair] = trial if goes_on else best[pair]


def _barred(fits: dict[LinkPair, Facing]) -> float:
    barred = np.array([facing.gaps < 0.0 for facing in fits.values()])
    return float(barred.any(axis=0).mean()) if barred.size else 0.0
