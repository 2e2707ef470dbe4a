"""Times waypoints as a motion planner does: straight lines, rounded corners, and full effort."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.references.trajectory import Trajectory

GRID = 0.002  # rad between the points at which the limits are met
INTERVAL = 0.02  # s between the points of a plan


def planned(
    joints: Sequence[str],
    waypoints: ArrayLike,
    velocity: Array,
    acceleration: Array,
    blend: float = 0.0,
    interval: float = INTERVAL,
) -> Trajectory:
    """The fastest way through the waypoints within these limits, with no limit on jerk.

    A corner is rounded from `blend` rad before it on. With 0, the arm stops at each.
    """
    pieces = _pieces(np.array(waypoints, float), blend)
    q, tangent, bend, halts = (np.concatenate(column) for column in zip(*pieces, strict=True))
    ways = np.linalg.norm(np.diff(q, axis=0), axis=1)
    squares = np.minimum(
        (velocity / (np.abs(tangent) + TINY)).min(axis=1) ** 2,
        (acceleration / (np.abs(bend) + TINY)).min(axis=1),
    )
    squares[halts], squares[0], squares[-1] = 0.0, 0.0, 0.0
    for side, order in ((-1, range(len(q) - 1, 0, -1)), (1, range(len(q) - 1))):
        for k in order:
            room = acceleration - side * np.sign(tangent[k]) * bend[k] * squares[k]
            gained = 2.0 * ways[min(k, k + side)] * (room / (np.abs(tangent[k]) + TINY)).min()
            squares[k + side] = min(squares[k + side], squares[k] + max(gained, 0.0))
    speeds = np.sqrt(squares)
    passed = np.append(0.0, np.cumsum(2.0 * ways / (speeds[1:] + speeds[:-1] + TINY)))
    times = np.unique(np.append(np.arange(0.0, passed[-1], interval), passed[-1]).round(6))
    rows = np.clip(passed.searchsorted(times, side="right") - 1, 0, len(ways) - 1)
    since = np.minimum(times, passed[-1]) - passed[rows]
    gaining = (squares[rows + 1] - squares[rows]) / (2.0 * ways[rows] + TINY)
    share = ((speeds[rows] + 0.5 * gaining * since) * since / (ways[rows] + TINY))[:, None]
    heading = tangent[rows] + share * (tangent[rows + 1] - tangent[rows])
    velocities = heading * (speeds[rows] + gaining * since)[:, None]
    velocities[-1] = 0.0
    return Trajectory(joints, times, q[rows] + share * (q[rows + 1] - q[rows]), velocities)


def _pieces(points: Array, blend: float) -> list[tuple[Array, Array, Array, Array]]:
    """Lines and parabolas, each as its positions, tangents, curvatures and where it halts."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    cuts = np.pad(np.minimum(blend, 0.5 * np.minimum(lengths[1:], lengths[:-1])), 1)
    units, pieces = steps / lengths[:, None], []
    for k, unit in enumerate(units):
        first, last = points[k] + cuts[k] * unit, points[k + 1] - cuts[k + 1] * unit
        pieces.append(_bezier(first, 0.5 * (first + last), last, unit, halts=not cuts[k]))
        if cuts[k + 1]:
            end = points[k + 1] + cuts[k + 1] * units[k + 1]
            pieces.append(_bezier(last, points[k + 1], end, unit, halts=False))
    return pieces


def _bezier(
    first: Array, corner: Array, last: Array, unit: Array, halts: bool
) -> tuple[Array, Array, Array, Array]:
    count = int((norm(corner - first) + norm(last - corner)) / GRID) + 3
    s, curve = np.linspace(0.0, 1.0, count)[:, None], 2.0 * (first - 2.0 * corner + last)
    slope = 2.0 * (corner - first) + s * curve + TINY * unit
    size = np.linalg.norm(slope, axis=1, keepdims=True)
    tangent = slope / size
    bend = (curve - tangent * tangent.dot(curve)[:, None]) / np.maximum(size, GRID) ** 2
    positions = first + s * (2.0 * (corner - first) + 0.5 * s * curve)
    return positions, tangent, bend, (np.arange(count) == 0) & halts
