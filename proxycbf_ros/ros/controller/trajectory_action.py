"""FollowJointTrajectory for MoveIt, as a client of the node.

It has its own process, because rclpy takes far longer than a control period to convert a goal.
"""

import json
import math
import sys
import time
import types
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

from builtin_interfaces.msg import Duration
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration as Timeout
from rclpy.node import Node
from rclpy.serialization import serialize_message
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.reference_topics import MOST_POINTS
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.joint_states import StateAssembler
from proxycbf_ros.ros.messages.topics import (
    BACKLOGGED,
    CONTROLLER_NAME,
    GOALS,
    RESULTS,
    SENSOR,
    STATES,
    seconds,
    to_stamp,
)
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.runs.trajectory_goal import Code, Goal, Outcome

SUFFIX = "_action"
CHECK_PERIOD = 0.02  # s, of the tolerances and the feedback
REST_TIME = 0.002  # s, between two looks at whether a goal has ended
PATIENCE = 3.0  # s, for a report, a state or an answer
# How the node's results read in an aborted goal.
_ENDINGS = {
    "refused": "{node} refused the goal: {reason}",
    "replaced": "Pre-empted: {reason}.",
    "faulted": "{node} stopped because {reason}. Call its reset service.",
}


class Job:
    """A goal waits for a state and for the node, is sent, and is then heard of."""

    def __init__(self, handle: Any, goal: Goal, message: bytes) -> None:
        self.handle, self.goal, self.message = handle, goal, message
        self.sent, self.since = False, time.monotonic()  # it came, or was last heard of
        self.active: list[str] | None = None  # what holds it back, once the node has taken it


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
        self._state_time = -math.inf
        self._jobs: dict[str, Job] = {}  # by name, oldest first
        self._results: dict[str, Future] = {}
        self._ending = False

        self._goals = self.create_publisher(JointTrajectory, f"{ward}/{GOALS}", BACKLOGGED.depth)
        self.create_subscription(JointState, STATES, self._on_state, SENSOR, raw=True)
        self.create_subscription(String, f"{ward}/{RESULTS}", self._on_result, BACKLOGGED)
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
        return interrupted and not self._results

    def close(self) -> None:
        self._goals.wait_for_all_acked(Timeout(seconds=1))  # a last withdrawal must arrive
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid).hex()
        self._results[key] = Future(executor=self.executor)
        self._queue(key, handle)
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

    def _queue(self, name: str, handle: Any) -> None:
        """An invalid goal leaves the running one alone."""
        request, code = handle.request, Code.INVALID_GOAL
        try:
            if getattr(request, "multi_dof_trajectory", None) and (
                request.multi_dof_trajectory.points
            ):
                raise ProxyCbfError("Multi-DOF joints are not supported.")
            request.trajectory.header.frame_id = name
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
            self._results[name].set_result(Outcome(code, str(error)))
            return
        self._jobs[name] = Job(handle, goal, message)

    def _on_state(self, data: bytes) -> None:
        self._unread.append(data)

    def _on_result(self, message: String) -> None:
        name, result, reason, active = json.loads(message.data)
        if name not in self._jobs:
            return
        if result in ("", "reached"):  # the goal's own tolerances may be tighter
            self._jobs[name].active, self._jobs[name].since = active, time.monotonic()
            return
        text = _ENDINGS.get(result, "{node} ended the goal: {reason}.")
        code = Code.GOAL_TOLERANCE_VIOLATED if result == "blocked" else Code.INVALID_GOAL
        self._finish(name, Outcome(code, text.format(node=self._ward, reason=reason)))

    def _check(self) -> None:
        while self._jobs and self._unread:
            if self._states.add(self._decoder.decode(self._unread.popleft())):
                self._state_time = time.monotonic()
        for name, job in list(self._jobs.items()):
            if outcome := self._withdrawal(job) or self._advance(job):
                self._finish(name, outcome)

    def _withdrawal(self, job: Job) -> Outcome | None:
        now, silent = time.monotonic(), ""
        if job.handle.is_cancel_requested:
            return Outcome(Code.SUCCESSFUL, "Cancelled.")
        if self._ending:
            return Outcome(Code.INVALID_GOAL, "The action server is shutting down.")
        if now - job.since > PATIENCE:
            silent = self._ward if job.sent or self._states.latest else STATES
        elif job.sent and now - self._state_time > PATIENCE and not self._may_pause:
            silent = STATES
        return Outcome(Code.INVALID_GOAL, f"Nothing comes from {silent}.") if silent else None

    def _advance(self, job: Job) -> Outcome | None:
        state = self._states.latest
        if state and job.active is not None:
            outcome = job.goal.judge(state, job.active)
            job.handle.publish_feedback(self._feedback(job.goal, state))
            return outcome
        if state and not job.sent and self._goals.get_subscription_count():
            try:
                job.goal.begin(state)
            except ProxyCbfError as error:
                return Outcome(Code.OLD_HEADER_TIMESTAMP, str(error))
            self._goals.publish(job.message)
            job.sent, job.since = True, time.monotonic()
        return None

    def _finish(self, name: str, outcome: Outcome) -> None:
        job = self._jobs.pop(name)
        if job.sent and (outcome.code is not Code.SUCCESSFUL or job.handle.is_cancel_requested):
            withdrawal = JointTrajectory()
            withdrawal.header.frame_id = name
            self._goals.publish(withdrawal)
        self._results[name].set_result(outcome)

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
