"""One measurement of the arm, and what counts as rest."""

from typing import NamedTuple

from proxycbf_ros.arrays import Array

REST_SPEED = 0.03  # rad/s, over the noise of a velocity sensor
# In rad: a joint stands still within the first, and has given way past the second. A gearbox
# winds up by something in between.
STILL, GIVEN_WAY = 0.001, 0.005
# A transient of the velocity loop has died away after this time, in s.
SETTLING_TIME = 0.3


class State(NamedTuple):
    """The arguments of `Controller.step`."""

    time: float
    position: Array
    velocity: Array
    effort: Array | None
