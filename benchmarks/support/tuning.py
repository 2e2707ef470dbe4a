"""The search for a rival's gains: deterministic, and by the same criterion for each.

A run is calm if at most a tenth of its steps meet the torque-rate limit, and the resting tool
strays by at most 0.25 mm. Of the barrier rates that are calm with 0 and 3 kg, the search takes the
one that goes least deep. It then moves one gain at a time along a ladder, for the least error on
the circle without a load. Both paths must stay calm, the circle at twice the delay too, and the
dive at most 0.2 mm deeper. With the authors' gains, it tunes only the friction compensation.

The search is local: with a stiffness of 900, a damping of 20 and a barrier rate of 28, OSCBF went
only 6.6 mm deep with 3 kg.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from math import inf
from operator import lt
from typing import NamedTuple

from support.trial import Contender, Maker, Trials

BARRIER_RATES = (10.0, 14.0, 20.0, 28.0, 40.0, 56.0, 80.0, 112.0)  # 1/s
PAYLOADS = (0.0, 3.0)  # kg, with which the dive's depth is judged
# A step must cut the error to this share, or the search would chase noise.
PROGRESS = 0.97
DEEPER = 0.2  # mm of depth that better tracking may cost
# Gains at the edge of stability are no user's choice, and would lose the delay's sweep unfairly.
DELAY_MARGIN = 2

Values = dict[str, float]
Build = Callable[[Values], Contender]


class Knob(NamedTuple):
    ladder: tuple[float, ...]
    first: float


def first_values(knobs: Mapping[str, Knob]) -> Values:
    return {name: knob.first for name, knob in knobs.items()}


def tune_barrier(trials: Trials, build: Build, values: Values) -> Values:
    """The calm rate that goes least deep, and of equals the highest."""
    deepest = {}
    for rate in BARRIER_RATES:
        depth = max(_depths(trials, partial(build, values | {"barrier_rate": rate})))
        if depth == inf:
            break
        deepest[rate] = depth
    return values | {"barrier_rate": min(deepest, key=lambda rate: (deepest[rate], -rate))}


def tune_tracking(trials: Trials, build: Build, knobs: Mapping[str, Knob], best: Values) -> Values:
    """The least error on the circle that stays calm and goes no deeper, by one knob at a time."""
    allowed = [depth + DEEPER for depth in _depths(trials, partial(build, best))]
    late = replace(trials.plant, delay=DELAY_MARGIN * trials.plant.delay)

    def error_if_below(bar: float, values: Values) -> float:
        make = partial(build, values)
        circle = trials.circle(make)
        good = (
            circle["calm"]
            and circle["tracking_mm"] < bar
            and trials.circle(make, late)["calm"]
            and all(map(lt, _depths(trials, make), allowed))
        )
        return circle["tracking_mm"] if good else inf

    least, tried, before = error_if_below(inf, best), [best], None
    while before != best:
        before = best
        for (name, knob), direction in product(knobs.items(), (1, -1)):
            while 0 <= (rung := knob.ladder.index(best[name]) + direction) < len(knob.ladder):
                values = best | {name: knob.ladder[rung]}
                if values in tried:
                    break
                tried.append(values)
                if (error := error_if_below(PROGRESS * least, values)) == inf:
                    break
                best, least = values, error
    if least == inf:
        raise SystemExit(f"No gains near {best} are calm.")
    return best


def _depths(trials: Trials, make: Maker) -> Iterator[float]:
    """For each payload; inf if the dive is not calm."""
    for mass in PAYLOADS:
        dive = trials.dive(make, replace(trials.plant, payload=mass))
        yield dive["penetration_mm"] if dive["calm"] else inf
