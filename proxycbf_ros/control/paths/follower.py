"""What the references that go behind a leader share."""

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.paths.clock import Clock
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.references.reference import CONTINUITY_RANGE, Now, Reference, origin_of
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.timebase import OFTEN, Every


class Follower(Reference):
    def __init__(self, stages: Stages) -> None:
        self._stages, self._look = stages, Every(OFTEN)
        self._leader: Leader | None = None
        self._clock = Clock(0.0, 1.0)

    def _seat(self, time: float, position: Array, velocity: Array, scale: float) -> Leader:
        """A leader whose reference is now at this state."""
        moving = norm(velocity) > REST_SPEED
        self._clock = Clock(time, 1.0 if moving else scale)
        self._leader = Leader(self._stages, position, velocity * moving)
        return self._leader

    def _keep_up(self, leader: Leader, off: float) -> None:
        """Only what the leader has looked at may take the arm's full strength."""
        self.paced = off < 0.5 * CONTINUITY_RANGE and not leader.settled


class JointFollower(Follower):
    """It takes over the leader of the reference before it, so that a new route makes no jolt."""

    clocked = paced = True

    def __init__(self, stages: Stages, now: Now) -> None:
        super().__init__(stages)
        self._origin, before = origin_of(now), now[1]
        if isinstance(before, JointFollower) and not before.is_held_back():
            point = before.point(now[0])
            if point is not None and np.array_equal(point, self._origin):
                self._leader, self._clock = before._leader, before._clock

    def point(self, time: float) -> Array | None:
        return self._leader.sample(self._clock.rate, self._clock.change) if self._leader else None
