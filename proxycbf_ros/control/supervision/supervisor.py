"""The owner of the mode: which reference is in force, and how each one ends."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.limits import NEAR_PEOPLE
from proxycbf_ros.control.monitors.straying import Trail
from proxycbf_ros.control.paths.clock import TICK
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.back_off import BackOff
from proxycbf_ros.control.references.compliance import Compliance
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.reference import Nominal, Now, Reference, Tracking
from proxycbf_ros.control.references.torque import Guided
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import GIVEN_WAY, REST_SPEED, SETTLING_TIME
from proxycbf_ros.control.status import Result
from proxycbf_ros.control.supervision.causes import Cause, Causes, Reaction, Until
from proxycbf_ros.control.supervision.machine import TRANSITIONS, Event, Mode
from proxycbf_ros.control.supervision.timebase import SELDOM, Every
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

# In s. It is not SELDOM, so that the review and the monitors seldom fall on one step.
REVIEW_TIME = 0.023


class Supervisor:
    """Commands and causes become events, and only `_send` changes the mode or the reference."""

    def __init__(self, settings: Settings, stages: Stages, compliance: Compliance) -> None:
        self._stages, self._proxy, self._compliance = stages, stages.proxy, compliance
        self.causes = Causes(settings, lambda: stages.proxy.time)
        self.causes.on_new = self._react
        self.mode = Mode.IDLE
        self.reference: Reference = Hold()
        self.result, self.last_result = Result("held"), Result()  # the newest; the last to end
        self.has_arm = self.halted = False
        self._anchor: Array | None = None  # where the arm is held
        self._review, self._judge = Every(REVIEW_TIME), Every(SELDOM)
        self._moved_at = self._free_at = -np.inf
        self._rest = stages.proxy.q.copy()
        self._trail: Trail | None = None
        self._detour = ""  # the barriers for which the path was left
        self._mark, self.factor = Every(TICK), 1.0  # of the speed, from outside

    def scale_speed(self, factor: float) -> None:
        self.factor, self._scale = factor, factor * self.causes.settings["tracking.speed_scale"]
        self.causes.note(Cause.PAUSED, not self._scale)

    @property
    def can_slow(self) -> bool:
        """Whether the reference sets the speed. A torque, a hand or a spring leaves it open."""
        yielding = self.mode in (Mode.FILTERING, Mode.SETTLING, Mode.GUIDING)
        return not (yielding or self._compliance.enabled)

    def need_arm(self) -> None:
        if not self.has_arm:
            raise ProxyCbfError("The controller is not running. Activate it first.")

    def command(
        self, event: Event, make: Callable[..., Reference] | None = None, *arguments: object
    ) -> Result:
        """Take a reference. If that is refused, or `make` raises, nothing changes."""
        if self.causes.fault:
            raise ProxyCbfError(f"Stopped because {self.causes.fault}. Reset first.")
        self.need_arm()
        proxy, anchor = self._proxy, self._compliance.anchor
        q, velocity = (proxy.q, proxy.corrected_velocity) if anchor is None else anchor
        now: Now = proxy.time, self.reference, q, velocity
        if self._send(event, "replaced", "another reference came", make and make(now, *arguments)):
            self.result, self._free_at = Result(), proxy.time
            if type(self.reference) is not type(now[1]):
                self._judge.last = -np.inf
            self.causes.clear(Until.REFERENCE)
            if event is not Event.GUIDE:
                self._moved_at = proxy.time
            elif self._is_settled():
                self._send(Event.DONE)
        return self.result

    def start(self, at_rest: bool, why: str) -> None:
        settled = at_rest and not (self.has_arm or self._stages.load.unseeded)
        self._moved_at, self._rest = -np.inf if settled else self._proxy.time, self._proxy.q.copy()
        self._send(Event.START, "interrupted", why)

    def release(self, why: str = "the controller let go of the arm") -> None:
        self._send(Event.RELEASE, "interrupted", why)

    def hold(self, stiffly: bool = False) -> None:
        self._send(Event.HOLD, "held", "the arm was told to hold")
        if stiffly and self.reference.space:
            self.reference.space = ""
            self._send(Event.GIVE_WAY)

    def give_way(self) -> None:
        """Hold where the arm ends up, so that it does not snap back."""
        self._send(Event.GIVE_WAY)

    def reset(self, rewound_to: float | None = None) -> None:
        """A rewind undoes only what the arm has met since that time, and nobody's decision."""
        if rewound_to is None:
            self.causes.clear(Until.REWIND, Until.RESET)
        else:
            self.causes.clear(Until.REWIND, since=rewound_to)
        if not self.causes.fault:
            self._send(Event.RESET)

    def nominal(self, tracking: Tracking) -> Nominal:
        """What the reference asks for, as far as the standing causes let it."""
        proxy, reactions = self._proxy, self.causes.reactions
        velocity = proxy.corrected_velocity
        soft, limits = self._compliance.enabled and self.reference.space, self._stages.limits
        strong = self.reference.paced and not (
            soft or (reactions and Cause.BOUND_LOST in self.causes)
        )
        if strong != limits.exerted:
            limits.exert(strong, proxy)
        tracking.scale = 0.0 if Reaction.WAIT in reactions and not soft else self._scale
        if soft:
            return self._compliance.nominal(self.reference, self._law, tracking)
        if self._compliance.anchor is not None:
            if self.mode is Mode.HOLDING:  # it has no target, so it turns stiff where it is
                self.give_way()
            self._compliance.release()
        nominal = self._law(proxy.q, velocity, tracking)
        if not reactions or nominal.torque is not None:
            return nominal
        if Reaction.WAIT in reactions:
            return tracking.slowed(nominal, velocity, TINY)
        if Reaction.SLOW in reactions and Cause.OUTSIDE in self.causes:
            nominal = tracking.slowed(nominal, velocity, tracking.recovery_speed)
        if Cause.SCENE_SILENT in self.causes:
            share = self.causes.settings["scene.silent_speed"]
            nominal = tracking.slowed(nominal, velocity, share * tracking.speed + TINY)
        return nominal

    def review(self, nominal: Nominal, choice: Choice) -> None:
        """Call after each step, to see whether the state's work is done."""
        proxy, reference = self._proxy, self.reference
        if self._anchor is None and reference.done:
            if self.mode is Mode.SETTLING:
                self._anchor = proxy.q.copy()
            else:
                self._send(Event.DONE)
        if reference.blocker and reference.blocker not in choice.active:
            choice.active = (reference.blocker, *choice.active)
        if self._trail and nominal.position is not None and self._mark.is_due(proxy.time):
            self._trail.add(nominal.position)
        if not self._review.is_due(proxy.time):
            return
        moved = np.abs(proxy.q - self._rest).max() > GIVEN_WAY
        if moved or self.mode is Mode.FOLLOWING or nominal.torque is not None:
            self._moved_at, self._rest = proxy.time, proxy.q.copy()
        waits = self._stages.tool.people.watched and self._waits_for_people(choice)
        barriers = [name for name in choice.active if name not in self._stages.limits.all_names]
        off = None if self._anchor is None else proxy.q - self._anchor
        if off is not None and barriers and self._is_driven_off(off, nominal, choice):
            self.give_way()
        elif self.mode is Mode.SETTLING and self._is_settled():
            self._send(Event.DONE)
        elif waits:  # for as long as it takes
            self._free_at = proxy.time
            self.causes.note(Cause.PATH_BLOCKED, False)
        elif self.mode is Mode.FOLLOWING:
            # A path's clock also waits for a limit, such as a torque that does not suffice.
            holding = barriers or choice.active * reference.is_held_back()
            self._review_following(", ".join(holding), stiff=nominal.torque is None)

    def _waits_for_people(self, choice: Choice) -> bool:
        """A silent tracker first stops the arm as a person does, on its path. The fault follows."""
        proxy, tool = self._proxy, self._stages.tool
        people, resting = tool.people, np.abs(proxy.corrected_velocity).max() < REST_SPEED
        if resting and tool.heeding and people.heard > -np.inf and people.is_silent(proxy.time):
            self.causes.report(Cause.TRACKER_SILENT, limit=people.timeout)
        waits = bool(resting and NEAR_PEOPLE in choice.active)
        self.causes.note(Cause.PERSON_NEAR, waits)
        return waits

    def _review_following(self, barriers: str, stiff: bool) -> None:
        proxy, reference, trail, causes = self._proxy, self.reference, self._trail, self.causes
        tolerances = causes.settings["tracking.path_tolerance"] * proxy.error_scale
        if trail and stiff and trail.has_strayed(proxy.q, tolerances):
            self._detour = f", for {barriers}" if barriers else self._detour
            causes.report(Cause.PATH_LEFT, distance=trail.furthest, reason=self._detour)
        resting = np.abs(proxy.corrected_velocity).max() < REST_SPEED
        over = resting and reference.is_over(proxy.time)
        waiting = resting and self._scale and (reference.blocker or reference.is_held_back())
        causes.note(Cause.PATH_BLOCKED, waiting and barriers, barrier=barriers)
        patience = causes.settings["tracking.blocked_time"] or np.inf
        if over and reference.is_reached(proxy.q):
            if trail and trail.furthest:
                detour = f"it left its path by {trail.furthest:.3f} rad{self._detour}"
                self._send(Event.DONE, "strayed", f"the arm is at its target, but {detour}")
            else:
                self._send(Event.DONE, "reached", "the arm is at its target")
        elif not ((over and self._scale) or waiting):
            self._free_at = proxy.time
        elif barriers and proxy.time - self._free_at > patience:
            self._send(Event.HOLD, "blocked", f"blocked by {barriers}")

    def _law(self, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        time = self._proxy.time
        while (nominal := self.reference.nominal(time, q, velocity, tracking)) is None:
            self._send(Event.HOLD, "timed_out", "none followed within tracking.command_timeout")
        if self._judge.is_due(time):
            shortfall = self.reference.shortfall(q, velocity, nominal, tracking)
            for cause in (Cause.TWIST_LOST, Cause.TWIST_TURNS):
                self.causes.note(cause, cause is shortfall)
        if self._scale < 1.0 and self.mode is Mode.FOLLOWING and not self.reference.clocked:
            return tracking.slowed(nominal, velocity, self._scale * tracking.speed + TINY)
        return nominal

    def _is_settled(self) -> bool:
        """Whether the load is that of an arm at rest. The proxy may go on leading a stuck joint."""
        return self._proxy.time - self._moved_at > SETTLING_TIME

    def _is_driven_off(self, off: Array, nominal: Nominal, choice: Choice) -> bool:
        """Whether a barrier pushes the arm away from where it is held, and not back to there."""
        push = choice.acceleration - nominal.acceleration
        if nominal.torque is not None:
            push = self._stages.law.torque - nominal.torque
        return bool(np.abs(off).max() > GIVEN_WAY and push.dot(off) > 0.0)

    def _react(self, cause: Cause) -> None:
        event, settings = Event.FAULT, self.causes.settings
        if cause.reaction < Reaction.STOP:
            return
        if cause.reaction is Reaction.CONTACT:
            event = Event.CONTACT
        elif cause.reaction is Reaction.COLLISION and (
            self.halted or (settings["contact.back_off"] and not settings.servoed)
        ):
            event = Event.COLLISION
        self._send(event, "faulted", self.causes.fault)

    def _send(
        self, event: Event, result: str = "", reason: str = "", given: Reference | None = None
    ) -> bool:
        """Take the transition, if there is one. A `result` ends the reference that is in force."""
        if (mode := TRANSITIONS.get((self.mode, event))) is None:
            return False
        if result and not self.result.name:
            self.result.name, self.result.reason, self.last_result = result, reason, self.result
        self.mode, self._anchor = mode, None
        self._trail, self._detour = Trail(self._proxy.q) if given and given.has_path else None, ""
        self.causes.note(Cause.PATH_BLOCKED, False)
        # A hand on a guided arm is near by design, and one that is pinched must be let go.
        heeding = mode not in (Mode.GUIDING, Mode.BACKING_OFF)
        if event is Event.START or heeding != self._stages.tool.heeding:
            self._stages.heed_people(heeding)
        if given:
            self.reference = given
            return True
        self.has_arm = mode not in (Mode.IDLE, Mode.LOCKED)
        self.halted = mode in (Mode.STOPPING, Mode.STOPPED, Mode.BACKING_OFF)
        stages, before = self._stages, self.reference
        if mode in (Mode.HOLDING, Mode.STOPPED, Mode.ARRIVED):
            self._anchor = before.position if isinstance(before, Hold) else self._proxy.q.copy()
            return True
        if mode is Mode.GUIDING:
            stages.load.tare()
            self.reference = Guided(stages.model, stages.load.carried, self._proxy.q)
        elif mode is Mode.BACKING_OFF:
            heading = self._proxy.velocity.copy() if event is Event.COLLISION else None
            self.reference = BackOff(stages.outside_torque, stages.law.limits, heading)
        elif event is Event.GIVE_WAY and isinstance(before, Hold):
            before.let_go()
        else:  # a soft arm stays soft, unless something is wrong
            self.reference = Hold((before.space or "joints") * (mode is Mode.BRAKING))
        if result != "timed_out":  # a joystick that is let go leaves the spring as it is
            self._compliance.release()
        return True
