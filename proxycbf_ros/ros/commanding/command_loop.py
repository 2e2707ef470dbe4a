"""The control loop's ROS side, for the controller and the guard alike."""

import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.outputs.output import Blind
from proxycbf_ros.control.state import State
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.control.supervision.timebase import Stamp
from proxycbf_ros.ros.commanding.flight_recorder import FlightRecorder
from proxycbf_ros.ros.commanding.other_joints import OtherJoints
from proxycbf_ros.ros.commanding.watchdog_link import WatchdogLink
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.joint_states import StateAssembler
from proxycbf_ros.ros.messages.topics import NEWEST, SENSOR, STATES, backlog, commands_topic
from proxycbf_ros.settings import watchdogs

# A stop ends when the arm has held still this long, or at the latest after that long, in s.
SETTLE_TIME, STOP_TIME = 0.15, 3.0


class CommandLoop:
    """Reads states, and between `engage` and `disengage` answers them with commands.

    `on_state` gets every state that is due, and decides whether to call `step`.
    `may_command` is asked just before each command goes out.
    """

    def __init__(
        self,
        node: Node,
        controller: Controller,
        on_state: Callable[[State], None],
        may_command: Callable[[], bool] = lambda: True,
    ) -> None:
        settings = controller.settings
        self.controller, self._stepper = controller, controller.stepper
        self._supervisor = controller.stepper.supervisor
        self._delivered = 0.0
        self.engaged = False
        self.recorder = FlightRecorder(node, controller)
        self._node, self._on_state, self._may_command = node, on_state, may_command
        self._simulated = node.get_parameter("use_sim_time").value
        self._timeout = settings["faults.state_timeout"]
        self.states = StateAssembler(settings, self._node_time)
        self._decoder = cdr.JointStateDecoder()
        self._arrival = self._heard = self._moving_at = -np.inf  # a new state, any message, motion
        self._stop_began = np.inf
        self._blind: Blind | None = None
        self._unanswered: State | None = None
        self._malformed = ""
        self.others = None
        if controller.safe_set.other_links or controller.safe_set.finger_joints:
            self.others = OtherJoints(node, controller, self._state_time)

        self.publisher = node.create_publisher(Float64MultiArray, commands_topic(settings), NEWEST)
        self.watchdog = WatchdogLink(node, self.publisher.topic_name, len(settings["joints"]))
        self._backed, self._last_command = False, b""
        self._subscription = node.create_subscription(
            JointState, STATES, self._receive, SENSOR, raw=True
        )
        period = 1.0 / settings["rate"]
        self._blind_job = node.schedule.every(period, self._step_blind)
        self._blind_job.active = False
        if self._timeout:
            node.schedule.every(self._timeout / 4, self._watch_states)
        self._timed = settings["clock"] == "timer"
        if self._timed:
            node.schedule.every(period, self._tick, self._watch_time)

    def stretched(self, timeout: float) -> float:
        """A timeout in s, or what the watchdog bridges if that is longer."""
        bridged = watchdogs.bridge_time(self.controller.settings) if self.watchdog.present else 0.0
        return max(timeout, bridged)

    @property
    def state_problem(self) -> str:
        """Why there is no state to control from, or nothing."""
        topic = self._subscription.topic_name
        problem = self._malformed or self.states.problem(topic)
        if not problem and self._timeout and self._silence() > self.stretched(self._timeout):
            return f"no new state on {topic}" + (": braking open-loop" if self._blind else "")
        return problem

    @property
    def start_problem(self) -> str:
        """As `state_problem`, but a paused simulator that repeats its state can be started."""
        fresh = time.monotonic() - self._heard < max(self._timeout, 0.5)
        return (
            self._malformed
            or self.states.problem(self._subscription.topic_name)
            or ("" if fresh else f"no new state on {self._subscription.topic_name}")
            or (self.others.problem if self.others else "")
        )

    @property
    def stop_is_overdue(self) -> bool:
        # A simulator may run slower than real time.
        slowness = 1.0 if self._timeout and not self._simulated else 4.0
        return time.monotonic() - self._stop_began > STOP_TIME * slowness

    def note_causes(self) -> None:
        """Those that only the node can know of, and that ask for no reaction."""
        problem, causes = self.state_problem, self._stepper.causes
        causes.note(Cause.NO_STATES, problem, state_problem=problem)
        causes.note(Cause.NO_VELOCITIES, self.states.estimates_velocity)

    def engage(self, command: Array | None = None, acceleration: Array | None = None) -> None:
        """Start afresh from the newest state, and from the command in force if that is known."""
        self._supervisor.release()
        self._stepper.monitor.forget()
        self.watchdog.look()
        self.engaged = True
        self._arrival = self._watch_time()
        self.resume()
        if command is not None and (state := self.states.latest):
            self._stepper.start(*self._clocked(state)[:3], command, acceleration)

    def resume(self) -> None:
        """Forget that a stop was begun."""
        self._stop_began = np.inf

    def disengage(self) -> None:
        self.engaged = False
        self._supervisor.release()
        self._end_blindness()

    def step(self, state: State) -> None:
        began, self._delivered = time.perf_counter(), 0.0
        if self._blind is not None:
            self._recover(self._blind, state)
        if self._backed != self.watchdog.present:
            self._backed = self.watchdog.present
            self._stepper.expect_watchdog(self._backed)
        if self.others and (silence := self.others.problem):
            self.controller.report(Cause.SCENE_UNKNOWN, scene_problem=silence)
        report = self.watchdog.take(self._judge(state) is not Stamp.NEXT) if self._backed else None
        torque, status = self._stepper.answer(state, self._deliver, report)
        if not len(torque):  # no position is known yet
            return
        if not self._delivered:
            self._delivered = time.perf_counter()
            self._repeat()
        step_time = self._delivered - began
        if status.mode != "holding":
            self._moving_at = state.time
        self.recorder.record(state, torque, status, step_time)

    def catch_up(self) -> None:
        """Answer the states that came during a long callback."""
        if data := next(backlog(self._subscription), None):
            self._receive(data)

    def step_latest(self) -> None:
        """Answer the newest state. A simulator in lockstep sends no other until then."""
        stale = self._blind is not None and self._silence() > self._timeout
        if self.states.latest and not stale:
            self.step(self._clocked(self.states.latest))

    def has_stopped(self) -> bool:
        """Brake, and say whether the arm is at rest or cannot be waited for any longer."""
        self._supervisor.hold(stiffly=True)
        self._stop_began = min(self._stop_began, time.monotonic())
        settled = self.controller.status.time - self._moving_at > SETTLE_TIME
        resting = self.controller.status.mode == "holding" and settled
        silent = time.monotonic() - max(self._stop_began, self._heard) > 0.5
        return resting or silent or self.stop_is_overdue

    def leave(self) -> None:
        """Disengage with a last command that holds the arm, which ros2_control keeps."""
        blind = self._blind is not None and not self.controller.settings.servoed
        if not blind and not self._backed:  # the watchdog holds it better
            self._publish(self._stepper.output.parting())
        self.disengage()

    def _deliver(self, torque: Array) -> None:
        self._delivered = time.perf_counter()
        self._publish(torque)

    def _publish(self, torque: Array) -> None:
        self._last_command = cdr.encode_floats(torque)
        if self._may_command():
            self.publisher.publish(self._last_command)

    def _repeat(self) -> None:
        """Without a new step. To the watchdog, a packet keeps its age however often it comes."""
        if not self._backed:
            self._publish(self._stepper.last_command()[0])
        elif self._last_command and self._may_command():
            self.publisher.publish(self._last_command)

    def _receive(self, data: bytes) -> None:
        due, self._heard = None, time.monotonic()
        for message in (data, *backlog(self._subscription)):
            try:
                state = self.states.add(decoded := self._decoder.decode(message))
                if self.others:
                    self.others.add(decoded)
            except Exception as error:  # whatever is on the topic, the loop goes on
                self._malformed = f"a message on {self._subscription.topic_name} failed: {error!r}"
                continue
            if state is not None:
                self._arrival, self._malformed = self._watch_time(), ""
                if self._timed:
                    self._unanswered = state
                elif self.states.is_due(state.time) or due is not None:
                    due = state
        if due is not None:
            self._node.schedule.answer(self._on_state, due)
        if self.others:  # after the command, which must not wait for it
            self.others.place()

    def _tick(self) -> None:
        state, self._unanswered = self._unanswered, None
        if state is not None:
            self._on_state(self._clocked(state))
        elif self.engaged and self._blind is None:  # feedback on an old state would be blind
            self._repeat()

    def _clocked(self, state: State) -> State:
        return state._replace(time=self._node_time()) if self._timed else state

    def _state_time(self) -> float:
        return self._clocked(self.states.latest).time if self.states.latest else -np.inf

    def _node_time(self) -> float:
        return self._node.get_clock().now().nanoseconds * 1e-9

    def _watch_time(self) -> float:
        return self._node_time() if self._simulated else time.monotonic()

    def _silence(self) -> float:
        return self._watch_time() - self._arrival

    def _watch_states(self) -> None:
        if not self.engaged or self._blind is not None or self._silence() <= self._timeout:
            return
        if self._backed:  # the watchdog has states of its own, so nothing need be blind
            return
        self.catch_up()  # it may be this process that was stalled
        if self.engaged and self._silence() > self._timeout:
            self._blind = self._stepper.output.blind_stop(min(self._silence(), 2 * self._timeout))
            self._blind_job.active = True
            self.recorder.save_soon(self.state_problem)

    def _step_blind(self) -> None:
        if self._blind is not None:
            self._publish(self._blind.step())

    def _recover(self, blind: Blind, state: State) -> None:
        """States are back. If their time stood still, it was a paused simulator and no fault."""
        if self._judge(state, self._timeout / 2) is Stamp.GAP:
            topic, gap = self._subscription.topic_name, state.time - self.controller.time
            self.controller.report(Cause.STATES_STOPPED, topic=topic, seconds=gap)
            self._stepper.output.command[:] = blind.command  # that is the one in force
            self._stepper.start(*state[:3], None)
        self._end_blindness()

    def _judge(self, state: State, longest_gap: float = 0.0) -> Stamp:
        return self._stepper.timebase.judge(state.time, self.controller.time, longest_gap)

    def _end_blindness(self) -> None:
        self._blind = None
        self._blind_job.active = False
