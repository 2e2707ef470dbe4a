"""The error of the measured velocity, and the D1 that covers it."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.calibration.recording import Grid

# D1 covers the largest error that was seen by this factor, and so many deviations of a normal one.
COVER, DEVIATIONS = 1.05, 3.5
LEAST_ROWS = 100


@dataclass(frozen=True)
class Noise:
    deviation: Array  # of each joint
    sizes: Array  # ‖ξ‖ of each state
    lag: float  # s that the velocity is behind the positions

    def bound(self, acceleration: Array) -> float:
        """D1 for an arm with these acceleration limits."""
        normal = norm(self.deviation) + DEVIATIONS * float(np.sqrt(np.mean(self.deviation**2)))
        lagging = self.lag * float(acceleration.max())
        return float(np.hypot(max(COVER * self.sizes.max(), normal), lagging))


def noise_of(grid: Grid) -> Noise:
    """Against the positions' smoothed rate. So whatever is above the motion band counts as error.

    Of calibration's own motion, only the steady parts without a probe count.
    """
    rows = grid.whole & grid.seen
    if grid.probe is not None:
        quiet = rows & grid.all_sliding & ~grid.widened(grid.probed, 0.2)
        rows = quiet if quiet.sum() >= LEAST_ROWS else rows
    error, acceleration = grid.velocity - grid.speed, grid.rate_of(grid.speed)
    moving = grid.sliding & grid.whole[:, None]
    slow, acceleration = grid.smooth(error, 3.0) * moving, grid.smooth(acceleration, 3.0) * moving
    lag = -float((slow * acceleration).sum() / ((acceleration**2).sum() + TINY))
    return Noise(np.sqrt((error[rows] ** 2).mean(axis=0)), row_norms(error[rows]), max(lag, 0.0))
