"""Switching controllers in ros2_control's controller manager."""

import math
import posixpath
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from rclpy.node import Node

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.manager.effort_activity import EffortActivity
from proxycbf_ros.ros.manager.effort_controller import OWN_NAME, WATCHDOG
from proxycbf_ros.ros.manager.fallback_start import FallbackStart
from proxycbf_ros.ros.messages.topics import commands_topic
from proxycbf_ros.settings.values import Settings

# In s: how long the manager may try to switch, and how much longer any answer is waited for.
SWITCH_TIME, PATIENCE = 5, 2.0
# While the effort controller is off, the manager is asked this often, in s: events can be lost.
CHECK_PERIOD = 0.5
# Nobody repeats a hand-back, and Fast DDS can take 3 s to resend a lost message.
HAND_BACK_TRIES = 3

Listing = dict[str, Any]  # ControllerState messages by name
# Yields a client and a request, is sent the answer or None, and returns why it failed, if it did.
Exchange = Generator[tuple[Any, Any], Any, str]


class Manager:
    """Never blocks: the manager only switches while states are being answered.

    Each switch is planned from a fresh list and checked against another. Others switch too, and
    a manager can answer `ok` although a controller failed to activate.
    """

    def __init__(self, node: Node, settings: Settings) -> None:
        self.effort = settings["controller_manager.command_controller"]
        self.fallback = settings["controller_manager.fallback_controller"]
        self._node, self._name = node, settings["controller_manager.name"]
        self._joints, self._interface = settings["joints"], settings["command_interface"]
        self._topic = commands_topic(settings)
        self._exchanges: deque[tuple[Exchange, Callable[[str], None]]] = deque()
        self._call: tuple[Any, Any, float] | None = None  # client, future and deadline
        self._watching = False
        self._problem, self._surveyed = "", -math.inf
        self._switched_at = self._listed_at = -math.inf
        self._list: Any = None
        self._switch: Any = None
        if self.fallback and self.effort in ("", self.fallback):
            raise ProxyCbfError(
                "controller_manager.fallback_controller needs another controller's name in "
                "controller_manager.command_controller."
            )
        namespace = posixpath.dirname(node.resolve_service_name(self._name))
        self.activity = EffortActivity(node, self._effort_node(namespace))
        if self.fallback:
            self._fallback_start = FallbackStart(node, posixpath.join(namespace, self.fallback))
        if not self.effort and posixpath.dirname(self.activity.name) != namespace:
            return  # the commands go to no controller of this manager
        try:
            from controller_manager_msgs.srv import ListControllers, SwitchController
        except ImportError as error:
            if not self.effort:
                return
            raise ProxyCbfError(
                f"controller_manager.command_controller is {self.effort!r}, which needs "
                "controller_manager_msgs. Install ros2_control, or leave the setting empty."
            ) from error
        self._list = node.create_client(ListControllers, f"{self._name}/list_controllers")
        if self.effort:
            self._switch = node.create_client(SwitchController, f"{self._name}/switch_controller")

    @property
    def steady_since(self) -> float:
        """The monotonic time of the last switch. Infinite during ours, and while commands idle."""
        return math.inf if self.activity.off else max(self._switched_at, self.activity.changed_at)

    def check_activity(self) -> None:
        """Ask what events cannot tell. Once the controller is known to be on, this asks nothing."""
        if not self.activity.off and self._listed_at > -math.inf:
            return
        if self._list is None or not self._list.service_is_ready():
            self.activity.forget_if_unloaded()
        elif not self._exchanges and time.monotonic() - self._listed_at > CHECK_PERIOD:
            self._begin(self._look(), lambda failure: None)

    def problem(self) -> str:
        """Ask the manager again, and say why its last answer rules out a switch, if it does."""
        if not self.effort:
            return ""
        if not self._exchanges:
            self._begin(self._survey(), self._note)
        return self._problem if time.monotonic() - self._surveyed < PATIENCE else self._absent

    def take_arm(self, done: Callable[[bool], None]) -> None:
        """Switch the effort controller on, and the fallback off."""
        self._surveyed = -math.inf
        if self.effort:
            self._begin(self._take(), lambda failure: self._conclude(failure, done))
        else:
            done(True)

    def give_arm(self, done: Callable[[bool], None]) -> None:
        """Switch from the effort controller to the fallback. Without one, this fails at once."""
        if self.fallback:
            self._begin(self._give(), lambda failure: self._conclude(failure, done))
        else:
            done(False)

    @property
    def _absent(self) -> str:
        return f"waiting for the controller manager {self._name!r}"

    def _effort_node(self, namespace: str) -> str:
        if self.effort:
            return posixpath.join(namespace, self.effort)
        # A controller listens on a topic under its own name.
        parent = posixpath.dirname(self._node.resolve_topic_name(self._topic))
        return parent if parent != "/" else "/" + posixpath.dirname(self._topic)

    def _note(self, problem: str) -> None:
        self._problem, self._surveyed = problem, time.monotonic()

    def _conclude(self, failure: str, done: Callable[[bool], None]) -> None:
        if failure:
            self._node.get_logger().error(f"Could not switch controllers: {failure}")
        done(not failure)

    def _objection(self, listing: Listing | None) -> str:
        if listing is None or not self._switch.service_is_ready():
            return self._absent
        for name in filter(None, (self.effort, self.fallback)):
            if name not in listing or listing[name].state not in ("active", "inactive"):
                return f"waiting until the controller manager has loaded and configured {name!r}"
        # The command is a bare array: another order or interface would drive the wrong thing.
        theirs = list(listing[self.effort].required_command_interfaces)
        ours = [f"{joint}/{self._interface}" for joint in self._joints]
        if theirs != ours:
            return f"{self.effort!r} commands {', '.join(theirs)}; it must be {', '.join(ours)}"
        if strangers := self._strangers(listing):
            return (
                f"the joints are held by {', '.join(map(repr, strangers))}; deactivate it, or "
                "name it in controller_manager.fallback_controller"
            )
        return ""

    def _strangers(self, listing: Listing) -> list[str]:
        """Other controllers of our joints. The manager lets a position controller run beside us."""
        return [
            name
            for name, controller in listing.items()
            if name not in (self.effort, self.fallback)
            and _is_active(listing, name)
            and any(i.rpartition("/")[0] in self._joints for i in controller.claimed_interfaces)
        ]

    def _survey(self) -> Exchange:
        listing = yield from self._listing()
        if listing is None or self._objection(listing):
            return self._objection(listing)
        return (yield from self._secure_fallback(listing))

    def _look(self) -> Exchange:
        yield from self._listing()
        return ""

    def _secure_fallback(self, listing: Listing) -> Exchange:
        if self.fallback not in listing:
            return ""
        return (yield from self._fallback_start.secure(listing[self.fallback]))

    def _take(self) -> Exchange:
        listing = yield from self._listing()
        if listing is None or self._objection(listing):
            return self._objection(listing)
        if (kind := listing[self.effort].type) != WATCHDOG:
            self._node.get_logger().info(
                f"{self.effort!r} is a {kind}, so only the guard can stop the arm if this node "
                f"dies. For the watchdog, launch with command_controller:={OWN_NAME}.",
                once=True,
            )
        return (yield from self._swap(listing, self.effort, self.fallback))

    def _give(self) -> Exchange:
        for _ in range(HAND_BACK_TRIES):
            if (listing := (yield from self._listing())) is not None:
                break
        else:
            return f"the controller manager {self._name!r} does not answer"
        if self._strangers(listing) and not _is_active(listing, self.effort):
            return ""  # someone has given the arm to another controller already
        # Again, in case it was reloaded. A lost answer must not keep the arm from it.
        yield from self._secure_fallback(listing)
        return (yield from self._swap(listing, self.fallback, self.effort))

    def _swap(self, before: Listing, on: str, off: str) -> Exchange:
        starting = [] if _is_active(before, on) else [on]
        stopping = [off] if _is_active(before, off) else []
        if not starting and not stopping:
            return ""
        answer = yield from self._switching(starting, stopping)
        after = yield from self._listing()
        if after is None:
            return "" if answer and answer.ok else "the controller manager stopped answering"
        if _is_active(after, on) and not _is_active(after, off):
            return ""
        if stopping and not _is_active(after, on) and not _is_active(after, off):
            yield from self._switching(stopping, [])  # or nothing would hold the arm
        reason = getattr(answer, "message", "") or "see the controller manager's log"
        return f"{on!r} did not get the arm: {reason}"

    def _listing(self) -> Generator[tuple[Any, Any], Any, Listing | None]:
        asked_at = time.monotonic()
        answer = yield self._list, self._list.srv_type.Request()
        if answer is None:
            return None
        listing, self._listed_at = {entry.name: entry for entry in answer.controller}, asked_at
        if (name := posixpath.basename(self.activity.name)) in listing:
            self.activity.learn(_is_active(listing, name), asked_at)
        return listing

    def _switching(self, starting: list[str], stopping: list[str]) -> Generator[Any, Any, Any]:
        self._switched_at = math.inf
        answer = yield self._switch, self._request(starting, stopping)
        self._switched_at = time.monotonic()
        return answer

    def _request(self, starting: list[str], stopping: list[str]) -> Any:
        request = self._switch.srv_type.Request()
        request.activate_controllers, request.deactivate_controllers = starting, stopping
        request.strictness, request.activate_asap = request.STRICT, True
        request.timeout.sec = SWITCH_TIME
        return request

    def _begin(self, exchange: Exchange, done: Callable[[str], None]) -> None:
        """Exchanges run one at a time, so that a hand-back cannot overtake a take-over."""
        if not self._watching:
            self._watching = True
            self._node.schedule.every(PATIENCE / 4, self._drop_overdue_call)
        self._exchanges.append((exchange, done))
        if len(self._exchanges) == 1:
            self._advance(None)

    def _advance(self, answer: Any) -> None:
        exchange, done = self._exchanges[0]
        self._call = None
        try:
            client, request = exchange.send(answer)
            while not client.service_is_ready():
                client, request = exchange.send(None)
        except StopIteration as end:
            self._exchanges.popleft()
            more = bool(self._exchanges)
            done(end.value)
            if more:
                self._advance(None)
            return
        future = client.call_async(request)
        allowed = PATIENCE + (SWITCH_TIME if client is self._switch else 0)
        self._call = client, future, time.monotonic() + allowed
        future.add_done_callback(self._hear)

    def _hear(self, future: Any) -> None:
        if self._call and future is self._call[1]:
            self._advance(future.result())

    def _drop_overdue_call(self) -> None:
        if self._call and time.monotonic() > self._call[2]:
            client, future, _ = self._call
            client.remove_pending_request(future)
            self._advance(None)


def _is_active(listing: Listing, name: str) -> bool:
    return name in listing and listing[name].state == "active"
