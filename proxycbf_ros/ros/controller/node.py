"""The proxycbf node: its lifecycle, parameters and services."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Trigger

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.fast.selection import why_not_compiled
from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.causes import STOP_REQUESTED
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import OK, WARN, Condition, Reporter
from proxycbf_ros.ros.commanding.reference_topics import Inputs
from proxycbf_ros.ros.commanding.scene_input import SceneInput
from proxycbf_ros.ros.commanding.waiting import waiting
from proxycbf_ros.ros.controller.authority import Authority, Phase
from proxycbf_ros.ros.controller.calibration_port import CalibrationPort
from proxycbf_ros.ros.controller.force_topic import ForceTopic
from proxycbf_ros.ros.controller.goal_port import GoalPort
from proxycbf_ros.ros.controller.live_parameters import LiveParameters
from proxycbf_ros.ros.controller.panel import Panel
from proxycbf_ros.ros.controller.saver import Saver
from proxycbf_ros.ros.controller.speed_override import SpeedOverride
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import built_in_service, read_sources, settings_from
from proxycbf_ros.ros.runtime.robot_description import Description
from proxycbf_ros.ros.runtime.schedule import Schedule

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE
# Autostart leaves discovery this long, in s, to find a guard, a rival or a URDF.
DISCOVERY_TIME = 0.3


class ControllerNode(LifecycleNode):
    def __init__(self, files: Sequence[str]) -> None:
        super().__init__(CONTROLLER_NAME, automatically_declare_parameters_from_overrides=True)
        self._start_at = time.monotonic() + DISCOVERY_TIME
        sources = read_sources(self, files, self.get_fully_qualified_name())
        self.settings = settings_from(sources)
        self.schedule = Schedule()
        self.authority: Authority | None = None
        self._scene: SceneInput | None = None
        self._autostart, self._blocked_by = self.settings["autostart"], ""
        self._ending = False
        self._description = Description(self, self.settings)
        self._reporter = Reporter(self)
        self._inputs = Inputs(
            self, self._accepting, self._reporter, self.settings["rate"], self._catch_up
        )
        self._goals = GoalPort(self, self._accepting, self._state, self._inputs, self._reporter)
        self._speed = SpeedOverride(self, self.settings["tracking.speed_slider"], self._reporter)
        self._saver = Saver(self, sources, lambda: self.settings, self._reporter)
        self._force = ForceTopic(self)
        self._panel = Panel(self, self.settings)
        LiveParameters(self, self.settings, self._tune, self._saver, self._reporter, self._catch_up)
        self._calibration = CalibrationPort(self, self._configured, self._speed_scale)
        self._screen_transitions()
        self._serve("hold", lambda: self._accepting().hold())
        self._serve("guide", lambda: self._accepting().guide())
        self._serve("tare", lambda: self._accepting().tare())
        self._serve("stop", lambda: self._configured().controller.fail(STOP_REQUESTED))
        self._serve("reset", lambda: self._configured().reset())
        self.schedule.every(1.0 / self.settings["status_rate"], self._report)
        if self.settings["urdf"]:  # so that a wrong file or frame stops the start-up
            self._build()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt("configure", self._build)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._autostart = False
        return self._attempt("activate", self._activate)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt("deactivate", lambda: self._configured().deactivate())

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._autostart = False
        return SUCCESS  # the settings are fixed, so the same controller serves the next time

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._ending = True
        return SUCCESS

    def poll(self, interrupted: bool) -> bool:
        self._ending = self._ending or interrupted
        if self._autostart and not self._ending and time.monotonic() > self._start_at:
            self._try_autostart()
        self._saver.poll()
        self._speed.poll()
        may_end = self._ending and not self._saver.busy
        if self.authority is None or self._scene is None:
            return may_end
        if self._ending:
            self.authority.deactivate()
        self.authority.poll()
        self.authority.loop.recorder.poll()
        self._scene.poll()
        self._scene.enforce()
        self._calibration.poll()
        return may_end and self.authority.phase is Phase.OFF

    def close(self) -> None:
        self._saver.close()
        if self.authority:
            self.authority.loop.recorder.close()

    @property
    def _unconfigured(self) -> bool:
        return self._state_machine.current_state[1] == "unconfigured"

    def _build(self) -> None:
        if self.authority is None:
            self.authority = Authority(self, self._description.build(self.settings))
            self._speed.attach(self.authority.controller)
            name = self.get_fully_qualified_name()
            self._scene = SceneInput(self, name, self.authority.loop, self._reporter)
            self._inputs.lookups = self._scene.lookups
            self._panel.suit(self.settings, self.authority.controller.robot)
            if reason := why_not_compiled(self.settings, self.authority.controller.robot):
                self.get_logger().warning(f"The step runs in NumPy, several times slower: {reason}")
            program.reserve_heap()
            program.prepare_for_control(self, self.settings)
            self._start_at = max(self._start_at, time.monotonic() + DISCOVERY_TIME / 2)

    def _activate(self) -> None:
        if self._scene and (cause := self._scene.stop_cause):
            raise ProxyCbfError(cause)
        self._configured().activate()

    def _try_autostart(self) -> None:
        self._blocked_by = self._description.problem
        if self._blocked_by:
            return
        if self._unconfigured:
            self._build()  # here a mistake ends the program, and not just the transition
            self.trigger_configure()
        self._blocked_by = self._configured().rival()
        ready = not self._blocked_by and not (self._scene and self._scene.stop_cause)
        if ready and time.monotonic() > self._start_at:
            self.trigger_activate()

    def _attempt(self, transition: str, action: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            action()
        except Exception as error:  # rclpy would silently call a driving node unconfigured
            known = isinstance(error, ProxyCbfError)
            self._reporter.refuse(f"to {transition}", str(error) if known else repr(error))
            return FAILURE
        return SUCCESS

    def _screen_transitions(self) -> None:
        """rclpy raises, and gives no answer, if the present state has no such transition."""
        service = built_in_service(self, ChangeState)
        change_state = service.callback

        def respond(request: Any, response: Any) -> Any:
            offered = {
                number: label for number, label, *_ in self._state_machine.available_transitions
            }
            asked = request.transition.label or request.transition.id
            if asked in offered or asked in offered.values():
                return change_state(request, response)
            state = self._state_machine.current_state[1]
            allowed = ", ".join(f"{label} ({number})" for number, label in offered.items())
            self._reporter.refuse(
                f"the transition {asked}",
                f"the node is {state}; allowed: {allowed or 'none'}.",
            )
            return response

        service.callback = respond

    def _configured(self) -> Authority:
        if self.authority is None:
            raise ProxyCbfError("The node is not configured. Configure and activate it first.")
        return self.authority

    def _accepting(self) -> Controller:
        if self._scene:
            self._scene.enforce()
        return self._configured().accepting()

    def _state(self) -> State | None:
        return self.authority.loop.states.latest if self.authority else None

    def _tune(self, changes: dict[str, Any]) -> None:
        if self._calibration.busy:
            raise ProxyCbfError("A calibration is running. Change settings once it has ended.")
        if self.authority is None:
            self.settings = self.settings.tuned(changes)
        else:
            self.authority.controller.tune(changes)
            self.settings = self.authority.controller.settings
            self.authority.brief()
        self._panel.include(changes)

    def _speed_scale(self) -> float:
        return self.settings["tracking.speed_scale"] * self._speed.factor

    def _catch_up(self) -> None:
        if self.authority:
            self.authority.loop.catch_up()

    def _serve(self, name: str, action: Callable[[], object]) -> None:
        def respond(request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            try:
                action()
                if name != "tare":  # a target from before a hold must not start the arm after it
                    self._inputs.supersede()
                response.success = True
            except ProxyCbfError as error:
                response.message = str(error)
            return response

        self.create_service(Trigger, f"~/{name}", respond)

    def _report(self) -> None:
        authority = self.authority
        condition: Condition | None = authority.condition if authority else None
        if self._unconfigured and not (authority and authority.loop.engaged):
            condition = OK, "unconfigured"
        scene = self._scene
        if scene and self._autostart and scene.stop_cause:
            condition = waiting(scene.stop_cause, self._start_at)
        if self._autostart and self._blocked_by:
            condition = WARN, f"Not activating: {self._blocked_by}"
        self._reporter.publish(
            authority.loop if authority else None,
            condition,
            self._speed.problem,
            speed_scale=f"{self._speed_scale():.6g}",
            phase=authority.phase.name.lower() if authority else "off",
            pauses=authority.pauses if authority else 0,
            guard="present" if authority and authority.guard.present else "absent",
            references=self._inputs.accepted,
            obstacles=scene.count if scene else 0,
            scene=(scene and (scene.stop_cause or scene.silence)) or "ok",
        )
        if authority and authority.loop.engaged:
            self._force.publish(authority.controller)


def main(argv: Sequence[str] | None = None) -> int:
    return program.run(ControllerNode, argv)
