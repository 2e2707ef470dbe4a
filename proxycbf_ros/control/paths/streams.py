"""Streams of joint targets and of poses, which go where they are sent and stop there."""

import math
from collections import deque

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip, norm
from proxycbf_ros.control.paths.clock import TICK
from proxycbf_ros.control.paths.follower import Follower, JointFollower
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.paths.targets import STREAM_SPAN, Steadier, Targets
from proxycbf_ros.control.references.extrapolation import STILL, Motion, Target, step_between
from proxycbf_ros.control.references.pose import QUEUE_LENGTH, PoseReference
from proxycbf_ros.control.references.reference import GOAL_RANGE, Nominal, Now, Tracking
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.supervision.timebase import SELDOM, Every

# A window is overdue after so many of the intervals at which they have come.
OVERDUE = 2.0
# In m. A longer step between two poses is no motion to feed forward, since J changes along it.
LONGEST_STEP = 0.15


class JointStream(JointFollower):
    """Single points, and windows such as MoveIt Servo's.

    A point at rest is a place to go to. A window, or a point in motion, holds only for its own
    time: an arm that has fallen behind brakes when they end.
    """

    def __init__(self, stages: Stages, now: Now) -> None:
        super().__init__(stages, now)
        self._targets, self._joined, self._expiry = Targets(), False, math.inf
        self._stopped = False  # short of windows that have ended
        self._given, self._lead = np.zeros((2, len(now[2])))

    def add(self, spline: Spline, now: float) -> None:
        targets = self._targets
        gap, (times, points) = targets.hear(now), spline.between(now - STREAM_SPAN, math.inf)
        velocity = spline.last_velocity
        if len(spline.times) == 1 and (velocity.any() or self._lead.any()):
            points = points + self._lead_on(points[0], velocity, float(times[0]) - now, gap)
        self._given = points[-1] - self._lead
        for due, point in zip(times.tolist(), points, strict=True):
            targets.add(point, due, last=due == times[-1])
        self._expiry = math.inf
        if len(spline.times) > 1 or velocity.any():
            self._expiry = now + OVERDUE * gap if gap else float(times[-1])
        self.paced = True

    def _lead_on(self, point: Array, velocity: Array, due_in: float, gap: float) -> Array:
        """Servo on Humble builds a point on the measured position, so its velocity must move it on.

        Otherwise the arm's own lag would slow the stream to a third.
        """
        proxy = self._stages.proxy
        speeds = np.maximum(np.abs(velocity), np.abs(proxy.velocity))
        near = np.abs(point - due_in * velocity - proxy.q) <= GOAL_RANGE + SELDOM * speeds
        leash = STREAM_SPAN * speeds * bool(gap and near.all())
        self._lead = clip(self._lead + gap * velocity - (point - self._given), -leash, leash)
        return self._lead

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        if not self._joined:
            self._joined, origin = True, self._origin
            self._targets.attach(
                self._leader or self._seat(time, origin[0], origin[1], tracking.scale)
            )
        nominal = self._track(time, q, velocity, tracking)
        return None if self._stopped else nominal

    def _tick(
        self, leader: Leader, time: float, q: Array, velocity: Array, tracking: Tracking
    ) -> None:
        self._targets.now = time
        behind = leader.stopping or self._targets.are_ahead(leader)
        leader.stopping = time > self._expiry and behind
        leader.advance(self._clock.advance(time), time)
        self._pace(leader, tracking.scale, tracking)
        self._stopped = leader.stopping and norm(self._cubic[1]) < 1e-6

    def is_over(self, time: float) -> bool:
        return bool(self._leader and self._leader.ended and self._targets.are_taken)

    def is_reached(self, q: Array) -> bool:
        return bool(np.abs(self._targets.newest - q).max() < GOAL_RANGE)


class PoseStream(Follower):
    """The leader moves in the tip's position and its turns so far, times ROTATION_LENGTH.

    A pose that stands alone is simply approached, by the same law.
    """

    space = "tip"

    def __init__(self, stages: Stages, law: PoseReference) -> None:
        super().__init__(stages)
        self._law, self._targets, self._steadier = law, Targets(), Steadier()
        self._queue: deque[Target] = deque(maxlen=QUEUE_LENGTH)
        self._newest: Target | None = None
        self._point = np.zeros(6)  # the newest target, for the leader
        self._aim, self._motion = Target(0.0, np.zeros(3), None), STILL  # as of the last tick
        self._survey = Every(SELDOM, stages.chores)

    def add(self, target: Target) -> None:
        while self._queue and self._queue[-1].stamp >= target.stamp:
            self._queue.pop()
        self._queue.append(target)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        while self._queue and self._take(self._queue[0], time, tracking):
            self._queue.popleft()
        if self._leader is None or self._newest is None:
            return Nominal(-tracking.velocity_gain * velocity)
        if self._look.is_due(time):
            self._stages.chores.take(time)
            self._tick(self._leader, self._newest, time, q, tracking)
        elif self._leader.must_look:
            self._stages.chores.take(time)
            self._leader.look_ahead()
        elif self.paced and self._survey.is_due(time):
            self._look_around(self._leader, q, self._newest, tracking)
        elapsed = time - self._clock.time
        nominal = self._law.toward(q, velocity, tracking, self._aim, self._motion, elapsed)
        return self._bounded(nominal) if self.paced else nominal

    def _tick(
        self, leader: Leader, newest: Target, time: float, q: Array, tracking: Tracking
    ) -> None:
        targets = self._targets
        if self._steadier.is_off and time > max(newest.stamp, targets.heard) + STREAM_SPAN:
            targets.add(self._steadier.restart(self._point), time)
        targets.now, self._aim, elapsed = time, newest, self._clock.advance(time)
        if leader.settled and targets.are_taken and not self._steadier.is_off:
            self.paced, self._motion = False, STILL
            return
        if not self.paced:  # before the leader looks at the limits
            self._stages.limits.exert(True, self._stages.proxy)
        if self._survey.is_due(time) or not self.paced or leader.inverse is None:
            self._look_around(leader, q, newest, tracking)
        leader.advance(elapsed, time)
        self._pace(leader, tracking.scale, tracking)
        position, twist, second, third = self._cubic
        offset = position - self._point - self._stages.stop.lag * twist
        acceleration = 2.0 * second + 3.0 * max(TICK, tracking.period) * third  # the tick's mean
        self._motion = Motion(twist, acceleration, offset)

    def is_over(self, time: float) -> bool:
        ended = self._leader and self._leader.ended and self._targets.are_taken
        return bool(ended and not (self._queue or self._steadier.is_off))

    def is_reached(self, q: Array) -> bool:
        assert self._newest
        return self._law.is_at(q, self._newest)

    def _take(self, target: Target, time: float, tracking: Tracking) -> bool:
        """Give a target to the leader, unless it is too early for that."""
        newest, leader = self._newest, self._leader
        if target.stamp > time + STREAM_SPAN:
            return False
        if leader and newest and _goes_on(newest, target, step := step_between(newest, target)):
            self._point = self._point + step
            self._targets.hear(time)
            self._targets.add(self._steadier.steady(self._point), target.stamp)
        elif target.stamp > time:
            return False
        else:
            self._point, self._targets = np.append(target.position, np.zeros(3)), Targets()
            self._steadier.restart(self._point)
            self._targets.attach(self._seat(time, self._point, STILL.twist, tracking.scale))
            self._targets.hear(time)
            self._look.last = self._survey.last = -math.inf
        self._newest = target
        return True

    def _look_around(self, leader: Leader, q: Array, target: Target, tracking: Tracking) -> None:
        """What a motion of the tip takes of the joints."""
        rows = 3 if target.rotation is None else 6
        jacobian = self._law.jacobian(q, rows)
        damped = jacobian.dot(jacobian.T) + (tracking.damping**2 + TINY) * np.eye(rows)
        leader.inverse = np.zeros((len(q), 6))
        leader.inverse[:, :rows] = np.linalg.solve(damped, jacobian).T


def _goes_on(first: Target, second: Target, step: Array) -> bool:
    alike = (first.rotation is None) == (second.rotation is None)
    return alike and second.stamp - first.stamp <= STREAM_SPAN and norm(step) <= LONGEST_STEP
