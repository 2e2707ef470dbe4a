"""The velocity error to expect of each joint, from what the torque law is not told.

With the feedback K and the load estimate's integral gain K_i, a torque d that the model lacks
leaves e = K⁻¹d at first, and K_i⁻¹ḋ once the estimate follows it.
"""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design import drives as guesses
from proxycbf_ros.design.drives import Drives
from proxycbf_ros.design.feedback import ROTOR_RATIO, Feedback
from proxycbf_ros.design.survey import Survey

# Joints that act together are sized for this share of the poses; one alone, for all of them.
COVERED = 0.9
POSES, INSTANT = 200, 1e-4
# The estimated payload is fed forward, but this share of it may be missing from the estimate.
UNLEARNT_SHARE = 0.7


class ErrorModel:
    """Each method gives the peaks of one kind of error in rad/s, one row or entry a joint."""

    def __init__(
        self, survey: Survey, drives: Drives, feedback: Feedback, payload: float, delay: float
    ) -> None:
        """`delay` is from a state until its command acts, in s."""
        self._survey, self._drives, self._payload = survey, drives, UNLEARNT_SHARE * payload
        self._inertia = inertia = survey.inertia[:POSES]
        pushed = inertia + np.diag(feedback.rotor_gain * drives.armature)
        self._compliance = np.linalg.inv(feedback.gain * pushed)
        self._creep = self._compliance @ inertia @ np.linalg.inv(pushed) / feedback.load_bandwidth
        self._delay = delay + guesses.TORQUE_LAG * drives.stiffness.any()
        self._lag = self._delay + feedback.filter_time
        generator = np.random.default_rng(0)
        shape = 2, len(inertia), len(drives.torque)
        self._directions = generator.choice([-1.0, 1.0], shape) * generator.uniform(0.4, 1.0, shape)

    def per_acceleration(self, rise_time: float) -> Array:
        """For a unit of each joint's acceleration, reversed at full jerk, shape (poses, n, n)."""
        drives = self._drives
        unknown = self._payload * self._survey.unit_inertia[:POSES]
        unknown = unknown + np.diag((1.0 - 1.0 / ROTOR_RATIO) * drives.armature)
        stepped, ramped = np.abs(2.0 * self._compliance @ unknown), np.abs(self._creep @ unknown)
        inertial = np.minimum(stepped, ramped / rise_time)
        viscous = np.abs(self._creep * drives.damping)
        # The feedforward acts late, and a spring passes it on only once it is wound up.
        late = np.abs(self._compliance @ self._inertia) * self._delay / rise_time
        soft = np.where(drives.stiffness[0] > 0.0, drives.stiffness[0], np.inf)
        winding = np.abs(self._inertia - np.diag(drives.armature)) / (soft[:, None] * rise_time)
        return np.sqrt(inertial**2 + viscous**2 + late**2 + winding**2)

    def friction(self, acceleration: Array) -> Array:
        """When a reversing joint breaks free: feedback and load estimate then supply 2·friction."""
        compliance, creep = (
            np.quantile(np.diagonal(matrix, axis1=1, axis2=2), COVERED, axis=0)
            for matrix in (self._compliance, self._creep)
        )
        proportional = 2.0 * self._drives.friction * compliance
        knee = acceleration * creep / compliance
        stuck = np.sqrt(knee**2 + 2.0 * knee * proportional) - knee
        return np.minimum(stuck + acceleration * self._lag, 1.3 * proportional)

    def motion(self, speed: Array) -> tuple[Array, Array]:
        """As the payload's gravity torque, and its Coriolis torque, change along the way."""
        robot, unit, errors = self._survey.robot, self._survey.unit, []
        for q, velocity in zip(self._survey.poses, speed * self._directions[0], strict=False):
            moved = q + INSTANT * velocity
            gravity = unit.gravity(moved) - unit.gravity(q)
            coriolis = unit.bias(moved, velocity) - unit.bias(q, velocity) - gravity
            late = self._delay * (robot.bias(moved, velocity) - robot.bias(q, velocity))
            errors.append([self._payload * gravity, self._payload * coriolis, late])
        rates = np.array(errors)[:, :, :, None] / INSTANT
        gravity, coriolis = np.abs(self._creep[:, None] @ rates[:, :2])[..., 0].transpose(1, 0, 2)
        coriolis = np.hypot(coriolis, (self._compliance @ rates[:, 2])[..., 0])
        return np.quantile(gravity, COVERED, axis=0), np.quantile(coriolis, COVERED, axis=0)
