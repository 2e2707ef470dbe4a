"""The objects of a planning scene, under MoveIt's rules for adding, moving and attaching them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.scene.poses import moved
from proxycbf_ros.scene.shapes import spheres_around

MOST_SOLIDS, MOST_SPHERES = 128, 128


@dataclass(frozen=True)
class Body:
    """Solids in an object's own frame, which has `pose` in `frame`."""

    frame: str
    pose: Array
    solids: Sequence[Solid]
    touch_links: tuple[str, ...] = ()
    flaw: str = ""  # why it could not be read. It stops the arm until it is replaced or removed


class PlannedScene:
    """`locate` gives a frame's present pose in the root frame, or raises."""

    def __init__(self, robot: Robot, locate: Callable[[str], Array]) -> None:
        self.world: dict[str, Body] = {}
        self.attached: dict[str, Body] = {}  # in the frame of their link
        self.touchable: set[str] = set()  # objects that the whole arm may touch
        self._robot, self._locate = robot, locate

    def add(self, name: str, body: Body, append: bool = False) -> None:
        if self._moves(body.frame):  # it is put there, and does not follow the link
            body = self._in_frame(body, self._robot.root_frame)
        self.world[name] = self._joined(self.world.get(name) if append else None, body)

    def move(self, name: str, frame: str, pose: Array) -> None:
        missing = Body(frame, pose, (), flaw="it was moved, but never added")
        self.add(name, replace(self.world.get(name, missing), frame=frame, pose=pose))

    def remove(self, name: str) -> None:
        """No name means every object of the world."""
        self.world = {key: body for key, body in self.world.items() if name and key != name}

    def attach(self, name: str, link: str, body: Body, append: bool = False) -> None:
        """A body without solids stands for the world's object of that name."""
        before = self.world.pop(name, None) or self.attached.get(name)
        if not body.solids and not body.flaw:
            missing = replace(body, flaw="it was attached without a shape, and is not in the world")
            body, append = replace(before or missing, touch_links=body.touch_links), False
        body = self._in_frame(body, link)
        self.attached[name] = self._joined(self.attached.get(name) if append else None, body)

    def detach(self, name: str, link: str = "") -> None:
        """Leave it in the world where it is. No name means all, or all on `link`."""
        for key, body in list(self.attached.items()):
            if name in ("", key) and link in ("", body.frame):
                del self.attached[key]
                self.world.setdefault(key, self._in_frame(body, self._robot.root_frame))

    def contents(self) -> tuple[list[Solid], list[Held]]:
        """The obstacles in the root frame, and what the arm holds. Raises if any is unknown."""
        solids: list[Solid] = []
        held: list[Held] = []
        world = [(name, body) for name, body in self.world.items() if name not in self.touchable]
        for name, body in [*world, *self.attached.items()]:
            carried = self.attached.get(name) is body and self._moves(body.frame)
            if not carried:  # what another arm holds is an obstacle to this one
                body = self._in_frame(body, self._robot.root_frame)
            if body.flaw:
                raise ProxyCbfError(f"the planning scene's {name!r} cannot be guarded: {body.flaw}")
            placed = [moved(solid, body.pose) for solid in body.solids]
            if carried:
                held.append(Held(name, body.frame, spheres_around(placed), body.touch_links))
            else:
                solids += placed
        spheres = sum(len(each.spheres) for each in held)
        if len(solids) > MOST_SOLIDS or spheres > MOST_SPHERES:
            raise ProxyCbfError(
                f"the planning scene takes {len(solids)} solids and {spheres} held spheres; "
                f"allowed: {MOST_SOLIDS} and {MOST_SPHERES}. Remove objects or simplify them"
            )
        return solids, held

    def _moves(self, frame: str) -> bool:
        return frame in self._robot.links and self._robot.attachment(frame)[0] > 0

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
            flaw=first.flaw or second.flaw,
        )
