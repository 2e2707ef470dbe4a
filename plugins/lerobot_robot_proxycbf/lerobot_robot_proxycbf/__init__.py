"""A LeRobot robot of type `shielded`, which wraps any of LeRobot's arms."""

from lerobot_robot_proxycbf.config import ShieldedConfig
from lerobot_robot_proxycbf.shielded import Shielded

__all__ = ["Shielded", "ShieldedConfig"]
