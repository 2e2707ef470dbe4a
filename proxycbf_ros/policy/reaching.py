"""Joint positions for a pose of the tip."""

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array, clip, norm
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings

# A call aims along the straight line so many times as far as the speed limits reach, and at least
# that many m, which shows a pose that is out of reach.
BEYOND, LEAST_REACH = 1.2, 0.02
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
        self._speed, self._damping = settings.per_joint("velocity"), settings["tracking.damping"]

    def solve(
        self, q: Array, position: Array, rotation: Array | None, span: float
    ) -> tuple[Array, float]:
        """The joints, and by how many m they miss the position.

        For a pose that they cannot get to in `span` s, it is one on the straight line there.
        """
        pose = self._robot.pose(q)
        error, jacobian = self._error(q, pose, position, rotation)
        excess = (np.abs(self._change(error, jacobian, MET)) / (BEYOND * span * self._speed)).max()
        if (share := max(1.0 / max(excess, 1.0), LEAST_REACH / (norm(error) + MET))) < 1.0:
            position = pose[:3, 3] + share * error[:3]
            if rotation is not None:
                rotation = pinocchio.exp3(share * error[3:] / self.lever).dot(pose[:3, :3])
            error = share * error
        lower, upper = np.minimum(self._lower, q), np.maximum(self._upper, q)
        for _ in range(ITERATIONS):
            if norm(error) < MET:
                break
            pull = error.dot(jacobian)
            jacobian *= ~(((q <= lower) & (pull < 0.0)) | ((q >= upper) & (pull > 0.0)))
            q = clip(
                q + self._change(error, jacobian, DAMPING * norm(error[:3]) + MET), lower, upper
            )
            error, jacobian = self._error(q, self._robot.pose(q), position, rotation)
        return q, norm(error[:3])

    def costs(self, q: Array, lever: float | None) -> tuple[Array, Array]:
        """Of missing a step and of taking one, by how the tip moves and turns. See `Goal`."""
        jacobian, damping = self._robot.jacobian(q), self._damping**2 * self._identity
        jacobian[3:] *= ROTATION_LENGTH if lever is None else lever
        of_tip = jacobian.T.dot(jacobian)
        return (of_tip + damping, 0.0 * damping) if lever is None else (of_tip, damping)

    def _error(
        self, q: Array, pose: Array, position: Array, rotation: Array | None
    ) -> tuple[Array, Array]:
        error, jacobian = position - pose[:3, 3], self._robot.jacobian(q)
        if rotation is None:
            return error, jacobian[:3]
        jacobian[3:] *= self.lever
        return np.append(error, self.lever * pinocchio.log3(rotation.dot(pose[:3, :3].T))), jacobian

    def _change(self, error: Array, jacobian: Array, damping: float) -> Array:
        normal = jacobian.T.dot(jacobian) + damping * self._identity
        return np.linalg.solve(normal, error.dot(jacobian))
