"""Watches how far the arm is from a trajectory's path, however late it is on that."""

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_dots, row_norms

MOST_POINTS = 1000  # which take a tenth of a millisecond; with more, every second one goes


class Trail:
    """Where the reference has been since the arm was last near it."""

    def __init__(self, q: Array) -> None:
        self._points, self._count = np.empty((MOST_POINTS, len(q))), 0
        self.furthest = 0.0  # rad, if the arm has been past its tolerance
        self.add(q)

    def add(self, position: Array) -> None:
        if self._count == MOST_POINTS:
            self._count //= 2
            self._points[1 : self._count] = self._points[3::2]
        self._points[self._count] = position
        self._count += 1

    def has_strayed(self, q: Array, tolerances: Array) -> bool:
        """Whether the arm is outside this ellipsoid around the path, and further than before."""
        points = self._points[: self._count]
        if len(points) < 2 or norm((points[-1] - q) / tolerances) <= 0.5:
            # The arm may still be on the last of them.
            kept = points[-len(points) // 2 :]
            self._points[: len(kept)], self._count = kept, len(kept)
            return False
        if distances_to_chords(points / tolerances, q / tolerances).min() <= 1.0:
            return False
        before, self.furthest = (
            self.furthest,
            max(self.furthest, distances_to_chords(points, q).min()),
        )
        return self.furthest > before


def distances_to_chords(points: Array, q: Array) -> Array:
    """From q to each straight piece of a polyline, shape (k − 1,)."""
    steps, offsets = np.diff(points, axis=0), q - points[:-1]
    shares = np.clip(row_dots(offsets, steps) / (row_dots(steps, steps) + TINY), 0.0, 1.0)
    return row_norms(offsets - shares[:, None] * steps)
