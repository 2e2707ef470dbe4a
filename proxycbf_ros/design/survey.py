"""The arm's dynamics over a fixed sample of its poses."""

import math

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.robot.model import Robot

POSES = 600
PAYLOAD_RADIUS = 0.04  # m, of the ball that a payload is taken for


def sample_poses(lower: Array, upper: Array, count: int, seed: int = 0) -> Array:
    """Poses (count, n) within the limits. A joint without limits takes one turn."""
    lower, upper = np.nan_to_num(lower, nan=-math.pi), np.nan_to_num(upper, nan=math.pi)
    return np.random.default_rng(seed).uniform(lower, upper, (count, len(lower)))


class Survey:
    """Arrays with one entry a pose. Those named `unit_` are for 1 kg at the tip alone."""

    def __init__(
        self, robot: Robot, lower: Array, upper: Array, armature: Array, mass_error: float = 0.0
    ) -> None:
        """`mass_error` is the share by which estimated masses may be off; 0 for a URDF's own."""
        self.mass_error = mass_error
        self.robot, self.unit = robot, robot.unit_payload()
        unit = self.unit
        self.span = np.nan_to_num(upper - lower, nan=math.inf)
        poses = sample_poses(lower, upper, POSES)
        # Chance hardly ever finds the heaviest poses, which are the ones that matter.
        heaviest = np.abs([robot.gravity(q) for q in poses]).argmax(axis=0)
        climbed = [_heavier(robot, j, poses[k], lower, upper) for j, k in enumerate(heaviest)]
        self.poses = np.vstack([poses, climbed])
        self.inertia = np.array([robot.inertia(q) for q in self.poses]) + np.diag(armature)
        self.gravity = np.array([robot.gravity(q) for q in self.poses])
        self.unit_inertia = np.array([unit.inertia(q) for q in self.poses])
        self.unit_gravity = np.array([unit.gravity(q) for q in self.poses])
        jacobians = np.array([robot.jacobian(q) for q in self.poses])
        self.tip_jacobian, turning = jacobians[:, :3], jacobians[:, 3:]
        self.unit_inertia += 0.4 * PAYLOAD_RADIUS**2 * turning.transpose(0, 2, 1) @ turning

    def static_load(self, payload: float) -> Array:
        """The size of each joint's holding torque, shape (poses, n)."""
        return np.abs(self.gravity + payload * self.unit_gravity)

    def loaded_inertia(self, payload: float) -> Array:
        return self.inertia + payload * self.unit_inertia

    def largest_payload(self, allowed: Array) -> float:
        """The mass, in kg, that no pose takes past the allowed torques. May be inf."""
        spare = allowed - self.gravity * np.sign(self.unit_gravity)
        loaded = np.abs(self.unit_gravity) > 1e-6
        masses = spare[loaded] / np.abs(self.unit_gravity[loaded])
        return max(float(masses.min(initial=math.inf)), 0.0)


def _heavier(robot: Robot, joint: int, q: Array, lower: Array, upper: Array) -> Array:
    for step in np.geomspace(0.2, 0.01, 60):
        slope = np.sign(robot.gravity(q)[joint]) * robot.gravity_gradient(q)[joint]
        q = np.fmin(np.fmax(q + step * slope / (np.linalg.norm(slope) + 1e-6), lower), upper)
    return q
