"""What every kind of reference provides, and the paper's nominal law."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from proxycbf_ros.arrays import ABSURD, Array, clip, shrink
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

# At jerk j, a stop from speed v takes a way of v·√(v/j). A target is neared at this share of the
# speed for that, since the arm may be accelerating. Faster, it would swing about it for ever.
JERK_SHARE = 0.42
# Gains with α1/α2 under this many over the rise time are too soft for that.
SOFT_APPROACH = 0.26
# An arm that rests this near to its target, in rad, has reached it.
GOAL_RANGE = 0.01
# A new trajectory starts from the old one's point, unless the arm is further than this from it.
CONTINUITY_RANGE = 0.1  # rad
# On a line, leaving it costs the QP so many times more than slowing down.
VEERING_COST = 1e5
# With no far target to overshoot, α1 is so many times as high: a damping ratio of 0.8, and not 1.
STIFFNESS = 1.5


@dataclass(slots=True)
class Nominal:
    """ν_d, the metric in which the QP stays near it, and what is being tracked."""

    acceleration: Array
    metric: Array | None = None
    position: Array | None = None
    target: Array | None = None
    probe: Array | None = None  # a torque to add
    torque: Array | None = None  # the command to pass, which then takes the place of ν_d


class Tracking:
    """The nominal law's gains and limits."""

    def __init__(self, settings: Settings, period: float) -> None:
        slowdown = min(1.0, 0.5 / (period * settings["tracking.velocity_gain"]))
        self.velocity_gain = slowdown * settings["tracking.velocity_gain"]
        self.approach_rate = (
            slowdown * settings["tracking.position_gain"] / settings["tracking.velocity_gain"]
        )
        self.damping = settings["tracking.damping"]
        self.path_tolerance = settings["tracking.path_tolerance"] * settings.per_joint(
            "error_scale"
        )
        self.twist_on_line = settings["tracking.twist_on_line"]
        self.guiding_damping = settings["guiding.damping"]
        self.period, self.gain_cap = period, stability.gain_cap(settings)
        self.acceleration = settings.assured_accelerations()
        self.peak = settings.per_joint("acceleration")
        self.scale = 1.0  # of a trajectory's or a stream's speed, which the supervisor sets
        self.braking = settings["cbf.braking"] * self.acceleration
        self.speed = settings.proxy_speeds()
        self.recovery_speed = settings.uncertainties() + settings["cbf.recovery_speed"]
        self.linear_range = self.braking / self.approach_rate**2
        self.rise_time = rise_time = settings["tracking.rise_time"]
        stiff = self.approach_rate * rise_time > SOFT_APPROACH
        self.jerk_curve = (
            JERK_SHARE**3 * self.acceleration / rise_time
            if stiff
            else np.full(len(self.speed), ABSURD**3)
        )

    def approach_velocity(self, distance: Array) -> Array:
        """(α1/α2)·distance, bent where the limited braking or jerk would make that overshoot."""
        size = np.abs(distance)
        near = np.minimum(size, self.linear_range)
        braked = self.approach_rate * np.sqrt(near * (2.0 * size - near))
        return np.copysign(np.minimum(braked, np.cbrt(self.jerk_curve * size * size)), distance)

    def toward_velocity(self, wanted: Array, velocity: Array) -> Array:
        """ν_d for a velocity whose direction matters."""
        return self.velocity_gain * (shrink(wanted, self.speed) - velocity)

    def slowed(self, nominal: Nominal, velocity: Array, speed: Array | float) -> Nominal:
        """The nominal that heads the same way, at no more than `speed` in any joint."""
        wanted = shrink(velocity + nominal.acceleration / self.velocity_gain, speed)
        return replace(nominal, acceleration=self.velocity_gain * (wanted - velocity))

    def toward_point(
        self,
        q: Array,
        velocity: Array,
        position: Array,
        rate: Array,
        acceleration: Array,
    ) -> Nominal:
        """ν_d = −α1(q − q_d) − α2(μ − q̇_d) + q̈_d, for as long as that is within the limits."""
        unlimited = rate + self.approach_velocity(position - q)
        wanted = clip(unlimited, -self.speed, self.speed)
        ahead = clip(acceleration * (wanted == unlimited), -self.peak, self.peak)
        return Nominal(self.velocity_gain * (wanted - velocity) + ahead, position=position)

    def along_curve(
        self, q: Array, velocity: Array, cubic: Array, elapsed: float, lag: float
    ) -> Nominal:
        """The same law for a curve that is near, and within the limits, so that none bends it.

        A servo is `lag` s behind on the curve. ν holds for a period, so it is that of its middle.
        """
        position, rate, _ = point_of(cubic, elapsed)
        position = position - lag * rate
        wanted = rate + STIFFNESS * self.approach_rate * (position - q)
        ahead = point_of(cubic, elapsed + 0.5 * self.period)[2]
        return Nominal(self.velocity_gain * (wanted - velocity) + ahead, position=position)


class Reference(ABC):
    done = False  # it has brought the arm to rest, and holds it
    space = "joints"  # in which a spring softens it: joints, tip, or "" if it is never softened
    open_ended = False  # it gives a velocity, so it would run away from an arm that is held back
    has_path = False  # which the arm is watched for leaving
    clocked = False  # it has a clock of its own, which `Tracking.scale` slows
    paced = False  # it looks ahead at what each pose allows, so it may use the arm's full strength
    blocker = ""  # the barrier at which it waits, or the limit on the tool that slows it
    progress = speed_factor = math.nan  # the time on a trajectory's clock, and that clock's rate

    @abstractmethod
    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        """The nominal for this state, or None once the reference has expired."""

    def is_over(self, time: float) -> bool:
        """Whether it has a last target, and has got to that."""
        return False

    def is_reached(self, q: Array) -> bool:
        """Whether the arm is at that target."""
        return False

    def is_held_back(self) -> bool:
        """Whether its clock waits for the arm."""
        return False

    def point(self, time: float) -> Array | None:
        """The joints' position, velocity and acceleration (3, n) that it asks for, if it does."""
        return None

    def shortfall(
        self, q: Array, velocity: Array, nominal: Nominal, tracking: Tracking
    ) -> Cause | None:
        """Why a part of it is not even asked of the joints."""
        return None


# The time, the reference in force, and the position and velocity that it acts on.
Now = tuple[float, Reference, Array, Array]


def origin_of(now: Now) -> Array:
    """The position, velocity and acceleration that a new reference goes on from, shape (3, n)."""
    time, current, q, velocity = now
    origin, point = np.array([q, velocity, np.zeros(len(q))]), current.point(time)
    if point is None:
        return origin
    return np.where(np.abs(point[0] - q) < CONTINUITY_RANGE, point, origin)


def point_of(cubic: Array, t: float) -> Array:
    """Position, velocity and acceleration (3, n) at a time, from coefficients (4, n)."""
    return np.dot(
        ((1.0, t, t * t, t**3), (0.0, 1.0, 2 * t, 3 * t * t), (0.0, 0.0, 2.0, 6 * t)), cubic
    )


def along_line(direction: Array, cost: float = VEERING_COST) -> Array:
    """The metric in which the QP slows a motion in this unit direction, and hardly turns it."""
    metric = np.outer(-cost * direction, direction)
    metric.flat[:: len(direction) + 1] += 1.0 + cost
    return metric
