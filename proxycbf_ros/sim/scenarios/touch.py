"""Scenarios in which another controller, a hand or a surface acts on the arm."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array, clip, norm
from proxycbf_ros.control.barriers.geometry import vector
from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

# For an arm that moves at least FULL_MASS kg. A lighter one gets less of each, in proportion.
STIFFNESS, PUSH, FORCE_LIMIT, SURFACE, FULL_MASS = 400.0, 40.0, 40.0, 20000.0, 15.0  # N and m
DEPTH, CIRCLE = 0.15, 0.05  # m: how far through a plane a controller aims, and a free path's radius
GAP, PRESSED = 0.06, 0.04  # m: from the tip to a surface, and from there to the target
PUSH_TIME = 0.2  # s
PUSHES = (1.0, 3.5), (4.5, 7.0)  # s: when the guiding hand begins and ends each push
UP = np.array([0.0, 0.0, 1.0])


def size_of(poses: Poses) -> float:
    return min(poses.robot.moving_mass / FULL_MASS, 1.0)


def changes(name: str, poses: Poses) -> dict[str, Any]:
    """The setting that a scenario shows, unless the file has it already."""
    shown = {
        "compliant": ("compliance.tip_stiffness", STIFFNESS),
        "contact": ("contact.force_limit", FORCE_LIMIT),
    }
    if name not in shown or poses.settings[shown[name][0]] or poses.settings.servoed:
        return {}
    return {shown[name][0]: float(round(shown[name][1] * size_of(poses), 1))}


def conditions(name: str, poses: Poses) -> dict[str, float]:
    return {"push": PUSH * size_of(poses), "push_time": PUSH_TIME} if name == "guide" else {}


class Impedance:
    """A Cartesian spring and damper as users write them, which knows only the URDF."""

    def __init__(self, poses: Poses, start: Array, path: Callable[[float], Array]) -> None:
        self._robot, settings = poses.robot, poses.settings
        self._start, self._path, self._turn = start, path, poses.robot.pose(start)[:3, :3]
        self._adds_gravity = not settings["model.gravity_compensated"]
        self._limits = settings.per_joint("torque")
        self._inertia = poses.robot.inertia(start) + np.diag(settings.per_joint("armature"))
        stiffness = STIFFNESS * size_of(poses) * np.repeat([1.0, 0.05 * (len(start) >= 6)], 3)
        jacobian = poses.robot.jacobian(start)
        damping = np.linalg.solve(self._inertia, (0.1 * jacobian.T * stiffness).dot(jacobian))
        # It must be stable by itself, with this delay.
        lateness = (settings["delay"] + 2.0) / settings["rate"]
        self._stiffness = stiffness / max(3.0 * lateness * np.linalg.eigvals(damping).real.max(), 1)

    def __call__(self, time: float, state: State) -> Array:
        q, velocity = state.position, state.velocity
        pose, jacobian = self._robot.pose(q), self._robot.jacobian(q)
        turn = pinocchio.log3(self._turn.dot(pose[:3, :3].T))
        error = np.concatenate([self._path(time) - pose[:3, 3], turn])
        torque = (self._stiffness * (error - 0.1 * jacobian.dot(velocity))).dot(jacobian)
        torque += self._inertia.dot(self._start - q - 2.0 * velocity)
        torque += self._adds_gravity * self._robot.gravity(q)
        return clip(torque, -self._limits, self._limits)


def filtered(poses: Poses, conditions: Conditions) -> Scenario:
    """An impedance controller draws a circle for 3 s, and then aims through the first plane."""
    start, normal, height = _above_plane(poses)
    tip = poses.robot.pose(start)[:3, 3]

    def path(time: float) -> Array:
        if time < 3.0:
            angle = math.pi * (1.0 - math.cos(math.pi * time / 3.0))
            return tip + CIRCLE * np.array([math.cos(angle) - 1.0, math.sin(angle), 0.0])
        return tip - normal * (height + DEPTH) * min(time - 3.0, 1.0)

    return Scenario("", start, 6.0, user=Impedance(poses, start, path))


def torques(poses: Poses, conditions: Conditions) -> Scenario:
    """A controller gone wild: random torques up to the limits, for 10 to 800 ms each."""
    generator, limits = (
        np.random.default_rng([conditions.seed, 5]),
        poses.settings.per_joint("torque"),
    )
    ends = np.cumsum(np.exp(generator.uniform(math.log(0.01), math.log(0.8), 5000)))
    values = generator.uniform(-limits, limits, (len(ends), len(limits)))

    def user(time: float, state: State) -> Array:
        return values[ends.searchsorted(time % ends[-1])]

    return Scenario("", _above_plane(poses)[0], 6.0, user=user)


def guide(poses: Poses, conditions: Conditions) -> Scenario:
    """A hand pushes the floating arm into the first plane, lets go, and pushes it outward."""
    start, normal, _ = _above_plane(poses)
    outward = poses.robot.pose(start)[:3, 3] * [1.0, 1.0, 0.0]
    pushes = list(zip(PUSHES, (-normal, outward / (norm(outward) + TINY)), strict=True))

    def hand(time: float, tip: Array, velocity: Array) -> Array:
        force = np.zeros(3)
        for (begin, end), direction in pushes:
            share = min(time - begin, end - time) / (conditions.push_time + TINY)
            force += conditions.push * min(max(share, 0.0), 1.0) * direction
        return force

    return Scenario("", start, 7.5, touch=hand, guided_from=0.5)


def steady_spans(guided: Scenario) -> list[tuple[float, float]]:
    """The times between which the force of that hand does not change."""
    rise, times = guided.conditions.push_time, [guided.guided_from]
    for begin, end in PUSHES:
        times += [begin, begin + rise, end - rise, end]
    return list(zip(times[::2], [*times[1::2], guided.duration], strict=True))


def compliant(poses: Poses, conditions: Conditions) -> Scenario:
    """The tip is sent down into a table that no barrier knows of."""
    start = _above_plane(poses)[0]
    tip, stiffness = poses.robot.pose(start)[:3, 3], SURFACE * size_of(poses)

    def path(time: float) -> Array:
        return tip - UP * (GAP + PRESSED) * min(max(time - 0.5, 0.0), 1.0)

    def table(time: float, position: Array, velocity: Array) -> Array:
        depth = tip[2] - GAP - position[2]
        return UP * max(stiffness * (depth - 0.005 * velocity[2]), 0.0) * (depth > 0.0)

    return Scenario("", start, 4.0, tip_path=path, touch=table)


def contact(poses: Poses, conditions: Conditions) -> Scenario:
    """The same, by an arm that is stiff and has a force limit."""
    return replace(compliant(poses, conditions), fault="contact.force_limit")


SCENARIOS: dict[str, Callable[[Poses, Conditions], Scenario]] = {
    "filter": filtered,
    "torques": torques,
    "guide": guide,
    "compliant": compliant,
    "contact": contact,
}


def check(name: str, settings: Settings) -> None:
    if settings.servoed:
        raise ProxyCbfError(f"Scenario {name} needs command_interface effort; choose another.")


def _above_plane(poses: Poses) -> tuple[Array, Array, float]:
    """A pose with the tip well above the first plane, the plane's normal, and that height.

    Without a plane, the height of the base stands in.
    """
    settings, normal, point = poses.settings, UP, np.zeros(3)
    for name in reversed(settings["barrier_names"]):
        if (entry := settings.barrier(name))["type"] == "plane":
            normal, point = vector(entry, "normal"), vector(entry, "point")
    normal = normal / norm(normal)
    start = poses.facing(normal, point)
    return start, normal, float(normal.dot(poses.robot.pose(start)[:3, 3] - point))
