"""The part of a route that a leader has looked at."""

import math
from collections import deque
from collections.abc import Callable

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.paths.segment import Leg, Segment
from proxycbf_ros.control.stages import Stages

# Limits and barriers are looked up at least this often along the way, in rad. Where a barrier slows
# the leader, it is as often as that many seconds take, but no more than ten times as often.
STRIDE, STRIDE_TIME = 0.05, 0.05
# So many segments at most are added at once, which bounds the time of a step.
MOST_NEW = 4

# Gives the next leg, if there is one yet. It is offered what is left of the last.
Route = Callable[[Leg | None], Leg | None]


class Horizon:
    """It reaches only as far as braking needs, so a route of any length is taken at once.

    Each segment's `bound` is the squared speed from which all that follows can be met, with a stop
    at the far end. If it is `guarded`, that includes the barriers.
    """

    def __init__(
        self, stages: Stages, ramp: float, start: Array, route: Route, guarded: bool
    ) -> None:
        self._stages, self._ramp, self._route, self._guarded = stages, ramp, route, guarded
        self.segments: deque[Segment] = deque()
        self.end = start
        self.rest: Leg | None = None  # of a long leg
        self._known = stages.barriers, stages.barriers.safe_set.version
        self._firm = 0  # so many segments' bounds do not depend on the far end
        self._stale = self._turn = 0

    def drop_first(self) -> Segment:
        self._firm, self._turn = self._firm - 1, self._turn - 1
        return self.segments.popleft()

    def speed_at(self, way: float, braking: float) -> float:
        """The greatest speed at this distance from the first segment's start."""
        reached = False
        for segment in self.segments:
            if reached:
                return math.sqrt(segment.bound - 2.0 * braking * way)
            way -= segment.length
            reached = way <= 0.0
        return math.sqrt(segment.jump**2 + 2.0 * braking * max(-way, 0.0))

    def extend(self, way: float, inverse: Array | None) -> None:
        """Add segments until the bounds are firm for this far. `inverse` is as for their survey."""
        segments, barriers = self.segments, self._stages.barriers
        guarded = self._guarded and barriers.enabled
        waiting = segments and not segments[0].top
        known = barriers, barriers.safe_set.version
        if known != self._known or waiting or (guarded and barriers.safe_set.obstacles):
            self._known, self._stale = known, len(segments)
        if segments and self._stale > 0:  # each is looked at again in its turn
            self._stale, self._turn = self._stale - 1, (self._turn + 1) % len(segments)
            segments[self._turn].survey(self._stages, self._ramp, guarded, inverse)
            self._brake_back(whole=True)
        for _ in range(MOST_NEW):
            if self._firm > 2 and segments[self._firm - 1].way - segments[1].way >= way:
                return
            if not (leg := self._route(self.rest)):
                return
            segment = self._next_segment(leg)
            segment.survey(self._stages, self._ramp, guarded, inverse)
            segments.append(segment)
            self._brake_back(whole=False)
            if segment.held_by and len(segments) > 1:  # which has taken far longer
                return

    def _next_segment(self, leg: Leg) -> Segment:
        self.rest, start, stride = None, self.end, STRIDE
        last = self.segments[-1] if self.segments else None
        if last and last.held_by:
            stride = min(max(last.top * STRIDE_TIME, 0.1 * STRIDE), STRIDE)
        if (parts := math.ceil(norm(leg.end - start) / stride)) > 1:
            duration = leg.duration / parts
            self.rest = leg._replace(duration=leg.duration - duration)
            leg = Leg(start + (leg.end - start) / parts, duration, leg.time - self.rest.duration)
        self.end = leg.end
        return Segment(start, leg, last)

    def _brake_back(self, whole: bool) -> None:
        """From the far end back, for as long as that changes a bound."""
        segments = self.segments
        bound, self._firm = segments[-1].jump ** 2, 0
        for index, segment in zip(range(len(segments), 0, -1), reversed(segments), strict=True):
            bound = min(segment.entry, segment.before_braking(bound))
            if bound == segment.entry:
                self._firm = self._firm or index
                if bound == segment.bound and not whole:
                    return
            segment.bound = bound
