"""The states of the joints that move body.other_links."""

import math
from collections.abc import Callable

from rclpy.node import Node
from sensor_msgs.msg import JointState

from proxycbf_ros.control.barriers.other_links import COASTING, INTERVAL
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import SENSOR, STATES


class OtherJoints:
    """They may come in any messages. Their age is counted in the time of the arm's own states."""

    def __init__(self, node: Node, controller: Controller, now: Callable[[], float]) -> None:
        others = controller.safe_set.other_links
        assert others
        self._controller, self._now, self._others = controller, now, others
        self._positions: dict[str, float] = {}
        self._heard = dict.fromkeys(others.joints, -math.inf)
        self._speeds: dict[str, float] = {}
        self._topic = controller.settings["body.other_states"]
        self.shares_topic = not self._topic
        if self._topic:
            self._decoder = cdr.JointStateDecoder()
            node.create_subscription(JointState, self._topic, self._receive, SENSOR, raw=True)

    @property
    def problem(self) -> str:
        oldest = self._now() - self._controller.settings["body.other_timeout"]
        if min(self._heard.values()) > oldest:
            return ""
        silent = ", ".join(name for name, time in self._heard.items() if time <= oldest)
        return f"no state comes on {self._topic or STATES} for {silent}, of body.other_links"

    def add(self, message: cdr.JointState) -> None:
        now = self._now()
        if len(message.position) != len(message.names) or not math.isfinite(now):
            return
        for name, position in zip(message.names, message.position.tolist(), strict=True):
            if name not in self._heard or not math.isfinite(position):
                continue
            since = now - self._heard[name]
            if 0.0 <= since < 0.5 * INTERVAL:  # too soon to tell a speed by
                continue
            moved = math.remainder(position - self._positions.get(name, position), math.tau)
            self._speeds[name] = moved / since if 0.0 < since < COASTING else 0.0
            self._positions[name], self._heard[name] = position, now

    def place(self) -> None:
        """Each joint is carried on to now, or one that comes seldom would seem to stop and go."""
        now = self._now()
        if len(self._positions) == len(self._heard) and self._others.is_due(now):
            ages = {k: min(max(now - time, 0.0), COASTING) for k, time in self._heard.items()}
            ahead = {k: self._positions[k] + self._speeds[k] * age for k, age in ages.items()}
            self._controller.place_others(now, ahead)

    def _receive(self, data: bytes) -> None:
        try:
            self.add(self._decoder.decode(data))
        except Exception:  # whatever is on the topic, the loop goes on, and its silence is a fault
            return
