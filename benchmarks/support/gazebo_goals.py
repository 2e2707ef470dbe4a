"""Action goals through hardware.launch.py on Gazebo, while ros2 commands run beside them."""

import itertools
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectoryPoint

from helpers.ros.control_stack import JOINTS, Stack
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import STATES, backlog
from proxycbf_ros.ros.simulation.gazebo_install import find_gazebo
from proxycbf_ros.ros.simulation.gazebo_scenario import EVERY_STATE
from support.gazebo_runs import ROS2, Result

COMMANDS = (
    "param get {node} gain.base",
    "node list",
    "lifecycle get {node}",
    "topic list",
    "param list {node}",
    "node info {node}",
    "service list",
    "topic echo --once /diagnostics diagnostic_msgs/msg/DiagnosticArray",
)
# Each command finds the nodes by itself, which disturbs them more than a daemon would.
DIRECT = ("--no-daemon", "--spin-time", "2")
AT_ONCE, PATIENCE = 3, 240.0  # commands, and s for one of them, for a goal or for the start
MOVE_TIME, MARGIN, TOLERANCE = 2, 0.3, 0.02  # s; rad from the limits; rad from the goal


class TrueState:
    """On a node that no executor spins, since a callback for each state would take a core."""

    def __init__(self, arm: Stack) -> None:
        self.least_barrier, self.position = np.inf, np.full(len(JOINTS), np.nan)
        self.limits = arm.settings.per_joint("lower"), arm.settings.per_joint("upper")
        self._node = rclpy.create_node("truth", namespace=arm.get_namespace())
        self._states = self._node.create_subscription(JointState, STATES, id, EVERY_STATE, raw=True)
        self._decoder = cdr.JointStateDecoder()

    def read(self) -> None:
        while waiting := list(backlog(self._states)):
            for state in map(self._decoder.decode, waiting):
                self.position = state.position[[state.names.index(joint) for joint in JOINTS]]
                room = np.minimum(self.position - self.limits[0], self.limits[1] - self.position)
                self.least_barrier = min(self.least_barrier, float(room.min()))


def run(
    folder: Path, goals: int, commands: int, factor: float, priority: int, **arguments: Any
) -> Result:
    """Goals follow each other until there were enough, and every command has ended."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        with Stack(folder, lenient=False) as arm, ThreadPoolExecutor(AT_ONCE) as terminals:
            arm.patience = PATIENCE
            arm.settings = arm.settings.replace({"realtime.priority": priority})
            arm.in_gazebo(find_gazebo(), factor, {})
            arm.attach(spawn="true", effort_controller="torques", use_sim_time="true", **arguments)
            arm.activate().await_report("phase", "driving")
            client = ActionClient(arm, FollowJointTrajectory, "proxycbf/follow_joint_trajectory")
            arm.wait_until(client.server_is_ready)
            truth, random, failures, sent = TrueState(arm), np.random.default_rng(0), [], 0
            node = f"{arm.get_namespace()}/proxycbf"
            lines = itertools.islice(itertools.cycle(COMMANDS), commands)
            typed = [terminals.submit(_type, line.format(node=node)) for line in lines]
            while not failures and (sent < goals or not all(each.done() for each in typed)):
                target = random.uniform(truth.limits[0] + MARGIN, truth.limits[1] - MARGIN)
                sent += 1
                failures += filter(None, [_move(arm, client, truth, target)])
            terminals.shutdown(cancel_futures=True)
            client.destroy()
            answers = [each.result() for each in typed if not each.cancelled()]
            return {
                "name": "goals",
                "passed": not failures and truth.least_barrier >= 0.0,
                "realtime_priority": priority,
                "goals_succeeded": sent - len(failures),
                "error": ", ".join(failures),
                "commands": len(answers),
                "commands_answered": sum(answers),
                "min_barrier": truth.least_barrier,
            }
    finally:
        rclpy.shutdown()


def _type(line: str) -> bool:
    """As in a terminal of its own, which gets its own share of the cores."""
    command = [*ROS2, *line.split(), *DIRECT]
    try:
        return not subprocess.run(
            command, capture_output=True, timeout=PATIENCE, start_new_session=True
        ).returncode
    except subprocess.TimeoutExpired:
        return False


def _move(arm: Stack, client: ActionClient, truth: TrueState, target: np.ndarray) -> str:
    """Why the goal failed, or nothing."""
    deadline = time.monotonic() + PATIENCE

    def outcome(future: Any) -> Any:
        while not future.done() and time.monotonic() < deadline:
            arm.spinner.spin_once(timeout_sec=0.02)
            truth.read()
        return future.result()

    point = JointTrajectoryPoint(positions=target.tolist(), velocities=[0.0] * len(JOINTS))
    point.time_from_start.sec = MOVE_TIME
    goal = FollowJointTrajectory.Goal()
    goal.trajectory.joint_names, goal.trajectory.points = JOINTS, [point]
    handle = outcome(client.send_goal_async(goal))
    if not (answer := handle and outcome(handle.get_result_async())):
        return f"no result came in {PATIENCE:g} s"
    if answer.result.error_code:
        return answer.result.error_string
    off = np.abs(truth.position - target).max()
    return "" if off < TOLERANCE else f"the arm ended {off:.3f} rad from its goal"
