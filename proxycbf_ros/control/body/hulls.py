"""Convex hulls on the arm: those of body.hulls, and those of what it holds."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, Indices, row_norms
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.robot.fingers import Fingers
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.sphere_rows import among, parse_rows
from proxycbf_ros.settings.values import Settings

_SIGNS = np.array(list(product((-1.0, 1.0), repeat=3)))
_UNMOVED = np.append(np.zeros(3), np.eye(3))
SWEPT = " in any opening"  # after the name of a finger that has no reading
MOST_SPANNED = 5  # positions of a finger, for which there is room among the corners


class Hull(NamedTuple):
    """The hull of `corners`, (k, 3) in the frame of `link`, grown by `radius`. Lengths in m."""

    name: str
    link: str
    corners: Array
    radius: float


def read_hulls(settings: Settings) -> list[Hull]:
    return _hulls_in(settings["body.hulls"])


def _hulls_in(rows: tuple[str, ...]) -> list[Hull]:
    parts = parse_rows(rows).items()
    return [Hull(link, link, own[:, :3], float(own[:, 3].max())) for (link, _), own in parts]


def replaced(settings: Settings, link: str) -> Array:
    """A mask of the link's body.spheres that hulls stand in for."""
    spheres = np.reshape(settings[f"body.spheres.{link}"], (-1, 4))
    return among(spheres, settings["body.replaced"], link)


class _Shapes(NamedTuple):
    hulls: list[Hull]
    fingers: Fingers
    sweeps: dict[int, tuple[Array, float]]


@lru_cache(maxsize=8)  # grasping must not stall the loop
def _shapes(robot: Robot, rows: tuple[str, ...]) -> _Shapes:
    hulls = [hull for hull in _hulls_in(rows) if robot.attachment(hull.link)[0]]
    fingers = Fingers(robot, dict.fromkeys(hull.link for hull in hulls))
    own = {k: hull for k, hull in enumerate(hulls) if hull.link in fingers.links}
    return _Shapes(hulls, fingers, {k: fingers.sweep(h.link, h.corners) for k, h in own.items()})


class Hulls:
    """The kernel shares `table`, a Hull of hulls.c each, and `corners`. Fingers change the former.

    Each hull has a range of the corners, in a frame on a joint, and a sphere around them.
    """

    def __init__(self, settings: Settings, points: Points, held: Sequence[Held]) -> None:
        self._points, robot = points, points.robot
        body, self.fingers, sweeps = _shapes(robot, settings["body.hulls"])
        self._body_count = len(body)
        self.hulls = body + [
            Hull(each.label, each.link, corners_of(solid), solid.radius)
            for each in held
            for solid in each.solids
        ]
        self.joints = np.array([robot.attachment(hull.link)[0] for hull in self.hulls], dtype=int)
        clouds = [(hull.corners, hull.radius) for hull in self.hulls]
        clouds += [(corners, bulge + body[k].radius) for k, (corners, bulge) in sweeps.items()]
        clouds += [(np.tile(body[k].corners, (MOST_SPANNED, 1)), 0.0) for k in sweeps]
        self.corners = np.concatenate([corners for corners, _ in clouds])
        firsts = np.cumsum([0] + [len(corners) for corners, _ in clouds])
        extents = [_extent(first, *cloud) for first, cloud in zip(firsts, clouds, strict=False)]
        self._exact = np.array(extents[: len(self.hulls)])
        self._swept = dict(zip(sweeps, extents[len(self.hulls) :], strict=False))
        spans = dict(zip(sweeps, firsts[len(self.hulls) + len(sweeps) :], strict=False))
        frames = [_frame(robot.attachment(hull.link)[1]) for hull in self.hulls]
        self.table = np.column_stack([self.joints - 1, frames, self._exact])
        self._firsts, self._counts, self.radii, self.bounds = self.table.T[13:17]
        self._of_finger = {k: [i for i in sweeps if body[i].link == k] for k in self.fingers.links}
        self._spans = {
            link: _span([body[k] for k in own], self._exact[own], [spans[k] for k in own])
            for link, own in self._of_finger.items()
        }
        self.swept: list[str] = []  # the fingers without a reading
        self.reading: Mapping[str, float] = {}
        self.set_fingers({})

    def is_held(self, index: int) -> bool:
        return index >= self._body_count

    def name(self, index: int) -> str:
        name = self.hulls[index].name
        return name + SWEPT * (index in self._swept and name in self.swept)

    def set_fingers(self, positions: Mapping[str, float]) -> None:
        q, swept = self.fingers.read(positions), []
        for link, own in self._of_finger.items():
            if (pose := self.fingers.placement(link, q)) is None:
                swept.append(link)
                self.table[own, 1:13] = _UNMOVED
                self.table[own, 13:] = [self._swept[k] for k in own]
            else:
                self.table[own, 1:13], self.table[own, 13:] = _frame(pose), self._exact[own]
        self.swept, self.reading = swept, dict(positions)

    def span_fingers(self, readings: Sequence[Array]) -> None:
        """Cover the fingers on their way through these, as `Fingers.read` gives them."""
        halves = [0.5 * (first + second) for first, second in pairwise(readings)]
        for link, own in self._of_finger.items():
            poses = [self.fingers.placement(link, q) for q in (*readings, *halves)]
            if known := [pose[:3] for pose in poses if pose is not None]:
                points, places, rows = self._spans[link]
                placed, rows = points @ np.array(known).transpose(0, 2, 1), rows.copy()
                placed, halfway = placed[: len(readings)], placed[len(readings) :]
                bulges = halfway - 0.5 * (placed[1:] + placed[:-1])  # of a turning finger's arcs
                rows[:, 14:16] += np.sqrt(np.square(bulges).sum(axis=2).max(initial=0.0))
                self.corners[places[: len(placed)]] = placed[:, len(own) :]
                centres = placed[:, : len(own)]
                rows[:, 16:] = middles = 0.5 * (centres[0] + centres[-1])
                rows[:, 13] *= len(placed)
                rows[:, 15] += np.sqrt(np.square(centres - middles).sum(axis=2).max(axis=0))
                self.table[own, 1:] = rows

    def place(self, velocity: Array | None) -> None:
        """After the points: each hull's `centres`, and its angular velocity, `spins`, (k, 3)."""
        points, table = self._points, self.table
        poses = points.poses[self.joints]
        self._rotations = poses[:, :3, :3] @ table[:, 4:13].reshape(-1, 3, 3)
        self._origins = (poses[:, :3, :3] @ table[:, 1:4, None])[:, :, 0] + poses[:, :3, 3]
        self.centres = (self._rotations @ table[:, 17:, None])[:, :, 0] + self._origins
        self.spins = np.zeros_like(self.centres)
        if velocity is not None:
            rates = points.robot.moves[self.joints] * points.robot.coupling.dot(velocity)
            self.spins = rates.dot(points.axes.T)

    def corners_of(self, hulls: Indices) -> Array:
        """As placed, shape (k, most, 3). A hull with fewer repeats its last."""
        counts = self._counts[hulls, None].astype(int)
        own = self._firsts[hulls, None].astype(int) + np.arange(counts.max()).clip(max=counts - 1)
        turned = self.corners[own] @ self._rotations[hulls].transpose(0, 2, 1)
        return turned + self._origins[hulls, None]

    def placed(self, q: Array) -> list[Hull]:
        """Each hull as it is in force, with its corners in the root frame."""
        self._points.place(q)
        self.place(None)
        return [
            Hull(hull.name, hull.link, self.corners_of(np.array([k]))[0], float(self.radii[k]))
            for k, hull in enumerate(self.hulls)
        ]


def corners_of(solid: Solid) -> Array:
    return np.unique(_SIGNS * solid.half_size + 0.0, axis=0) @ solid.rotation.T + solid.center


class _Span(NamedTuple):
    """What covering one finger in several positions needs."""

    points: Array  # each hull's centre and then all corners, with a 1 appended
    places: Indices  # of those corners in `Hulls.corners`, for each position
    rows: Array  # of the table, from its second column, for one position


def _span(hulls: list[Hull], extents: Array, firsts: list[int]) -> _Span:
    points = np.concatenate([extents[:, 4:], *(hull.corners for hull in hulls)])
    places = [
        first + np.arange(MOST_SPANNED * len(hull.corners)).reshape(MOST_SPANNED, -1)
        for first, hull in zip(firsts, hulls, strict=True)
    ]
    rows = np.column_stack([np.tile(_UNMOVED, (len(hulls), 1)), firsts, extents[:, 1:]])
    return _Span(np.column_stack([points, np.ones(len(points))]), np.hstack(places), rows)


def _frame(pose: Array) -> Array:
    return np.concatenate((pose[:3, 3], pose[:3, :3].ravel()))


def _extent(first: int, corners: Array, radius: float) -> list[float]:
    centre = 0.5 * (corners.min(axis=0) + corners.max(axis=0))
    return [first, len(corners), radius, row_norms(corners - centre).max() + radius, *centre]
