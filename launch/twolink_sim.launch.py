"""The paper's two-link arm in Gazebo or MuJoCo, with the controller and its guard."""

import os
from dataclasses import replace
from typing import Any

from launch import LaunchDescription

from proxycbf_ros.ros.simulation import gazebo_launch, launch_actions
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import load_settings
from proxycbf_ros.sim.scenarios import catalog

HAS_DISPLAY = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
# fmt: off
ARGUMENTS = [
    Setting("sim", "string", "gazebo", "The simulator.", choices=("gazebo", "mujoco")),
    replace(catalog.NAME, choices=(*catalog.TWOLINK, "hold")),
    Setting("gui", "bool", HAS_DISPLAY, "Open Gazebo's window. MuJoCo has none."),
    Setting("params_file", "string", "", "The controller's file. If empty, the scenario's own."),
    Setting("overlay_file", "string", "",
            "Settings that go on top of params_file in Gazebo. If empty, config/gazebo.yaml."),
    Setting("watchdog", "bool", None,
            "In Gazebo, false loads the forward controller. If empty, true where it is built."),
    *launch_actions.COMMON,
]
# fmt: on


def build(options: dict[str, Any]) -> list[Any]:
    name = "joint" if options["scenario"] == "hold" else options["scenario"]
    settings = load_settings(options["params_file"] or catalog.parameter_file(name))
    settings = catalog.settings_for(options["scenario"], settings)
    simulate = gazebo_launch.gazebo if options["sim"] == "gazebo" else launch_actions.mujoco
    return simulate(options, settings)


def generate_launch_description() -> LaunchDescription:
    return launch_actions.describe(__file__, ARGUMENTS, build)
