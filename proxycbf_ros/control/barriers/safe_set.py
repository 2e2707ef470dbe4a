"""All barriers of one arm, built from its settings."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.clearance import Pairing
from proxycbf_ros.control.barriers.custom import CustomBarrier
from proxycbf_ros.control.barriers.geometry import Entry, build_shapes
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.joint_limits import JointLimits
from proxycbf_ros.control.barriers.other_links import OtherLinks
from proxycbf_ros.control.barriers.self_collision import SelfCollision, sphere_pairs
from proxycbf_ros.control.barriers.shapes import Planes, Solid, Solids
from proxycbf_ros.control.barriers.singularity import Singularity
from proxycbf_ros.control.body.cover import Cover, Guarded
from proxycbf_ros.control.body.held import Held, held_pairs
from proxycbf_ros.control.body.hulls import Hulls
from proxycbf_ros.control.body.relief import Allowed, Relief
from proxycbf_ros.control.tool.tilt import Tilt
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES
from proxycbf_ros.settings.sphere_rows import parse_rows
from proxycbf_ros.settings.values import Settings


class Slopes(NamedTuple):
    """Every row's h (m,) and ∇h (m, n) at one pose, and its name.

    The rows of a hull's pair change corners from pose to pose. `pairs` is where each pair begins.
    """

    h: Array
    gradient: Array
    pairs: Indices
    name: Callable[[int], str]


class SafeSet:
    """Barrier groups stacked into one list of rows, with the interface of a single group.

    A `previous` set, of settings that differ only in live ones, lends what is slow to build, its
    scene and, unless `held` is given, what the arm holds.
    """

    def __init__(
        self,
        settings: Settings,
        robot: Robot | None,
        previous: "SafeSet | None" = None,
        held: Sequence[Held] | None = None,
    ) -> None:
        self.held: Sequence[Held] = (previous.held if previous else ()) if held is None else held
        limits = JointLimits(
            settings["joints"], settings.per_joint("lower"), settings.per_joint("upper")
        )
        self.groups: list[BarrierGroup] = [limits]
        self.obstacles: Sequence[Solid] = ()  # those that were given, and the other links
        self.given: Sequence[Solid] = previous.given if previous else ()
        self._others: Sequence[Solid] = previous._others if previous else ()
        self._allowed: Allowed = previous._allowed if previous else frozenset()
        self.other_links: OtherLinks | None = previous.other_links if previous else None
        self.curved = np.zeros(0)  # 1 for each row whose gradient can change, else 0
        self._obstacle_groups: list[tuple[Pairing, bool, float]] = []  # coarse, and the margin
        self.points: Points | None = None
        self.hulls: Hulls | None = None
        self.version = 0  # it counts the changes that the kernel does not share
        self._starts: list[int] = []
        self._always_placed = self.easing = False
        self._kept: dict[str, dict[str, Array]] = previous._kept if previous else {}
        self._custom: dict[str, CustomBarrier] = previous._custom if previous else {}
        if settings["barrier_names"]:
            if robot is None:
                raise ProxyCbfError("barrier_names needs a URDF; set urdf.")
            self._add_barriers(settings, robot)
            if settings["body.other_links"] and previous is None:
                self.other_links = OtherLinks(settings, robot)
                self._others = self.other_links.at_rest()
        self._pairings = [group for group in self.groups if isinstance(group, Pairing)]
        if previous and previous.hulls and self.hulls:
            self.hulls.set_fingers(previous.hulls.reading)
        self._arrange((), previous)

    @property
    def takes_obstacles(self) -> bool:
        return bool(self._obstacle_groups)

    @property
    def finger_joints(self) -> list[str]:
        return self.hulls.fingers.joints if self.hulls else []

    @property
    def swept(self) -> list[str]:
        """The fingers that have no reading."""
        return self.hulls.swept if self.hulls else []

    def set_obstacles(
        self,
        obstacles: Sequence[Solid],
        allowed: Allowed | None = None,
        arrivals: Collection[str] = (),
    ) -> None:
        """The pairs of `arrivals`, which are names of parts or of obstacles, are eased."""
        self.given, self._allowed = obstacles, self._allowed if allowed is None else allowed
        self._arrange(arrivals)

    def set_others(self, spheres: Sequence[Solid]) -> None:
        self._others = spheres
        self._arrange(())

    def set_fingers(self, positions: Mapping[str, float]) -> None:
        if self.hulls:
            before = self.hulls.swept
            self.hulls.set_fingers(positions)
            if lost := set(self.hulls.swept) - set(before):  # their whole travel may be in contact
                self._arrange(lost)

    def ease(self, q: Array, time: float, standoff: Callable[[Array], Array]) -> None:
        """Bring the eased pairs up to this pose. `standoff` gives h at rest for rows of ∇h."""
        self._place(q)
        for group in self._pairings:
            if (eased := group.relief.eased).any():
                h, gradient = group.evaluate(q, time)
                rows = eased.ravel().repeat(group.rows_each)
                found = np.reshape([h[rows], standoff(gradient[rows, :-1])], (2, eased.sum(), -1))
                self.version += group.relief.fit(*found)
        self.easing = any(group.relief.eased.any() for group in self._pairings)

    def _arrange(self, arrivals: Collection[str], previous: "SafeSet | None" = None) -> None:
        self.obstacles, self.version = [*self.given, *self._others], self.version + 1
        others = {group: group.relief.others for group in self._pairings}
        for group, coarse, margin in self._obstacle_groups:
            own = [k for k in self.obstacles if k.coarse == coarse or not self.hulls]
            group.shapes = Solids(own, margin)
            others[group] = group.shapes.labels
        for group, before in zip(self._pairings, (previous or self)._pairings, strict=True):
            guards = group.relief.guards
            group.relief = Relief(guards, others[group], self._allowed, before.relief, arrivals)
        self.easing = any(group.relief.eased.any() for group in self._pairings)

    def _place(self, q: Array, velocity: Array | None = None) -> None:
        if self.points is not None and (self.obstacles or self._always_placed):
            self.points.place(q)
            if self.hulls:
                self.hulls.place(velocity)

    def part(self, groups: list[BarrierGroup]) -> "SafeSet":
        """A safe set of some groups that need no spheres."""
        part = copy(self)
        part.groups, part.points = groups, None
        return part

    def evaluate(
        self, q: Array, time: float = 0.0, velocity: Array | None = None
    ) -> tuple[Array, Array]:
        """h, shape (m,), and its gradient in (q, t), shape (m, n + 1).

        The `velocity` tells which of a hull's corners matter most.
        """
        self._place(q, velocity)
        values, gradients = zip(*[group.evaluate(q, time) for group in self.groups], strict=True)
        sizes = [len(value) for value in values]
        starts = [0, *accumulate(sizes)]
        if starts != self._starts:
            self._starts = starts
            self.curved = np.repeat([float(group.curved) for group in self.groups], sizes)
        if len(values) == 1:
            return values[0], gradients[0]
        return np.concatenate(values), np.concatenate(gradients)

    def values(self, q: Array, time: float) -> Array:
        """h alone, shape (m,)."""
        self._place(q)
        return np.concatenate([group.values(q, time) for group in self.groups])

    def slopes(self, q: Array, time: float) -> Slopes:
        h, gradient = self.evaluate(q, time)
        ends = zip(self.groups, self._starts, self._starts[1:], strict=False)
        pairs = [
            np.arange(first, end, getattr(group, "rows_each", 1)) for group, first, end in ends
        ]
        return Slopes(h, gradient[:, :-1], np.concatenate(pairs), self.name)

    def hessians(self, rows: Indices) -> Array:
        """The Hessians of some rows, in rising order, at the last evaluation."""
        cuts = rows.searchsorted(self._starts).tolist()
        parts = [
            group.hessians(rows[first:last] - start)
            for group, start, first, last in zip(
                self.groups, self._starts, cuts, cuts[1:], strict=False
            )
            if last > first
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def name(self, row: int) -> str:
        index = bisect_right(self._starts, row) - 1
        return self.groups[index].name(row - self._starts[index])

    def _add_barriers(self, settings: Settings, robot: Robot) -> None:
        cover = Cover(settings, robot, self.held)
        points, self.hulls = cover.points, cover.hulls
        geometric: dict[Guarded, dict[str, Entry]] = defaultdict(dict)
        for name in settings["barrier_names"]:
            entry = settings.barrier(name)
            guarded = entry["skip"] if entry.get("whole_arm") else entry.get("frame", "")
            if entry["type"] in GEOMETRIC_TYPES:
                geometric[guarded][name] = entry
            elif entry["type"] == "obstacles":
                spheres, none = cover.spheres(guarded, with_held=True), Solids(())
                groups = [(group, False) for group in cover.tightly(spheres, none)]
                groups += [(cover.loosely(spheres, none), True)] * bool(self.hulls)
                self._obstacle_groups += [(*each, entry["margin"]) for each in groups]
                self.groups += [group for group, _ in groups]
            elif entry["type"] == "self_collision":
                self._add_self_collision(name, entry, cover)
            elif entry["type"] == "singularity":
                options = entry["frame"], entry["orientation"], entry["threshold"]
                self.groups.append(Singularity(name, robot, *options))
            elif entry["type"] == "tilt":
                self.groups.append(Tilt(name, robot, entry))
            else:
                if name not in self._custom:
                    self._custom[name] = CustomBarrier(name, entry["class"], robot)
                self.groups.append(self._custom[name])
        for guarded, entries in geometric.items():
            spheres = cover.spheres(guarded)
            for shapes in build_shapes(entries):
                flat = isinstance(shapes, Planes | Solids)
                owners = [k if k in entries else k.rpartition(".")[0] for k in shapes.labels]
                made = cover.tightly(spheres, shapes) if flat else [cover.loosely(spheres, shapes)]
                for group in made:
                    group.relief.others = [f"barriers.{owner}" for owner in owners]
                    self.groups.append(group)
        if points.frames:
            self.points = points
        self._always_placed = bool(geometric) or any(
            isinstance(group, SelfCollision) for group in self.groups
        )

    def _add_self_collision(self, name: str, entry: Entry, cover: Cover) -> None:
        points, rows = cover.points, parse_rows(entry["spheres"])
        facing = {links: cover.add(links[0], own) for links, own in rows.items()}
        pairs = sphere_pairs(points, cover.body, facing, entry, self._kept.setdefault(name, {}))
        self.groups.append(SelfCollision(name, points, pairs, entry["margin"]))
        for each, own in zip(self.held, cover.held, strict=True):
            if len(others := held_pairs(points, pairs, each, own)):
                self.groups.append(SelfCollision(name, points, others, entry["margin"]))
