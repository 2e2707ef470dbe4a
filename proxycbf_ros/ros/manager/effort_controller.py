"""Which ros2_control controller a launch file loads for the commands, and its parameters."""

from typing import Any

from ament_index_python.resources import has_resource

from proxycbf_ros.settings.values import Settings

WATCHDOG = "proxycbf_ros/Watchdog"
# No driver loads a controller of this name, so the launch file does without being asked.
OWN_NAME = "proxycbf_watchdog"
FORWARD = "forward_command_controller/ForwardCommandController"
NOT_BUILT = (
    "The watchdog is not built. With ros2_control installed, build this package with colcon, and "
    "source the workspace."
)
# Periods without a command, after which a simulator waits. With more, a busy node would see so few
# states that it took them for too slow. With fewer, the simulator and the node would take turns.
WAIT_PERIODS = 2


def watchdog_is_built() -> bool:
    return bool(has_resource("controller_interface__pluginlib__plugin", "proxycbf_ros"))


def parameters(settings: Settings, watchdog: bool, wait: bool) -> dict[str, Any]:
    """With `wait`, the watchdog holds a simulator up until the node answers."""
    common = {"joints": list(settings["joints"]), "interface_name": settings["command_interface"]}
    if not watchdog:
        return {"type": FORWARD, **common}
    wait_after = WAIT_PERIODS / settings["rate"] if wait else 0.0
    return {"type": WATCHDOG, **common, "simulator": {"wait_after": wait_after}}
