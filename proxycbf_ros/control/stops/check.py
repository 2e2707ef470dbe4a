"""Plans the stop that would follow a step, and finds what it would run into."""

import numpy as np

from proxycbf_ros.arrays import ABSURD, Array
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.limits import TOTAL_RATE_SHARE, Limits
from proxycbf_ros.control.load.estimate import Load
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.stops.plan import MOST_SAMPLES, Axes, StopPlan
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings

# A stop is planned with these shares of the spare torque and of the torque-rate limit. The rest is
# for how gravity, Coriolis torque and inertia change along it, which is then checked.
PLANNED_TORQUE, PLANNED_RATE = 0.8, 0.5
# At constant velocity, so many times the QP's spare torque must stay unused.
COASTING_RESERVE = 3.0
# The estimated payload may be off by this share of the heaviest.
PAYLOAD_DOUBT = 0.25
# A velocity that has strayed from the kept stop returns to it at this rate, in 1/s.
FOLLOWING_RATE = 15.0


class StopCheck:
    """`trial` is the stop that was planned last, and `kept` the one to fall back on.

    The model is the torque law's, with the payload that `Load` estimates.
    """

    def __init__(self, proxy: Proxy, model: Model, load: Load, limits: Limits) -> None:
        self._proxy, self._model, self._load, self._limits = proxy, model, load, limits
        self.planned_rate = np.minimum(PLANNED_RATE * limits.torque_rate, ABSURD)
        self.allowed_rate, count = TOTAL_RATE_SHARE * limits.torque_rate, len(proxy.q)
        self.trial, self.kept = StopPlan(count), StopPlan(count)
        self.samples = np.zeros((3 * MOST_SAMPLES, count + 1))  # q, and the time from now

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        # A servo goes on for the part of its lag that its commands do not lead by, in s.
        self.lag = settings.servoed * (1.0 - stability.LED_SHARE) * settings["servo.lag"]
        # Past these, a joint's stop could fail the check for its own limits.
        room = barriers.room_for_error(
            np.eye(len(self._proxy.q)), 2.0 * settings["tracking.rise_time"]
        )
        self.lower = settings.per_joint("lower", -np.inf) + room
        self.upper = settings.per_joint("upper", np.inf) - room

    def plan(self, acceleration: Array, inertia: Array, period: float) -> None:
        """Set `trial` to the stop that begins when this ν has acted for a period."""
        limits, trial, q = self._limits, self.trial, self._proxy.q
        trial.velocity[:] = velocity = self._proxy.corrected_velocity + acceleration * period
        trial.acceleration[:] = acceleration
        if self._load.unit and self._payload():
            inertia = inertia + self._payload() * self._load.unit.inertia(q)
        # An overloaded arm gets a little to brake with, or it could never move.
        room = np.maximum(self._unused(velocity) - limits.spare_torque, limits.spare_torque)
        below, above = PLANNED_TORQUE * room
        joints = velocity, acceleration, limits.braking, limits.braking, limits.braking_jerk
        momenta = inertia.dot(velocity), inertia.dot(acceleration), below, above, self.planned_rate
        common = Axes(*np.hstack([joints, momenta])).together(period)
        trial.phases[:] = common[:, None]

        # A joint near its own limit does not wait for the others.
        way = 2.0 * trial.at(common.sum(keepdims=True))[0][0]
        if (near := (q + way > self.upper) | (q + way < self.lower)).any():
            load = np.abs(inertia)
            limit = np.minimum(limits.braking, 1.0 / (load / np.minimum(below, above)).max(axis=1))
            jerk = np.minimum(limits.braking_jerk, 1.0 / (load / self.planned_rate).max(axis=1))
            own = Axes(velocity, acceleration, limit, limit, jerk).quickest()
            own[::2] = np.maximum(own[::2], period)
            near &= own.sum(axis=0) < common.sum()
            trial.phases[:, near] = own[:, near]

    def walk(self, plan: StopPlan, elapsed: float) -> int:
        """Fill `samples` for a plan that began `elapsed` s ago, or that begins later if negative.

        Returns how many there are.
        """
        begun = max(elapsed, 0.0)
        times = np.append(begun, plan.sample_times(begun))
        way, velocity, acceleration = plan.at(times)
        poses = self._proxy.q + way - way[0] + (begun - elapsed) * velocity[0]
        poses += self.lag * (velocity[0] - velocity)
        self._walked = times, poses, velocity, acceleration
        self.samples[: len(times) - 1] = np.column_stack([poses, times - elapsed])[1:]
        return len(times) - 1

    def overloaded_joint(self) -> int:
        """The first joint whose torque or torque rate would not do on that walk, or −1."""
        times, poses, velocity, acceleration = self._walked
        spare = self._limits.spare_torque
        # What must stay unused. A static load that takes more may grow by a little.
        static = self._unused(np.zeros(len(spare))) - spare
        # The QP always allows ν = 0, so the velocity terms alone have to fit, with a reserve.
        over = (self._unused(velocity[0]) < np.minimum(COASTING_RESERVE * spare, static)).any(
            axis=0
        )
        kept_below, kept_above = np.minimum(spare, static)
        last = self.torque_at(poses[0], velocity[0], acceleration[0])
        doubt = self._doubt(poses[0], velocity[0], acceleration[0])
        for k in range(1, len(times)):
            if over.any():
                break
            torque = self.torque_at(poses[k], velocity[k], acceleration[k])
            lowest, highest = self._model.torque_range(poses[k])
            spread = np.abs(self._doubt(poses[k], velocity[k], acceleration[k]) - doubt)
            over = (torque - spread < lowest + kept_below) | (
                torque + spread > highest - kept_above
            )
            over |= np.abs(torque - last) > self.allowed_rate * (times[k] - times[k - 1])
            last = torque
        return int(over.argmax()) if over.any() else -1

    def _unused(self, velocity: Array) -> Array:
        """How far the torque at ν = 0 is from its two limits, shape (2, n)."""
        q = self._proxy.q
        carried = self.torque_at(q, velocity, np.zeros(len(q)))
        lowest, highest = self._model.torque_range(q)
        return np.array([carried - lowest, highest - carried])

    def _doubt(self, q: Array, velocity: Array, acceleration: Array) -> Array:
        load = self._load
        if not (load.unit and load.heaviest):
            return np.zeros(len(q))
        return PAYLOAD_DOUBT * load.heaviest * load.unit.torque(q, velocity, acceleration)

    def _payload(self) -> float:
        return max(float(self._load.mass[0]), 0.0)

    def torque_at(self, q: Array, velocity: Array, acceleration: Array) -> Array:
        torque = self._model.inertia(q).dot(acceleration) + self._model.feedforward(q, velocity)
        if self._load.unit and self._payload():
            torque += self._payload() * self._load.unit.torque(q, velocity, acceleration)
        return torque + self._load.residual
