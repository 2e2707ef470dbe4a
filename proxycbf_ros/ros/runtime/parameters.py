"""A node's settings, from its parameter files and -p values."""

from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.service import Service

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.schema import SIM_TIME
from proxycbf_ros.settings.storage.parameter_file import (
    DEFAULT_NODE,
    read_parameters,
    read_sections,
)
from proxycbf_ros.settings.storage.saving import Source, merged
from proxycbf_ros.settings.values import Settings, renamed

_RCLPY_OWN = (SIM_TIME.name, "start_type_description_service")


def overrides(node: Node) -> dict[str, Any]:
    """The -p values of a node made with automatically_declare_parameters_from_overrides."""
    given = {
        k: p.value for k, p in node.get_parameters_by_prefix("").items() if k not in _RCLPY_OWN
    }
    for name in given:
        node.undeclare_parameter(name)
    _explain_refusals(node)
    return given


def _explain_refusals(node: Node) -> None:
    """rclpy would answer a setting's name, or a mistyped one, with an empty list of names."""

    def attempt(messages: Sequence[Any]) -> SetParametersResult:
        try:
            if unknown := [m.name for m in messages if not node.has_parameter(m.name)]:
                raise ProxyCbfError(
                    f"{node.get_fully_qualified_name()} has no parameter {', '.join(unknown)} to "
                    "set. Set it on the controller node, or change the file and restart."
                )
            return node.set_parameters_atomically(list(map(Parameter.from_parameter_msg, messages)))
        except Exception as error:  # one that escaped would leave the caller waiting
            return SetParametersResult(successful=False, reason=str(error))

    def set_each(request: Any, response: Any) -> Any:
        response.results = [attempt([message]) for message in request.parameters]
        return response

    def set_all(request: Any, response: Any) -> Any:
        response.result = attempt(request.parameters)
        return response

    built_in_service(node, SetParameters).callback = set_each
    built_in_service(node, SetParametersAtomically).callback = set_all


def read_sources(node: Node, files: Sequence[str], owner: str) -> list[Source]:
    """What node `owner` was given: each file in turn, and then the -p values."""
    sources = [Source(file, read_parameters(file, owner)) for file in files]
    for file in files:
        sections = read_sections(file)
        if DEFAULT_NODE in sections and owner not in sections:
            node.get_logger().warning(
                f"The section proxycbf of {file} does not apply to {owner}. If it should, name "
                f"it {owner} or /**."
            )
    if SIM_TIME.parse(merged(sources).get(SIM_TIME.name, False)):
        node.set_parameters([Parameter(SIM_TIME.name, value=True)])
    return [*sources, Source("", renamed(overrides(node)))]


def settings_from(sources: Sequence[Source]) -> Settings:
    if not (values := merged(sources)):
        raise ProxyCbfError("No parameters were given. Add --ros-args --params-file FILE.")
    return Settings(values)


def read_settings(node: Node, files: Sequence[str], owner: str) -> Settings:
    return settings_from(read_sources(node, files, owner))


def built_in_service(node: Node, kind: type) -> Service:
    """One of rclpy's own services. Its callback can be replaced until the node spins."""
    return next(service for service in node.services if service.srv_type is kind)
