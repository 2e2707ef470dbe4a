"""Compliant tracking: the reference moves an anchor, and the arm hangs on that by a spring."""

from collections.abc import Callable

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array, norm, shrink
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.supervision.timebase import Every
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings

# A velocity takes the anchor no further from the arm than this many seconds at the speed limits.
LEASH_TIME = 0.08
# The anchor uses this share of the acceleration limits, and leaves the rest to the spring.
ANCHOR_SHARE = 0.8
# Motion that leaves the tip in place has this share of the highest frequency, by default.
SPARE_SHARE = 0.3
REFRESH_TIME = 0.01  # s, after which the spring's modes are worked out again

Law = Callable[[Array, Array, Tracking], Nominal]  # the stiff nominal for a position and a velocity


class Compliance:
    """The anchor knows no barriers. Each mode of the spring is capped at what the loop can hold."""

    def __init__(self, stages: Stages, robot: Robot | None) -> None:
        self._stages, self._robot = stages, robot
        self.anchor: Array | None = None  # its position and velocity, shape (2, n)
        self._refresh, self._at_tip = Every(REFRESH_TIME), False

    def tune(self, settings: Settings) -> None:
        tip, turning = (settings[f"compliance.{kind}_stiffness"] for kind in ("tip", "rotation"))
        rows = 6 if len(settings["joints"]) >= 6 else 3
        self._tip = np.repeat([tip, turning or tip * ROTATION_LENGTH**2], 3)[:rows]
        self._joints = settings["compliance.joint_stiffness"] * settings.per_joint(
            "compliance_scale"
        )
        self._ratios = [settings[f"compliance.{kind}_damping_ratio"] for kind in ("joint", "tip")]
        self.enabled = bool(tip or self._joints.any())
        self._refresh.last = -np.inf

    def release(self) -> None:
        """The next anchor starts at the arm."""
        self.anchor = None

    def nominal(self, reference: Reference, law: Law, tracking: Tracking) -> Nominal:
        proxy, model = self._stages.proxy, self._stages.model
        q, velocity = proxy.q, proxy.corrected_velocity
        if self.anchor is None:
            self.anchor, self._acceleration = np.array([q, velocity]), np.zeros(len(q))
            self._refresh.last = -np.inf
        else:
            self.anchor[1] += self._acceleration * proxy.interval
            self.anchor[0] += self.anchor[1] * proxy.interval
        nominal, (position, speed) = self._at_anchor(law, self.anchor, tracking), self.anchor
        wanted = nominal.acceleration
        if reference.open_ended:
            wanted = _leashed(wanted, position - q, speed, tracking)
        self._acceleration = shrink(wanted, ANCHOR_SHARE * tracking.acceleration)

        at_tip = bool(self._tip[0]) and (reference.space == "tip" or not self._joints.any())
        if self._refresh.is_due(proxy.time) or at_tip != self._at_tip:
            self._at_tip = at_tip
            self._work_out_modes(tracking.period, tracking.gain_cap)
        pull = self._spring.dot(position - q)
        if at_tip:
            pull += self._pull_on_tip(q, position)
        torque = self._capping.dot(pull) + self._damping.dot(speed - velocity)
        torque += self._inertia.dot(self._acceleration) + model.feedforward(q, velocity)
        torque += self._stages.load.carried.torque(q) + self._stages.law.dry_friction(speed)
        return Nominal(self._acceleration, None, nominal.position, nominal.target, torque=torque)

    def _at_anchor(self, law: Law, anchor: Array, tracking: Tracking) -> Nominal:
        """The kernel reads the state from the proxy, so the anchor stands in there for a moment."""
        proxy = self._stages.proxy
        own = np.array([proxy.q, proxy.corrected_velocity])
        proxy.q[:], proxy.corrected_velocity[:] = anchor
        try:
            return law(anchor[0], anchor[1], tracking)
        finally:
            proxy.q[:], proxy.corrected_velocity[:] = own

    def _pull_on_tip(self, q: Array, position: Array) -> Array:
        assert self._robot
        here, there = self._robot.pose(q), self._robot.pose(position)
        turn = pinocchio.log3(there[:3, :3].dot(here[:3, :3].T))
        error = np.concatenate([there[:3, 3] - here[:3, 3], turn])[: len(self._tip)]
        return (self._tip * error).dot(self._robot.jacobian(q)[: len(self._tip)])

    def _work_out_modes(self, period: float, highest: float) -> None:
        q = self._stages.proxy.q
        self._inertia = inertia = self._stages.model.inertia(q)
        factor = np.linalg.cholesky(inertia)  # in its coordinates, the inertia is the identity
        inverse = np.linalg.inv(factor)
        self._spring = stiffness = np.diag(self._joints)
        if self._at_tip:
            assert self._robot
            jacobian = self._robot.jacobian(q)[: len(self._tip)]
            _, values, directions = np.linalg.svd(jacobian.dot(inverse.T))
            spare = directions[np.count_nonzero(values > 1e-6 * values[0]) :]
            beside_tip = factor.dot(spare.T).dot(spare).dot(inverse)
            own = stiffness if self._joints.any() else (SPARE_SHARE * highest) ** 2 * inertia
            self._spring = beside_tip.dot(own).dot(beside_tip.T)
            stiffness = self._spring + (jacobian.T * self._tip).dot(jacobian)
        squares, modes = np.linalg.eigh(inverse.dot(stiffness).dot(inverse.T))
        squares = np.maximum(squares, TINY)
        frequencies, shapes = np.minimum(np.sqrt(squares), highest), factor.dot(modes)
        self._capping = (shapes * frequencies**2 / squares).dot(modes.T).dot(inverse)
        rates = 2.0 * self._ratios[self._at_tip] * frequencies
        rates = np.minimum(rates, min(2.0 * highest, 0.5 / period))
        self._damping = (shapes * rates).dot(shapes.T)


def _leashed(acceleration: Array, lead: Array, speed: Array, tracking: Tracking) -> Array:
    """The anchor's velocity fades out over the leash's second half, unless it is coming back."""
    wanted, lead = (
        speed + acceleration / tracking.velocity_gain,
        lead / (LEASH_TIME * tracking.speed),
    )
    if lead.dot(wanted / tracking.speed) > 0.0:
        wanted *= min(max(2.0 - 2.0 * norm(lead), 0.0), 1.0)
    return tracking.velocity_gain * (wanted - speed)
