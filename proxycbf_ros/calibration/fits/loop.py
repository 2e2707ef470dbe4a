"""The loop's rate and stalls, and the delay that the efforts echo."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.calibration.recording import Grid, Recording
from proxycbf_ros.control.monitors.timing import LEAST_CORRELATION
from proxycbf_ros.control.supervision.timebase import LONG_FACTOR

LONGEST_DELAY = 50  # periods


@dataclass(frozen=True)
class Timing:
    rate: float  # Hz
    intervals: Array  # between states, s

    @property
    def lost_share(self) -> float:
        periods = self.intervals * self.rate
        lost = float(np.rint(periods[periods > LONG_FACTOR] - 1.0).sum())
        return lost / (lost + len(periods))

    @property
    def longest_gap(self) -> float:
        return float(self.intervals.max())


@dataclass(frozen=True)
class Echo:
    """How well the efforts match the commands of 0, 1, … periods before the one that ended."""

    correlation: Array

    @property
    def delay(self) -> int | None:
        clear = self.correlation.max() >= LEAST_CORRELATION
        return int(self.correlation.argmax()) if clear else None


def timing_of(recording: Recording) -> Timing:
    return Timing(1.0 / recording.period, np.diff(recording.time))


def echo_of(grid: Grid) -> Echo | None:
    """None without commands or efforts. Each joint counts alike, in whatever unit it reports."""
    if grid.command is None or not np.isfinite(grid.effort).all():
        return None
    command, effort = (
        np.diff(rows, axis=0, prepend=rows[:1]) for rows in (grid.command, grid.effort)
    )
    rows = np.flatnonzero(grid.whole & grid.seen & np.roll(grid.seen, 1))
    rows = rows[rows > LONGEST_DELAY]
    if not len(rows):
        return None
    command, effort = (
        changes / (changes[rows].std(axis=0) + TINY) for changes in (command, effort)
    )
    lags = range(1, LONGEST_DELAY + 2)  # a state's effort is that of the period before it
    return Echo(np.array([(command[rows - lag] * effort[rows]).mean() for lag in lags]))
