"""The QP and the torque law in one call of the kernel."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from proxycbf_ros.control.barriers.rows import BarrierRows, Nearest, Rows
from proxycbf_ros.control.cascade import Cascade, Step
from proxycbf_ros.control.fast import _kernel, tables
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class FastCascade(Cascade):
    """NumPy adds the rows of singularity barriers and users' own, and relaxes rows that conflict.

    The kernel gives each row a code. From 0 up, that is a barrier of its table. From −1 down come
    the limits of `_limit_names`, and then the added rows.
    """

    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        super().__init__(settings, robot)
        count = len(settings["joints"])
        self._arm = tables.arm_table(robot) if robot else None
        self._rows = np.empty((_kernel.MAX_ROWS, count)), np.empty(_kernel.MAX_ROWS)
        self._out_shape = 7, count

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        super().tune(settings, barriers)
        safe_set, names = barriers.safe_set, self.qp.names
        self._groups = [group for group in safe_set.groups if tables.is_native(group)]
        others = [group for group in safe_set.groups if not tables.is_native(group)]
        self._others = BarrierRows(settings, safe_set.part(others)) if others else None
        self._limit_names = names["velocity"] + names["torque"] + names["acceleration"]
        self._limit_names += [f"{joint}.headroom" for joint in settings["joints"]]
        self._settings = (
            self._arm,
            *tables.model_tables(self.model),
            *tables.row_tables(barriers),
            *tables.headroom_tables(self.headroom),
            tables.qp_table(self.qp),
            *tables.law_tables(self.law),
        )
        self._tabulate()

    def run(self, step: Step, nominal: Nominal) -> Choice:
        proxy, period, cap = step.proxy, step.period, step.gain_cap
        law, headroom, barriers = self.law, self.headroom, self.barriers
        if self._obstacles is not barriers.safe_set.obstacles:
            self._tabulate()
        others = self._others
        added = others.at(proxy.time, proxy.q, proxy.velocity, period) if others else None
        out = np.empty(self._out_shape)
        # fmt: off
        result = _kernel.cascade(
            *self._tables,
            proxy.time, period, cap, barriers.rate_for(period), self.qp.closing_rate(period),
            self.easing, proxy.q, proxy.velocity, proxy.acceleration, proxy.measured_velocity,
            proxy.error, nominal.acceleration, nominal.metric,
            law.gain, *law.theta, law.torque, law.load, law.trusted_load, law.filtered_error,
            *(headroom.payload, headroom.residual, headroom.last_velocity) if headroom
            else (0.0, None, None),
            *added[:2] if added else (None, None),
            out,
        )
        # fmt: on
        if result is None:
            return super().run(step, nominal)
        codes, closest, value, margin, self.easing, payload, adapted = result
        barriers.nearest = Nearest(self._name(closest) if closest >= 0 else "", value, margin)
        if others:
            closer = min(barriers.nearest, others.nearest, key=lambda nearest: nearest.value)
            barriers.nearest = Nearest(
                closer.name, closer.value, min(margin, others.nearest.margin)
            )
        if headroom:
            headroom.payload, headroom.residual = payload, out[6]
            headroom.last_velocity = proxy.velocity
        if adapted is None:  # the codes are then those of all rows
            name, count = self._namer(added), len(codes)
            rows = Rows(self._rows[0][:count], self._rows[1][:count], lambda k: name(codes[k]))
            return self._solve(step, nominal, rows)
        law.gain, law.theta, saturated = adapted
        law.torque, law.load, law.trusted_load, law.filtered_error = out[1], out[2], out[3], out[4]
        law.saturated = out[5] > 0.0 if saturated else None
        active = _distinct(self._namer(added), codes) if added else self._active(codes)
        return Choice(out[0], True, active)

    def _namer(self, added: Rows | None) -> Callable[[int], str]:
        first = -1 - len(self._limit_names)
        return lambda code: (
            added.name(first - code) if added and code <= first else self._name(code)
        )

    def _tabulate(self) -> None:
        surfaces, barriers, starts = tables.barrier_tables(self._groups)
        self._obstacles = self.barriers.safe_set.obstacles
        self._tables = tables.views(*self._settings, surfaces, barriers, *self._rows)
        groups, limits = self._groups, self._limit_names

        @cache
        def name(code: int) -> str:
            if code < 0:
                return limits[-1 - code]
            index = bisect_right(starts, code) - 1
            return groups[index].name(code - starts[index])

        self._name = name
        self._active = lru_cache(maxsize=64)(lambda codes: _distinct(name, codes))


def _distinct(name: Callable[[int], str], codes: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(name, codes)))
