"""A point that leads the arm along a polyline, and the smooth motion that follows it."""

import math
from functools import cache

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.paths.clock import TICK, Clock
from proxycbf_ros.control.paths.horizon import Horizon, Route
from proxycbf_ros.control.stages import Stages

# Braking that has come too late may exceed the plan by this factor, which the limits leave.
LATE_BRAKING = 1.08
# A path uses this share of the speed that the tool's limits allow. The rest is for feedback.
TOOL_SHARE = 0.99
# Such a limit can drop at any moment, with no pause after speeding up. So it gets less braking.
SUDDEN_BRAKING = 0.75
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0  # B-spline


class Leader:
    """It is as fast as the limits of speed, acceleration and torque allow, but has none on jerk.

    Two moving averages of its position then give the arm's reference. That has a limited jerk, is
    `delay` s late, and never leaves the hull of the polyline, so it cannot overshoot.
    """

    def __init__(self, stages: Stages, position: Array, velocity: Array) -> None:
        self._stages, self.ramp = stages, stages.limits.ramp
        self._weights, self.delay = _smoothing(max(round(self.ramp / TICK), 2))
        self.inverse: Array | None = None  # to joint velocities, if its space is another
        ages = TICK * np.arange(len(self._weights[0]))[::-1] - self.delay
        self._history = np.column_stack([position - np.outer(ages, velocity), -ages])
        self.position, self.velocity = self._history[-1, :-1].copy(), velocity
        self._phase = 0.0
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
        return bool(self._horizon.rest and self._horizon.rest.time < now)

    def follow(self, route: Route, time: float = 0.0, guarded: bool = False) -> None:
        """Take a route that begins here, at this time on its clock.

        If that is `guarded`, the leader stops at barriers.
        """
        self._horizon = Horizon(self._stages, self.ramp, self.position, route, guarded)
        self.must_look = True  # ahead, before the next tick
        self.stopping, self.blocker, self._fresh, self._idle = False, "", True, 0
        self._share, self._speed = 0.0, 0.0  # the former is how much of its segment it has passed
        self._history[:, -1] += time - self._history[-1, -1]  # the last column is the route's clock
        self._time = time

    def look_ahead(self) -> None:
        segments, self.must_look = self._horizon.segments, False
        speed = self._speed - segments[0].jump if segments else 0.0
        self._horizon.extend(speed * self.ramp, self.inverse)

    def advance(self, elapsed: float, now: float | None = None) -> None:
        """With `now`, a leg's time is on that clock, and it aims to end no sooner."""
        self._phase += elapsed
        while self._phase >= TICK - 1e-6:
            self._phase -= TICK
            self._tick(now)
        self._smooth()

    def cubic(self, clock: Clock) -> Array:
        """The reference's coefficients in the real time from now, shape (4, n)."""
        rate, change = clock.rate, clock.change
        if rate == 1.0 and not change:
            return self._cubic
        warped = self._cubic * np.array([[1.0], [rate], [rate**2], [rate**3]])
        warped[2] += 0.5 * change * self.tangent
        return warped

    @property
    def motion(self) -> Array:
        """The reference's velocity and acceleration by its own clock, shape (2, n)."""
        return self._cubic[1:3] * ((1.0,), (2.0,))

    def _smooth(self) -> None:
        cubic, s = self._weights.dot(self._history), self._phase
        if s > 1e-6:
            shift = (1.0, s, s * s, s**3), (0.0, 1.0, 2 * s, 3 * s * s), (0.0, 0.0, 1.0, 3 * s)
            cubic[:3] = np.dot(shift, cubic)
        self._cubic = cubic[:, :-1].copy()
        self.reference, self.tangent = self._cubic[0], self._cubic[1]
        self.progress, self.progress_rate = cubic[:2, -1].tolist()

    def _tick(self, now: float | None) -> None:
        segments, left = self._horizon.segments, TICK
        if self.must_look or not segments:
            self.look_ahead()
        self.must_look = True
        self._idle = 0 if segments else self._idle + 1
        self.blocker = ""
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
            if now is not None and segment.time > now and speed * TICK > segment.length:
                self._speed = min(self._speed, segment.jump)  # it is early, at a pause in a stream
                break
            left -= (1.0 - self._share) * whole
            self._share, self._time = 0.0, self._horizon.drop_first().time
        else:
            self.position, self._speed = self._horizon.end, 0.0
        self.velocity = (self.position - before) / TICK
        history = self._history
        history[:-1] = history[1:]
        history[-1, :-1], history[-1, -1] = self.position, self._time

    def _next_speed(self, now: float | None) -> float:
        """`_speed` is a ceiling, which the speed that is asked for may trail by a jump."""
        horizon, speed = self._horizon, self._speed
        segment, closing_rate = horizon.segments[0], self._stages.limits.closing_rate(TICK)
        way = self._share * segment.length
        if self._fresh:
            speed, self._fresh = max(float(self.velocity.dot(segment.direction)), 0.0), False
        wanted, jump = 0.0 if self.stopping else segment.planned, segment.jump
        if now is not None and segment.time > now:
            wanted = min(wanted, (segment.length - way) / (segment.time - now))
        speeding, braking = segment.changes(speed)
        top, holder = self._tool_top(segment.direction)
        holder = holder if top < min(wanted, (speed + jump) / TOOL_SHARE) else ""
        if speed > jump:
            top = max(top, speed - SUDDEN_BRAKING * braking * TICK)
        speeding = min(speeding, closing_rate * (min(segment.limit, top) - speed))
        ceiling = min(max(speed + speeding * TICK, jump), segment.top, wanted + jump, top)
        # An acceleration that could not reverse within one ramp pauses before the braking.
        if (pause := (ceiling - speed) / TICK + braking - segment.swing) > 0.0 and ceiling > jump:
            ahead = speed * self.ramp * min(pause / (speeding + TINY), 1.0)
            ceiling = min(
                ceiling, max(speed, jump, horizon.speed_at(way + max(ahead, 0.0), braking))
            )
        ceiling = min(ceiling, horizon.speed_at(way + 0.5 * speed * TICK, braking))
        if speed > jump:
            ceiling = max(ceiling, speed - LATE_BRAKING * segment.braking * TICK)
        self._speed, self.blocker = ceiling, holder if segment.top else segment.held_by
        return max(min(ceiling, wanted), ceiling - jump)

    def _tool_top(self, direction: Array) -> tuple[float, str]:
        """These limits have their own braking curves, so they need no looking ahead."""
        stages, q = self._stages, self.position
        if not stages.tool.on:
            return math.inf, ""
        if self.inverse is not None:
            q, direction = stages.proxy.q, self.inverse.dot(direction)
        factor, name = stages.top(q, direction, False, self.delay)
        return TOOL_SHARE * factor, name


@cache
def _smoothing(ticks: int) -> tuple[Array, float]:
    """From past positions to the coefficients of a cubic in time, and how late that is, in s.

    The second average is half as long as the first. With it, a step in speed has a limited jerk.
    """
    second = max(ticks // 2 - 1, 1)  # the spline averages too
    average = np.convolve(np.full(ticks, 1.0 / ticks), np.full(second, 1.0 / second))
    weights = np.array([np.convolve(row, average) for row in _CUBIC])
    return weights / TICK ** np.arange(4)[:, None], TICK * (len(average) + 3) / 2
