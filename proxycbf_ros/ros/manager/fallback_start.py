"""Making a trajectory controller start from the arm's pose, and not from its own old command.

On activation joint_trajectory_controller holds whatever is in the position command interfaces,
which is the pose at which we took the arm. Its open-loop settings only carry on from that choice.
"""

from collections.abc import Generator
from typing import Any

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

FROM_COMMAND = "set_last_command_interface_value_as_state_on_activation"
MOTION = {"position", "velocity", "acceleration"}


class FallbackStart:
    def __init__(self, node: Node, name: str) -> None:
        self._node, self._name = node, name
        self._get = node.create_client(GetParameters, f"{name}/get_parameters")
        self._set = node.create_client(SetParameters, f"{name}/set_parameters")

    def secure(self, listed: Any) -> Generator[tuple[Any, Any], Any, str]:
        """An exchange for the `Manager`. `listed` is the fallback's ControllerState."""
        commands = _kinds(listed.required_command_interfaces)
        if "position" not in commands:
            return ""
        # Asked of any type, since makers derive their own controllers from this one.
        answer = yield self._get, GetParameters.Request(names=[FROM_COMMAND])
        if answer is None:
            return f"waiting for the parameters of {self._name}"
        if not answer.values or answer.values[0].type != ParameterType.PARAMETER_BOOL:
            # Older releases take the old command, unless they read a state that it lacks.
            states = _kinds(listed.required_state_interfaces)
            if "JointTrajectoryController" in listed.type and states <= commands:
                return (
                    f"{self._name} would jump to its old command when it gets the arm back, and "
                    f"has no {FROM_COMMAND}; update ros2_controllers to 2.38 on Humble, or 4.16"
                )
            return ""
        if not answer.values[0].bool_value:
            return ""
        change = Parameter(FROM_COMMAND, value=False).to_parameter_msg()
        answer = yield self._set, SetParameters.Request(parameters=[change])
        if answer is None or not answer.results[0].successful:
            return (
                f"{self._name} would jump to its old command when it gets the arm back; set its "
                f"{FROM_COMMAND} to false"
            )
        self._node.get_logger().info(
            f"Set {FROM_COMMAND} of {self._name} to false, so that it will hold the arm where it "
            "gets it back."
        )
        return ""


def _kinds(interfaces: list[str]) -> set[str]:
    return {name.rpartition("/")[2] for name in interfaces} & MOTION
