"""One straight piece of a leader's way, and how fast it may be passed."""

import math
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm
from proxycbf_ros.control.paths.leeway import Leeway, Passage
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED

# The smoothing turns a step in speed into an acceleration, which may be this share of the limit.
# A corner, which the joints take by two such steps, gets twice that.
JUMP_SHARE = 0.25
# In rad. The smoothing may round the path by this much, half of what the arm may be off.
ROUNDING = 0.0025


class Leg(NamedTuple):
    """A straight way to a point, which takes at least `duration` s and ends at `time`."""

    end: Array
    duration: float
    time: float


class Segment:
    """Speeds and accelerations are along it. `survey` finds what the limits and barriers allow."""

    def __init__(self, start: Array, leg: Leg, before: "Segment | None") -> None:
        self.start, self.step, self.time = start, leg.end - start, leg.time
        self.length, self.duration = norm(self.step), leg.duration
        self.planned: float = self.length / leg.duration if leg.duration else math.inf
        if self.length > TINY:
            self.direction: Array = self.step / self.length
        else:
            self.direction = before.direction if before else np.eye(len(start))[0]
        self._spread = max(self.length, before.length if before else 0.0) + TINY
        self._bend = (self.direction - (before or self).direction) / self._spread
        self._planned_entry = max(self.planned, before.planned if before else 0.0)
        self.way: float = before.way + before.length if before else 0.0  # up to its start
        self.bound = -1.0  # the greatest squared speed at its start, with all that follows

    def survey(self, stages: Stages, ramp: float, guarded: bool, inverse: Array | None) -> None:
        """`ramp` is the smoothing's time. `inverse` turns the leader's space into the joints'."""
        q, tangent, bend, planned = self.start, self.direction, self._bend, self._planned_entry
        if inverse is not None:
            q, tangent, bend = stages.proxy.q, inverse.dot(tangent), inverse.dot(bend)
        sharpness = 2.0 * JUMP_SHARE * ramp / self._spread
        # The smoothing cuts a bend by its acceleration times ramp²/19, and a corner likewise.
        turn = 19.0 * ROUNDING / (ramp**2 * norm(bend) + TINY)
        planned = min(planned, math.sqrt(turn), sharpness * turn)
        self.limit, cap, self.swing, *changes = stages.pace(q, tangent, bend, sharpness, planned)
        cap, leeway = min(cap, planned), Leeway()
        if guarded and self.length > TINY:
            braking = min(changes[1], 1.0 / (np.abs(tangent) / stages.barriers.braking).max())
            speed, lead = min(self.limit, self.planned), 2.0 * ramp
            leeway = stages.leeway(Passage(q + self.step, tangent, bend, speed, cap, braking, lead))
            changes = list(map(min, changes, leeway[2:]))
        self.speeding, self.braking, self._speeding, self._braking = changes
        self.held_by = leeway.name
        self.top = min(self.limit, leeway.speed and max(leeway.speed, REST_SPEED))
        self._full = min(cap, self.top) ** 2 + TINY  # where the last two accelerations hold
        jump = JUMP_SHARE * ramp * min(self.speeding, self.braking)
        self.jump: float = min(jump, 5.0 * ROUNDING / (ramp * max(norm(tangent), 1.0)))
        self.entry: float = min(max(cap, self.jump), self.planned + self.jump, self.top) ** 2

    def changes(self, speed: float) -> tuple[float, float]:
        """The greatest acceleration and braking. What the speed takes of them goes with v²."""
        share = min(speed * speed / self._full, 1.0)
        return (
            self.speeding + share * (self._speeding - self.speeding),
            self.braking + share * (self._braking - self.braking),
        )

    def before_braking(self, end: float) -> float:
        """The squared speed at its start from which it can brake to this one at its end."""
        way, loss = 2.0 * self.length, max(self.braking - self._braking, 0.0)
        gentlest = end + way * (self.braking - loss)
        return max(gentlest, (end + way * self.braking) / (1.0 + way * loss / self._full))
