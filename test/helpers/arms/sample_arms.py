"""Arms, settings and closed loops that the tests of the maths share."""

import numpy as np
from hypothesis import strategies

from helpers.arms.designed_arms import example
from proxycbf_ros import Settings, files, load_settings
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

generators = strategies.integers(0, 2**32 - 1).map(np.random.default_rng)

PANDA_HOME = np.array([0.0, -0.785, 0.0, -2.356, 0.0, 1.571, 0.785])
PANDA_LOWER = [-2.89, -1.76, -2.89, -3.07, -2.89, -0.01, -2.89]
PANDA_UPPER = [2.89, 1.76, 2.89, -0.07, 2.89, 3.75, 2.89]

# A tree with skewed axes, a slide, a mimic joint, a locked joint and a second branch.
# Its controlled joints are in another order than the file's.
TREE_JOINTS = ("wrist", "waist", "side", "slide", "elbow")
_TREE = [
    ("waist", "revolute", "base", "0 0 1", ""),
    ("slide", "prismatic", "waist_link", "0.6 0 0.8", ""),
    ("elbow", "continuous", "slide_link", "0 1 0", ""),
    ("echo", "revolute", "elbow_link", "1 0 0", 'joint="waist" multiplier="-0.7" offset="0.2"'),
    ("locked", "revolute", "echo_link", "0 0 1", ""),
    ("wrist", "revolute", "locked_link", "0 0.8 0.6", ""),
    ("hand", "fixed", "wrist_link", "1 0 0", ""),
    ("side", "revolute", "waist_link", "1 0 0", ""),
]


def _tree_part(index, name, kind, parent, axis, mimic):
    return f"""
      <joint name="{name}" type="{kind}">
        <parent link="{parent}"/><child link="{name}_link"/><axis xyz="{axis}"/>
        <origin xyz="0.2 {0.03 * index} 0.1" rpy="0.3 {-0.1 * index} 0.2"/>
        <limit lower="-3" upper="3" effort="100" velocity="5"/>
        {f"<mimic {mimic}/>" if mimic else ""}
      </joint>
      <link name="{name}_link"><inertial>
        <origin xyz="0.1 0 0.02"/><mass value="1"/>
        <inertia ixx="0.01" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
      </inertial></link>"""


TREE_URDF = '<robot name="tree"><link name="base"/>{}</robot>'.format(
    "".join(_tree_part(index, *part) for index, part in enumerate(_TREE))
)


def tree_robot():
    return Robot(TREE_URDF, TREE_JOINTS, "hand_link")


def tree_settings(**barriers):
    limits = {"lower": -2.0, "upper": 2.0, "velocity": 3.0, "acceleration": 10.0, "torque": 1e4}
    spheres = {"wrist_link": [0.1, 0, 0, 0.05, 0, 0.1, 0, 0.02], "side_link": [0, 0.2, 0.1, 0.04]}
    return Settings(
        {
            "joints": list(TREE_JOINTS),
            "tip_frame": "hand_link",
            "limits": dict.fromkeys(TREE_JOINTS, limits),
            "body": {"links": list(spheres), "spheres": spheres},
            **_named(barriers),
        }
    )


def twolink_robot():
    return Robot(read_urdf(files.config_file("twolink.urdf")), ("joint1", "joint2"), "tip")


def twolink_settings(**barriers):
    """The task cases' arm with these barriers, an exact sensor, and half the rate to save time."""
    paper = load_settings(catalog.parameter_file("task1"))
    kept = {name: value for name, value in paper.items() if not name.startswith("barrier")}
    return Settings(
        {**kept, "rate": 500.0, "delay": 1.0, "velocity_uncertainty": 0.0, **_named(barriers)}
    )


def panda_settings(**barriers):
    joints = [f"panda_joint{number}" for number in range(1, 8)]
    shared = {"velocity": 2.1, "acceleration": 10.0, "armature": 0.1}
    ranges = zip(joints, PANDA_LOWER, PANDA_UPPER, [87.0] * 4 + [12.0] * 3, strict=True)
    return Settings(
        {
            "joints": joints,
            "rate": 500.0,
            "delay": 1.0,
            "urdf": str(example(catalog.PANDA)),
            "tip_frame": "panda_hand",
            "velocity_error_bound": 0.15,
            "velocity_uncertainty": 0.02,
            "limits": {
                joint: {"lower": lower, "upper": upper, "torque": torque, **shared}
                for joint, lower, upper, torque in ranges
            },
            **_named(barriers),
        }
    )


def _named(barriers):
    return {"barrier_names": list(barriers), "barriers": barriers}


def drive(settings, start, duration, command, interval=None):
    """Run a loop that calls command(controller, time) at the start, or at every interval."""
    conditions = Conditions(delay=round(settings["delay"]))
    loop = Loop(settings, Scenario("test", np.array(start), duration, conditions)).run(0.0)
    interval = interval or duration
    for count in range(round(duration / interval)):
        command(loop.controller, count * interval)
        loop.run((count + 1) * interval)
    assert loop.controller.status.fault == ""
    return loop.log().signals


def differences(function, x, step=1e-6):
    """Central differences, with x along the last axis."""
    columns = [function(x + move) - function(x - move) for move in step * np.eye(len(x))]
    return np.stack(columns, axis=-1) / (2 * step)


def reversals(signal, deadband):
    """How often the busiest column changes sign, leaving out what is within the deadband."""
    signs = [np.sign(column[np.abs(column) > deadband]) for column in signal.T]
    return max(np.count_nonzero(np.diff(column)) for column in signs)
