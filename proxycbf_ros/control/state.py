"""One measurement of the arm."""

from typing import NamedTuple

from proxycbf_ros.control.arrays import Array


class State(NamedTuple):
    """The arguments of `Controller.step`."""

    time: float
    position: Array
    velocity: Array
    effort: Array | None
