"""Whether all that the real arm may do on its way to a command is inside the barriers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.barriers.safe_set import Slopes
from proxycbf_ros.control.proxy_qp import solve
from proxycbf_ros.policy.servos import Servos

# Joints that lag differently leave the straight way. With lags of 2 to 1, each is ahead of it or
# behind by an eighth of its own way; twice that also covers servos that run out of speed.
UNEVEN = 0.25
# The way is looked at once for each stride, in rad, and at most so many times.
STRIDE, MOST_SAMPLES = 0.3, 3
# An arm rests this much further off, in rad, than it may pass, or it could never leave. It slides
# as much further again, since a straight step does not follow a curved barrier.
SLACK = 0.002
MOST_ROWS = 32  # of the QP that slides


class Clearance(NamedTuple):
    """Each pair's least h where the arm may come to rest (row 0) and may pass (row 1)."""

    values: Array
    at_rest: Slopes

    def name(self, pair: int) -> str:
        return self.at_rest.name(int(self.at_rest.pairs[pair]))


class Room:
    """The set that the arm can reach is a few boxes and segments, on which h is taken as linear.

    It reaches to where the arm settles, so it holds however long the next call takes.
    """

    def __init__(self, servos: Servos, slopes: Callable[[Array], Slopes]) -> None:
        self._servos, self._slopes = servos, slopes
        self._slack = SLACK * servos.unit

    def around(self, q: Array, radius: Array) -> tuple[Array, Slopes]:
        """Each pair's least h in a box."""
        at = self._slopes(q)
        return _least(at.h - np.abs(at.gradient).dot(radius), at), at

    def clearance(self, command: Array) -> Clearance:
        servos = self._servos
        end, spread = self.settled(command)
        at, swing = self._slopes(end), 0.5 * servos.swing(command)
        radius, values = servos.play + spread, np.empty((2, len(at.h)))
        values[:] = at.h - np.dot(
            [radius + self._slack, radius + np.abs(swing)], np.abs(at.gradient).T
        )
        values[1] += at.gradient.dot(swing)
        values = _least(values, at)

        run = 0.5 * servos.run_on()
        way = end - servos.q - run
        count = min(math.ceil((np.abs(way) / servos.unit).max() / STRIDE + TINY), MOST_SAMPLES)
        segments, boxes = np.array([way, run]), np.array([servos.play, spread, abs(way), abs(run)])
        for share in ((k + 0.5) / count for k in range(count)):
            here, left = self._slopes(servos.q + run + share * way), 1.0 - share
            along, behind = np.abs(segments.dot(here.gradient.T))
            weights = (1.0, share, 0.0, left * UNEVEN), (0.0, 0.0, min(share, left, UNEVEN), 0.0)
            around, aside = np.dot(weights, boxes).dot(np.abs(here.gradient).T)
            lowest = here.h - around - np.maximum(along / (2 * count), aside) - left * behind
            np.minimum(values[1], _least(lowest, here), out=values[1])
        return Clearance(values, at)

    def settled(self, command: Array) -> tuple[Array, Array]:
        """The middle and the half-width of where the arm ends up."""
        low, high = self._servos.low, self._servos.high
        return command + 0.5 * (low + high), 0.5 * (high - low)

    def slid(self, step: Array, metric: Array, held: Slopes, retreat: float) -> Array:
        """The step nearest to this one that ends clear of the barriers, as `held` sees them.

        From inside the stand-off, it leaves by at most `retreat` rad.
        """
        servos = self._servos
        radius = servos.play + self.settled(servos.command)[1] + 2.0 * self._slack
        h, matrix = held.h, held.gradient
        size = np.abs(matrix)
        length = size.dot(servos.unit) + TINY
        gaps = (h - size.dot(radius)) / length
        rows = np.flatnonzero(gaps < (np.abs(step) / servos.unit).max() + retreat)
        rows = rows[gaps[rows].argsort()[:MOST_ROWS]]
        if not len(rows):
            return step
        matrix = matrix[rows] / length[rows, None]
        for most in (retreat, 0.0):  # barriers that face each other leave no way out
            found = solve(metric, -metric.dot(step), matrix, np.minimum(-gaps[rows], most))
            if found is not None:
                return found
        return np.zeros(len(step))


def needed(holding: Array) -> Array:
    """What a command's clearance must be: 0, or where holding has less, no worse than that."""
    return np.minimum(np.minimum(holding, holding[0]), 0.0) - TINY


def _least(rows: Array, at: Slopes) -> Array:
    return np.minimum.reduceat(rows, at.pairs, axis=-1) if rows.size else rows
