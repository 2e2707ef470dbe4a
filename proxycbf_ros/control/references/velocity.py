"""Joint velocity and twist commands, which expire."""

import numpy as np

from proxycbf_ros.control.arrays import Array, norm
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.robot import ROTATION_LENGTH, Robot

# Damping grows with the speed asked for, by this many s·m, which calms a push into a singularity.
SPEED_DAMPING = 0.03


class JointVelocity(Reference):
    def __init__(self, velocity: Array, expiry: float) -> None:
        self._velocity, self._expiry = velocity, expiry

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        if time > self._expiry:
            return None
        return Nominal(tracking.toward_velocity(self._velocity, velocity))


class Twist(Reference):
    """Linear (m/s) over angular (rad/s) velocity of the tip, in the axes of `frame`.

    An arm with fewer than six joints cannot choose both, and follows the linear part.
    """

    def __init__(self, robot: Robot, twist: Array, frame: str, expiry: float) -> None:
        robot.frame_id(frame)
        self._robot, self._frame, self._expiry = robot, frame, expiry
        self._twist = twist.reshape(2, 3)
        self._weights = np.repeat([1.0, ROTATION_LENGTH * (len(robot.joints) >= 6)], 3)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        if time > self._expiry:
            return None
        rotation = self._robot.pose(q, self._frame)[:3, :3]
        twist = self._twist.dot(rotation.T).ravel() * self._weights
        jacobian = self._robot.jacobian(q) * self._weights[:, None]
        metric = jacobian.T.dot(jacobian)
        # Away from singularities there is no damping to speak of, so the twist is met exactly.
        values = np.linalg.svd(jacobian, compute_uv=False)
        least = values[min(len(q), int(np.count_nonzero(self._weights))) - 1]
        damping = tracking.damping**2 + SPEED_DAMPING * norm(twist)
        identity = np.eye(len(q))
        damped = metric + max(damping - least**2, 1e-6) * identity
        wanted = np.linalg.solve(damped, jacobian.T.dot(twist))
        return Nominal(tracking.toward_velocity(wanted, velocity), metric + damping * identity)
