"""The objects of a planning scene, under MoveIt's rules for adding, moving and attaching them."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.relief import Allowed
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.scene.covers import spheres_around
from proxycbf_ros.scene.matrix import Matrix
from proxycbf_ros.scene.poses import moved
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES
from proxycbf_ros.settings.values import Settings

MOST_SOLIDS, MOST_SPHERES = 128, 128
BARRIER = "barriers."  # before its name, where an allowance is for a barrier of the file


@dataclass(frozen=True, eq=False)
class Body:
    """Solids in an object's own frame, which has `pose` in `frame`."""

    frame: str
    pose: Array
    solids: Sequence[Solid]
    touch_links: tuple[str, ...] = ()
    mass: float | None = None  # in kg, while it is held
    flaw: str = ""  # why it could not be read. It stops the arm until it is replaced or removed


class Contents(NamedTuple):
    """As Controller.set_scene takes them."""

    obstacles: list[Solid]
    held: list[Held]
    allowed: Allowed


def surfaces(settings: Settings) -> list[str]:
    """The barriers of a file that can be touched."""
    names = settings["barrier_names"]
    return [name for name in names if settings.barrier(name)["type"] in GEOMETRIC_TYPES]


class PlannedScene:
    """`locate` gives a frame's present pose in the root frame, or raises.

    `barriers` are those of the file that an entry of the matrix may open.
    """

    def __init__(
        self, robot: Robot, locate: Callable[[str], Array], barriers: Collection[str] = ()
    ) -> None:
        self.world: dict[str, Body] = {}
        self.attached: dict[str, Body] = {}  # in the frame of their link
        self.matrix, self.barriers = Matrix(), barriers
        self._robot, self._locate = robot, locate
        self._moving = [link for link in robot.links if robot.attachment(link)[0] > 0]

    def copy(self) -> "PlannedScene":
        other = copy(self)
        other.world, other.attached = dict(self.world), dict(self.attached)
        return other

    def add(self, name: str, body: Body, append: bool = False) -> None:
        if self.moves(body.frame):  # it is put there, and does not follow the link
            body = self._in_frame(body, self._robot.root_frame)
        self.world[name] = self._joined(self.world.get(name) if append else None, body)

    def move(self, name: str, frame: str, pose: Array) -> None:
        missing = Body(frame, pose, (), flaw="it was moved, but never added")
        self.add(name, replace(self.world.get(name, missing), frame=frame, pose=pose))

    def remove(self, name: str) -> None:
        """With its entries in the matrix. No name means every object of the world."""
        for key in [key for key in self.world if name in ("", key)]:
            del self.world[key]
            self.matrix = self.matrix.without(key)

    def attach(self, name: str, link: str, body: Body, append: bool = False) -> None:
        """A body without solids stands for the world's object of that name."""
        before = self.world.pop(name, None) or self.attached.get(name)
        if not body.solids and not body.flaw:
            missing = replace(body, flaw="it was attached without a shape, and is not in the world")
            body = replace(before or missing, touch_links=body.touch_links, mass=body.mass)
            append = False
        body = self._in_frame(body, link)
        self.attached[name] = self._joined(self.attached.get(name) if append else None, body)

    def detach(self, name: str, link: str = "") -> None:
        """Leave it in the world where it is. No name means all, or all on `link`."""
        for key, body in list(self.attached.items()):
            if name in ("", key) and link in ("", body.frame):
                del self.attached[key]
                self.world.setdefault(key, self._in_frame(body, self._robot.root_frame))

    def contents(self) -> Contents:
        """The obstacles are in the root frame. Raises if an object is unknown, or too much."""
        carried = {name: body for name, body in self.attached.items() if self.moves(body.frame)}
        # What another arm holds is an obstacle to this one.
        others = self.world | {k: body for k, body in self.attached.items() if k not in carried}
        parts = [*self._moving, *carried]
        touching = {
            name: [p for p in parts if self.matrix.allows(p, name) or p in body.touch_links]
            for name, body in others.items()
        }
        # What every part may touch need not be known. If it is, the end of that can be eased.
        optional = {name for name in others if touching[name] == parts}
        needed = [body for name, body in others.items() if name not in optional]
        count = sum(len(body.solids) for body in (*needed, *carried.values()))
        if count > MOST_SOLIDS:
            raise ProxyCbfError(
                f"the scene takes {count} solids; allowed: {MOST_SOLIDS}. Remove objects or "
                "simplify them"
            )
        obstacles, room = [], MOST_SOLIDS - count
        for name, body in others.items():
            body = self._in_frame(body, self._robot.root_frame)
            if name not in optional or (not body.flaw and (room := room - len(body.solids)) >= 0):
                obstacles += _placed(name, body)
        held = [_held(name, body) for name, body in carried.items()]
        if (count := sum(len(each.spheres) for each in held)) > MOST_SPHERES:
            raise ProxyCbfError(
                f"the held objects take {count} spheres; allowed: {MOST_SPHERES}. Hold fewer"
            )
        # Allowances go by label, so an object must not pass for a barrier or another arm's link.
        names = [k for k in others if not k.startswith(BARRIER) and k not in self._robot.links]
        allowed = [(part, name) for name in names for part in touching[name]]
        allowed += [
            (p, BARRIER + k) for k in self.barriers for p in parts if self.matrix.entry(p, k)
        ]
        return Contents(obstacles, held, frozenset(allowed))

    def moves(self, frame: str) -> bool:
        return frame in self._moving

    def _in_frame(self, body: Body, frame: str) -> Body:
        pose, flaw = body.pose, body.flaw
        try:
            if body.frame != frame:
                pose = np.linalg.solve(self._locate(frame), self._locate(body.frame) @ pose)
        except ProxyCbfError as error:
            flaw = flaw or str(error)
        return replace(body, frame=frame, pose=pose, flaw=flaw)

    def _joined(self, first: Body | None, second: Body) -> Body:
        if first is None:
            return second
        second = self._in_frame(second, first.frame)
        relative = np.linalg.solve(first.pose, second.pose)
        return replace(
            first,
            solids=[*first.solids, *(moved(solid, relative) for solid in second.solids)],
            touch_links=first.touch_links + second.touch_links,
            mass=first.mass if second.mass is None else second.mass,
            flaw=first.flaw or second.flaw,
        )


def _placed(name: str, body: Body) -> list[Solid]:
    if body.flaw:
        raise ProxyCbfError(f"the planning scene's {name!r} cannot be guarded: {body.flaw}")
    return [moved(solid, body.pose) for solid in body.solids]


def _held(name: str, body: Body) -> Held:
    solids = _placed(name, body)
    return Held(name, body.frame, spheres_around(solids), body.touch_links, solids, body.mass)
