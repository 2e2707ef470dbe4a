"""The guard: a second process that stops the arm when the controller falls silent."""

import json
import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Bool, Float64MultiArray, String
from std_srvs.srv import SetBool

from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.control.supervision.timebase import Stamp
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.packets import command_in
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.commanding.diagnostics import ERROR, OK, Condition, Reporter
from proxycbf_ros.ros.commanding.managed_loop import ManagedLoop
from proxycbf_ros.ros.commanding.scene_input import SceneInput
from proxycbf_ros.ros.commanding.waiting import waiting
from proxycbf_ros.ros.guard.link import BRIEFING, CLAIM, REQUEST
from proxycbf_ros.ros.manager.controller_manager import Manager
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import (
    CONTROLLER_NAME,
    GUARD_SUFFIX,
    LATCHED,
    SENSOR,
    backlog,
    commands_topic,
)
from proxycbf_ros.ros.runtime import program, transport
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.robot_description import Description
from proxycbf_ros.ros.runtime.schedule import Schedule

# One state counts as at most this many periods of silence: after a gap, nobody has answered yet.
LONGEST_COUNT = 3
NO_COMMAND = cdr.encode_floats(np.empty(0))


class GuardNode(Node):
    """Silence is counted in the states' own time, so a paused simulator is no fault."""

    def __init__(self, files: Sequence[str]) -> None:
        name = CONTROLLER_NAME + GUARD_SUFFIX
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._ward = self.get_fully_qualified_name().removesuffix(GUARD_SUFFIX)
        settings = read_settings(self, files, self._ward)
        self._settings = settings.replace({"clock": "joint_states", "log.file": ""})
        self._timeout, self._period = settings["guard.timeout"], 1.0 / settings["rate"]
        self._description = Description(self, settings)
        self._manager = Manager(self, settings)
        self._reporter = Reporter(self)
        self.schedule = Schedule()
        self._loop: CommandLoop | None = None
        self._role = "off"  # the controller's
        self._last_message = b""  # on the command topic
        self._silence, self._extended = 0.0, False
        self._excused = 0.0  # the silence before the controller asked, while extended
        self._history: deque[State] = deque(maxlen=max(round(self._timeout / self._period / 2), 2))
        self._claimed = self._handing_over = False
        self._began = time.monotonic()
        self.schedule.every(0.2, self._report)
        if transport.uses_shared_memory():
            self.get_logger().warning(transport.SHARED_MEMORY_WARNING)

    def poll(self, interrupted: bool) -> bool:
        loop = self._loop
        if loop is None:
            if not self._description.problem:
                self._build()
            return interrupted
        loop.recorder.poll()
        self._timeout = loop.stretched(self._settings["guard.timeout"])
        self._scene.poll()
        if self._role != "off":
            self._manager.check_activity()
        if not loop.engaged:
            return interrupted
        if (
            self._claimed
            and self._manager.fallback
            and not self._handing_over
            and loop.has_stopped()
        ):
            self._handing_over = True
            self._manager.give_arm(self._handed_over)
        elif interrupted and loop.has_stopped():
            loop.leave()
        return False

    def close(self) -> None:
        if self._loop:
            self._loop.recorder.close()

    def _build(self) -> None:
        self._loop = loop = ManagedLoop(
            self, self._description.build(self._settings), self._manager, self._on_state
        )
        self._scene = SceneInput(self, self._ward, loop, self._reporter)
        self._commands = self.create_subscription(
            Float64MultiArray, commands_topic(self._settings), self._on_command, SENSOR, raw=True
        )
        self.create_subscription(String, f"{self._ward}/{BRIEFING}", self._on_briefing, LATCHED)
        self._claim = self.create_publisher(Bool, f"~/{CLAIM}", LATCHED)
        self.create_service(SetBool, f"~/{REQUEST}", self._on_request)
        program.prepare_for_control(self, self._settings, pin=False)

    def _on_briefing(self, message: String) -> None:
        assert self._loop
        try:
            briefing = json.loads(message.data)
            self._role = briefing["role"]
            controller = self._loop.controller
            if changes := {
                k: v for k, v in briefing["settings"].items() if controller.settings.get(k) != v
            }:
                controller.tune(changes)
        except (KeyError, ProxyCbfError, ValueError) as error:
            self._reporter.refuse("the controller's settings", str(error))

    def _on_command(self, data: bytes) -> None:
        assert self._loop
        if self._loop.engaged:  # these are our own
            return
        self._last_message, self._silence, self._extended = data, 0.0, False

    def _on_state(self, state: State) -> None:
        assert self._loop
        if self._loop.engaged:
            self._loop.step(state)
            return
        last = self._history[-1].time if self._history else math.inf
        stamp = self._loop.controller.stepper.timebase.judge(state.time, last, self._timeout)
        if stamp in (Stamp.NEXT, Stamp.LATE, Stamp.GAP):
            most = 1 if stamp is Stamp.GAP else LONGEST_COUNT  # the manager itself stood still
            self._silence += min(state.time - last, most * self._period)
        else:
            self._history.clear()
        self._history.append(state)
        if self._manager.activity.off:  # no command acts, and the last says nothing of the load
            self._silence, self._last_message = 0.0, self._last_message and NO_COMMAND
        if self._silence > self._timeout - self._period / 2:
            for data in backlog(self._commands):  # it may be this process that is behind
                self._on_command(data)
            if self._silence:
                self._take_over()

    def _take_over(self) -> None:
        assert self._loop
        if self._role == "off" or self._claimed or not self._last_message:
            return
        loop, first, last = self._loop, self._history[0], self._history[-1]
        command = np.array(command_in(cdr.decode_floats(self._last_message), len(last.position)))
        valid = command.shape == last.position.shape and np.isfinite(command).all()
        loop.controller.reset()
        self._claimed, self._handing_over = self._role == "driving", False
        if self._claimed:
            self._claim.publish(Bool(data=True))
            silence = self._silence + self._excused * self._extended
            loop.controller.report(
                Cause.GUARD_TOOK_OVER, controller=self._ward, detail=f" for {silence:.3f} s"
            )
        # The last command includes what accelerates the arm, which is not load.
        acceleration = (last.velocity - first.velocity) / max(last.time - first.time, self._period)
        loop.engage(command if valid else None, acceleration)
        loop.step(last)

    def _on_request(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        assert self._loop
        loop = self._loop
        # A controller that keeps asking and never commands is silent too.
        if self._extended and self._silence > self._timeout / 2 and not loop.engaged:
            self._take_over()
        if self._claimed and not request.data:
            return response
        if loop.engaged:
            command, acceleration = loop.controller.stepper.last_command()
            handed = {"command": command.tolist(), "acceleration": acceleration.tolist()}
            response.message, self._last_message = json.dumps(handed), cdr.encode_floats(command)
            loop.disengage()
            self._extended = False
        if self._claimed:
            self._claimed = False
            self._claim.publish(Bool(data=False))
            loop.controller.reset()
        if not self._extended:
            self._excused, self._silence, self._extended = self._silence, 0.0, True
        response.success = True
        return response

    def _handed_over(self, success: bool) -> None:
        assert self._loop
        if success and self._claimed:
            self._loop.disengage()
            self._last_message = b""
        elif not success:
            self._reporter.refuse(
                "by the controller manager", f"a switch to {self._manager.fallback}"
            )

    def _report(self) -> None:
        loop = self._loop
        condition: Condition = OK, "watching" if self._role == "driving" else "standing by"
        if loop is None:
            condition = waiting(self._description.problem, self._began)
        elif self._claimed:
            holder = "the guard" if loop.engaged else self._manager.fallback or "its last command"
            condition = (
                ERROR,
                (f"{loop.controller.status.fault}: {holder} holds the arm until a reset"),
            )
        elif loop.engaged:
            condition = OK, "holding the arm for the inactive controller"
        obstacles = self._scene.count if loop else 0
        self._reporter.publish(
            loop, condition, commanding=bool(loop and loop.engaged), obstacles=obstacles
        )


def main(argv: Sequence[str] | None = None) -> int:
    return program.run(GuardNode, argv)
