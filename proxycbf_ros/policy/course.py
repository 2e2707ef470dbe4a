"""Where in a chunk of targets the arm is, and which target is due."""

import math

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array
from proxycbf_ros.policy.actions import Chunk
from proxycbf_ros.policy.reaching import Reaching


class Course:
    """`progress` counts rows. It follows the time, but waits for an arm that is held back."""

    def __init__(self, chunk: Chunk, reaching: Reaching | None) -> None:
        self._chunk, self._reaching = chunk, reaching
        self.progress, self._aimed = -1.0, 0.0
        self.missed = 0.0  # m, by which the tip cannot reach what is due

    @property
    def remaining(self) -> int:
        return math.ceil(len(self._chunk.arm) - 1 - max(self.progress, -1.0))

    def due(self, command: Array, periods: int) -> tuple[Array, Array]:
        """The arm's and the gripper's target, so many periods on."""
        chunk = self._chunk
        self._aimed = 0.0 if self.progress < 0.0 else self.progress + periods
        self._aimed = min(self._aimed, len(chunk.arm) - 1.0)
        row, share = int(self._aimed), self._aimed % 1.0
        arm, rotation = chunk.arm[row], None if chunk.rotations is None else chunk.rotations[row]
        if share:
            arm = arm + share * (chunk.arm[row + 1] - arm)
            if chunk.rotations is not None and rotation is not None:
                turn = pinocchio.log3(chunk.rotations[row + 1].dot(rotation.T))
                rotation = pinocchio.exp3(share * turn).dot(rotation)
        if chunk.of_tip and self._reaching:
            arm, self.missed = self._reaching.solve(command, arm, rotation)
        return np.array(arm), chunk.gripper[row]

    def advance(self, share: float) -> None:
        """The arm was sent this share of the way to what was due."""
        if share >= 1.0:
            self.progress = self._aimed
        elif self.progress >= 0.0:
            self.progress += share * (self._aimed - self.progress)
