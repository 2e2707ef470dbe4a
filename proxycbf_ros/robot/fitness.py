"""Whether settings ask more of a joint than it can give, judged without a simulation."""

from collections.abc import Iterator

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.values import Settings

POSES = 32  # enough for a median
# No gearbox has this share of its torque limit as friction. Fed forward, it would drive the joint.
MOST_FRICTION = 0.25
# A torque-controlled arm's inertia is taken to be off by this share, as init's rotors may be.
INERTIA_ERROR = 0.2
# The lightest of so few poses may be this many times as heavy as the lightest of all.
PEAK_DOUBT = 2.0


class Fitness:
    """For `proxycbf check` and for live changes alike. It is quick, once it has been made."""

    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        self._gravity = self._inertia = np.zeros((1, len(settings["joints"])))
        if robot and not (settings.servoed and not settings["servo.torque_share"]):
            ends = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
            poses = np.random.default_rng(0).uniform(*ends, (POSES, len(ends[0])))
            self._gravity = np.abs([robot.gravity(q) for q in poses])
            self._inertia = np.array([robot.inertia(q).diagonal() for q in poses])
            self._inertia += settings.per_joint("armature")

    def findings(self, settings: Settings) -> dict[tuple[str, str], tuple[float, str]]:
        """By joint and kind: how many times too much is asked, and a message with the fix."""
        found: dict[tuple[str, str], tuple[float, str]] = {}
        if is_for_shield(settings):  # it has no loop, and the arm's own servos brake
            return found
        for kind, name, loads, harm in self._loads(settings):
            for joint, load in zip(settings["joints"], loads.tolist(), strict=True):
                if load > 1.0:
                    key, assured = f"limits.{joint}.{name}", f"limits.{joint}.assured_{name}"
                    if kind != "peak" and 0.0 < settings.get(assured, 0.0) < settings[key]:
                        key = assured
                    value = settings[key]
                    text = f"{key} is {value:g}, {harm}; allowed: at most {value / load:.3g}."
                    found[joint, kind] = load, text
        lead, rise = stability.servo_lead(settings), settings["tracking.rise_time"]
        if settings.servoed and lead > rise:  # the commands' lead could not build up
            text = f"tracking.rise_time is {rise:g}, which the servo cannot follow"
            found["", "rise"] = lead / rise, f"{text}; allowed: at least {lead:.3g}."
        return found

    def refuse_worse(self, old: Settings, new: Settings) -> None:
        """What a file has been started with is left to `proxycbf check`, which simulates it."""
        before = self.findings(old)
        after = self.findings(new).items()
        if worse := [text for key, (load, text) in after if load > before.get(key, (0.0,))[0]]:
            raise ProxyCbfError(" ".join(worse))

    def _loads(self, settings: Settings) -> Iterator[tuple[str, str, Array, str]]:
        torque, acceleration = settings.per_joint("torque"), settings.assured_accelerations()
        spare = np.maximum(torque - self._gravity, 0.01 * torque)
        braking = np.median(self._inertia / spare, axis=0) * settings["cbf.braking"] * acceleration
        yield "braking", "acceleration", braking, "but the motor cannot brake as planned with that"
        # A path's torques are checked pose by pose, so only a limit that means nothing is refused.
        limit = settings.per_joint("acceleration")
        peak = self._inertia.min(axis=0) * limit / (PEAK_DOUBT * torque) * (limit > acceleration)
        yield "peak", "acceleration", peak, "which the motor gives in no pose"

        delay = (settings["delay"] + 0.5) / settings["rate"]
        if settings.servoed:
            lateness = (1.0 - stability.LED_SHARE) * settings["servo.lag"] + 0.5 / settings["rate"]
        else:
            friction = settings.per_joint("friction") / (MOST_FRICTION * torque)
            yield "friction", "friction", friction, "and fed forward it would drive the joint"
            unknown = INERTIA_ERROR + delay / settings["tracking.rise_time"]
            lateness = unknown / stability.gain_cap(settings)
        error = lateness * acceleration / settings.error_bounds()
        yield "error", "acceleration", error, "which this loop cannot follow within its error bound"
