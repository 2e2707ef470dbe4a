"""Stops a stiff arm that meets too large a force, and backs it off after a contact."""

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.carried import Carried
from proxycbf_ros.control.references.back_off import BackOff
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.settings.values import Settings

# In s: how often the force is compared with its limit, and the time constant of its low-pass.
CHECK_TIME, SMOOTHING_TIME = 0.004, 0.01


class Contact:
    def __init__(self, stages: Stages, carried: Carried) -> None:
        self._stages, self._carried = stages, carried
        self._force, self._checked = np.zeros(3), -np.inf
        self.pressing = False  # whether the force is past its limit

    def tune(self, settings: Settings) -> None:
        self.limit = settings["contact.force_limit"]
        self.always_backs_off = settings["contact.back_off"]
        self.forget()

    def forget(self) -> None:
        self._force[:], self.pressing = 0.0, False

    def watch(self) -> str:
        """Call after each stiff step, if there is a limit. Returns a fault, or nothing."""
        time = self._stages.proxy.time
        if 0.0 <= time - self._checked < CHECK_TIME - 1e-6:
            return ""
        dt, self._checked = max(CHECK_TIME, self._stages.proxy.interval), time
        force = self._carried.wrench(self._carried.outside_torque())[:3]
        self._force += (force - self._force) * dt / (dt + SMOOTHING_TIME)
        self.pressing = norm(self._force) > self.limit
        if not self.pressing:
            return ""
        return f"the arm met a force of over contact.force_limit, which is {self.limit:g} N"

    def back_off(self) -> BackOff:
        """Call at the fault. Unless it is for the force, the arm must have run into something."""
        heading = None if self.pressing else self._stages.proxy.velocity.copy()
        return BackOff(self._carried, self._stages.law.limits, heading)

    def let_go(self, joints: Array) -> None:
        """Drop all that these joints' load estimate has learnt beyond the carried load."""
        if joints.any():
            law, carried = self._stages.law, self._carried.torque(self._stages.proxy.q)
            law.load[joints] = law.trusted_load[joints] = carried[joints]
