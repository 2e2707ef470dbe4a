"""Position and orientation targets for the tip frame."""

from collections import deque

import numpy as np
import pinocchio

from proxycbf_ros.arrays import PROBE, TINY, Array, norm, shrink
from proxycbf_ros.control.references.extrapolation import STILL, STREAM_GAP, Motion, Stream, Target
from proxycbf_ros.control.references.reference import GOAL_RANGE, Nominal, Reference, Tracking
from proxycbf_ros.robot.model import ROTATION_LENGTH, TWIST_WEIGHTS, Robot

QUEUE_LENGTH = 256
# The squared damping grows by this share of the arm's reach times the distance to the target.
ERROR_DAMPING = 0.2
POSTURE_RATE = 1.0  # 1/s
# A step under this size, in rad, has stalled if the error is over this many times what it closes.
STALL_STEP, STALL_RATIO = 0.1, 5.0
# A stall is a saddle if the squared error curves down by this share of reach times distance.
SADDLE_CURVATURE = 0.03


class PoseReference(Reference):
    """Damped least squares toward each target, from its stamp on.

    The damping grows with the error (Levenberg–Marquardt), so that an arm that stretches for
    an unreachable target settles instead of swinging through the singularity.
    """

    space = "tip"

    def __init__(self, robot: Robot, posture: Array) -> None:
        self._robot, self._posture = robot, posture
        self._queue: deque[Target] = deque(maxlen=QUEUE_LENGTH)
        self._current: Target | None = None
        self._stream, self._motion = Stream(), STILL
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
        motion = self._motion if time <= self._moving_until else STILL
        return self.toward(q, velocity, tracking, target, motion, time - target.stamp)

    def is_over(self, time: float) -> bool:
        return not self._queue and time > self._moving_until

    def is_reached(self, q: Array) -> bool:
        assert self._current
        return self.is_at(q, self._current)

    def is_at(self, q: Array, target: Target) -> bool:
        return norm(self.error(q, target)) < GOAL_RANGE * ROTATION_LENGTH

    def error(self, q: Array, target: Target, ahead: Array = STILL.twist) -> Array:
        """From the tip to a target that has moved on by `ahead`. It has a turn if that has one."""
        pose = self._robot.pose(q)
        error = target.position + ahead[:3] - pose[:3, 3]
        if target.rotation is None:
            return error
        turn = pinocchio.log3(target.rotation.dot(pose[:3, :3].T))
        return np.concatenate([error, ROTATION_LENGTH * turn + ahead[3:]])

    def toward(
        self,
        q: Array,
        velocity: Array,
        tracking: Tracking,
        target: Target,
        motion: Motion,
        elapsed: float,
    ) -> Nominal:
        """The nominal for a target that has been in `motion` for `elapsed` seconds."""
        twist = motion.twist + elapsed * motion.acceleration
        ahead = motion.offset + 0.5 * elapsed * (motion.twist + twist)
        error = self.error(q, target, ahead)
        jacobian = self.jacobian(q, len(error))
        reach = norm(jacobian.ravel())
        error *= min(1.0, reach / (norm(error) + TINY))
        normal = jacobian.T.dot(jacobian)
        damping = tracking.damping**2 + ERROR_DAMPING * reach * norm(error)
        metric = normal + damping * self._identity
        inverse = np.linalg.solve(metric, jacobian.T)
        step = inverse.dot(error)
        # Damping would leave a share of the motion out. A second pass leaves only its square.
        inverse = 2.0 * inverse - inverse.dot(jacobian).dot(inverse)
        feedforward = inverse.dot(twist[: len(error)])
        if norm(step) < STALL_STEP and norm(error) > STALL_RATIO * norm(jacobian.dot(step)):
            step = step + self._escape(q, jacobian, error, step, tracking.damping)
        # One factor for all joints keeps the tip on a straight line.
        allowed = (np.abs(tracking.approach_velocity(step)) + TINY) / (np.abs(step) + TINY / 1e3)
        wanted = feedforward + allowed.min() * step
        if len(q) > len(error):
            _, values, directions = np.linalg.svd(jacobian)
            spare = directions[np.count_nonzero(values > 1e-9) :]
            wanted += POSTURE_RATE * spare.dot(self._posture - q).dot(spare)
        nominal = tracking.toward_velocity(wanted, velocity)
        if (speed := norm(feedforward)) and (np.abs(wanted) <= tracking.speed).all():
            moved = self.jacobian(q + PROBE / speed * feedforward, len(error))
            turning = (moved - jacobian).dot(feedforward) * (speed / PROBE)  # J̇q̇
            needed = inverse.dot(motion.acceleration[: len(error)] - turning)
            nominal += shrink(needed, tracking.peak)
        return Nominal(nominal, metric, target=target.position + ahead[:3])

    def jacobian(self, q: Array, rows: int) -> Array:
        return (self._robot.jacobian(q) * TWIST_WEIGHTS[:, None])[:rows]

    def _escape(
        self, q: Array, jacobian: Array, error: Array, step: Array, damping: float
    ) -> Array | float:
        """A step off a saddle, as when a straight arm must bend to come nearer, or zero.

        No joint moves the tip toward the target there at first order, but some do at second.
        """
        threshold = SADDLE_CURVATURE * norm(jacobian.ravel()) * norm(error)
        if threshold < damping**2:
            return 0.0
        probes = [self.jacobian(q + move, len(error)) for move in PROBE * self._identity]
        bending = error @ (np.array(probes) - jacobian) / PROBE
        values, vectors = np.linalg.eigh(jacobian.T.dot(jacobian) - (bending + bending.T) / 2)
        if values[0] > -threshold:
            return 0.0
        # Both ways lead down: go on as begun, or else toward the posture.
        side = vectors[:, 0].dot(step + 1e-3 * (self._posture - q))
        return np.copysign(STALL_STEP - norm(step), side) * vectors[:, 0]

    def _advance(self, target: Target, time: float) -> None:
        if time - target.stamp > STREAM_GAP:
            self._stream.restart()
        self._current, self._motion = target, self._stream.add(target)
        self._moving_until = time + 2.0 * self._stream.gap
