"""τ_load: the torque that the model lacks. Nothing else writes it."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import TINY, Array, clip, norm
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.load.carried import Carried, mass_behind
from proxycbf_ros.control.load.friction import FIRM_SHARE, Friction
from proxycbf_ros.control.load.weighing import Weighing
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.state import REST_SPEED, SETTLING_TIME
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

PAYLOAD_TIME = 0.1  # s, within which `mass` follows the total
# A doubted push is eased off by this share of a torque limit in a second. Faster, a real load
# would fall further before it shows.
EASING_RATE = 0.4
RELEASE_TIME = 2.0  # s that a gripper may take to open, after it is said to have let go
GRAVITY = 9.81  # m/s²


class Load:
    """total = carried + friction − outside. Others see the arrays read-only.

    No arm can tell a payload from a steady push, so `tare` says what is carried. To predict the
    total in other poses, it is also taken as a `mass` at the tip and a `residual`.

    The total integrates the feedback, so it also winds up in a joint that cannot move. Only what a
    joint has moved with, or given way to, is trusted.
    """

    def __init__(self, settings: Settings, robot: Robot | None, model: Model, proxy: Proxy) -> None:
        self._settings, self._model, self._proxy = settings, model, proxy
        self._limits = settings.per_joint("torque")
        self._geared = settings.per_joint("armature") > 0.0
        predicted = settings["model.level"] == "urdf" and settings["cbf.enabled"]
        self.unit = robot.unit_payload() if robot and predicted else None
        self.heaviest = settings["model.payload"] if self.unit else 0.0
        self.carried, self.friction = Carried(robot, model, self._limits), Friction(settings)
        self.doubt = self.carried.doubt
        self._total, self._residual, self._lever, self._trusted = np.zeros((4, len(self._limits)))
        self._mass = np.zeros(1)
        if not self.unit:
            self._residual = self._total
        self.total, self.mass, self.residual = (k.view() for k in self.shared()[:3])
        for view in (self.total, self.mass, self.residual):
            view.flags.writeable = False
        self.room: Array | None = None  # around the trusted load, while a push is eased off
        self.settling = self.unseeded = False
        self._weighing: Weighing | None = None
        self._held: list[tuple[str, float | None]] = []
        self._weights, self._released_at = (0.0, 0.0), -np.inf  # kg: after then, and until then

    def shared(self) -> tuple[Array, Array, Array, Array]:
        """For the kernel, which has the twins of `learn` and `follow`."""
        return self._total, self._mass, self._residual, self._lever

    @property
    def fed_forward(self) -> float:
        """The part of `mass` that the torque law anticipates, in kg."""
        return min(max(float(self._mass[0]), 0.0), self.heaviest)

    def start(self, total: Array, suspected: Array | None = None) -> None:
        """Forget all but the friction. A `suspected` load may act too, and is weighed."""
        q, self.room = self._proxy.q, None
        self.rejoin(total)
        if self.unit:
            lever = self.unit.gravity(q)
            self._mass[:] = mass_behind(self._total, lever, self._limits, self.doubt)
            self._residual[:] = self._total - self._mass * lever
        if suspected is not None:
            self._weighing = Weighing(self._settings, suspected, self._model.inertia(q))
        self._seed = self._total.copy()
        self.tare()
        self.settling, self.unseeded = True, suspected is not None
        self._settles_at = self._proxy.time + SETTLING_TIME

    def rejoin(self, total: Array) -> None:
        """Take the total with which another loop has driven the arm."""
        self._total[:], self._lever[:] = clip(total, -self._limits, self._limits), np.nan
        self._weighing = None

    def resume(self, last_q: Array) -> None:
        """Keep the estimate across a jump in time, in which the arm has come from `last_q`."""
        gravity = self._model.unmodelled_gravity
        self.learn(gravity(self._proxy.q) - gravity(last_q))
        self._settles_at, self._weighing = self._proxy.time + SETTLING_TIME, None

    def learn(self, growth: Array) -> None:
        self._total[:] = clip(self._total + growth, -self._limits, self._limits)

    def anticipate(self, velocity: Array, before: Array) -> None:
        """Change the friction in the total with the velocity, before an error has to show it.

        A change of the fit is left out: the total has that already, and a step would kick the arm.
        So is a joint without a rotor. It is so light that a false fit would take it past L.
        """
        friction = self.friction
        if norm(friction.dry) or norm(friction.viscous):
            self.learn(self._geared * (friction.at(velocity) - friction.at(before)))

    def follow(self, dt: float) -> None:
        """Bring the mass and the residual up to the total, and the total to the new pose."""
        assert self.unit
        proxy = self._proxy
        # A payload that accelerates downward seems light, just when its weight matters most.
        lever = self.unit.torque(proxy.q, proxy.velocity, proxy.acceleration)
        # The total would follow the payload's torque only with an error, which this saves.
        self._total += self.fed_forward * np.nan_to_num(lever - self._lever)
        self._lever[:] = lever
        unexplained = self._total - self._mass * lever
        change = mass_behind(unexplained, lever, self._limits, self.doubt)
        self._mass += min(dt / PAYLOAD_TIME, 1.0) * change
        self._residual += min(dt / SETTLING_TIME, 1.0) * (unexplained - self._residual)

    def assume_heaviest(self) -> None:
        """A servo tells nothing of its load."""
        if self.unit:
            unknown = np.isnan(self._lever[0])
            lever = self.unit.gravity(self._proxy.q) if unknown else self._lever
            self._mass[:], self._residual[:] = self.heaviest, 0.0
            self._total[:] = self.heaviest * lever

    def settle(self, driving: Array, holding: bool, due: bool) -> bool:
        """Call after each step while `settling`, with the command less the model's torque.

        Returns whether all that is found still counts as carried.
        """
        self.settling = self._proxy.time < self._settles_at
        if self._weighing and not self._weighing.done:
            self.learn(self._weighing.missing(self._proxy.error, driving, self._total))
            due = True
        if (taring := self.settling and (holding or self.unseeded)) and due:
            self.tare()
        return taring

    def tare(self) -> None:
        """Count all but the friction as carried."""
        self.carried.fit(self._proxy.q, self._total - self.drag(), self._total - self._seed)
        self._trusted[:] = 0.0

    def hold(self, held: Sequence[Held]) -> None:
        """Count these objects' given masses as carried, in place of those held before."""
        weighed = [(k.label, k.mass) for k in held]
        if weighed == self._held:
            return
        self.carried.hold(held, first=not self._held)
        heaviest = self._settings["model.payload"]
        now, before = (sum(m or heaviest for _, m in each) for each in (weighed, self._held))
        self._held, self._weights = weighed, (now, max(now, before))
        self._released_at = self._proxy.time + RELEASE_TIME

    def weight_range(self) -> tuple[float, float]:
        """The least and the most upward force, in N, that may only seem to be an outside one.

        A table bears a part of what is held until that is lifted, and again once it is put down.
        """
        if not (most := self._weights[self._proxy.time < self._released_at]):
            return 0.0, 0.0
        counted = min(max(self.carried.held_mass, 0.0), most)
        return GRAVITY * (counted - most), GRAVITY * counted

    def outside(self, driving: Array) -> Array:
        """The outside torque, from the command less all that the model and the file explain."""
        proxy = self._proxy
        carried = self.carried.torque(proxy.q, proxy.velocity, proxy.acceleration)
        return carried + self.friction.at(proxy.velocity) - driving

    def trusted(self) -> Array:
        """The total that is known to be needed at rest in this pose."""
        return self.carried.torque(self._proxy.q) + self._trusted

    def trust(self, joints: Array) -> None:
        beyond = self._uncarried() - self.friction.at(self._proxy.velocity)
        np.copyto(self._trusted, beyond, where=joints)

    def observe_friction(self) -> None:
        """Call at intervals, while the arm follows a stiff reference."""
        self.friction.observe(self._proxy, self._uncarried)

    def _uncarried(self) -> Array:
        return self._total - self.carried.torque(self._proxy.q)

    def is_payload(self, outside: Array) -> bool:
        """Whether an outside torque is mostly that of a mass, of a size that the file allows for,
        which has just been taken or let go."""
        if not self.unit:
            return False
        change, lever = outside + self._trusted, self.unit.gravity(self._proxy.q)
        mass = mass_behind(change, lever, self._limits, TINY)
        explained, rest = (norm(k / self._limits) for k in (mass * lever, change - mass * lever))
        return abs(mass) < 1.5 * self.heaviest and rest < explained  # the feedback overshoots

    def drag(self) -> Array:
        """What drives the joints on, and is no weight. Without feedback, it would never stop."""
        q, velocity = self._proxy.q, self._proxy.velocity
        if not self.unit:
            return self.friction.at(velocity)
        beyond, lever = self._uncarried(), self.unit.gravity(q)
        mass = mass_behind(beyond - self.friction.at(velocity), lever, self._limits, self.doubt)
        beyond -= mass * lever
        return beyond * (beyond * velocity > 0.0) * np.minimum(np.abs(velocity) / REST_SPEED, 1.0)

    def relieve(self, share: Array) -> None:
        """Take this share of each joint's untrusted load away."""
        self._total += share * (self.trusted() - self._total)

    def let_go(self, joints: Array) -> None:
        """Drop all but what these joints carry."""
        self._trusted[joints] = 0.0
        self.relieve(joints)

    @property
    def eased_off(self) -> bool:
        return self.room is not None and not self.room.any()

    def ease_off(self, dt: float) -> tuple[Array, Array]:
        """Narrow the `room`. Returns the range that the command may have beyond the model's."""
        trusted = self.trusted()
        if self.room is None:
            self.room, self._doubted = np.abs(self._total - trusted), self._total.copy()
        # Once a real load of that size would have shown, the rest goes far faster.
        shown = np.abs(self._doubted - trusted) - self.room > FIRM_SHARE * self._limits
        self.room = np.maximum(self.room - (1 + 4 * shown) * EASING_RATE * self._limits * dt, 0.0)
        self._total[:] = clip(self._total, trusted - self.room, trusted + self.room)
        feedback = np.maximum(self.room, 0.5 * FIRM_SHARE * self._limits)
        return trusted - feedback, trusted + feedback

    def end_easing(self) -> None:
        """A push that was not shown to be idle comes back."""
        if not self.eased_off:
            self._total[:] = self._doubted
        self.room = None
