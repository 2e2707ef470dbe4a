"""Streams of joint targets and of poses, which go where they are sent and stop there."""

import math
from collections import deque

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array, clip, norm
from proxycbf_ros.control.paths.follower import Follower, JointFollower
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.paths.targets import STREAM_SPAN, Steadier, Targets
from proxycbf_ros.control.references.extrapolation import STILL, Motion, Target, step_between
from proxycbf_ros.control.references.pose import QUEUE_LENGTH, PoseReference
from proxycbf_ros.control.references.reference import GOAL_RANGE, Nominal, Now, Tracking
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.supervision.timebase import SELDOM
from proxycbf_ros.robot.model import ROTATION_LENGTH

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
        leader = self._leader or self._seat(time, self._origin[0], self._origin[1], tracking.scale)
        clock, targets = self._clock, self._targets
        if not self._joined:
            self._joined = True
            targets.attach(leader)
        targets.now = time
        leader.advance(clock.advance(time), time)
        if self._look.is_due(time):
            leader.stopping = time > self._expiry and (leader.stopping or targets.are_ahead(leader))
            if leader.stopping and norm(leader.tangent) * clock.rate < 1e-6:
                return None
            self._pace(leader, tracking.scale, tracking)
        return self._track(leader, q, velocity, tracking)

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

    def add(self, target: Target) -> None:
        while self._queue and self._queue[-1].stamp >= target.stamp:
            self._queue.pop()
        self._queue.append(target)

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        while self._queue and self._take(self._queue[0], time, q, tracking):
            self._queue.popleft()
        leader, clock, newest = self._leader, self._clock, self._newest
        if leader is None or newest is None:
            return Nominal(-tracking.velocity_gain * velocity)
        if self._steadier.is_off and time > max(newest.stamp, self._targets.heard) + STREAM_SPAN:
            self._targets.add(self._steadier.restart(self._point), time)
        self._targets.now = time
        leader.advance(clock.advance(time), time)
        if leader.settled and self._targets.are_taken and not self._steadier.is_off:
            self.paced = False
            return self._law.toward(q, velocity, tracking, newest, STILL, 0.0)
        point = leader.sample(clock.rate, clock.change, self._stages.stop.lag)
        position, rotation = point[0, :3], newest.rotation
        if rotation is not None:
            rotation = pinocchio.exp3((point[0, 3:] - self._point[3:]) / ROTATION_LENGTH) @ rotation
        target = Target(time, position, rotation)
        if self._look.is_due(time):
            self._pace(leader, tracking.scale, tracking)
        motion = Motion(point[1], point[2])
        return self._bounded(self._law.toward(q, velocity, tracking, target, motion, 0.0))

    def is_over(self, time: float) -> bool:
        ended = self._leader and self._leader.ended and self._targets.are_taken
        return bool(ended and not (self._queue or self._steadier.is_off))

    def is_reached(self, q: Array) -> bool:
        assert self._newest
        return self._law.is_at(q, self._newest)

    def _take(self, target: Target, time: float, q: Array, tracking: Tracking) -> bool:
        """Give a target to the leader, unless it is too early for that."""
        newest, leader = self._newest, self._leader
        if target.stamp > time + STREAM_SPAN:
            return False
        if leader and newest and _goes_on(newest, target, step := step_between(newest, target)):
            self._point = self._point + step
            self._targets.hear(time)
            self._targets.add(self._steadier.steady(self._point), target.stamp)
            self._look_around(leader, q, target, tracking)
        elif target.stamp > time:
            return False
        else:
            self._point, self._targets = np.append(target.position, np.zeros(3)), Targets()
            self._steadier.restart(self._point)
            self._targets.attach(self._seat(time, self._point, STILL.twist, tracking.scale))
            self._targets.hear(time)
        self._newest = target
        return True

    def _look_around(self, leader: Leader, q: Array, target: Target, tracking: Tracking) -> None:
        """What a motion of the tip takes of the joints."""
        rows = 3 if target.rotation is None else 6
        jacobian = self._law.jacobian(q, rows)
        damped = jacobian.dot(jacobian.T) + (tracking.damping**2 + TINY) * np.eye(rows)
        leader.inverse = np.zeros((len(q), 6))
        leader.inverse[:, :rows] = np.linalg.solve(damped, jacobian).T
        self.paced = True


def _goes_on(first: Target, second: Target, step: Array) -> bool:
    alike = (first.rotation is None) == (second.rotation is None)
    return alike and second.stamp - first.stamp <= STREAM_SPAN and norm(step) <= LONGEST_STEP
