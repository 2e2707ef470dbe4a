"""Adds a scenario's disturbance to the commands for Gazebo, and keeps it from the controller."""

from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from proxycbf_ros import packets
from proxycbf_ros.arrays import Array
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import COMMANDS, NEWEST, SENSOR, WATCHDOG

REQUESTED_TORQUE = "requested_torque"  # the controller and the guard are remapped to this
# The rows of watchdog/core.h that are torques: of a packet, with its limits, and of a report.
PACKET_TORQUES, REPORT_TORQUES = [0, 2, 9, 10], [0, 3]


class CommandRelay:
    """While the watchdog bridges, the disturbance stays what it was in the last packet."""

    def __init__(
        self, node: Node, joints: int, watchdog: bool, disturbance: Callable[[], float]
    ) -> None:
        self.torque = b""  # the latest, without the disturbance
        self.bridged_steps = 0
        self._joints, self._disturbance, self._added = joints, disturbance, 0.0
        self._packet_mask = self._mask(
            packets.packet_size(joints), packets.PACKET_HEADER, PACKET_TORQUES
        )
        self._report_mask = self._mask(
            packets.REPORT_HEADER + packets.REPORT_ROWS * joints,
            packets.REPORT_HEADER,
            REPORT_TORQUES,
        )
        kind = Float64MultiArray
        self._commands = node.create_publisher(kind, COMMANDS, NEWEST)
        if watchdog:  # this publisher is what makes the controller send packets
            self._reports = node.create_publisher(kind, f"{REQUESTED_TORQUE}/{WATCHDOG}", NEWEST)
            node.create_subscription(
                kind, f"{COMMANDS}/{WATCHDOG}", self._on_report, SENSOR, raw=True
            )
        node.create_subscription(kind, REQUESTED_TORQUE, self._on_command, NEWEST, raw=True)

    def _mask(self, size: int, header: int, rows: list[int]) -> Array:
        mask = np.zeros(size)
        mask[header:].reshape(-1, self._joints)[rows] = 1.0
        return mask

    def _on_command(self, data: bytes) -> None:
        command, self._added = cdr.decode_floats(data), self._disturbance()
        mask = self._packet_mask if len(command) == len(self._packet_mask) else 1.0
        self._commands.publish(cdr.encode_floats(command + self._added * mask))
        if len(torque := packets.command_in(command, self._joints)) == self._joints:
            self.torque = torque.tobytes()

    def _on_report(self, data: bytes) -> None:
        """The controller resumes from the reported torque, so that must be one of its own."""
        numbers = cdr.decode_floats(data)
        if len(numbers) != len(self._report_mask):
            return
        numbers = numbers - self._added * self._report_mask
        self._reports.publish(cdr.encode_floats(numbers))
        report = packets.Report.of(numbers, self._joints)
        if report and report.phase == packets.BRIDGING:
            self.torque = report.command.tobytes()
            self.bridged_steps += 1
