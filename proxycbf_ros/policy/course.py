"""Where in a chunk of targets the arm is, and which target is due."""

import math
from typing import NamedTuple

import pinocchio

from proxycbf_ros.arrays import Array
from proxycbf_ros.policy.actions import Chunk
from proxycbf_ros.policy.reaching import Reaching


class Goal(NamedTuple):
    """Joint positions. For a target of the tip, a radian of its turn counts as `lever` m."""

    arm: Array
    gripper: Array
    lever: float | None = None
    missed: float = 0.0  # m, by which they leave the tip off its target


class Course:
    """`progress` counts rows. It follows the time, but waits for an arm that is held back."""

    def __init__(self, chunk: Chunk, reaching: Reaching | None) -> None:
        self._chunk, self._reaching = chunk, reaching
        self.progress, self._aimed = -1.0, 0.0

    @property
    def remaining(self) -> int:
        return math.ceil(len(self._chunk.arm) - 1 - max(self.progress, -1.0))

    def due(self, command: Array, periods: int, span: float) -> Goal:
        """The target so many periods on, which the arm has `span` s for."""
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
        if not (chunk.of_tip and self._reaching):
            return Goal(arm, chunk.gripper[row])
        arm, missed = self._reaching.solve(command, arm, rotation, span)
        return Goal(arm, chunk.gripper[row], self._reaching.lever * (rotation is not None), missed)

    def advance(self, share: float) -> None:
        """The arm was sent this share of the way to what was due."""
        if share >= 1.0:
            self.progress = self._aimed
        elif self.progress >= 0.0:
            self.progress += share * (self._aimed - self.progress)
