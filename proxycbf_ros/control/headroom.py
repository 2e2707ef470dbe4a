"""Keeps the proxy from leading the arm where its load leaves no torque to brake."""

import numpy as np

from proxycbf_ros.control import cbf
from proxycbf_ros.control.arrays import TINY, Array, row_norms
from proxycbf_ros.control.barrier_rows import CURVED_RANGE, Rows
from proxycbf_ros.control.robot import Robot
from proxycbf_ros.control.settings import Settings

# The static load is averaged over this time, in s, which hides inertia and friction errors.
AVERAGING_TIME = 0.3
# The load is an estimate, so the approach to its limit ends softly: λ and γ in 1/s.
SLOPE, RATE = 8.0, 20.0
# Under this share of its limit, a joint's load is too far off to make a row.
WATCHED_SHARE = 0.5


class Headroom:
    """h = (1 − reserve)·limit − |static load(q)| for each joint, in N·m.

    The load is the URDF's gravity, an estimated mass at the tip, and what those leave
    unexplained. Unlike a barrier, these rows only ever stop the arm: an estimate that a push
    can change must not make it move.
    """

    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot, self._unit = robot, robot.unit_payload()
        self.payload = 0.0  # kg
        self._residual = self._lever = np.zeros(len(robot.joints))
        self.tune(settings)

    def tune(self, settings: Settings) -> None:
        self._limits = settings.per_joint("torque")
        self._allowed = (1.0 - settings["cbf.torque_reserve"]) * self._limits
        self._braking = settings["cbf.braking"] * settings.per_joint("acceleration")
        self._weights = 1.0 / self._limits**2

    def start(self, q: Array, load: Array) -> None:
        self._residual, self._lever = load.copy(), self._unit.gravity(q)

    def rows(self, dt: float, q: Array, proxy_velocity: Array, load: Array) -> Rows | None:
        """`load` is the estimated torque beyond the URDF's, shape (n,)."""
        lever = self._unit.gravity(q)
        blend = min(dt / AVERAGING_TIME, 1.0)
        self._residual = self._residual + blend * (load - self._residual)
        self._lever = self._lever + blend * (lever - self._lever)
        weighted = self._lever * self._weights
        # Where a payload would hardly load any joint, its mass is not known: take it as small.
        self.payload = float(weighted.dot(self._residual) / (weighted.dot(self._lever) + 1e-5))
        static = self._robot.gravity(q) + self._residual + self.payload * (lever - self._lever)
        joints = (np.abs(static) > WATCHED_SHARE * self._limits).nonzero()[0]
        if not len(joints):
            return None

        slopes = self._robot.gravity_gradient(q) + self.payload * self._unit.gravity_gradient(q)
        gradient = -np.sign(static[joints])[:, None] * slopes[joints]
        h = np.maximum(self._allowed[joints] - np.abs(static[joints]), 0.0)
        floor = np.array(self._braking.min() / CURVED_RANGE)
        a = cbf.deceleration(h, gradient, self._braking, floor)
        speed, rate = cbf.braking_speed(h, a, SLOPE), gradient.dot(proxy_velocity)
        drift = rate * (h > 0.0) / (speed / a + 1.0 / SLOPE)
        reachable = 1.5 * row_norms(gradient * self._braking)
        demand = np.minimum(-drift - RATE * (rate + speed), reachable) / a - TINY
        names = self._robot.joints
        return Rows(gradient / a[:, None], demand, lambda row: f"{names[joints[row]]}.headroom")
