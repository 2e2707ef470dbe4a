"""Between a LeRobot arm's values and the URDF's joints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lerobot_robot_proxycbf.config import ShieldedConfig
from proxycbf_ros import ProxyCbfError, Shield
from proxycbf_ros.arrays import Array
from proxycbf_ros.robot import urdf


class Units:
    """joint = scale·value + offset, for the arm's joints and then the gripper's, if it has one."""

    def __init__(self, arm: Any, shield: Shield, config: ShieldedConfig) -> None:
        movable = urdf.movable_joints(urdf.parse(shield.description))
        for option in ("motors", "scales", "reverse", "offsets"):
            if unknown := set(getattr(config, option)) - set(movable):
                raise ProxyCbfError(
                    f"{option} has {', '.join(sorted(unknown))}; allowed: {', '.join(movable)}."
                )
        keys = {name: f"{config.motors.get(name, name)}.pos" for name in movable}
        self.joints = list(shield.settings["joints"])
        if missing := [name for name in self.joints if keys[name] not in arm.action_features]:
            raise ProxyCbfError(
                f"The arm has no motor for {', '.join(missing)}. It has "
                f"{', '.join(arm.action_features)}; pair them with the option motors."
            )
        self.joints += [k for k in shield.gripper_joints[:1] if keys[k] in arm.action_features]
        self.keys = [keys[name] for name in self.joints]
        slides = [movable[name].kind == "prismatic" for name in self.joints]
        self.shown = np.where(slides, 1000.0, math.degrees(1.0))  # mm or degrees for each
        self.scale, self.offset = np.transpose(
            [
                _line(arm, key, movable[name], config)
                for key, name in zip(self.keys, self.joints, strict=True)
            ]
        )
        self.offset += [config.offsets.get(name, 0.0) for name in self.joints] / self.shown

    def to_joints(self, values: Mapping[str, Any]) -> Array:
        return self.scale * [_number(values.get(key)) for key in self.keys] + self.offset

    def to_values(self, q: Array) -> dict[str, float]:
        values = (q - self.offset[: len(q)]) / self.scale[: len(q)]
        return dict(zip(self.keys, values.tolist(), strict=False))


def _line(arm: Any, key: str, joint: urdf.Joint, config: ShieldedConfig) -> tuple[float, float]:
    """LeRobot's zero is the middle of the calibrated range, and a gripper's is its closed end."""
    sign = -1.0 if joint.name in config.reverse else 1.0
    if scale := config.scales.get(joint.name):
        return sign * scale, 0.0
    bus, name = getattr(arm, "bus", None), key.removesuffix(".pos")
    mode = getattr(getattr(bus, "motors", {}).get(name), "norm_mode", None)
    if bus is None or mode is None or joint.kind == "prismatic":
        raise ProxyCbfError(
            f"The unit of {key} is not known. Give scales the rad or m of {joint.name} for one "
            "unit, such as 0.0174533 for a degree."
        )
    if mode.name == "DEGREES":
        return sign * math.radians(1.0), 0.0
    if name not in bus.calibration:
        raise ProxyCbfError(f"{name} has no calibration. Run lerobot-calibrate on the arm itself.")
    calibration, model = bus.calibration[name], bus.motors[name].model
    table = getattr(bus, "model_resolution_table", None)  # before LeRobot 0.7
    steps = table[model] if table else bus.resolution(model)
    span = sign * math.tau * (calibration.range_max - calibration.range_min) / (steps - 1)
    if mode.name == "RANGE_M100_100":
        return span / 200.0, 0.0
    return span / 100.0, joint.lower if sign > 0.0 else joint.upper


def _number(value: Any) -> float:
    """What is no number becomes NaN, for which the shield holds the arm."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
