"""The settings as ROS parameters."""

from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages.topics import Budget
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.parameter_file import read_parameters
from proxycbf_ros.settings.values import Settings

CHANGES_PER_SECOND = 20
_SIM_TIME = Setting("use_sim_time", "bool", False, "")
_RCLPY_OWN = (_SIM_TIME.name, "start_type_description_service")


def overrides(node: Node) -> dict[str, Any]:
    """The -p values of a node made with automatically_declare_parameters_from_overrides."""
    given = {
        k: p.value for k, p in node.get_parameters_by_prefix("").items() if k not in _RCLPY_OWN
    }
    for name in given:
        node.undeclare_parameter(name)
    return given


def read_settings(node: Node, files: Sequence[str], owner: str) -> Settings:
    """The settings of node `owner`: each file in turn, and then the -p values."""
    values: dict[str, Any] = {}
    for file in files:
        values.update(read_parameters(file, owner))
    if _SIM_TIME.parse(values.get(_SIM_TIME.name, False)):
        node.set_parameters([Parameter(_SIM_TIME.name, value=True)])
    values.update(overrides(node))
    if not values:
        raise ProxyCbfError("No parameters were given. Add --ros-args --params-file FILE.")
    return Settings(values)


def descriptor(setting: Setting) -> ParameterDescriptor:
    unit = f" [{setting.unit}]" if setting.unit else ""
    message = ParameterDescriptor(
        description=setting.description + unit,
        additional_constraints=setting.allowed,
        read_only=not setting.live,
    )
    if setting.bounds and setting.kind == "float":
        lowest, highest = map(float, setting.bounds)
        message.floating_point_range = [FloatingPointRange(from_value=lowest, to_value=highest)]
    elif setting.bounds and setting.kind == "int":
        lowest, highest = map(int, setting.bounds)
        message.integer_range = [IntegerRange(from_value=lowest, to_value=highest)]
    return message


class LiveParameters:
    """Declares the settings, and passes changes to `apply`, which raises to refuse them."""

    def __init__(
        self, node: Node, settings: Settings, apply: Callable[[dict[str, Any]], None]
    ) -> None:
        self._node, self._schema, self._apply = node, settings.schema, apply
        self._budget = Budget(CHANGES_PER_SECOND)
        for name, value in settings.items():
            if value != ():  # rclpy cannot type an empty list
                value = list(value) if isinstance(value, tuple) else value
                node.declare_parameter(name, value, descriptor(self._schema[name]), True)
        node.add_on_set_parameters_callback(self._on_set)

    def typed(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """The parameters in their settings' types. This raises where rclpy would be silent."""
        typed = []
        for parameter in parameters:
            setting = self._schema.get(parameter.name)
            if setting and not setting.live:
                raise ProxyCbfError(f"{setting.name} is fixed; change the file and restart.")
            if setting:
                parameter = Parameter(setting.name, value=setting.parse(parameter.value))
            typed.append(parameter)
        return typed

    def _on_set(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        changes = {
            parameter.name: parameter.value
            for parameter in parameters
            if parameter.name in self._schema
            and parameter.value != self._node.get_parameter(parameter.name).value
        }
        try:
            if changes and not self._budget.spend():
                raise ProxyCbfError(f"At most {CHANGES_PER_SECOND} changes a second are taken.")
            if changes:
                self._apply(changes)
        except Exception as error:  # one that escaped would end the control loop
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
