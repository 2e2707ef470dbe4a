"""The arm's newest position, for a node that needs it far less often than it comes."""

import time
from collections.abc import Iterable

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from proxycbf_ros.arrays import Array
from proxycbf_ros.ros.messages.cdr import JointStateDecoder
from proxycbf_ros.ros.messages.topics import SENSOR, STATES, backlog

FRESH = 0.3  # s
# Holds all states between two looks at 2 kHz, so that a gripper's few are not pushed out.
DEEP = QoSProfile(depth=128, reliability=SENSOR.reliability)


class JointFeed:
    """It listens on a node that no executor spins: a callback at 1 kHz would cost the loop CPU."""

    def __init__(self, node: Node, joints: tuple[str, ...]) -> None:
        self.time = 0.0  # on the states' clock
        self._indices = {name: index for index, name in enumerate(joints)}
        self._position = np.full(len(joints), np.nan)
        self._heard = np.full(len(joints), -np.inf)
        self._looked, self._decoder = time.monotonic(), JointStateDecoder()
        self._listener = Node(
            f"_{node.get_name()}_states",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._states = self._listener.create_subscription(
            JointState, node.resolve_topic_name(STATES), id, SENSOR, raw=True
        )
        self._finger_topics: list[Subscription] = []
        self._fingers: dict[str, float] = {}  # when each was last heard of

    def watch_fingers(self, joints: Iterable[str], topics: Iterable[str]) -> None:
        self._fingers = dict.fromkeys(joints, -np.inf)
        if self._fingers and not self._finger_topics:
            self._finger_topics = [
                self._listener.create_subscription(JointState, topic, id, DEEP, raw=True)
                for topic in topics
            ]

    def fingers(self, timeout: float) -> set[str]:
        """Those of the watched joints that were reported within so many seconds."""
        now = time.monotonic()
        for topic in self._finger_topics:
            while waiting := list(backlog(topic)):
                for state in map(self._decoder.decode, waiting):
                    for name, position in zip(state.names, state.position, strict=False):
                        if name in self._fingers and np.isfinite(position):
                            self._fingers[name] = now
        return {name for name, heard in self._fingers.items() if now - heard < timeout}

    def position(self) -> Array | None:
        """None unless every joint was reported just now."""
        # What is waiting came after the last look, and no more is known of its age.
        since, self._looked = self._looked, time.monotonic()
        for state in map(self._decoder.decode, backlog(self._states)):
            for name, position in zip(state.names, state.position.tolist(), strict=False):
                if (index := self._indices.get(name)) is not None:
                    self._position[index], self._heard[index] = position, since
                    self.time = state.stamp
        fresh = self._looked - self._heard.min() < FRESH
        return self._position.copy() if fresh and np.isfinite(self._position).all() else None

    def close(self) -> None:
        self._listener.destroy_node()
