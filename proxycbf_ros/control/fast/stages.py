"""The stages of a step from the kernel."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control import proxy_qp, torque_law
from proxycbf_ros.control.barriers import headroom, rows, shapes
from proxycbf_ros.control.barriers.rows import BarrierRows, Nearest, Rows
from proxycbf_ros.control.barriers.safe_set import Slopes
from proxycbf_ros.control.body import hull_clearance
from proxycbf_ros.control.body.relief import FAR
from proxycbf_ros.control.fast import tables
from proxycbf_ros.control.fast._kernel import Kernel
from proxycbf_ros.control.limits import NEAR_PEOPLE
from proxycbf_ros.control.load import estimate
from proxycbf_ros.control.paths import leeway, pace
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED, SETTLING_TIME
from proxycbf_ros.control.stops import check, plan
from proxycbf_ros.control.tool import speeds
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings


class FastStages(Stages):
    """NumPy adds the rows of users' own barriers.

    The kernel gives each row a code. From 0 up, that is a barrier of its table. From −1 down come
    the limits of `_limit_names`, and then the added rows.
    """

    def __init__(
        self, settings: Settings, robot: Robot | None, proxy: Proxy, kernel: Kernel
    ) -> None:
        super().__init__(settings, robot, proxy)
        self._kernel, self._count = kernel, len(settings["joints"])
        self._added: Rows | None = None
        kernel.configure(
            "model",
            self.model,
            links=tables.arm_table(robot) if robot else None,
            rotation_length=ROTATION_LENGTH,
            dynamic=self.model.dynamics is not None,
        )
        load = self.load
        kernel.configure(
            "load",
            load,
            **dict(zip(("total", "mass", "residual", "lever"), load.shared(), strict=True)),
            unit_links=tables.arm_table(load.unit) if load.unit else None,
            payload_time=estimate.PAYLOAD_TIME,
            residual_time=SETTLING_TIME,
        )

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        super().tune(settings, barriers)
        safe_set, names = barriers.safe_set, self.limits.names
        self._groups = [group for group in safe_set.groups if tables.is_native(group)]
        others = [group for group in safe_set.groups if not tables.is_native(group)]
        self._others = BarrierRows(settings, safe_set.part(others)) if others else None
        if self._others:
            self._others.uncertainty = barriers.uncertainty
        self._limit_names = names["velocity"] + names["torque"] + names["acceleration"]
        self._limit_names += [f"{joint}.headroom" for joint in settings["joints"]]
        self._limit_names += self.limits.tool_names
        self._share_gains()
        self._share_tool()
        self._share_people()
        self._share_barriers()

    def prepare(self, period: float, ease: bool) -> bool:
        proxy, barriers, others = self.proxy, self.barriers, self._others
        if self._version != barriers.safe_set.version:
            self._share_barriers()
        matrix = demand = None
        if others:
            with np.errstate(all="ignore"):
                self._added = others.at(proxy.time, proxy.q, proxy.velocity, period)
            matrix, demand, _ = self._added
        closest, value, margin, eased = self._kernel.prepare(
            proxy.time, proxy.interval, period, barriers.rate_for(period), ease, matrix, demand
        )
        barriers.nearest = Nearest(self._name(closest) if closest >= 0 else "", value, margin)
        if others:
            closer = min(barriers.nearest, others.nearest, key=lambda nearest: nearest.value)
            least = min(margin, others.nearest.margin)
            barriers.nearest = Nearest(closer.name, closer.value, least)
        return eased

    def choose(self, nominal: Nominal) -> Choice | None:
        answer = np.empty(self._count)
        codes = self._kernel.choose(nominal.acceleration, nominal.metric, answer)
        return None if codes is None else Choice(answer, True, self._names(codes))

    def choose_for(self, torque: Array) -> tuple[Choice | None, bool]:
        answer = np.empty(self._count)
        passes, codes = self._kernel.choose_for(torque, answer)
        return None if codes is None else Choice(answer, True, self._names(codes)), passes

    def project(self, acceleration: Array) -> Choice | None:
        answer = acceleration.copy()
        moved, codes = self._kernel.project(answer)
        if codes is None:
            return None
        return Choice(answer if moved else acceleration, True, self._names(codes))

    def try_stop(self, acceleration: Array) -> str:
        code, count = self._kernel.try_stop(acceleration)
        return self._violated(code, count, True) if code is not None or self._others else ""

    def recheck_stop(self, elapsed: float) -> str:
        return self._violated(*self._kernel.recheck_stop(elapsed), False)

    def follow_stop(self, elapsed: float) -> Array:
        answer = np.empty(self._count)
        self._kernel.follow_stop(elapsed, answer)
        return answer

    def pace(
        self, q: Array, tangent: Array, bend: Array, sharpness: float, planned: float
    ) -> pace.Pace:
        return pace.Pace._make(self._kernel.pace(q, tangent, bend, sharpness, planned))

    def leeway(self, passage: leeway.Passage) -> leeway.Leeway:
        if self._version != self.barriers.safe_set.version:
            self._share_barriers()
        speed, code, *changes = self._kernel.leeway(self.proxy.time, *passage, self.barriers.rate)
        found = leeway.Leeway(speed, self._name(code) if code >= 0 else "", *changes)
        if not self._others:
            return found
        with np.errstate(all="ignore"):
            other = leeway.leeway_at(self._others, self.proxy.time, passage)
        return leeway.Leeway._make((*min(found, other)[:2], *map(min, found[2:], other[2:])))

    def top(self, q: Array, velocity: Array, yielding: bool, delay: float) -> tuple[float, str]:
        factor, limit = self._kernel.top(self.proxy.time, q, velocity, yielding, delay)
        return factor, "" if limit == speeds.FREE else self.limits.tool_names[limit]

    def values(self, q: Array, time: float) -> Array:
        if self._others:
            return super().values(q, time)
        if self._version != self.barriers.safe_set.version:
            self._share_barriers()
        self._kernel.values(np.array(q, float), time, values := np.full(self._row_count, FAR))
        return values

    def slopes(self, q: Array, time: float) -> Slopes:
        if self._version != self.barriers.safe_set.version:
            self._share_barriers()
        count, name = self._row_count, self._name
        h, gradient = np.full(count, FAR), np.zeros((count, self._count))
        self._kernel.slopes(q, time, h, gradient)
        if not self._others:
            return Slopes(h, gradient, self._pairs, name)
        with np.errstate(all="ignore"):
            other = self._others.safe_set.slopes(q, time)
        return Slopes(
            np.append(h, other.h),
            np.concatenate([gradient, other.gradient]),
            np.append(self._pairs, count + other.pairs),
            lambda row: name(row) if row < count else other.name(row - count),
        )

    def relax(self) -> Choice:
        answer = np.empty(self._count)
        codes = self._kernel.relax(answer)
        if codes is None:
            raise ProxyCbfError("the QP solver failed")
        return Choice(answer, False, self._names(codes))

    def command(self, gain_cap: float, acceleration: Array) -> None:
        self.law.saturated = self._kernel.command(gain_cap, acceleration)

    def _violated(self, code: int | None, count: int, fresh: bool) -> str:
        name = "" if code is None else self._name(code)
        if not self._others or name not in ("", NEAR_PEOPLE):  # which any barrier comes before
            return name
        with np.errstate(all="ignore"):
            return self._crossed(self._others, count, fresh) or name

    def _names(self, codes: tuple[int, ...]) -> tuple[str, ...]:
        added = self._added
        if added is None:
            return self._active(codes)
        first = -1 - len(self._limit_names)
        return _distinct(lambda k: added.name(first - k) if k <= first else self._name(k), codes)

    def _share_gains(self) -> None:
        self._kernel.configure(
            "qp",
            self.limits,
            lead=self.lead,
            planned_torque=self.planned_torque,
            last_best=self.last_best,
            speed_share=pace.SPEED_SHARE,
            acceleration_share=pace.ACCELERATION_SHARE,
            penalties=np.array(proxy_qp.PENALTIES),
        )
        self._kernel.configure(
            "law",
            self.law,
            adaptation_edge=torque_law.ADAPTATION_EDGE,
            gain_time=torque_law.GAIN_TIME,
            load_share=stability.LOAD_SHARE,
            link_filter_lag=stability.LINK_FILTER_LAG,
        )
        self._kernel.configure(
            "stop",
            self.stop,
            trial=self.stop.trial.table,
            kept=self.stop.kept.table,
            braking=self.limits.braking,
            jerk=self.limits.braking_jerk,
            planned_torque=check.PLANNED_TORQUE,
            following_rate=check.FOLLOWING_RATE,
            coasting_reserve=check.COASTING_RESERVE,
            payload_doubt=check.PAYLOAD_DOUBT,
            stride=plan.STRIDE,
            refinements=plan.REFINEMENTS,
        )
        if self.headroom:
            rate, lead, share = headroom.RATE, headroom.LEAD, headroom.WATCHED_SHARE
            self._kernel.configure(
                "headroom", self.headroom, rate=rate, lead=lead, watched_share=share
            )

    def _share_tool(self) -> None:
        tool = self.tool
        points = body = None
        if tool.on:
            points, body = tables.sphere_table(tool.tool), tables.sphere_table(tool.body)
        self._kernel.configure(
            "tool",
            tool,
            points=points,
            body=body,
            gaps=None if body is None else np.zeros((len(body), 4)),
            zones=tables.region_table(tool.zones, tool.zone_speeds),
            yielding_reserve=speeds.YIELDING_RESERVE,
            ringing_time=speeds.RINGING_TIME,
            path_braking=speeds.PATH_BRAKING,
            most_share=speeds.MOST_SHARE,
            least_share=speeds.LEAST_SHARE,
            priority=speeds.PRIORITY,
            rest_speed=REST_SPEED,
        )

    def _share_people(self) -> None:
        people = self.tool.people
        solids = tables.region_table(people.solids, people.solids.stamps)
        self._kernel.configure("people", people, solids=solids, heeding=self.tool.heeding)

    def _share_barriers(self) -> None:
        safe_set, groups, limits = self.barriers.safe_set, self._groups, self._limit_names
        surfaces, barriers, starts = tables.barrier_tables(groups)
        self._kernel.configure(
            "rows",
            self.barriers,
            spheres=tables.sphere_table(safe_set.points) if safe_set.points else None,
            hulls=safe_set.hulls.table if safe_set.hulls else None,
            corners=safe_set.hulls.corners if safe_set.hulls else None,
            near=hull_clearance.NEAR,
            near_sizes=hull_clearance.NEAR_SIZES,
            looking_ahead=hull_clearance.LOOKING_AHEAD,
            level=hull_clearance.LEVEL,
            tie=hull_clearance.TIE,
            surfaces=surfaces,
            barriers=barriers,
            ball=self.barriers.uncertainty.ball,
            nearest_center=shapes.NEAREST,
            recovery_effort=rows.RECOVERY_EFFORT,
            stop_clearance=rows.STOP_CLEARANCE,
            straying_share=rows.STRAYING_SHARE,
            nearest_share=rows.NEAREST_SHARE,
            excess=leeway.EXCESS,
            halvings=leeway.HALVINGS,
            room_share=leeway.ROOM_SHARE,
            least_room=leeway.LEAST_ROOM,
            most_rows=rows.MAX_ROWS * self.barriers.enabled,
        )
        self._version, self._row_count = safe_set.version, len(barriers)
        self._pairs = np.flatnonzero(barriers[:, 0] != tables.CORNER)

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
