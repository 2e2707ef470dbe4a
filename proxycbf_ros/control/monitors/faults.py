"""Decides when trouble has lasted long enough to be a fault."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.monitors.timing import LoopMonitor
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.settings.values import Settings

# A joint is blocked if it moves at under this share of a proxy speed of at least that share of L.
BLOCKED_SHARE, LEAST_SPEED_SHARE = 0.25, 0.1
# While the velocity error is past L, that is a fault after this time, in s. But the joint only
# sticks until it withstands this share of its torque limit, beyond twice its known friction.
JAM_TIME, BREAKAWAY_SHARE = 0.005, 0.25
# A joint keeps up while its error is under this share of its proxy's speed.
KEEPING_UP = 0.5
# A joint stops counting as blocked after this time, in s, or once it has moved this far, in rad.
BLOCKED_TIME, FREE_DISTANCE = 0.6, 0.005
STOP_REQUESTED = "a stop was requested"


class Supervisor:
    """The first fault latches, with its cause, until `start`."""

    def __init__(self, settings: Settings, monitor: LoopMonitor) -> None:
        self._monitor, self._servoed = monitor, settings.servoed
        self._joints = np.array(settings["joints"])
        self._suspicion = "is pushed, blocked or overloaded"
        if settings.servoed:
            self._suspicion = "is blocked, or its servo lags by more than servo.lag"
        self._patience = {
            kind: settings[f"faults.{kind}_time"] for kind in ("error", "saturation", "infeasible")
        }
        self._patience["jam"] = min(JAM_TIME, self._patience["error"])
        self._patience["speed"] = self._patience["error"]
        self.tune(settings)
        self.start()

    def tune(self, settings: Settings) -> None:
        noise, limits = settings["velocity_uncertainty"], settings.per_joint("velocity")
        narrowed = settings.per_joint("speed_margin") > 0.0
        self._fastest = np.where(narrowed, limits + noise, np.inf)
        # No joint that follows its proxy more closely than this can be too fast.
        room = (self._fastest - settings.proxy_speeds()) / settings.per_joint("error_scale")
        self._harmless_error = float(room.min())

    def start(self) -> None:
        self.fault, self.by_force = "", False  # whether something may be in the arm's way
        self._durations = dict.fromkeys(self._patience, 0.0)
        self._blocked_at = np.zeros(len(self._joints))
        self._blocked_until = np.full(len(self._joints), -np.inf)

    def latch(self, cause: str) -> None:
        self.fault = self.fault or cause

    def watch_error(self, dt: float, proxy: Proxy, bound: float) -> None:
        size = proxy.error_size
        if self._lasts("error", size >= bound, dt):
            worst = self._joints[np.abs(proxy.error / proxy.error_scale).argmax()]
            self._blame(
                f"the velocity error is {size:.2f}, past its bound of {bound:g}: "
                f"{worst} {self._suspicion}"
            )

    def watch_speed(self, dt: float, proxy: Proxy) -> None:
        """For the joints whose speed margin is less than L allows for."""
        if proxy.error_size < self._harmless_error and not self._durations["speed"]:
            return
        fast = np.abs(proxy.measured_velocity) > self._fastest
        if self._lasts("speed", bool(fast.any()), dt):
            self._blame(f"{', '.join(self._joints[fast])} is past its speed limit")

    def watch_saturation(self, dt: float, proxy: Proxy, at_limit: Array | None) -> None:
        """A joint that keeps up with its proxy at full torque is merely working hard."""
        saturated = None
        if at_limit is not None:
            lagging = np.abs(proxy.error) > KEEPING_UP * np.abs(proxy.velocity)
            saturated = (at_limit > 0.0) & lagging
        if self._lasts("saturation", saturated is not None and bool(saturated.any()), dt):
            self._blame(
                f"the torque of {', '.join(self._joints[saturated])} stays at its limit: "
                "blocked or overloaded"
            )

    def watch_servo(self, proxy: Proxy, behind: Array) -> Array | None:
        """Returns the joints that have fallen behind their commands, if any have."""
        if not behind.any():
            return None
        self._blame(f"the servo of {', '.join(self._joints[behind])} has fallen behind its command")
        self._blocked_at[behind] = proxy.q[behind]
        self._blocked_until[behind] = proxy.time + BLOCKED_TIME
        return behind

    def watch_feasibility(self, dt: float, feasible: bool, active: tuple[str, ...]) -> None:
        if self._lasts("infeasible", not feasible, dt):
            self.latch(f"these constraints cannot all be met: {', '.join(active)}")

    def watch_blockage(self, dt: float, stages: Stages, lost: bool) -> Array | None:
        """While the arm struggles, note the joints that stand still although the proxy moves.

        They are returned once there is a fault. It has to come quickly: through W, the error of
        a blocked joint drives the free ones.
        """
        proxy, law = stages.proxy, stages.law
        if not (lost or law.saturated):
            self._durations["jam"] = 0.0
            return None
        speed = np.abs(proxy.velocity)
        moving, bounds = np.abs(proxy.measured_velocity + proxy.drift), law.bound * law.error_scale
        blocked = (moving < BLOCKED_SHARE * speed) & (speed > LEAST_SPEED_SHARE * bounds)
        withstood = np.zeros(len(speed))
        if not self._servoed:
            withstood = law.torque - stages.planned_torque - law.trusted_load
            # A joint that is not even pushed on is held back by the others' inertia. To take its
            # load away would throw the arm along its lightest direction.
            blocked &= withstood * proxy.velocity > 0.0
        jammed = blocked & (np.abs(withstood) > BREAKAWAY_SHARE * law.limits + 2.0 * law.friction)
        if self._lasts("jam", lost and bool(jammed.any()), dt):
            self._blame(f"{', '.join(self._joints[jammed])} is blocked")
        # A joint that a barrier holds still may be bearing the others' braking, and needs its load.
        held = stages.barriers.enabled and stages.barriers.nearest.margin < 0.0
        if held and not self._servoed and (moving > bounds).any():
            self._blocked_until[:] = -np.inf
            return None
        self._blocked_at[blocked] = proxy.q[blocked]
        self._blocked_until[blocked] = proxy.time + BLOCKED_TIME
        return blocked if self.fault else None

    def blocked(self, time: float, q: Array) -> Array:
        self._blocked_until[np.abs(q - self._blocked_at) > FREE_DISTANCE] = -np.inf
        return self._blocked_until > time

    def _blame(self, symptom: str) -> None:
        """For what a late loop can cause as well as a push can."""
        self.by_force |= not self.fault
        self.latch(self._monitor.explained(symptom))

    def _lasts(self, kind: str, present: bool, dt: float) -> bool:
        if not present and not self._durations[kind]:
            return False
        # Trouble is forgotten as fast as it builds up, so that flickering trouble counts too.
        duration = max(self._durations[kind] + (dt if present else -dt), 0.0)
        self._durations[kind] = min(duration, self._patience[kind])
        return present and 0.0 < self._patience[kind] <= duration
