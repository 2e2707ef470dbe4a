"""Finds poses of any arm for scenarios to start at and to aim for."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import TINY, Array, row_norms
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.design.standoff import rows_of
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

SAMPLES = 1000
# A pose has room if its joints must move this far, in rad, to meet a barrier.
ROOM = 0.1
# A joint with more than one turn has no new poses to offer.
ONE_TURN = 2 * np.pi


class Poses:
    def __init__(self, settings: Settings, description: str) -> None:
        self.settings = settings
        self.robot = Robot(description, settings["joints"], settings["tip_frame"])
        self.safe_set = SafeSet(settings, self.robot)
        self.lower, self.upper = settings.per_joint("lower"), settings.per_joint("upper")
        self.middle = np.nan_to_num((self.lower + self.upper) / 2)
        self.span = np.fmin(self.upper - self.lower, ONE_TURN)
        self._unit = np.minimum(self.span, 1.0)  # so that a short slide counts like a radian

    def samples(self, seed: int = 0) -> Array:
        return sample_poses(self.middle - self.span / 2, self.middle + self.span / 2, SAMPLES, seed)

    def room(self, q: Array) -> float:
        """How far the joints are from the nearest barrier, to first order. Negative outside."""
        h, gradient = self.safe_set.evaluate(q)
        return float((h / (row_norms(gradient[:, :-1] * self._unit) + TINY)).min(initial=np.inf))

    def resting(self) -> Array:
        """The middle of the joint ranges if that is well inside the safe set, else `working`."""
        return self.middle if self.room(self.middle) > ROOM else self.working()

    def working(self) -> Array:
        """A pose well inside the safe set, with the tip raised and free to move."""
        poses, dexterity = self._roomy()
        joints = range(1, self.robot.model.njoints)
        heights = []
        for q in poses:
            tip = self.robot.pose(q)[2, 3]
            heights.append(sum(self.robot.data.oMi[j].translation[2] for j in joints) + tip)
        central = -row_norms((poses - self.middle) / self.span)
        ranks = sum(np.argsort(np.argsort(merit)) for merit in (dexterity, heights, central))
        return poses[np.argmax(ranks)]

    def facing(self, normal: Array, point: Array) -> Array:
        """A pose for work on a plane: the tip is well above it, and free to move."""
        poses, dexterity = self._roomy()
        tips = np.array([self.robot.pose(q)[:3, 3] for q in poses])
        base = self.robot.model.jointPlacements[1].translation
        reach, aside = row_norms(tips - base).max(), row_norms(np.cross(tips - base, normal))
        misplaced = np.hypot((tips - point).dot(normal) / reach - 0.35, aside / reach - 0.55)
        central = -row_norms((poses - self.middle) / self.span)
        ranks = sum(np.argsort(np.argsort(merit)) for merit in (dexterity, central))
        return poses[np.argmax(ranks / len(poses) - 10.0 * misplaced)]

    def crossings(self, barriers: Sequence[str], seed: int) -> list[Array]:
        """For each of these barriers, the poses (k, n) that cross it, the deepest first."""
        groups = [rows_of(self.safe_set, barrier, self.middle) for barrier in barriers]
        poses = self.samples(seed)
        values = np.array([self.safe_set.evaluate(q)[0] for q in poses])
        depths = (values[:, rows].min(axis=1, initial=np.inf) for rows in groups)
        return [poses[np.argsort(depth)[: (depth < 0.0).sum()]] for depth in depths]

    def spheres(self, q: Array) -> Array:
        """Rows of x, y, z and radius in the root frame, from the base out, and then the tip."""
        placed = []
        for link in self.settings["body.links"]:
            rows, pose = (
                np.reshape(self.settings[f"body.spheres.{link}"], (-1, 4)),
                self.robot.pose(q, link),
            )
            placed.append(np.column_stack([rows[:, :3] @ pose[:3, :3].T + pose[:3, 3], rows[:, 3]]))
        return np.vstack([*placed, [*self.robot.pose(q)[:3, 3], 0.0]])

    def _roomy(self) -> tuple[Array, Array]:
        """The samples that are well inside the safe set, and how freely the tip moves in each."""
        poses = self.samples()
        room = np.array([self.room(q) for q in poses])
        if room.max() <= 0.0:
            nearest = self.safe_set.evaluate(poses[room.argmax()])[0].argmin()
            raise ProxyCbfError(
                f"None of {len(poses)} poses is inside the safe set; the best one crosses "
                f"{self.safe_set.name(int(nearest))}. Run proxycbf check."
            )
        poses = poses[room >= min(3 * ROOM, 0.5 * room.max())]
        jacobians = np.array([self.robot.jacobian(q)[:3] for q in poses])
        return poses, np.linalg.svd(jacobians, compute_uv=False)[:, -1]
