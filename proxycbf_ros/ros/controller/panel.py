"""What rqt_reconfigure shows of the parameters: their order, units and slider ranges.

rqt keeps the order of list_parameters, and labels a row with the name alone. So units go into a
row of text above each group.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.ros.controller import sliders
from proxycbf_ros.ros.runtime.parameters import built_in_service
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.schema import MAIN_LIMITS, MOST_USEFUL, MOTION_LIMITS, RENAMED
from proxycbf_ros.settings.values import SAVE_NOW, SAVE_STATUS, UNITS, Settings

# A longer text does not fit into a row.
_UNITS_A_ROW = 4


class Panel:
    """Declares the settings. rclpy enforces the descriptors that it holds, so it gets plain ones,
    and those with ranges are only handed out."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node = node
        self._shown: dict[str, ParameterDescriptor] = {}
        self._ranks: dict[str, int] = {}
        for name, value in settings.items():
            if value != ():  # rclpy cannot type an empty list
                value = list(value) if isinstance(value, tuple) else value
                enforced = ParameterDescriptor(read_only=not settings.schema[name].live)
                node.declare_parameter(name, value, enforced, ignore_override=True)
        for old in RENAMED:
            fixed = ParameterDescriptor(read_only=True, description=f"Now {RENAMED[old]}.")
            node.declare_parameter(old, settings[old], fixed, ignore_override=True)
        self.suit(settings, None)
        # Humble lists names without a dot first, whatever the order of declaration.
        listing = built_in_service(node, ListParameters)
        self._list, listing.callback = listing.callback, self._list_in_order
        describing = built_in_service(node, DescribeParameters)
        self._describe, describing.callback = describing.callback, self._describe_as_shown

    def suit(self, settings: Settings, robot: Robot | None) -> None:
        """Fit ranges and units to the arm, as far as it is known."""
        joints = urdf.movable_joints(urdf.parse(robot.description)) if robot else {}
        schema = _in_own_units(settings, joints)
        spans = sliders.ranges(settings, robot, joints)
        self._shown = {}
        self._show(SAVE_NOW, "Tick to save the tuned values into your parameter file.", live=True)
        self._show(SAVE_STATUS, "What is unsaved, or how the last save went.")
        above = ""
        for title, names in _groups(settings):
            if (text := _units([schema[name] for name in names])) and text != above:
                self._head(UNITS + title.replace(".", "_"), text)
            above = text
            for name in names:
                self._show_setting(schema[name], spans.get(name))
        for name, setting in schema.items():
            if not setting.live and self._node.has_parameter(name):
                self._show_setting(setting, None)
        self._ranks = {name: rank for rank, name in enumerate(self._shown)}

    def include(self, values: Mapping[str, Any]) -> None:
        """Widen the sliders to new values, which rqt would otherwise not let anyone type."""
        for name, value in values.items():
            for span in self._shown[name].floating_point_range:
                span.from_value = min(span.from_value, value)
                span.to_value = max(span.to_value, value)

    def _head(self, name: str, text: str) -> None:
        if not self._node.has_parameter(name):
            self._node.declare_parameter(name, text, ignore_override=True)
        self._node.set_parameters([Parameter(name, value=text)])
        self._show(name, "Units of the rows below. A row without one is a pure number.")

    def _show_setting(self, setting: Setting, span: sliders.Range | None) -> None:
        unit = f" [{setting.unit}]" if setting.unit else ""
        shown = self._show(setting.name, setting.description + unit, setting.live)
        shown.additional_constraints = setting.allowed
        if span and setting.kind == "float":
            low, high = map(float, span)
            shown.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]

    def _show(self, name: str, text: str, live: bool = False) -> ParameterDescriptor:
        kind = self._node.describe_parameter(name).type
        shown = ParameterDescriptor(name=name, type=kind, description=text, read_only=not live)
        self._shown[name] = shown
        return shown

    def _list_in_order(self, request: Any, response: Any) -> Any:
        response = self._list(request, response)
        response.result.names.sort(key=lambda name: self._ranks.get(name, len(self._ranks)))
        return response

    def _describe_as_shown(self, request: Any, response: Any) -> Any:
        response = self._describe(request, response)
        pairs = zip(request.names, response.descriptors, strict=False)  # none if a name is unknown
        response.descriptors = [self._shown.get(name, plain) for name, plain in pairs]
        return response


def _in_own_units(settings: Settings, joints: dict[str, urdf.Joint]) -> dict[str, Setting]:
    sliding = {
        f"limits.{name}"
        for name in settings["joints"]
        if name in joints and joints[name].kind == "prismatic"
    }
    speeds = ("velocity_error_bound", "velocity_uncertainty", "cbf.recovery_speed")
    linear = speeds if len(sliding) == len(settings["joints"]) else ()
    return {
        name: setting.for_prismatic()
        if name.rpartition(".")[0] in sliding or name in linear
        else setting
        for name, setting in settings.schema.items()
    }


def _groups(settings: Settings) -> Iterator[tuple[str, list[str]]]:
    """Every live setting once, in titled groups, the most useful first."""
    left = {name: name for name, setting in settings.schema.items() if setting.live}

    def take(owner: str, keys: Iterable[str]) -> list[str]:
        return [left.pop(name) for key in keys if (name := f"{owner}.{key}") in left]

    for title, useful in MOST_USEFUL.items():
        yield title, [left.pop(name) for name in useful]
    for joint in settings["joints"]:
        yield f"limits_{joint}", take(f"limits.{joint}", MAIN_LIMITS)
    for barrier in settings["barrier_names"]:
        yield f"barrier_{barrier}", take(f"barriers.{barrier}", settings.barrier(barrier))
    for zone in settings["zone_names"]:
        yield f"zone_{zone}", take(f"zones.{zone}", settings.zone(zone))
    keys = [setting.name for setting in MOTION_LIMITS]
    drives = [(f"drive_{joint}", take(f"limits.{joint}", keys)) for joint in settings["joints"]]
    for start in range(0, len(left), _UNITS_A_ROW):
        yield f"more_{start // _UNITS_A_ROW + 1}", list(left)[start : start + _UNITS_A_ROW]
    yield from drives


def _units(group: list[Setting]) -> str:
    """Such as "lower, upper [rad]   velocity [rad/s]". A vector is named once."""
    names: dict[str, dict[str, None]] = {}
    for setting in group:
        short = setting.name.rpartition(".")[2]
        short = short[:-2] if short.endswith(("_x", "_y", "_z")) else short
        names.setdefault(setting.unit, {})[short] = None
    return "   ".join(f"{', '.join(keys)} [{unit}]" for unit, keys in names.items() if unit)
