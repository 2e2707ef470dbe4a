"""Switching controllers in ros2_control's controller manager."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from proxycbf_ros.control.errors import ProxyCbfError
from proxycbf_ros.control.settings import Settings


class Manager:
    """Never blocks: the manager only switches while states are being answered."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.effort = settings["controller_manager.effort_controller"]
        self.fallback = settings["controller_manager.fallback_controller"]
        self._name = settings["controller_manager.name"]
        self._states: dict[str, str] | None = None
        self._listing: Any = None
        if self.fallback and not self.effort:
            raise ProxyCbfError(
                "controller_manager.fallback_controller needs controller_manager.effort_controller."
            )
        if not self.effort:
            return
        try:
            from controller_manager_msgs.srv import ListControllers, SwitchController
        except ImportError as error:
            raise ProxyCbfError(
                f"controller_manager.effort_controller is {self.effort!r}, which needs "
                "controller_manager_msgs. Install ros2_control, or leave the setting empty."
            ) from error
        self._list = node.create_client(ListControllers, f"{self._name}/list_controllers")
        self._switch = node.create_client(SwitchController, f"{self._name}/switch_controller")

    def problem(self) -> str:
        """Ask the manager again, and say why the last answer rules out a switch, if it does."""
        if not self.effort:
            return ""
        if not (self._list.service_is_ready() and self._switch.service_is_ready()):
            return f"waiting for the controller manager {self._name!r}"
        if self._listing is not None and self._listing.done():
            self._states = {c.name: c.state for c in self._listing.result().controller}
            self._listing = None
        if self._listing is None:
            self._listing = self._list.call_async(self._list.srv_type.Request())
        for name in filter(None, (self.effort, self.fallback)):
            if (self._states or {}).get(name) not in ("active", "inactive"):
                return f"waiting until the controller manager has loaded {name!r}"
        return ""

    def take_arm(self, done: Callable[[bool], None]) -> None:
        """Switch the effort controller on, and the fallback off. `problem` must be empty."""
        states = self._states or {}
        self._states = self._listing = None
        if not self.effort or states[self.effort] == "active":
            done(True)
        else:
            self._request(
                self.effort, self.fallback if states.get(self.fallback) == "active" else "", done
            )

    def give_arm(self, done: Callable[[bool], None]) -> None:
        """Switch from the effort controller to the fallback. Without one, this fails at once."""
        if self.fallback and self._switch.service_is_ready():
            self._request(self.fallback, self.effort, done)
        else:
            done(False)

    def _request(self, on: str, off: str, done: Callable[[bool], None]) -> None:
        request = self._switch.srv_type.Request()
        request.activate_controllers, request.deactivate_controllers = [on], [off] if off else []
        request.strictness, request.activate_asap = request.STRICT, True
        request.timeout.sec = 5
        self._switch.call_async(request).add_done_callback(lambda reply: done(reply.result().ok))
