"""A point that leads the arm along a polyline, and the smooth motion that follows it."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.barriers.rows import Leeway
from proxycbf_ros.control.paths.pace import Pace
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.supervision.timebase import OFTEN

# Limits and barriers are looked up at least this often along the way, in rad.
STRIDE = 0.05
# So many segments at most are looked at in one tick, which bounds the time of a step.
MOST_NEW = 4
# The smoothing turns a step in speed into an acceleration, which may be this share of the limit.
# A corner, which the joints take by two such steps, gets twice that.
JUMP_SHARE = 0.25
# Braking that has come too late may exceed the plan by this factor, which the limits leave.
LATE_BRAKING = 1.08
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0  # B-spline


class Leg(NamedTuple):
    """A straight way to a point, which takes at least `duration` s and ends at `time`."""

    end: Array
    duration: float
    time: float


# Gives the next leg, if there is one yet. It is offered what is left of the last.
Route = Callable[[Leg | None], Leg | None]


class Segment:
    """A leg, or a part of one. `bound` is the greatest squared speed at which to enter it."""

    pace: Pace
    leeway: Leeway
    top: float  # the speed that both of those allow
    jump: float  # the step in speed that the smoothing can take
    gain: float  # from the squared speed at its end, plus `offset`, to that at its start
    offset: float

    def __init__(self, start: Array, leg: Leg, before: "Segment | None") -> None:
        self.start, self.step, self.time = start, leg.end - start, leg.time
        self.length, self.duration = norm(self.step), leg.duration
        self.planned = self.length / leg.duration if leg.duration else math.inf
        if self.length > TINY:
            self.direction: Array = self.step / self.length
        else:
            self.direction = before.direction if before else np.eye(len(start))[0]
        self.spread = max(self.length, before.length if before else 0.0) + TINY
        self.bend = (self.direction - (before or self).direction) / self.spread
        self.entry = max(self.planned, before.planned if before else 0.0)
        self.bound = -1.0


class Leader:
    """It is as fast as the limits of speed, acceleration and torque allow, but has none on jerk.

    Two moving averages of its position then give the arm's reference. That has a limited jerk, is
    `delay` s late, and never leaves the hull of the polyline, so it cannot overshoot.

    The route is asked only as far ahead as braking needs.
    """

    def __init__(self, stages: Stages, position: Array, velocity: Array) -> None:
        self._stages, self.ramp = stages, stages.limits.ramp
        self._weights, self.delay = _smoothing(max(round(self.ramp / OFTEN), 2))
        self.inverse: Array | None = None  # to joint velocities, if its space is another
        self._segments: deque[Segment] = deque()
        self._ahead: Leg | None = None  # what is left of a long leg
        ages = OFTEN * np.arange(len(self._weights[0]))[::-1] - self.delay
        self._history = np.column_stack([position - np.outer(ages, velocity), -ages])
        self.position, self.velocity = self._history[-1, :-1].copy(), velocity
        self._phase, self._idle = 0.0, 0
        self.follow(lambda rest: None)
        self._smooth()

    @property
    def settled(self) -> bool:
        """Whether the reference has got to the end of the route."""
        return self._idle >= len(self._history)

    @property
    def ended(self) -> bool:
        """Whether the leader itself has."""
        return self._idle > 0

    def is_overdue(self, now: float) -> bool:
        """Whether a leg should have ended whose end it has not yet had to look at."""
        return self._ahead is not None and self._ahead.time < now

    def follow(self, route: Route, time: float = 0.0, guarded: bool = False) -> None:
        """Take a route that begins here, at this time on its clock.

        If that is `guarded`, the leader stops at barriers.
        """
        self._route, self._guarded, self.stopping = route, guarded, False
        self._segments.clear()
        self._end, self._ahead, self._fresh = self.position, None, True
        self._last: Segment | None = None
        self._share = self._speed = 0.0
        self._history[:, -1] += time - self._history[-1, -1]
        self._time = time
        self._firm = self._stale = self._idle = 0
        self._barriers, self.blocker = self._stages.barriers, ""

    def advance(self, elapsed: float, now: float | None = None) -> None:
        """With `now`, a leg's time is on that clock, and it aims to end no sooner."""
        self._phase += elapsed
        if self._phase >= OFTEN:
            while self._phase >= OFTEN:
                self._phase -= OFTEN
                self._tick(now)
            self._smooth()

    def sample(self, rate: float = 1.0, change: float = 0.0, lag: float = 0.0) -> Array:
        """Position, velocity and acceleration, for a clock with this rate and change of rate.

        The position is that of `lag` s ago.
        """
        s, square = self._phase, rate * rate
        past = s - lag * rate
        rows = (
            (1.0, past, past * past, past * s * s),
            (0.0, rate, 2.0 * rate * s, 3.0 * rate * s * s),
            (0.0, change, 2.0 * (square + change * s), 6.0 * square * s),
        )
        return np.dot(rows, self._cubic)

    def _smooth(self) -> None:
        cubic = self._weights.dot(self._history)
        self._cubic, self.tangent = cubic[:, :-1], cubic[1, :-1]
        self.progress, self.progress_rate = cubic[:2, -1].tolist()

    def _tick(self, now: float | None) -> None:
        segments, left = self._segments, OFTEN
        self._look_ahead()
        self._idle = 0 if segments else self._idle + 1
        speed = self._next_speed(now) if segments else 0.0
        before = self.position
        while segments:
            segment = segments[0]
            whole = max(segment.length / (speed + TINY), segment.duration)
            if (1.0 - self._share) * whole > left:
                self._share += left / whole
                self.position = segment.start + self._share * segment.step
                self._time = segment.time - (1.0 - self._share) * segment.duration
                break
            if now is not None and segment.time > now and speed * OFTEN > segment.length:
                self._speed = min(self._speed, segment.jump)  # it is early, at a pause in a stream
                break
            left -= (1.0 - self._share) * whole
            self._share, self._firm, self._time = 0.0, self._firm - 1, segments.popleft().time
        else:
            self.position, self._last, self._speed = self._end, None, 0.0
        self.velocity = (self.position - before) / OFTEN
        history = self._history
        history[:-1] = history[1:]
        history[-1, :-1], history[-1, -1] = self.position, self._time

    def _next_speed(self, now: float | None) -> float:
        """`_speed` is a ceiling, which the speed that is asked for may trail by a jump."""
        segments, speed = self._segments, self._speed
        segment, left = segments[0], 1.0 - self._share
        pace, jump, way = segment.pace, segment.jump, left * segment.length
        if self._fresh:
            speed, self._fresh = max(float(self.velocity.dot(segment.direction)), 0.0), False
        wanted = 0.0 if self.stopping else segment.planned
        if now is not None and segment.time > now:
            wanted = min(wanted, way / (segment.time - now))
        bent = min((speed / (min(pace.cap, segment.entry) + TINY)) ** 2, 1.0)
        braking = pace.braking + bent * (pace.braking_in_bend - pace.braking)
        speeding = pace.speeding + bent * (pace.speeding_in_bend - pace.speeding)
        speeding = min(speeding, self._stages.limits.closing_rate(OFTEN) * (pace.top - speed))
        # The torque takes twice as long to reverse, so there is a pause before braking.
        faster = min(
            speed + speeding * OFTEN, max(speed, self._bound_at(speed * self.ramp, braking))
        )
        top, (_, free, name) = segment.top, segment.leeway
        if free < segment.length:
            top *= max(1.0 - self._share * segment.length / (free + TINY), 0.0)
        ceiling = min(
            max(faster, jump), top, wanted + jump, self._bound_at(0.5 * speed * OFTEN, braking)
        )
        if speed > jump:
            ceiling = max(ceiling, speed - LATE_BRAKING * pace.braking * OFTEN)
        self._speed = ceiling
        stops = free < segment.length or (len(segments) > 1 and not segments[1].top)
        self.blocker = (name if free < segment.length else segments[1].leeway.name) if stops else ""
        return max(min(ceiling, wanted), ceiling - jump)

    def _bound_at(self, way: float, braking: float) -> float:
        """The greatest speed, that far ahead, from which all that follows can be met."""
        way += self._share * self._segments[0].length
        reached = False
        for segment in self._segments:
            if reached:
                return math.sqrt(segment.bound - 2.0 * braking * way)
            way -= segment.length
            reached = way <= 0.0
        return math.sqrt(segment.jump**2 + 2.0 * braking * max(-way, 0.0))

    def _look_ahead(self) -> None:
        """Add segments for as long as a stop at the last one's end would slow the first ones."""
        segments, barriers = self._segments, self._stages.barriers
        if barriers is not self._barriers:
            self._barriers, self._stale = barriers, len(segments)
        if segments and (
            self._stale > 0 or self.blocker or (self._guarded and barriers.safe_set.obstacles)
        ):
            self._review()
        for _ in range(MOST_NEW):
            if self._firm > 2 or not (leg := self._route(self._ahead)):
                return
            self._append(leg)

    def _review(self) -> None:
        """Look at some segments again, each in its turn, since obstacles and settings change."""
        segments = self._segments
        for _ in range(min(MOST_NEW // 2, len(segments))):
            self._stale -= 1
            self._survey(segments[self._stale % len(segments)])
        self._brake_back(whole=True)

    def _append(self, leg: Leg) -> None:
        self._ahead, start = None, self._end
        if (parts := math.ceil(norm(leg.end - start) / STRIDE)) > 1:
            duration = leg.duration / parts
            self._ahead = leg._replace(duration=leg.duration - duration)
            leg = Leg(start + (leg.end - start) / parts, duration, leg.time - self._ahead.duration)
        self._end, self._last = leg.end, Segment(start, leg, self._last)
        self._survey(self._last)
        self._segments.append(self._last)
        self._brake_back(whole=False)

    def _survey(self, segment: Segment) -> None:
        stages, q, tangent, bend = self._stages, segment.start, segment.direction, segment.bend
        if self.inverse is not None:
            q, tangent, bend = stages.proxy.q, self.inverse.dot(tangent), self.inverse.dot(bend)
        sharpness = 2.0 * JUMP_SHARE * self.ramp / segment.spread
        segment.pace = pace = stages.pace(q, tangent, bend, sharpness, segment.entry)
        segment.jump = JUMP_SHARE * self.ramp * min(pace.speeding, pace.braking)
        segment.leeway = Leeway()
        if self._guarded and segment.length > TINY and stages.barriers.enabled:
            stopping = min(pace.braking, 1.0 / (np.abs(tangent) / stages.barriers.braking).max())
            segment.leeway = stages.leeway(q, tangent, stopping, self.ramp)
        segment.top = min(pace.top, segment.leeway.speed)
        # Braking falls as the bend takes its share, which at most is in proportion to v².
        loss = max(pace.braking - pace.braking_in_bend, 0.0) / (
            min(pace.cap, segment.entry) ** 2 + TINY
        )
        segment.gain = 1.0 / (1.0 + 2.0 * segment.length * loss)
        segment.offset = 2.0 * segment.length * pace.braking

    def _brake_back(self, whole: bool) -> None:
        """From a stop at the far end back to the first segment whose bound that does not set."""
        segments = self._segments
        bound, self._firm = segments[-1].jump ** 2, 0
        for index, segment in zip(range(len(segments), 0, -1), reversed(segments), strict=True):
            pace, jump = segment.pace, segment.jump
            own = (
                min(max(min(pace.cap, segment.entry), jump), segment.planned + jump, segment.top)
                ** 2
            )
            braked = bound + 2.0 * segment.length * min(pace.braking_in_bend, pace.braking)
            bound = min(own, max(braked, segment.gain * (bound + segment.offset)))
            if bound == own:
                self._firm = self._firm or index
                if bound == segment.bound and not whole:
                    return
            segment.bound = bound


@cache
def _smoothing(ticks: int) -> tuple[Array, float]:
    """From past positions to the coefficients of a cubic in time, and how late that is, in s.

    The second average is half as long as the first. With it, a step in speed has a limited jerk.
    """
    second = max(ticks // 2 - 2, 1)  # the spline averages too
    average = np.convolve(np.full(ticks, 1.0 / ticks), np.full(second, 1.0 / second))
    weights = np.array([np.convolve(row, average) for row in _CUBIC])
    return weights / OFTEN ** np.arange(4)[:, None], OFTEN * (len(average) + 3) / 2
