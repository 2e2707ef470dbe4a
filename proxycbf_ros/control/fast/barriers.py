"""Barrier and headroom rows from the kernel."""

from bisect import bisect_right
from functools import cache

import numpy as np

from proxycbf_ros.control import barrier_rows, headroom
from proxycbf_ros.control.arrays import Array
from proxycbf_ros.control.barrier_rows import MAX_ROWS, BarrierRows, Nearest, Rows
from proxycbf_ros.control.barriers import shapes
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.fast import _kernel, tables
from proxycbf_ros.control.headroom import Headroom
from proxycbf_ros.control.robot import Robot
from proxycbf_ros.control.settings import Settings


class FastBarrierRows(BarrierRows):
    """Singularity barriers and users' own stay in NumPy, and their rows are added."""

    def __init__(self, settings: Settings, safe_set: SafeSet) -> None:
        super().__init__(settings, safe_set)
        self._groups = [group for group in safe_set.groups if tables.is_native(group)]
        others = [group for group in safe_set.groups if not tables.is_native(group)]
        self._others = BarrierRows(settings, safe_set.part(others)) if others else None
        points = safe_set.points
        self._arm = tables.arm_table(points.robot) if points else None
        self._spheres = tables.sphere_table(points) if points else None
        self._gains = tables.pack(
            self._uncertainty,
            self._slope,
            self._recovery_speed,
            self._floor,
            self._full_effort,
            self._jerk,
            barrier_rows.RECOVERY_EFFORT,
            shapes.NEAREST,
        )
        self._tabulate()

    def at(self, time: float, q: Array, proxy_velocity: Array, period: float = 0.0) -> Rows:
        if not self._enabled:
            return super().at(time, q, proxy_velocity, period)
        if self._obstacles is not self.safe_set.obstacles:
            self._tabulate()
        matrix, demand = np.empty((MAX_ROWS, len(q))), np.empty(MAX_ROWS)
        result = _kernel.barrier_rows(
            *self._scene, time, self._rate_for(period), q, proxy_velocity, matrix, demand
        )
        if result is None:
            return super().at(time, q, proxy_velocity, period)
        chosen, closest, value, margin = result
        name, count = self._name, len(chosen)
        self.nearest = Nearest(name(closest) if closest >= 0 else "", value, margin)
        rows = Rows(matrix[:count], demand[:count], lambda row: name(chosen[row]))
        if self._others is None:
            return rows
        rows = rows.join(self._others.at(time, q, proxy_velocity, period))
        both = self.nearest, self._others.nearest
        closer = min(both, key=lambda nearest: nearest.value)
        self.nearest = closer._replace(margin=min(nearest.margin for nearest in both))
        return rows

    def _tabulate(self) -> None:
        surfaces, barriers, starts = tables.barrier_tables(self._groups)
        self._obstacles = self.safe_set.obstacles
        self._scene = self._arm, self._spheres, surfaces, barriers, self._gains, self._braking
        groups = self._groups

        @cache
        def name(row: int) -> str:
            index = bisect_right(starts, row) - 1
            return groups[index].name(row - starts[index])

        self._name = name


class FastHeadroom(Headroom):
    def __init__(self, settings: Settings, robot: Robot) -> None:
        super().__init__(settings, robot)
        self._names = [f"{joint}.headroom" for joint in robot.joints]
        self._arms = tables.arm_table(robot), tables.arm_table(self._unit)
        self._gains = tables.pack(
            self._doubt,
            headroom.PAYLOAD_TIME,
            headroom.RESIDUAL_TIME,
            headroom.RATE,
            headroom.LEAD,
            headroom.WATCHED_SHARE,
        )

    def tune(self, settings: Settings) -> None:
        super().tune(settings)
        self._table = tables.pack(self._limits, self._allowed, self._acceleration, self._braking)

    def rows(self, dt: float, q: Array, proxy_velocity: Array, load: Array) -> Rows | None:
        last = proxy_velocity if self._last_velocity is None else self._last_velocity
        self._last_velocity = proxy_velocity
        matrix, demand = np.empty((len(q), len(q))), np.empty(len(q))
        state = dt, self.payload, q, proxy_velocity, last, load, self._residual
        self.payload, joints = _kernel.headroom_rows(
            *self._arms, self._gains, self._table, *state, matrix, demand
        )
        if not joints:
            return None
        names = self._names
        return Rows(matrix[: len(joints)], demand[: len(joints)], lambda row: names[joints[row]])
