"""FollowJointTrajectory, through the real action server and node to the MuJoCo arm."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest

pytest.importorskip("control_msgs", reason="needs a sourced ROS with control_msgs")

from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.action import ActionClient
from std_msgs.msg import Float64

from helpers.ros.node_bench import GIVE_UP
from helpers.ros.pendant import Pendant
from proxycbf_ros import Trajectory
from proxycbf_ros.ros.messages.topics import seconds
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message

JOINTS = ["joint1", "joint2"]
Result = FollowJointTrajectory.Result
ABORTED = GoalStatus.STATUS_ABORTED


class Planner:
    def __init__(self, arm):
        self.arm, self.feedback = arm, []
        command = [
            sys.executable,
            "-m",
            "proxycbf_ros.ros.controller.trajectory_action",
            "--ros-args",
        ]
        command += ["-r", f"__ns:={arm.get_namespace()}", "--params-file", arm.parameter_file]
        with (arm.folder / "output.txt").open("a") as output:
            arm.processes["action"] = subprocess.Popen(command, stdout=output, stderr=output)
        self.client = ActionClient(arm, FollowJointTrajectory, "proxycbf/follow_joint_trajectory")
        arm.start().wait_until(self.client.server_is_ready)
        arm.run(0.3)  # a server drops its answer to a client that it has not matched yet

    def send(self, position, seconds, joints=JOINTS, start=None, **fields):
        trajectory = Trajectory(joints, [seconds], [position], [[0.0, 0.0]], start=start)
        return self.send_message(trajectory_message(trajectory), **fields)

    def send_message(self, message, **fields):
        self.feedback = feedback = []
        goal = FollowJointTrajectory.Goal(trajectory=message, **fields)
        reply = self.client.send_goal_async(goal, lambda sent: feedback.append(sent.feedback))
        self.arm.wait_until(reply.done)
        return reply.result()

    def under_way(self, position=(-1.0, 1.0)):
        handle = self.send(position, 6.0)
        self.run_until(lambda: self.feedback and abs(self.arm.rig.plant.velocity[0]) > 0.1)
        return handle

    def run_until(self, condition):
        deadline = time.monotonic() + GIVE_UP
        while not condition():
            assert time.monotonic() < deadline, self.arm.output()
            self.arm.run(0.01)

    def outcome(self, handle):
        reply = handle.get_result_async()
        self.run_until(reply.done)
        result = reply.result().result
        return reply.result().status, result.error_code, result.error_string

    def assert_aborted(self, handle, code, reason):
        status, given_code, given_reason = self.outcome(handle)
        assert reason in given_reason
        assert (status, given_code) == (ABORTED, code)

    def assert_holding(self):
        assert self.arm.run(0.6).rig.plant.velocity == pytest.approx([0, 0], abs=0.02)
        assert self.arm.await_report()["mode"] == "holding"


@pytest.fixture
def planner(bench):
    planner = Planner(bench())
    yield planner
    planner.client.destroy()


def test_goals_are_reached_with_feedback_or_aborted_with_the_reason(planner):
    arm = planner.arm
    status, code, _ = planner.outcome(planner.send([0.6, 1.4], 0.8, JOINTS[::-1]))
    assert (status, code) == (GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL)
    assert arm.rig.plant.position == pytest.approx([1.4, 0.6], abs=0.01)
    last = planner.feedback[-1]
    assert last.joint_names == JOINTS
    assert last.desired.positions[0] > last.desired.positions[1]
    error = np.subtract(last.desired.positions, last.actual.positions)
    assert list(last.error.positions) == pytest.approx(error)

    blocked = planner.send([1.4, 2.02], 1.2)
    planner.assert_aborted(blocked, Result.GOAL_TOLERANCE_VIOLATED, "Blocked by joint2.upper")
    planner.assert_holding()
    assert arm.least_barrier() >= 0

    corner = Trajectory(JOINTS, [0.1, 0.2], [[0.4, 1.9], [0.4, 0.9]])
    cut = planner.send_message(trajectory_message(corner))
    planner.assert_aborted(cut, Result.PATH_TOLERANCE_VIOLATED, "left its path by")

    late = planner.send([-2.0, 1.0], 0.1, goal_time_tolerance=Duration(nanosec=10**7))
    planner.assert_aborted(late, Result.GOAL_TOLERANCE_VIOLATED, "position of joint1")
    tight = [JointTolerance(name="joint1", position=1e-7)]
    strayed = planner.send([2.0, 1.0], 3.0, path_tolerance=tight)
    planner.assert_aborted(strayed, Result.PATH_TOLERANCE_VIOLATED, "position of joint1")


def test_a_bad_goal_leaves_the_running_one_alone_and_a_cancel_stops_it(planner):
    running = planner.under_way()
    unknown = planner.send([0.0, 0.0], 1.0, ["joint1", "elbow"])
    planner.assert_aborted(unknown, Result.INVALID_JOINTS, "'elbow'")
    planner.assert_aborted(planner.send([0, 0], 0.1, start=0.1), Result.OLD_HEADER_TIMESTAMP, "ago")
    message = trajectory_message(Trajectory(JOINTS, [1.0, 2.0], np.zeros((2, 2))))
    message.points[1].positions = [0.0]
    planner.assert_aborted(planner.send_message(message), Result.INVALID_GOAL, "differ in length")

    running.cancel_goal_async()
    assert planner.outcome(running)[0] == GoalStatus.STATUS_CANCELED
    planner.assert_holding()

    at_once = planner.send([2.0, 1.0], 6.0)
    at_once.cancel_goal_async()
    assert planner.outcome(at_once)[0] == GoalStatus.STATUS_CANCELED
    planner.assert_holding()


def test_another_goal_a_topic_or_a_hold_pre_empts(planner):
    arm = planner.arm
    first = planner.under_way()
    second, third = planner.send([2.0, 0.0], 6.0), planner.send([1.2, 0.8], 0.5)
    for replaced in (first, second):
        planner.assert_aborted(replaced, Result.INVALID_GOAL, "another goal")
    assert planner.outcome(third)[0] == GoalStatus.STATUS_SUCCEEDED

    handle = planner.under_way()
    assert arm.go_to([1.3, 1.3], 0.5) is None
    planner.assert_aborted(handle, Result.INVALID_GOAL, "on a topic")
    assert arm.run(1.0).rig.plant.position == pytest.approx([1.3, 1.3], abs=0.01)

    handle = planner.under_way()
    assert arm.call("hold").success
    planner.assert_aborted(handle, Result.INVALID_GOAL, "told to hold")


def test_a_fault_an_inactive_node_or_a_dead_one_aborts(planner):
    arm = planner.arm
    handle = planner.under_way()
    assert arm.call("stop").success
    planner.assert_aborted(handle, Result.INVALID_GOAL, "a stop was requested")
    planner.assert_aborted(planner.send([0, 0], 1.0), Result.INVALID_GOAL, "reset")

    assert arm.call("reset").success
    assert arm.transition("deactivate")
    arm.patience = 0.05
    planner.assert_aborted(planner.send([0, 0], 1.0), Result.INVALID_GOAL, "not driving")

    arm.signal(signal.SIGKILL)
    reply = planner.send([0, 0], 1.0).get_result_async()
    arm.wait_until(reply.done)
    assert reply.result().status == ABORTED


def test_ending_the_server_stops_its_goal(planner):
    planner.under_way()
    planner.arm.signal(signal.SIGINT, "action")
    assert planner.arm.processes["action"].wait(GIVE_UP) == 0
    planner.assert_holding()


def test_a_goal_is_aborted_when_the_effort_controller_is_switched_off(planner):
    with Pendant(planner.arm) as pendant:
        handle = planner.under_way()
        pendant.pause()
        pendant.play()  # sooner than the next report
        planner.assert_aborted(handle, Result.INVALID_GOAL, "was switched off")
        planner.assert_holding()
        assert planner.outcome(planner.send([0.6, 1.4], 1.0))[1] == Result.SUCCESSFUL


def test_a_kept_path_is_slowed_paused_and_blocked_on_its_own_clock(bench):
    planner = Planner(bench({"tracking.keep_path": True, "tracking.blocked_time": 0.5}))
    arm, tight = planner.arm, [JointTolerance(name=name, position=0.03) for name in JOINTS]
    arm.scale("speed_scale", Float64(data=0.5), 0.5)
    limits = {"path_tolerance": tight, "goal_time_tolerance": Duration(nanosec=3 * 10**8)}
    handle = planner.send([0.4, 1.2], 0.6, **limits)
    planner.run_until(lambda: arm.rig.plant.position[0] < 0.8)
    arm.scale("speed_scale", Float64(data=0.0), 0.0)
    arm.run(1.0)
    paused = planner.feedback[-1]
    assert 0.15 < seconds(paused.desired.time_from_start) < 0.45
    assert list(paused.desired.positions) == pytest.approx(arm.rig.plant.position, abs=0.01)
    assert list(paused.desired.velocities) == pytest.approx([0.0, 0.0], abs=1e-3)
    arm.scale("speed_scale", Float64(data=1.0), 1.0)
    assert planner.outcome(handle)[1:] == (Result.SUCCESSFUL, "Goal reached.")

    blocked = planner.send([0.0, 2.4], 0.5)
    planner.assert_aborted(blocked, Result.GOAL_TOLERANCE_VIOLATED, "blocked by joint2.upper")
    x, y = arm.rig.plant.position
    assert x == pytest.approx(0.4 - (y - 1.2) / 3.0, abs=0.01)
    planner.client.destroy()
