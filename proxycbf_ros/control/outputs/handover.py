"""What a step tells the watchdog in the controller manager, and going on after a bridge."""

import math
from abc import ABC, abstractmethod

import numpy as np

from proxycbf_ros.arrays import ABSURD, Array, shrink
from proxycbf_ros.control.outputs.setpoint import Setpoint
from proxycbf_ros.control.outputs.smoother import reflex_limits
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.stops.plan import Axes, StopPlan
from proxycbf_ros.control.supervision.timebase import OFTEN, SLOW_FACTOR
from proxycbf_ros.packets import (
    FORMAT,
    KNOTS,
    PACKET_HEADER,
    QUICK_ROWS,
    SLOW_ROWS,
    Report,
    packet_size,
)
from proxycbf_ros.settings import stability, watchdogs
from proxycbf_ros.settings.schema import INTERFACES
from proxycbf_ros.settings.values import Settings


class Handover(ABC):
    def __init__(self, stages: Stages) -> None:
        self._stages, count = stages, len(stages.proxy.q)
        self._packet = np.zeros(packet_size(count))
        rows = self._packet[PACKET_HEADER:].reshape(-1, count)
        self._quick, self._slow, self._inertia = np.split(
            rows, [QUICK_ROWS, QUICK_ROWS + SLOW_ROWS]
        )
        self._plan, self._elapsed, self._drift = StopPlan(count), 0.0, np.zeros(count)
        self._bridged_since = math.inf
        self.present = False  # whether a watchdog takes the commands

    def tune(self, settings: Settings) -> None:
        self._fresh, self.period = watchdogs.freshness(settings), 1.0 / settings["rate"]
        self._packet[0] = FORMAT + INTERFACES.index(settings["command_interface"])
        self._slow[4] = settings.per_joint("continuous")

    def write(self, stop_begins: float, gain: float) -> Array:
        """This step's packet. `stop_begins` is the kept stop's time, or −inf without one."""
        proxy, quick = self._stages.proxy, self._quick
        if math.isfinite(stop_begins):
            self._plan.table[:] = self._stages.stop.kept.table
            self._elapsed = proxy.time - stop_begins
        else:
            self._plan_unchecked_stop()
        self._packet[1:4] = proxy.time, self._fresh, self._elapsed
        quick[1], quick[3], quick[4:] = proxy.q, proxy.acceleration, self._plan.table
        self._drift[:] = proxy.drift
        self._write_command(gain)
        return self._packet

    def refresh(self) -> None:  # noqa: B027
        """Call once the packet has gone out, for work that can wait until then."""

    def end_bridge(self) -> None:
        self._bridged_since = math.inf

    def rejoin(self, report: Report, period: float) -> float:
        """Set the proxy to where a bridge has taken the arm. Returns how long that is, in s."""
        proxy = self._stages.proxy
        acceleration = shrink(report.acceleration, self._stages.limits.acceleration)
        if proxy.interval > SLOW_FACTOR * period:  # the bend of the unseen way passed for drift
            proxy.drift[:] = self._drift
        since = proxy.time - report.time
        velocity = report.velocity + since * acceleration
        if abs(since) > (SLOW_FACTOR + 1.0) * period:  # not of this moment, as in a backlog
            velocity = proxy.measured_velocity + proxy.drift
        proxy.rejoin(velocity, acceleration)
        self._bridged_since = min(self._bridged_since, proxy.time)
        return min(proxy.time - self._bridged_since, report.age)

    @abstractmethod
    def _write_command(self, gain: float) -> None: ...

    def _plan_unchecked_stop(self) -> None:
        """For a step without barriers, or whose solver failed."""
        proxy, limits, plan = self._stages.proxy, self._stages.limits, self._plan
        plan.velocity[:], plan.acceleration[:] = proxy.corrected_velocity, proxy.acceleration
        axes = Axes(
            plan.velocity, plan.acceleration, limits.acceleration, limits.acceleration, limits.jerk
        )
        plan.phases[:], self._elapsed = axes.together(1e-3)[:, None], 0.0


class EffortHandover(Handover):
    def tune(self, settings: Settings) -> None:
        super().tune(settings)
        self._slow[2] = settings.per_joint("torque_rate")
        self._refreshed = -math.inf

    def refresh(self) -> None:
        if self._stages.proxy.time - self._refreshed > OFTEN - 1e-6:
            self._work_out_model()

    def _write_command(self, gain: float) -> None:
        stages, proxy, law = self._stages, self._stages.proxy, self._stages.law
        rate = min(law.bandwidth, stability.LOAD_SHARE * gain)
        self._packet[4:PACKET_HEADER] = gain, rate, law.filter_time, law.link_filter_time
        self._quick[0] = law.torque
        self._quick[2] = (
            stages.planned_torque + stages.load.total + law.dry_friction(proxy.velocity)
        )
        if not 0.0 <= proxy.time - self._refreshed < 4.0 * OFTEN + self._fresh:
            self._work_out_model()

    def _work_out_model(self) -> None:
        stages, plan = self._stages, self._plan
        q, self._refreshed = stages.proxy.q, stages.proxy.time
        times = np.linspace(self._elapsed, max(plan.duration, self._elapsed), KNOTS + 1)
        way, velocity, acceleration = plan.at(np.maximum(times, 0.0))
        self._inertia[:] = inertia = stages.model.inertia(q)
        states = zip(q + way - way[0], velocity, acceleration, strict=True)
        torques = np.array([stages.stop.torque_at(*state) for state in states])
        torques += stages.law.dry_friction(velocity) - acceleration.dot(inertia)
        self._slow[5:] = torques[1:] - torques[0]
        self._slow[:2], self._slow[3] = stages.model.torque_range(q), stages.law.rotor_inertia


class ServoHandover(Handover):
    def __init__(self, stages: Stages, setpoint: Setpoint) -> None:
        super().__init__(stages)
        self._setpoint = setpoint

    def tune(self, settings: Settings) -> None:
        super().tune(settings)
        self._packet[4] = stability.servo_lead(settings)
        self._slow[5:7] = reflex_limits(settings)

    def _write_command(self, gain: float) -> None:
        setpoint = self._setpoint
        self._quick[0], self._quick[2] = setpoint.command, setpoint.slope
        self._slow[2] = setpoint.speed if setpoint.positional else setpoint.acceleration
        self._slow[:2] = np.clip(setpoint.range, -ABSURD, ABSURD)
