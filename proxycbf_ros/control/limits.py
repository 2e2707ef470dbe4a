"""How fast the proxy may move, and how fast that may change."""

import math

import numpy as np

from proxycbf_ros.arrays import ABSURD, TINY, Array, norm, shrink
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.settings.values import Settings

# Shares of the torque and torque-rate limits that ν may use. The rest is for feedback.
TORQUE_SHARE, RATE_SHARE = 0.96, 0.6
# Together with the change of gravity, Coriolis torque and inertia, it may use this share.
TOTAL_RATE_SHARE = 0.8
# The arm answers late. So a passed torque may change ν, within one delay, by what costs this share
# of the error bound.
PASSING_SHARE = 0.15
# On a path, the acceleration builds up in this share of the rise time. The rise time allows for all
# joints at once in a heavy pose, and a path knows its own torques.
RAMP_SHARE = 0.5
# A torque that acts late errs by the jerk, so it also takes so many delays, up to that many rises.
RAMP_DELAYS, MOST_RISES = 10.0, 1.5
# L allows for all joints at their assured accelerations at once, so one may use what the others
# leave. A path's budget starts under that, and is learnt within these shares of it.
FIRST_BUDGET, LEAST_BUDGET, MOST_BUDGET = 0.7, 0.35, 1.6
# It grows to where the error that it has caused, in proportion, would be the first share of L. It
# shrinks past the second. The largest use and error fade in that time, in s.
ROOMY_ERROR, TIGHT_ERROR, BUDGET_MEMORY = 0.75, 0.85, 5.0
NEAR_PEOPLE = "people"  # what the status calls their limit on the speed


class Limits:
    """A limit that is lowered in motion is `closing` in on the proxy, so that ν does not jump.

    The accelerations are the assured ones, unless a path has looked ahead and `exert`s the arm.
    A stop is always planned with the assured `braking`. The arrays are updated in place, since the
    kernel shares them.
    """

    def __init__(self, settings: Settings) -> None:
        joints, rate = settings["joints"], settings.per_joint("torque_rate")
        self.speed, self.acceleration, self.jerk = np.zeros((3, len(joints)))
        self.braking, self.braking_jerk = np.zeros((2, len(joints)))
        self.budget, self.ramped_torque = np.zeros((2, len(joints)))
        self._boldness = FIRST_BUDGET
        self._use = self._most_use = self._most_error = 0.0
        self.speed_rate, self.exerted = np.zeros(1), False
        self.on_path = np.zeros(1)  # `exerted`, for the kernel
        self.spare_torque = (1.0 - TORQUE_SHARE) * settings.per_joint("torque")
        self.rate_limited, self.torque_rate = bool(rate.any()), np.where(rate > 0, rate, np.inf)
        self.torque_step = RATE_SHARE * self.torque_rate / settings["rate"]
        self.total_step = TOTAL_RATE_SHARE * self.torque_rate / settings["rate"]
        self.names = {  # of a lower and then an upper row for each joint
            kind: [f"{joint}.{kind}" for joint in joints] * 2
            for kind in ("velocity", "acceleration", "torque")
        }
        zones = (f"zones.{name}" for name in settings["zone_names"])
        self.tool_names = ["tool.max_speed", "tool.max_turn_rate", NEAR_PEOPLE, *zones]
        self.all_names = {k for names in (*self.names.values(), self.tool_names) for k in names}

    def tune(self, settings: Settings, proxy: Proxy) -> None:
        self._speed, self._peak = settings.proxy_speeds(), settings.per_joint("acceleration")
        self._assured, self._rise_time = (
            settings.assured_accelerations(),
            settings["tracking.rise_time"],
        )
        self._velocity_gain = settings["tracking.velocity_gain"]
        lateness = (settings["delay"] + 1.0) / settings["rate"]
        late = 0.0 if settings.servoed else RAMP_DELAYS * lateness
        self.ramp = min(max(RAMP_SHARE * self._rise_time, late), MOST_RISES * self._rise_time)  # s
        self.ramped_torque[:] = np.minimum(RATE_SHARE * self.torque_rate * self.ramp, ABSURD)
        self._together = math.sqrt(len(self.budget)) * self._assured
        self.budget[:] = self._boldness * self._together
        self._peak = np.minimum(self._peak, MOST_BUDGET * self._together)
        self.passing_step = PASSING_SHARE * settings.error_bounds() / lateness**2 / settings["rate"]
        self.exert(self.exerted, proxy)

    def exert(self, fully: bool, proxy: Proxy) -> None:
        self.exerted, self._former_jerk = fully, self.jerk.copy()
        self.on_path[:] = fully
        self._set = self._speed, self._peak if fully else self._assured
        self._building_time = self.ramp if fully else self._rise_time
        # Acceleration must be able to die away before the speed limit is reached.
        self.speed_rate[:] = min(self._velocity_gain, 1.0 / self._building_time)
        self.close_in(proxy, 0.0)

    def learn(self, acceleration: Array, error: float, dt: float) -> None:
        """Call at intervals on a path, with ν and ‖e‖/L."""
        self._use += (norm(acceleration / self._together) - self._use) * dt / (dt + 2.0 * self.ramp)
        kept, before = 1.0 - dt / BUDGET_MEMORY, self._boldness
        self._most_use = max(self._use, kept * self._most_use)
        self._most_error = max(error, kept * self._most_error, TINY)
        if self._use < 0.5 * before:  # the error is not of its making
            return
        if error > TIGHT_ERROR:
            self._boldness = max(before * (1.0 - dt / (2.0 * self.ramp + dt)), LEAST_BUDGET)
        else:
            borne = ROOMY_ERROR * self._most_use / self._most_error
            self._boldness = min(max(before, borne), MOST_BUDGET)
        self.budget[:] = self._boldness * self._together

    def close_in(self, proxy: Proxy, period: float) -> None:
        """Call before each step while `closing`."""
        gaining = np.sign(proxy.velocity) * proxy.acceleration - 0.5 * period * self.jerk
        speed = np.abs(proxy.velocity) + gaining / self.closing_rate(period + TINY)
        easing = np.abs(proxy.acceleration) - period * self._former_jerk
        needed = np.minimum([speed, easing], [self.speed, self.acceleration])
        self.speed[:], self.acceleration[:] = np.maximum(self._set, needed)
        self.jerk[:] = self.acceleration / self._building_time
        self.braking[:] = np.where(self._assured < self._peak, self._assured, self.acceleration)
        self.braking_jerk[:] = self.acceleration / self._rise_time
        self.closing = bool((needed > self._set).any())

    def closing_rate(self, period: float) -> float:
        return min(float(self.speed_rate[0]), 0.5 / period)

    def brake(self, velocity: Array, previous: Array, inertia: Array, period: float) -> Array:
        """The smooth ν that stops the proxy along its path."""
        wanted = shrink(-self.closing_rate(period) * velocity, self.acceleration)
        return self.toward(wanted, previous, inertia, period)

    def toward(self, wanted: Array, previous: Array, inertia: Array, period: float) -> Array:
        """The ν on the way to the wanted one that the jerk and the torque rate allow."""
        change = wanted - previous
        excess = float((np.abs(change) / self.jerk).max()) / period
        if self.rate_limited:
            excess = max(excess, (np.abs(inertia.dot(change)) / self.torque_step).max())
        return wanted if excess <= 1.0 else previous + change / excess
