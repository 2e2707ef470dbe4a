"""When the controller may drive the arm: taking it, handing it over and letting it go."""

import time
from enum import Enum
from typing import Any

import numpy as np
from rclpy.node import Node

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import ERROR, OK, WARN, Condition
from proxycbf_ros.ros.commanding.managed_loop import ManagedLoop
from proxycbf_ros.ros.commanding.waiting import waiting
from proxycbf_ros.ros.controller.rivals import Rivals
from proxycbf_ros.ros.guard.link import GuardLink
from proxycbf_ros.ros.manager.controller_manager import Manager


class Phase(Enum):
    OFF = "inactive"
    WAITING = "waiting"  # for states, a subscriber, the guard or the manager
    SWITCHING = "switching controllers"
    DRIVING = "driving"
    PAUSED = "paused"  # someone else has switched the effort controller off
    STOPPING = "stopping"
    LEAVING = "handing the arm to the fallback controller"
    YIELDED = "yielded"  # to the guard, or to a manager that would not switch


class Authority:
    def __init__(self, node: Node, controller: Controller) -> None:
        self.phase = Phase.OFF
        self.controller = controller
        self.pauses = 0
        self._manager = Manager(node, controller.settings)
        self.guard = GuardLink(node, controller.settings, self._granted, self._claimed)
        self.loop = ManagedLoop(node, controller, self._manager, self._on_state, self._may_command)
        self._rivals = Rivals(node, self.loop.publisher.topic_name, self.guard.name)
        self._role, self._waiting_for, self._waiting_since = "off", "", 0.0
        self._insist = self._taken = False
        self._manager.activity.on_interruption = self._pause
        self.brief()

    @property
    def condition(self) -> Condition | None:
        """What to report in place of the controller's own status."""
        if self.phase is Phase.YIELDED:
            return ERROR, f"Not commanding: {self.controller.status.fault}. Call the reset service."
        if self.phase is Phase.WAITING:
            return waiting(self._waiting_for, self._waiting_since)
        if self.phase is Phase.PAUSED and not self.controller.status.fault:
            return WARN, f"Paused: {self._pause_cause}"
        if self.phase is Phase.PAUSED:
            return None
        return None if self.phase is Phase.DRIVING else (OK, self.phase.value)

    def accepting(self) -> Controller:
        if self.phase is Phase.PAUSED:
            raise ProxyCbfError(f"The node is paused: {self._pause_cause}.")
        if self.phase not in (Phase.DRIVING, Phase.YIELDED):
            raise ProxyCbfError(
                f"The node is {self.phase.value}, and not driving. Send it once it drives."
            )
        return self.controller

    def brief(self, role: str = "") -> None:
        self._role = role or self._role
        self.guard.brief(self._role, self.controller.settings)

    def rival(self) -> str:
        """A message about any other publisher of commands, or nothing."""
        return self._rivals.find()

    def activate(self) -> None:
        if self.phase is Phase.LEAVING:
            raise ProxyCbfError("the arm is being handed over; try again")
        if rival := self.rival():
            raise ProxyCbfError(rival)
        if self.phase is Phase.STOPPING:
            self.phase = Phase.SWITCHING  # which may not have ended when the stop began
            self._follow_manager()
        else:
            self._wait()
        self.loop.resume()

    def deactivate(self) -> None:
        """Start a controlled stop. The phase is OFF once it is over."""
        if self.phase in (Phase.SWITCHING, Phase.DRIVING, Phase.PAUSED):
            self.phase = Phase.STOPPING
            self.controller.hold()
        elif self.phase in (Phase.WAITING, Phase.YIELDED):
            self.phase = Phase.OFF

    def reset(self) -> None:
        self.controller.reset()
        self._insist = self.phase not in (Phase.DRIVING, Phase.PAUSED)
        if self.phase is Phase.YIELDED:
            self._wait()

    def poll(self) -> None:
        self.guard.poll()
        self.guard.timeout = self.loop.stretched(self.controller.settings["guard.timeout"])
        if self.loop.engaged:
            self._manager.check_activity()
            self._follow_manager()
        if self.phase is Phase.WAITING:
            self._try_to_start()
        elif self.phase is Phase.STOPPING and (self.loop.has_stopped() or self._idle):
            self.phase = Phase.LEAVING
            self._manager.give_arm(self._left)
        elif self.phase is Phase.LEAVING and self.loop.stop_is_overdue:
            self._left(False)
        elif self.phase is Phase.DRIVING and (rival := self._rivals.watch(self.guard.present)):
            self.controller.report(Cause.SECOND_PUBLISHER, other_publisher=rival)

    @property
    def _idle(self) -> bool:
        return self._manager.activity.off

    @property
    def _pause_cause(self) -> str:
        return (
            f"{self._manager.activity.name} is switched off, so the reference is dropped. The arm "
            "is held where it is once that controller is active again"
        )

    def _wait(self) -> None:
        self.phase, self._waiting_for, self._waiting_since = Phase.WAITING, "", time.monotonic()

    def _pause(self) -> None:
        if self.phase is Phase.DRIVING:
            self.phase = Phase.PAUSED
            self.pauses += 1
        if self.loop.engaged:
            why = f"{self._manager.activity.name} was switched off, as when the robot is paused"
            self.controller.stepper.supervisor.release(why)

    def _follow_manager(self) -> None:
        """References are taken once the effort controller is on, and the states flow again."""
        if self.phase is Phase.PAUSED or (self.phase is Phase.SWITCHING and self._taken):
            if self.loop.steady:
                self.phase = Phase.DRIVING
            elif self._idle and self.phase is Phase.SWITCHING:
                self.phase = Phase.PAUSED

    def _try_to_start(self) -> None:
        publisher = self.loop.publisher
        self._waiting_for = self.rival() or self.loop.start_problem or self._manager.problem()
        if not self._waiting_for and self._rivals.undecided:
            self._waiting_for = f"waiting for the name of a publisher on {publisher.topic_name}"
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
        self._insist = self._taken = False
        self.phase = Phase.SWITCHING
        self.loop.engage(**{name: np.array(values) for name, values in handed_back.items()})
        self._manager.take_arm(self._switched)
        self.loop.step_latest()

    def _switched(self, success: bool) -> None:
        if success:
            self.brief("driving")
            self._taken = True
            self._follow_manager()
        else:
            self._yield(Cause.SWITCH_REFUSED, name=self._manager.effort)

    def _left(self, to_fallback: bool) -> None:
        if self.phase is not Phase.LEAVING:
            return
        self.brief("off" if to_fallback else "leaving")
        self.loop.leave()
        self.phase = Phase.OFF

    def _yield(self, cause: Cause, **details: str) -> None:
        self.controller.report(cause, **details)
        self.loop.disengage()
        stopping = self.phase in (Phase.STOPPING, Phase.LEAVING)
        self.phase = Phase.OFF if stopping else Phase.YIELDED

    def _on_state(self, state: State) -> None:
        if self.loop.engaged and self.guard.may_command(state.time):
            self.loop.step(state)
            self._follow_manager()

    def _may_command(self) -> bool:
        return self.guard.may_command(self.controller.time)

    def _granted(self, handed_back: dict[str, Any]) -> None:
        if self.phase is Phase.WAITING:
            self._start(handed_back)
        elif self.loop.engaged:
            self.loop.step_latest()

    def _claimed(self) -> None:
        if self.loop.engaged or (self.phase is Phase.WAITING and not self._insist):
            self._yield(
                Cause.GUARD_TOOK_OVER,
                controller="the controller",
                detail=" and the guard took over",
            )
