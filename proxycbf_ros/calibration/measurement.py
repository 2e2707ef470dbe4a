"""Puts the fits together, and decides what counts as measured."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.fits import efforts as effort_fits
from proxycbf_ros.calibration.fits.dynamics import Dynamics, Estimate, SlowMotion
from proxycbf_ros.calibration.fits.loop import Echo, Timing, echo_of, timing_of
from proxycbf_ros.calibration.fits.noise import Noise, noise_of
from proxycbf_ros.calibration.fits.resonance import LARGEST_MISFIT, Resonance, resonance_of
from proxycbf_ros.calibration.fits.servo import ServoLag, servo_lag_of
from proxycbf_ros.calibration.recording import Grid, Recording
from proxycbf_ros.design.loop.drives import TORQUE_LAG, guessed_stiffness
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# A value is measured if its doubt is under this share of it, or under that share of a torque limit.
LARGEST_DOUBT, NEGLIGIBLE = 0.2, 0.002
# A rotor that is lighter than this share of its link is none.
LEAST_ROTOR = 0.01
# Efforts alone show the rotors if one has this many kg·m² a N·m of its torque limit.
VISIBLE_ROTOR = 0.001
# A delay this many periods over a whole number is rounded down.
DELAY_SLACK = 0.35


@dataclass
class Measurement:
    """What is not measured is None, or NaN for one joint. `notes` say why."""

    commanded: bool  # whether the recording is of our own loop, with its commands
    moved: bool
    timing: Timing
    noise: Noise
    echo: Echo | None
    armature: Array
    dry_friction: Array
    viscous_friction: Array
    stiffness: Array
    dynamics: Dynamics | None = None
    resonance: Resonance | None = None
    delay: float | None = None  # periods of the measured rate
    damping_ratio: float | None = None
    velocity_sensor: str | None = None
    payload: float | None = None
    gravity_compensated: bool | None = None
    efforts: str = "unknown"  # or torques, not torques, or absent
    direct_drive: bool = False
    servo: ServoLag | None = None
    notes: list[str] = field(default_factory=list)

    def figures(self, settings: Settings) -> dict[str, Any]:
        """Ready for JSON."""
        kinds = "armature", "dry_friction", "viscous_friction", "stiffness"
        per_joint = {kind: getattr(self, kind) for kind in kinds}
        if self.servo:
            per_joint["servo_lateness"] = self.servo.lateness
        per_joint["velocity_noise"] = self.noise.deviation
        kinds_of_one = "delay", "damping_ratio", "velocity_sensor", "payload", "gravity_compensated"
        return {
            "joints": list(settings["joints"]),
            "rate": self.timing.rate,
            "lost_share": self.timing.lost_share,
            "longest_gap": self.timing.longest_gap,
            "largest_velocity_error": float(self.noise.sizes.max()),
            "efforts": self.efforts,
            **{kind: getattr(self, kind) for kind in kinds_of_one},
            **{k: [None if math.isnan(x) else x for x in v.tolist()] for k, v in per_joint.items()},
        }


def measure(
    recording: Recording, settings: Settings, robot: Robot, effort_scale: Array | None = None
) -> Measurement:
    """`effort_scale` is the N·m for a unit of each effort, if the user knows it."""
    if settings.servoed:
        return _of_servo(recording, settings)
    return _Analysis(recording, settings, robot, effort_scale).found


def _of_servo(recording: Recording, settings: Settings) -> Measurement:
    grid = Grid(recording, settings.per_joint("continuous"))
    commanded, joints = grid.command is not None, np.array(settings["joints"])
    fits = timing_of(recording), noise_of(grid), None
    found = Measurement(
        commanded, bool(grid.sliding.any()), *fits, *np.full((4, len(joints)), np.nan)
    )
    if not commanded:
        found.notes.append("The recording has no commands, so the servo's lag is not measured.")
        return found
    found.servo = servo_lag_of(grid, settings["command_interface"] == "position")
    if (unknown := np.isnan(found.servo.lateness)).any():
        found.notes.append(
            f"The lag of {', '.join(joints[unknown])} is not measured, for want of a motion that "
            "follows the commands. The file's servo.lag is taken for it."
        )
    return found


class _Analysis:
    def __init__(
        self, recording: Recording, settings: Settings, robot: Robot, effort_scale: Array | None
    ) -> None:
        self._settings, self._limits, self._robot = settings, settings.per_joint("torque"), robot
        self._grid = grid = Grid(recording, settings.per_joint("continuous"))
        none = np.full((4, len(self._limits)), np.nan)
        self._motion = SlowMotion(grid, robot, self._limits)
        commanded, moved = grid.command is not None, bool(self._motion.used.any())
        fits = timing_of(recording), noise_of(grid), echo_of(grid)
        self.found = found = Measurement(commanded, moved, *fits, *none)
        if found.echo and found.echo.delay is not None:
            found.delay = float(found.echo.delay)
        if not effort_fits.are_reported(grid.effort):
            found.efforts = "absent"
        if not found.moved:
            found.notes.append("The arm hardly moved, so its drives are not measured.")
        elif grid.command is not None:
            self._from_commands(grid.command)
        elif found.efforts == "absent":
            found.notes.append("The recording has no efforts, so the drives are not measured.")
        else:
            self._from_efforts(effort_scale)
        self._name_the_rest()

    def _from_commands(self, command: Array) -> None:
        found, motion, period = self.found, self._motion, self._grid.period
        delay = self._settings["delay"] if found.delay is None else found.delay
        # A command is held for a period, so it acts half of one later on average.
        torque = motion.slow(self._grid.delayed(command, delay + 0.5 + TORQUE_LAG / period))
        added = motion.fit(torque, None).added_gravity
        if added.doubt < LARGEST_DOUBT and min(abs(added.value), abs(added.value - 1.0)) < 0.4:
            found.gravity_compensated = bool(added.value > 0.5)
        compensated = found.gravity_compensated
        if compensated is None:
            compensated = self._settings["model.gravity_compensated"]
        found.dynamics = dynamics = motion.fit(torque, compensated)
        self._take_friction(dynamics)
        self._take_payload(dynamics.payload)
        if found.efforts != "absent":
            whole = torque + motion.gravity * compensated
            candidates = [torque, whole, whole - dynamics.drive_torque]
            efforts = motion.slow(self._grid.effort)
            torques = effort_fits.match_one(efforts, candidates, self._limits)
            found.efforts = "torques" if torques else "not torques"

        slides = urdf.slides(self._robot.description, self._robot.joints)
        guess = guessed_stiffness(self._limits, np.ones(len(slides)), slides)
        resonance = resonance_of(self._grid, dynamics, guess, delay)
        if resonance and resonance.misfit > LARGEST_MISFIT:
            found.notes.append("Rotors on springs do not explain how the arm answered the probe.")
            resonance = None
        self._take_armature(resonance.armature if resonance else dynamics.armature, dynamics)
        if resonance:
            found.direct_drive = bool(np.isnan(found.armature).all())
            self._take_resonance(resonance)

    def _from_efforts(self, scale: Array | None) -> None:
        found, motion = self.found, self._motion
        efforts = motion.slow(self._grid.effort)
        guessed = scale is None
        if scale is None:
            scale = self._effort_scale(efforts)
        else:
            found.efforts = "torques" if (scale == 1.0).all() else "not torques"
        motion.used &= np.isfinite(scale)
        if not motion.used.any():
            return
        # A scale that comes from the URDF's gravity takes it that there is no payload.
        loaded = not guessed or found.efforts != "not torques"
        torque = efforts * np.nan_to_num(scale)
        added = motion.fit(torque, None, loaded).added_gravity
        found.dynamics = dynamics = motion.fit(torque, bool(added.value > 0.5), loaded)
        if loaded:
            self._take_payload(dynamics.payload)
        rotor = dynamics.armature
        if (rotor.value - 3.0 * rotor.doubt > VISIBLE_ROTOR * self._limits).any():
            self._take_armature(rotor, dynamics)
            self._take_friction(dynamics)
        else:
            found.notes.append(
                "The efforts show no rotors. They seem to be sensed behind the gearboxes, as a "
                "Franka arm's are, where the motors' friction does not show either."
            )

    def _effort_scale(self, efforts: Array) -> Array:
        found, ones = self.found, np.ones(len(self._limits))
        scales = effort_fits.scales_by_gravity(self._motion, efforts, self._limits)
        if np.isnan(scales).all():
            if self._settings["model.seed_from_effort"]:
                found.notes.append("The efforts are taken to be torques, as the file says.")
                return ones
            found.notes.append("The efforts' unit is unknown. Give --effort-scale.")
            return scales
        # A payload that the URDF lacks can halve a scale.
        if 0.4 < np.nanmedian(scales) < 1.0 + effort_fits.TOLERANCE:
            found.efforts = "torques"
            return ones
        found.efforts = "not torques"
        shared = effort_fits.shared_scale(scales)
        listed = ", ".join(
            f"{scale:.3g} for {joint}"
            for joint, scale in zip(self._settings["joints"], scales, strict=True)
            if math.isfinite(scale)
        )
        found.notes.append(
            f"The efforts are no torques. By the URDF's gravity, with no payload, one unit is "
            f"this many N·m: {listed}."
            + (f" The others are taken to have {shared:.3g}." if math.isfinite(shared) else "")
            + " If you know the motors' constants, give --effort-scale."
        )
        return np.where(np.isnan(scales), shared, scales)

    def _take_friction(self, dynamics: Dynamics) -> None:
        negligible = NEGLIGIBLE * self._limits
        speed = self._settings.per_joint("velocity")
        self.found.dry_friction = _sure(dynamics.dry, negligible)
        self.found.viscous_friction = _sure(dynamics.viscous, 4.0 * negligible / speed)

    def _take_payload(self, payload: Estimate) -> None:
        if payload.doubt < max(LARGEST_DOUBT * payload.value, 0.03 * self._robot.moving_mass):
            self.found.payload = max(float(payload.value), 0.0)

    def _take_armature(self, armature: Estimate, dynamics: Dynamics) -> None:
        present = armature.value > LEAST_ROTOR * dynamics.link_inertia.diagonal()
        self.found.armature = np.where(present, _sure(armature, 0.0), np.nan)

    def _take_resonance(self, resonance: Resonance) -> None:
        found = self.found
        found.resonance = resonance
        springs = resonance.found & np.isfinite(found.armature)
        found.stiffness = np.where(springs, resonance.stiffness.value, np.nan)
        if springs.any():
            found.damping_ratio = float(resonance.damping_ratio[springs].min())
            found.velocity_sensor = resonance.sensor
        if found.direct_drive:
            found.armature = np.zeros(len(springs))
        if resonance.delay.doubt < 0.5:
            # The design adds the motors' usual lag itself, to a geared arm.
            lag = TORQUE_LAG / self._grid.period * (not found.direct_drive)
            delay = math.ceil(resonance.delay.value - lag - DELAY_SLACK)
            found.delay = float(max(delay, found.delay or 0.0))

    def _name_the_rest(self) -> None:
        found, joints = self.found, np.array(self._settings["joints"])
        missing = {
            "delay": found.delay is None,
            "payload": found.payload is None,
            "whether the arm adds gravity torque": found.gravity_compensated is None,
        }
        lacking = [name for name, lacks in missing.items() if lacks]
        per_joint = {
            "rotor inertia": found.armature,
            "dry friction": found.dry_friction,
            "viscous friction": found.viscous_friction,
        }
        if not found.direct_drive:
            per_joint["stiffness"] = found.stiffness
        for name, values in per_joint.items():
            if (unknown := np.isnan(values)).any():
                lacking.append(name if unknown.all() else f"{name} of {', '.join(joints[unknown])}")
        if lacking:
            found.notes.append(
                f"Not measured: {'; '.join(lacking)}. For these, the file's values and init's "
                "allowances stay."
            )


def _sure(estimate: Estimate, negligible: Array | float) -> Array:
    """The values, with 0 for next to nothing, and NaN for those that are in doubt."""
    sure = estimate.doubt < np.maximum(LARGEST_DOUBT * estimate.value, negligible)
    plausible = estimate.value > -3.0 * estimate.doubt - negligible
    return np.where(
        sure & plausible, estimate.value * (estimate.value > 0.02 * negligible) + 0.0, np.nan
    )
