"""How far each joint's servo lags its commands."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.recording import Grid

LONGEST_LAG, CANDIDATES = 0.5, 501  # s
HIGHEST_FREQUENCY = 4.0  # Hz
# A joint has moved if its commanded velocity deviates by this much, in rad/s. Its lag is measured
# if the late command then leaves less than that share of its motion unexplained.
LEAST_MOTION, LARGEST_MISFIT = 0.005, 0.2


@dataclass(frozen=True)
class ServoLag:
    lateness: Array  # s from a state's stamp until the joint follows; NaN if it is not measured
    time: Array
    commanded: Array  # the velocities, shape (k, n)
    followed: Array


def servo_lag_of(grid: Grid, positional: bool) -> ServoLag:
    """The mix of a pure delay and a first-order lag that fits best. Only their sum acts on e."""
    assert grid.command is not None
    commanded = grid.smooth(grid.command)
    if positional:
        commanded = grid.rate_of(commanded)
    # Fading in and out, since a recording may begin, end or break off in motion.
    fading = grid.smooth(grid.whole.astype(float), 0.5)[:, None].clip(0.0) * grid.whole[:, None]
    frequencies = np.fft.rfftfreq(len(fading), grid.period)
    band = frequencies < HIGHEST_FREQUENCY
    sent, seen = (np.fft.rfft(fading * k, axis=0)[band] for k in (commanded, grid.speed))
    turning = 2j * np.pi * frequencies[band]
    totals = np.linspace(0.0, LONGEST_LAG, CANDIDATES)
    misfits = np.full((len(totals), sent.shape[1]), np.inf)
    for share in np.linspace(0.0, 1.0, 6):
        delays, lags = np.outer(share * totals, turning), np.outer((1.0 - share) * totals, turning)
        for row, response in zip(misfits, np.exp(-delays) / (1.0 + lags), strict=True):
            row[:] = np.minimum(row, np.linalg.norm(response[:, None] * sent - seen, axis=0))
    fits = misfits.min(axis=0) < LARGEST_MISFIT * np.linalg.norm(seen, axis=0)
    fits &= (fading * commanded).std(axis=0) > LEAST_MOTION
    # A position has already moved by its step's velocity, so its rate is half a period early.
    lateness = totals[misfits.argmin(axis=0)] - 0.5 * grid.period * positional
    return ServoLag(np.where(fits, lateness, np.nan), grid.time, commanded, grid.speed)
