"""The messages between the node and the watchdog. watchdog/core.h has the other side of both."""

from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array

FORMAT, KNOTS = 1.0, 4
PACKET_HEADER, QUICK_ROWS, SLOW_ROWS = 8, 9, 5 + KNOTS
REPORT_HEADER, REPORT_ROWS = 6, 4
FOLLOWING, BRIDGING = 2.0, 3.0  # of a report's phases


def packet_size(joints: int) -> int:
    return PACKET_HEADER + (QUICK_ROWS + SLOW_ROWS + joints) * joints


def command_in(command: Array, joints: int) -> Array:
    """Of a packet or of bare commands."""
    packed = len(command) == packet_size(joints)
    return command[PACKET_HEADER : PACKET_HEADER + joints] if packed else command


class Report(NamedTuple):
    time: float
    phase: float
    age: float  # s, of the command in force
    delay: float  # s, the mean age at which commands begin to act
    refused: float  # s, the age of the last command if it was too late, or 0
    command: Array
    velocity: Array  # of the stop that it follows
    acceleration: Array
    steady_torque: Array  # without the feedback on velocity

    @classmethod
    def of(cls, numbers: Array, joints: int) -> "Report | None":
        """None for anything but a whole report."""
        whole = len(numbers) == REPORT_HEADER + REPORT_ROWS * joints and numbers[0] == FORMAT
        if not (whole and np.isfinite(numbers).all()):
            return None
        return cls(*numbers[1:REPORT_HEADER].tolist(), *numbers[REPORT_HEADER:].reshape(-1, joints))
