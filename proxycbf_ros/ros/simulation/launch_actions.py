"""What the simulation launch files share: arguments, our own nodes, and the MuJoCo arm."""

import importlib.util
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import launch.logging
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from proxycbf_ros import files
from proxycbf_ros.control.references.trajectory import MOST_POINTS
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.runtime.ctrl_c import orderly_ctrl_c
from proxycbf_ros.ros.scene import ONE_THREAD
from proxycbf_ros.ros.simulation.launch_ending import Ending
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.scene import SOURCES
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.settings.values import SAVE_FILE, Settings
from proxycbf_ros.sim import conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

# fmt: off
COMMON = [
    catalog.DURATION,
    Setting("real_time_factor", "float", 1.0, "Simulated time per wall time.", bounds=(0, 100)),
    Setting("lockstep", "bool", True, "Wait for the controller. Gazebo needs the watchdog to."),
    Setting("rviz", "bool", False, "Show the arm, the safe set and the target in RViz."),
    Setting("log_file", "string", "", "Where to save the run log. If empty, beside launch.log."),
]
# fmt: on
_LAUNCH_OWN = ("emulate_tty", "launch-prefix", "sigkill_timeout", "sigterm_timeout")
# The controller's record also covers the start-up and the stop, in s.
LOG_MARGIN, LONGEST_LOG = 30.0, 1000.0
# Saving a long run takes a while after Ctrl-C, in s.
SAVING_TIME = "60"
# On a busy machine, what only displays, and a Gazebo that never waits, should fall behind first.
NICE = "nice -n 10"
_MODULES = {
    "controller": "controller.node",
    "guard": "guard.node",
    "scene": "scene.node",
    "trajectory_action": "controller.trajectory_action",
    "markers": "rviz.markers_node",
    "simulator": "simulation.simulator_node",
    "gazebo_scenario": "simulation.gazebo_scenario",
}
# Until a node has its own handler, Ctrl-C must end it without a KeyboardInterrupt.
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    "from proxycbf_ros.ros.{} import main; raise SystemExit(main())"
)


@dataclass(frozen=True)
class Run:
    """One launch. `folder` holds the files that are generated for it."""

    options: Mapping[str, Any]
    settings: Settings
    description: str
    scenario: Scenario
    folder: Path
    ending: Ending

    @property
    def parameter_file(self) -> Path:
        return self.folder / "parameters.yaml"


def describe(
    file: str, arguments: Sequence[Setting], build: Callable[[dict[str, Any]], list[Any]]
) -> LaunchDescription:
    """The launch file `file`. `build` gets its checked arguments, with None for those not given."""

    def start(context: LaunchContext) -> list[Any]:
        if any(Path(word).name == Path(file).name for word in sys.argv):  # else we are included
            _refuse_unknown(context.argv, [argument.name for argument in arguments])
        texts = context.launch_configurations
        return build(
            {
                a.name: conditions.parse(a, texts[a.name]) if texts[a.name] else a.default
                for a in arguments
            }
        )

    declared = [
        DeclareLaunchArgument(
            argument.name,
            default_value="" if argument.default is None else str(argument.default).lower(),
            description=f"{argument.description} ({argument.allowed})",
        )
        for argument in arguments
    ]
    return LaunchDescription([*declared, orderly_ctrl_c(), OpaqueFunction(function=start)])


def _refuse_unknown(words: Sequence[str], known: Sequence[str]) -> None:
    """ros2 launch takes any name, so a misspelt one would silently run the default."""
    for name, found, _ in (word.partition(":=") for word in words):
        if found and name not in known and not name.startswith(_LAUNCH_OWN):
            raise ProxyCbfError(
                f"{name} is no argument; allowed: {', '.join(known)}.{suggestion(name, known)}"
            )


def prepare(options: Mapping[str, Any], settings: Settings) -> Run:
    """Check what can be checked before any process starts, and write the nodes' parameters."""
    if not settings["urdf"]:
        raise ProxyCbfError(f"Simulating needs a URDF; set urdf in {options['params_file']}.")
    description = read_description(settings)
    scenario = catalog.build(options["scenario"], settings, description, options)
    if scenario.trajectory and (points := len(scenario.trajectory.times)) >= MOST_POINTS:
        raise ProxyCbfError(
            f"duration is {scenario.duration:g}, which takes {points} trajectory points; "
            f"allowed: fewer than {MOST_POINTS}. Shorten it."
        )
    folder = Path(mkdtemp(prefix="proxycbf-", dir=launch.logging.launch_config.log_dir)).absolute()
    # A simulator that is slow or paused has not failed.
    changes: dict[str, Any] = {"autostart": True, "faults.state_timeout": 0.0}
    changes["body.other_states"] = changes["tracking.speed_slider"] = ""
    changes["log.folder"] = settings["log.folder"] or str(folder)
    if scenario.name != "hold":  # the others bring their own obstacles, and are judged by those
        changes |= dict.fromkeys(SOURCES, "")
    if math.isfinite(scenario.duration):
        changes["log.file"] = settings["log.file"] or str(folder / "controller.npz")
        changes["log.duration"] = min(scenario.duration + LOG_MARGIN, LONGEST_LOG)
    elif options["log_file"]:
        raise ProxyCbfError(f"Scenario {scenario.name} has no end, so log_file needs a duration.")
    settings = settings.replace(changes)
    log_file = files.resolve(options["log_file"] or folder / "run.npz").absolute()
    ending = Ending(settings, scenario, folder, log_file)
    run = Run(options, settings, description, scenario, folder, ending)
    write_parameters(run.parameter_file, settings)
    return run


def own_node(program: str, *parameter_files: Path, **options: Any) -> Node:
    """One of this package's nodes. It runs as well from a checkout or a wheel as from colcon."""
    return Node(
        executable=sys.executable,
        exec_name=program,
        arguments=["-c", _START.format(_MODULES[program])],
        parameters=[str(file) for file in parameter_files],
        output="screen",
        sigterm_timeout=SAVING_TIME,
        **options,
    )


def plant_node(run: Run, program: str, **parameters: Any) -> Node:
    """The node that plays the scenario and records the true state."""
    file = run.folder / "scenario.yaml"
    names = ("scenario", "duration", *(condition.name for condition in conditions.SCHEMA))
    given = {name: run.options[name] for name in names if run.options.get(name) is not None}
    paths = {"params_file": str(run.parameter_file), "log_file": str(run.ending.plant_log)}
    write_parameters(file, {**given, **paths, **parameters})
    return own_node(program, file, on_exit=run.ending.plant_exited)


def control_nodes(run: Run, remappings: Sequence[tuple[str, str]] = ()) -> list[Any]:
    """The controller and its guard on one parameter file, and what a user's goals need."""
    # Tuned values belong in the user's file, and not in the generated one.
    saving = run.folder / "saving.yaml"
    write_parameters(saving, {SAVE_FILE: str(run.options["params_file"])})
    options = {"remappings": remappings, "on_exit": run.ending.control_exited}
    return [
        OpaqueFunction(function=run.ending.control_started),
        own_node("guard", run.parameter_file, **options),
        own_node("controller", run.parameter_file, saving, **options),
        *(_user_nodes(run, remappings) if run.scenario.name == "hold" else []),
    ]


def _user_nodes(run: Run, remappings: Sequence[tuple[str, str]]) -> list[Any]:
    options = {"remappings": remappings, "additional_env": ONE_THREAD}
    return [_action_node(run, remappings), own_node("scene", run.parameter_file, **options)]


def _action_node(run: Run, remappings: Sequence[tuple[str, str]]) -> Any:
    if importlib.util.find_spec("control_msgs") is None:
        return LogInfo(msg="No FollowJointTrajectory action: control_msgs is missing.")
    return own_node("trajectory_action", run.parameter_file, remappings=remappings)


def display_nodes(run: Run, description: str) -> list[Node]:
    """robot_state_publisher with this URDF, and RViz if it was asked for."""
    nodes = [
        Node(
            package="robot_state_publisher",
            executable="robot_state_publisher",
            parameters=[{"robot_description": ParameterValue(description, value_type=str)}],
            prefix=NICE,
            on_exit=run.ending.needed_exited,
        )
    ]
    if not run.options["rviz"]:
        return nodes
    try:
        files.share_folder("rviz2")
    except ProxyCbfError:
        raise ProxyCbfError(
            "RViz is missing: sudo apt install ros-$ROS_DISTRO-rviz2, or pass rviz:=false."
        ) from None
    root = Robot(run.description, run.settings["joints"]).root_frame
    view = ["-d", str(files.config_file("proxycbf.rviz")), "-f", root]
    rviz = Node(package="rviz2", executable="rviz2", arguments=view, prefix=NICE)
    return [*nodes, own_node("markers", run.parameter_file, prefix=NICE), rviz]


def mujoco(options: Mapping[str, Any], settings: Settings) -> list[Any]:
    """The actions of a run on the simulator node."""
    if importlib.util.find_spec("mujoco") is None:
        raise ProxyCbfError(f"MuJoCo is missing: {sys.executable} -m pip install mujoco.")
    # The simulator stands in for ros2_control, so there is no manager to ask.
    unmanaged = {"command_controller": "", "fallback_controller": ""}
    run = prepare(options, settings.replace({"controller_manager": unmanaged}))
    pace = {"real_time_factor": options["real_time_factor"]}
    simulator = plant_node(run, "simulator", lockstep=options["lockstep"], **pace)
    return [*display_nodes(run, run.description), *control_nodes(run), simulator]
