"""Which Gazebo is installed, and what its parts are called."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.launch_description_sources import get_launch_description_from_python_launch_file

from proxycbf_ros.errors import ProxyCbfError

NEEDED = (
    "ros_gz_sim",
    "ros_gz_bridge",
    "controller_manager",
    "joint_state_broadcaster",
    "forward_command_controller",
)
# By package: the hardware class and Gazebo's plugin class. Humble had only the second until 2025.
CONTROL_PLUGINS = {
    "gz_ros2_control": ("GazeboSimSystem", "GazeboSimROS2ControlPlugin"),
    "ign_ros2_control": ("IgnitionSystem", "IgnitionROS2ControlPlugin"),
}
FIRST_GZ_VERSION = 7  # up to Fortress, which is 6, Gazebo was called Ignition


@dataclass(frozen=True)
class Installation:
    version: int
    control_package: str
    control_libraries: Path

    @property
    def is_ignition(self) -> bool:
        return self.version < FIRST_GZ_VERSION

    @property
    def command(self) -> list[str]:
        program = ["ign", "gazebo"] if self.is_ignition else ["gz", "sim"]
        return [*program, "--force-version", str(self.version)]

    @property
    def environment(self) -> dict[str, str]:
        name = ("IGN_GAZEBO" if self.is_ignition else "GZ_SIM") + "_SYSTEM_PLUGIN_PATH"
        folders = os.environ.get(name), str(self.control_libraries)
        return {name: os.pathsep.join(filter(None, folders))}

    @property
    def clock_bridge(self) -> str:
        messages = "ignition.msgs" if self.is_ignition else "gz.msgs"
        return f"/clock@rosgraph_msgs/msg/Clock[{messages}.Clock"

    @property
    def hardware_class(self) -> str:
        return f"{self.control_package}/{CONTROL_PLUGINS[self.control_package][0]}"

    @property
    def control_plugin(self) -> dict[str, str]:
        package = self.control_package
        return {
            "filename": f"{package}-system",
            "name": f"{package}::{CONTROL_PLUGINS[package][1]}",
        }

    def renamed(self, world: str) -> str:
        """A world that is written with today's plugin names, in this version's."""
        if not self.is_ignition:
            return world
        return world.replace("gz-sim-", "ignition-gazebo-").replace("gz::sim", "ignition::gazebo")


def find_gazebo() -> Installation:
    """The Gazebo that ros_gz was built for. Another may be installed beside it."""
    prefixes = {name: Path(prefix) for name, prefix in get_packages_with_prefixes().items()}
    controls = [
        name
        for name in CONTROL_PLUGINS
        if name in prefixes and any((prefixes[name] / "lib").glob(f"lib{name}-system.*"))
    ]
    missing = [name for name in NEEDED if name not in prefixes]
    if missing or not controls:
        raise _missing(missing if controls else [*missing, "gz_ros2_control"])
    stock = prefixes["ros_gz_sim"] / "share/ros_gz_sim/launch/gz_sim.launch.py"
    arguments = get_launch_description_from_python_launch_file(str(stock)).get_launch_arguments()
    version = next(a.default_value[0].text for a in arguments if a.name == "gz_version")
    found = Installation(int(version), controls[0], prefixes[controls[0]] / "lib")
    if not shutil.which(found.command[0]):
        raise _missing(["ros_gz_sim"], f"the {found.command[0]} command")
    return found


def _missing(packages: list[str], what: str = "") -> ProxyCbfError:
    distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
    debs = " ".join(f"ros-{distro}-{name.replace('_', '-')}" for name in packages)
    return ProxyCbfError(
        f"Gazebo cannot start without {what or ', '.join(packages)}. Run sudo apt install {debs}, "
        "and source ROS again. Or pass sim:=mujoco, which needs no Gazebo."
    )
