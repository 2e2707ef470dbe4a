"""A parameter file's settings, derived again from what was measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, rounded
from proxycbf_ros.calibration.measurement import Measurement
from proxycbf_ros.design import derive, servo, tuning
from proxycbf_ros.design.loop import drives as guesses
from proxycbf_ros.design.loop.drives import Drives
from proxycbf_ros.design.notes import doubts_of
from proxycbf_ros.design.reading import chain
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.standoff import NEARLY_ALL, calm_share, hand_gradients, standoff
from proxycbf_ros.design.survey import Survey, sample_poses
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import stability, watchdogs
from proxycbf_ros.settings.values import Settings

RATE_TOLERANCE = 0.03
# An acceleration limit under this share of what init derives is the user's own.
LOWERED = 0.95
PAYLOAD_MARGIN = 1.2
# Timeouts are not stretched for longer stalls, in s: the arm goes unguarded for that time.
LONGEST_STALL = 0.04
# One armature for all joints is a guess. Over this many kg·m² a N·m, it may shake the arm.
RISKY_ROTOR = 0.005
# While it is measured, a servo may trail by this many rad. Its lag may then vary by that share.
TRIAL_TOLERANCE, LAG_DOUBT = 0.2, 0.15


@dataclass(frozen=True)
class Redesign:
    settings: Settings
    survey: Survey
    slides: Array
    hand: Array  # the gradients of its distance from planes, shape (k, n)
    doubts: list[str]
    notes: list[str]

    def rest(self, share: float | None = None) -> float:
        """How far from a plane the hand rests in nearly any pose, in m, at this cbf.calm_share."""
        settings = self.settings
        bounds = (share or settings["cbf.calm_share"]) * settings.error_bounds()
        distances = standoff(settings, settings.assured_accelerations(), bounds, self.hand)
        return float(np.quantile(distances, NEARLY_ALL))

    def resting_within(self, target: float, least: float = 0.0) -> "Redesign":
        share = max(calm_share(self.settings, self.hand, target), least)
        return replace(self, settings=self.settings.replace({"cbf.calm_share": share}))


class Designer:
    """The design covers the URDF's whole range, so that it outlasts narrowed joint limits."""

    def __init__(self, settings: Settings, description: str) -> None:
        if not description:
            raise ProxyCbfError("Calibrating needs a URDF. Set urdf in the file, or give --urdf.")
        self._settings, self._joints = settings, list(settings["joints"])
        self._tree = tree = chain.Tree(description)
        self.robot = Robot(description, self._joints, settings["tip_frame"])
        if self.robot.moving_mass <= 0.0 and not settings.servoed:
            raise ProxyCbfError("The URDF's links have no mass. Give them an <inertial>.")
        lower, upper = np.array([chain.joint_range(tree.movable[k]) for k in self._joints]).T
        self.lower = np.minimum(lower, settings.per_joint("lower"))
        self.upper = np.maximum(upper, settings.per_joint("upper"))
        self._has_assured = settings.per_joint("assured_acceleration") > 0.0
        self._slides = urdf.slides(description, self._joints)

    def cautious(self) -> dict[str, Any]:
        """Changes with which the arm stays calm if its drives were guessed wrongly, or none."""
        settings = self._settings
        if settings.servoed:  # whose lag may be far more than the file says
            return {"servo.tolerance": max(settings["servo.tolerance"], TRIAL_TOLERANCE)}
        armature, torque = settings.per_joint("armature"), settings.per_joint("torque")
        risky = (armature > RISKY_ROTOR * torque) & ~self._slides
        if settings["model.level"] != "urdf" or np.ptp(armature) or not risky.any():
            return {}
        lighter = np.where(risky, guesses.CAUTIOUS_ROTOR * torque, armature)
        settings = settings.replace(self._per_joint("armature", lighter))
        drives = replace(self._drives(settings), acceleration=settings.assured_accelerations())
        values = self._tuned(settings, drives)[0] | self._per_joint("armature", lighter)
        return {k: v for k, v in values.items() if not k.startswith(("model.", "cbf."))}

    def redesign(
        self, found: Measurement, twinned: bool, share: float = 1.0, bold: bool = False
    ) -> Redesign:
        """`twinned` says that the result will be tried on a model of the arm.

        `share` of the accelerations are used. `bold` ones are limited by the torques alone.
        """
        notes: list[str] = []
        facts = self._loop_facts(found, notes) | self._drive_facts(found, notes)
        # The gains that are about to be replaced need not suit the new facts.
        calm = {"tracking.velocity_gain": 1.0, "tracking.position_gain": 1.0}
        calm |= {"cbf.rate": 1.0, "cbf.slope": 1.0, "velocity_error_bound": 0.01}
        try:
            settings = self._settings.replace(facts | calm)
            drives = replace(
                self._drives(settings, found),
                measured=twinned,
                bold=bold,
                acceleration=self._ceiling(notes),
            )
            values, survey, tuned = self._tuned(settings, drives)
            if share < 1.0:
                drives = replace(drives, acceleration=share * tuned.acceleration)
                values, survey, tuned = self._tuned(settings, drives)
            settings = settings.replace(values)
        except ProxyCbfError as error:
            raise ProxyCbfError(f"No settings suit the arm as it was measured:\n{error}") from error
        if (slowed := tuned.velocity < drives.velocity).any():
            notes.append(
                f"The speed_margin of {', '.join(np.array(self._joints)[slowed])} is widened, "
                "since the loop could not follow the Coriolis torque at the speed limit."
            )
        return self._finished(settings, survey, tuned, notes)

    def redesign_servo(self, found: Measurement) -> Redesign:
        notes: list[str] = []
        settings, facts = self._settings, self._loop_facts(found, notes)
        rate, lag, lag_error = facts.get("rate", settings["rate"]), settings["servo.lag"], None
        if found.servo and np.isfinite(found.servo.lateness).any():
            lags = found.servo.lateness - (facts["delay"] + 0.5) / rate
            lags = np.where(np.isnan(lags), lag, lags)
            lag = rounded(min(max(float(lags.max()), 0.0), 0.5), 2)
            lag_error = float(np.abs(lags - stability.LED_SHARE * lag).max()) + LAG_DOUBT * lag
        survey = Survey(self.robot, self.lower, self.upper, settings.per_joint("armature"))

        def tuned(loop: dict[str, Any], drives: Drives, error: float | None) -> tuning.Tuning:
            noise = _noise({**settings, **loop})
            return servo.tune(survey, drives, loop, noise, settings["model.payload"], error)

        drives, own = self._drives(settings), settings.assured_accelerations()
        as_init = tuned({k: settings[k] for k in ("rate", "delay", "servo.lag")}, drives, None)
        drives = replace(
            drives, acceleration=self._lowered(own < LOWERED * as_init.acceleration, notes)
        )
        result = tuned(facts | {"rate": rate, "servo.lag": lag}, drives, lag_error)
        kept = {name: settings[name] for name in ("servo.torque_share", "cbf.torque_reserve")}
        try:
            settings = settings.replace(self._values(result) | kept)
        except ProxyCbfError as error:
            raise ProxyCbfError(f"No settings suit the arm as it was measured:\n{error}") from error
        return self._finished(settings, survey, result, notes)

    def _finished(
        self, settings: Settings, survey: Survey, tuned: tuning.Tuning, notes: list[str]
    ) -> Redesign:
        """With cbf.calm_share as init would set it, since the file's was for another L."""
        doubts = doubts_of(self._joints, tuned)
        design = Redesign(settings, survey, self._slides, self._hand, doubts, notes)
        return design.resting_within(derive.HAND_STANDOFF, 1.0 if doubts else derive.LEAST_CALM)

    @cached_property
    def _hand(self) -> Array:
        poses = sample_poses(self.lower, self.upper, derive.HAND_POSES)
        return hand_gradients(self._settings, self.robot, poses)

    def _loop_facts(self, found: Measurement, notes: list[str]) -> dict[str, Any]:
        settings, timing = self._settings, found.timing
        facts: dict[str, Any] = {}
        rate, stall = settings["rate"], timing.longest_gap
        if abs(timing.rate / rate - 1.0) > RATE_TOLERANCE:
            if found.commanded:
                rate = facts["rate"] = rounded(timing.rate)
            else:
                stall = 0.0
                notes.append(
                    f"The recording's rate is {timing.rate:.4g} Hz, and the file's is {rate:g}. "
                    "The file's is kept: the node needs joint_states at that rate."
                )
        facts["delay"] = delay = settings["delay"] if found.delay is None else found.delay
        if stall > max(LONGEST_STALL, 4.0 / rate):
            notes.append(
                f"The states stalled for up to {1000 * stall:.0f} ms, which is more than the "
                "timeouts should allow. Set realtime.priority, or unload the computer."
            )
        derived = watchdogs.timeouts(rate, delay, min(stall, LONGEST_STALL))
        facts |= {k: max(v, settings[k]) for k, v in derived.items() if settings[k]}
        uncertainty = found.noise.bound(settings.assured_accelerations())
        if not found.moved:  # noise grows with speed
            uncertainty = max(uncertainty, settings["velocity_uncertainty"])
        facts["velocity_uncertainty"] = rounded(1.005 * max(uncertainty, 0.01))
        return facts

    def _drive_facts(self, found: Measurement, notes: list[str]) -> dict[str, Any]:
        settings = self._settings
        before = settings.per_joint("armature")
        unmeasured = before
        if found.commanded and found.dynamics:  # as near to the file's as the data allow
            rotor = found.dynamics.armature
            most = np.maximum(rotor.value + rotor.doubt, 0.001 * settings.per_joint("torque"))
            unmeasured = np.minimum(np.maximum(before, rotor.value - 2.0 * rotor.doubt), most)
        armature = np.where(np.isnan(found.armature), unmeasured, found.armature)
        stiffness = settings.per_joint("stiffness")
        if not before.any() or np.isfinite(found.stiffness).any():
            guess = guesses.guessed_stiffness(settings.per_joint("torque"), armature, self._slides)
            stiffness = np.where(stiffness > 0.0, stiffness, guess)
        stiffness = np.where(np.isnan(found.stiffness), stiffness, found.stiffness)
        facts = self._per_joint("armature", armature)
        facts |= self._per_joint("stiffness", stiffness * (armature > 0.0))
        facts |= self._per_joint("friction", found.dry_friction)
        facts |= self._per_joint("viscous_friction", found.viscous_friction)
        if found.damping_ratio is not None:
            facts["model.damping_ratio"] = rounded(min(found.damping_ratio, 1.0), 2)
            facts["model.velocity_sensor"] = found.velocity_sensor
        if found.gravity_compensated is not None:
            facts["model.gravity_compensated"] = found.gravity_compensated
            if found.gravity_compensated != settings["model.gravity_compensated"]:
                notes.append(
                    "model.gravity_compensated was WRONG, and is corrected. Do not activate the "
                    "old file again: the arm would jump or drop."
                )
        if found.efforts in ("torques", "not torques"):
            facts["model.seed_from_effort"] = found.efforts == "torques"
        heavy = max(settings["model.payload"], 0.01 * self.robot.moving_mass)
        if found.payload and PAYLOAD_MARGIN * found.payload > heavy:
            facts["model.payload"] = rounded(PAYLOAD_MARGIN * found.payload, 2)
            notes.append(
                f"The arm carries {found.payload:.2g} kg that the URDF lacks, so model.payload is "
                "raised. Put a load that is always there into the URDF."
            )
        return facts

    def _drives(self, settings: Settings, found: Measurement | None = None) -> Drives:
        """What is not measured keeps the allowances of init."""
        torque, armature, velocity, stiffness, dry, viscous = map(
            settings.per_joint,
            ("torque", "armature", "velocity", "stiffness", "friction", "viscous_friction"),
        )
        guessed = guesses.guessed_friction(torque, armature, self._slides)
        known = [dry > 0.0, viscous > 0.0, np.zeros(len(dry), bool)]
        if found:
            measured = found.dry_friction, found.viscous_friction, found.stiffness
            known = [k | np.isfinite(values) for k, values in zip(known, measured, strict=True)]
        spread = np.where(known[2][:, None], guesses.GIVEN_STIFFNESS, guesses.GUESSED_STIFFNESS)
        return Drives(
            velocity,
            torque,
            settings.per_joint("torque_rate"),
            armature,
            spread.T * stiffness,
            np.where(known[0], derive.FRICTION_ERROR * dry, guessed),
            np.where(
                known[1],
                derive.FRICTION_ERROR * viscous,
                guesses.guessed_damping(guessed, velocity),
            ),
            self._slides,
            settings["model.damping_ratio"],
            settings["model.velocity_sensor"],
            peak=np.where(self._has_assured, settings.per_joint("acceleration"), np.inf),
        )

    def _tuned(
        self, settings: Settings, drives: Drives
    ) -> tuple[dict[str, Any], Survey, tuning.Tuning]:
        survey = Survey(
            self.robot, self.lower, self.upper, drives.armature, settings["model.mass_error"]
        )
        derive.check_inertia(survey, self._joints)
        payload = settings["model.payload"] or None
        tuned = tuning.tune(
            survey, drives, settings["rate"], settings["delay"], _noise(settings), payload
        )
        # A speed limit is the user's, so a lower speed goes into the margin.
        allowance = tuned.error_scale * tuned.values["velocity_error_bound"]
        margin = np.where(
            tuned.speed_margin, tuned.speed_margin, allowance + settings["velocity_uncertainty"]
        )
        cut = drives.velocity - tuned.velocity
        margin = np.where(cut > 0.0, cut + margin, tuned.speed_margin)
        values = self._values(replace(tuned, speed_margin=margin))
        values["model.payload"] = float(tuned.payload)
        for kept in ("joints", "rate", "delay", "velocity_uncertainty", "cbf.torque_reserve"):
            del values[kept]
        return values, survey, tuned

    def _values(self, tuned: tuning.Tuning) -> dict[str, Any]:
        """An acceleration limit above the assured one is the user's. Without one, it is derived."""
        values = tuned.as_settings(self._joints)
        for joint, has_assured in zip(self._joints, self._has_assured, strict=True):
            limit, assured = (f"limits.{joint}.{k}acceleration" for k in ("", "assured_"))
            del values[limit]
            if not has_assured:
                values[limit] = values.pop(assured)
        return values

    def _ceiling(self, notes: list[str]) -> Array:
        """The acceleration limits that the user has lowered since init, and inf for the others."""
        settings = self._settings
        own = settings.assured_accelerations()
        try:
            lowered = own < LOWERED * self._as_init
        except ProxyCbfError:
            lowered = np.ones(len(own), bool)
        return self._lowered(lowered, notes)

    def _lowered(self, lowered: Array, notes: list[str]) -> Array:
        if lowered.any():
            notes.append(
                f"The acceleration limit of {', '.join(np.array(self._joints)[lowered])} is under "
                "what init derives. It is taken as your own, and is not raised."
            )
        return np.where(lowered, self._settings.assured_accelerations(), np.inf)

    @cached_property
    def _as_init(self) -> Array:
        settings = self._settings
        if problems := chain.missing_data(self._tree, self._joints):
            raise ProxyCbfError(problems[0])
        armature, stiffness = settings.per_joint("armature"), settings.per_joint("stiffness")
        guess = guesses.guessed_stiffness(settings.per_joint("torque"), armature, self._slides)
        dry, viscous = settings.per_joint("friction"), settings.per_joint("viscous_friction")
        request = Request(
            settings["rate"],
            torque_rate=settings.per_joint("torque_rate").tolist(),
            stiffness=None if np.allclose(stiffness, guess) else stiffness.tolist(),
            dry_friction=dry.tolist() if dry.any() else None,
            viscous_friction=viscous.tolist() if viscous.any() else None,
        )
        drives = derive.assumed_drives(self._tree, self._joints, request, armature)[0]
        return self._tuned(settings, drives)[2].acceleration

    def _per_joint(self, name: str, values: Array) -> dict[str, Any]:
        pairs = zip(self._joints, values.tolist(), strict=True)
        return {f"limits.{joint}.{name}": rounded(x) for joint, x in pairs if math.isfinite(x)}


def _noise(settings: Mapping[str, Any]) -> float:
    """The deviation that init turns into this D1."""
    return settings["velocity_uncertainty"] / guesses.deviations_in_d1(len(settings["joints"]))
