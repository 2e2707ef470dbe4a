"""What an arm did, as it was recorded and on an even grid of times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError

SHORTEST = 1.0  # s
# The arm's motion is below this frequency, in Hz. Above it are noise and vibration.
MOTION_BAND = 10.0
# Nothing is filled in across a longer gap, in s. This much time around one is left out as well.
LONGEST_GAP, EDGE = 0.1, 0.25


@dataclass(frozen=True)
class Recording:
    """One row a state. What is missing is NaN. `command` answers the state of its row."""

    time: Array
    position: Array
    velocity: Array
    effort: Array
    command: Array | None = None
    probe: Array | None = None  # the test torque within the command

    def __post_init__(self) -> None:
        if len(self.time) < 50 or self.time[-1] - self.time[0] < SHORTEST:
            raise ProxyCbfError(
                f"The recording has {len(self.time)} usable states. Record the arm in motion for "
                "half a minute."
            )

    @cached_property
    def period(self) -> float:
        """In s, with the states that are missing counted in."""
        intervals = np.diff(self.time)
        typical = np.median(intervals)
        return float(intervals[np.abs(intervals - typical) < 0.5 * typical + 1e-12].mean())


class Grid:
    """A recording's signals at even times, with its gaps filled in. `whole` marks usable rows."""

    def __init__(self, recording: Recording, continuous: Array) -> None:
        self.period = period = recording.period
        intervals = np.diff(recording.time)
        if recording.command is not None:  # a control loop is even, however its stamps jitter
            intervals = period * np.maximum(np.rint(intervals / period), 1.0)
        intervals = np.minimum(intervals, 2.0 * LONGEST_GAP + 2.0 * period)
        stamps = np.append(0.0, intervals.cumsum())
        self.time = time = period * np.arange(int(stamps[-1] / period + 1e-6) + 1)

        def filled(rows: Array) -> Array:
            return np.column_stack([np.interp(time, stamps, column) for column in rows.T])

        position = recording.position
        self.position = filled(np.where(continuous, np.unwrap(position, axis=0), position))
        differences = np.diff(self.position, axis=0, prepend=self.position[:1]) / period
        sensed = np.isfinite(recording.velocity).all(axis=0)
        self.velocity = np.where(sensed, filled(recording.velocity), differences)
        self.effort = filled(recording.effort)
        latest = stamps.searchsorted(time + 0.5 * period) - 1
        self.command, self.probe = (
            None if held is None else held[latest] for held in (recording.command, recording.probe)
        )
        self.seen = np.abs(time - stamps[latest]) <= 0.5 * period
        broken = np.append(intervals, np.inf)[latest] > max(LONGEST_GAP, 2.0 * period)
        broken[[0, -1]] = True
        self.whole = ~self.widened(broken, EDGE)
        if not (self.whole & self.seen).any():
            raise ProxyCbfError(
                "The recording is all gaps. Record joint_states at their full rate."
            )

    def smooth(self, rows: Array, frequency: float = MOTION_BAND) -> Array:
        """Low-passed at a frequency in Hz, without lag."""
        sections = signal.butter(4, min(2.0 * frequency * self.period, 0.4), output="sos")
        return signal.sosfiltfilt(sections, rows, axis=0)

    def rate_of(self, rows: Array) -> Array:
        """Fourth-order differences, since at 100 Hz plain ones would pass for a sensor's error."""
        weights = np.array([1.0, -8.0, 0.0, 8.0, -1.0]) / (12.0 * self.period)
        return ndimage.correlate1d(rows, weights, axis=0, mode="nearest")

    def widened(self, mask: Array, time: float) -> Array:
        """True within `time` s of where the mask is."""
        return ndimage.maximum_filter1d(mask, 2 * round(time / self.period) + 1, axis=0)

    def delayed(self, rows: Array, periods: float) -> Array:
        return np.column_stack(
            [np.interp(self.time - periods * self.period, self.time, column) for column in rows.T]
        )

    @property
    def probed(self) -> Array:
        return (
            np.zeros(len(self.time), bool) if self.probe is None else np.abs(self.probe).sum(1) > 0
        )

    @cached_property
    def speed(self) -> Array:
        """The velocity that the positions show, within the motion band."""
        return self.rate_of(self.smooth(self.position))

    @cached_property
    def sliding(self) -> Array:
        """Where each joint is well clear of sticking, shape (k, n)."""
        size = np.abs(self.speed)
        if self.command is None:  # a stiff servo reverses without sticking
            dwelling = ndimage.uniform_filter1d(size, round(0.1 / self.period) + 1, axis=0) < 0.003
            return ~self.widened(dwelling, 0.1) & self.whole[:, None]
        least = np.clip(0.06 * np.quantile(size, 0.95, axis=0), 0.002, 0.05)
        return ~self.widened(size < least, 0.1) & self.whole[:, None]

    @cached_property
    def all_sliding(self) -> Array:
        """Where all joints slide that ever do for long, shape (k,)."""
        shares = self.sliding.mean(axis=0)
        return np.asarray(self.sliding[:, shares >= 0.5 * shares.max()].all(axis=1))
