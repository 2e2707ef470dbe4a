"""The order of one step: a state goes in, a command comes out, and the monitors watch."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import TINY, Array, norm, shrink
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.carried import Carried
from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.fast.selection import parts_for
from proxycbf_ros.control.halt import Halt
from proxycbf_ros.control.monitors.contact import Contact
from proxycbf_ros.control.monitors.faults import Supervisor
from proxycbf_ros.control.monitors.timing import LoopMonitor
from proxycbf_ros.control.monitors.unanswered import WARNING as UNANSWERED
from proxycbf_ros.control.outputs.effort import EffortOutput
from proxycbf_ros.control.outputs.output import Blind
from proxycbf_ros.control.outputs.servo import ServoOutput, as_torque_loop
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.compliance import Compliance
from proxycbf_ros.control.references.hold import REST_SPEED, Hold
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.references.selector import Selector
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.stops.handover import BRIDGING, FOLLOWING, Report
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import with_estimates
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.values import Settings

# No arm reports a position or velocity this large; it is a broken sensor.
IMPLAUSIBLE = 1e6
# The proxy slows along its path for this long, in s, after it has outrun a joint.
SLOWING_TIME = 0.05
EASING = "a barrier is being eased in, and is not yet enforced in full"


class Stepper:
    """Owns the parts of the loop. `Controller` adds the commands that say where to go."""

    def __init__(self, settings: Settings, description: str | None = None) -> None:
        if not description and settings["urdf"]:
            description = read_urdf(settings["urdf"], settings["urdf_arguments"])
        description = with_estimates(description, settings) if description else ""
        robot = (
            Robot(description, settings["joints"], settings["tip_frame"]) if description else None
        )
        self.robot = robot
        self._parts = parts = parts_for(_for_stages(settings, robot), robot)
        self._stages = stages = parts.stages
        self.proxy, self.model, self.law = stages.proxy, stages.model, stages.law
        self._servo = ServoOutput(stages, settings) if settings.servoed else None
        self._output = self._servo or EffortOutput(stages)
        self._effort = self._output if isinstance(self._output, EffortOutput) else None
        self._cascade = Cascade(stages, self._output.issue)
        self.monitor = LoopMonitor(settings)
        self._supervisor = Supervisor(settings, self.monitor)
        self._carried = carried = Carried(stages, robot)
        self._compliance, self._contact = (
            Compliance(stages, robot, carried),
            Contact(stages, carried),
        )
        self.speed_share = 1.0  # of the speed limits, for as long as `can_slow`
        self._references = Selector(settings, robot, parts.pose, parts.twist)
        self._halt = Halt(
            self.proxy,
            self._cascade,
            self._references,
            self._supervisor,
            self._contact,
            self._output,
        )
        self._adopt(settings, BarrierRows(settings, SafeSet(settings, robot)))
        self._unknown = np.full(len(settings["joints"]), np.nan)
        self._no_target = np.full(3, np.nan)
        self._started = False
        self.status = self._report(Nominal(self._unknown), Choice(self._unknown, True, ()), 0.0)

    @property
    def compiled(self) -> bool:
        return self._parts.compiled

    @property
    def description(self) -> str:
        """The URDF's text, or nothing."""
        return self.robot.description if self.robot else ""

    @property
    def time(self) -> float:
        """The stamp of the newest state that was taken, in s."""
        return self.proxy.time

    @property
    def started(self) -> bool:
        return self._started

    def answer(
        self,
        state: Sequence[Any],
        deliver: Callable[[Array], None] | None,
        report: Report | None = None,
    ) -> tuple[Array, Status]:
        """`step` for a `State`. `deliver` gets a new command ahead of the step's bookkeeping.

        After `expect_watchdog`, that command is a packet, and `report` is the watchdog's newest.
        """
        try:
            time, q, velocity, effort = state
            if self._take_state(float(time), np.array(q, float), np.array(velocity, float), effort):
                if report:
                    self._hear(report)
                self._step(effort, deliver)
        except Exception as error:  # the last command must still go out
            self.fail(f"the step failed: {error!r}")
        return self._output.command.copy(), self.status

    def start(
        self,
        time: float,
        q: Array,
        velocity: Array,
        command: Array,
        acceleration: Array | None = None,
    ) -> None:
        """Take over an arm that `command` drives, without a bump. The next step is at `time`."""
        q, velocity = np.array(q, float), np.array(velocity, float)  # they may view a message
        if acceleration is None:
            acceleration = np.zeros(len(q))
        self.proxy.start(time, q, velocity, shrink(acceleration, self._tracking.acceleration))
        self._output.start(command, self._started)
        self._output.handover.end_bridge()
        self.monitor.start()
        self._cascade.forget_stop()
        self._carried.start()
        self._contact.forget()
        self._compliance.release()
        self._references.current = Hold("joints")
        self._cascade.easing = bool(np.abs(velocity).max() < 3 * REST_SPEED)
        self._slow_until = -math.inf
        self._started = self._fresh = True

    def release(self) -> None:
        """Let go of the arm. The next step starts afresh."""
        self._started = False

    def fail(self, cause: str) -> None:
        """Stop, and refuse references until `reset`."""
        self._supervisor.latch(cause)
        self._references.stop_stiffly()
        self.status.fault = self._supervisor.fault

    def reset(self) -> None:
        """Clear a fault. The arm goes on holding."""
        self._supervisor.start()
        self._halt.begun = False
        self.status.fault = ""

    def expect_watchdog(self, present: bool) -> None:
        self._output.handover.present = present
        self._longest_gap = self.settings["faults.state_gap"]
        if present:
            self._longest_gap = max(self._longest_gap, watchdogs.bridge_time(self.settings))

    def last_command(self) -> tuple[Array, Array]:
        """The command and the ν behind it, from which another controller can `start`."""
        return self._output.command.copy(), self.proxy.acceleration.copy()

    def blind_stop(self, silence: float) -> Blind:
        """The open-loop stop, after the last command has acted for `silence` seconds."""
        return self._output.blind_stop(1.0 / self.settings["rate"], silence)

    def holding_command(self) -> Array:
        """Move the command toward the one that holds the arm still, with no feedback in it."""
        return self._output.hold()

    def parting_command(self) -> Array:
        """The one to leave in force."""
        return self._output.parting()

    def _adopt(self, settings: Settings, rows: BarrierRows) -> None:
        _check_needs(settings, self.robot, self._carried)
        self.settings = self._references.settings = settings
        self.barriers = rows
        self._stages.tune(_for_stages(settings, self.robot), rows)
        self._cascade.easing = True
        for part in (self.monitor, self._supervisor, self._output, self._compliance, self._contact):
            part.tune(settings)
        self._tracking = self._parts.tracking(settings, self.monitor.period)
        self._bound = settings["velocity_error_bound"]
        # A servo follows μ with its true velocity, so the sensor's drift is not corrected for.
        self._uncertainty = 0.0 if settings.servoed else settings["velocity_uncertainty"]
        self._heeds_error = settings["faults.error_time"] > 0.0
        self.expect_watchdog(self._output.handover.present)

    def _take_state(self, time: float, q: Array, velocity: Array, effort: ArrayLike | None) -> bool:
        """Bring the proxy to this state. False if the state is invalid or not new."""
        if q.shape != self._unknown.shape or velocity.shape != q.shape:
            raise ProxyCbfError(f"got {q.shape} positions for {len(self._unknown)} joints")
        if not (math.isfinite(time) and norm(q) + norm(velocity) < IMPLAUSIBLE):
            if self._started and time - self.proxy.time > self._longest_gap:
                self.fail("the joint states are not finite")
                self._output.hold()
            return False
        dt = time - self.proxy.time
        if not self._started or not 0.0 <= dt <= self._longest_gap:
            if self._started and dt > 0.0:
                self.fail(f"no valid joint state came for {dt:.3f} s")
            elif self._started:  # time jumped back, as in a simulator's reset
                self.reset()
            acting = None if effort is None else np.array(effort, float)
            self.start(time, q, velocity, self._output.as_found(q, velocity, acting))
        elif dt > 0.0:
            self.proxy.advance(time, q, velocity, self._uncertainty)
            self.monitor.observe_interval(dt)
            if self.monitor.too_slow:
                self.fail(
                    f"joint states come at {1 / dt:.0f} Hz but rate is {self.settings['rate']:g}"
                )
        elif not self._fresh:
            return False
        self._fresh = False
        if self._tracking.period != self.monitor.period:
            self._tracking = self._parts.tracking(self.settings, self.monitor.period)
        return True

    def _hear(self, report: Report) -> None:
        """While the watchdog bridges, go on from where it has taken the arm."""
        handover = self._output.handover
        if report.phase == BRIDGING:
            if fault := handover.rejoin(report, self.monitor.period, self._longest_gap):
                self.fail(fault)
            self._output.rejoin(report)
            return
        handover.end_bridge()
        if report.phase == FOLLOWING:
            self.monitor.observe_delay(report.delay)

    def _step(self, effort: ArrayLike | None, deliver: Callable[[Array], None] | None) -> None:
        proxy, monitor, supervisor = self.proxy, self.monitor, self._supervisor
        output, torques, servo = self._output, self._effort, self._servo
        period, size = monitor.period, proxy.error_size
        if not (servo and proxy.time < servo.halted_until):
            supervisor.watch_error(period, proxy, self._bound)
        supervisor.watch_speed(period, proxy)
        if torques:
            monitor.observe_error(proxy.time, proxy)
        if supervisor.fault:
            self._halt.go_on(period, size >= self._bound)

        try:
            nominal = self._nominal()
            choice = self._cascade.run(nominal, period, monitor.cap)
        except Exception as cause:  # the solver or a user's barrier: stop without them
            self.fail(
                str(cause) if isinstance(cause, ProxyCbfError) else f"the QP raised {cause!r}"
            )
            choice = output.brake(period, monitor.cap)
            nominal = Nominal(choice.acceleration)
            self._cascade.forget_stop()
        proxy.acceleration[:] = choice.acceleration
        if deliver and output.handover.present:
            deliver(output.handover.write(self._cascade.stop_begins, monitor.cap))
            output.handover.refresh()
        elif deliver:
            deliver(output.command)

        supervisor.watch_feasibility(period, choice.feasible, choice.active)
        if torques:
            self._watch_torque(torques, nominal, effort)
        self.status = self._report(nominal, choice, size)
        blocked = supervisor.watch_blockage(period, self._stages, size >= self._bound)
        if servo and blocked is None:
            blocked = supervisor.watch_servo(proxy, servo.behind)
        if blocked is not None:
            self.status.fault = supervisor.fault
            self._halt.give_way(blocked)
        yielding = nominal.torque is not None
        if torques and torques.is_ignored(bool(supervisor.fault), yielding, effort):
            self._halt.hold_here()

    def _nominal(self) -> Nominal:
        proxy, tracking = self.proxy, self._tracking
        references, velocity = self._references, proxy.corrected_velocity
        if self._compliance.enabled and references.current.space:
            law = partial(references.nominal, proxy.time, tracking=tracking)
            return self._compliance.nominal(references.current, law, tracking)
        self._compliance.release()
        nominal = references.nominal(proxy.time, proxy.q, velocity, tracking)
        if nominal.torque is not None:
            return nominal
        if self._is_outrun() or (proxy.error_size >= self._bound and self._heeds_error):
            return tracking.slowed(nominal, velocity, TINY)
        if self.speed_share < 1.0:
            nominal = tracking.slowed(nominal, velocity, self.speed_share * tracking.speed + TINY)
        if self.barriers.nearest.value < 0.0 and self.barriers.enabled:
            return tracking.slowed(nominal, velocity, tracking.recovery_speed)
        return nominal

    def _is_outrun(self) -> bool:
        """Whether a moving joint lacks the torque to keep up, as when friction grows with speed."""
        proxy = self.proxy
        if self.law.saturated:
            driven_speed = np.sign(self.law.torque) * proxy.measured_velocity
            if (driven_speed * self.law.at_limit > self._bound * proxy.error_scale).any():
                self._slow_until = proxy.time + SLOWING_TIME
        return proxy.time < self._slow_until

    def _watch_torque(
        self, output: EffortOutput, nominal: Nominal, effort: ArrayLike | None
    ) -> None:
        proxy, law, supervisor = self.proxy, self.law, self._supervisor
        output.weigh()
        if effort is not None:
            self.monitor.observe_torque(law.torque, effort)
        overloaded = law.saturated and proxy.time >= self._slow_until
        supervisor.watch_saturation(
            self.monitor.period, proxy, law.at_limit if overloaded else None
        )
        if proxy.time < self._carried.settles_at and (
            output.unseeded or self._references.mode == "holding"
        ):
            self._carried.tare()
        elif self._contact.limit and nominal.torque is None and (fault := self._contact.watch()):
            supervisor.by_force |= not supervisor.fault
            supervisor.latch(fault)

    def _report(self, nominal: Nominal, choice: Choice, error: float) -> Status:
        nearest, (gain, theta1, theta2) = self.barriers.nearest, self.law.adapted.tolist()
        return Status(  # by position: this many keywords cost a twentieth of a step
            self.proxy.time,
            self._references.mode,
            self._supervisor.fault,
            UNANSWERED * bool(self._effort and self._effort.unanswered.warned)
            or self.monitor.warning
            or self._references.warning
            or EASING * (self._started and self._cascade.easing),
            nearest.value,
            nearest.name,
            nearest.margin,
            choice.active,
            choice.feasible,
            error,
            self._bound,
            gain,
            self.monitor.cap,
            (theta1, theta2),
            self.law.saturated,
            self.proxy.velocity.copy(),
            self.proxy.acceleration.copy(),
            self._unknown if nominal.position is None else nominal.position,
            self._no_target if nominal.target is None else nominal.target,
        )


def _for_stages(settings: Settings, robot: Robot | None) -> Settings:
    return as_torque_loop(settings, robot) if settings.servoed else settings


def _check_needs(settings: Settings, robot: Robot | None, carried: Carried) -> None:
    for name in ("compliance.tip_stiffness", "contact.force_limit"):
        if settings[name] and robot is None:
            raise ProxyCbfError(f"{name} needs a URDF; set urdf.")
    if settings["compliance.joint_stiffness"]:
        carried.need_gravity("compliance.joint_stiffness")
