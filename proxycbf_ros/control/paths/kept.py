"""A trajectory that loses time, and never its path."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, shrink
from proxycbf_ros.control.paths.chords import CHORD_ERROR, chords
from proxycbf_ros.control.paths.clock import TICK
from proxycbf_ros.control.paths.follower import JointFollower
from proxycbf_ros.control.paths.leader import Leader
from proxycbf_ros.control.paths.segment import JUMP_SHARE, Leg
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.proxy_qp import TOLERANCE
from proxycbf_ros.control.references.reference import Nominal, Now, Tracking, along_line
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.timebase import SLOW_FACTOR

# The clock waits for an arm that would need more than this speed to catch up, in rad/s.
SLACK = 0.03
# Leaving the path costs the QP so many times more than slowing. With more, a row that runs nearly
# along the path would be met by violent braking.
VEERING_COST = 50.0


class KeptPath(JointFollower):
    """The leader looks ahead at limits and barriers, so the QP seldom has to act.

    Where it does, it slows the arm along the path rather than veer, and the clock waits.
    """

    has_path = True

    def __init__(self, stages: Stages, now: Now, spline: Spline) -> None:
        super().__init__(stages, now)
        self._spline, self._length = spline, float(spline.times[-1] - spline.start)
        self._joined = self._slowing = self._held = False
        self._asked = self._origin[2]  # ν_d of the last step
        self._metric: Array | None = None
        self.progress = self.speed_factor = 0.0

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        if not (self._joined or self._join(time, q, velocity, tracking.scale)):
            return Nominal(shrink(-tracking.velocity_gain * velocity, tracking.acceleration))
        nominal = self._track(time, q, velocity, tracking)
        nominal.metric, self._asked = self._metric, nominal.acceleration
        return nominal

    def is_over(self, time: float) -> bool:
        return bool(self._joined and self._leader and self._leader.ended)

    def is_reached(self, q: Array) -> bool:
        return self._spline.is_reached(q)

    def is_held_back(self) -> bool:
        return self._held

    def _tick(
        self, leader: Leader, time: float, q: Array, velocity: Array, tracking: Tracking
    ) -> None:
        clock = self._clock
        if (elapsed := clock.advance(time)) > TICK + SLOW_FACTOR * tracking.period:
            # States were missing, and a watchdog may have braked the arm meanwhile.
            gone, tangent = q - self._cubic[0], leader.tangent
            elapsed = min(max(gone.dot(tangent) / (tangent.dot(tangent) + TINY), 0.0), elapsed)
        leader.advance(elapsed)
        off, tangent = leader.reference - q, leader.tangent
        speed, self._held, self._metric = norm(tangent), False, None
        if speed > 1e-6:
            direction = tangent / speed
            lag = float(off.dot(direction))
            lacking = tracking.approach_rate * (lag - self._stages.stop.lag * clock.rate * speed)
            lacking -= float(velocity.dot(direction))
            clock.rate = min(clock.rate, max(SLACK - lacking, 0.0) / speed)
            self._held, off = clock.rate < 0.5 * tracking.scale, off - lag * direction
            # Only while the QP holds the arm back: it would also hurry along the path to veer less.
            if (self._stages.proxy.acceleration - self._asked).dot(direction) < -TOLERANCE:
                self._metric = along_line(direction, VEERING_COST)
        # An arm that has been forced off its path does not go on beside it.
        caution = min(max(2.0 - norm(off / tracking.path_tolerance), 0.0), 1.0)
        self._held |= caution < 0.5
        self._pace(leader, caution * tracking.scale, tracking)
        self.progress = self._length if leader.settled else max(leader.progress, 0.0)
        self.speed_factor = clock.rate * max(leader.progress_rate, 0.0)

    def _join(self, time: float, q: Array, velocity: Array, scale: float) -> bool:
        """Put the leader on the path. If that is too sharp a turn, the arm has to slow first."""
        limits = self._stages.limits
        bearable = limits.ramp * limits.acceleration  # as a step in the leader's velocity
        if not self._slowing:
            leader = self._leader or self._seat(time, self._origin[0], self._origin[1], scale)
        elif (np.abs(velocity) < 2.0 * JUMP_SHARE * bearable).all():
            leader = self._seat(time, q, velocity, scale)
            self._spline.lead_from(np.array([q, 0.0 * q, 0.0 * q]))
            self.paced = True
            limits.exert(True, self._stages.proxy)
        else:
            return False
        first, legs = self._way_from(leader, time)
        way = first.end - leader.position
        direction = way / (norm(way) + TINY)
        onward = min(max(leader.velocity.dot(direction), 0.0), norm(way) / (first.duration + TINY))
        if not self._slowing and (np.abs(leader.velocity - onward * direction) > bearable).any():
            self._leader, self._slowing, self.paced = None, True, False
            return False
        route = chain([first], legs)
        leader.follow(
            lambda rest: rest or next(route, None), first.time - first.duration, guarded=True
        )
        self._joined = True
        return True

    def _way_from(self, leader: Leader, time: float) -> tuple[Leg, Iterator[Leg]]:
        """The first leg and the others, without what the leader has passed already."""
        spline, moving = self._spline, norm(leader.velocity) > REST_SPEED
        begin = min(spline.begins, float(spline.times[0]))
        if spline.start > time + leader.delay:  # the reference can be on time
            begin += leader.delay
        last = Leg(spline.sample(begin)[0], 0.0, begin - spline.start)
        legs = chords(spline, begin, 2.0 * JUMP_SHARE * leader.ramp)
        # A plan that was made from the measured state is that far behind a moving leader.
        latest = spline.begins - spline.start + 3.0 * leader.delay * moving
        for leg in legs:
            step = leg.end - last.end
            if leg.time > latest or (leader.position - leg.end).dot(step) < -0.5 * step.dot(step):
                if moving or norm(last.end - leader.position) < CHORD_ERROR:
                    return leg, legs
                return last, chain([leg], legs)
            if (leader.position - leg.end).dot(step) <= 0.0 and not moving:
                return leg, legs
            last = leg
        return last, legs
