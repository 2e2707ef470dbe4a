"""The Panda, its barriers and its tool's paths: the same for every controller."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

import proxycbf_ros
from proxycbf_ros import Controller, Settings, Shape
from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.poses import Poses

START = np.array([0.0, -0.3, 0.0, -2.0, 0.0, 1.7, 0.785])  # the tool points down, over the table
SPHERES = 21  # as many as the peer's authors cover the Panda with
BALL_RADIUS = 0.04  # m
CLUTTER_BALLS = 18

Barriers = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Scene:
    """`path` is the tool's target at a time (s). Its orientation stays that of the start."""

    settings: Settings
    path: Callable[[float], Array]
    duration: float
    furnish: Callable[[Controller], None] | None = None  # with what a file cannot say

    @property
    def barriers(self) -> int:
        """How many there are, without the joint limits."""
        return len(SafeSet(self.settings, robot()).evaluate(START)[0]) - 2 * len(START)

    def target(self, time: float) -> Array:
        """The target's position and velocity, shape (6,)."""
        instant = 1e-4
        velocity = (self.path(time + instant) - self.path(time - instant)) / (2 * instant)
        return np.concatenate([self.path(time), velocity])


@cache
def panda() -> Settings:
    """What `proxycbf init` derives, with no barriers and with SPHERES of its spheres."""
    derived = catalog.demo_settings("panda", {})
    spheres = [
        (link, row)
        for link in derived["body.links"][2:]  # the first two links never leave the base
        for row in np.reshape(derived[f"body.spheres.{link}"], (-1, 4)).tolist()
    ]
    body: dict[str, list[float]] = {}
    for index in np.linspace(0, len(spheres) - 1, SPHERES).round().astype(int):
        link, row = spheres[index]
        body.setdefault(link, []).extend(row)
    kept = {k: v for k, v in derived.items() if not k.startswith(("barrier", "body."))}
    return Settings({**kept, "body": {"links": list(body), "spheres": body}})


@cache
def robot() -> Robot:
    return Robot(read_urdf(panda()["urdf"]), panda()["joints"], panda()["tip_frame"])


def tool_at_start() -> Array:
    return robot().pose(START)[:3, 3]


def guarded_by(barriers: Barriers) -> Settings:
    return panda().replace({"barrier_names": list(barriers), "barriers": barriers})


def ease(share: float) -> float:
    """From 0 to 1 with no jump in velocity or acceleration."""
    share = min(max(share, 0.0), 1.0)
    return share**3 * (10.0 - 15.0 * share + 6.0 * share**2)


def xyz(prefix: str, vector: Array) -> dict[str, float]:
    return {f"{prefix}_{axis}": float(value) for axis, value in zip("xyz", vector, strict=True)}


def tool_in_box() -> Scene:
    box = {"type": "box", **xyz("center", tool_at_start()), **xyz("size", np.full(3, 0.25))}
    return _circling({"box": box})


def arm_in_box() -> Scene:
    body = _body_at_start()
    lower = (body[:, :3] - body[:, 3:]).min(axis=0) - 0.08
    upper = (body[:, :3] + body[:, 3:]).max(axis=0) + 0.08
    size = {**xyz("center", (lower + upper) / 2), **xyz("size", upper - lower)}
    return _circling({"box": {"type": "box", "whole_arm": True, **size}})


def clutter(balls: int = CLUTTER_BALLS) -> Scene:
    """A table, six balls on the tool's path, and the others scattered within the arm's reach."""
    tool, body = tool_at_start(), _body_at_start()
    centres = [_circle(tool, time) for time in np.linspace(0.7, 3.2, 6)]
    generator = np.random.default_rng(0)
    while len(centres) < balls:
        centre = generator.uniform([-0.8, -0.8, 0.0], [0.8, 0.8, 1.0])
        if (row_norms(body[:, :3] - centre) - body[:, 3]).min() > 0.25:
            centres.append(centre)
    barriers: Barriers = {"table": {"type": "plane", "whole_arm": True, "normal_z": 1.0}}
    for index, centre in enumerate(centres):
        ball = {"type": "keep_out_sphere", "whole_arm": True, "radius": BALL_RADIUS}
        barriers[f"ball{index}"] = {**ball, **xyz("center", centre)}
    return _circling(barriers)


def picking() -> Scene:
    """All of init's body. The hand drags a cube round the walls and the floor of a 25 cm bin."""
    request = Request(1000.0, catalog.PANDA_ROTORS, torque_rate=(1000.0,), table=0.0)
    settings = derive(panda()["urdf"], replace(request, self_collision=True)).settings
    tool = tool_at_start()

    def path(time: float) -> Array:
        angle, low = 0.5 * np.pi * time, ease(time / 0.8)
        swing = 0.14 * ease((time - 0.6) / 0.4) * np.array([np.cos(angle), np.sin(angle), 0.0])
        return tool * [1.0, 1.0, 1.0 - low] + swing

    return Scene(settings, path, 4.0, _bin_and_cube)


def _bin_and_cube(controller: Controller) -> None:
    """Call after the first step."""
    scene, tool = proxycbf_ros.Scene(controller), tool_at_start()
    sides = [(side, np.eye(3)[axis]) for side in (-1, 1) for axis in (0, 1)]
    walls = [
        Shape.box(
            np.array([0.26, 0.26, 0.1]) - 0.255 * across, 0.1275 * side * across + [0, 0, 0.05]
        )
        for side, across in sides
    ]
    scene.add("bin", [Shape.box([0.26, 0.26, 0.005], [0, 0, 0.0025]), *walls], [*tool[:2], 0.0])
    scene.set_fingers({"panda_finger_joint1": 0.0125})
    scene.add("cube", Shape.box([0.025] * 3), tool)
    scene.attach("cube")


TIMED: Mapping[str, Callable[[], Scene]] = {
    build.__name__: build for build in (tool_in_box, arm_in_box, clutter)
}


def _body_at_start() -> Array:
    return Poses(panda(), robot().description).spheres(START)[:-1]


def _circle(tool: Array, time: float) -> Array:
    angle = 0.5 * np.pi * time
    offset = np.array([0.1 + 0.1 * np.cos(angle), 0.25 * np.sin(angle), -0.2])
    return tool + ease(time / 0.6) * offset


def _circling(barriers: Barriers) -> Scene:
    """The target runs round an ellipse outside the safe set, and drags the arm along its edge."""
    tool = tool_at_start()
    return Scene(guarded_by(barriers), lambda time: _circle(tool, time), 4.0)
