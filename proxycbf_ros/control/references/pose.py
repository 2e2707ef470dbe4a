"""Position and orientation targets for the tip frame."""

from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot

# Targets at most this far apart, in s, are one motion, whose velocity is fed forward.
STREAM_GAP = 0.15
QUEUE_LENGTH = 256
# The squared damping grows by this share of the arm's reach times the distance to the target.
ERROR_DAMPING = 0.2
POSTURE_RATE = 1.0  # 1/s
# A step under this size, in rad, has stalled if the error is over this many times what it closes.
STALL_STEP, STALL_RATIO = 0.1, 5.0
# A stall is a saddle if the squared error curves down by this share of reach times distance.
SADDLE_CURVATURE = 0.03
PROBE = 1e-5  # rad
_STILL = np.zeros(6)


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
        self._twist = self._difference = np.zeros(6)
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
        twist = self._twist if time <= self._moving_until else _STILL
        return self._toward(q, velocity, tracking, target, twist, time - target.stamp)

    def _toward(
        self,
        q: Array,
        velocity: Array,
        tracking: Tracking,
        target: Target,
        twist: Array,
        elapsed: float,
    ) -> Nominal:
        """The nominal for a target that has moved at `twist` for `elapsed` seconds."""
        ahead = twist * elapsed
        position = target.position + ahead[:3]
        pose = self._robot.pose(q)
        error = position - pose[:3, 3]
        if target.rotation is None:
            twist = twist[:3]
        else:
            turn = pinocchio.log3(target.rotation.dot(pose[:3, :3].T))
            error = np.concatenate([error, ROTATION_LENGTH * turn + ahead[3:]])

        jacobian = self._jacobian(q, len(error))
        reach = norm(jacobian.ravel())
        error *= min(1.0, reach / (norm(error) + TINY))
        normal = jacobian.T.dot(jacobian)
        damping = tracking.damping**2 + ERROR_DAMPING * reach * norm(error)
        metric = normal + damping * self._identity
        step, feedforward = np.linalg.solve(metric, np.array([error, twist]).dot(jacobian).T).T
        if norm(step) < STALL_STEP and norm(error) > STALL_RATIO * norm(jacobian.dot(step)):
            step = step + self._escape(q, jacobian, error, step, tracking.damping)
        # One factor for all joints keeps the tip on a straight line.
        allowed = (np.abs(tracking.approach_velocity(step)) + TINY) / (np.abs(step) + TINY / 1e3)
        wanted = feedforward + allowed.min() * step
        if len(q) > len(error):
            _, values, directions = np.linalg.svd(jacobian)
            spare = directions[np.count_nonzero(values > 1e-9) :]
            wanted += POSTURE_RATE * spare.dot(self._posture - q).dot(spare)
        return Nominal(tracking.toward_velocity(wanted, velocity), metric, target=position)

    def _jacobian(self, q: Array, rows: int) -> Array:
        jacobian = self._robot.jacobian(q)
        jacobian[3:] *= ROTATION_LENGTH
        return jacobian[:rows]

    def _escape(
        self, q: Array, jacobian: Array, error: Array, step: Array, damping: float
    ) -> Array | float:
        """A step off a saddle, as when a straight arm must bend to come nearer, or zero.

        No joint moves the tip toward the target there at first order, but some do at second.
        """
        threshold = SADDLE_CURVATURE * norm(jacobian.ravel()) * norm(error)
        if threshold < damping**2:
            return 0.0
        probes = [self._jacobian(q + move, len(error)) for move in PROBE * self._identity]
        bending = error @ (np.array(probes) - jacobian) / PROBE
        values, vectors = np.linalg.eigh(jacobian.T.dot(jacobian) - (bending + bending.T) / 2)
        if values[0] > -threshold:
            return 0.0
        # Both ways lead down: go on as begun, or else toward the posture.
        side = vectors[:, 0].dot(step + 1e-3 * (self._posture - q))
        return np.copysign(STALL_STEP - norm(step), side) * vectors[:, 0]

    def _advance(self, target: Target, time: float) -> None:
        previous, self._current = self._current, target
        before, self._difference = self._difference, np.zeros(6)
        self._moving_until = -np.inf
        if previous is None or not 1e-4 < (gap := target.stamp - previous.stamp) <= STREAM_GAP:
            return
        if time - target.stamp > STREAM_GAP:
            return
        latest = self._difference
        latest[:3] = (target.position - previous.position) / gap
        if target.rotation is not None and previous.rotation is not None:
            turn = pinocchio.log3(target.rotation.dot(previous.rotation.T))
            latest[3:] = ROTATION_LENGTH * turn / gap
        # Only what two differences agree on is motion. A jump, carried on, would overshoot.
        agreement = before.dot(latest) / (latest.dot(latest) + TINY)
        self._twist = min(max(agreement, 0.0), 1.0) * latest
        self._moving_until = time + 2.0 * gap
