"""FollowJointTrajectory for MoveIt, as a client of the node.

It has its own process, because rclpy takes far longer than a control period to convert a goal.
"""

import math
import sys
import time
import types
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionServer, CancelResponse
from rclpy.node import Node
from rclpy.serialization import serialize_message
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.reference_topics import MOST_POINTS
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.joint_states import StateAssembler
from proxycbf_ros.ros.messages.topics import CONTROLLER_NAME, SENSOR, STATES, seconds, to_stamp
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.runs.trajectory_goal import Code, Goal, Outcome

SUFFIX = "_action"
CHECK_PERIOD = 0.02  # s, of the tolerances and the feedback
REST_TIME = 0.002  # s, between two looks at whether a goal has ended
PATIENCE = 3.0  # s, for a report, a state or an answer

Report = dict[str, str]  # the node's diagnostics


class Job:
    """A goal is queued, then sent, and then taken: the node's count of references has risen."""

    def __init__(self, handle: Any, goal: Goal, message: bytes) -> None:
        self.handle, self.goal, self.message = handle, goal, message
        self.since = time.monotonic()  # it was queued, or sent
        self.sent_at: Report = {}
        self.taken_at: Report = {}


class TrajectoryAction(Node):
    """Every goal is accepted and a bad one aborted, since a rejection cannot carry a reason."""

    def __init__(self, files: Sequence[str]) -> None:
        try:
            from control_msgs.action import FollowJointTrajectory
        except ImportError as error:
            raise ProxyCbfError(
                "The trajectory action needs control_msgs. Install it, or publish on "
                f"{CONTROLLER_NAME}/joint_trajectory."
            ) from error
        name = CONTROLLER_NAME + SUFFIX
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._action = FollowJointTrajectory
        self._ward = ward = self.get_fully_qualified_name().removesuffix(SUFFIX)
        self._settings = read_settings(self, files, ward)
        simulated = self.get_parameter("use_sim_time").value
        self._may_pause = simulated or not self._settings["faults.state_timeout"]
        self._states = StateAssembler(self._settings, self._node_time)
        self._decoder = cdr.JointStateDecoder()
        self._unread: deque[bytes] = deque(maxlen=SENSOR.depth)
        self._report: Report = {}
        self._report_time = self._state_time = self._hold_time = -math.inf
        self._running: Job | None = None
        self._queued: Job | None = None
        self._results: dict[bytes, Future] = {}
        self._holding: Any = None
        self._ending = False

        self._trajectories = self.create_publisher(JointTrajectory, f"{ward}/joint_trajectory", 1)
        self._hold = self.create_client(Trigger, f"{ward}/hold")
        self.create_subscription(JointState, STATES, self._on_state, SENSOR, raw=True)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 50)
        self._server = ActionServer(
            self,
            FollowJointTrajectory,
            f"{ward}/follow_joint_trajectory",
            self._execute,
            cancel_callback=lambda handle: CancelResponse.ACCEPT,
        )
        self.schedule = Schedule()
        self.schedule.every(CHECK_PERIOD, self._check)
        program.freeze_garbage()

    def poll(self, interrupted: bool) -> bool:
        self._ending = interrupted
        return interrupted and not self._results and not self._awaits_hold()

    def close(self) -> None:
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid)
        self._results[key] = Future(executor=self.executor)
        self._queue(handle)
        while not self._results[key].done():
            await self._rest()
        outcome = self._results.pop(key).result()
        if outcome.code is Code.SUCCESSFUL and not handle.is_cancel_requested:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
            self.get_logger().warning(f"Aborted a goal. {outcome.reason}")
        return self._action.Result(error_code=int(outcome.code), error_string=outcome.reason)

    @types.coroutine
    def _rest(self) -> Generator[None, None, None]:
        """The events executor resumes a waiting task at once, which would take a whole core."""
        if not isinstance(self.executor, program.FairExecutor):
            time.sleep(REST_TIME)
        yield

    def _queue(self, handle: Any) -> None:
        """An invalid goal leaves the running one alone."""
        request, code = handle.request, Code.INVALID_GOAL
        try:
            if getattr(request, "multi_dof_trajectory", None) and (
                request.multi_dof_trajectory.points
            ):
                raise ProxyCbfError("Multi-DOF joints are not supported.")
            message = serialize_message(request.trajectory)
            trajectory = cdr.decode_trajectory(message, MOST_POINTS)
            code = Code.INVALID_JOINTS
            goal = Goal(
                self._settings,
                trajectory,
                [(t.name, t.position, t.velocity) for t in request.path_tolerance],
                [(t.name, t.position, t.velocity) for t in request.goal_tolerance],
                seconds(request.goal_time_tolerance),
            )
        except ProxyCbfError as error:
            self._results[bytes(handle.goal_id.uuid)].set_result(Outcome(code, str(error)))
            return
        if self._queued:
            self._finish(self._queued, "Pre-empted by another goal.")
        self._queued = Job(handle, goal, message)

    def _on_state(self, data: bytes) -> None:
        self._unread.append(data)

    def _on_report(self, message: DiagnosticArray) -> None:
        for entry in message.status:
            if entry.name == self._ward:
                self._report = {pair.key: pair.value for pair in entry.values}
                self._report_time = time.monotonic()
                self._check()

    def _check(self) -> None:
        if not self._running and not self._queued:
            return
        while self._unread:
            if self._states.add(self._decoder.decode(self._unread.popleft())):
                self._state_time = time.monotonic()
        if self._running:
            self._watch(self._running)
        if self._queued:
            self._try_to_send(self._queued)

    def _try_to_send(self, job: Job) -> None:
        state, running = self._states.latest, self._running
        # Only a report from after all that we have sent tells whose reference comes next.
        fresh = self._report_time > max(job.since, self._hold_time)
        settled = not self._awaits_hold() and (running is None or bool(running.taken_at))
        connected = self._hold.service_is_ready() and self._trajectories.get_subscription_count()
        if job.handle.is_cancel_requested or self._ending:
            self._finish(job, self._withdrawal(job))
        elif fresh and (problem := self._node_problem()):
            self._finish(job, problem)
        elif fresh and settled and connected and state:
            try:
                job.goal.begin(state)
            except ProxyCbfError as error:
                self._finish(job, Outcome(Code.OLD_HEADER_TIMESTAMP, str(error)))
                return
            self._trajectories.publish(job.message)
            job.sent_at, job.since = self._report, time.monotonic()
            if running:
                self._finish(running, "Pre-empted by another goal.")
            self._running, self._queued = job, None
        elif settled and time.monotonic() - job.since > PATIENCE:
            silent = STATES if fresh and connected else self._ward
            self._finish(job, f"Nothing comes from {silent}.")

    def _watch(self, job: Job) -> None:
        report, now = self._report, time.monotonic()
        references = int(report["references"]) - int(job.sent_at["references"])
        if report["pauses"] != job.sent_at["pauses"]:  # which can begin and end between reports
            self._finish(job, self._switched_off, hold=True)
        elif problem := self._node_problem():
            self._finish(job, problem, hold=True)
        elif not job.taken_at:  # a hold could overtake the trajectory, so a cancel has to wait
            self._await_receipt(job, references)
        elif references != 1:
            self._finish(job, "Pre-empted by a reference on a topic.")
        elif job.handle.is_cancel_requested or self._ending:
            self._finish(job, self._withdrawal(job), hold=True)
        elif now - self._state_time > PATIENCE and not self._may_pause:
            self._finish(job, f"Nothing comes from {STATES}.", hold=True)
        elif report["steps"] == job.taken_at["steps"]:
            return  # the mode and the active barriers are still those of the last reference
        elif report.get("mode") != "tracking":
            self._finish(job, f"{self._ward} was told to hold.")
        elif state := self._states.latest:
            active = report["active"].split(", ") if report["active"] else []
            outcome = job.goal.judge(state, active)
            job.handle.publish_feedback(self._feedback(job.goal, state))
            if outcome:
                self._finish(job, outcome, hold=outcome.code is not Code.SUCCESSFUL)

    def _await_receipt(self, job: Job, references: int) -> None:
        report = self._report
        refused = report["refusals"] != job.sent_at["refusals"]
        if references == 1:
            job.taken_at = report
        elif references:  # which of them is in force is not known, so none may be
            self._finish(job, "Pre-empted by a reference on a topic.", hold=True)
        elif refused and report["last_refusal"].startswith("joint_trajectory"):
            self._finish(job, f"{self._ward} refused the {report['last_refusal']}", hold=True)
        elif time.monotonic() - job.since > PATIENCE:
            self._finish(job, f"{self._ward} did not get the trajectory.", hold=True)

    def _node_problem(self) -> str:
        if time.monotonic() - self._report_time > PATIENCE:
            return f"Nothing comes from {self._ward}."
        if fault := self._report.get("fault"):
            return f"{self._ward} stopped because {fault}. Call its reset service."
        if (phase := self._report["phase"]) == "paused":
            return self._switched_off
        if phase != "driving":
            return f"{self._ward} is {phase}, not driving. Activate it first."
        return ""

    @property
    def _switched_off(self) -> str:
        return (
            f"The effort controller of {self._ward} was switched off, as when the robot is paused. "
            "Send the goal again once it is active."
        )

    def _withdrawal(self, job: Job) -> Outcome:
        if job.handle.is_cancel_requested:
            return Outcome(Code.SUCCESSFUL, "Cancelled.")
        return Outcome(Code.INVALID_GOAL, "The action server is shutting down.")

    def _finish(self, job: Job, outcome: Outcome | str, hold: bool = False) -> None:
        if hold and self._hold.service_is_ready():
            self._holding = self._hold.call_async(Trigger.Request())
            self._hold_time = time.monotonic()
        if job is self._running:
            self._running = None
        else:
            self._queued = None
        if isinstance(outcome, str):
            outcome = Outcome(Code.INVALID_GOAL, outcome)
        self._results[bytes(job.handle.goal_id.uuid)].set_result(outcome)

    def _awaits_hold(self) -> bool:
        if self._holding is None or self._holding.done():
            return False
        return time.monotonic() - self._hold_time < PATIENCE

    def _feedback(self, goal: Goal, state: State) -> Any:
        feedback = self._action.Feedback(joint_names=list(self._settings["joints"]))
        feedback.header.stamp = to_stamp(state.time)
        for point, rows in (
            (feedback.desired, goal.desired),
            (feedback.actual, (state.position, state.velocity)),
            (feedback.error, goal.error),
        ):
            point.positions, point.velocities = rows[0].tolist(), rows[1].tolist()
            point.time_from_start = to_stamp(max(state.time - goal.start, 0.0), Duration)
        feedback.desired.accelerations = goal.desired[2].tolist()
        return feedback

    def _node_time(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9


def main(argv: Sequence[str] | None = None) -> int:
    return program.run(TrajectoryAction, argv)


if __name__ == "__main__":
    sys.exit(main())
