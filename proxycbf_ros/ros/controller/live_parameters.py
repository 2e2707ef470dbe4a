"""Requests to set parameters: taken, found unchanged, or refused aloud."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import yaml
from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter

from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.controller.saver import Saver
from proxycbf_ros.ros.messages.topics import Budget
from proxycbf_ros.ros.runtime.parameters import built_in_service
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.schema import SIM_TIME
from proxycbf_ros.settings.values import SAVE_FILE, SAVE_NOW, SAVE_STATUS, UNITS, Settings

CHANGES_PER_SECOND = 20
_SAVE_NOW = Setting(SAVE_NOW, "bool", False, "")


class LiveParameters:
    """Passes changes to `apply`, which raises to refuse them.

    One request can hold hundreds of parameters, so `catch_up` gets to answer states in between.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        apply: Callable[[dict[str, Any]], None],
        saver: Saver,
        reporter: Reporter,
        catch_up: Callable[[], None],
    ) -> None:
        self._node, self._initial, self._schema = node, settings, settings.schema
        self._apply, self._saver, self._reporter, self._catch_up = apply, saver, reporter, catch_up
        self._budget = Budget(CHANGES_PER_SECOND)
        node.add_on_set_parameters_callback(self._on_set)
        built_in_service(node, SetParameters).callback = self._set_each
        built_in_service(node, SetParametersAtomically).callback = self._set_all

    def _set_each(self, request: Any, response: Any) -> Any:
        """A file's changes go in together if they can: one may be valid only with another."""
        reasons = [""] * len(request.parameters)
        changes: dict[int, Parameter] = {}
        for index, message in enumerate(request.parameters):
            reasons[index], change = self._sift(message, alone=len(request.parameters) == 1)
            if change:
                changes[index] = change
            self._catch_up()
        together = 1 < len(changes) == len({change.name for change in changes.values()})
        if not together or self._commit(list(changes.values())):
            for index, change in changes.items():
                reasons[index] = self._commit([change])
        for message, reason in zip(request.parameters, reasons, strict=True):
            response.results.append(self._result([message.name], reason))
            self._catch_up()
        return response

    def _set_all(self, request: Any, response: Any) -> Any:
        reason, changes = "", []
        for message in request.parameters:
            refusal, change = self._sift(message, alone=len(request.parameters) == 1)
            reason = reason or refusal
            changes += [change] if change else []
            self._catch_up()
        reason = reason or (self._commit(changes) if changes else "")
        response.result = self._result([message.name for message in request.parameters], reason)
        return response

    def _sift(self, message: Any, alone: bool) -> tuple[str, Parameter | None]:
        """Why a parameter is refused, or what to set, or neither if there is nothing to do."""
        try:
            return "", self._typed(Parameter.from_parameter_msg(message), alone)
        except Exception as error:  # one that escaped would end the control loop
            return str(error), None

    def _typed(self, parameter: Parameter, alone: bool) -> Parameter | None:
        name, value, setting = parameter.name, parameter.value, self._schema.get(parameter.name)
        if name == SAVE_STATUS or name.startswith(UNITS):  # a dump holds what these once showed
            return None
        if name == SAVE_NOW:
            return Parameter(name, value=True) if _SAVE_NOW.parse(value) else None
        if setting and setting.live:
            return Parameter(name, value=setting.parse(value))
        if setting and _is_same(setting, value, self._initial[name]):
            return None
        if setting or name == SAVE_FILE:
            raise ProxyCbfError(f"{name} is fixed; change the file and restart.")
        if not self._node.has_parameter(name):
            raise ProxyCbfError(f"{name} is not a setting.{suggestion(name, self._schema)}")
        if value == self._node.get_parameter(name).value:  # rclpy's own, some of them read-only
            return None
        if name == SIM_TIME.name and not alone:
            raise ProxyCbfError(
                f"{name} is not taken from a file: without a /clock it would stop the watchdog. "
                "Give it at the start."
            )
        return parameter

    def _commit(self, parameters: list[Parameter]) -> str:
        """Why the parameters were refused, or nothing. A tick of save.now is acted on last."""
        # Of a whole file, only what differs is announced: that is the slow part.
        kept = {p.name: p for p in parameters if p.name != SAVE_NOW}
        changed = [p for p in kept.values() if p.value != self._node.get_parameter(p.name).value]
        try:
            if changed and not (result := self._node.set_parameters_atomically(changed)).successful:
                return result.reason
            if any(parameter.name == SAVE_NOW for parameter in parameters):
                self._saver.start()
        except Exception as error:  # one that escaped would end the control loop
            return str(error)
        finally:
            self._catch_up()
        return ""

    def _result(self, names: list[str], reason: str) -> SetParametersResult:
        if reason:
            self._reporter.refuse("a parameter change", reason)
        # rqt ignores the result, and shows what was asked for until it hears of another value.
        for name in names:
            if name == SAVE_NOW or (reason and name in self._schema and self._schema[name].live):
                self._node.set_parameters([self._node.get_parameter(name)])
                self._catch_up()
        return SetParametersResult(successful=not reason, reason=reason)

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


def _is_same(setting: Setting, given: Any, value: Any) -> bool:
    with contextlib.suppress(ProxyCbfError):
        if setting.parse(given) == value:
            return True
    # ros2 param load prints each value and guesses its type anew. A frame "7" comes as a number,
    # and a list that holds 1e-05 as text.
    printed = str(list(value) if isinstance(value, tuple) else value)
    with contextlib.suppress(yaml.YAMLError):
        return given == printed or (setting.kind == "string" and given == yaml.safe_load(printed))
    return False
