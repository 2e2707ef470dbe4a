"""RViz with the safe set and a target to drag, for a controller that is already running.

It may run on another computer than hardware.launch.py. See docs/viewing.md.
"""

import posixpath

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from proxycbf_ros import files
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, STATES
from proxycbf_ros.ros.runtime.ctrl_c import orderly_ctrl_c
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.values import Settings

NICE = "nice -n 10"  # on the robot's computer, the picture falls behind before the controller does


def generate_launch_description() -> LaunchDescription:
    def argument(name: str, default: str | None, text: str, **options: list[str]) -> Action:
        return DeclareLaunchArgument(name, default_value=default, description=text, **options)

    flag = ["true", "false"]
    return LaunchDescription(
        [
            argument("params_file", None, "The controller's parameter file."),
            argument("namespace", "", "Namespace of the controller."),
            argument("joint_states", STATES, "Topic with the joint states."),
            argument("robot_description", "robot_description", "Topic with the URDF."),
            argument("fixed_frame", "", "If empty, the root of the file's URDF, or else world."),
            argument("drag", "true", "Offer a handle on the tip that moves the arm.", choices=flag),
            argument("rviz", "true", "If false, start the markers alone.", choices=flag),
            orderly_ctrl_c(),
            OpaqueFunction(function=show),
        ]
    )


def show(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    outer = given.get("ros_namespace", "/")  # set by an including file's PushRosNamespace
    namespace = posixpath.normpath(posixpath.join("/", outer, given["namespace"]))
    settings = Settings(
        read_parameters(given["params_file"], posixpath.join(namespace, CONTROLLER_NAME))
    )
    shared = {
        "namespace": namespace,
        "remappings": [(STATES, given[STATES]), ("robot_description", given["robot_description"])],
        "prefix": NICE,
        "output": "screen",
    }
    markers = Node(
        package="proxycbf_ros",
        executable="markers",
        exec_name="markers",
        arguments=["--no-drag"] * (given["drag"] == "false"),
        ros_arguments=["--params-file", given["params_file"]],
        **shared,
    )
    if given["rviz"] == "false":
        return [markers]
    frame = given["fixed_frame"]
    if not frame and settings["urdf"]:
        frame = Robot(read_description(settings), settings["joints"]).root_frame
    view = ["-d", str(files.config_file("proxycbf.rviz")), "-f", frame or "world"]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        exec_name="rviz2",
        arguments=view,
        on_exit=Shutdown(),
        **shared,
    )
    return [markers, rviz]
