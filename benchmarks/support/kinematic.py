"""The usual alternative: a kinematic CBF on joint velocities, over a PI velocity servo."""

import numpy as np
import pinocchio

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import solve
from proxycbf_ros.control.state import State
from proxycbf_ros.control.torque_law import TorqueLaw
from support import courses, scenes
from support.contenders import Rival
from support.tuning import Knob, Values

POSTURE_RATE, POSTURE_WEIGHT = 1.0, 1e-4
# The servo's feedforward is the change of the safe velocity over this time, in s.
HORIZON = 0.02
KNOBS = {
    "pose_rate": Knob((5.0, 10.0, 14.0, 20.0, 28.0, 40.0, 56.0), 14.0),  # 1/s
    "servo_gain": Knob((14.0, 20.0, 28.0, 36.0, 45.0, 56.0, 70.0), 36.0),  # 1/s
    "integral_rate": Knob((2.0, 4.0, 7.0, 10.0, 14.0, 20.0), 10.0),  # 1/s
    "friction_share": Knob((0.7, 0.85, 1.0), 1.0),
    "sliding_speed": Knob((0.005, 0.01, 0.02, 0.04), 0.01),  # rad/s
}


class KinematicCbf(Rival):
    """The servo is our torque law at a fixed gain, with the filters that calibration gave it."""

    def __init__(self, settings: Settings, values: Values) -> None:
        super().__init__()
        self._values, self._robot = values, scenes.robot()
        self._rotation = self._robot.pose(scenes.START)[:3, :3].copy()
        self._speeds, self._period = settings.per_joint("velocity"), 1.0 / settings["rate"]
        self._posture_cost = POSTURE_WEIGHT * np.eye(len(scenes.START))
        self._model, self._proxy = Model(settings, self._robot), Proxy(settings)
        self._servo = servo = TorqueLaw(settings)
        servo.base, servo.bandwidth = 1.0, values["integral_rate"]
        servo.friction = values["friction_share"] * settings.per_joint("friction")
        servo.sliding_speed[:] = values["sliding_speed"]
        self._load = np.zeros(len(scenes.START))
        servo.start(self._model.feedforward(scenes.START, self._load))

    def torque(self, state: State) -> Array:
        time, q, proxy = state.time, state.position, self._proxy
        velocity = self._safe_velocity(q, self.target_at(time))
        later = self._safe_velocity(q + HORIZON * velocity, self.target_at(time + HORIZON))
        acceleration = (later - velocity) / HORIZON
        proxy.measured_velocity[:], proxy.velocity[:] = state.velocity, velocity
        proxy.error[:] = state.velocity - velocity
        terms = self._model.terms(q, state.velocity)
        gain, limits = self._values["servo_gain"], self._servo.limits
        growth = self._servo.command(self._period, gain, proxy, acceleration, terms, self._load)
        self._load = np.clip(self._load + growth, -limits, limits)
        return self._servo.torque.copy()

    def _safe_velocity(self, q: Array, target: Array) -> Array:
        pose, jacobian = self._robot.pose(q), self._robot.jacobian(q)
        turn = pinocchio.log3(self._rotation @ pose[:3, :3].T)
        twist = self._values["pose_rate"] * np.concatenate([target[0] - pose[:3, 3], turn])
        twist[:3] += target[1]
        cost = jacobian.T @ jacobian + self._posture_cost
        pull = jacobian.T @ twist + POSTURE_WEIGHT * POSTURE_RATE * (scenes.START - q)
        least = -self._values["barrier_rate"] * (pose[2, 3:] - courses.plane_height())
        velocity = solve(cost, -pull, jacobian[2:3], least)
        return np.zeros(len(q)) if velocity is None else shrink(velocity, self._speeds)
