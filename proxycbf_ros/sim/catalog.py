"""Scenarios by name."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.control import files
from proxycbf_ros.control.errors import ProxyCbfError
from proxycbf_ros.control.setting import Setting
from proxycbf_ros.control.settings import Settings
from proxycbf_ros.sim import twolink
from proxycbf_ros.sim.scenario import Scenario

TWOLINK = ("joint", *twolink.TASK_CASES)
NAME = Setting("scenario", "string", "joint", "What to run.", choices=(*TWOLINK, "hold"))
DURATION = Setting("duration", "float", 0.0, "0 is the scenario's own length.", "s", (0, 3600))


def parameter_file(name: str) -> Path:
    """The controller's settings for one of the paper's scenarios."""
    return files.config_file(f"twolink_{name}.yaml")


def build(name: str, settings: Settings, description: str, options: Mapping[str, Any]) -> Scenario:
    """A scenario for this arm. `options` may set its duration and any of its conditions."""
    duration = DURATION.parse(options.get("duration") or 0.0)
    length = {"duration": duration} if duration else {}
    if NAME.parse(name) == "hold":
        middle = np.nan_to_num((settings.per_joint("lower") + settings.per_joint("upper")) / 2)
        scenario = Scenario(name, middle, duration or np.inf)
    elif len(settings["joints"]) != 2:
        raise ProxyCbfError(f"Scenario {name} is for the two-link arm; choose another.")
    elif name == "joint":
        scenario = twolink.joint_scenario(settings, **length)
    else:
        scenario = twolink.task_scenario(name, **length)
    return replace(scenario, conditions=scenario.conditions.updated(options))
