"""Everything that makes the simulated arm differ from what the controller assumes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from proxycbf_ros.settings.entry import Kind, Setting

_KINDS: dict[type, Kind] = {bool: "bool", int: "int", float: "float"}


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
    velocity_noise: float = _option(0.0, "Deviation of white velocity noise.", "rad/s", (0, 1))
    payload: float = _option(0.0, "Mass at the tip, unknown to the controller.", "kg", (0, 1000))
    friction: float = _option(0.0, "Dry friction, as a share of each torque limit.", "", (0, 0.5))
    armature_error: float = _option(0.0, "Relative error of the armature.", "", (-0.9, 10))
    mass_error: float = _option(0.0, "Largest relative error of a link's mass.", "", (0, 0.9))
    report_effort: bool = _option(True, "Whether states carry the acting torque.")
    seed: int = _option(0, "Seed of everything random.", "", (0, 2**31))

    def updated(self, given: Mapping[str, Any]) -> "Conditions":
        """A copy with those fields that `given` has, checked. None counts as not given."""
        present = [setting for setting in SCHEMA if given.get(setting.name) is not None]
        return replace(self, **{s.name: s.parse(given[s.name]) for s in present})

    def disturbance_at(self, time: float) -> float:
        """The paper's τ_d, `time` s into a scenario."""
        return self.disturbance * math.sin(max(time, 0.0))

    def velocity_error_at(self, time: float) -> float:
        """The paper's ξ = ω − ω̂, `time` s into a scenario."""
        return self.velocity_error * math.sin(2.0 * max(time, 0.0))


SCHEMA = [replace(entry.metadata["setting"], name=entry.name) for entry in fields(Conditions)]
