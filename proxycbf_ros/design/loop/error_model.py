"""The velocity error to expect of each joint, from what the torque law is not told.

With the feedback K and the load estimate's integral gain K_i, a torque d that the model lacks
leaves e = K⁻¹d at first, and K_i⁻¹ḋ once the estimate follows it.
"""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.loop import drives as guesses
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.loop.feedback import ROTOR_RATIO, Feedback
from proxycbf_ros.design.survey import Survey

# Joints that act together are sized for this share of the poses; one alone, for all of them.
COVERED = 0.9
# A motion passes through many poses, so its error is sized for more of them.
PASSED = 0.97
POSES, INSTANT = 200, 1e-4
# The estimated payload is fed forward, but this share of it may be missing from the estimate.
UNLEARNT_SHARE = 0.7
# Of the change in the model's torque over the delay, this share is not predicted.
UNPREDICTED_SHARE = 0.3
# The URDF's masses are typically off by this share, by turns too much and too little.
MASS_ERROR = 0.06
# Estimated ones, by this share of the most that they may be off.
TYPICAL_SHARE = 0.5
# The loop can carry a payload of so many times the inertia that its feedback is made for, whose
# weight leaves an error of that share of the speed.
HEAVIEST_RATIO, SAGGING_SHARE = 1.2, 0.07


class ErrorModel:
    """Each method gives the peaks of one kind of error in rad/s, one row or entry a joint."""

    def __init__(self, survey: Survey, drives: Drives, feedback: Feedback, delay: float) -> None:
        """`delay` is from a state until its command acts, in s."""
        self._survey, self._drives, self._payload = survey, drives, 0.0
        self._inertia = inertia = survey.inertia[:POSES]
        pushed = inertia + np.diag(feedback.rotor_gain * drives.armature)
        self._gain = feedback.gain
        self._compliance = np.linalg.inv(feedback.gain * pushed)
        self._creep = self._compliance @ inertia @ np.linalg.inv(pushed) / feedback.load_bandwidth
        self._delay = delay + guesses.TORQUE_LAG * drives.stiffness.any()
        self._lag = self._delay + feedback.filter_time
        self._poses = survey.poses[:POSES]
        typical = max(MASS_ERROR, TYPICAL_SHARE * survey.mass_error)
        errors = typical * (-1.0) ** np.arange(survey.robot.model.nv)
        self._true = true = survey.robot.with_masses(1.0 + errors)
        self._wrong_gravity = [true.gravity(q) for q in self._poses] - survey.gravity[:POSES]
        self._wrong_inertia = (
            [true.inertia(q) for q in self._poses] + np.diag(drives.armature) - inertia
        )
        generator = np.random.default_rng(0)
        shape = len(inertia), len(drives.torque)
        self._directions = generator.choice([-1.0, 1.0], shape) * generator.uniform(0.4, 1.0, shape)

    def largest_payload(self) -> float:
        """In kg. The gain must suit the empty arm, so a heavier load would be out of control."""
        unit = self._compliance @ self._survey.unit_inertia[:POSES] * self._gain
        ratio = np.quantile(np.linalg.eigvals(unit).real.max(axis=1), PASSED)
        slopes = np.array([self._survey.unit.gravity_gradient(q) for q in self._poses])
        speed = self._drives.velocity
        sag = np.quantile(np.linalg.norm(self._creep @ slopes * speed, axis=2), PASSED, axis=0)
        falling = np.quantile(np.abs(self._falling(1.0, 0.0)), COVERED, axis=0)
        share = np.maximum(sag, falling / 3.0) / speed
        return float(1.0 / max(ratio / HEAVIEST_RATIO, share.max() / SAGGING_SHARE, 1e-9))

    def toppling(self) -> float:
        """The rate, in 1/s, at which the arm would fall over in its most unstable poses."""
        slopes = np.array([self._survey.robot.gravity_gradient(q) for q in self._poses])
        rates = np.linalg.eigvals(np.linalg.solve(self._inertia, slopes))
        return float(np.sqrt(np.quantile(np.abs(rates).max(axis=1), COVERED)))

    def carry(self, payload: float) -> None:
        self._payload = payload

    def start(self) -> Array:
        """When the arm is taken over without efforts, and falls until its load is found."""
        falling = self._falling(self._payload, 0.25 * self._drives.friction)
        wrong = self._compliance @ self._wrong_gravity[:, :, None]
        return np.quantile(np.hypot(falling, wrong[:, :, 0]), COVERED, axis=0)

    def recoil(self) -> Array:
        """Of a rotor, when its spring is left with the payload's weight at such a start."""
        drives = self._drives
        weight = np.quantile(np.abs(self._survey.unit_gravity), COVERED, axis=0) * self._payload
        impedance = np.sqrt(np.sqrt(drives.stiffness.prod(axis=0)) * drives.armature)
        return np.maximum(weight - drives.friction, 0.0) / np.where(impedance, impedance, np.inf)

    def per_acceleration(self, rise_time: float) -> Array:
        """For a unit of each joint's acceleration, reversed at full jerk, shape (poses, n, n)."""
        drives = self._drives
        unknown = UNLEARNT_SHARE * self._payload * self._survey.unit_inertia[:POSES]
        unknown = unknown + np.diag((1.0 - 1.0 / ROTOR_RATIO) * drives.armature)
        unknown += self._wrong_inertia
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

    def coupling(self, speed: Array) -> float:
        """How the Coriolis torque of the error itself compares with the feedback. 1 is unstable."""
        robot, slopes = self._survey.robot, []
        for q, velocity in zip(self._survey.poses, speed * self._directions[::2], strict=False):
            moves = velocity + INSTANT * np.eye(len(q))
            slopes.append(([robot.bias(q, move) for move in moves] - robot.bias(q, velocity)).T)
        ratios = np.linalg.eigvals(self._compliance[: len(slopes)] @ slopes / INSTANT)
        return float(np.quantile(np.abs(ratios).max(axis=1), COVERED))

    def motion(self, speed: Array) -> tuple[Array, Array]:
        """As the unknown gravity torque, and the unknown Coriolis torque, change along the way."""
        survey, payload = self._survey, UNLEARNT_SHARE * self._payload
        changes = []
        for q, velocity in zip(self._poses, speed * self._directions, strict=True):
            moved = q + INSTANT * velocity
            for arm in (survey.unit, self._true, survey.robot):
                gravity = arm.gravity(moved) - arm.gravity(q)
                changes += [gravity, arm.bias(moved, velocity) - arm.bias(q, velocity) - gravity]
        # The axes are gravity and Coriolis, the pose, and the joint.
        unit, true, known = np.reshape(changes, (POSES, 3, 2, -1, 1)).transpose(1, 2, 0, 3, 4)
        unknown = self._creep @ (payload * unit + true - known)
        late = self._compliance @ known * (UNPREDICTED_SHARE * self._delay)
        gravity, coriolis = np.quantile(np.hypot(unknown, late)[..., 0], PASSED, axis=1) / INSTANT
        return gravity, coriolis

    def _falling(self, payload: float, friction: Array | float) -> Array:
        """The speed that a load gives the arm before the first commands act, shape (poses, n)."""
        weight = payload * self._survey.unit_gravity[:POSES]
        weight = np.sign(weight) * np.maximum(np.abs(weight) - friction, 0.0)
        return np.linalg.solve(self._inertia, weight[:, :, None])[:, :, 0] * 1.5 * self._lag
