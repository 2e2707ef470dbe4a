"""All barriers of one arm, built from its settings."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from itertools import accumulate

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.clearance import Clearance
from proxycbf_ros.control.barriers.custom import CustomBarrier
from proxycbf_ros.control.barriers.geometry import Entry, build_shapes
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.held import Held, held_pairs
from proxycbf_ros.control.barriers.joint_limits import JointLimits
from proxycbf_ros.control.barriers.other_links import OtherLinks
from proxycbf_ros.control.barriers.self_collision import SelfCollision, sphere_pairs
from proxycbf_ros.control.barriers.shapes import Solid, Solids
from proxycbf_ros.control.barriers.singularity import Singularity
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES
from proxycbf_ros.settings.sphere_rows import parse_rows
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.settings.words import named_spheres


class SafeSet:
    """Barrier groups stacked into one list of rows, with the interface of a single group.

    A `previous` set, of settings that differ only in live ones, lends what is slow to build, its
    obstacles and, unless `held` is given, what the arm holds.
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
        self._given: Sequence[Solid] = previous._given if previous else ()
        self._others: Sequence[Solid] = previous._others if previous else ()
        self.other_links: OtherLinks | None = previous.other_links if previous else None
        self.curved = np.zeros(0)  # 1 for each row whose gradient can change, else 0
        self._obstacle_groups: list[tuple[Clearance, float]] = []
        self.points: Points | None = None
        self._starts: list[int] = []
        self._always_placed = False
        self._pairs: dict[str, Indices] = previous._pairs if previous else {}
        self._custom: dict[str, CustomBarrier] = previous._custom if previous else {}
        if settings["barrier_names"]:
            if robot is None:
                raise ProxyCbfError("barrier_names needs a URDF; set urdf.")
            self._add_barriers(settings, robot)
            if settings["body.other_links"] and previous is None:
                self.other_links = OtherLinks(settings, robot)
                self._others = self.other_links.at_rest()
        self.set_obstacles(self._given)

    @property
    def takes_obstacles(self) -> bool:
        return bool(self._obstacle_groups)

    def set_obstacles(self, obstacles: Sequence[Solid]) -> None:
        self._given, self.obstacles = obstacles, [*obstacles, *self._others]
        for group, margin in self._obstacle_groups:
            group.shapes = Solids(self.obstacles, margin)

    def set_others(self, spheres: Sequence[Solid]) -> None:
        self._others = spheres
        self.set_obstacles(self._given)

    def part(self, groups: list[BarrierGroup]) -> "SafeSet":
        """A safe set of some groups that need no spheres."""
        part = copy(self)
        part.groups, part.points = groups, None
        return part

    def evaluate(self, q: Array, time: float = 0.0) -> tuple[Array, Array]:
        """h, shape (m,), and its gradient in (q, t), shape (m, n + 1)."""
        if self.points is not None and (self.obstacles or self._always_placed):
            self.points.place(q)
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
        if self.points is not None and (self.obstacles or self._always_placed):
            self.points.place(q)
        return np.concatenate([group.values(q, time) for group in self.groups])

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
        points = Points(robot)
        body = {
            link: points.add(link, np.reshape(settings[f"body.spheres.{link}"], (-1, 4)))
            for link in settings["body.links"]
        }
        held = [(each, points.add(each.link, each.spheres)) for each in self.held]
        for each, indices in held:  # the status names the object, and not its link
            points.frames[indices[0] : indices[-1] + 1] = [each.label] * len(indices)
        whole_arm = points.movable(np.arange(len(points.frames)))

        def guarded(frame: str | tuple[str, ...]) -> Indices:
            """A frame's origin, or else the whole arm but for what the tuple names."""
            if isinstance(frame, str):
                return points.add(frame, np.zeros((1, 4)))
            skipped = (named_spheres(name, settings) for name in frame)
            left_out = [index for link, rows in skipped for index in body[link][rows]]
            return whole_arm[~np.isin(whole_arm, left_out)]

        geometric: dict[str | tuple[str, ...], dict[str, Entry]] = defaultdict(dict)
        for name in settings["barrier_names"]:
            entry = settings.barrier(name)
            frame = entry["skip"] if entry.get("whole_arm") else entry.get("frame", "")
            if entry["type"] in GEOMETRIC_TYPES:
                geometric[frame][name] = entry
            elif entry["type"] == "obstacles":
                spheres = np.unique(np.concatenate([guarded(frame), *(own for _, own in held)]))
                group = Clearance(points, spheres, Solids(()))
                self._obstacle_groups.append((group, entry["margin"]))
                self.groups.append(group)
            elif entry["type"] == "self_collision":
                rows = parse_rows(entry["spheres"])
                facing = {links: points.add(links[0], own) for links, own in rows.items()}
                if name not in self._pairs:
                    self._pairs[name] = sphere_pairs(points, body, facing, entry)
                self.groups.append(SelfCollision(name, points, self._pairs[name], entry["margin"]))
                for each, own in held:
                    if len(pairs := held_pairs(points, self._pairs[name], each, own)):
                        self.groups.append(SelfCollision(name, points, pairs, entry["margin"]))
            elif entry["type"] == "singularity":
                options = entry["frame"], entry["orientation"], entry["threshold"]
                self.groups.append(Singularity(name, robot, *options))
            else:
                if name not in self._custom:
                    self._custom[name] = CustomBarrier(name, entry["class"], robot)
                self.groups.append(self._custom[name])
        for frame, entries in geometric.items():
            spheres = guarded(frame)
            self.groups += [Clearance(points, spheres, shapes) for shapes in build_shapes(entries)]
        if points.frames:
            self.points = points
        self._always_placed = bool(geometric) or any(
            isinstance(group, SelfCollision) for group in self.groups
        )
