"""The three levels of model information."""

from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings


def needs_urdf(settings: Settings) -> bool:
    dynamic = settings["model.level"] == "urdf"
    if settings.servoed:
        dynamic = settings["servo.torque_share"] > 0.0
    touches = settings["compliance.tip_stiffness"] or settings["contact.force_limit"]
    limited = ("tool.max_speed", "tool.max_turn_rate", "zone_names")
    watching = ("people.namespaces", "people.cloud")
    slowed = any(map(settings.get, limited + watching))
    return dynamic or slowed or bool(settings["barrier_names"] or touches)


class Terms(NamedTuple):
    """All that a step needs of the model."""

    inertia: Array  # W
    feedforward: Array
    lowest: Array  # the range of the command
    highest: Array


class Model:
    """What the torque law may assume. Only level urdf knows gravity or Coriolis torque."""

    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        self._robot = robot
        self.dynamics = robot if settings["model.level"] == "urdf" else None
        self.compensated = settings["model.gravity_compensated"]
        self._seed_from_effort = settings["model.seed_from_effort"]
        self._payload = settings["model.payload"]
        self._unit = robot.unit_payload() if robot and self._payload else None
        self._limits = settings.per_joint("torque")
        self.viscous_friction = settings.per_joint("viscous_friction")
        self._zero = np.zeros(len(self._limits))
        if settings["model.level"] != "urdf":
            self.fixed_inertia = stability.constant_inertia(settings)
        elif robot is None:
            raise ProxyCbfError("model.level urdf needs a URDF; set urdf.")
        else:
            self.fixed_inertia = np.diag(settings.per_joint("armature"))
            if np.linalg.eigvalsh(self.inertia(self._zero))[0] <= 1e-9:
                raise ProxyCbfError(
                    "model.level is urdf, but a joint moves no mass. Give the URDF's links an "
                    "<inertial>, or set limits.<joint>.armature."
                )

    def adopt_rotors(self, settings: Settings) -> None:
        if self.dynamics is not None:  # in place, since the kernel shares it
            np.fill_diagonal(self.fixed_inertia, settings.per_joint("armature"))

    def terms(self, q: Array, velocity: Array) -> Terms:
        return Terms(self.inertia(q), self.feedforward(q, velocity), *self.torque_range(q))

    def inertia(self, q: Array) -> Array:
        """W, shape (n, n)."""
        if self.dynamics is None:
            return self.fixed_inertia
        return self.dynamics.inertia(q) + self.fixed_inertia

    def feedforward(self, q: Array, velocity: Array) -> Array:
        """The torque that the model expects at constant velocity."""
        if self.dynamics is None:
            return self.viscous_friction * velocity
        torque = self.dynamics.bias(q, velocity) + self.viscous_friction * velocity
        return torque - self.dynamics.gravity(q) if self.compensated else torque

    def unmodelled_gravity(self, q: Array) -> Array:
        """The URDF's gravity torque, if it is left to the load estimate."""
        if self._robot is None or self.dynamics is not None or self.compensated:
            return self._zero
        return self._robot.gravity(q)

    def torque_range(self, q: Array) -> tuple[Array, Array]:
        """Limits of the command. Gravity torque that the arm adds uses up part of them."""
        if not self.compensated or self._robot is None:
            return -self._limits, self._limits
        added = np.clip(self._robot.gravity(q), -self._limits, self._limits)
        return -self._limits - np.minimum(added, 0.0), self._limits - np.maximum(added, 0.0)

    def holding_torque(self, q: Array, effort: Array | None) -> tuple[Array, Array | None]:
        """The best guess at the command that keeps the arm as it is, and what it may lack.

        Efforts that are absent, NaN or all zero say nothing; the URDF's gravity stands in.
        """
        gravity = self._zero if self._robot is None else self._robot.gravity(q)
        if effort is None or not (
            self._seed_from_effort and np.isfinite(effort).all() and effort.any()
        ):
            heaviest = self._payload * self._unit.gravity(q) if self._unit else None
            return self._zero if self.compensated else gravity, heaviest
        if not self.compensated:
            return effort, None
        if self._robot is None:
            return self._zero, None
        # Torque sensors include the gravity torque that the arm adds; an echoed command does not.
        if norm(effort) <= norm(effort - gravity):
            return effort, None
        # What they show beyond the URDF is a load that the arm may or may not carry by itself.
        return self._zero, effort - gravity
