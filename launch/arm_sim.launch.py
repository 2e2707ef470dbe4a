"""Any arm in MuJoCo, with the controller and its guard."""

from dataclasses import replace
from typing import Any

from launch import LaunchDescription

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.simulation import launch_actions
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import load_settings
from proxycbf_ros.sim import conditions
from proxycbf_ros.sim.scenarios import catalog

ARGUMENTS = [
    Setting("params_file", "string", "", "The controller's file, as proxycbf init writes it."),
    replace(catalog.NAME, default="hold", choices=catalog.ANY_ARM),
    *launch_actions.COMMON,
    # Each scenario has its own defaults for these.
    *(replace(condition, default=None) for condition in conditions.SCHEMA),
]


def build(options: dict[str, Any]) -> list[Any]:
    if not options["params_file"]:
        raise ProxyCbfError("Give params_file:=FILE. proxycbf init writes one for a URDF.")
    settings = catalog.settings_for(options["scenario"], load_settings(options["params_file"]))
    return launch_actions.mujoco(options, settings)


def generate_launch_description() -> LaunchDescription:
    return launch_actions.describe(__file__, ARGUMENTS, build)
