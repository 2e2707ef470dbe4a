"""What the references that go behind a leader share."""

from abc import abstractmethod

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.paths.clock import TICK, Clock
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.references.reference import (
    Nominal,
    Now,
    Reference,
    Tracking,
    origin_of,
    point_of,
)
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.timebase import Every

# An arm that is further from its reference, in rad, approaches it as it does any far target.
NEAR = 0.05
# Feedback, and a corner, may take so many times the budget of a path.
OVERDRAFT = 1.5


class Follower(Reference):
    """Its work is done once a tick. In between, the reference is a cubic in time."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._look = stages, Every(TICK)
        self._leader: Leader | None = None
        self._clock = Clock(0.0, 1.0)
        self._cubic = np.zeros((4, 0))  # in the time since the clock was last advanced
        self._sliding = stages.proxy.velocity.copy()  # whose friction is in the load
        self._far = False

    def _seat(self, time: float, position: Array, velocity: Array, scale: float) -> Leader:
        """A leader whose reference is now at this state."""
        moving = norm(velocity) > REST_SPEED
        self._clock = Clock(time, 1.0 if moving else scale)
        self._leader = Leader(self._stages, position, velocity * moving)
        self._cubic = self._leader.cubic(self._clock)
        return self._leader

    def _pace(self, leader: Leader, rate: float, tracking: Tracking) -> None:
        """Call once the leader has moved, with the rate that the clock should have."""
        stages, clock, inverse = self._stages, self._clock, leader.inverse
        if clock.rate != rate or clock.change:
            motion = leader.motion if inverse is None else leader.motion.dot(inverse.T)
            clock.aim(rate, motion, tracking.acceleration, leader.ramp)
        self._cubic, self.paced = leader.cubic(clock), not leader.settled
        # A leader whose clock stands does not look at the tool's limits again.
        stale = not clock.rate and leader.blocker in stages.limits.tool_names
        self.blocker = "" if stale else leader.blocker
        if stages.limits.exerted:
            error = stages.proxy.error_size / stages.law.bound
            stages.limits.learn(stages.proxy.acceleration, error, max(TICK, tracking.period))
            # The reference's velocity has no noise, and closes no loop.
            velocity = self._cubic[1] if inverse is None else inverse.dot(self._cubic[1])
            stages.load.anticipate(velocity, self._sliding)
            self._sliding = velocity

    def _bounded(self, nominal: Nominal) -> Nominal:
        """Feedback on a large error gets little more of the arm than a path would."""
        if (excess := norm(nominal.acceleration / self._stages.limits.budget) / OVERDRAFT) > 1.0:
            nominal.acceleration = nominal.acceleration / excess
        return nominal


class JointFollower(Follower):
    """It takes over the leader of the reference before it, so that a new route makes no jolt."""

    clocked = paced = True

    def __init__(self, stages: Stages, now: Now) -> None:
        super().__init__(stages)
        self._origin, before = origin_of(now), now[1]
        if isinstance(before, JointFollower) and not before.is_held_back():
            point = before.point(now[0])
            if point is not None and np.array_equal(point, self._origin):
                self._leader, self._clock, self._cubic = (
                    before._leader,
                    before._clock,
                    before._cubic,
                )

    def point(self, time: float) -> Array | None:
        return point_of(self._cubic, time - self._clock.time) if self._leader else None

    @abstractmethod
    def _tick(
        self, leader: Leader, time: float, q: Array, velocity: Array, tracking: Tracking
    ) -> None:
        """Move the leader on, and call `_pace`."""

    def _track(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        leader = self._leader
        assert leader
        if self._look.is_due(time):
            self._stages.chores.take(time)
            self._tick(leader, time, q, velocity, tracking)
            self._far = norm(self._cubic[0] - q) > NEAR
        elif leader.must_look:  # a step later, so that neither step is slow
            self._stages.chores.take(time)
            leader.look_ahead()
        elapsed = time - self._clock.time
        if self._far:
            point = point_of(self._cubic, elapsed)
            return self._bounded(tracking.toward_point(q, velocity, point[0], point[1], point[2]))
        return tracking.along_curve(q, velocity, self._cubic, elapsed, self._stages.stop.lag)
