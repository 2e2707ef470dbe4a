"""Listens to tf, and answers the controller's and the guard's questions about frames."""

import json
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.lookups import ANSWERS, DEPTH, QUESTIONS
from proxycbf_ros.ros.messages.topics import seconds
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.scene.poses import pose_from

# A transform is awaited for this share of scene.timeout, so that the reason still arrives in time.
WAITING_SHARE = 0.7
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Transforms:
    def __init__(self, node: Node, frames: Frames, askers: Sequence[str], timeout: float) -> None:
        self._node, self._frames, self._patience = node, frames, WAITING_SHARE * timeout
        self._waiting: list[tuple[Any, float, list[Any]]] = []
        self._aside = ""
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self._aside = " (tf2_msgs is not installed, so only the URDF's frames are known)"
        else:
            node.create_subscription(TFMessage, "/tf", partial(self._hear, False), 100)
            node.create_subscription(TFMessage, "/tf_static", partial(self._hear, True), _STATIC)
        for name in askers:
            answers = node.create_publisher(String, f"{name}/{ANSWERS}", DEPTH)
            node.create_subscription(
                String, f"{name}/{QUESTIONS}", partial(self._ask, answers), DEPTH
            )

    def retry(self) -> None:
        self._waiting = [entry for entry in self._waiting if not self._answer(*entry)]

    def _hear(self, static: bool, message: Any) -> None:
        for each in message.transforms:
            child, header = each.child_frame_id, each.header
            try:
                pose = pose_from(child, each.transform.translation, each.transform.rotation)
            except ProxyCbfError as error:
                self._node.get_logger().warning(
                    f"Ignored a transform to {child}: {error}", throttle_duration_sec=5.0
                )
            else:
                self._frames.add_transform(
                    header.frame_id, child, seconds(header.stamp), pose, static
                )

    def _ask(self, answers: Any, message: String) -> None:
        entry = answers, time.monotonic() + self._patience, json.loads(message.data)
        if not self._answer(*entry):
            self._waiting.append(entry)

    def _answer(self, answers: Any, deadline: float, question: list[Any]) -> bool:
        number, frame, stamp, now = question
        try:
            pose, stamp = self._frames.pose(frame, stamp, now)
            answer = [number, "", pose.ravel().tolist(), stamp]
        except ProxyCbfError as error:
            if time.monotonic() < deadline:
                return False
            answer = [number, f"{error}{self._aside}", None, stamp]
        answers.publish(String(data=json.dumps(answer)))
        return True
