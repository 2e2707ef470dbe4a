"""What a shield reports."""

from dataclasses import dataclass, field

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.status import Status


@dataclass(slots=True)
class ShieldStatus(Status):
    """`min_barrier` is the measured arm's, and `active` names what has changed the action."""

    requested: Array = field(default_factory=lambda: np.zeros(0))  # as a command; NaN if unread
    changed: bool = False  # whether the command is another
    reason: str = ""  # why, for people
    remaining: int = 0  # rows of the chunk that are still to be sent
