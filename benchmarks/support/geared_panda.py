"""The geared Panda of the tests, and the parameter files that a user would have for it."""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from proxycbf_ros import Settings, load_settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.default_conditions import default_conditions
from support import courses, scenes

sys.path.insert(0, str(Path(__file__).parents[2] / "test"))
from helpers import calibration_trials

DRIVES = {
    "armature": "armature",
    "friction": "dry_friction",
    "viscous_friction": "viscous_friction",
}


class GearedPanda(NamedTuple):
    """In each file the only barrier is the courses' plane."""

    plant: Conditions
    initial: Settings  # from init --armature 0.1
    calibrated: Settings
    exact: Settings  # for the rivals: calibrated, but with the true rotors and friction


def calibrate() -> GearedPanda:
    with tempfile.TemporaryDirectory() as folder:
        file, truth = calibration_trials.named_arm("panda", Path(folder))
        flags = calibration_trials.flags_for(truth)
        _, answer = calibration_trials.calibrate(file, "--simulate", "--no-report", *flags)
        if not answer.get("ok"):
            raise SystemExit(f"Calibration failed: {answer.get('error') or answer['problems']}")
        initial, calibrated = (_over_plane(load_settings(k)) for k in (file, answer["file"]))
    plant = default_conditions(initial, scenes.robot().description, truth)
    return GearedPanda(plant, initial, calibrated, _with_true_drives(calibrated, plant))


def _over_plane(settings: Settings) -> Settings:
    plane = {"type": "plane", "point_z": courses.plane_height(), "normal_z": 1.0}
    kept = {key: value for key, value in settings.items() if not key.startswith("barrier")}
    return Settings({**kept, "barrier_names": ["plane"], "barriers": {"plane": plane}})


def _with_true_drives(settings: Settings, plant: Conditions) -> Settings:
    changes = {}
    for name, kind in DRIVES.items():
        values = plant.per_joint(kind, settings.per_joint(name)).tolist()
        for joint, value in zip(settings["joints"], values, strict=True):
            changes[f"limits.{joint}.{name}"] = value
    return settings.replace(changes)
