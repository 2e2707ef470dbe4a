"""Joint velocity and twist commands, which expire."""

import numpy as np

from proxycbf_ros.arrays import PROBE, TINY, Array, norm
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking, along_line
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.robot.model import TWIST_WEIGHTS, Robot

# A twist nears a singularity at this share of the rate at which a target is approached.
APPROACH_SHARE = 0.5
# A motion that lowers σ_min by less than this, in m/rad, runs alongside the singularity.
ALONGSIDE = 0.01
# A twist of at least this many m/s is not followed if that share of it is missing.
LEAST_TWIST, MISSED_SHARE = 1e-3, 0.1


class JointVelocity(Reference):
    open_ended = True

    def __init__(self, velocity: Array, expiry: float) -> None:
        self._velocity, self._expiry = velocity, expiry

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        if time > self._expiry:
            return None
        return Nominal(tracking.toward_velocity(self._velocity, velocity))


class Twist(Reference):
    """Linear (m/s) over angular (rad/s) velocity of the tip, in the axes of `frame`.

    An arm with fewer than six joints cannot choose both, and follows the linear part.
    Toward a singularity the whole twist slows, so that the tip stops on its line, where the
    Jacobian's least singular value σ_min equals the damping. Motion away from it is not slowed.
    """

    space, open_ended = "tip", True

    def __init__(self, robot: Robot, twist: Array, frame: str, expiry: float) -> None:
        robot.frame_id(frame)
        self._robot, self._frame, self._expiry = robot, frame, expiry
        self._twist = twist.reshape(2, 3)
        self._weights = TWIST_WEIGHTS[: 6 if len(robot.joints) >= 6 else 3]

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        if time > self._expiry:
            return None
        nominal = self._toward(q, velocity, tracking)
        if tracking.twist_on_line:  # spare joints could go on, but at speeds that grow without end
            asked = velocity + nominal.acceleration / tracking.velocity_gain
            nominal.metric = along_line(asked / (norm(asked) + TINY))
        return nominal

    def shortfall(
        self, q: Array, velocity: Array, nominal: Nominal, tracking: Tracking
    ) -> Cause | None:
        asked = velocity + nominal.acceleration / tracking.velocity_gain
        q = q + velocity / tracking.velocity_gain
        twist, moved = self._wanted(q), TWIST_WEIGHTS * self._robot.jacobian(q).dot(asked)
        missed, rows = twist - moved, len(self._weights)
        if norm(twist) < LEAST_TWIST or (np.abs(asked) > 0.999 * tracking.speed).any():
            return None  # a speed limit slows it as a whole
        if norm(missed[:rows]) > MISSED_SHARE * norm(twist):
            return Cause.TWIST_LOST
        turns = norm(twist[rows:]) > LEAST_TWIST
        ignored = norm(missed[rows:]) > MISSED_SHARE * norm(twist[rows:])
        return Cause.TWIST_TURNS if turns and ignored else None

    def _wanted(self, q: Array) -> Array:
        """In the root's axes, and weighted."""
        return self._twist.dot(self._robot.pose(q, self._frame)[:3, :3].T).ravel() * TWIST_WEIGHTS

    def _toward(self, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        # The velocity follows its command with a lag, so aim from where the arm will be by then.
        q = q + velocity / tracking.velocity_gain
        twist = self._wanted(q)[: len(self._weights)]
        jacobian = self._jacobian(q)
        left, values, right = np.linalg.svd(jacobian, full_matrices=False)
        # Only directions weaker than the damping are damped, so the others are met exactly.
        wanted = (twist.dot(left) * values / np.maximum(values, tracking.damping) ** 2).dot(right)

        # Directions in which the arm can never move, as out of a planar arm's plane, do not count.
        weakest = max(int(np.count_nonzero(values > 1e-9)) - 1, 0)
        speed = norm(wanted)
        ahead = self._jacobian(q + PROBE * wanted / (speed + TINY))
        slope = left[:, weakest].dot(jacobian - ahead).dot(right[weakest]) / PROBE
        closing = (slope - ALONGSIDE) * speed
        room = max(values[weakest] - tracking.damping, 0.0)
        allowed = APPROACH_SHARE * tracking.approach_rate * room
        if closing > allowed:
            wanted *= allowed / closing
        metric = jacobian.T.dot(jacobian) + tracking.damping**2 * np.eye(len(q))
        return Nominal(tracking.toward_velocity(wanted, velocity), metric)

    def _jacobian(self, q: Array) -> Array:
        return self._robot.jacobian(q)[: len(self._weights)] * self._weights[:, None]
