"""One measurement of the arm."""

from typing import NamedTuple

from proxycbf_ros.arrays import Array


class State(NamedTuple):
    """The arguments of `Controller.step`."""

    time: float
    position: Array
    velocity: Array
    effort: Array | None
