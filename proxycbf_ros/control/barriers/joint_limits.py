"""Position limits: h = q − lower and h = upper − q."""

import numpy as np

from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.group import BarrierGroup


class JointLimits(BarrierGroup):
    """Two rows a joint, in rad or m. A NaN limit has no row."""

    curved = False

    def __init__(self, joints: tuple[str, ...], lower: Array, upper: Array) -> None:
        selectors = np.eye(len(joints), len(joints) + 1)
        offsets = np.concatenate([-lower, upper])
        present = np.flatnonzero(np.isfinite(offsets))
        names = [f"{joint}.{side}" for side in ("lower", "upper") for joint in joints]
        self._names = [names[row] for row in present]
        self.offsets = offsets[present]
        self._gradient = np.vstack([selectors, -selectors])[present]
        self.signs = self._gradient[:, :-1].copy()

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        return self.signs.dot(q) + self.offsets, self._gradient

    def hessians(self, rows: Indices) -> Array:
        width = self._gradient.shape[1]
        return np.zeros((len(rows), width, width))

    def name(self, row: int) -> str:
        return self._names[row]
