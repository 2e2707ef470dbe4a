"""Ranges and units on arms other than the two-link one."""

from xml.etree import ElementTree

import pytest
from rclpy.node import Node

from proxycbf_ros import load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.controller import sliders
from proxycbf_ros.ros.controller.panel import Panel

SETTINGS = load_settings(config_file("twolink_joint.yaml"))


def sliding_robot(limit):
    root = urdf.parse(urdf.read_urdf(SETTINGS["urdf"]))
    joint = root.find("joint[@name='joint2']")
    joint.set("type", "prismatic")
    joint.find("limit").attrib.update(limit)
    return Robot(ElementTree.tostring(root, encoding="unicode"), SETTINGS["joints"])


@pytest.mark.parametrize(
    "name", ["franka_fr3", "ur10e", "ur_e_series", "twolink_task1", "twolink_task2"]
)
def test_every_slider_holds_its_value_and_only_allowed_ones(name):
    settings = load_settings(config_file(f"{name}.yaml"))
    ranges = sliders.ranges(settings, None, {})
    assert set(ranges) == {key for key, setting in settings.schema.items() if setting.live}
    for key, (low, high) in ranges.items():
        lowest, highest = settings.schema[key].bounds
        assert lowest <= low <= settings[key] <= high <= highest
        assert low < high


@pytest.mark.parametrize(
    ("limit", "travel", "speed"),
    [
        ({"lower": "-1.2", "upper": "2.1", "velocity": "5"}, (-1.2, 2.1), 5.0),
        ({"lower": "0", "upper": "0", "velocity": "0"}, (-1.75, 2.75), 8.0),
        ({"lower": "-1e9", "upper": "1e9", "velocity": "1000"}, (-1.75, 2.75), 8.0),
    ],
)
def test_limits_range_as_in_the_urdf_unless_it_does_not_know(limit, travel, speed):
    robot = sliding_robot(limit)
    ranges = sliders.ranges(SETTINGS, robot, urdf.movable_joints(urdf.parse(robot.description)))
    assert ranges["limits.joint2.lower"] == ranges["limits.joint2.upper"] == travel
    assert ranges["limits.joint2.velocity"][1] == speed


@pytest.mark.usefixtures("_ros")
def test_a_prismatic_joint_gets_its_own_units_once_the_urdf_is_known():
    node = Node("panel")
    try:
        node.declare_parameters("save", [("now", False), ("status", "")])
        panel = Panel(node, SETTINGS)
        assert not node.has_parameter("units.limits_joint2")
        panel.suit(SETTINGS, sliding_robot({}))
        assert "upper [m]   velocity [m/s]" in node.get_parameter("units.limits_joint2").value
        assert "friction [N]" in node.get_parameter("units.drive_joint2").value
        assert "friction [N·m]" in node.get_parameter("units.drive_joint1").value
    finally:
        node.destroy_node()
