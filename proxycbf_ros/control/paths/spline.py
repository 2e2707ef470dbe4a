"""The curve through a trajectory's waypoints, with joint_trajectory_controller's conventions."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.references.reference import GOAL_RANGE
from proxycbf_ros.control.references.trajectory import Trajectory, joint_order
from proxycbf_ros.errors import ProxyCbfError

# People write π as 3.1416 or 3.142.
WRAP_TOLERANCE = 1e-3  # rad


@cache
def _hermite(order: int) -> Array:
    """From `order` derivatives at both ends of a unit interval, to the coefficients of the
    polynomial through them and of its first two derivatives, shape (3, 2·order, 6)."""
    derive = [np.linalg.matrix_power(np.diag(np.arange(1.0, 6.0), -1), k) for k in range(3)]
    powers = np.array(derive)[:, : 2 * order]
    ends = np.concatenate([powers[:order, :, 0], powers[:order].sum(axis=2)])
    return np.linalg.inv(ends).T.round(9) @ powers


def _unwrapped(trajectory: Trajectory, continuous: Array) -> Array:
    """The positions without the jumps of angles that were wrapped into one turn.

    A joint whose waypoints go beyond ±π and beyond 0 to 2π means its turns. Any other takes the
    way that is nearest to what its velocities cover, which without them is the shorter one.
    """
    positions = trajectory.fields[0]
    centred = np.abs(positions).max(axis=0) <= np.pi + WRAP_TOLERANCE
    positive = np.abs(positions - np.pi).max(axis=0) <= np.pi + WRAP_TOLERANCE
    unexplained = np.diff(positions, axis=0)
    if len(trajectory.fields) > 1:
        speeds = 0.5 * (trajectory.fields[1][1:] + trajectory.fields[1][:-1])
        unexplained -= speeds * np.diff(trajectory.times)[:, None]
    # Only a step of over half a turn can be a wrap, and half a turn itself goes as written.
    jumps = np.abs(np.diff(positions, axis=0)) > np.pi + WRAP_TOLERANCE
    turns = whole_turns(unexplained) * (jumps & continuous & (centred | positive))
    return np.vstack([positions[:1], positions[1:] - turns.cumsum(axis=0)])


class Spline:
    """Leads from `origin`, the (3, n) position, velocity and acceleration now, to the waypoints.

    After the last one it holds that position, whatever the last velocity was. `times` are the
    waypoints', `start` is their zero and `begins` the origin's, all on the controller's clock.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        joints: Sequence[str],
        continuous: Array,
        now: float,
        origin: Array,
    ) -> None:
        self._order = joint_order(trajectory.joints, joints)
        self.begins, self.start = now, now if trajectory.start is None else trajectory.start
        self.times = trajectory.times + self.start
        if self.times[-1] < now:
            raise ProxyCbfError(
                f"The trajectory ended {now - self.times[-1]:.3f} s ago by the stamps of "
                "joint_states. Use that clock, or a zero stamp for now."
            )
        self._fields = trajectory.fields
        if continuous.any():
            self._fields = [_unwrapped(trajectory, continuous[np.argsort(self._order)] > 0.0)]
            self._fields += trajectory.fields[1:]
        first = self._fields[0][self.times.searchsorted(now), self._order]
        self._turns = continuous * whole_turns(origin[0] - first)
        last, self._rest = self._waypoint(-1), np.zeros_like(origin)
        self._rest[0], self.last_velocity = last[0], last[1] if len(last) > 1 else self._rest[1]
        self.lead_from(origin)

    def lead_from(self, origin: Array) -> None:
        self._origin, self._begin, self._end = origin, -np.inf, -np.inf

    def sample(self, time: float) -> Array:
        """Position, velocity and acceleration, shape (3, n)."""
        if time >= self.times[-1]:
            return self._rest
        if not self._begin <= time < self._end:
            self._fit(int(self.times.searchsorted(time, side="right")))
        s = max(time - self._begin, 0.0) / (self._end - self._begin)
        return self._derivatives.dot((1.0, s, s**2, s**3, s**4, s**5))

    def between(self, begin: float, end: float) -> tuple[Array, Array]:
        """The times and positions of the waypoints after one time and before another."""
        rows = slice(self.times.searchsorted(begin, side="right"), self.times.searchsorted(end))
        times = self.times[rows]
        if not len(times):
            return times, times
        return times, self._fields[0][rows].take(self._order, axis=1) + self._turns

    def is_reached(self, q: Array) -> bool:
        return bool(np.abs(self._rest[0] - q).max() < GOAL_RANGE)

    def _waypoint(self, index: int) -> Array:
        point = np.array([field[index] for field in self._fields]).take(self._order, axis=1)
        point[0] += self._turns
        return point

    def _fit(self, index: int) -> None:
        order = len(self._fields)
        if index == 0:
            self._begin, before = self.begins, self._origin[:order]
        else:
            self._begin, before = float(self.times[index - 1]), self._waypoint(index - 1)
        self._end = float(self.times[index])
        scale = ((self._end - self._begin) ** np.arange(3))[:, None]
        ends = np.concatenate([before * scale[:order], self._waypoint(index) * scale[:order]])
        self._derivatives = ends.T @ _hermite(order) / scale[:, :, None]
