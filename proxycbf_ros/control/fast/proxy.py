"""The proxy and its QP from the kernel."""

import numpy as np

from proxycbf_ros.control.arrays import Array
from proxycbf_ros.control.fast import _kernel, tables
from proxycbf_ros.control.proxy import DRIFT_TIME, Proxy
from proxycbf_ros.control.proxy_qp import Choice, Problem, ProxyQp
from proxycbf_ros.control.settings import Settings


class FastProxy(Proxy):
    def advance(self, time: float, q: Array, velocity: Array, uncertainty: float) -> None:
        out = np.empty((3, len(q)))
        last = self.q, self.measured_velocity, self.drift, self.velocity, self.acceleration
        _kernel.advance_proxy(
            time - self.time, uncertainty, DRIFT_TIME, self._continuous, q, velocity, *last, out
        )
        self.q, self.drift, self.velocity = out[0], out[1], out[2]
        self.time, self.measured_velocity = time, velocity


class FastProxyQp(ProxyQp):
    """Rows that conflict go to quadprog, which finds that out anew and relaxes them."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._table = tables.pack(
            self._acceleration, self._jerk, self._speed, self._spare_torque, self._torque_step
        )
        names = self._names
        self._limit_names = names["velocity"] + names["torque"] + names["acceleration"]

    def choose(self, problem: Problem) -> Choice:
        nominal, metric, (matrix, demand, name), *state, period = problem
        best = np.empty(len(nominal))
        rate = self._closing_rate(period)
        found = _kernel.choose(
            self._table, period, rate, nominal, metric, matrix, demand, *state, best
        )
        if found is None:
            return super().choose(problem)
        count, limits = len(demand), self._limit_names
        names = {name(row) if row < count else limits[row - count]: None for row in found}
        return Choice(best, True, tuple(names))
