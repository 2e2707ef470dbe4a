"""Arms with the settings that init derives, made once a test run."""

from functools import cache
from pathlib import Path

import pytest

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

GANTRY = Path(__file__).parents[2] / "data" / "gantry.urdf.xacro"
EXAMPLES = {
    "panda": (catalog.PANDA, {"rate": 1000.0, "torque_rate": (1000.0,)}),
    "ur5": ("ur_description/urdf/ur5_robot.urdf", {"rate": 500.0}),
    "rigid_ur5": ("ur_description/urdf/ur5_robot.urdf", {"rate": 500.0, "stiffness": (0.0,)}),
}
FAULTS = {"friction": 0.02, "armature_error": -0.2, "velocity_noise": 0.005, "delay": 2}


def example(path):
    try:
        return catalog.example_arm(path)
    except ProxyCbfError:
        pytest.skip("example-robot-data is not installed", allow_module_level=True)


@cache
def design(arm):
    if arm == "gantry":
        return derive(GANTRY, Request(rate=500.0, armature=(2.0, 0.1, 1.0, 0.05)))
    path, options = EXAMPLES[arm]
    return derive(example(path), Request(armature=(0.1,), **options))


def settings_of(arm, **barriers):
    """Each keyword adds a barrier of that name."""
    settings = design(arm).settings
    names = [*settings["barrier_names"], *barriers]
    return settings.replace({"barrier_names": names, "barriers": barriers})


def loop_for(settings, scenario, **options):
    return Loop(settings, catalog.build(scenario, settings, "", FAULTS | options))
