"""Covering points or triangles with a few oriented boxes, by cutting the worst box in two."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid

# A cut is chosen from about this many items. The boxes always cover all of them.
CUT_SAMPLE = 600
# Above 1, an even cut wins over one that saves no more volume.
EVENNESS = 1.3


class Box:
    """The box around n items of k corners each, shape (k, 3, n).

    `thickness` (m) is added to each edge when volumes are compared, so that flat boxes have one.
    """

    def __init__(self, items: Array, thickness: float) -> None:
        self.items, self._thickness = items, thickness
        spread = self.sample(CUT_SAMPLE)[0]
        spread = spread - spread.mean(axis=1, keepdims=True)
        principal = np.linalg.eigh((spread @ spread.T).astype(float))[1]
        self.volume = np.inf
        for rotation, local in (np.eye(3), items), (principal, principal.T @ items):
            low, high = local.min(axis=(0, 2)), local.max(axis=(0, 2))
            # Most things stand upright, and their boxes should not tilt from frame to frame.
            if (volume := float(np.prod(high - low + thickness))) < 0.9 * self.volume:
                self.volume, self.rotation, self._local = volume, rotation, local
                self.center, self.half = rotation @ (low + high) / 2, (high - low) / 2

    def sample(self, count: int) -> Array:
        return _sample(self.items, count)

    def distances(self, points: Array) -> Array:
        """From m points, shape (m, 3). Zero inside."""
        beyond = np.abs((points - self.center) @ self.rotation) - self.half
        return np.linalg.norm(np.maximum(beyond, 0.0), axis=1)

    def solid(self, label: str, radius: float = 0.0) -> Solid:
        rotation = self.rotation * np.sign(np.linalg.det(self.rotation))  # no mirror image
        return Solid(label, self.center, radius, self.half, rotation)

    def halves(self) -> list["Box"]:
        """The two boxes that the best cut across an axis leaves, or none if there is no cut."""
        local = _sample(self._local, CUT_SAMPLE)
        lows, highs, middles = local.min(axis=0), local.max(axis=0), local.mean(axis=0)
        best, below = np.inf, None
        for axis in range(3 if local.shape[2] > 1 else 0):
            order = middles[axis].argsort()
            low, high, along = lows.take(order, 1), highs.take(order, 1), middles[axis, order]
            costs = self._costs(low, high)[:-1] + self._costs(low[:, ::-1], high[:, ::-1])[-2::-1]
            costs[np.diff(along) < 1e-9] = np.inf
            if costs[cut := costs.argmin()] < best:
                best, below = costs[cut], (axis, (along[cut] + along[cut + 1]) / 2)
        if below is None:
            return []
        side = self._local[:, below[0]].mean(axis=0) < below[1]
        return [Box(self.items.compress(part, axis=2), self._thickness) for part in (side, ~side)]

    def _costs(self, low: Array, high: Array) -> Array:
        """Of the box around the first item, the first two, and so on."""
        edges = np.maximum.accumulate(high, 1) - np.minimum.accumulate(low, 1) + self._thickness
        return (edges[0] * edges[1] * edges[2]) ** EVENNESS


def _sample(items: Array, count: int) -> Array:
    """By the golden ratio: every second item could all lie on one of two walls."""
    if (total := items.shape[2]) <= count:
        return items
    return items.take((np.arange(count) * 0.6180339887 % 1.0 * total).astype(int), axis=2)


def refine(boxes: list[Box], most: int, badness: Callable[[Box], float]) -> list[Box]:
    """Cut the worst box until there are `most`, or none has a positive badness."""
    numbers = itertools.count()
    heap = sorted((-badness(box), next(numbers), box) for box in boxes)
    while len(heap) < most and heap[0][0] < 0.0:
        box = heapq.heappop(heap)[2]
        for rank, part in [(-badness(half), half) for half in box.halves()] or [(0.0, box)]:
            heapq.heappush(heap, (rank, next(numbers), part))
    return [box for _, _, box in heap]
