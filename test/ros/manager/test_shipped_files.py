"""Each real arm's file, started by the command in its header, beside its driver's controllers."""

import re
import shlex

import pytest

pytest.importorskip("controller_manager_msgs", reason="needs a sourced ROS with ros2_control")

from std_msgs.msg import Float64

from helpers.arms.designed_arms import example
from helpers.ros.control_stack import Stack, forward, trajectory_controller
from proxycbf_ros.files import config_file
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.manager.effort_controller import NOT_BUILT, watchdog_is_built
from proxycbf_ros.settings.storage.parameter_file import load_settings
from proxycbf_ros.sim.scenarios import catalog

pytestmark = pytest.mark.skipif(not watchdog_is_built(), reason=NOT_BUILT)
URDFS = {
    "franka_fr3": catalog.PANDA,
    "ur_e_series": "ur_description/urdf/ur5_robot.urdf",
    "ur10e": "ur_description/urdf/ur10_robot.urdf",
}


def mock_description(name, settings):
    """A like arm, whose joints rest in the middle of the file's limits."""
    middles = (settings.per_joint("lower") + settings.per_joint("upper")) / 2
    joints = "".join(
        f'<joint name="{joint}"><command_interface name="position"/>'
        '<command_interface name="effort"/><state_interface name="velocity"/>'
        f'<state_interface name="position"><param name="initial_value">{middle}</param>'
        '</state_interface><state_interface name="effort"/></joint>'
        for joint, middle in zip(settings["joints"], middles, strict=True)
    )
    hardware = "<hardware><plugin>mock_components/GenericSystem</plugin></hardware>"
    tags = f'<ros2_control name="arm" type="system">{hardware}{joints}</ros2_control></robot>'
    text = re.sub(r"panda_(joint|link|hand)", r"fr3_\1", read_urdf(example(URDFS[name])))
    return text.replace("</robot>", tags)


@pytest.mark.usefixtures("_ros")
@pytest.mark.parametrize("name", URDFS)
def test_its_own_command_takes_the_arm_through_the_watchdog(tmp_path, name):
    file = config_file(f"{name}.yaml")
    header = re.search(r"#\s+(ros2 launch .*?\.yaml)", file.read_text(), re.DOTALL)[1]
    command, settings = shlex.split(header.replace("\\\n#", "")), load_settings(file)
    joints, fallback = settings["joints"], settings["controller_manager.fallback_controller"]
    active = {fallback: trajectory_controller(joints=list(joints))} if fallback else {}
    stock = {"forward_effort_controller": forward(joints)} if name.startswith("ur") else {}
    states = "joint_states" if name.startswith("ur") else "franka/joint_states"

    with Stack(tmp_path) as arm:
        arm.describe(mock_description(name, settings))
        arm.manage(round(settings["rate"]), active, stock, "-r", f"joint_states:={states}")
        if slider := settings["tracking.speed_slider"]:
            speeds = arm.create_publisher(Float64, slider, 1)
            arm.create_timer(0.02, lambda: speeds.publish(Float64(data=100.0)))
        arm.start("launch", *command, f"namespace:={arm.get_namespace()}")
        arm.activate().await_report("watchdog", "present")
        arm.wait_until(lambda: arm.active() == {settings["controller_manager.effort_controller"]})
        if fallback:
            arm.transition("deactivate")
            arm.wait_until(lambda: arm.active() == {fallback})
