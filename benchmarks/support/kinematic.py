"""The usual alternative: a kinematic CBF on joint velocities, over a PI velocity servo."""

import numpy as np
import pinocchio

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import solve
from proxycbf_ros.control.state import State
from proxycbf_ros.control.torque_law import TorqueLaw
from proxycbf_ros.settings import stability
from support import scenes

POSE_RATE, BARRIER_RATE, POSTURE_RATE = 10.0, 10.0, 1.0  # 1/s
POSTURE_WEIGHT = 1e-3


class KinematicCbf:
    """The servo is our torque law, without its rate limit, so that only the filter differs."""

    def __init__(self, settings: Settings) -> None:
        self._robot = robot = scenes.robot()
        self._safe_set = SafeSet(settings, robot)
        self._rotation = robot.pose(scenes.START)[:3, :3]
        self._speeds = settings.per_joint("velocity")
        self._model = model = Model(settings, robot)
        self._period, self._gain = 1.0 / settings["rate"], stability.gain_cap(settings)
        self._servo, self._proxy = TorqueLaw(settings), Proxy(settings)
        self._still = still = np.zeros(len(scenes.START))
        self._servo.largest_step[:] = np.inf
        self._servo.start(model.feedforward(scenes.START, still), still)

    def torque(self, state: State, target: Array) -> Array:
        q, proxy = state.position, self._proxy
        proxy.start(state.time, q, state.velocity, self._still)
        proxy.velocity[:] = self._safe_velocity(q, target)
        proxy.error[:] = state.velocity - proxy.velocity
        terms = self._model.terms(q, state.velocity)
        self._servo.command(self._period, self._gain, proxy, self._still, terms)
        return self._servo.torque.copy()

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
