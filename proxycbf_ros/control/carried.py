"""Tells the load that the arm carries from the forces that act on it from outside."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.barriers.headroom import TELLING_SHARE
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot

# After a start the load estimate needs this long, in s. Until then all of it counts as carried.
SETTLING_TIME = 0.3
# A wrench whose torques would be under about this share of the largest ones cannot be seen.
VISIBLE_SHARE = 0.02


class Carried:
    """The load estimate at one moment, as a mass at the tip and a remainder that stays constant.

    No arm can tell a payload from a steady push, so what is carried is decided by `tare`.
    """

    def __init__(self, stages: Stages, robot: Robot | None) -> None:
        self._stages, self._robot, self.model = stages, robot, stages.model
        self._unit = robot.unit_payload() if robot else None
        self.mass, self._remainder = 0.0, np.zeros(len(stages.proxy.q))
        self.settles_at = -np.inf

    def need_gravity(self, what: str) -> None:
        """Refuse `what` unless the holding torque is known for other poses than the present one."""
        if self._robot is None and not self.model.compensated:
            raise ProxyCbfError(f"{what} needs the arm's gravity torque; set urdf.")

    def start(self) -> None:
        self.settles_at = self._stages.proxy.time + SETTLING_TIME
        self.tare()

    def tare(self, load: Array | None = None) -> None:
        """Take this load, or the present estimate, as carried."""
        law, q = self._stages.law, self._stages.proxy.q
        self._remainder = (law.load if load is None else load) - self.model.unmodelled_gravity(q)
        if self._robot and self._unit:
            lever = self._unit.gravity(q)
            weighted = lever / law.limits**2
            doubt = (TELLING_SHARE / (self._robot.moving_mass + TINY)) ** 2
            self.mass = float(weighted.dot(self._remainder) / (weighted.dot(lever) + doubt))
            self._remainder -= self.mass * lever

    def torque(self, q: Array) -> Array:
        """What it takes at rest, beyond the model's torque."""
        torque = self._remainder + self.model.unmodelled_gravity(q)
        return torque + self.mass * self._unit.gravity(q) if self._unit else torque

    def outside_torque(self) -> Array:
        """What the last command withstood. It includes the friction that the file does not know."""
        stages = self._stages
        proxy, law = stages.proxy, stages.law
        expected = stages.planned_torque + law.dry_friction(proxy.velocity) + self.torque(proxy.q)
        if self._unit and self.mass > 0.0:
            moving = self._unit.torque(proxy.q, proxy.velocity, proxy.acceleration)
            expected += self.mass * (moving - self._unit.gravity(proxy.q))
        return expected - law.torque

    def wrench(self, torque: Array) -> Array:
        """The force and moment at the tip, in the root's axes, that best explain joint torques.

        Where the joints cannot tell them apart, as on fewer than six, a force is preferred.
        """
        if self._robot is None:
            return np.full(6, np.nan)
        limits = self._stages.law.limits
        sizes = np.repeat([1.0, 0.1 * ROTATION_LENGTH], 3)
        effect = self._robot.jacobian(self._stages.proxy.q).T * sizes / limits[:, None]
        normal = effect.T.dot(effect)
        normal += np.eye(6) * (VISIBLE_SHARE**2 * normal[:3, :3].trace() + TINY**2)
        return sizes * np.linalg.solve(normal, (torque / limits).dot(effect))
