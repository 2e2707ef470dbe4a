"""The public way to tell a controller what is around the arm, and what it holds."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import ABSURD, Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.references.checks import checked_time
from proxycbf_ros.control.stepper import Stepper
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.policy.shield import Shield
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.scene.planned import BARRIER, MOST_SOLIDS, Body, PlannedScene, surfaces
from proxycbf_ros.scene.shape import ORIGIN, Shape, checked_pose

# A controller has one scene, or a second Scene would wipe out the obstacles of the first.
_SCENES: "WeakKeyDictionary[Controller, PlannedScene]" = WeakKeyDictionary()


class Scene:
    """Named objects in the URDF's root frame. Each change holds from the controller's next step.

    Lengths are in m, and quaternions are x, y, z, w. A refused call raises ProxyCbfError and
    changes nothing. All Scenes of one controller are the same scene.
    """

    def __init__(self, controller: Controller | Shield) -> None:
        if isinstance(controller, Shield):
            controller = controller.controller
        if not isinstance(controller, Controller):
            raise ProxyCbfError(
                f"A Scene needs a Controller or a Shield, and got {_kind(controller)}."
            )
        if (robot := controller.robot) is None:
            raise ProxyCbfError("A Scene needs a URDF; set urdf.")
        self._controller, self._robot = controller, robot
        if controller not in _SCENES:
            locate = partial(_locate, robot, controller.stepper)
            _SCENES[controller] = PlannedScene(robot, locate, surfaces(controller.settings))

    def add(
        self,
        name: str,
        shapes: Shape | Iterable[Shape],
        position: ArrayLike = ORIGIN,
        orientation: ArrayLike | None = None,
    ) -> None:
        """Add an obstacle of one or several shapes, or replace the one of that name."""
        if not self._controller.safe_set.takes_obstacles:
            raise ProxyCbfError("No barrier has type obstacles; add one to the parameter file.")
        self._check_new(name)
        pose, given = checked_pose(position, orientation), _several(shapes, Shape, MOST_SOLIDS)
        solids = [replace(solid, label=name) for shape in given for solid in shape.solids]
        if not solids:
            raise ProxyCbfError(f"{name!r} has no shape; give at least one.")
        with self._draft() as scene:
            scene.add(name, Body(self._robot.root_frame, pose, solids))

    def move(self, name: str, position: ArrayLike, orientation: ArrayLike | None = None) -> None:
        """Put an obstacle elsewhere at once. Without an orientation, it keeps the one it has."""
        self._check_object(name)
        self._check_free(name)
        pose = checked_pose(position, orientation)
        if orientation is None:
            pose[:3, :3] = self._scene.world[name].pose[:3, :3]
        with self._draft() as scene:
            scene.move(name, self._robot.root_frame, pose)

    def remove(self, name: str) -> None:
        """Forget an object, held or not, and every allowance that names it."""
        self._check_object(name)
        with self._draft() as scene:
            if name in scene.attached:
                scene.world[name] = scene.attached.pop(name)
            scene.remove(name)

    def attach(
        self,
        name: str,
        link: str = "",
        mass: float | None = None,
        touch_links: str | Iterable[str] = (),
    ) -> None:
        """Make an object part of the arm, where it was at the last step. No link is the tip's.

        Its `mass` in kg is learnt unless given. Self-collision lets it touch the `touch_links`.
        """
        self._check_object(name)
        links, touching = self._robot.links, tuple(_several(touch_links, str))
        link = self._robot.tip_frame if isinstance(link, str) and not link else link
        for each in (link, *touching):
            _check_known(each, links, "link of the URDF")
        if not self._scene.moves(link):
            raise ProxyCbfError(f"The arm's joints do not move {link!r}; name a link of the arm.")
        numeric = isinstance(mass, Real) and not isinstance(mass, bool)
        if mass is not None and not (numeric and 0.0 < mass < ABSURD):
            raise ProxyCbfError(f"The mass is {mass!r}; give kg above 0, or None to learn it.")
        self._need_pose(name)
        body = Body(link, np.eye(4), (), touching, None if mass is None else float(mass))
        with self._draft() as scene:
            scene.attach(name, link, body)

    def detach(self, name: str) -> None:
        """Make a held object an obstacle again, where it was at the last step."""
        self._check_object(name)
        if name not in self._scene.attached:
            raise ProxyCbfError(f"{name!r} is not held; attach it first.")
        self._need_pose(name)
        with self._draft() as scene:
            scene.detach(name)

    def allow(self, parts: str | Iterable[str], name: str) -> None:
        """Let links, or objects while they are held, touch an object or a barrier of the file."""
        self._enter(parts, name, True)

    def forbid(self, parts: str | Iterable[str], name: str) -> None:
        """End that. A pair that is in contact stays where it is, and cannot come nearer."""
        self._enter(parts, name, False)

    def set_people(self, shapes: Shape | Iterable[Shape], time: float | None = None) -> None:
        """Say where all people were at `time`, or at the last step. An empty list is nobody.

        The arm slows and stops before they can reach it. From the first call on, it also stops
        if none follows within people.timeout. This is no certified safety function.
        """
        given, stepper = _several(shapes, Shape, MOST_SOLIDS), self._controller.stepper
        stamp = now = stepper.proxy.time if stepper.supervisor.has_arm else math.nan
        if time is not None:
            stamp, timeout = checked_time("people's time", time), stepper.stages.tool.people.timeout
            if abs(stamp - now) > timeout:
                raise ProxyCbfError(
                    f"The people's time is {stamp - now:+.3g} s from the last step's; allowed: "
                    f"people.timeout, which is {timeout:g}. Use the clock of step."
                )
        solids = [replace(solid, stamp=stamp) for shape in given for solid in shape.solids]
        self._controller.set_people(solids, stamp)

    def set_fingers(self, positions: Mapping[str, float] | None) -> None:
        """Say where the gripper's joints are, by name. None covers their whole travel."""
        if not (positions is None or isinstance(positions, Mapping)):
            raise ProxyCbfError(f"Got {_kind(positions)}; give positions by joint name, or None.")
        self._controller.set_fingers(positions)

    @property
    def _scene(self) -> PlannedScene:
        return _SCENES[self._controller]

    @property
    def _objects(self) -> list[str]:
        return [*self._scene.world, *self._scene.attached]

    @contextmanager
    def _draft(self) -> Iterator[PlannedScene]:
        """A copy to change, which becomes the scene once the controller has taken it."""
        draft = self._scene.copy()
        yield draft
        obstacles, held, allowed = draft.contents()
        same = draft.attached == self._scene.attached  # which spares building the barriers anew
        self._controller.set_scene(obstacles, None if same else held, allowed)
        _SCENES[self._controller] = draft

    def _enter(self, parts: str | Iterable[str], name: str, allowed: bool) -> None:
        names, barriers = _several(parts, str), self._scene.barriers
        if not names:
            raise ProxyCbfError("No part is given; name at least one link or object.")
        for part in names:
            _check_known(part, [*self._robot.links, *self._objects], "link or object")
        if isinstance(name, str) and name not in barriers:
            if name in self._controller.settings["barrier_names"]:
                kind = self._controller.settings.barrier(name)["type"]
                raise ProxyCbfError(
                    f"The barrier {name!r} has type {kind}, which is no surface to touch; name an "
                    "object, or a barrier such as a plane or a box."
                )
            if name in self._robot.links:
                raise ProxyCbfError(
                    f"{name!r} is a link; give it first, and what it may touch last."
                )
        _check_known(name, [*self._objects, *barriers], "object or barrier")
        if name in names and name not in barriers:
            raise ProxyCbfError(f"{name!r} is on both sides; name what it may touch.")
        with self._draft() as scene:
            scene.matrix = scene.matrix.with_entries(names, name, allowed)

    def _check_new(self, name: str) -> None:
        if not (isinstance(name, str) and name):
            raise ProxyCbfError(f"The name is {name!r}; give a text that is not empty.")
        if name in self._controller.settings["barrier_names"] or name.startswith(BARRIER):
            raise ProxyCbfError(f"{name!r} names a barrier of the file; choose another name.")
        if name in self._robot.links:
            raise ProxyCbfError(f"{name!r} names a link of the URDF; choose another name.")
        self._check_free(name)

    def _check_object(self, name: str) -> None:
        _check_known(name, self._objects, "object of the scene")

    def _check_free(self, name: str) -> None:
        if name in self._scene.attached:
            raise ProxyCbfError(f"{name!r} is held; detach it first.")

    def _need_pose(self, name: str) -> None:
        if not self._controller.stepper.supervisor.has_arm:
            raise ProxyCbfError(f"The arm's pose is not known, to place {name!r}; call step first.")


def _locate(robot: Robot, stepper: Stepper, frame: str) -> Array:
    return robot.pose(stepper.proxy.q, frame)


def _check_known(name: object, known: Collection[str], what: str) -> None:
    if not isinstance(name, str):
        raise ProxyCbfError(f"Got {_kind(name)} for the {what}; give its name.")
    if name not in known:
        hint = suggestion(name, known) or f" Known: {', '.join(known) or 'none; add it first'}."
        raise ProxyCbfError(f"{name!r} is no {what}.{hint}")


def _several(given: Any, kind: type, most: int | None = None) -> list[Any]:
    """One of a kind, or some, as a list."""
    single = isinstance(given, (kind, str)) or not np.iterable(given)
    items = [given] if single else list(islice(given, most and most + 1))
    if most and len(items) > most:
        raise ProxyCbfError(f"Got more than {most} shapes, the limit on solids; use fewer.")
    for item in items:
        if not isinstance(item, kind):
            raise ProxyCbfError(f"Got {_kind(item)}; give a {kind.__name__}, or a list of them.")
    return items


def _kind(value: object) -> str:
    return f"a value of type {type(value).__name__}"
