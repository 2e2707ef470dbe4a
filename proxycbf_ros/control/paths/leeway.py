"""How fast the barriers let the arm pass one point of a path.

It asks what the step itself will ask there: whether the rows are met, and a stop stays clear.
"""

import math
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.barriers.rows import BarrierRows

# A speed is tried with this much on top, for the feedback, and is found in so many halvings.
EXCESS, HALVINGS = 1.1, 7
# Of the acceleration toward a barrier that its row leaves, a path takes this share. Within the
# stand-off a row leaves none, and a path counts on that many planned brakings, to get out of there.
ROOM_SHARE, LEAST_ROOM = 0.7, 0.3


class Passage(NamedTuple):
    """One point of a path, with its unit tangent and its curvature."""

    q: Array
    tangent: Array
    bend: Array
    speed: float  # at which it would be passed
    bend_speed: float  # the most that the bend itself is taken at
    braking: float  # the deceleration of a stop along the tangent
    lead: float  # s, until that stop takes effect


class Leeway(NamedTuple):
    speed: float = math.inf
    name: str = ""  # of the barrier that sets the speed, if one does
    speeding: float = math.inf  # the greatest acceleration along the path, at rest
    braking: float = math.inf
    speeding_at_speed: float = math.inf
    braking_at_speed: float = math.inf


def leeway_at(barriers: BarrierRows, time: float, passage: Passage) -> Leeway:
    q, tangent, bend, speed, bend_speed, braking, lead = passage

    def attempt(speed: float, excused: float) -> tuple[str, float, list[float]]:
        """What would hold the arm back, the least room of any row, and how the speed may change.

        A path may lead out of the stand-off, so a row that it leaves behind may lack `excused`.
        """
        rows = barriers.at(time, q, speed * tangent)
        closing = -rows.matrix.dot(tangent)
        room = rows.matrix.dot(bend) * min(speed, bend_speed) ** 2 - rows.demand
        uses = closing / np.maximum(ROOM_SHARE * room, LEAST_ROOM)
        changes = [1.0 / ((side * uses).max(initial=0.0) + TINY) for side in (1.0, -1.0)]
        if (short := room < np.where(closing > 0.0, 0.0, -excused)).any():
            return rows.name(int(short.argmax())), 0.0, changes
        shares = np.array([0.5, 1.0])
        stop = q + np.outer(shares * speed * (lead + 0.5 * speed / braking), tangent)
        name = barriers.crossed_by(stop, shares * (2.0 * lead + speed / braking), time, True)
        return name, float(room.min(initial=0.0)), changes

    name, least, at_rest = attempt(0.0, math.inf)
    if name:
        return Leeway(0.0, name, *at_rest, *at_rest)
    excused = LEAST_ROOM - least if least < 0.0 else 0.0
    name, _, at_speed = attempt(EXCESS * speed, excused)
    if not name:
        return Leeway(math.inf, "", *at_rest, *at_speed)
    low, high, at_speed = 0.0, EXCESS * speed, at_rest
    for _ in range(HALVINGS):
        held, _, changes = attempt(middle := 0.5 * (low + high), excused)
        if held:
            name, high = held, middle
        else:
            low, at_speed = middle, changes
    return Leeway(max(low, 0.5 * high) / EXCESS, name, *at_rest, *at_speed)
