"""The safety controller: a state goes in, a torque comes out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import TINY, Array, clip, norm, shrink
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.fast.selection import parts_for
from proxycbf_ros.control.monitors import retuning
from proxycbf_ros.control.monitors.faults import Supervisor
from proxycbf_ros.control.monitors.timing import LoopMonitor
from proxycbf_ros.control.monitors.unanswered import WARNING as UNANSWERED
from proxycbf_ros.control.monitors.unanswered import Unanswered
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.hold import REST_SPEED, Hold
from proxycbf_ros.control.references.probed import Probe
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.references.selector import Selector
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.stops.blind import BlindStop
from proxycbf_ros.control.stops.handover import BRIDGING, FOLLOWING, Handover, Report
from proxycbf_ros.control.weighing import Weighing
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.values import Settings

# No arm reports a position or velocity this large; it is a broken sensor.
IMPLAUSIBLE = 1e6
# The proxy slows along its path for this long, in s, after it has outrun a joint.
SLOWING_TIME = 0.05
# A report of the watchdog is of the same moment as a state within so many periods.
REPORT_SKEW = 3.5
EASING = "a barrier is being eased in, and is not yet enforced in full"


class Controller:
    """Holds the arm's pose until it is given a reference, and keeps it in the safe set.

    `description` is URDF text, and takes the place of the file that the settings name.
    `step` never raises. Commands raise ProxyCbfError when refused, and the motion goes on.
    """

    def __init__(self, settings: Settings, description: str | None = None) -> None:
        if not description and settings["urdf"]:
            description = read_urdf(settings["urdf"])
        robot = (
            Robot(description, settings["joints"], settings["tip_frame"]) if description else None
        )
        self.robot = robot
        self._parts = parts = parts_for(settings, robot)
        self._stages, self._cascade = parts.stages, Cascade(parts.stages)
        self.proxy, self.model, self.law = parts.stages.proxy, parts.stages.model, parts.stages.law
        self.monitor = LoopMonitor(settings)
        self._supervisor, self._unanswered = (
            Supervisor(settings, self.monitor),
            Unanswered(parts.stages),
        )
        self._handover, self._backed, self._bridged_since = Handover(parts.stages), False, math.inf
        self._references = Selector(settings, robot, parts.pose, parts.twist)
        self._adopt(settings, BarrierRows(settings, SafeSet(settings, robot)))
        self._unknown = np.full(len(settings["joints"]), np.nan)
        self._no_target = np.full(3, np.nan)
        self._started = False
        self.status = self._report(Nominal(self._unknown), Choice(self._unknown, True, ()), 0.0)

    def step(
        self, time: float, q: ArrayLike, velocity: ArrayLike, effort: ArrayLike | None = None
    ) -> tuple[Array, Status]:
        """The torque for the state at `time` (s), and what was done to find it.

        Arrays are in the order of `joints`. `effort`, if known, is the torque that acts on the
        arm: it seeds the load estimate, and reveals the loop's delay.
        """
        return self.answer((time, q, velocity, effort), None)

    def follow(self, trajectory: Trajectory) -> None:
        """Track a joint trajectory, in place of the present reference."""
        self._accepting().follow(trajectory)

    def reach(
        self, position: ArrayLike, orientation: ArrayLike | None = None, time: float | None = None
    ) -> None:
        """Move the tip to a position (m) and, if given, a quaternion x, y, z, w, from `time` on."""
        self._accepting().reach(position, orientation, time)

    def jog(self, velocity: ArrayLike) -> None:
        """Move the joints at these velocities until tracking.command_timeout."""
        self._accepting().jog(velocity)

    def twist(self, twist: ArrayLike, frame: str = "") -> None:
        """Move the tip at a linear and angular velocity, in a frame's axes or the root's."""
        self._accepting().twist(twist, frame)

    def stop(self) -> None:
        """Drop the reference, brake inside the barriers and hold."""
        self._references.stop()

    def fail(self, cause: str) -> None:
        """Stop, and refuse references until `reset`."""
        self._supervisor.latch(cause)
        self._references.stop()
        self.status.fault = self._supervisor.fault

    def reset(self) -> None:
        """Clear a fault. The arm goes on holding."""
        self._supervisor.start()
        self.status.fault = ""

    def tune(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next step on, unless that would be unsafe."""
        self._retune(retuning.changed(self.settings, changes), changes)

    # What follows is for the nodes, and is not public.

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

    @property
    def takes_obstacles(self) -> bool:
        return self.barriers.safe_set.takes_obstacles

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
        except Exception as error:  # the last torque must still go out
            self.fail(f"the step failed: {error!r}")
        return self.law.torque.copy(), self.status

    def expect_watchdog(self, present: bool) -> None:
        self._backed = present
        self._longest_gap = self.settings["faults.state_gap"]
        if present:
            self._longest_gap = max(self._longest_gap, watchdogs.bridge_time(self.settings))

    @property
    def reference(self) -> object:
        """The one in force, to tell whether it has been replaced."""
        return self._references.current

    def probe(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        """`follow`, with test torques on top that change every `period` s."""
        start = self.time + period
        probe = Probe(torques, period, start - 1e-6, self.time + float(trajectory.times[-1]))
        self._accepting().probe(trajectory, probe)
        return probe

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        """As `tune`, but also for those fixed settings that calibration changes for a while."""
        self._retune(retuning.on_trial(self.settings, changes), changes)
        self.model.adopt_rotors(self.settings)

    def last_command(self) -> tuple[Array, Array]:
        """The torque and the ν behind it, from which another controller can `start`."""
        return self.law.torque.copy(), self.proxy.acceleration.copy()

    def blind_stop(self, silence: float) -> BlindStop:
        """The open-loop stop, after the last torque has acted for `silence` seconds."""
        return BlindStop(self._stages, 1.0 / self.settings["rate"], silence)

    def check_frame(self, frame: str) -> None:
        """Refuse a frame that does not coincide with the URDF's root."""
        if self.robot:
            self.robot.check_root(frame)

    def set_obstacles(self, obstacles: Sequence[Solid]) -> None:
        self.barriers.safe_set.set_obstacles(obstacles)

    def start(
        self,
        time: float,
        q: Array,
        velocity: Array,
        torque: Array,
        acceleration: Array | None = None,
    ) -> None:
        """Take over an arm that `torque` drives, without a bump. The next step is at `time`."""
        q, velocity = np.array(q, float), np.array(velocity, float)  # they may view a message
        if acceleration is None:
            acceleration = np.zeros(len(q))
        acceleration = shrink(acceleration, self._tracking.acceleration)
        expected = self._expected_torque(q, velocity, acceleration)
        self.law.start(self.law.torque if self._started else torque, torque - expected)
        self.proxy.start(time, q, velocity, acceleration)
        self.monitor.start()
        self._stages.start()
        self._cascade.forget_stop()
        self._unanswered.start()
        self._bridged_since = math.inf
        self._weighing: Weighing | None = None
        self._references.current = Hold()
        self._cascade.easing = bool(np.abs(velocity).max() < 3 * REST_SPEED)
        self._slow_until = -math.inf
        self._started = self._fresh = True

    def holding_torque(self) -> Array:
        """Make the next command the one that holds the arm still, with no feedback in it."""
        at_rest = np.zeros(len(self.proxy.q))
        return self.law.limit(self.model.feedforward(self.proxy.q, at_rest) + self.law.load).copy()

    def release(self) -> None:
        """Let go of the arm. The next step starts afresh."""
        self._started = False

    def _retune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        safe_set = SafeSet(settings, self.robot, self.barriers.safe_set)
        rows = BarrierRows(settings, safe_set)
        if self._started:
            retuning.check_loop(self.settings, settings, self.status, self.monitor.delay)
            retuning.check_barriers(self.barriers, rows, self.proxy, changes)
        self._adopt(settings, rows)

    def _adopt(self, settings: Settings, rows: BarrierRows) -> None:
        self.settings = self._references.settings = settings
        self.barriers = rows
        self._stages.tune(settings, rows)
        self._cascade.easing = True
        self.monitor.tune(settings)
        self._supervisor.tune(settings)
        self._tracking = self._parts.tracking(settings, self.monitor.period)
        self._bound = settings["velocity_error_bound"]
        self._uncertainty = settings["velocity_uncertainty"]
        self._heeds_error = settings["faults.error_time"] > 0.0
        self._unanswered.tune(settings)
        self._handover.tune(settings)
        self.expect_watchdog(self._backed)

    def _expected_torque(self, q: Array, velocity: Array, acceleration: Array) -> Array:
        torque = self.model.inertia(q).dot(acceleration) + self.model.feedforward(q, velocity)
        return torque + self.law.dry_friction(velocity)

    def _accepting(self) -> Selector:
        if self._supervisor.fault:
            raise ProxyCbfError(f"Stopped because {self._supervisor.fault}. Reset first.")
        if not self._started:
            raise ProxyCbfError("The controller is not running. Activate it first.")
        self._unanswered.try_again()
        return self._references

    def _step(self, effort: ArrayLike | None, deliver: Callable[[Array], None] | None) -> None:
        proxy, law, monitor, supervisor = self.proxy, self.law, self.monitor, self._supervisor
        period, time, size = monitor.period, proxy.time, proxy.error_size
        supervisor.watch_error(period, proxy, self._bound)
        supervisor.watch_speed(period, proxy)
        monitor.observe_error(time, proxy)
        if supervisor.fault:
            self._references.stop()
            if size >= self._bound:  # hold where the arm ends up, so that it does not snap back
                self._references.current = Hold()
                proxy.stop_leading()
                self._cascade.forget_stop()
            law.relieve(period, supervisor.blocked(time, proxy.q))

        last_torque = law.torque.copy() if self._unanswered.easing else None
        try:
            nominal = self._nominal()
            choice = self._cascade.run(nominal, period, monitor.cap)
        except Exception as cause:  # the solver or a user's barrier: stop without them
            self.fail(
                str(cause) if isinstance(cause, ProxyCbfError) else f"the QP raised {cause!r}"
            )
            choice = self._stages.brake(period, monitor.cap)
            nominal = Nominal(choice.acceleration)
            self._cascade.forget_stop()
        proxy.acceleration[:] = choice.acceleration
        if last_torque is not None:
            self._unanswered.restrain(last_torque, period)
        if deliver and self._backed:
            deliver(self._handover.write(self._cascade.stop_begins, monitor.cap))
            self._handover.refresh()
        elif deliver:
            deliver(law.torque)
        if self._weighing and not self._weighing.step(proxy, law, self._stages.planned_torque):
            self._weighing = None
        if effort is not None:
            monitor.observe_torque(law.torque, effort)
        supervisor.watch_feasibility(period, choice.feasible, choice.active)
        overloaded = law.saturated and time >= self._slow_until
        supervisor.watch_saturation(period, proxy, law.at_limit if overloaded else None)
        self.status = self._report(nominal, choice, size)
        blocked = supervisor.watch_blockage(period, self._stages, size >= self._bound)
        if blocked is not None:
            proxy.give_way(blocked)
            self._cascade.forget_stop()
        if time >= self._unanswered.next_check:
            acting = None if effort is None else np.asarray(effort, float)
            if self._unanswered.check(bool(supervisor.fault), acting):
                self._hold_here()

    def _hold_here(self) -> None:
        self._references.current = hold = Hold()
        hold.position = self.proxy.q.copy()
        self.proxy.stop_leading()
        self._cascade.forget_stop()

    def _hear(self, report: Report) -> None:
        """While the watchdog bridges, go on from where it has taken the arm."""
        proxy, law = self.proxy, self.law
        if report.phase != BRIDGING:
            self._bridged_since = math.inf
            if report.phase == FOLLOWING:
                self.monitor.observe_delay(report.delay)
            return
        acceleration = shrink(report.acceleration, self._tracking.acceleration)
        since = proxy.time - report.time
        velocity = report.velocity + since * acceleration
        if abs(since) > REPORT_SKEW * self.monitor.period:  # as when a backlog is worked off
            velocity = proxy.measured_velocity + proxy.drift
        proxy.rejoin(velocity, acceleration)
        expected = self._expected_torque(proxy.q, proxy.velocity, acceleration)
        law.torque[:] = clip(report.torque, -law.limits, law.limits)
        law.load[:] = clip(report.steady_torque - expected, -law.limits, law.limits)
        self._stages.rejoin()
        self._weighing = None
        self._bridged_since = min(self._bridged_since, proxy.time)
        if min(proxy.time - self._bridged_since, report.age) > self._longest_gap:
            late = (
                f"they come {1000.0 * report.refused:.0f} ms late"
                if report.refused
                else "they are lost"
            )
            self.fail(f"commands have not reached the arm for {report.age:.2f} s: {late}")

    def _take_state(self, time: float, q: Array, velocity: Array, effort: ArrayLike | None) -> bool:
        """Bring the proxy to this state. False if the state is invalid or not new."""
        if q.shape != self._unknown.shape or velocity.shape != q.shape:
            raise ProxyCbfError(f"got {q.shape} positions for {len(self._unknown)} joints")
        if not (math.isfinite(time) and norm(q) + norm(velocity) < IMPLAUSIBLE):
            if self._started and time - self.proxy.time > self._longest_gap:
                self.fail("the joint states are not finite")
                self.holding_torque()
            return False
        dt = time - self.proxy.time
        if not self._started or not 0.0 <= dt <= self._longest_gap:
            if self._started and dt > 0.0:
                self.fail(f"no valid joint state came for {dt:.3f} s")
            elif self._started:  # time jumped back, as in a simulator's reset
                self.reset()
            acting = None if effort is None else np.array(effort, float)
            holding, suspected = self.model.holding_torque(q, acting)
            self.start(time, q, velocity, holding)
            if suspected is not None:
                self._weighing = Weighing(self.settings, suspected, self.model.inertia(q))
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

    def _nominal(self) -> Nominal:
        proxy, tracking = self.proxy, self._tracking
        velocity = proxy.corrected_velocity
        nominal = self._references.nominal(proxy.time, proxy.q, velocity, tracking)
        if self._is_outrun() or (proxy.error_size >= self._bound and self._heeds_error):
            return tracking.slowed(nominal, velocity, TINY)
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

    def _report(self, nominal: Nominal, choice: Choice, error: float) -> Status:
        nearest, (gain, theta1, theta2) = self.barriers.nearest, self.law.adapted.tolist()
        return Status(  # by position: this many keywords cost a twentieth of a step
            self.proxy.time,
            self._references.mode,
            self._supervisor.fault,
            UNANSWERED * self._unanswered.warned
            or self.monitor.warning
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
