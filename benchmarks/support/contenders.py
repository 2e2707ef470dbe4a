"""Our controller as a contender, and what the rivals share."""

import numpy as np
import pinocchio

from proxycbf_ros import Controller, Settings
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from support import scenes


class ProxyCbf:
    """It gets stamped poses alone, since `reach` takes no velocity, and extrapolates them."""

    def __init__(self, settings: Settings) -> None:
        self._controller = Controller(settings.replace({"tracking.extrapolate": True}))
        rotation = scenes.robot().pose(scenes.START)[:3, :3]
        self._orientation = pinocchio.Quaternion(rotation).coeffs().copy()

    @property
    def fault(self) -> str:
        return self._controller.status.fault

    def aim(self, stamp: float, target: Array) -> None:
        if not self.fault:
            self._controller.reach(target[0], self._orientation, stamp)

    def torque(self, state: State) -> Array:
        return self._controller.step(*state)[0].copy()


class Rival:
    """Extrapolates the newest target, so that the stream puts no steps into the torque."""

    fault = ""

    def __init__(self) -> None:
        self.aim(0.0, np.array([scenes.tool_at_start(), np.zeros(3), np.zeros(3)]))

    def aim(self, stamp: float, target: Array) -> None:
        self._stamp, self._target = stamp, target

    def target_at(self, time: float) -> Array:
        age = time - self._stamp
        return np.array([[1.0, age, age**2 / 2], [0.0, 1.0, age], [0.0, 0.0, 1.0]]) @ self._target
