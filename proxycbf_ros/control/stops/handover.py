"""What a step tells the watchdog in the controller manager, and what that reports back.

watchdog/core.h has the other side of both layouts.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, shrink
from proxycbf_ros.control.setpoint import Setpoint
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.stops.check import NO_LIMIT
from proxycbf_ros.control.stops.plan import Axes, StopPlan
from proxycbf_ros.settings import stability, watchdogs
from proxycbf_ros.settings.schema import INTERFACES
from proxycbf_ros.settings.values import Settings

FORMAT, KNOTS = 1.0, 4
PACKET_HEADER, QUICK_ROWS, SLOW_ROWS = 8, 9, 5 + KNOTS
REPORT_HEADER, REPORT_ROWS = 6, 4
FOLLOWING, BRIDGING = 2.0, 3.0
# The model along the stop changes slowly, so it is worked out only this often, in s.
REFRESH_TIME = 0.004
# A report is of the same moment as a state within so many periods.
REPORT_SKEW = 3.5


def packet_size(joints: int) -> int:
    return PACKET_HEADER + (QUICK_ROWS + SLOW_ROWS + joints) * joints


def command_in(command: Array, joints: int) -> Array:
    """Of a packet or of bare commands."""
    packed = len(command) == packet_size(joints)
    return command[PACKET_HEADER : PACKET_HEADER + joints] if packed else command


class Report(NamedTuple):
    time: float
    phase: float
    age: float  # s, of the command in force
    delay: float  # s, the mean age at which commands begin to act
    refused: float  # s, the age of the last command if it was too late, or 0
    command: Array
    velocity: Array  # of the stop that it follows
    acceleration: Array
    steady_torque: Array  # without the feedback on velocity

    @classmethod
    def of(cls, numbers: Array, joints: int) -> "Report | None":
        """None for anything but a whole report."""
        whole = len(numbers) == REPORT_HEADER + REPORT_ROWS * joints and numbers[0] == FORMAT
        if not (whole and np.isfinite(numbers).all()):
            return None
        return cls(*numbers[1:REPORT_HEADER].tolist(), *numbers[REPORT_HEADER:].reshape(-1, joints))


class Handover(ABC):
    def __init__(self, stages: Stages) -> None:
        self._stages, count = stages, len(stages.proxy.q)
        self._packet = np.zeros(packet_size(count))
        rows = self._packet[PACKET_HEADER:].reshape(-1, count)
        self._quick, self._slow, self._inertia = np.split(
            rows, [QUICK_ROWS, QUICK_ROWS + SLOW_ROWS]
        )
        self._plan, self._elapsed = StopPlan(count), 0.0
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
        self._write_command(gain)
        return self._packet

    def refresh(self) -> None:  # noqa: B027
        """Call once the packet has gone out, for work that can wait until then."""

    def end_bridge(self) -> None:
        self._bridged_since = math.inf

    def rejoin(self, report: Report, period: float, longest: float) -> str:
        """Set the proxy to where a bridge has taken the arm. Returns a fault, if it is too long."""
        proxy = self._stages.proxy
        acceleration = shrink(report.acceleration, self._stages.qp.acceleration)
        since = proxy.time - report.time
        velocity = report.velocity + since * acceleration
        if abs(since) > REPORT_SKEW * period:  # as when a backlog is worked off
            velocity = proxy.measured_velocity + proxy.drift
        proxy.rejoin(velocity, acceleration)
        self._bridged_since = min(self._bridged_since, proxy.time)
        if min(proxy.time - self._bridged_since, report.age) <= longest:
            return ""
        late = f"come {1000.0 * report.refused:.0f} ms late" if report.refused else "are lost"
        return f"commands have not reached the arm for {report.age:.2f} s: they {late}"

    @abstractmethod
    def _write_command(self, gain: float) -> None: ...

    def _plan_unchecked_stop(self) -> None:
        """For a step without barriers, or whose solver failed."""
        proxy, qp, plan = self._stages.proxy, self._stages.qp, self._plan
        plan.velocity[:], plan.acceleration[:] = proxy.corrected_velocity, proxy.acceleration
        axes = Axes(plan.velocity, plan.acceleration, qp.acceleration, qp.acceleration, qp.jerk)
        plan.phases[:], self._elapsed = axes.together(1e-3)[:, None], 0.0


class EffortHandover(Handover):
    def tune(self, settings: Settings) -> None:
        super().tune(settings)
        self._slow[2] = settings.per_joint("torque_rate")
        self._refreshed = -math.inf

    def refresh(self) -> None:
        if self._stages.proxy.time - self._refreshed > REFRESH_TIME - 1e-6:
            self._work_out_model()

    def _write_command(self, gain: float) -> None:
        proxy, law = self._stages.proxy, self._stages.law
        rate = min(law.bandwidth, stability.LOAD_SHARE * gain)
        self._packet[4:PACKET_HEADER] = gain, rate, law.filter_time, law.link_filter_time
        self._quick[0] = law.torque
        self._quick[2] = self._stages.planned_torque + law.load + law.dry_friction(proxy.velocity)
        if not 0.0 <= proxy.time - self._refreshed < 4.0 * REFRESH_TIME + self._fresh:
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
        self._slow[2] = settings.per_joint(
            "velocity" if self._setpoint.positional else "acceleration"
        )

    def _write_command(self, gain: float) -> None:
        setpoint = self._setpoint
        self._quick[0], self._quick[2] = setpoint.command, setpoint.slope
        self._slow[:2] = np.clip(setpoint.range, -NO_LIMIT, NO_LIMIT)
