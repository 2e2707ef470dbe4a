"""~/outside_force: what the arm feels at its tip."""

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.node import Node

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.ros.messages.topics import to_stamp


class ForceTopic:
    """In the tip frame, as a wrist sensor reports it, so that RViz draws it where it acts."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(WrenchStamped, "~/outside_force", 1)

    def publish(self, controller: Controller) -> None:
        if not (controller.robot and self._publisher.get_subscription_count()):
            return
        wrench = controller.outside_force().reshape(2, 3)
        if not np.isfinite(wrench).all():
            return
        message = WrenchStamped()
        message.header.stamp = to_stamp(controller.time)
        message.header.frame_id = controller.robot.tip_frame
        local = wrench.dot(controller.robot.pose(controller.stepper.proxy.q)[:3, :3]).tolist()
        for part, values in zip((message.wrench.force, message.wrench.torque), local, strict=True):
            part.x, part.y, part.z = values
        self._publisher.publish(message)
