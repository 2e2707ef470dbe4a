"""Joint trajectories, with joint_trajectory_controller's conventions."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import ABSURD, Array, whole_turns
from proxycbf_ros.control.references.checks import checked_time
from proxycbf_ros.control.references.reference import GOAL_RANGE, Nominal, Reference, Tracking
from proxycbf_ros.errors import ProxyCbfError, suggestion

# One position and velocity at most this far ahead, in s, is a sample of a stream. The next sample
# may be late by this share of that lead.
STREAM_LEAD, STREAM_GRACE = 0.1, 0.5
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


class Trajectory:
    """Waypoints for named joints: `times` (k,) in s after `start`, the others (k, joints).

    Positions alone are joined by lines, with velocities by cubics, and with accelerations by
    quintics. A `start` of None means now; otherwise it is on the clock of `Controller.step`.
    """

    def __init__(
        self,
        joints: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        self.joints = list(joints)
        self.start = None if start is None else checked_time("trajectory's start", start)
        self.times = np.array(times, dtype=float, ndmin=1)
        if not len(self.times):
            raise ProxyCbfError("The trajectory has no points.")
        if not (np.isfinite(self.times).all() and self.times[0] >= 0):
            raise ProxyCbfError("The trajectory has a time that is negative or not finite.")
        if len(late := np.flatnonzero(np.diff(self.times) <= 0)):
            raise ProxyCbfError(f"Trajectory point {late[0] + 1} is not later than the one before.")
        if accelerations is not None and velocities is None:
            raise ProxyCbfError("The trajectory has accelerations, so it needs velocities too.")
        fields = {"positions": positions, "velocities": velocities, "accelerations": accelerations}
        self.fields = [self._checked(k, v) for k, v in fields.items() if v is not None]

    def _checked(self, field: str, values: ArrayLike) -> Array:
        array = np.array(values, dtype=float, ndmin=2)
        if array.shape != (len(self.times), len(self.joints)):
            raise ProxyCbfError(
                f"The trajectory's {field} have shape {array.shape}; give one value for each of "
                f"{len(self.joints)} joints at each of {len(self.times)} points."
            )
        if not np.abs(array).max(initial=0.0) < ABSURD:
            point = np.flatnonzero(~(np.abs(array) < ABSURD).all(axis=1))[0]
            raise ProxyCbfError(
                f"Trajectory point {point} has {field} {array[point]}; give finite ones."
            )
        return array


def joint_index(name: str, joints: Sequence[str]) -> int:
    if name not in joints:
        raise ProxyCbfError(
            f"Unknown joint {name!r}; allowed: {', '.join(joints)}.{suggestion(name, joints)}"
        )
    return joints.index(name)


def joint_order(names: Sequence[str], joints: Sequence[str]) -> list[int]:
    """Where each controlled joint is in a command that must name just those, in any order."""
    if sorted(joint_index(name, joints) for name in names) != list(range(len(joints))):
        raise ProxyCbfError(f"Got joints {list(names)}; name each of {', '.join(joints)} once.")
    return [list(names).index(joint) for joint in joints]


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


class TrajectoryReference(Reference):
    """Leads from `origin`, the (3, n) position, velocity and acceleration now, to the waypoints.

    After the last one it holds that position, whatever the last velocity was.

    A sample of a stream, as MoveIt Servo sends on Humble, is followed along its tangent. Servo
    builds each on the measured position, so splines from one to the next would feed the tracking
    error back as large accelerations: the arm would shake, and go too fast.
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
        self._times = trajectory.times + (now if trajectory.start is None else trajectory.start)
        if self._times[-1] < now:
            raise ProxyCbfError(
                f"The trajectory ended {now - self._times[-1]:.3f} s ago by the stamps of "
                "joint_states. Use that clock, or a zero stamp for now."
            )
        self._fields, self._now, self._origin = trajectory.fields, now, origin
        if continuous.any():
            self._fields = [_unwrapped(trajectory, continuous[np.argsort(self._order)] > 0.0)]
            self._fields += trajectory.fields[1:]
        first = self._fields[0][self._times.searchsorted(now), self._order]
        self._turns = continuous * whole_turns(origin[0] - first)
        self._rest = np.zeros_like(origin)
        self._rest[0] = self._waypoint(-1)[0]
        self._begin = self._end = self._tangent_until = -np.inf
        lead, positions = trajectory.times[0], self._fields[0]
        prompt = trajectory.start is None and lead <= STREAM_LEAD
        if prompt and len(self._fields) > 1 and (positions == positions[0]).all():
            self._tangent = self._waypoint(0)[:2]
            self._tangent_until = now + (1.0 + STREAM_GRACE) * lead

    def sample(self, time: float) -> Array:
        """Position, velocity and acceleration, shape (3, n)."""
        if time < self._tangent_until:
            position, velocity = self._tangent
            return np.array(
                [position + velocity * (time - self._times[0]), velocity, self._rest[2]]
            )
        if time >= self._times[-1]:
            return self._rest
        if not self._begin <= time < self._end:
            self._fit(int(self._times.searchsorted(time, side="right")))
        s = max(time - self._begin, 0.0) / (self._end - self._begin)
        return self._derivatives.dot((1.0, s, s**2, s**3, s**4, s**5))

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        point = self.sample(time)
        return tracking.toward_point(q, velocity, point[0], point[1], point[2])

    def is_over(self, time: float) -> bool:
        return time >= max(self._times[-1], self._tangent_until)

    def is_reached(self, q: Array) -> bool:
        return bool(np.abs(self._rest[0] - q).max() < GOAL_RANGE)

    def _waypoint(self, index: int) -> Array:
        point = np.array([field[index] for field in self._fields])[:, self._order]
        point[0] += self._turns
        return point

    def _fit(self, index: int) -> None:
        order = len(self._fields)
        if index == 0:
            self._begin, before = self._now, self._origin[:order]
        else:
            self._begin, before = float(self._times[index - 1]), self._waypoint(index - 1)
        self._end = float(self._times[index])
        scale = ((self._end - self._begin) ** np.arange(3))[:, None]
        ends = np.concatenate([before * scale[:order], self._waypoint(index) * scale[:order]])
        self._derivatives = ends.T @ _hermite(order) / scale[:, :, None]
