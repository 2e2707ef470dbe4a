"""Scenarios by name."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import load_settings
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios import any_arm, gap, person, touch, twolink
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

TWOLINK = ("joint", *twolink.TASK_CASES)
SERVOS = ("velocity", "position")
# The Panda's demos that any arm can run under another name.
ALIASES = {"panda": "obstacles", **dict.fromkeys(SERVOS, "plane")}
MOTIONS = {**any_arm.SCENARIOS, "plan": gap.plan, "person": person.person}
# These drive into barriers, to show the arm sliding along them, which needs no warning.
SLIDING = (*TWOLINK, *ALIASES, *any_arm.SCENARIOS)
DEMOS = (*TWOLINK, *ALIASES, "plan", "person", *touch.SCENARIOS)
ANY_ARM = (*MOTIONS, *touch.SCENARIOS, "hold")
PANDA = "panda_description/urdf/panda.urdf"
PANDA_ROTORS = (0.195,) * 4 + (0.074,) * 3  # kg·m², from MuJoCo Menagerie
NAME = Setting(
    "scenario", "string", "joint", "What to run.", choices=(*TWOLINK, *ALIASES, *ANY_ARM)
)
DURATION = Setting("duration", "float", 0.0, "0 is the scenario's own length.", "s", (0, 3600))


def parameter_file(name: str) -> Path:
    """The controller's settings for one of the paper's scenarios."""
    return files.config_file(f"twolink_{name}.yaml")


def example_arm(path: str) -> Path:
    """A URDF of example-robot-data, by its path under robots/."""
    try:
        return files.share_folder("example-robot-data") / "robots" / path
    except ProxyCbfError:
        raise ProxyCbfError("This arm's URDF is missing: pip install example-robot-data.") from None


def demo_settings(name: str, changes: Mapping[str, Any]) -> Settings:
    """The controller's settings for one of DEMOS, with some changed."""
    if replace(NAME, choices=DEMOS).parse(name) in TWOLINK:
        return load_settings(parameter_file(name), changes)
    request = Request(rate=1000.0, armature=PANDA_ROTORS, torque_rate=(1000.0,), floor=0.0)
    if name in SERVOS:
        request = replace(request, interface=name, torque_rate=None)
    settings = settings_for(name, derive(example_arm(PANDA), request).settings)
    if name == "person":
        settings = settings.replace(person.demo_changes(_poses(settings, "")))
    return settings.replace(changes)


def pick_settings(changes: Mapping[str, Any]) -> Settings:
    """What init derives for the Panda on a table, for the interface that `changes` may name."""
    interface = changes.get("command_interface", "effort")
    request = Request(1000.0, PANDA_ROTORS, self_collision=True, table=0.0, interface=interface)
    return derive(example_arm(PANDA), request).settings.replace(changes)


def settings_for(name: str, settings: Settings) -> Settings:
    """With the setting that a scenario is there to show, if the file lacks it."""
    if name != "hold":  # the others do not run the user's tracker, which the arm would wait for
        settings = settings.replace({"people": {"namespaces": [], "cloud": False}})
    if name in SLIDING:
        widest = max(settings.schema["tracking.path_tolerance"].bounds or ())
        return settings.replace({"tracking": {"keep_path": False, "path_tolerance": widest}})
    if name == "person":
        return settings.replace(person.changes(_poses(settings, "")))
    if name not in touch.SCENARIOS:
        return settings
    return settings.replace(touch.changes(name, _poses(settings, "")))


def build(name: str, settings: Settings, description: str, options: Mapping[str, Any]) -> Scenario:
    """A scenario for this arm. `options` may set its duration and any of its conditions."""
    duration = DURATION.parse(options.get("duration") or 0.0)
    length = {"duration": duration} if duration else {}
    if NAME.parse(name) not in TWOLINK:
        poses = _poses(settings, description)
        conditions = default_conditions(settings, poses.robot.description, options)
    if name == "hold":
        conditions = conditions if conditions.geared else Conditions()
        scenario = Scenario(name, poses.resting(), duration or np.inf, conditions)
    elif name not in TWOLINK:
        if name in touch.SCENARIOS:
            touch.check(name, settings)
            conditions = conditions.updated(touch.conditions(name, poses)).updated(options)
            scenario = touch.SCENARIOS[name](poses, conditions)
        else:
            scenario = MOTIONS[ALIASES.get(name, name)](poses, conditions.seed)
        scenario = replace(
            scenario, name=name, conditions=conditions, duration=duration or scenario.duration
        )
    elif len(settings["joints"]) != 2:
        raise ProxyCbfError(f"Scenario {name} is for the two-link arm; choose another.")
    elif name == "joint":
        scenario = twolink.joint_scenario(settings, **length)
    else:
        scenario = twolink.task_scenario(name, **length)
    return replace(
        scenario, conditions=scenario.conditions.updated(options), slides=name in SLIDING
    )


def _poses(settings: Settings, description: str) -> Poses:
    if not description and not settings["urdf"]:
        raise ProxyCbfError("Simulating needs a URDF; set urdf.")
    return Poses(settings, description or read_description(settings))
