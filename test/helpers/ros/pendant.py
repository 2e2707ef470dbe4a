"""A robot's own side of a pause: it ignores commands, and holds or jogs the arm by itself."""

import numpy as np
from rclpy.lifecycle import LifecycleNode

from proxycbf_ros.robot.model import Robot


class Pendant:
    """Its effort controller is a lifecycle node, so it sends the events of ros2_control's."""

    def __init__(self, arm, listeners=1):
        self.arm, self.ignored = arm, []
        self.robot = Robot(arm.description, arm.settings["joints"])
        self._drive = arm.rig.command
        self._node = LifecycleNode("effort_controller", namespace=arm.get_namespace())
        self._node.trigger_configure()
        self._node.trigger_activate()
        self._listeners = listeners

    def __enter__(self):
        events = "effort_controller/transition_event"
        self.arm.wait_until(lambda: self.arm.count_subscribers(events) == self._listeners)
        for _ in range(10):  # the listeners must match this end too
            self.arm.await_report()
        # The node may have heard the activation, which it follows with a fresh start.
        self.arm.run(0.02).await_report(lambda report: report["phase"] == "driving")
        return self

    def __exit__(self, *failure):
        self._node.destroy_node()

    def pause(self):
        self.arm.rig.command = self.ignored.append
        self._node.trigger_deactivate()

    def move(self, offset, seconds):
        """Move by this much within a second, and stay there."""
        rig, start = self.arm.rig, self.arm.rig.plant.position
        for step in range(round(seconds / rig.period)):
            q, velocity = rig.plant.position, rig.plant.velocity
            target = start + np.multiply(offset, min(step * rig.period, 1.0))
            acceleration = 900.0 * (target - q) - 60.0 * velocity
            self._drive(self.robot.gravity(q) + self.robot.inertia(q) @ acceleration)
            self.arm.step()

    def waiting_share(self):
        """Of a torque limit, by which the last command differs from gravity."""
        beyond = self.ignored[-1] - self.robot.gravity(self.arm.rig.plant.position)
        return np.abs(beyond / self.arm.settings.per_joint("torque")).max()

    def play(self):
        self.arm.rig.command = self._drive
        self._node.trigger_activate()
