"""The usual alternative: a kinematic CBF on joint velocities, over a PI velocity servo."""

import numpy as np
import pinocchio

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array, clip, shrink
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.proxy_qp import solve
from proxycbf_ros.control.state import State
from proxycbf_ros.settings import stability
from support import scenes

POSE_RATE, BARRIER_RATE, POSTURE_RATE = 10.0, 10.0, 1.0  # 1/s
POSTURE_WEIGHT = 1e-3


class KinematicCbf:
    """The servo has our model, gain, low-pass and integral, so that only the filter differs."""

    def __init__(self, settings: Settings) -> None:
        self._robot = robot = scenes.robot()
        self._safe_set = SafeSet(settings, robot)
        self._rotation = robot.pose(scenes.START)[:3, :3]
        self._armature = np.diag(settings.per_joint("armature"))
        self._speeds, self._limits = settings.per_joint("velocity"), settings.per_joint("torque")
        self._gain = settings["gain.base"] * stability.gain_cap(settings)
        self._integral_step = settings["gain.load_bandwidth"] / settings["rate"]
        self._blend = 1.0 / (1.0 + settings["gain.filter_time"] * settings["rate"])
        self._error = self._load = np.zeros(len(scenes.START))

    def torque(self, state: State, target: Array) -> Array:
        robot, q = self._robot, state.position
        lag = self._safe_velocity(q, target) - state.velocity
        self._error = self._error + self._blend * (lag - self._error)
        feedback = (robot.inertia(q) + self._armature) @ (self._gain * self._error)
        self._load = clip(self._load + self._integral_step * feedback, -self._limits, self._limits)
        wanted = feedback + self._load + robot.bias(q, state.velocity)
        return clip(wanted, -self._limits, self._limits)

    def _safe_velocity(self, q: Array, target: Array) -> Array:
        pose, jacobian = self._robot.pose(q), self._robot.jacobian(q)
        turn = pinocchio.log3(self._rotation @ pose[:3, :3].T)
        twist = POSE_RATE * np.concatenate([target[:3] - pose[:3, 3], turn])
        twist[:3] += target[3:]
        cost = jacobian.T @ jacobian + POSTURE_WEIGHT * np.eye(len(q))
        pull = jacobian.T @ twist + POSTURE_WEIGHT * POSTURE_RATE * (scenes.START - q)
        h, gradient = self._safe_set.evaluate(q)
        velocity = solve(cost, -pull, gradient[:, :-1], -BARRIER_RATE * h)
        return np.zeros(len(q)) if velocity is None else shrink(velocity, self._speeds)
