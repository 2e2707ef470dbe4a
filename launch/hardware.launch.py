"""Attaches the controller, its guard, the scene node and the action to a controller manager.

Nothing is commanded until the node is configured and activated. See docs/hardware.md.
"""

import posixpath
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.manager import effort_controller
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, STATES, commands_topic
from proxycbf_ros.ros.runtime.ctrl_c import orderly_ctrl_c
from proxycbf_ros.ros.scene import ONE_THREAD
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.values import Settings

# Launch arguments that replace a setting, if they are not empty.
SETTINGS = {
    "controller_manager": "controller_manager.name",
    "effort_controller": "controller_manager.command_controller",  # the former name of the next
    "command_controller": "controller_manager.command_controller",
    "fallback_controller": "controller_manager.fallback_controller",
}
SPAWN = f"Load the command controller, inactive. auto: if it is {effort_controller.OWN_NAME}."
# After Ctrl-C the node brakes and hands the arm over. Launch must not kill it meanwhile.
STOP_TIME = "20"  # s


def generate_launch_description() -> LaunchDescription:
    def argument(name: str, default: str | None, text: str, **options: list[str]) -> Action:
        return DeclareLaunchArgument(name, default_value=default, description=text, **options)

    flag = ["true", "false"]
    built = str(effort_controller.watchdog_is_built()).lower()
    return LaunchDescription(
        [
            argument("params_file", None, "The arm's parameter file: a path or package:// URL."),
            argument("namespace", "", "Namespace of the nodes, and of the relative names below."),
            argument("joint_states", STATES, "Topic with the joint states at the control rate."),
            argument("robot_description", "robot_description", "Topic with the URDF."),
            argument(
                "commands", "", "Topic for the commands. If empty, that of command_controller."
            ),
            *(argument(name, "", f"If not empty, replaces {k}.") for name, k in SETTINGS.items()),
            argument("spawn", "auto", SPAWN, choices=[*flag, "auto"]),
            argument("watchdog", built, "Spawn the watchdog, not the forward one.", choices=flag),
            argument("lockstep", "true", "A simulator's watchdog waits for us.", choices=flag),
            argument("use_sim_time", "false", "The manager runs in a simulator.", choices=flag),
            orderly_ctrl_c(),
            OpaqueFunction(function=attach),
        ]
    )


def attach(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    outer = given.get("ros_namespace", "/")  # set by an including file's PushRosNamespace
    namespace = posixpath.normpath(posixpath.join("/", outer, given["namespace"]))
    changes = {key: given[name] for name, key in SETTINGS.items() if given[name]}
    changes["autostart"] = "false"
    if given["use_sim_time"] == "true":
        changes["use_sim_time"] = "true"
    # A mistake in the file ends the launch here, before any node runs.
    node = posixpath.join(namespace, CONTROLLER_NAME)
    settings = Settings(read_parameters(given["params_file"], node) | changes)

    manager = posixpath.join(namespace, settings["controller_manager.name"])
    effort = settings["controller_manager.command_controller"]
    controller = posixpath.join(posixpath.dirname(manager), effort)
    commands = commands_topic(settings)
    remappings = [
        (STATES, given["joint_states"]),
        ("robot_description", given["robot_description"]),
        (commands, given["commands"] or (f"{controller}/commands" if effort else commands)),
    ]
    # As plain arguments, because launch_ros would parse the file more strictly than the nodes do.
    arguments = ["--params-file", given["params_file"]]
    for name, value in changes.items():
        arguments += ["-p", f"{name}:={value}"]

    def program(executable: str, **options: Any) -> Node:
        # No exit of one ends the others: the guard is there for when the controller dies.
        return Node(
            package="proxycbf_ros",
            executable=executable,
            namespace=namespace,
            ros_arguments=arguments,
            remappings=remappings,
            output="screen",
            sigterm_timeout=STOP_TIME,
            **options,
        )

    scene = program("scene", prefix="nice -n 5", additional_env=ONE_THREAD)
    actions = [program("controller"), program("guard"), scene]
    if find_spec("control_msgs"):
        actions.append(program("trajectory_action"))
    else:
        actions.append(LogInfo(msg="No FollowJointTrajectory action: control_msgs is missing."))
    if given["spawn"] == "true" or (given["spawn"], effort) == ("auto", effort_controller.OWN_NAME):
        if not effort:
            raise ProxyCbfError("spawn:=true needs a name: add command_controller:=NAME.")
        watchdog = given["watchdog"] == "true"
        wait = given["lockstep"] == given["use_sim_time"] == "true"
        parameters = effort_controller.parameters(settings, watchdog, wait)
        actions.append(LogInfo(msg=f"Loading {parameters['type']} as {controller}."))
        if not effort_controller.watchdog_is_built():
            actions.append(LogInfo(msg=effort_controller.NOT_BUILT))
        actions += spawn_inactive(manager, controller, parameters)
    return actions


def spawn_inactive(manager: str, controller: str, parameters: dict[str, Any]) -> list[Action]:
    """Load the command controller, given by its fully qualified name."""
    namespace, name = posixpath.split(controller)
    section = name if namespace == "/" else controller
    with tempfile.NamedTemporaryFile("w", prefix="proxycbf_", suffix=".yaml", delete=False) as file:
        yaml.safe_dump({section: {"ros__parameters": parameters}}, file)

    def remove_file(*_: object) -> None:
        Path(file.name).unlink(missing_ok=True)

    return [
        Node(
            package="controller_manager",
            executable="spawner",
            namespace=namespace,
            arguments=[name, "--inactive", "-c", manager, "--param-file", file.name],
            output="screen",
        ),
        RegisterEventHandler(OnShutdown(on_shutdown=remove_file)),
    ]
