"""The paper's two-link arm in Gazebo or MuJoCo, with the controller and its guard."""

import os
from dataclasses import replace
from typing import Any

from launch import LaunchDescription

from proxycbf_ros.control.setting import Setting
from proxycbf_ros.control.settings_file import load_settings
from proxycbf_ros.ros import gazebo_launch, sim_launch
from proxycbf_ros.sim import catalog

HAS_DISPLAY = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
# fmt: off
ARGUMENTS = [
    Setting("sim", "string", "gazebo", "The simulator.", choices=("gazebo", "mujoco")),
    replace(catalog.NAME, choices=catalog.TWOLINK),
    Setting("gui", "bool", HAS_DISPLAY, "Open Gazebo's window. MuJoCo has none."),
    Setting("params_file", "string", "", "The controller's file. If empty, the scenario's own."),
    Setting("overlay_file", "string", "",
            "Settings that go on top of params_file in Gazebo. If empty, config/gazebo.yaml."),
    *sim_launch.COMMON,
]
# fmt: on


def build(options: dict[str, Any]) -> list[Any]:
    settings = load_settings(options["params_file"] or catalog.parameter_file(options["scenario"]))
    simulate = gazebo_launch.gazebo if options["sim"] == "gazebo" else sim_launch.mujoco
    return simulate(options, settings)


def generate_launch_description() -> LaunchDescription:
    return sim_launch.describe(__file__, ARGUMENTS, build)
