"""Building the controller, from a URDF file or the robot_description topic."""

from rclpy.node import Node
from std_msgs.msg import String

from proxycbf_ros.control.assumed_model import needs_urdf
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages.topics import LATCHED
from proxycbf_ros.settings.values import Settings


class Description:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._text = ""
        self._required = needs_urdf(settings) and not settings["urdf"]
        if not settings["urdf"]:
            self._topic = node.create_subscription(
                String, "robot_description", self._receive, LATCHED
            )

    @property
    def problem(self) -> str:
        if self._required and not self._text:
            return f"waiting for a URDF on {self._topic.topic_name}; or set urdf"
        return ""

    def build(self, settings: Settings) -> Controller:
        if self.problem:
            raise ProxyCbfError(self.problem)
        return Controller(settings, self._text)

    def _receive(self, message: String) -> None:
        self._text = message.data
