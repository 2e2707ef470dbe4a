"""The launch actions of a run in Gazebo, and the files that they need."""

import math
import signal
import xml.etree.ElementTree as ElementTree
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import SubElement

import yaml
from launch import LaunchContext
from launch.actions import ExecuteProcess, LogInfo
from launch.events.process import ProcessExited
from launch_ros.actions import Node

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.manager import effort_controller
from proxycbf_ros.ros.messages.topics import COMMANDS, STATES
from proxycbf_ros.ros.simulation import launch_actions
from proxycbf_ros.ros.simulation.command_relay import REQUESTED_TORQUE
from proxycbf_ros.ros.simulation.gazebo_install import Installation, find_gazebo
from proxycbf_ros.ros.simulation.gazebo_scenario import MEASURED_STATES, START_PATIENCE
from proxycbf_ros.ros.simulation.launch_actions import Run
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.values import Settings

BROADCASTER, EFFORT_CONTROLLER = "joint_state_broadcaster", "effort_controller"
RELAYED = [(STATES, MEASURED_STATES), (COMMANDS, REQUESTED_TORQUE)]
LONGEST_STEP = 0.001  # s, of the physics


def gazebo(options: Mapping[str, Any], settings: Settings) -> list[Any]:
    if not options["real_time_factor"]:
        raise ProxyCbfError(
            "real_time_factor is 0, but Gazebo does not wait for each command; give more than 0."
        )
    installed = find_gazebo()
    built = effort_controller.watchdog_is_built()
    watchdog = built if options["watchdog"] is None else options["watchdog"]
    if watchdog and not built:
        raise ProxyCbfError(f"{effort_controller.NOT_BUILT} Or pass watchdog:=false.")
    wait = watchdog and options["lockstep"]
    overlay = options["overlay_file"] or files.config_file("gazebo.yaml")
    changes = read_parameters(overlay)
    manager = {
        "name": "controller_manager",
        "command_controller": EFFORT_CONTROLLER,
        "fallback_controller": "",
    }
    run = launch_actions.prepare(
        options, settings.replace({**changes, "controller_manager": manager})
    )
    effort = effort_controller.parameters(run.settings, watchdog, wait)
    controllers = _write_controllers(run, effort)
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        arguments=[installed.clock_bridge],
        on_exit=run.ending.needed_exited,
    )
    return [
        LogInfo(msg=f"{overlay} sets {', '.join(changes)}."),
        LogInfo(msg=f"The torques go through {effort['type']}."),
        *launch_actions.display_nodes(run, _controlled_urdf(run, installed, controllers)),
        *_gazebo_processes(run, installed, wait),
        bridge,
        _spawn(run, controllers, launch_actions.control_nodes(run, RELAYED)),
        launch_actions.plant_node(run, "gazebo_scenario", watchdog=watchdog),
    ]


def _gazebo_processes(run: Run, installed: Installation, waits: bool) -> list[ExecuteProcess]:
    """Server and window, each with no shell or parent between, so that launch's signals arrive."""
    common: dict[str, Any] = {"additional_env": installed.environment, "output": "screen"}
    server = ExecuteProcess(
        cmd=[*installed.command, "-s", "-r", "-v", "1", str(_write_world(run, installed))],
        name="gazebo",
        prefix=None if waits else launch_actions.NICE,
        on_exit=run.ending.needed_exited,
        **common,
    )
    window = ExecuteProcess(
        cmd=[*installed.command, "-g"], name="gazebo_gui", prefix=launch_actions.NICE, **common
    )
    return [server, window] if run.options["gui"] else [server]


def _spawn(run: Run, controllers: Path, nodes: list[Any]) -> Node:
    """The arm and then its controllers. Gazebo holds the joints until the node takes them.

    Our nodes begin once there are states, or they would warn of how long Gazebo takes to start.
    """

    def step(package: str, executable: str, arguments: list[str], *following: Any) -> Node:
        def exited(event: ProcessExited, context: LaunchContext) -> list[Any]:
            # create can crash as it exits, with the arm in place. The first spawner will tell.
            harmless = executable == "create" and event.returncode == -signal.SIGSEGV
            if (event.returncode and not harmless) or context.is_shutdown:
                return run.ending.needed_exited(event, context)
            return list(following)

        # A spawner answers Ctrl-C with a traceback. The manager reports what matters.
        return Node(
            package=package,
            executable=executable,
            arguments=arguments,
            output={"both": "log"},
            on_exit=exited,
        )

    patience = f"{START_PATIENCE:.0f}"
    common = ["--param-file", str(controllers), "--controller-manager-timeout", patience]
    effort = step("controller_manager", "spawner", [EFFORT_CONTROLLER, "--inactive", *common])
    states = step("controller_manager", "spawner", [BROADCASTER, *common], effort, *nodes)
    return step("ros_gz_sim", "create", ["-topic", "robot_description", "-name", "arm"], states)


def _write_world(run: Run, installed: Installation) -> Path:
    text = files.config_file("gazebo_world.sdf").read_text(encoding="utf-8")
    world = ElementTree.fromstring(installed.renamed(text))
    period = 1.0 / run.settings["rate"]
    step = period / math.ceil(period / LONGEST_STEP - 1e-9)
    physics = {"max_step_size": step, "real_time_factor": run.options["real_time_factor"]}
    for name, value in physics.items():
        next(world.iter(name)).text = repr(value)
    path = run.folder / "world.sdf"
    ElementTree.ElementTree(world).write(path)
    return path


def _write_controllers(run: Run, effort: Mapping[str, Any]) -> Path:
    nodes = yaml.safe_load(files.read_bytes(files.config_file("gazebo_controllers.yaml")))
    manager = nodes["controller_manager"]["ros__parameters"]
    manager["update_rate"] = round(run.settings["rate"])
    manager[EFFORT_CONTROLLER]["type"] = effort["type"]
    nodes[EFFORT_CONTROLLER]["ros__parameters"] = dict(effort)
    path = run.folder / "controllers.yaml"
    path.write_text(yaml.safe_dump(nodes), encoding="utf-8")
    return path


def _controlled_urdf(run: Run, installed: Installation, controllers: Path) -> str:
    """The controller's own URDF, with ros2_control's tags and the start pose added."""
    root, joints, start = urdf.parse(run.description), run.settings["joints"], run.scenario.start
    # A maker's description brings its own driver, which must not run beside the simulated one.
    for own in root.findall("ros2_control"):
        root.remove(own)
    for gazebo in root.findall("gazebo"):
        gazebo[:] = [tag for tag in gazebo if "ros2_control" not in tag.get("filename", "")]
    system = SubElement(root, "ros2_control", name="arm", type="system")
    SubElement(SubElement(system, "hardware"), "plugin").text = installed.hardware_class
    # The initial effort acts from the effort controller's activation until its first command.
    holding = Robot(run.description, joints).gravity(start)
    for name, position, effort in zip(joints, start.tolist(), holding.tolist(), strict=True):
        joint = SubElement(system, "joint", name=name)
        SubElement(joint, "command_interface", name="effort")
        for interface, value in (("position", position), ("velocity", 0.0), ("effort", effort)):
            state = SubElement(joint, "state_interface", name=interface)
            SubElement(state, "param", name="initial_value").text = repr(value)
    plugin = SubElement(SubElement(root, "gazebo"), "plugin", installed.control_plugin)
    SubElement(plugin, "parameters").text = str(controllers)
    return ElementTree.tostring(root, encoding="unicode")
