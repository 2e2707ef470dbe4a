"""When the controller may drive the arm: taking it, handing it over and letting it go."""

from enum import Enum
from typing import Any

import numpy as np
from rclpy.node import Node

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.commanding.controller_manager import Manager
from proxycbf_ros.ros.commanding.diagnostics import ERROR, OK, WARN, Condition
from proxycbf_ros.ros.guard.link import GuardLink

UNNAMED = "_NODE_NAME_UNKNOWN_"
TAKEN_OVER = "the controller fell silent and the guard took over"


class Phase(Enum):
    OFF = "inactive"
    WAITING = "waiting"  # for states, a subscriber, the guard or the manager
    SWITCHING = "switching controllers"
    DRIVING = "driving"
    STOPPING = "stopping"
    LEAVING = "handing the arm to the fallback controller"
    YIELDED = "yielded"  # to the guard, or to a manager that would not switch


class Authority:
    def __init__(self, node: Node, controller: Controller) -> None:
        self.phase = Phase.OFF
        self.controller = controller
        self._node = node
        self._manager = Manager(node, controller.settings)
        self.guard = GuardLink(node, controller.settings, self._granted, self._claimed)
        self.loop = CommandLoop(node, controller, self._on_state, self._may_command)
        self._role, self._waiting_for, self._rival_polls = "off", "", 0
        self._insist = False
        self.brief()

    @property
    def condition(self) -> Condition | None:
        """What to report in place of the controller's own status."""
        if self.phase is Phase.YIELDED:
            return ERROR, f"Not commanding: {self.controller.status.fault}. Call the reset service."
        if self.phase is Phase.WAITING:
            return WARN, f"Not commanding: {self._waiting_for or 'starting'}"
        return None if self.phase is Phase.DRIVING else (OK, self.phase.value)

    def accepting(self) -> Controller:
        if self.phase not in (Phase.DRIVING, Phase.YIELDED):
            raise ProxyCbfError(f"The node is {self.phase.value}. Send it once the node drives.")
        return self.controller

    def brief(self, role: str = "") -> None:
        self._role = role or self._role
        self.guard.brief(self._role, self.controller.settings)

    def rival(self) -> str:
        """A message about any other publisher of commands, or nothing."""
        node, topic = self._node, self.loop.publisher.topic_name
        others = [(i.node_namespace, i.node_name) for i in node.get_publishers_info_by_topic(topic)]
        for name in (node.get_name(), self.guard.name):
            if (node.get_namespace(), name) in others:
                others.remove((node.get_namespace(), name))
        names = ", ".join(f"{space.rstrip('/')}/{name}" for space, name in others)
        return f"a second publisher is on {topic}: {names}" if others else ""

    def activate(self) -> None:
        if self.phase is Phase.LEAVING:
            raise ProxyCbfError("the arm is being handed over; try again")
        # One that has no name yet may be the guard; the node waits until that is clear.
        if (rival := self.rival()) and UNNAMED not in rival:
            raise ProxyCbfError(rival)
        self.phase = Phase.DRIVING if self.phase is Phase.STOPPING else Phase.WAITING
        self.loop.resume()

    def deactivate(self) -> None:
        """Start a controlled stop. The phase is OFF once it is over."""
        if self.phase in (Phase.SWITCHING, Phase.DRIVING):
            self.phase = Phase.STOPPING
            self.controller.stop()
        elif self.phase in (Phase.WAITING, Phase.YIELDED):
            self.phase = Phase.OFF

    def reset(self) -> None:
        self.controller.reset()
        self._insist = self.phase is not Phase.DRIVING
        if self.phase is Phase.YIELDED:
            self.phase = Phase.WAITING

    def poll(self) -> None:
        self.guard.poll()
        self.guard.timeout = self.loop.stretched(self.controller.settings["guard.timeout"])
        if self.phase is Phase.WAITING:
            self._try_to_start()
        elif self.phase is Phase.STOPPING and self.loop.has_stopped():
            self.phase = Phase.LEAVING
            self._manager.give_arm(self._left)
        elif self.phase is Phase.LEAVING and self.loop.stop_is_overdue:
            self._left(False)
        elif self.phase is Phase.DRIVING:
            self._watch_for_rivals()

    def _watch_for_rivals(self) -> None:
        # A new publisher has no node name at first, and may be the guard's.
        crowded = (
            self._node.count_publishers(self.loop.publisher.topic_name) > 1 + self.guard.present
        )
        self._rival_polls = self._rival_polls + 1 if crowded else 0
        if self._rival_polls % 10 == 9 and (rival := self.rival()):
            self.controller.fail(rival)

    def _try_to_start(self) -> None:
        publisher = self.loop.publisher
        self._waiting_for = self.rival() or self.loop.start_problem or self._manager.problem()
        if not self._waiting_for and publisher.get_subscription_count() <= self.guard.present:
            self._waiting_for = f"no controller subscribes to {publisher.topic_name}"
        if self._waiting_for:
            return
        if not self.guard.present:
            self._start({})
        elif not self.guard.asking:
            self._waiting_for = "asking the guard"
            self.guard.ask(self._insist)

    def _start(self, handed_back: dict[str, Any]) -> None:
        self._insist = False
        self.phase = Phase.SWITCHING
        self.loop.engage(**{name: np.array(values) for name, values in handed_back.items()})
        self._manager.take_arm(self._switched)
        self.loop.step_latest()

    def _switched(self, success: bool) -> None:
        if success:
            self.brief("driving")
            if self.phase is Phase.SWITCHING:
                self.phase = Phase.DRIVING
        else:
            self._yield(
                f"the controller manager would not activate {self._manager.effort!r}; name the "
                "controller that holds the joints in controller_manager.fallback_controller"
            )

    def _left(self, to_fallback: bool) -> None:
        if self.phase is not Phase.LEAVING:
            return
        self.brief("off" if to_fallback else "leaving")
        self.loop.leave()
        self.phase = Phase.OFF

    def _yield(self, cause: str) -> None:
        self.controller.fail(cause)
        self.loop.disengage()
        stopping = self.phase in (Phase.STOPPING, Phase.LEAVING)
        self.phase = Phase.OFF if stopping else Phase.YIELDED

    def _on_state(self, state: State) -> None:
        if self.loop.engaged and self.guard.may_command(state.time):
            self.loop.step(state)

    def _may_command(self) -> bool:
        return self.guard.may_command(self.controller.time)

    def _granted(self, handed_back: dict[str, Any]) -> None:
        if self.phase is Phase.WAITING:
            self._start(handed_back)
        elif self.loop.engaged:
            self.loop.step_latest()

    def _claimed(self) -> None:
        if self.loop.engaged or (self.phase is Phase.WAITING and not self._insist):
            self._yield(TAKEN_OVER)
