"""The controller, stepped along the way of the commands, says how fast they may go."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.outputs.servo import ServoOutput
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking, along_line
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.machine import Event, Mode
from proxycbf_ros.policy.servos import LAGS, surge_of
from proxycbf_ros.settings.values import SPEED_SCALE, Settings

LEAST_RATE = 60.0  # Hz, of the sub-steps. Barriers that are sampled more slowly brake too early
OUTSIDE_SPEED = 1.0  # rad/s, for a way out that only the room vouches for
HALVINGS = 3  # of the logarithm of a speed, which the sub-steps then refine


class _NoServo(ServoOutput):
    """The proxy is the command, so there is nothing to send or to fall behind."""

    def issue(self, period: float, gain_cap: float, acceleration: Array) -> None:
        self._stages.load.assume_heaviest()


class _Controller(Controller):
    _servo = _NoServo


class _Line(Reference):
    """A constant velocity. A command may step, so the proxy leaps to it where that is safe."""

    clocked = True

    def __init__(self, stages: Stages) -> None:
        self._stages, self.lateness = stages, 0.0  # s, by which the arm stops after the command
        self.aim(np.zeros(len(stages.proxy.q)))

    def aim(self, velocity: Array, surge: float = 1.0) -> None:
        """The arm's peak speed is `surge` times this mean."""
        self._velocity, self._surge, self._leaps, self.blocker = velocity, surge, True, ""
        self.share, self.limit = 0.0, ""  # of that velocity, and the speed limit that leaves it

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if self._leaps:
            excess, shares = float((np.abs(self._velocity) / tracking.speed).max()), [(1.0, "")]
            if tracking.scale < 1.0:
                shares.append((tracking.scale / (excess + TINY), SPEED_SCALE))
            if self._stages.tool.on and excess:
                peak = self._surge * self._velocity
                # Joints whose motions cancel at the tool do not turn in step, so each counts alone.
                for motion in (peak, *np.diag(peak)[peak != 0.0]):
                    shares.append(self._stages.top(q, motion, False, self.lateness))
            self.share, self.limit = min(shares)
            self._velocity = wanted = self.share * self._velocity
            self._leaps, self._metric, speed = False, None, norm(wanted)
            if speed > TINY and (blocker := self._coasts(wanted, tracking.period)):
                self.blocker, self._metric = blocker, along_line(wanted / speed)
                self._leap(wanted / speed, speed, tracking.period)
        return Nominal(tracking.velocity_gain * (self._velocity - velocity), self._metric)

    def _leap(self, direction: Array, refused: float, period: float) -> None:
        allowed, low = 0.0, min(REST_SPEED, refused)
        for _ in range(HALVINGS):
            speed = math.sqrt(low * refused)
            if self._coasts(speed * direction, period):
                refused = speed
            else:
                allowed = low = speed
        self._place(allowed * direction)

    def _coasts(self, velocity: Array, period: float) -> str:
        """Set the proxy to this velocity. Returns what would make it brake at once, or nothing."""
        stages, still = self._stages, np.zeros(len(velocity))
        self._place(velocity)
        if not stages.barriers.enabled:
            return ""
        stages.prepare(period, False)
        nearest = stages.project(still)
        if nearest is not None and nearest.acceleration is still:
            return stages.try_stop(still)
        return nearest.active[0] if nearest and nearest.active else stages.barriers.nearest.name

    def _place(self, velocity: Array) -> None:
        proxy = self._stages.proxy
        proxy.start(proxy.time, proxy.q, velocity, np.zeros(len(velocity)))


def sub_step_settings(settings: Settings) -> dict[str, Any]:
    """The settings of a loop with no delay, no noise and no monitors."""
    rate = math.ceil(LEAST_RATE / settings["rate"]) * settings["rate"]
    own: dict[str, Any] = {"rate": rate, "clock": "joint_states", "delay": 0.0}
    own |= {"velocity_error_bound": 0.01, "velocity_uncertainty": 0.0, "servo.lag": 0.0}
    own |= {"cbf.rate": min(0.249 * rate, 250.0), "cbf.slope": 200.0, "cbf.calm_share": 1.0}
    own |= {"tracking.velocity_gain": min(0.4 * rate, 200.0), "tracking.position_gain": 1.0}
    own |= {"tracking.rise_time": max(2.0 / rate, 0.005), "guard.timeout": 1.0}
    own |= {f"faults.{kind}_time": 0.0 for kind in ("error", "jam", "speed", "infeasible")}
    own |= {"tracking.blocked_time": 0.0, "faults.sensor_time": 0.0}
    for joint in settings["joints"]:
        own |= {f"limits.{joint}.error_scale": 1.0, f"limits.{joint}.speed_margin": TINY}
    return own


class Pacer:
    """Its arm is the command itself, which has no error. `Room` allows for the real one."""

    def __init__(self, settings: Settings, description: str | None) -> None:
        own = sub_step_settings(settings)
        self._count, self._period = round(own["rate"] / settings["rate"]), 1.0 / own["rate"]
        self.controller = _Controller(settings.replace(own), description)
        self._line = _Line(self.controller.stepper.stages)
        self.tune(settings, {})

    def tune(self, settings: Settings, changes: Mapping[str, Any]) -> None:
        own = sub_step_settings(settings)
        if passed := {name: value for name, value in changes.items() if name not in own}:
            self.controller.tune(passed)
        calls, self._rise = settings["delay"] + 1.0, settings["servo.rise"]
        self._line.lateness = calls / settings["rate"] + LAGS * settings["servo.lag"]

    def advance(
        self, time: float, start: Array, step: Array, span: float
    ) -> tuple[float, list[str]]:
        """The share of a step that may be taken in `span` s, and what holds back the rest."""
        controller, stepper, period = self.controller, self.controller.stepper, self._period
        proxy, q, velocity = stepper.proxy, start, np.zeros(len(start))
        if not stepper.supervisor.has_arm:
            controller.step(time - period, start, velocity)
        stepper.place(time - period, start)  # so the calls' jitter is no fault of the sub-steps
        if stepper.supervisor.mode is not Mode.FOLLOWING and not stepper.causes.fault:
            stepper.supervisor.command(Event.MOVE, lambda now: self._line)
        self._line.aim(step / span, surge_of(self._rise, span))
        limits, held = stepper.stages.limits.all_names, dict[str, None]()
        for index in range(self._count):
            status = controller.step(time + index * period, q, velocity)[1]
            held |= dict.fromkeys(name for name in status.active if name not in limits)
            velocity = proxy.velocity + period * proxy.acceleration
            q = q + 0.5 * period * (proxy.velocity + velocity)
        line, share = self._line, self._line.share
        if status.fault or not step.any():
            return float(not status.fault), []
        if held:
            reached = (q - start).dot(step) / step.dot(step) * span / (self._count * period)
            # From outside, the controller's own way back may be another than this one.
            least = OUTSIDE_SPEED * span / np.abs(step).max() * (status.min_barrier < 0.0)
            share = min(max(float(reached), float(least)), share)
        if share > 1.0 - 1e-9:
            return 1.0, []
        return share, [line.limit] * bool(line.limit) + list(held)
