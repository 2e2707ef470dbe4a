"""Watches whether the arm follows its proxy, and how long it has not."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.load.friction import FIRM_SHARE
from proxycbf_ros.control.monitors.sensors import SensorMonitor
from proxycbf_ros.control.monitors.timing import LoopMonitor
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import GIVEN_WAY, SETTLING_TIME
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.values import Settings

# A joint is blocked if it moves at under this share of a proxy speed of at least that share of L.
BLOCKED_SHARE, LEAST_SPEED_SHARE = 0.25, 0.1
# A joint that has been outrun slows the motion, and a blocked one stops pushing, in this time (s).
RELIEF_TIME = 0.05


class FollowingMonitor:
    def __init__(
        self,
        settings: Settings,
        stages: Stages,
        causes: Causes,
        loop: LoopMonitor,
        sensors: SensorMonitor,
    ) -> None:
        self._stages, self._causes, self._loop, self._sensors = stages, causes, loop, sensors
        self._joints, self._servoed = np.array(settings["joints"]), settings.servoed
        self._patience = watchdogs.patience(settings)
        self._blocked_at = np.full(len(self._joints), np.nan)
        self._active: tuple[str, ...] = ()
        self._troubled = False
        self.start()

    def tune(self, settings: Settings) -> None:
        margins = settings.per_joint("speed_margin")
        self._excess = np.where(margins > 0.0, margins + settings["velocity_uncertainty"], np.inf)
        # No joint that follows its proxy more closely than this can be too fast, or lose L.
        harmless = (self._excess / settings.per_joint("error_scale")).min()
        self._harmless_error = min(float(harmless), settings["velocity_error_bound"])

    def start(self) -> None:
        self._durations: dict[Cause, float] = {}
        self._outrun_until = self._kept_at = -np.inf

    def watch(self, dt: float, choice: Choice, behind: Array | None, excused: bool) -> Array | None:
        """Call after each step. Returns the joints that cannot follow, once there is a fault.

        A servo says which joints are `behind`, and whether its error is `excused`.
        """
        stages, causes = self._stages, self._causes
        proxy, law, nearest = stages.proxy, stages.law, stages.barriers.nearest
        if choice.active != self._active:
            self._active = choice.active
            causes.note(Cause.HEADROOM, any(name.endswith(".headroom") for name in choice.active))
        troubled = proxy.error_size >= self._harmless_error or law.saturated or behind is not None
        troubled = troubled or not choice.feasible or nearest.value < 0.0
        if proxy.error_size < law.bound:
            self._kept_at = proxy.time
        if not (troubled or self._troubled):
            return None

        lost, bounds = proxy.error_size >= law.bound, law.bound * law.error_scale
        # As when friction grows with speed, a moving joint may lack the torque to keep up.
        if (np.sign(law.torque) * proxy.measured_velocity * law.at_limit > bounds).any():
            self._outrun_until = proxy.time + RELIEF_TIME
        outrun = proxy.time < self._outrun_until
        causes.note(Cause.OUTRUN, outrun)
        causes.note(Cause.BOUND_LOST, lost)
        causes.note(Cause.SATURATED, law.saturated)
        causes.note(Cause.CONFLICT, not choice.feasible)
        causes.note(Cause.OUTSIDE, nearest.value < 0.0, barrier=nearest.name)

        if lost and proxy.time - self._kept_at < SETTLING_TIME and not self._servoed:
            excused = stages.load.is_payload(stages.outside_torque())
        if self._lasts(Cause.VELOCITY_ERROR, lost and not excused, dt) and self._is_arms_fault(
            Cause.VELOCITY_ERROR
        ):
            self._blame_error()
        allowed = np.maximum(stages.limits.speed, np.abs(proxy.velocity)) + self._excess
        self._blame(Cause.OVERSPEED, np.abs(proxy.measured_velocity) > allowed, dt)
        if self._lasts(Cause.INFEASIBLE, not choice.feasible, dt):
            causes.report(Cause.INFEASIBLE, names=", ".join(choice.active))
        # A joint that keeps up with its proxy at full torque is merely working hard.
        lagging = np.abs(proxy.error) > 2.0 * BLOCKED_SHARE * np.abs(proxy.velocity)
        self._blame(Cause.OVERLOADED, (law.at_limit > 0.0) & lagging & (not outrun), dt)
        blocked = self._blockage(dt, bounds, lost and (self._servoed or not excused))
        if blocked is None and (blocked := behind) is not None:
            self._blame(Cause.SERVO_BEHIND, blocked, dt)
        if Cause.VELOCITIES_WRONG in causes:  # the joints only seemed to stand still
            blocked, self._blocked_at[:] = None, np.nan
        elif blocked is not None:
            self._blocked_at[blocked] = proxy.q[blocked]
        elif not (troubled or causes.fault):
            self._blocked_at[:] = np.nan
        self._troubled = troubled or outrun or any(self._durations.values())
        return blocked if causes.fault else None

    def blocked(self) -> Array:
        """The joints that could not follow, and have not moved since."""
        self._blocked_at[np.abs(self._stages.proxy.q - self._blocked_at) > GIVEN_WAY] = np.nan
        return ~np.isnan(self._blocked_at)

    def _blockage(self, dt: float, bounds: Array, lost: bool) -> Array | None:
        """While the arm struggles, the joints that stand still although the proxy moves.

        The fault has to come quickly: through W, the error of a blocked joint drives the free ones.
        """
        stages = self._stages
        proxy, law = stages.proxy, stages.law
        if not (lost or law.saturated):
            self._durations[Cause.JAMMED] = 0.0
            return None
        speed, moving = np.abs(proxy.velocity), np.abs(proxy.measured_velocity + proxy.drift)
        blocked = (moving < BLOCKED_SHARE * speed) & (speed > LEAST_SPEED_SHARE * bounds)
        if self._servoed:
            return blocked
        withstood = law.torque - stages.planned_torque - stages.load.trusted()
        # A joint that is not even pushed on is held back by the others' inertia. To take its
        # load away would throw the arm along its lightest direction.
        blocked &= withstood * proxy.velocity > 0.0
        # A joint that reverses sticks until the torque has crossed its friction twice.
        stuck = np.abs(withstood) > 2.0 * (FIRM_SHARE * law.limits + law.friction)
        self._blame(Cause.JAMMED, blocked & stuck & lost, dt)
        # A joint that a barrier holds still may be bearing the others' braking, and needs its load.
        barriers = stages.barriers
        if barriers.enabled and barriers.nearest.margin < 0.0 and (moving > bounds).any():
            self._blocked_at[:] = np.nan
            return None
        return blocked

    def _blame_error(self) -> None:
        proxy = self._stages.proxy
        servo = "blocked, or its servo lags by more than servo.lag"
        self._causes.report(
            Cause.VELOCITY_ERROR,
            self._loop.suspicion(),
            size=proxy.error_size,
            bound=self._stages.law.bound,
            joint=self._joints[np.abs(proxy.error / proxy.error_scale).argmax()],
            suspicion=servo if self._servoed else "pushed, blocked or overloaded",
        )

    def _blame(self, cause: Cause, joints: Array, dt: float) -> None:
        if self._lasts(cause, bool(joints.any()), dt) and self._is_arms_fault(cause):
            names = ", ".join(self._joints[joints])
            self._causes.report(cause, self._loop.suspicion(), joints=names)

    def _is_arms_fault(self, cause: Cause) -> bool:
        return cause not in self._causes and not self._sensors.takes_the_blame()

    def _lasts(self, cause: Cause, present: bool, dt: float) -> bool:
        """Trouble is forgotten as fast as it builds up, so that flickering trouble counts too."""
        patience = self._patience[cause.switch] if cause.switch else dt
        duration = max(self._durations.get(cause, 0.0) + (dt if present else -dt), 0.0)
        self._durations[cause] = min(duration, patience)
        return present and 0.0 < patience <= duration
