"""Positions, Jacobians and second derivatives of many points on the arm at once."""

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.robot.model import Robot

# LEVI_CIVITA[a, b, c]·u[b]·v[c] is component a of u × v.
LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)[None, :])

# Turns a joint's twist (v, w) into the 4 × 3 map from a point (p, 1) to v + w × p.
_TWIST_TO_FIELD = np.zeros((4, 3, 6))
_TWIST_TO_FIELD[:3, :, 3:] = LEVI_CIVITA.transpose(2, 0, 1)
_TWIST_TO_FIELD[3, :, :3] = np.eye(3)


class Points:
    """Spheres that are fixed to the arm's links, placed for one configuration at a time.

    Derivatives are in (q, t): `coupling` maps Pinocchio's nv coordinates to those n + 1.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.frames: list[str] = []
        self.radii = np.zeros(0)
        self.positions = np.zeros((0, 3))
        self.jacobians = np.zeros((0, 3, robot.model.nv))
        self.axes = np.zeros((3, robot.model.nv))
        self.coupling = np.hstack([robot.coupling, np.zeros((robot.model.nv, 1))])
        # precedes[i, j] is 1 if coordinate i carries the axis of coordinate j.
        self.precedes = robot.moves[1:].T - np.eye(robot.model.nv)
        self._half_precedes = self.precedes + 0.5 * np.eye(robot.model.nv)
        self._data = robot.model.createData()
        self.joints = np.zeros(0, dtype=int)
        self.local = np.zeros((0, 4, 1))
        self._moved_by = np.zeros((0, 1, robot.model.nv))

    def add(self, frame: str, spheres: Array) -> Indices:
        """Add rows of x, y, z and radius in a frame, and return their indices."""
        joint, placement = self.robot.attachment(frame)
        local = np.column_stack([spheres[:, :3], np.ones(len(spheres))]) @ placement.T
        first = len(self.frames)
        self.frames += [frame or self.robot.tip_frame] * len(spheres)
        self.radii = np.append(self.radii, spheres[:, 3])
        self.joints = np.append(self.joints, np.full(len(spheres), joint))
        self.local = np.concatenate([self.local, local[:, :, None]])
        self._moved_by = self.robot.moves[self.joints][:, None, :]
        return np.arange(first, len(self.frames))

    def movable(self, indices: Indices) -> Indices:
        """Those of the points that some joint moves."""
        return indices[self.joints[indices] > 0]

    def place(self, q: Array) -> None:
        """Update `positions` (S, 3), `jacobians` (S, 3, nv) and the joints' `axes` (3, nv)."""
        twists = pinocchio.computeJointJacobians(self.robot.model, self._data, self.robot.expand(q))
        twists = twists.reshape(6, -1)
        placements = self._data.oMi
        self.poses = np.array([placements[i].homogeneous for i in range(len(placements))])
        homogeneous = (self.poses[self.joints] @ self.local)[:, :, 0]
        self._field = field = (_TWIST_TO_FIELD @ twists).reshape(4, -1)
        self.positions = homogeneous[:, :3]
        self.jacobians = homogeneous.dot(field).reshape(len(homogeneous), 3, -1) * self._moved_by
        self.axes = twists[3:]

    def jacobians_at(self, positions: Array, joints: Indices) -> Array:
        """As placed, for other points (k, 3) that these of Pinocchio's joints carry."""
        fields = positions.dot(self._field[:3]) + self._field[3]
        return fields.reshape(len(joints), 3, -1) * self.robot.moves[joints][:, None]

    def projected_hessians(self, directions: Array, jacobians: Array) -> Array:
        """∂²(direction·p)/∂q² for k points with these (k, 3, nv) Jacobians, (k, n+1, n+1).

        Turning joint i turns the Jacobian's column of every later joint j: ∂J_j/∂q_i = w_i × J_j.
        """
        crossed = (directions @ LEVI_CIVITA).transpose(1, 0, 2) @ self.axes  # direction × w_i
        half = (crossed.transpose(0, 2, 1) @ jacobians) * self._half_precedes
        half = self.coupling.T @ half @ self.coupling
        return half + half.transpose(0, 2, 1)
