"""Position and orientation targets for the tip frame."""

from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio

from proxycbf_ros.control.arrays import TINY, Array, norm
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.robot import ROTATION_LENGTH, Robot

# Targets at most this far apart, in s, are one motion, whose velocity is fed forward.
STREAM_GAP = 0.15
QUEUE_LENGTH = 256
# The squared damping grows by this share of the arm's reach times the distance to the target.
ERROR_DAMPING = 0.2
POSTURE_RATE = 1.0  # 1/s


class Target(NamedTuple):
    stamp: float
    position: Array
    rotation: Array | None


class PoseReference(Reference):
    """Damped least squares toward each target, from its stamp on.

    The damping grows with the error (Levenberg–Marquardt), so that an arm that stretches for
    an unreachable target settles instead of swinging through the singularity.
    """

    def __init__(self, robot: Robot, posture: Array) -> None:
        self._robot, self._posture = robot, posture
        self._queue: deque[Target] = deque(maxlen=QUEUE_LENGTH)
        self._current: Target | None = None
        self._twist = np.zeros(6)
        self._moving_until = -np.inf
        self._identity = np.eye(len(posture))

    def add(self, target: Target) -> None:
        while self._queue and self._queue[-1].stamp >= target.stamp:
            self._queue.pop()
        self._queue.append(target)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        while self._queue and self._queue[0].stamp <= time:
            self._advance(self._queue.popleft(), time)
        target = self._current
        if target is None:
            return Nominal(-tracking.velocity_gain * velocity)
        twist = self._twist * (time <= self._moving_until)
        ahead = twist * (time - target.stamp)
        position = target.position + ahead[:3]
        pose, jacobian = self._robot.pose(q), self._robot.jacobian(q)
        error = position - pose[:3, 3]
        if target.rotation is None:
            jacobian, twist = jacobian[:3], twist[:3]
        else:
            turn = pinocchio.log3(target.rotation.dot(pose[:3, :3].T))
            error = np.concatenate([error, ROTATION_LENGTH * turn + ahead[3:]])
            jacobian[3:] *= ROTATION_LENGTH

        reach = norm(jacobian.ravel())
        error *= min(1.0, reach / (norm(error) + TINY))
        normal = jacobian.T.dot(jacobian)
        damping = tracking.damping**2 + ERROR_DAMPING * reach * norm(error)
        metric = normal + damping * self._identity
        step, feedforward = np.linalg.solve(metric, np.array([error, twist]).dot(jacobian).T).T
        # One factor for all joints keeps the tip on a straight line.
        allowed = (np.abs(tracking.approach_velocity(step)) + TINY) / (np.abs(step) + TINY / 1e3)
        wanted = feedforward + allowed.min() * step
        if len(q) > len(error):
            spare = np.linalg.svd(jacobian)[2][len(error) :]
            wanted += POSTURE_RATE * spare.dot(self._posture - q).dot(spare)
        return Nominal(tracking.toward_velocity(wanted, velocity), metric, target=position)

    def _advance(self, target: Target, time: float) -> None:
        previous, self._current = self._current, target
        self._twist, self._moving_until = np.zeros(6), -np.inf
        if previous is None or not 1e-4 < (gap := target.stamp - previous.stamp) <= STREAM_GAP:
            return
        if time - target.stamp > STREAM_GAP:
            return
        self._moving_until = time + 2.0 * gap
        self._twist[:3] = (target.position - previous.position) / gap
        if target.rotation is not None and previous.rotation is not None:
            turn = pinocchio.log3(target.rotation.dot(previous.rotation.T))
            self._twist[3:] = ROTATION_LENGTH * turn / gap
