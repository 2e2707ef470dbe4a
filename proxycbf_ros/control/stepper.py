"""The order of one step: a state goes in, a command comes out, and the monitors watch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, norm, shrink
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.fast.selection import parts_for
from proxycbf_ros.control.monitors.following import RELIEF_TIME, FollowingMonitor
from proxycbf_ros.control.monitors.sensors import SensorMonitor
from proxycbf_ros.control.monitors.timing import LoopMonitor
from proxycbf_ros.control.outputs.effort import EffortOutput
from proxycbf_ros.control.outputs.servo import ServoOutput, for_stages
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.compliance import Compliance
from proxycbf_ros.control.references.reference import CONTINUITY_RANGE, Nominal
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.control.supervision.supervisor import Supervisor
from proxycbf_ros.control.supervision.timebase import Stamp, Timebase
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.packets import BRIDGING, FOLLOWING, Report
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.values import Settings

# No arm reports a position or velocity this large; it is a broken sensor.
IMPLAUSIBLE = 1e6


class Stepper:
    """Call `adopt` before the first step."""

    def __init__(
        self, settings: Settings, robot: Robot | None, servo: type[ServoOutput] = ServoOutput
    ) -> None:
        self._robot, self.parts = robot, parts_for(for_stages(settings, robot), robot)
        self.stages = stages = self.parts.stages
        self.proxy, self.timebase = stages.proxy, Timebase(settings)
        self.compliance = Compliance(stages, robot)
        self.supervisor = Supervisor(settings, stages, self.compliance)
        self.causes = self.supervisor.causes
        self.monitor = LoopMonitor(settings, self.causes)
        self._sensors = SensorMonitor(settings, self.causes, stages.chores)
        self._following = FollowingMonitor(
            settings, stages, self.causes, self.monitor, self._sensors
        )
        kind = servo if settings.servoed else EffortOutput
        self.output = kind(settings, stages, self.supervisor)
        self.cascade = Cascade(stages, self.output.issue)
        self._unknown, self._no_target = np.full(len(self.proxy.q), np.nan), np.full(3, np.nan)
        self._easing = self._fresh = False
        self._seen_at = math.inf  # the last valid state, while those after it are not

    def adopt(self, settings: Settings, rows: BarrierRows) -> None:
        """Take settings and barriers, without a jump in the command."""
        self.adopt_scale(settings)
        self.stages.tune(for_stages(settings, self._robot), rows)
        self.cascade.easing = True
        self.causes.note(Cause.BARRIERS_OFF, not rows.enabled)
        for part in (self.monitor, self._sensors, self._following, self.output, self.compliance):
            part.tune(settings)
        self._tracking = self.parts.tracking(settings, self.monitor.period)
        self._servoed = settings.servoed
        # A servo follows μ with its true velocity, so the sensor's drift is not corrected for.
        self._uncertainty = 0.0 if settings.servoed else settings["velocity_uncertainty"]
        self.expect_watchdog(self.output.handover.present)
        if not self.supervisor.has_arm:
            self.status = self._report(Nominal(self._unknown), Choice(self._unknown, True, ()))

    def adopt_scale(self, settings: Settings) -> None:
        """All that it takes for settings that differ in tracking.speed_scale alone."""
        self.settings = self.causes.settings = settings
        self.supervisor.scale_speed(self.supervisor.factor)

    def expect_watchdog(self, present: bool) -> None:
        self.output.handover.present = present
        bridged = watchdogs.bridge_time(self.settings) * present
        self.timebase.longest_gap = max(self.settings["faults.state_gap"], bridged)

    def answer(
        self,
        state: Sequence[Any],
        deliver: Callable[[Array], None] | None = None,
        report: Report | None = None,
    ) -> tuple[Array, Status]:
        """`Controller.step` for a `State`. `deliver` gets a new command before the bookkeeping.

        After `expect_watchdog`, that command is a packet, and `report` is the watchdog's newest.
        """
        time, q, velocity, effort = self._read(*state)
        try:
            if self._take(time, q, velocity, effort):
                if report:
                    self._hear(report)
                self._step(effort, deliver)
                return self.output.command.copy(), self.status
        except Exception as error:  # the last command must still go out
            self.causes.report(Cause.STEP_FAILED, error=repr(error))
        if self.supervisor.has_arm:
            return self.output.command.copy(), self.refresh()
        return self.output.before_start(q if norm(q) < IMPLAUSIBLE else None), self.refresh()

    def start(
        self,
        time: float,
        q: Array,
        velocity: Array,
        command: Array | None,
        acceleration: Array | None = None,
    ) -> None:
        """Take over an arm that `command` drives, without a bump. The next step is at `time`.

        With None it is the same arm as before a jump in time, and keeps its load.
        """
        q, velocity = np.array(q, float), np.array(velocity, float)  # they may view a message
        proxy, at_rest = self.proxy, bool(np.abs(velocity).max() < 3 * REST_SPEED)
        last_q, last_motion = proxy.q.copy(), (proxy.velocity.copy(), proxy.acceleration.copy())
        error = norm((velocity - proxy.velocity) / proxy.error_scale)
        acceleration = np.zeros(len(q)) if acceleration is None else acceleration
        proxy.start(time, q, velocity, shrink(acceleration, self._tracking.acceleration))
        if goes_on := command is None and error < self.stages.law.bound:
            proxy.rejoin(*last_motion)  # only the clock has jumped
        self.timebase.start(time, q)
        self.output.start(command, last_q, goes_on)
        self.output.handover.end_bridge()
        self.monitor.start()
        self._sensors.start()
        self._following.start()
        self.cascade.forget_stop()
        self.cascade.easing, self._fresh, self._seen_at = at_rest, True, math.inf
        self.causes.note(Cause.BLIND, False)
        self.supervisor.start(at_rest, "the states' time jumped")

    def place(self, time: float, q: Array) -> None:
        """Put a running arm at rest somewhere, and change nothing else. A shield's arm may leap."""
        self.proxy.start(time, q, *np.zeros((2, len(q))))
        self.timebase.start(time, q)
        self._sensors.start()
        self.cascade.forget_stop()

    def reset(self) -> None:
        self.supervisor.reset()
        self._sensors.start()
        self._following.start()
        self.refresh()

    def refresh(self) -> Status:
        """Bring the status up to the causes, between two steps."""
        causes, mode = self.causes, self.supervisor.mode.word
        self.status = replace(
            self.status, mode=mode, fault=causes.fault, warning=causes.warning, causes=causes.names
        )
        return self.status

    def last_command(self) -> tuple[Array, Array]:
        """The command and the ν behind it, from which another controller can `start`."""
        return self.output.command.copy(), self.proxy.acceleration.copy()

    def _read(self, time: Any, q: Any, velocity: Any, effort: Any) -> tuple[Any, Array, Array, Any]:
        """As numbers. What cannot be read is a fault, and a state that is not finite."""
        shape = self._unknown.shape
        try:
            time, q, velocity = float(time), np.array(q, float), np.array(velocity, float)
            if q.shape != shape or velocity.shape != shape:
                raise ValueError(f"got {q.shape} positions and {velocity.shape} velocities")
        except Exception as error:
            self.causes.report(Cause.STEP_FAILED, error=f"{error}; give {shape[0]} of each")
            return math.nan, self._unknown, self._unknown, None
        try:
            effort = None if effort is None else np.asarray(effort, float).reshape(shape)
            return time, q, velocity, effort
        except Exception:
            self.causes.report(Cause.STEP_FAILED, error=f"give {shape[0]} efforts, or None")
            return time, q, velocity, None

    def _take(self, time: float, q: Array, velocity: Array, effort: Array | None) -> bool:
        """Bring the proxy to this state. False if there is no step to take."""
        proxy, timebase, causes = self.proxy, self.timebase, self.causes
        valid = norm(q) + norm(velocity) < IMPLAUSIBLE
        if not self.supervisor.has_arm:
            if valid and timebase.judge(time, time) is not Stamp.INVALID:
                self.start(time, q, velocity, self.output.as_found(q, velocity, effort))
            return self.supervisor.has_arm
        stamp = timebase.take(time, q)
        if stamp is Stamp.DUPLICATE:
            return self._fresh
        time, unusual = timebase.time, stamp is not Stamp.NEXT
        if unusual and self._has_jumped(stamp, q if valid else proxy.q, velocity, valid, effort):
            return True
        if not valid:
            q, velocity = self._reckoned(time)
        elif self._seen_at < math.inf:
            unseen, self._seen_at = time - self._seen_at, math.inf
            causes.note(Cause.BLIND, False)
            if unseen > timebase.longest_gap:  # the reckoning has drifted
                self.start(time, q, velocity, None)
                return True
        if valid:
            velocity = self._sensors.believed(time, q, velocity)
        proxy.advance(time, q, velocity, self._uncertainty)
        self.monitor.observe_interval(proxy.interval, stamp is Stamp.LATE)
        return True

    def _has_jumped(
        self, stamp: Stamp, q: Array, velocity: Array, valid: bool, effort: Array | None
    ) -> bool:
        """React to a stamp that is not simply the next. True if the loop has started again."""
        proxy, time, command = self.proxy, self.timebase.time, None
        if stamp is Stamp.GAP:
            self.causes.report(Cause.STATE_GAP, seconds=time - proxy.time)
        elif stamp is Stamp.REWOUND:
            self.supervisor.reset(rewound_to=time)
            self.causes.report(Cause.TIME_REWOUND)
            jolt = (
                norm((velocity - proxy.measured_velocity) / proxy.error_scale)
                / self.stages.law.bound
            )
            if valid and (jolt > 1.0 or np.abs(proxy.distance_to(q)).max() > CONTINUITY_RANGE):
                command = self.output.as_found(q, velocity, effort)  # a simulator's reset
        else:
            if self.timebase.unstamped > self.timebase.longest_gap:
                self.causes.report(Cause.STAMPS_INVALID)
            return False
        self.start(time, q, velocity if valid else proxy.velocity, command)
        if not valid:
            self._seen_at = -math.inf
        return True

    def _reckoned(self, time: float) -> tuple[Array, Array]:
        """The proxy's own state stands in, so the arm brakes inside its barriers, open-loop."""
        proxy, dt = self.proxy, time - self.proxy.time
        self._seen_at = min(self._seen_at, proxy.time)
        self.causes.report(Cause.BLIND)
        if time - self._seen_at > self.timebase.longest_gap:
            self.causes.report(Cause.STATES_INVALID)
        gained = proxy.acceleration * dt
        return proxy.q + (proxy.corrected_velocity + 0.5 * gained) * dt, proxy.velocity + gained

    def _hear(self, report: Report) -> None:
        """While the watchdog bridges, go on from where it has taken the arm."""
        handover = self.output.handover
        if report.phase != BRIDGING:
            handover.end_bridge()
            if report.phase == FOLLOWING:
                self.monitor.observe_delay(report.delay)
            return
        if handover.rejoin(report, self.monitor.period) > self.timebase.longest_gap:
            fate = f"come {1000.0 * report.refused:.0f} ms late" if report.refused else "are lost"
            self.causes.report(Cause.COMMANDS_LOST, seconds=report.age, fate=fate)
        self.output.rejoin(report)

    def _step(self, effort: Array | None, deliver: Callable[[Array], None] | None) -> None:
        proxy, monitor, supervisor = self.proxy, self.monitor, self.supervisor
        output, cascade, following = self.output, self.cascade, self._following
        period, self._fresh = monitor.period, False
        if self._tracking.period != period:
            self._tracking = self.parts.tracking(self.settings, period)
        if not self._servoed:
            monitor.observe_error(proxy)
        if supervisor.halted:  # no joint is driven to catch up with its proxy
            pressing = output.relieve(following.blocked() * min(period / RELIEF_TIME, 1.0))
            if pressing or proxy.error_size >= self.stages.law.bound:
                supervisor.give_way()
                proxy.stop_leading()
                cascade.forget_stop()

        try:
            nominal = supervisor.nominal(self._tracking)
            choice = cascade.run(nominal, period, monitor.cap)
        except Exception as error:  # the solver or a user's barrier: stop without them
            known = isinstance(error, ProxyCbfError)
            self.causes.report(Cause.STEP_FAILED, error=error if known else repr(error))
            choice = output.brake(period, monitor.cap)
            nominal = Nominal(choice.acceleration)
            cascade.forget_stop()
        proxy.acceleration[:] = choice.acceleration
        if deliver and output.handover.present:
            deliver(output.handover.write(cascade.stop_begins, monitor.cap))
            output.handover.refresh()
        elif deliver:
            deliver(output.command)

        if cascade.easing != self._easing:
            self._easing = cascade.easing
            self.causes.note(Cause.EASING_IN, cascade.easing)
        blocked = following.watch(period, choice, output.behind, proxy.time < output.halted_until)
        if effort is not None and not self._servoed:
            monitor.observe_torque(output.command, effort, self.stages.chores, proxy.time)
        output.watch(nominal, effort)
        self._sensors.watch(proxy.time, output.command, effort)
        supervisor.review(nominal, choice)
        self.status = self._report(nominal, choice)
        if blocked is not None:
            proxy.give_way(blocked)
            cascade.forget_stop()

    def _report(self, nominal: Nominal, choice: Choice) -> Status:
        proxy, law, causes = self.proxy, self.stages.law, self.causes
        reference = self.supervisor.reference
        nearest, (gain, theta1, theta2) = self.stages.barriers.nearest, law.adapted.tolist()
        return Status(  # by position: this many keywords cost a twentieth of a step
            proxy.time,
            self.supervisor.mode.word,
            causes.fault,
            causes.warning,
            nearest.value,
            nearest.name,
            nearest.margin,
            choice.active,
            choice.feasible,
            proxy.error_size,
            law.bound,
            gain,
            self.monitor.cap,
            (theta1, theta2),
            law.saturated,
            proxy.velocity.copy(),
            proxy.acceleration.copy(),
            self._unknown if nominal.position is None else nominal.position,
            self._no_target if nominal.target is None else nominal.target,
            causes.names,
            reference.progress,
            reference.speed_factor,
        )
