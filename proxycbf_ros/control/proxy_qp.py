"""The CBF-QP: the proxy acceleration nearest to the nominal one, within barriers and limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import quadprog

from proxycbf_ros.arrays import Array, clip, shrink
from proxycbf_ros.control.barriers.rows import Rows
from proxycbf_ros.control.limits import Limits
from proxycbf_ros.errors import ProxyCbfError

# When rows conflict, violating a barrier, a speed limit or a torque limit costs this much more than
# not braking. Acceleration limits hold.
PENALTIES = 1e3, 1e1, 1e5
TOLERANCE = 1e-7


@dataclass(slots=True)
class Choice:
    acceleration: Array
    feasible: bool
    active: tuple[str, ...]


class Problem(NamedTuple):
    """What constrains one step's QP."""

    rows: Rows
    proxy_velocity: Array
    previous: Array  # ν of the last step
    inertia: Array
    torque_below: Array  # the limits less the load
    torque_above: Array
    torque_drift: Array  # how the torque changes in this step if ν does not
    period: float


class ProxyQp:
    def __init__(self, limits: Limits) -> None:
        self._limits, self._identity = limits, np.eye(len(limits.speed))
        self._box = np.vstack([self._identity, -self._identity])

    def choose(
        self, problem: Problem, nominal: Array, metric: Array | None, last_best: Array | None = None
    ) -> Choice | None:
        """Solve for the best ν, then move toward it as fast as smoothness and safety allow.

        A `metric` of None is the identity. Returns None if the rows conflict. If only the
        torque-rate limit keeps ν from them, it goes toward them as fast as that allows.

        With `last_best`, which is updated, the best ν's own changes are followed far faster than
        the distance to it closes. A torque would not pass unchanged otherwise.
        """
        matrix, demand = self._constraints(problem)
        if (best := self._best(nominal, metric, matrix, demand)) is None:
            return None
        active = self._active(problem.rows, matrix.dot(best) - demand, demand)
        origin = problem.previous
        if last_best is not None:
            carried_along = origin + shrink(best - last_best, self._limits.passing_step)
            gaps = [np.abs((best - k) / self._limits.jerk).max() for k in (carried_along, origin)]
            origin, last_best[:] = carried_along if gaps[0] < gaps[1] + TOLERANCE else origin, best
        smooth = self._limits.toward(best, origin, problem.inertia, problem.period)
        self._limit_rate(problem, demand)
        answer = self._nearest(smooth, smooth, None, matrix, demand)
        if answer is None:  # the torque cannot change fast enough, as for one step of an encoder
            given = len(problem.rows.demand)
            needed = self._nearest(smooth, smooth, None, *self._constraints(problem))
            needed = best if needed is None else needed
            answer = self._nearest(needed, needed, None, matrix[given:], demand[given:])
        return None if answer is None else Choice(answer, True, active)

    def best(self, problem: Problem, nominal: Array, metric: Array | None) -> Array | None:
        """Where `choose` would head for."""
        return self._best(nominal, metric, *self._constraints(problem))

    def project(self, problem: Problem, acceleration: Array) -> Choice | None:
        """The nearest ν that meets every row: the very same array, if that does."""
        matrix, demand = self._constraints(problem)
        self._limit_rate(problem, demand)
        best = self._nearest(acceleration, acceleration, None, matrix, demand)
        if best is None:
            return None
        return Choice(best, True, self._active(problem.rows, matrix.dot(best) - demand, demand))

    def eased(self, rows: Rows, previous: Array, period: float) -> Rows:
        """Rows that ask for no more than a smooth change from the last ν."""
        reach = rows.matrix.dot(previous) + np.abs(rows.matrix).dot(
            0.5 * period * self._limits.jerk
        )
        return (
            rows
            if (rows.demand <= reach).all()
            else rows._replace(demand=np.minimum(rows.demand, reach))
        )

    def _constraints(self, problem: Problem) -> tuple[Array, Array]:
        """The given rows, then 2n for the speed and acceleration limits and 2n for the torques."""
        rows, inertia = problem.rows, problem.inertia
        rate, limit = self._limits.closing_rate(problem.period), self._limits.acceleration
        lower = clip(-rate * (self._limits.speed + problem.proxy_velocity), -limit, limit)
        upper = clip(rate * (self._limits.speed - problem.proxy_velocity), -limit, limit)
        # ν = 0 is always allowed: an overload must not make the proxy give way.
        below = np.minimum(problem.torque_below + self._limits.spare_torque, 0.0)
        above = np.maximum(problem.torque_above - self._limits.spare_torque, 0.0)
        matrix = np.concatenate([rows.matrix, self._box, inertia, -inertia])
        return matrix, np.concatenate([rows.demand, lower, -upper, below, -above])

    def _best(
        self, nominal: Array, metric: Array | None, matrix: Array, demand: Array
    ) -> Array | None:
        lower, upper = demand[-4 * len(nominal) :].reshape(4, -1)[:2]
        guess = clip(nominal, lower, -upper) if metric is None else nominal
        return self._nearest(guess, nominal, metric, matrix, demand)

    def _limit_rate(self, problem: Problem, demand: Array) -> None:
        """Narrow the torque rows, in place, to what one period can change."""
        if (limits := self._limits).rate_limited:
            held = problem.inertia.dot(problem.previous)
            torques = demand[-2 * len(held) :].reshape(2, -1)
            both = np.array([held, -held])
            torques[:] = clip(torques, both - limits.torque_step, both + limits.torque_step)
            both -= [problem.torque_drift, -problem.torque_drift]
            torques[:] = clip(torques, both - limits.total_step, both + limits.total_step)

    def _nearest(
        self, guess: Array, target: Array, metric: Array | None, matrix: Array, demand: Array
    ) -> Array | None:
        """The point of matrix·ν ≥ demand nearest to the target. `guess` is it, if feasible."""
        if (matrix.dot(guess) - demand).min() >= -TOLERANCE:
            return guess
        cost = self._identity if metric is None else metric
        if (found := solve(cost, -cost.dot(target), matrix, demand)) is None:
            # Two rows may leave a single value, which the solver's rounding can miss.
            return solve(cost, -cost.dot(target), matrix, demand - 0.01 * TOLERANCE)
        return found

    def relax(self, problem: Problem) -> Choice:
        """Brake, giving up velocity limits first, then barriers, then the torque rows."""
        matrix, demand = self._constraints(problem)
        self._limit_rate(problem, demand)
        count, barriers = len(problem.previous), len(problem.rows.demand)
        limit = np.tile(self._limits.acceleration, 2)
        torque_scale = np.tile(np.abs(problem.inertia).dot(self._limits.acceleration), 2)
        scale = np.concatenate([np.ones(barriers), limit, torque_scale])
        # The two sides of a limit never need slack at once, so they share it.
        shared = barriers + np.tile(np.arange(count), 2)
        slack_of = np.concatenate([np.arange(barriers), shared, count + shared])
        slacks = np.eye(barriers + 2 * count)[slack_of]
        penalties = np.repeat(PENALTIES, [barriers, count, count])
        weights = np.concatenate([1.0 / self._limits.acceleration**2, penalties])
        braking = self._limits.brake(
            problem.proxy_velocity, problem.previous, problem.inertia, problem.period
        )
        target = np.concatenate([braking, np.zeros(len(penalties))])
        solution = solve(
            np.diag(weights),
            -weights * target,
            np.block(
                [
                    [matrix / scale[:, None], slacks],
                    [self._box, np.zeros((2 * count, len(penalties)))],
                ]
            ),
            np.concatenate([demand / scale, -limit]),
        )
        if solution is None:
            raise ProxyCbfError("the QP solver failed")
        acceleration = solution[:count]
        residual = matrix.dot(acceleration) - demand
        return Choice(acceleration, False, self._active(problem.rows, residual, demand))

    def _active(self, rows: Rows, residual: Array, demand: Array) -> tuple[str, ...]:
        names = []
        barriers, box = len(rows.demand), len(self._box)
        for row in (residual < 1e-6).nonzero()[0].tolist():
            index = row - barriers
            if index < 0:
                names.append(rows.name(row))
            elif index >= box:
                names.append(self._limits.names["torque"][index - box])
            else:
                full = -demand[row] >= self._limits.acceleration[index % (box // 2)]
                names.append(self._limits.names["acceleration" if full else "velocity"][index])
        return tuple(dict.fromkeys(names))


def solve(cost: Array, linear: Array, matrix: Array, demand: Array) -> Array | None:
    """argmin ½xᵀ·cost·x + linear·x subject to matrix·x ≥ demand, or None if there is none."""
    if not np.isfinite(matrix.sum() + demand.sum() + linear.sum()):
        return None
    try:
        return quadprog.solve_qp(cost, -linear, matrix.T, demand)[0]
    except ValueError as error:
        if "no solution" not in str(error):  # a cost that is not positive definite is a bug
            raise
        return None
