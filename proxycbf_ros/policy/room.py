"""Whether all that the real arm may do on its way to a command is inside the barriers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip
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
GAINING = 1.5  # a step near a barrier is at most so many times as long as the one before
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
        self._servos, self._true_slopes = servos, slopes
        self._slack = SLACK * servos.unit
        self.excuse(False)

    def excuse(self, overlaps: bool) -> None:
        """Count each barrier that the command is past as lying at its deepest point, or end that.

        Two links overlap in many spheres, and no way out gets further from all of them.
        """
        self._added: Array | None = None
        if overlaps:
            end, spread = self.settled(self._servos.command)
            at = self._slopes(end)
            gaps = at.h - np.abs(at.gradient).dot(self._servos.play + spread + 1.5 * self._slack)
            names = np.unique([at.name(row) for row in range(len(gaps))], return_inverse=True)[1]
            deepest = np.zeros(len(gaps))
            np.minimum.at(deepest, names, gaps)
            self._added = -deepest[names]

    def around(self, q: Array, radius: Array) -> tuple[Array, Slopes]:
        """Each pair's least h in a box."""
        at = self._slopes(q)
        return _least(at.h - np.abs(at.gradient).dot(radius), at), at

    def clearance(self, command: Array) -> Clearance:
        servos = self._servos
        end, spread = self.settled(command)
        at, swing, shake = self._slopes(end), 0.5 * servos.swing(command), servos.shake(command)
        radius, loose = servos.play + spread, servos.play + shake
        radii = radius + self._slack, loose + spread + np.abs(swing)
        values = at.h - np.dot(radii, np.abs(at.gradient).T)
        values[1] += at.gradient.dot(swing)
        values = _least(values, at)

        run = 0.5 * servos.run_on()
        way = end - servos.q - run
        count = min(math.ceil((np.abs(way) / servos.unit).max() / STRIDE + TINY), MOST_SAMPLES)
        segments, boxes = np.array([way, run]), np.array([loose, spread, abs(way), abs(run)])
        for share in ((k + 0.5) / count for k in range(count)):
            here, left = self._slopes(servos.q + run + share * way), 1.0 - share
            along, behind = np.abs(segments.dot(here.gradient.T))
            weights = (1.0, share, 0.0, left * UNEVEN), (0.0, 0.0, min(share, left, UNEVEN), 0.0)
            around, aside = np.dot(weights, boxes).dot(np.abs(here.gradient).T)
            lowest = here.h - around - np.maximum(along / (2 * count), aside) - left * behind
            np.minimum(values[1], _least(lowest, here), out=values[1])
        return Clearance(values, at)

    def needed(self, holding: Clearance, ahead: Clearance) -> Array:
        """What a command's clearance must be: 0, or where holding has less, no worse than that.

        On its way out, the arm may pass nearer by the slack.
        """
        (resting, passing), at = holding.values, holding.at_rest
        slack = np.abs(at.gradient[at.pairs]).dot(self._slack) * (ahead.values[0] > resting)
        if self._added is not None:  # what the arm rests on, it cannot keep clear of as it leaves
            slack[self._added[at.pairs] > 0.0] = np.inf
        return np.minimum([resting, np.minimum(resting, passing - slack)], 0.0) - TINY

    def settled(self, command: Array) -> tuple[Array, Array]:
        """The middle and the half-width of where the arm ends up."""
        low, high = self._servos.low, self._servos.high
        return command + 0.5 * (low + high), 0.5 * (high - low)

    def while_settling(self) -> tuple[Array, Slopes]:
        """Each pair's least h on the rest of the way to the command in force.

        The slopes are those of its end, lowered by what that way takes.
        """
        end, spread = self.settled(self._servos.command)
        at, back = self._slopes(end), self._servos.q - end
        back, size = back - clip(back, -spread, spread), np.abs(at.gradient)
        h = at.h + np.minimum(at.gradient.dot(back) - UNEVEN * size.dot(np.abs(back)), 0.0)
        return _least(h - size.dot(self._servos.play + spread), at), at._replace(h=h)

    def can_rest_at(self, command: Array) -> bool:
        end, spread = self.settled(command)
        gaps = self.around(end, self._servos.play + spread + self._slack)[0]
        return bool(gaps.min(initial=0.0) >= 0.0)

    def short_of(self, goal: Array, lower: Array, upper: Array) -> Array:
        """The goal, with each joint that could not rest there moved to where it may slide."""
        end, spread = self.settled(goal)
        past = np.minimum(end - lower, upper - end) < self._servos.play + spread + self._slack
        if not past.any():
            return goal
        radius = self._sliding_radius()
        return np.where(past, clip(end, lower + radius, upper - radius) + goal - end, goal)

    def slid(
        self, step: Array, costs: tuple[Array, Array], held: Slopes, retreat: float, first: float
    ) -> tuple[Array, str]:
        """The nearest step that ends clear of the barriers, and the one that this step is past.

        The `costs` are of leaving the step and of moving at all. A slide begins with a step of
        `first` rad, and 0 only leaves the stand-off, by at most `retreat` rad.
        """
        servos, size, radius = self._servos, np.abs(held.gradient), self._sliding_radius()
        length = size.dot(servos.unit) + TINY
        gaps = (held.h - size.dot(radius)) / length
        ends = np.maximum(gaps, -retreat) + held.gradient.dot(step) / length
        if ends.min(initial=0.0) >= 0.0:
            return step, ""
        rows = np.minimum(gaps, ends).argsort()[:MOST_ROWS]
        matrix, name = held.gradient[rows] / length[rows, None], held.name(int(ends.argmin()))
        most = first and max(first, GAINING * (np.abs(servos.step) / servos.unit).max())
        cost, pull = costs[0] + costs[1], costs[0].dot(step)
        for way_out in (retreat, 0.0):  # barriers that face each other leave none
            demand = np.minimum(-gaps[rows], way_out)
            if (found := solve(cost, -pull, matrix, demand)) is None:
                continue
            if (longest := (np.abs(found) / servos.unit).max()) > most:
                least = solve(cost, 0.0 * pull, matrix, demand)
                found = found if least is None else least + most / longest * (found - least)
            return found, name
        return np.zeros(len(step)), name

    def _sliding_radius(self) -> Array:
        """The faster the arm goes along a barrier, the further off it has to be."""
        servos = self._servos
        onward = servos.command + GAINING * servos.step
        radius = servos.play + self.settled(onward)[1] + 2.0 * self._slack
        return radius + servos.shake(onward) + 0.5 * np.abs(servos.swing(onward))

    def _slopes(self, q: Array) -> Slopes:
        at = self._true_slopes(q)
        return at if self._added is None else at._replace(h=at.h + self._added)


def _least(rows: Array, at: Slopes) -> Array:
    return np.minimum.reduceat(rows, at.pairs, axis=-1) if rows.size else rows
