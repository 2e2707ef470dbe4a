"""Every fault and warning, once. The list in docs/causes.md comes from here."""

from collections.abc import Callable
from enum import Enum, IntEnum, unique

from proxycbf_ros.settings.values import Settings

# In rising gravity. From STOP on, a cause is a fault. The last two can add a retreat to the stop.
Reaction = IntEnum("Reaction", "NONE LOWER_GAIN SLOW WAIT EASE_OFF STOP COLLISION CONTACT")
# What ends a cause. REWIND is a reset too, and REFERENCE is also the end of its condition.
Until = Enum("Until", "OVER REFERENCE REWIND RESET")
STOP_REQUESTED = "a stop was requested"  # the reason, unless another is given


@unique
class Cause(Enum):
    """The text, the reaction, what clears it, and the setting whose 0 turns the reaction off."""

    def __init__(self, text: str, reaction: str, until: str, switch: str = "") -> None:
        self.text, self.switch = text, switch
        self.reaction, self.until = Reaction[reaction], Until[until]

    # fmt: off
    STOP_REQUESTED = "{reason}", "STOP", "RESET"
    FORCE_LIMIT = ("the arm met a force of over contact.force_limit, which is {limit:g} N",
                   "CONTACT", "REWIND", "contact.force_limit")
    VELOCITY_ERROR = ("the velocity error is {size:.2f}, past its bound of {bound:g}: {joint} is "
                      "{suspicion}", "COLLISION", "REWIND", "faults.error_time")
    OVERSPEED = "{joints} is past its speed limit", "COLLISION", "REWIND", "faults.speed_time"
    JAMMED = "{joints} is blocked", "COLLISION", "REWIND", "faults.jam_time"
    OVERLOADED = ("the torque of {joints} stays at its limit: blocked or overloaded",
                  "COLLISION", "REWIND", "faults.saturation_time")
    SERVO_BEHIND = "the servo of {joints} has fallen behind its command", "STOP", "REWIND"
    INFEASIBLE = ("these constraints cannot all be met: {names}", "STOP", "REWIND",
                  "faults.infeasible_time")
    STEP_FAILED = "the step failed: {error}", "STOP", "REWIND"
    BAD_INPUT = "{input_problem}", "STOP", "OVER"
    STATE_GAP = "no valid joint state came for {seconds:.3f} s", "STOP", "REWIND"
    VELOCITIES_WRONG = ("the driver's velocities of {joints} contradict its positions: correct "
                        "the driver, or remove the velocity state_interface", "STOP", "REWIND",
                        "faults.sensor_time")
    STATES_INVALID = "the joint states are not finite", "STOP", "REWIND"
    STAMPS_INVALID = "the states' stamps are not finite, or stand still", "STOP", "RESET"
    STATES_SLOW = "joint states come at {actual:.0f} Hz but rate is {rate:g}", "STOP", "REWIND"
    STATES_STOPPED = "no state came on {topic} for {seconds:.3f} s", "STOP", "REWIND"
    COMMANDS_LOST = ("commands have not reached the arm for {seconds:.2f} s: they {fate}",
                     "STOP", "REWIND")
    SCENE_UNKNOWN = "{scene_problem}", "STOP", "REWIND"
    TRACKER_SILENT = ("no news of people has come within people.timeout, which is {limit:g} s",
                      "STOP", "REWIND")
    SECOND_PUBLISHER = "{other_publisher}", "STOP", "RESET"
    GUARD_TOOK_OVER = "{controller} fell silent{detail}", "STOP", "RESET"
    SWITCH_REFUSED = ("the controller manager would not activate {name!r}; name the controller "
                      "that holds the joints in controller_manager.fallback_controller",
                      "STOP", "RESET")

    PUSH_DOUBTED = ("the arm stands against a push, which is eased off to see whether it is real",
                    "EASE_OFF", "REFERENCE")
    UNANSWERED = ("the arm does not answer its commands, so the controller has stopped pushing it",
                  "NONE", "REFERENCE")
    BLIND = "this state is not finite: braking by dead reckoning", "WAIT", "OVER"
    BOUND_LOST = ("the velocity error is past its bound, so the barriers are not guaranteed",
                  "WAIT", "OVER", "faults.error_time")
    OUTRUN = "a moving joint has run out of torque, so the motion slows", "WAIT", "OVER"
    OUTSIDE = "outside the safe set at {barrier}", "SLOW", "OVER", "cbf.enabled"
    SCENE_SILENT = "slowed, because {silence}", "SLOW", "OVER"
    COMMANDS_LATE = ("commands act {measured:g} periods late but delay is {expected:g}: the gain "
                     "is lowered; raise delay", "LOWER_GAIN", "OVER")
    OSCILLATED = ("the loop oscillated: the gain is lowered to {share:.0%}; raise delay or "
                  "model.inertia_ratio", "LOWER_GAIN", "OVER")
    CONFLICT = "the constraints conflict: braking", "NONE", "OVER"
    SATURATED = "a torque is at its limit", "NONE", "OVER"
    HEADROOM = "stopping short: the load would leave too little torque to brake", "NONE", "OVER"
    EASING_IN = "a barrier is being eased in, and is not yet enforced in full", "NONE", "OVER"
    TIME_REWOUND = "time went back, so the arm holds where it is", "NONE", "REFERENCE"
    PATH_BLOCKED = "{barrier} blocks the path: waiting", "NONE", "OVER"
    PERSON_NEAR = "a person is near, or none has been looked for yet: waiting", "NONE", "OVER"
    PATH_LEFT = ("the arm has left its path by {distance:.2f} rad{reason}", "NONE", "REFERENCE")
    PAUSED = "paused, because the speed scale is 0", "NONE", "OVER"
    JUMP_REFUSED = ("a pose that jumped by {distance:.2f} m was refused; tracking.max_jump is "
                    "{limit:g}", "NONE", "REFERENCE")
    TWIST_LOST = ("part of the twist is not followed: the tip cannot move that way from this pose",
                  "NONE", "OVER")
    TWIST_TURNS = "the twist's rotation is not followed: that needs six joints", "NONE", "OVER"
    FINGERS_UNREAD = "{finger_problem} The fingers' whole travel is guarded", "NONE", "OVER"
    BARRIERS_OFF = "the barriers are turned off", "NONE", "OVER"
    NO_STATES = "{state_problem}", "NONE", "OVER"
    VELOCITIES_DOUBTED = ("the driver's velocities of {joints} contradict its positions, so the "
                          "barriers are not guaranteed: check its velocity state_interface",
                          "NONE", "OVER")
    STATES_ECHO = ("the driver reports the commands as positions, so the arm is not seen: set its "
                   "open_loop to false, unless it is mock hardware", "NONE", "RESET")
    NO_VELOCITIES = ("the states have no velocities: they are estimated from positions",
                     "NONE", "OVER")
    # fmt: on


class Causes:
    """Those that stand. None hides another, and each one's reaction applies.

    `names`, `fault` and `warning` are for the status.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float]) -> None:
        self.settings, self._clock = settings, clock
        self.on_new: Callable[[Cause], None] = lambda cause: None
        self._standing: dict[Cause, tuple[str, float]] = {}  # the text, and since when
        self._recent: dict[Cause, str] = {}
        self._sum_up()

    def __contains__(self, cause: Cause) -> bool:
        return cause in self._standing

    def report(self, cause: Cause, around: str = "{}", **details: object) -> None:
        """A fault keeps its first text, and a warning takes the newest. `around` adds to it."""
        new = cause not in self._standing
        text = around.format(cause.text.format(**details))
        if new or (cause.reaction < Reaction.STOP and text != self._standing[cause][0]):
            self._standing[cause] = text, self._clock()
            self._sum_up()
        if new:
            self.on_new(cause)

    def note(self, cause: Cause, present: object, **details: object) -> None:
        """Report a warning, or withdraw it."""
        if present:
            self.report(cause, "{}", **details)
        elif self._standing.pop(cause, None):
            self._sum_up()

    def clear(self, *ends: Until, since: float = -float("inf")) -> None:
        """Drop the causes with one of these ends that arose at or after a time."""
        if self.names:
            standing = self._standing.items()
            self._standing = {k: v for k, v in standing if k.until not in ends or v[1] < since}
            self._sum_up()

    def recent_warnings(self) -> dict[Cause, str]:
        """Those that have stood since the last call, for whoever does not look at every step."""
        recent, self._recent = self._recent, {}
        self._sum_up()
        return recent

    def _sum_up(self) -> None:
        faults = [cause for cause in self._standing if cause.reaction >= Reaction.STOP]
        warnings = sorted(self._standing.keys() - faults, key=lambda k: (-k.reaction, k.name))
        self.names = tuple(cause.name.lower() for cause in (*faults, *warnings))
        self.fault = self._standing[faults[0]][0] if faults else ""
        texts = {cause: self._standing[cause][0] for cause in warnings}
        self.warning, self._recent = "; ".join(texts.values()), self._recent | texts
        self.reactions = {k.reaction for k in warnings if not k.switch or self.settings[k.switch]}
