"""Where people were last seen, and how near they may be by now."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid, Solids
from proxycbf_ros.settings.values import Settings

# A sighting that came late is remembered for about this long, in s.
MEMORY = 2.0


class People:
    """They are no barrier, so the arm never flees from them. They only lower its speed.

    Nobody is looked for until `see` is first called. Each person may have come on at
    `people.speed` since their stamp, so their own velocity is not needed, or trusted.
    """

    def __init__(self) -> None:
        self.watched, self.solids = False, Solids(())
        self.heard = -math.inf  # the tracker's newest stamp
        # How old a sighting gets before the next one. Counting each as that old from the start
        # keeps the allowed speed from rising and falling with the tracker's rate.
        self.usual_age = 0.0
        self._given: Sequence[Solid] = ()

    def tune(self, settings: Settings) -> None:
        self.speed, self.margin = settings["people.speed"], settings["people.margin"]
        self.timeout = settings["people.timeout"]

    def see(self, solids: Sequence[Solid], stamp: float, now: float) -> None:
        """All who are there. A stamp of NaN is from before the first step, and −inf is no news."""
        if stamp > self.heard and not self.is_silent(now):
            faded = self.usual_age * math.exp((self.heard - stamp) / MEMORY)
            self.usual_age = max(faded, now - self.heard)
        self._given = [replace(k, velocity=np.zeros(3)) if k.velocity.any() else k for k in solids]
        self.watched, self.solids, self.heard = True, Solids(self._given), stamp
        self.solids.stamps = np.minimum(self.solids.stamps, stamp)

    def begin(self, now: float) -> None:
        """Call at the first step, which gives the time to what was seen before it."""
        if math.isnan(self.heard):
            self.see([replace(solid, stamp=now) for solid in self._given], now, now)

    def is_silent(self, now: float) -> bool:
        return self.watched and not abs(now - self.heard) <= self.timeout

    def gaps(self, centers: Array, radii: Array, now: float) -> Array:
        """From each of k spheres to where the nearest person may be, less the margin, in m."""
        ages = np.minimum(np.maximum(now - self.solids.stamps, self.usual_age), self.timeout)
        distances = self.solids.evaluate(centers, now)[0] - self.speed * ages
        return distances.min(axis=1, initial=np.inf) - radii - self.margin
