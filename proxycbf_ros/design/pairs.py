"""Chooses the pairs of links that a self-collision barrier keeps apart."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import ConvexHull

from proxycbf_ros.control.arrays import Array
from proxycbf_ros.control.robot import Robot
from proxycbf_ros.design.body import Body

# Spheres that never come this near, in m, in the sampled poses are taken never to meet.
NEVER_NEARER = 0.03
# Guarding a pair whose spheres overlap in this share of the poses costs real workspace...
OFTEN = 0.05
# ...and at this share it would leave the arm none.
ALWAYS = 0.75
EXACT_TESTS = 60
TOUCHING = 0.001  # m


@dataclass
class Pairs:
    guarded: list[str] = field(default_factory=list)  # each as "link link"
    unguardable: list[str] = field(default_factory=list)  # may touch, but spheres cannot tell


def choose_pairs(robot: Robot, body: Body, poses: Array) -> Pairs:
    """All pairs but neighbours, those that never meet, and those whose spheres always overlap."""
    frames = {link: np.array([robot.pose(q, link) for q in poses]) for link in body.spheres}
    pairs = Pairs()
    for a, b in itertools.combinations(body.spheres, 2):
        first, second = robot.attachment(a)[0], robot.attachment(b)[0]
        if first == robot.model.parents[second] or second == robot.model.parents[first]:
            continue
        relative = np.linalg.inv(frames[a]) @ frames[b]
        gaps = _sphere_gaps(body.spheres[a], body.spheres[b], relative)
        overlapping = (gaps < 0.0).mean()
        if gaps.min() > NEVER_NEARER:
            continue
        if overlapping > OFTEN and not {a, b} & set(body.guessed):
            suspects = np.argsort(gaps)[: (gaps < 0.0).sum()]
            spread = suspects[:: len(suspects) // EXACT_TESTS + 1]
            tested = relative[np.concatenate([suspects[:EXACT_TESTS], spread])]
            if not _shapes_touch(body.shapes[a], body.shapes[b], tested):
                continue
        (pairs.unguardable if overlapping > ALWAYS else pairs.guarded).append(f"{a} {b}")
    return pairs


def _sphere_gaps(first: Array, second: Array, relative: Array) -> Array:
    centres = second[:, :3] @ relative[:, :3, :3].transpose(0, 2, 1) + relative[:, None, :3, 3]
    distances = np.linalg.norm(centres[:, :, None] - first[:, :3], axis=3)
    return (distances - second[:, 3:] - first[:, 3]).min(axis=(1, 2))


def _shapes_touch(first: list[Array], second: list[Array], poses: Array) -> bool:
    corners = [[s[ConvexHull(s, qhull_options="QJ").vertices] for s in k] for k in (first, second)]
    return any(
        _hull_distance(a, b @ pose[:3, :3].T + pose[:3, 3]) < TOUCHING
        for pose in poses
        for a, b in itertools.product(*corners)
    )


def _hull_distance(first: Array, second: Array) -> float:
    """The least distance between mixtures of two point sets. Heavy rows make each sum to one."""
    in_first = np.arange(len(first) + len(second)) < len(first)
    matrix = np.vstack([np.vstack([first, -second]).T, 100.0 * in_first, 100.0 * ~in_first])
    return float(nnls(matrix, np.array([0.0, 0.0, 0.0, 100.0, 100.0]))[1])
