"""What dragging a handle asks of the tip. Poses are (4, 4), in the URDF's root frame."""

import math

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.robot.model import ROTATION_LENGTH

# In m/s and m, with a radian as ROTATION_LENGTH: the target's top speed, and its lead on the tip.
SPEED, LEAD = 0.25, 0.1
PATIENCE = 0.5  # s that a drag outlasts the time in which the target can get to the handle
ARRIVED = 1e-4  # m; RViz rounds poses to single precision
LONGEST_STEP = 0.1  # s, so that a late step is no jump


class Drag:
    """Only the handle's movement since it was grabbed counts, and it is added to the tip's pose.

    So it does not matter where RViz had drawn the handle. RViz may never send the release, and
    may send nothing while the mouse rests, so a drag that went quiet starts anew from the tip.
    """

    def __init__(self) -> None:
        self._held = self._moved = False
        self._grabbed = self._origin = self._wanted = self._target = np.eye(4)
        self._until = self._stepped = -math.inf

    def following(self, now: float) -> bool:
        return self._held and now < self._until

    def grab(self, handle: Array, tip: Array, now: float) -> None:
        self._held, self._moved = True, False
        self._start(handle, tip, now)

    def move(self, handle: Array, tip: Array, now: float) -> None:
        if not self.following(now):
            self._start(handle, tip, now)
        else:
            self._wanted = _moved(self._origin, _between(self._grabbed, handle))
            self._until = now + PATIENCE + norm(_between(self._target, self._wanted)) / SPEED

    def release(self, tip: Array | None) -> Array | None:
        """The last target, which stops the arm where it is; None if the drag sent no other."""
        moved, self._held, self._moved = self._moved, False, False
        return tip if moved else None

    def step(self, tip: Array, now: float) -> Array | None:
        """The next target, or None if there is nothing new to ask for."""
        elapsed, self._stepped = min(now - self._stepped, LONGEST_STEP), now
        way = _between(self._target, self._wanted)
        if not self.following(now) or norm(way) < ARRIVED:
            return None
        target = _moved(self._target, _limited(way, SPEED * elapsed))
        self._target, self._moved = _moved(tip, _limited(_between(tip, target), LEAD)), True
        return self._target

    def _start(self, handle: Array, tip: Array, now: float) -> None:
        self._grabbed, self._until, self._stepped = handle, now + PATIENCE, now
        self._origin = self._wanted = self._target = tip


def _between(start: Array, end: Array) -> Array:
    """The shift over the turn, in the root's axes."""
    turn = pinocchio.log3(end[:3, :3] @ start[:3, :3].T)
    return np.concatenate([end[:3, 3] - start[:3, 3], ROTATION_LENGTH * turn])


def _moved(pose: Array, way: Array) -> Array:
    moved = pose.copy()
    moved[:3, 3] += way[:3]
    moved[:3, :3] = pinocchio.exp3(way[3:] / ROTATION_LENGTH) @ pose[:3, :3]
    return moved


def _limited(way: Array, most: float) -> Array:
    return way if norm(way) <= most else way * (most / norm(way))
