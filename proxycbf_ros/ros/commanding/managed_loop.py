"""The command loop under a controller manager, whose switches interrupt states and commands."""

import math
import time
from collections import deque
from collections.abc import Callable

from rclpy.node import Node

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.timebase import Stamp
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.manager.controller_manager import Manager

# A driver can block in the cycle after a switch. So a switch is over once this many steps have
# followed it, or at the latest after that long, in s.
STEPS_AFTER, TIME_AFTER = 3, 1.0


class ManagedLoop(CommandLoop):
    """While the effort controller is off, each step starts afresh from where the arm is.

    So nothing winds up, and whenever the controller comes back, the next command holds the arm.
    """

    def __init__(
        self,
        node: Node,
        controller: Controller,
        manager: Manager,
        on_state: Callable[[State], None],
        may_command: Callable[[], bool] = lambda: True,
    ) -> None:
        super().__init__(node, controller, on_state, may_command)
        self._manager = manager
        self._stepped_at = deque([-math.inf], maxlen=STEPS_AFTER)

    @property
    def steady(self) -> bool:
        """Whether commands act, and no switch can be holding the states up."""
        since = self._manager.steady_since
        return self._stepped_at[0] > since or time.monotonic() - since > TIME_AFTER

    def step(self, state: State) -> None:
        if not self.steady:
            if self._manager.activity.off:
                self._supervisor.release("the effort controller was switched off")
            elif self._supervisor.has_arm and self._judge(state) in (Stamp.LATE, Stamp.GAP):
                self._stepper.start(*state[:3], self._stepper.output.hold())
        self._stepped_at.append(time.monotonic())
        super().step(state)

    def _watch_states(self) -> None:
        if self.steady:
            super()._watch_states()
