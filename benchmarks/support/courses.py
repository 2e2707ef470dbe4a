"""The two paths of the safety benchmark: a circle in free space, and a dive at a plane."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from support import scenes

SETTLE = 0.5  # s in which the arm takes up its load
RADIUS, FREQUENCY, RUN_UP = 0.1, 0.5, 1.0  # m, Hz, s
# Tilted against all three axes, so that no contender gets the plane that suits it.
AXES = np.array([[1.0, 1.0, -2.0], [1.0, -1.0, 0.0]]) / np.sqrt([[6.0], [2.0]])
DROP, BEYOND = 0.25, 0.1  # m: from the start to the plane, and from there to the target
DIVE_TIME = 0.8  # s


class Course(NamedTuple):
    offset: Callable[[float], Array]  # of the target from the start, at a time
    duration: float  # s
    steady: float  # s at the end, in which tracking or rest is measured

    def target(self, time: float) -> Array:
        """The position, velocity and acceleration, as rows."""
        instant = 1e-4
        before, now, after = (self.offset(time + k * instant) for k in (-1, 0, 1))
        rates = (after - before) / (2 * instant), (after - 2 * now + before) / instant**2
        return np.array([_start() + now, *rates])


def plane_height() -> float:
    return float(_start()[2] - DROP)


@cache
def _start() -> Array:
    return scenes.tool_at_start().copy()


def _circle(time: float) -> Array:
    share = min(max((time - SETTLE) / RUN_UP, 0.0), 1.0)
    travelled = RUN_UP * share**3 * (1.0 - share / 2) + max(time - SETTLE - RUN_UP, 0.0)
    angle = 2.0 * np.pi * FREQUENCY * travelled
    return RADIUS * np.array([np.cos(angle) - 1.0, np.sin(angle)]) @ AXES


def _dive(time: float) -> Array:
    return np.array([0.0, 0.0, -(DROP + BEYOND) * scenes.ease((time - SETTLE) / DIVE_TIME)])


CIRCLE = Course(_circle, duration=SETTLE + RUN_UP + 0.3 + 1 / FREQUENCY, steady=1 / FREQUENCY)
DIVE = Course(_dive, duration=3.0, steady=0.3)
