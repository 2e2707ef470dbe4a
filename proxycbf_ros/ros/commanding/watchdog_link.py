"""The reports of the watchdog, if it stands where the forward controller does."""

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from proxycbf_ros.packets import Report
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import WATCHDOG, backlog

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LOOK_PERIOD = 0.1  # s


class WatchdogLink:
    def __init__(self, node: Node, commands: str, joints: int) -> None:
        self.present = False
        self.latest: Report | None = None
        self._node, self._joints, self._data = node, joints, b""
        self._subscription = node.create_subscription(
            Float64MultiArray, f"{commands}/{WATCHDOG}", self._receive, _NEWEST, raw=True
        )
        node.schedule.every(LOOK_PERIOD, self.look)

    def look(self) -> None:
        self.present = self._node.count_publishers(self._subscription.topic_name) > 0

    def take(self, late: bool) -> Report | None:
        """The report that has come since the last call. After a `late` step, one may be waiting."""
        if late:
            for data in backlog(self._subscription):
                self._data = data
        data, self._data = self._data, b""
        if not data:
            return None
        try:
            self.latest = Report.of(cdr.decode_floats(data), self._joints)
        except Exception:  # whatever is on the topic, the loop goes on
            self.latest = None
        return self.latest

    def _receive(self, data: bytes) -> None:
        self._data = data
