"""Watches the force on the tip of a stiff arm."""

import numpy as np

from proxycbf_ros.arrays import norm
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.control.supervision.timebase import OFTEN, Every

SMOOTHING_TIME = 0.01  # s
# The force that a reset leaves is no new contact until it has grown by this factor.
RENEWED = 1.25


class ContactMonitor:
    def __init__(self, stages: Stages, causes: Causes) -> None:
        self._stages, self._causes, self._check = stages, causes, Every(OFTEN)
        self._force, self._known = np.zeros(3), 0.0
        self.pressing = False  # whether the force is past its limit

    def forget(self) -> None:
        self._force[:], self._known, self.pressing = 0.0, 0.0, False

    def watch(self, limit: float, stopping: bool) -> None:
        """Call after each stiff step. An arm that is `stopping` has had its fault for the force."""
        stages = self._stages
        if not self._check.is_due(stages.proxy.time):
            return
        dt = max(OFTEN, stages.proxy.interval)
        self._force += (stages.outside_wrench()[:3] - self._force) * dt / (dt + SMOOTHING_TIME)
        weight = np.clip(self._force[2], *stages.load.weight_range())
        force = norm(self._force - (0.0, 0.0, weight))
        self.pressing = force > limit
        if force > max(limit, RENEWED * self._known) and not (stopping and self._known):
            self._causes.report(Cause.FORCE_LIMIT, limit=limit)
            stopping = True
        self._known = force if stopping and self.pressing else min(self._known, force)
