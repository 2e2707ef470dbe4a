"""A depth camera's points as a few boxes, without the arm itself."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from proxycbf_ros.arrays import Array, norm, row_norms
from proxycbf_ros.control.barriers.geometry import build_shapes
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.points import Points
from proxycbf_ros.scene.boxes import Box, refine
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES
from proxycbf_ros.settings.values import Settings

LABEL = "cloud"
# Points are gathered in cubic cells. Each is within ROUNDING of its cell's centre. In m.
CELL = 0.02
ROUNDING = CELL * math.sqrt(3) / 2 + 1e-5
# Points this far beyond the arm's reach are left out, in m.
BEYOND_REACH = 0.3
LONGEST_STOP = 2.0  # s. People count from as much further off as they walk in that time
# In s: how far a camera's stamp may be off, and how far ahead of the arm boxes must be tight.
STAMP_ERROR, LOOK_AHEAD = 0.02, 0.2
# A box is tight if its points are at most this share of (its distance + NEAR, in m) further off.
SLACK, NEAR = 0.15, 0.05
# Boxes beyond the setting go to one that is this much looser, or takes this room (m) within NEAR.
LOOSE, TAKEN_ROOM = 0.4, 0.008
# A covered camera still sends a few stray points. With fewer than these, it sees no free space.
LEAST_POINTS, SIGHTED_SHARE = 100, 0.02
TRUTH_SAMPLE = 300
_SURFACES = set(GEOMETRIC_TYPES) - {"quadric"}  # whose h is a distance
_BITS = 20  # of a cell's key, for each axis
_BATCH = 16_384  # points, which then stay in the processor's cache


class CloudObstacles:
    """Remembers the cells that the arm hides, so that nothing vanishes because the arm nears it.

    A cloud of people has no such memory, since an arm that waits would hide them for ever. It also
    leaves out the surfaces of the file's barriers, such as a table, which would stop the arm too.
    """

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._frames, self._settings = frames, settings
        self._padding, self._most = settings["scene.cloud_padding"], settings["scene.cloud_boxes"]
        self._cells, self._largest = np.zeros(0, dtype=np.int64), 0
        self._people = settings["people.cloud"]
        entries = {name: settings.barrier(name) for name in settings["barrier_names"]}
        real = {k: v | {"margin": 0.0} for k, v in entries.items() if v["type"] in _SURFACES}
        self._surfaces = list(build_shapes(real)) if self._people else []
        self.hold(())

    def hold(self, held: Sequence[Held]) -> list[Solid]:
        """Make these objects part of the arm, and return the obstacles that are left."""
        settings = self._settings
        self._body = body = Points(self._frames.robot)
        for link in settings["body.links"]:
            body.add(link, np.reshape(settings[f"body.spheres.{link}"], (-1, 4)))
        picked = [index for each in held for index in body.add(each.link, each.spheres)]
        self._movable = body.movable(np.arange(len(body.radii)))
        self._range = _reach(body, settings) + BEYOND_REACH
        self._range += self._people * LONGEST_STOP * settings["people.speed"]
        if picked and len(self._cells):
            centers = self._spheres(self._frames.now)[picked]
            padded = body.radii[picked] + self._padding + ROUNDING
            self._cells = self._cells[~_within(_centers(self._cells), centers, padded)]
        return self._covered(_centers(self._cells))

    def update(self, points: Array, camera: Array, stamp: float) -> list[Solid]:
        """The obstacles for points (3, n) that a camera at this (4, 4) pose saw at `stamp`."""
        seen = self._occupied(points, camera)
        centers = self._spheres(stamp)
        blur = np.maximum(
            *(row_norms(self._spheres(stamp + s * STAMP_ERROR) - centers) for s in (-1, 1))
        )
        padded = self._body.radii + self._padding + ROUNDING + blur
        seen = seen[~_within(_centers(seen), centers, padded)]
        for shapes in self._surfaces:
            distances = np.abs(shapes.evaluate(_centers(seen), 0.0)[0])
            seen = seen[distances.min(axis=1) > self._padding + ROUNDING]
        gone = seen[:0] if self._people else np.setdiff1d(self._cells, seen, assume_unique=True)
        hidden = self._hidden(_centers(gone), centers, padded, camera[:3, 3])
        self._cells = np.sort(np.concatenate([seen, gone[hidden]]))
        return self._covered(_centers(self._cells))

    def _spheres(self, time: float) -> Array:
        self._body.place(self._frames.positions(time))
        return self._body.positions

    def _occupied(self, points: Array, camera: Array) -> Array:
        """The sorted keys of the cells in range that have a point."""
        if self._people and not points.size:  # a filter has found nobody
            return self._cells[:0]
        scaled, parts, sighted = (camera[:3] / CELL).astype(np.float32), [], 0
        for start in range(0, points.shape[1], _BATCH):
            batch = points[:, start : start + _BATCH]
            with np.errstate(invalid="ignore", over="ignore"):
                cells = np.floor(scaled[:, :3] @ batch + scaled[:, 3:])
                squares = np.einsum("ij,ij->j", cells, cells)
            # Drivers mark a pixel without depth by NaN, or by a point at the camera itself.
            valid = np.isfinite(squares) & (batch != 0.0).any(axis=0)
            sighted += int(np.count_nonzero(valid))
            # Neighbouring pixels mostly share a cell. Dropping those saves most of what follows.
            valid[1:] &= ~valid[:-1] | (cells[:, 1:] != cells[:, :-1]).any(axis=0)
            near = cells.compress(valid & (squares < (self._range / CELL) ** 2), axis=1)
            x, y, z = near.astype(np.int64) + (1 << _BITS - 1)
            parts.append(x << 2 * _BITS | y << _BITS | z)
        # Some drivers leave the pixels without depth out, so a cloud's own size says little.
        self._largest = max(self._largest, points.shape[1])
        usual = max(LEAST_POINTS, math.ceil(SIGHTED_SHARE * self._largest))
        if sighted < (least := self._settings["scene.least_points"] or usual):
            raise ProxyCbfError(
                f"it has {sighted or 'no'} valid points of the {least} needed, so the camera is "
                "blind; check that it is not covered, or set scene.least_points"
            )
        keys = np.sort(np.concatenate(parts))
        return keys[np.diff(keys, prepend=-1) != 0]

    def _hidden(self, cells: Array, centers: Array, padded: Array, eye: Array) -> Array:
        """Which cells the camera cannot clear: those beside the arm, and those in its shadow."""
        radii = self._body.radii
        rays, offsets = cells - eye, centers - eye
        casting = row_norms(offsets) > padded  # not the spheres that carry the camera
        lengths = row_norms(rays)[:, None] + 1e-9
        along = rays @ offsets[casting].T / lengths
        missed = (offsets[casting] ** 2).sum(axis=1) - along**2
        shadowed = (along > 0) & (along < lengths) & (missed < (radii[casting] + ROUNDING) ** 2)
        hidden = shadowed.any(axis=1) | _within(cells, centers, padded)
        return hidden & ~_within(cells, centers, radii)

    def _covered(self, cells: Array) -> list[Solid]:
        if not len(cells):
            return []
        now, movable = self._frames.now, self._movable
        present, radii = self._spheres(now)[movable], self._body.radii[movable] + ROUNDING
        travel = (present - self._spheres(now - STAMP_ERROR)[movable]) * LOOK_AHEAD / STAMP_ERROR
        fast = row_norms(travel) > CELL
        probes = np.concatenate([present, (present + travel)[fast]])
        reaches = np.concatenate([radii, radii[fast]])

        @cache
        def looseness(box: Box) -> float:
            boxed = box.distances(probes)
            true = np.sqrt(_squared(box.sample(TRUTH_SAMPLE)[0].T, probes).min(axis=0))
            return float(((true - boxed) / (np.maximum(boxed - reaches, 0.0) + NEAR)).max()) - SLACK

        @cache
        def gaps(box: Box) -> tuple[Array, Array]:
            """From each sphere that is near the box: to the box, and to its nearest cell."""
            boxed = box.distances(present) - radii
            near = boxed < NEAR
            true = np.sqrt(_squared(box.items[0].T, present[near]).min(axis=0)) - radii[near]
            return boxed[near], true

        def crowding(box: Box) -> float:
            """A box that takes the room of an arm at rest beside it would push the arm away."""
            boxed, true = gaps(box)
            taken = np.minimum(true, NEAR) - boxed - TAKEN_ROOM
            return max(taken.max(initial=-NEAR) / NEAR, looseness(box) - LOOSE)

        boxes = refine([Box(np.ascontiguousarray(cells.T)[None], CELL)], self._most, looseness)
        boxes = refine(boxes, 2 * self._most, crowding)
        if any(((boxed < 0.0) & (true > TAKEN_ROOM)).any() for boxed, true in map(gaps, boxes)):
            raise ProxyCbfError(
                "too many points lie around the arm to box them in; raise scene.cloud_boxes, or "
                "filter the camera's noise"
            )
        return [replace(box.solid(LABEL, ROUNDING), coarse=True) for box in boxes]


def _centers(keys: Array) -> Array:
    indices = keys[:, None] >> np.array([2 * _BITS, _BITS, 0]) & (1 << _BITS) - 1
    return (indices - (1 << _BITS - 1) + 0.5) * CELL


def _squared(points: Array, others: Array) -> Array:
    """The squared distances between n and m points, shape (n, m)."""
    squares = points @ (-2.0 * others.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.maximum(squares, 0.0, out=squares)


def _within(points: Array, centers: Array, radii: Array) -> Array:
    low, high = (centers - radii[:, None]).min(axis=0), (centers + radii[:, None]).max(axis=0)
    inside = ((points > low) & (points < high)).all(axis=1)
    inside[inside] = (_squared(points[inside], centers) < radii**2).any(axis=1)
    return inside


def _reach(body: Points, settings: Settings) -> float:
    """A bound on how far from the root any sphere can get, in m."""
    robot = body.robot
    limits = np.abs([settings.per_joint("lower"), settings.per_joint("upper")]).max(axis=0)
    strokes = np.abs(robot.coupling) @ np.where(np.isfinite(limits), limits, 0.0)
    body.place(np.zeros(len(robot.joints)))
    slides = row_norms(body.axes.T) < 0.5
    offsets = [norm(placement.translation) for placement in list(robot.model.jointPlacements)[1:]]
    chains = robot.moves @ (offsets + slides * (strokes + np.abs(robot.offset)))
    return float((chains[body.joints] + row_norms(body.local[:, :3, 0]) + body.radii).max())
