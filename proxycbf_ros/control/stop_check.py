"""Plans the stop that would follow a step, and finds what it would run into."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.barriers.headroom import Headroom
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import RATE_SHARE, ProxyQp
from proxycbf_ros.control.stop_plan import MOST_SAMPLES, Axes, StopPlan
from proxycbf_ros.settings.values import Settings

# A stop is planned with these shares of the spare torque and of the torque-rate limit. The rest is
# for how gravity, Coriolis torque and inertia change along it, which is then checked.
PLANNED_TORQUE, PLANNED_RATE = 0.8, 0.5
NO_LIMIT = 1e12


class StopCheck:
    """`trial` is the stop that was planned last, and `kept` the one to fall back on.

    The model is the torque law's, with the payload that `Headroom` estimates.
    """

    def __init__(self, proxy: Proxy, model: Model, headroom: Headroom | None, load: Array) -> None:
        self._proxy, self._model, self._headroom = proxy, model, headroom
        self._load = headroom.residual if headroom else load
        count = len(load)
        self.trial, self.kept = StopPlan(count), StopPlan(count)
        self.samples = np.zeros((3 * MOST_SAMPLES, count + 1))  # q, and the time from now

    def tune(self, settings: Settings, qp: ProxyQp) -> None:
        self._qp = qp
        self.lower = settings.per_joint("lower", -np.inf)
        self.upper = settings.per_joint("upper", np.inf)
        rate = settings["rate"]
        self.planned_rate = np.minimum(qp.torque_step * rate * PLANNED_RATE / RATE_SHARE, NO_LIMIT)
        self.allowed_rate = qp.total_step * rate

    def plan(self, acceleration: Array, period: float) -> None:
        """Set `trial` to the stop that begins when this ν has acted for a period."""
        qp, trial, q = self._qp, self.trial, self._proxy.q
        trial.velocity[:] = velocity = self._proxy.corrected_velocity + acceleration * period
        trial.acceleration[:] = acceleration
        inertia = self._inertia(q)
        below, above = PLANNED_TORQUE * self._room()
        joints = velocity, acceleration, qp.acceleration, qp.acceleration, qp.jerk
        momenta = inertia.dot(velocity), inertia.dot(acceleration), below, above, self.planned_rate
        common = Axes(*np.hstack([joints, momenta])).together(period)
        trial.phases[:] = common[:, None]

        # A joint near its own limit does not wait for the others.
        way = 2.0 * trial.at(common.sum(keepdims=True))[0][0]
        if (near := (q + way > self.upper) | (q + way < self.lower)).any():
            load = np.abs(inertia)
            limit = np.minimum(qp.acceleration, 1.0 / (load / np.minimum(below, above)).max(axis=1))
            jerk = np.minimum(qp.jerk, 1.0 / (load / self.planned_rate).max(axis=1))
            own = Axes(velocity, acceleration, limit, limit, jerk).quickest()
            own[::2] = np.maximum(own[::2], period)
            near &= own.sum(axis=0) < common.sum()
            trial.phases[:, near] = own[:, near]

    def walk(self, plan: StopPlan, elapsed: float) -> tuple[int, int]:
        """Fill `samples` for a plan that began `elapsed` s ago, or that begins later if negative.

        Returns how many there are, and the first joint whose torque or torque rate would not do,
        or −1.
        """
        begun = max(elapsed, 0.0)
        times = np.append(begun, plan.sample_times(begun))
        way, velocity, acceleration = plan.at(times)
        poses = self._proxy.q + way - way[0] + (begun - elapsed) * velocity[0]
        count = len(times) - 1
        self.samples[:count] = np.column_stack([poses, times - elapsed])[1:]
        allowed = self._overload()
        last = self._torque(poses[0], velocity[0], acceleration[0])
        for k in range(1, len(times)):
            torque = self._torque(poses[k], velocity[k], acceleration[k])
            lowest, highest = self._model.torque_range(poses[k])
            over = (torque < lowest - allowed[0]) | (torque > highest + allowed[1])
            over |= np.abs(torque - last) > self.allowed_rate * (times[k] - times[k - 1])
            if over.any():
                return count, int(over.argmax())
            last = torque
        return count, -1

    def _unused(self) -> Array:
        """How far the torque at ν = 0 is from its two limits, shape (2, n)."""
        q, velocity = self._proxy.q, self._proxy.corrected_velocity
        carried = self._torque(q, velocity, np.zeros(len(q)))
        lowest, highest = self._model.torque_range(q)
        return np.array([carried - lowest, highest - carried])

    def _room(self) -> Array:
        """What is left to brake with. An overloaded arm gets a little, or it could never move."""
        return np.maximum(self._unused() - self._qp.spare_torque, self._qp.spare_torque)

    def _overload(self) -> Array:
        """How far past its limits `_room` reaches: less than zero, unless the arm is overloaded."""
        return self._room() - self._unused()

    def _payload(self) -> float:
        return max(float(self._headroom.payload[0]), 0.0) if self._headroom else 0.0

    def _inertia(self, q: Array) -> Array:
        inertia = self._model.inertia(q)
        if self._headroom and self._payload():
            return inertia + self._payload() * self._headroom.unit.inertia(q)
        return inertia

    def _torque(self, q: Array, velocity: Array, acceleration: Array) -> Array:
        torque = self._model.inertia(q).dot(acceleration) + self._model.feedforward(q, velocity)
        if self._headroom and self._payload():
            torque += self._payload() * self._headroom.unit.torque(q, velocity, acceleration)
        return torque + self._load
