"""What follows --robot.type=shielded."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lerobot.robots import RobotConfig


@RobotConfig.register_subclass("shielded")
@dataclass(kw_only=True)
class ShieldedConfig(RobotConfig):
    # The arm's own options, such as {type: so101_follower, port: /dev/ttyACM0, id: mine}.
    arm: dict[str, Any]
    # From proxycbf init.
    file: Path
    # Go along a barrier, as teleoperators prefer, and do not stop at it.
    slide: bool = False
    # A run log is saved here on disconnecting, for proxycbf calibrate and report.
    record: Path | None = None
    # By the URDF's joint: the motor's name, if that is another.
    motors: dict[str, str] = field(default_factory=dict)
    # By the URDF's joint: its rad or m for one of the motor's units, if the calibration has none.
    scales: dict[str, float] = field(default_factory=dict)
    # The URDF's joints that turn against their motors.
    reverse: list[str] = field(default_factory=list)
    # By the URDF's joint: degrees (mm for a slide) to add, where the two zeros differ.
    offsets: dict[str, float] = field(default_factory=dict)
