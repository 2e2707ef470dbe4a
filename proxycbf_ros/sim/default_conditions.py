"""The faults that a parameter file claims to tolerate, as the conditions of a simulation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros.design.loop import drives
from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.schema import NO_TORQUE_LIMIT
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions

# The rotors are so much lighter than the file says; less, if calibrate has probed the drives.
ROTOR_ERROR, MEASURED_ROTOR_ERROR = -0.2, -0.1
RIGID_FRICTION = 0.015  # of the torque limit
# A real Panda's velocity noise peaks here, in Hz, and this share of its states never come.
NOISE_FREQUENCY, LOST_SAMPLES = 32.0, 0.02
RESOLUTION = math.tau / 2**17  # rad


def _is_geared(settings: Settings, options: Mapping[str, Any]) -> bool:
    by_file = Conditions(geared=bool(settings.per_joint("stiffness").any()))
    return by_file.updated(options).geared or bool(
        options.get("geared") is None and options.get("stiffness")
    )


def default_conditions(
    settings: Settings, description: str, options: Mapping[str, Any]
) -> Conditions:
    """With `options` on top. The drives are geared if the file gives a stiffness."""
    noise = round(
        settings["velocity_uncertainty"] / drives.deviations_in_d1(len(settings["joints"])), 4
    )
    torque, armature, velocity = map(settings.per_joint, ("torque", "armature", "velocity"))
    dry, viscous = settings.per_joint("friction"), settings.per_joint("viscous_friction")
    error = MEASURED_ROTOR_ERROR if settings["model.damping_ratio"] else ROTOR_ERROR
    conditions = Conditions(delay=math.ceil(settings["delay"]), armature_error=error)
    conditions = replace(conditions, mass_error=settings["model.mass_error"])
    if settings.servoed:
        conditions = replace(conditions, servo_lag=settings["servo.lag"])
        torque = np.where(torque < NO_TORQUE_LIMIT, torque, 0.0)  # no friction can be guessed
    if _is_geared(settings, options):
        slides = urdf.slides(description, settings["joints"])
        guessed = drives.guessed_friction(torque, armature, slides)
        dry = np.where(dry > 0.0, dry, guessed)
        viscous = np.where(viscous > 0.0, viscous, drives.guessed_damping(guessed, velocity))
        conditions = replace(
            conditions,
            geared=True,
            damping_ratio=settings["model.damping_ratio"] or conditions.damping_ratio,
            link_velocity=settings["model.velocity_sensor"] == "link",
            velocity_noise=noise,
            noise_frequency=NOISE_FREQUENCY,
            resolution=RESOLUTION,
            lost_samples=LOST_SAMPLES,
            torque_lag=drives.TORQUE_LAG,
        )
    else:  # an arm without armature has no gearbox, and so no friction
        friction = RIGID_FRICTION if (armature * torque).all() and not dry.any() else 0.0
        conditions = replace(conditions, velocity_noise=min(noise, 0.005), friction=friction)
    if settings["command_interface"] == "position" and not conditions.updated(options).watchdog:
        conditions = replace(conditions, lost_samples=0.0)  # each would halt the arm for a period
    if dry.any() and options.get("friction") is None:
        conditions = replace(conditions, dry_friction=tuple(dry.tolist()))
    if viscous.any():
        conditions = replace(conditions, viscous_friction=tuple(viscous.tolist()))
    if options.get("dry_friction"):
        conditions = replace(conditions, friction=0.0)
    if options.get("armature"):
        conditions = replace(conditions, armature_error=0.0)
    return conditions.updated(options)
