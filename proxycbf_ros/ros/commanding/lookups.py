"""Asks the scene node where a frame is. The control thread never waits, and never reads tf."""

import itertools
import json
import time
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from std_msgs.msg import String

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.command_loop import CommandLoop

# Under the name of the node that asks. These are not public.
QUESTIONS, ANSWERS = "_lookup", "_transform"
DEPTH = 256
# While the states' clock stands still, an answer may take this much longer, in s of wall time.
PAUSED_PATIENCE = 2.0
NO_SCENE_NODE = "start the scene node, which reads tf"

Found = Callable[[Array, float], None]
Failed = Callable[[str], None]


def states_time(loop: CommandLoop) -> float | None:
    """The clock of everything in the scene, so that a paused simulator is no fault."""
    if loop.engaged and loop.controller.stepper.supervisor.has_arm:
        return loop.controller.time
    return loop.states.latest.time if loop.states.latest else None


class Lookups:
    def __init__(self, node: Node, loop: CommandLoop) -> None:
        self._loop, self._numbers = loop, itertools.count(time.monotonic_ns())
        self._open: dict[int, tuple[Found, Failed, float | None, float]] = {}
        self._questions = node.create_publisher(String, f"~/{QUESTIONS}", DEPTH)
        node.create_subscription(String, f"~/{ANSWERS}", self._hear, DEPTH)

    def is_root(self, frame: str) -> bool:
        try:
            if robot := self._loop.controller.robot:
                robot.check_root(frame)
        except ProxyCbfError:
            return False
        return True

    def ask(self, frame: str, stamp: float, found: Found, failed: Failed) -> None:
        """Later, `found` gets the frame's pose in the root frame and its time, or `failed` why not.

        A stamp that is zero or in the future asks for the newest transform.
        """
        robot, now = self._loop.controller.robot, states_time(self._loop)
        if robot and not self._questions.get_subscription_count():
            failed(
                f"frame_id is {frame!r}; transform it to {robot.root_frame!r}, or {NO_SCENE_NODE}"
            )
            return
        number = next(self._numbers)
        self._open[number] = found, failed, now, time.monotonic()
        question = [number, frame, stamp if now is None or stamp <= now else 0.0, now or 0.0]
        self._questions.publish(String(data=json.dumps(question)))

    def poll(self) -> None:
        for number in [number for number in self._open if self._is_overdue(number)]:
            self._open.pop(number)[1]("the scene node did not answer within scene.timeout")

    def _is_overdue(self, number: int) -> bool:
        _, _, asked, wall = self._open[number]
        timeout, now = self._loop.controller.settings["scene.timeout"], states_time(self._loop)
        late = asked is not None and now is not None and now - asked > timeout
        return late or time.monotonic() - wall > timeout + PAUSED_PATIENCE

    def _hear(self, message: String) -> None:
        number, problem, pose, stamp = json.loads(message.data)
        if number not in self._open or self._is_overdue(number):
            return
        found, failed, _, _ = self._open.pop(number)
        if problem:
            failed(problem)
        else:
            found(np.reshape(pose, (4, 4)), stamp)
