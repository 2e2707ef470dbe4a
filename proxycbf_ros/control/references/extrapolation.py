"""The velocity and acceleration of a stream of pose targets, to carry it on beyond the newest."""

from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.robot.model import ROTATION_LENGTH

# Targets at most this far apart, in s, are one motion.
STREAM_GAP = 0.15
# Differences are taken over at least these times, in s, which keeps jitter out of them.
BASELINE, LONG_BASELINE = 0.029, 0.069
CONVINCING = 0.85  # an agreement that counts as full
# A stream moves as estimated while its last two steps each cover this share of that.
STEADY_SHARE = 0.5


class Target(NamedTuple):
    stamp: float
    position: Array
    rotation: Array | None


class Motion(NamedTuple):
    """Linear over angular, the latter times ROTATION_LENGTH."""

    twist: Array
    acceleration: Array
    offset: Array = np.zeros(6)  # from the target to where the motion begins


STILL = Motion(np.zeros(6), np.zeros(6))


def step_between(first: Target, second: Target) -> Array:
    """Linear over angular, as in a Motion. It has a turn if both have a rotation."""
    step = np.zeros(6)
    step[:3] = second.position - first.position
    if first.rotation is not None and second.rotation is not None:
        step[3:] = ROTATION_LENGTH * pinocchio.log3(second.rotation.dot(first.rotation.T))
    return step


class Stream:
    """Only what two successive differences agree on is motion.

    A jump shows in one difference of the positions, and with opposite signs in two of the
    velocities. So it is never carried on, which would overshoot. Nor is jitter.
    """

    def __init__(self) -> None:
        self._last: Target | None = None
        self._path: deque[tuple[float, Array]] = deque(maxlen=512)  # stamps, and the way so far
        self._step = STILL.twist
        self.gap = 0.0  # s between the last two targets

    def restart(self) -> None:
        self._last = None

    def add(self, target: Target) -> Motion:
        """The motion at this target's stamp."""
        previous, self._last = self._last, target
        if previous is None or not 1e-4 < target.stamp - previous.stamp <= STREAM_GAP:
            self._path.clear()
            self._path.append((target.stamp, STILL.twist))
            self._step = STILL.twist
            return STILL
        self.gap = gap = target.stamp - previous.stamp
        moved = step_between(previous, target)
        self._path.append((target.stamp, self._path[-1][1] + moved))
        before, self._step = self._step, moved / gap

        twist, acceleration, _ = self._estimate()
        # That looks some way back, and the stream may have stopped or jumped since.
        covered = min(
            twist.dot(self._step) + 0.5 * gap * twist.dot(acceleration),
            twist.dot(before) + 1.5 * gap * twist.dot(acceleration),
        )
        trust = _share(covered / (STEADY_SHARE * twist.dot(twist) + TINY))
        return Motion(trust * twist, trust * acceleration) if trust and moved.any() else STILL

    def _estimate(self) -> Motion:
        ages, velocities = self._differences(BASELINE)
        if len(ages) < 2:
            return STILL
        acceleration, share = _acceleration(ages, velocities)
        if share < CONVINCING:  # jitter hides it from the short baseline, but not from the long
            steadier = _acceleration(*self._differences(LONG_BASELINE))[0]
            acceleration = share * acceleration + (1.0 - share) * steadier
        latest, earlier = (velocities[k] + ages[k] * acceleration for k in (0, 1))
        return Motion(latest * _share(_agreement(latest, earlier) / CONVINCING), acceleration)

    def _differences(self, baseline: float) -> tuple[list[float], list[Array]]:
        """Up to three successive velocities, the newest first, and how long ago each one held."""
        now, there = self._path[-1]
        later, ages, velocities = now, [], []
        for stamp, way in reversed(self._path):
            if later - stamp >= baseline:
                ages.append(now - 0.5 * (later + stamp))
                velocities.append((there - way) / (later - stamp))
                later, there = stamp, way
                if len(ages) == 3:
                    break
        return ages, velocities


def _acceleration(ages: list[float], velocities: list[Array]) -> tuple[Array, float]:
    """What two successive accelerations agree on, and how well they agree, up to 1."""
    if len(ages) < 3:
        return STILL.acceleration, 0.0
    latest = (velocities[0] - velocities[1]) / (ages[1] - ages[0])
    earlier = (velocities[1] - velocities[2]) / (ages[2] - ages[1])
    agreement = _share(_agreement(latest, earlier))
    return latest * agreement, min(agreement, _share(_agreement(earlier, latest)))


def _agreement(latest: Array, earlier: Array) -> float:
    """The share of the latest vector that the earlier one bears out."""
    return earlier.dot(latest) / (latest.dot(latest) + TINY)


def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)
