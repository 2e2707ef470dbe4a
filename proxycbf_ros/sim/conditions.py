"""Everything that makes the simulated arm differ from what the controller assumes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.entry import Kind, Setting

_KINDS: dict[type, Kind] = {bool: "bool", int: "int", float: "float", tuple: "floats"}


def _option(
    default: Any, text: str, unit: str = "", bounds: tuple[float, float] | None = None
) -> Any:
    setting = Setting("", _KINDS[type(default)], default, text, unit, bounds)
    return field(default=default, metadata={"setting": setting})


@dataclass(frozen=True)
class Conditions:
    delay: int = _option(2, "How late commands act.", "periods", (0, 100))
    stall_length: float = _option(0.0, "How long a stall withholds the states.", "s", (0, 10))
    stall_interval: float = _option(0.25, "Time from one stall to the next.", "s", (0.001, 1000))
    disturbance: float = _option(0.0, "A in a torque A·sin t on every joint.", "N·m", (0, 1000))
    velocity_error: float = _option(0.0, "A in a velocity error A·sin 2t.", "rad/s", (0, 10))
    velocity_noise: float = _option(0.0, "Deviation of the velocity noise.", "rad/s", (0, 1))
    payload: float = _option(0.0, "Mass at the tip, unknown to the controller.", "kg", (0, 1000))
    friction: float = _option(0.0, "Dry friction, as a share of each torque limit.", "", (0, 0.5))
    armature_error: float = _option(0.0, "Relative error of the armature.", "", (-0.9, 10))
    mass_error: float = _option(0.0, "Largest relative error of a link's mass.", "", (0, 0.9))
    report_effort: bool = _option(True, "Whether states carry the acting torque.")
    seed: int = _option(0, "Seed of everything random.", "", (0, 2**31))

    noise_frequency: float = _option(0.0, "Where that noise peaks. 0 is white.", "Hz", (0, 1000))
    resolution: float = _option(0.0, "One step of the position sensor.", "rad", (0, 0.1))
    lost_samples: float = _option(0.0, "Share of the states that never come.", "", (0, 0.5))
    torque_lag: float = _option(0.0, "Time constant of the motors' torque.", "s", (0, 0.1))
    geared: bool = _option(False, "Whether a spring lies between each rotor and its link.")
    damping_ratio: float = _option(0.3, "Of a rotor on its spring.", "", (0.01, 2))
    link_velocity: bool = _option(False, "Whether velocity is sensed at the link, not the rotor.")
    watchdog: bool = _option(False, "Whether the watchdog stands between the node and the arm.")
    reflex: bool = _option(False, "Whether a servo stops dead past the file's reflex limits.")
    servo_lag: float = _option(0.0, "True lag of a velocity or position servo.", "s", (0, 1))
    push: float = _option(0.0, "Force of the hand in the scenario guide.", "N", (0, 10000))
    push_time: float = _option(0.0, "How long that force takes to build up.", "s", (0, 10))
    # One value for all joints, or one for each.
    armature: tuple[float, ...] = _option(
        (), "True rotor inertias, not the file's.", "kg·m²", (0, 1e3)
    )
    stiffness: tuple[float, ...] = _option(
        (), "True stiffnesses, not the file's.", "N·m/rad", (0, 1e9)
    )
    dry_friction: tuple[float, ...] = _option((), "Dry friction of each joint.", "N·m", (0, 1e4))
    viscous_friction: tuple[float, ...] = _option((), "Viscous friction.", "N·m·s/rad", (0, 1e5))

    def per_joint(self, name: str, otherwise: Array) -> Array:
        given = getattr(self, name)
        if len(given) not in (0, 1, len(otherwise)):
            raise ProxyCbfError(
                f"{name} is {list(given)}; give one number, or one for each of "
                f"{len(otherwise)} joints."
            )
        return np.full(len(otherwise), given) if given else otherwise

    def updated(self, given: Mapping[str, Any]) -> "Conditions":
        """A copy with those fields that `given` has, checked. None counts as not given."""
        present = [setting for setting in SCHEMA if given.get(setting.name) is not None]
        return replace(self, **{s.name: parse(s, given[s.name]) for s in present})

    def disturbance_at(self, time: float) -> float:
        """The paper's τ_d, `time` s into a scenario."""
        return self.disturbance * math.sin(max(time, 0.0))

    def velocity_error_at(self, time: float) -> float:
        """The paper's ξ = ω − ω̂, `time` s into a scenario."""
        return self.velocity_error * math.sin(2.0 * max(time, 0.0))


def parse(setting: Setting, value: Any) -> Any:
    """As `Setting.parse`, but a list may be one number, or text with commas or spaces."""
    if setting.kind == "floats" and isinstance(value, str | int | float):
        value = str(value).strip("[] ").replace(",", " ").split()
    return setting.parse(value)


SCHEMA = [replace(entry.metadata["setting"], name=entry.name) for entry in fields(Conditions)]
