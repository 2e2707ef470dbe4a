"""Keeps the proxy from leading the arm where its load leaves no torque to brake."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array, row_norms
from proxycbf_ros.control.barriers.rows import Rows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# The payload and what it leaves unexplained follow the load estimate within these times, in s.
PAYLOAD_TIME, RESIDUAL_TIME = 0.1, 0.3
# A pose tells little about the payload if the arm's own mass, at the tip, would take less than
# this share of any torque limit: friction would pass for a payload.
TELLING_SHARE = 0.2
# The load is an estimate, so it is approached softly: γ in 1/s, and a lead in s.
RATE, LEAD = 8.0, 0.15
# Under this share of its limit, a joint's load is too far off to make a row.
WATCHED_SHARE = 0.4


class Headroom:
    """h = (1 − reserve)·limit − |static load| for each joint, in N·m, where the proxy would stop.

    That pose is q + μ·(|μ|/2A + lead). Braking at the planned A does not advance it, so
    ḣ ≥ −γh can always be met. The load is the URDF's gravity, an estimated mass at the tip, and
    what those leave unexplained. Unlike a barrier, these rows only ever stop the arm: an
    estimate that a push can change must not make it move.
    """

    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot, self.unit = robot, robot.unit_payload()
        self.doubt = (TELLING_SHARE / (robot.moving_mass + TINY)) ** 2
        self.payload = np.zeros(1)  # kg; the kernel shares these arrays
        self.residual, self.last_lever = np.zeros((2, len(robot.joints)))
        self.tune(settings)

    def tune(self, settings: Settings) -> None:
        self.heaviest = settings["model.payload"]
        self.limits = settings.per_joint("torque")
        self.allowed = (1.0 - settings["cbf.torque_reserve"]) * self.limits
        self.braking = settings["cbf.braking"] * settings.per_joint("acceleration")

    @property
    def carried(self) -> float:
        """The part of the estimated payload that is fed forward, in kg."""
        return min(max(float(self.payload[0]), 0.0), self.heaviest)

    def start(self, q: Array, load: Array) -> None:
        lever = self.unit.gravity(q)
        self.payload[:] = self._mass_behind(load, lever)
        self.residual[:], self.last_lever[:] = load - self.payload * lever, np.nan

    def rows(self, dt: float, proxy: Proxy, load: Array) -> Rows | None:
        """`load` is the estimated torque beyond the URDF's, which moves with the payload's."""
        self._estimate(dt, proxy, load)
        q, proxy_velocity = proxy.q, proxy.velocity
        stopping_time = np.abs(proxy_velocity) / self.braking
        stop = q + proxy_velocity * (0.5 * stopping_time + LEAD)
        robot, unit = self._robot, self.unit
        static = robot.gravity(stop) + self.payload * unit.gravity(stop) + self.residual
        joints = (np.abs(static) > WATCHED_SHARE * self.limits).nonzero()[0]
        if not len(joints):
            return None

        slopes = robot.gravity_gradient(stop) + self.payload * unit.gravity_gradient(stop)
        gradient = -np.sign(static[joints])[:, None] * slopes[joints]
        h = np.maximum(self.allowed[joints] - np.abs(static[joints]), 0.0)
        matrix = gradient * (stopping_time + LEAD)
        # A load that no joint can change, such as on a vertical slide, makes an empty row.
        scale = row_norms(matrix * self.braking) + 1e-6 * self.limits[joints]
        demand = -(gradient.dot(proxy_velocity) + RATE * h) / scale - TINY
        names = robot.joints
        return Rows(matrix / scale[:, None], demand, lambda row: f"{names[joints[row]]}.headroom")

    def _estimate(self, dt: float, proxy: Proxy, load: Array) -> None:
        # A payload that accelerates downward seems light, just when its weight matters most.
        lever = self.unit.torque(proxy.q, proxy.velocity, proxy.acceleration)
        # The load estimate would follow the payload's torque only with an error, which this saves.
        load += self.carried * np.nan_to_num(lever - self.last_lever)
        self.last_lever[:] = lever
        unexplained = load - self.payload * lever
        self.payload += min(dt / PAYLOAD_TIME, 1.0) * self._mass_behind(unexplained, lever)
        self.residual += min(dt / RESIDUAL_TIME, 1.0) * (unexplained - self.residual)

    def _mass_behind(self, torque: Array, lever: Array) -> float:
        """The least-squares mass, in kg, for a torque of `lever` a kilogram."""
        weighted = lever / self.limits**2
        return float(weighted.dot(torque) / (weighted.dot(lever) + self.doubt))
