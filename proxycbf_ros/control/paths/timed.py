"""A trajectory that keeps its time."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.paths.clock import Clock
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.references.trajectory import Trajectory

# One position and velocity at most this far ahead, in s, is a sample of a stream. The next sample
# may be late by this share of that lead.
STREAM_LEAD, STREAM_GRACE = 0.1, 0.5


class TimedTrajectory(Spline, Reference):
    """Only the speed scale slows its clock. An arm that is held back cuts corners to catch up.

    A sample of a stream, as MoveIt Servo sends on Humble, is followed along its tangent. Servo
    builds each on the measured position, so splines from one to the next would feed the tracking
    error back as large accelerations: the arm would shake, and go too fast.
    """

    clocked, speed_factor = True, 1.0

    def __init__(
        self,
        trajectory: Trajectory,
        joints: Sequence[str],
        continuous: Array,
        now: float,
        origin: Array,
    ) -> None:
        super().__init__(trajectory, joints, continuous, now, origin)
        self._tangent_until, self._lost = -np.inf, 0.0  # the latter is how far its clock is behind
        self._clock: Clock | None = None
        lead, positions = trajectory.times[0], self._fields[0]
        prompt = trajectory.start is None and lead <= STREAM_LEAD
        if prompt and len(self._fields) > 1 and (positions == positions[0]).all():
            self._tangent = self._waypoint(0)[:2]
            self._tangent_until = now + (1.0 + STREAM_GRACE) * lead
        self._length = float(trajectory.times[-1])

    def sample(self, time: float) -> Array:
        if time < self._tangent_until:
            position, velocity = self._tangent
            return np.array([position + velocity * (time - self.times[0]), velocity, self._rest[2]])
        return super().sample(time)

    def point(self, time: float) -> Array:
        point, clock = self.sample(time - self._lost), self._clock
        if clock is None:
            return point
        rate = clock.rate
        return np.dot(((1.0, 0.0, 0.0), (0.0, rate, 0.0), (0.0, clock.change, rate * rate)), point)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if self._clock is None and tracking.scale < 1.0:
            self._clock = Clock(time, tracking.scale if np.isnan(self.progress) else 1.0)
        if clock := self._clock:
            self._lost += time - clock.time - clock.advance(time)
            motion = self.sample(time - self._lost)[1:]
            clock.aim(tracking.scale, motion, tracking.acceleration, tracking.rise_time)
            self.speed_factor = clock.rate
        self.progress = time - self._lost - self.start
        if not 0.0 <= self.progress <= self._length:
            self.progress = min(max(self.progress, 0.0), self._length)
        point = self.point(time) if clock else self.sample(time)
        return tracking.toward_point(q, velocity, point[0], point[1], point[2])

    def is_over(self, time: float) -> bool:
        return time - self._lost >= max(self.times[-1], self._tangent_until)
