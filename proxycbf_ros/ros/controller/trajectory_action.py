"""FollowJointTrajectory for MoveIt, as a client of the node.

It has its own process, because rclpy takes far longer than a control period to convert a goal.
"""

import json
import sys
import time
import types
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration as Timeout
from rclpy.node import Node
from rclpy.serialization import serialize_message
from rclpy.task import Future
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import (
    BACKLOGGED,
    CONTROLLER_NAME,
    GOALS,
    RESULTS,
    STATES,
    seconds,
    to_stamp,
)
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.runtime.parameters import read_settings
from proxycbf_ros.ros.runtime.schedule import Schedule
from proxycbf_ros.runs.trajectory_goal import Code, Goal, Outcome, Sample

SUFFIX = "_action"
CHECK_PERIOD = 0.02  # s, between two looks for a cancel, a silence or a goal to send
REST_TIME = 0.002  # s, between two looks at whether a goal has ended
PATIENCE = 3.0  # s, for a report, a state or an answer
# After these results of the node, the goal's own tolerances still decide.
_UNDER_WAY = "", "reached", "strayed"
# How the node's other results read in an aborted goal.
_ENDINGS = {
    "refused": "{node} refused the goal: {reason}",
    "replaced": "Pre-empted: {reason}.",
    "faulted": "{node} stopped because {reason}. Call its reset service.",
}


class Job:
    """A goal waits for the node, is sent, and is then heard of."""

    def __init__(self, handle: Any, goal: Goal, message: bytes) -> None:
        self.handle, self.goal, self.message = handle, goal, message
        self.sent, self.since = False, time.monotonic()  # it came, or was last heard of
        self.stamp: float | None = None  # of the newest step, once the node has taken it
        self.stepped = self.since  # when that stamp last changed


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
        self._jobs: dict[str, Job] = {}  # by name, oldest first
        self._results: dict[str, Future] = {}
        self._ending = False

        self._goals = self.create_publisher(JointTrajectory, f"{ward}/{GOALS}", BACKLOGGED.depth)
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
            trajectory = cdr.decode_trajectory(message)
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

    def _on_result(self, message: String) -> None:
        name, result, reason, fields = json.loads(message.data)
        if not (job := self._jobs.get(name)):
            return
        sample = Sample(*fields) if fields else None
        if sample and result in _UNDER_WAY:
            if outcome := self._advance(job, sample):
                self._finish(name, outcome)
            return
        code = Code.GOAL_TOLERANCE_VIOLATED if result == "blocked" else Code.INVALID_GOAL
        if result == "refused" and sample and job.goal.has_passed(sample.time):
            code = Code.OLD_HEADER_TIMESTAMP
        text = _ENDINGS.get(result, "{node} ended the goal: {reason}.")
        self._finish(name, Outcome(code, text.format(node=self._ward, reason=reason)))

    def _advance(self, job: Job, sample: Sample) -> Outcome | None:
        job.since, before, job.stamp = time.monotonic(), job.stamp, sample.time
        if sample.time == before:
            return None
        job.stepped = job.since
        if before is None:  # this step was the last one before the goal
            job.goal.begin(sample)
            return None
        outcome = job.goal.judge(sample)
        job.handle.publish_feedback(self._feedback(job.goal, sample))
        return outcome

    def _check(self) -> None:
        for name, job in list(self._jobs.items()):
            if outcome := self._withdrawal(job):
                self._finish(name, outcome)
            elif not job.sent and self._goals.get_subscription_count():
                self._goals.publish(job.message)
                job.sent, job.since = True, time.monotonic()

    def _withdrawal(self, job: Job) -> Outcome | None:
        silent = ""
        if job.handle.is_cancel_requested:
            return Outcome(Code.SUCCESSFUL, "Cancelled.")
        if self._ending:
            return Outcome(Code.INVALID_GOAL, "The action server is shutting down.")
        if time.monotonic() - job.since > PATIENCE:
            silent = self._ward
        elif job.stamp is not None and job.since - job.stepped > PATIENCE and not self._may_pause:
            silent = STATES
        return Outcome(Code.INVALID_GOAL, f"Nothing comes from {silent}.") if silent else None

    def _finish(self, name: str, outcome: Outcome) -> None:
        job = self._jobs.pop(name)
        if job.sent and (outcome.code is not Code.SUCCESSFUL or job.handle.is_cancel_requested):
            withdrawal = JointTrajectory()
            withdrawal.header.frame_id = name
            self._goals.publish(withdrawal)
        self._results[name].set_result(outcome)

    def _feedback(self, goal: Goal, sample: Sample) -> Any:
        feedback = self._action.Feedback(joint_names=list(self._settings["joints"]))
        feedback.header.stamp = to_stamp(sample.time)
        for point, rows in (
            (feedback.desired, goal.desired),
            (feedback.actual, np.array([sample.position, sample.velocity])),
            (feedback.error, goal.error),
        ):
            point.positions, point.velocities = rows[0].tolist(), rows[1].tolist()
            point.time_from_start = to_stamp(goal.progress, Duration)
        feedback.desired.accelerations = goal.desired[2].tolist()
        return feedback


def main(argv: Sequence[str] | None = None) -> int:
    return program.run(TrajectoryAction, argv)


if __name__ == "__main__":
    sys.exit(main())
