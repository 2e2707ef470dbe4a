"""A trajectory's curve as a polyline, made as far ahead as it is needed."""

import math
from collections.abc import Iterator

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.control.paths.segment import Leg
from proxycbf_ros.control.paths.spline import Spline

# In rad. A chord stays this near to the curve, which is a tenth of the arm's own error.
CHORD_ERROR = 3e-4
SHORTEST = 1e-5  # s, which a float still resolves in a stamp


def chords(spline: Spline, time: float, longest: float) -> Iterator[Leg]:
    """From a time to the end, in legs of at most `longest` s. Their times count from the start."""
    position, interval, end = spline.sample(time)[0], longest, float(spline.times[-1])
    while time < end:
        until = min(time + interval, end)
        while True:
            point = spline.sample(until)[0]
            error, worst = _worst(spline, time, until, position, point)
            if error <= CHORD_ERROR or until - time <= SHORTEST:
                break
            until = worst
        interval = (until - time) * 0.9 * math.sqrt(CHORD_ERROR / (error + TINY))
        interval = min(max(interval, SHORTEST), longest)
        yield Leg(point, until - time, until - spline.start)
        time, position = until, point


def _worst(
    spline: Spline, begin: float, end: float, first: Array, last: Array
) -> tuple[float, float]:
    """How far the curve strays from a chord, and when. Waypoints may be kinks, so they count."""
    middle = 0.5 * (begin + end)
    error = norm(spline.sample(middle)[0] - 0.5 * (first + last))
    times, points = spline.between(begin, end)
    if len(times):
        errors = row_norms(
            points - first - (times[:, None] - begin) / (end - begin) * (last - first)
        )
        if errors[worst := errors.argmax()] > max(0.99 * error, CHORD_ERROR):
            return float(errors[worst]), float(times[worst])
    return error, middle
