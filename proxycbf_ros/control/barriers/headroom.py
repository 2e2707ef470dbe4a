"""Keeps the proxy from leading the arm where its load leaves no torque to brake."""

import numpy as np

from proxycbf_ros.arrays import TINY, row_norms
from proxycbf_ros.control.barriers.rows import Rows
from proxycbf_ros.control.load.estimate import Load
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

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
        self._robot, self.limits = robot, settings.per_joint("torque")
        self.allowed = (1.0 - settings["cbf.torque_reserve"]) * self.limits
        self.braking = settings["cbf.braking"] * settings.assured_accelerations()

    def rows(self, proxy: Proxy, load: Load) -> Rows | None:
        q, proxy_velocity = proxy.q, proxy.velocity
        stopping_time = np.abs(proxy_velocity) / self.braking
        stop = q + proxy_velocity * (0.5 * stopping_time + LEAD)
        robot, unit = self._robot, load.unit
        assert unit
        static = robot.gravity(stop) + load.mass * unit.gravity(stop) + load.residual
        joints = (np.abs(static) > WATCHED_SHARE * self.limits).nonzero()[0]
        if not len(joints):
            return None

        slopes = robot.gravity_gradient(stop) + load.mass * unit.gravity_gradient(stop)
        gradient = -np.sign(static[joints])[:, None] * slopes[joints]
        h = np.maximum(self.allowed[joints] - np.abs(static[joints]), 0.0)
        matrix = gradient * (stopping_time + LEAD)
        # A load that no joint can change, such as on a vertical slide, makes an empty row.
        scale = row_norms(matrix * self.braking) + 1e-6 * self.limits[joints]
        demand = -(gradient.dot(proxy_velocity) + RATE * h) / scale - TINY
        names = robot.joints
        return Rows(matrix / scale[:, None], demand, lambda row: f"{names[joints[row]]}.headroom")
