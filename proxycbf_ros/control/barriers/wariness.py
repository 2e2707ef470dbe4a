"""How much of the error bound the barriers leave room for."""

import numpy as np

from proxycbf_ros.arrays import norm
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.supervision.timebase import OFTEN, Every
from proxycbf_ros.settings.values import Settings

FULL_SPEED = 0.5  # share of the speed limits from which all of L is allowed for
AHEAD = 1.25  # times the present error, so that the barriers move before it has grown
# All of L would be given up in this time, in s, which outlasts a joint's stick and slip. An arm
# that begins to yield takes it back as gently.
CALMING_TIME = 0.5


class Wariness:
    """`shares` of each joint's bound. They span an ellipsoid that holds the present error.

    A slow, stiff arm errs by little, and may come nearer. The shares rise at once with the error,
    and most for the joints that have it. So one that sticks widens only the barriers that it moves.
    """

    def __init__(self, settings: Settings) -> None:
        self._calm = settings["cbf.calm_share"]
        self.shares = np.full(len(settings["joints"]), self._calm)
        self._least, self._look = self._calm, Every(OFTEN)

    def tune(self, settings: Settings) -> None:
        self._bound, self._bounds = settings["velocity_error_bound"], settings.error_bounds()
        self._slowness = 1.0 / (FULL_SPEED * settings.per_joint("velocity"))

    def update(self, proxy: Proxy, stiff: bool) -> bool:
        """Returns whether the shares may have changed."""
        if self._calm == 1.0:
            return False
        if changed := self._look.is_due(proxy.time):
            haste = min(norm(proxy.velocity * self._slowness), 1.0)
            step = max(OFTEN, proxy.interval) / CALMING_TIME
            step, lowest = -step if stiff else step, self._calm + (1.0 - self._calm) * haste
            # On so few numbers, a list is several times quicker than NumPy.
            moved = [share + step for share in self.shares.tolist()]
            shares = [1.0 if k > 1.0 else k if k > lowest else lowest for k in moved]
            self.shares[:], self._least = shares, min(shares)
        if self._least < min(AHEAD * proxy.error_size / self._bound, 1.0):
            used = np.abs(proxy.error / self._bounds)
            # The least ellipsoid with these axes, by the sum of their squares, that has the error.
            needed = np.maximum(self.shares, AHEAD * np.sqrt(used * used.sum())).clip(max=1.0)
            self.shares[:] = needed if norm(used / needed) < 1.0 else 1.0
            self._least, changed = self.shares.min(), True
        return changed
