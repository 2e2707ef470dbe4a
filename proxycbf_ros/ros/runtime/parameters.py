"""A node's settings, from its parameter files and -p values."""

from collections.abc import Sequence
from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.service import Service

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.parameter_file import read_parameters
from proxycbf_ros.settings.saving import Source, merged
from proxycbf_ros.settings.schema import SIM_TIME
from proxycbf_ros.settings.values import Settings

_RCLPY_OWN = (SIM_TIME.name, "start_type_description_service")


def overrides(node: Node) -> dict[str, Any]:
    """The -p values of a node made with automatically_declare_parameters_from_overrides."""
    given = {
        k: p.value for k, p in node.get_parameters_by_prefix("").items() if k not in _RCLPY_OWN
    }
    for name in given:
        node.undeclare_parameter(name)
    return given


def read_sources(node: Node, files: Sequence[str], owner: str) -> list[Source]:
    """What node `owner` was given: each file in turn, and then the -p values."""
    sources = [Source(file, read_parameters(file, owner)) for file in files]
    if SIM_TIME.parse(merged(sources).get(SIM_TIME.name, False)):
        node.set_parameters([Parameter(SIM_TIME.name, value=True)])
    return [*sources, Source("", overrides(node))]


def settings_from(sources: Sequence[Source]) -> Settings:
    if not (values := merged(sources)):
        raise ProxyCbfError("No parameters were given. Add --ros-args --params-file FILE.")
    return Settings(values)


def read_settings(node: Node, files: Sequence[str], owner: str) -> Settings:
    return settings_from(read_sources(node, files, owner))


def built_in_service(node: Node, kind: type) -> Service:
    """One of rclpy's parameter services. Its callback can be replaced until the node spins."""
    return next(service for service in node.services if service.srv_type is kind)
