"""Joint positions for a pose of the tip."""

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array, clip, norm
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings

# One call aims this far along the straight line, in m. It is more than an arm covers in a period.
REACH = 0.15
ITERATIONS, MET = 6, 1e-5  # the latter in m
# Fewer than six joints cannot choose both. A radian then counts as so many m, so position wins.
MINOR_ROTATION = 0.01
# m, times the error. About half a link, which keeps the arm calm before a pose out of its reach.
DAMPING = 0.1


class Reaching:
    """Damped least squares, from the last command, so a redundant arm moves as little as it can."""

    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._robot = robot
        self.lever = ROTATION_LENGTH if len(robot.joints) >= 6 else MINOR_ROTATION
        self._identity = np.eye(len(robot.joints))
        self.tune(settings)

    def tune(self, settings: Settings) -> None:
        self._lower = settings.per_joint("lower", -np.inf)
        self._upper = settings.per_joint("upper", np.inf)
        self._damping = settings["tracking.damping"]

    def solve(self, q: Array, position: Array, rotation: Array | None) -> tuple[Array, float]:
        """The joints, and by how many m they miss the position."""
        pose = self._robot.pose(q)
        turn = np.zeros(3) if rotation is None else pinocchio.log3(rotation.dot(pose[:3, :3].T))
        distance = max(norm(position - pose[:3, 3]), ROTATION_LENGTH * norm(turn))
        if distance > REACH:
            position = pose[:3, 3] + REACH / distance * (position - pose[:3, 3])
            if rotation is not None:
                rotation = pinocchio.exp3(REACH / distance * turn).dot(pose[:3, :3])
        lower, upper = np.minimum(self._lower, q), np.maximum(self._upper, q)
        for _ in range(ITERATIONS):
            error, jacobian = position - pose[:3, 3], self._robot.jacobian(q)
            if rotation is None:
                jacobian = jacobian[:3]
            else:
                turn = pinocchio.log3(rotation.dot(pose[:3, :3].T))
                error = np.append(error, self.lever * turn)
                jacobian[3:] *= self.lever
            if norm(error) < MET:
                break
            pull = error.dot(jacobian)
            jacobian *= ~(((q <= lower) & (pull < 0.0)) | ((q >= upper) & (pull > 0.0)))
            damping = DAMPING * norm(error[:3]) + MET
            change = np.linalg.solve(
                jacobian.T.dot(jacobian) + damping * self._identity, error.dot(jacobian)
            )
            q = clip(q + change, lower, upper)
            pose = self._robot.pose(q)
        return q, norm(position - pose[:3, 3])

    def costs(self, q: Array, lever: float | None) -> tuple[Array, Array]:
        """Of missing a step and of taking one, by how the tip moves and turns. See `Goal`."""
        jacobian, damping = self._robot.jacobian(q), self._damping**2 * self._identity
        jacobian[3:] *= ROTATION_LENGTH if lever is None else lever
        of_tip = jacobian.T.dot(jacobian)
        return (of_tip + damping, 0.0 * damping) if lever is None else (of_tip, damping)
