"""What the references that go behind a leader share."""

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.paths.clock import Clock
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.references.reference import Nominal, Now, Reference, Tracking, origin_of
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.timebase import OFTEN, Every

# Within this distance of its reference, in rad, no limit bends the nominal law. It is then so many
# times as stiff, which leaves a damping ratio of 0.8: it has no far target to overshoot.
NEAR, STIFFNESS = 0.05, 1.5


class Follower(Reference):
    def __init__(self, stages: Stages) -> None:
        self._stages, self._look = stages, Every(OFTEN)
        self._leader: Leader | None = None
        self._clock, self._velocity = Clock(0.0, 1.0), stages.proxy.velocity.copy()

    def _seat(self, time: float, position: Array, velocity: Array, scale: float) -> Leader:
        """A leader whose reference is now at this state."""
        moving = norm(velocity) > REST_SPEED
        self._clock = Clock(time, 1.0 if moving else scale)
        self._leader = Leader(self._stages, position, velocity * moving)
        return self._leader

    def _pace(self, leader: Leader, rate: float, tracking: Tracking) -> None:
        """Call at intervals, with the rate that the clock should have."""
        stages, clock, inverse = self._stages, self._clock, leader.inverse
        if clock.rate != rate or clock.change:
            motion = leader.sample(1.0, 0.0)[1:]
            motion = motion if inverse is None else motion.dot(inverse.T)
            clock.aim(rate, motion, tracking.acceleration, leader.ramp)
        self.paced = not leader.settled
        if stages.limits.exerted:
            error = stages.proxy.error_size / stages.law.bound
            stages.limits.learn(stages.proxy.acceleration, error, max(OFTEN, tracking.period))
            # The reference's velocity has no noise, and closes no loop.
            velocity = clock.rate * (
                leader.tangent if inverse is None else inverse @ leader.tangent
            )
            stages.load.anticipate(self._velocity, velocity)
            self._velocity = velocity

    def _bounded(self, nominal: Nominal) -> Nominal:
        """Feedback on a large error gets no more of the arm than a path would."""
        if (excess := norm(nominal.acceleration / self._stages.limits.budget)) > 1.0:
            nominal.acceleration = nominal.acceleration / excess
        return nominal


class JointFollower(Follower):
    """It takes over the leader of the reference before it, so that a new route makes no jolt."""

    clocked = paced = True

    def __init__(self, stages: Stages, now: Now) -> None:
        super().__init__(stages)
        self._origin, before = origin_of(now), now[1]
        self._off = self._origin[0] - now[2]  # from the arm to the reference
        if isinstance(before, JointFollower) and not before.is_held_back():
            point = before.point(now[0])
            if point is not None and np.array_equal(point, self._origin):
                self._leader, self._clock = before._leader, before._clock

    def point(self, time: float) -> Array | None:
        return self._leader.sample(self._clock.rate, self._clock.change) if self._leader else None

    def _track(self, leader: Leader, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        """The paper's nominal law. The leader has met the limits, so near it none bends that."""
        clock = self._clock
        point = leader.sample(
            clock.rate, clock.change, self._stages.stop.lag, 0.5 * tracking.period
        )
        self._off = off = point[0] - q
        if norm(off) > NEAR:
            return self._bounded(tracking.toward_point(q, velocity, point[0], point[1], point[2]))
        wanted = point[1] + STIFFNESS * tracking.approach_rate * off
        return Nominal(tracking.velocity_gain * (wanted - velocity) + point[2], None, point[0])
