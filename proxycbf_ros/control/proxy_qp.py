"""The CBF-QP: the proxy acceleration nearest to the nominal one, within barriers and limits."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, clip, shrink
from proxycbf_ros.control.barriers.rows import Rows
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it warns that no sparse solver is installed
    import qpsolvers

# Shares of the torque and torque-rate limits that ν may use. The rest is for feedback.
TORQUE_SHARE = 0.96
RATE_SHARE = 0.6
# Together with the change of gravity, Coriolis torque and inertia, it may use this share.
TOTAL_RATE_SHARE = 0.8
# When rows conflict, a violation costs this much more than not braking. Acceleration limits hold.
VELOCITY_PENALTY, BARRIER_PENALTY, TORQUE_PENALTY = 1e1, 1e3, 1e5
# The arm answers late. So a passed torque may change ν, within one delay, by what costs this share
# of the error bound.
PASSING_SHARE = 0.15
TOLERANCE = 1e-7
SOLVER_FAILED = "the QP solver failed"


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
    def __init__(self, settings: Settings) -> None:
        joints = settings["joints"]
        self.acceleration = settings.per_joint("acceleration")
        self.jerk = self.acceleration / settings["tracking.rise_time"]
        self.speed = settings.proxy_speeds()
        # Acceleration must be able to die away before the speed limit is reached.
        self.speed_rate = min(
            settings["tracking.velocity_gain"], 1.0 / settings["tracking.rise_time"]
        )
        self._torque = settings.per_joint("torque")
        self.spare_torque = (1.0 - TORQUE_SHARE) * self._torque
        rate = settings.per_joint("torque_rate")
        self._rate_limited = bool(rate.any())
        self.torque_step = RATE_SHARE * np.where(rate > 0, rate, np.inf) / settings["rate"]
        self.total_step = self.torque_step * (TOTAL_RATE_SHARE / RATE_SHARE)
        lateness = (settings["delay"] + 1.0) / settings["rate"]
        self.passing_step = PASSING_SHARE * settings.error_bounds() / lateness**2 / settings["rate"]
        self._identity = np.eye(len(joints))
        self._box = np.vstack([self._identity, -self._identity])
        self.names = {
            kind: [f"{joint}.{kind}" for joint in joints] * 2
            for kind in ("velocity", "acceleration", "torque")
        }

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
        lower, upper = demand[len(problem.rows.demand) :].reshape(4, -1)[:2]
        guess = clip(nominal, lower, -upper) if metric is None else nominal
        best = self._nearest(guess, nominal, metric, matrix, demand)
        if best is None:
            return None
        active = self._active(problem.rows, matrix.dot(best) - demand, demand)
        origin = problem.previous
        if last_best is not None:
            carried_along = origin + shrink(best - last_best, self.passing_step)
            gaps = [np.abs((best - k) / self.jerk).max() for k in (carried_along, origin)]
            origin, last_best[:] = carried_along if gaps[0] < gaps[1] + TOLERANCE else origin, best
        smooth = self._toward(best, origin, problem.inertia, problem.period)
        self._limit_rate(problem, demand)
        answer = self._nearest(smooth, smooth, None, matrix, demand)
        if answer is None:  # the torque cannot change fast enough, as for one step of an encoder
            given = len(problem.rows.demand)
            needed = self._nearest(smooth, smooth, None, *self._constraints(problem))
            needed = best if needed is None else needed
            answer = self._nearest(needed, needed, None, matrix[given:], demand[given:])
        return None if answer is None else Choice(answer, True, active)

    def project(self, problem: Problem, acceleration: Array) -> Choice | None:
        """The nearest ν that meets every row: the very same array, if that does."""
        matrix, demand = self._constraints(problem)
        self._limit_rate(problem, demand)
        best = self._nearest(acceleration, acceleration, None, matrix, demand)
        if best is None:
            return None
        return Choice(best, True, self._active(problem.rows, matrix.dot(best) - demand, demand))

    def brake(self, velocity: Array, previous: Array, inertia: Array, period: float) -> Array:
        """The smooth ν that stops the proxy along its path."""
        wanted = shrink(-self.closing_rate(period) * velocity, self.acceleration)
        return self._toward(wanted, previous, inertia, period)

    def eased(self, rows: Rows, previous: Array, period: float) -> Rows:
        """Rows that ask for no more than a smooth change from the last ν."""
        reach = rows.matrix.dot(previous) + np.abs(rows.matrix).dot(0.5 * period * self.jerk)
        return (
            rows
            if (rows.demand <= reach).all()
            else rows._replace(demand=np.minimum(rows.demand, reach))
        )

    def closing_rate(self, period: float) -> float:
        return min(self.speed_rate, 0.5 / period)

    def _constraints(self, problem: Problem) -> tuple[Array, Array]:
        """The given rows, then 2n for the speed and acceleration limits and 2n for the torques."""
        rows, inertia = problem.rows, problem.inertia
        rate, limit = self.closing_rate(problem.period), self.acceleration
        lower = clip(-rate * (self.speed + problem.proxy_velocity), -limit, limit)
        upper = clip(rate * (self.speed - problem.proxy_velocity), -limit, limit)
        # ν = 0 is always allowed: an overload must not make the proxy give way.
        below = np.minimum(problem.torque_below + self.spare_torque, 0.0)
        above = np.maximum(problem.torque_above - self.spare_torque, 0.0)
        matrix = np.concatenate([rows.matrix, self._box, inertia, -inertia])
        return matrix, np.concatenate([rows.demand, lower, -upper, below, -above])

    def _limit_rate(self, problem: Problem, demand: Array) -> None:
        """Narrow the torque rows, in place, to what one period can change."""
        if self._rate_limited:
            held = problem.inertia.dot(problem.previous)
            torques = demand[-2 * len(held) :].reshape(2, -1)
            both = np.array([held, -held])
            torques[:] = clip(torques, both - self.torque_step, both + self.torque_step)
            both -= [problem.torque_drift, -problem.torque_drift]
            torques[:] = clip(torques, both - self.total_step, both + self.total_step)

    def _toward(self, wanted: Array, previous: Array, inertia: Array, period: float) -> Array:
        change = wanted - previous
        excess = float((np.abs(change) / self.jerk).max()) / period
        if self._rate_limited:
            excess = max(excess, (np.abs(inertia.dot(change)) / self.torque_step).max())
        return wanted if excess <= 1.0 else previous + change / excess

    def _nearest(
        self, guess: Array, target: Array, metric: Array | None, matrix: Array, demand: Array
    ) -> Array | None:
        """The point of matrix·ν ≥ demand nearest to the target. `guess` is it, if feasible."""
        if (matrix.dot(guess) - demand).min() >= -TOLERANCE:
            return guess
        cost = self._identity if metric is None else metric
        return solve(cost, -cost.dot(target), matrix, demand)

    def relax(self, problem: Problem) -> Choice:
        """Brake, giving up velocity limits first, then barriers, then the torque rows."""
        matrix, demand = self._constraints(problem)
        self._limit_rate(problem, demand)
        count, barriers = len(problem.previous), len(problem.rows.demand)
        limit = np.tile(self.acceleration, 2)
        torque_scale = np.tile(np.abs(problem.inertia).dot(self.acceleration), 2)
        scale = np.concatenate([np.ones(barriers), limit, torque_scale])
        # The two sides of a limit never need slack at once, so they share it.
        shared = barriers + np.tile(np.arange(count), 2)
        slack_of = np.concatenate([np.arange(barriers), shared, count + shared])
        slacks = np.eye(barriers + 2 * count)[slack_of]
        penalties = np.repeat(
            [BARRIER_PENALTY, VELOCITY_PENALTY, TORQUE_PENALTY], [barriers, count, count]
        )
        weights = np.concatenate([1.0 / self.acceleration**2, penalties])
        braking = self.brake(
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
            raise ProxyCbfError(SOLVER_FAILED)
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
                names.append(self.names["torque"][index - box])
            else:
                full = -demand[row] >= self.acceleration[index % (box // 2)]
                names.append(self.names["acceleration" if full else "velocity"][index])
        return tuple(dict.fromkeys(names))


def solve(cost: Array, linear: Array, matrix: Array, demand: Array) -> Array | None:
    """argmin ½xᵀ·cost·x + linear·x subject to matrix·x ≥ demand, or None if there is none."""
    if not np.isfinite(matrix.sum() + demand.sum() + linear.sum()):
        return None
    return qpsolvers.solve_qp(cost, linear, -matrix, -demand, solver="quadprog")
