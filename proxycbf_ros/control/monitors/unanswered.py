"""Watches which joints answer their torque, and doubts a push that moves nothing.

A joint may seize, or a driver may drop commands while its states go on, as a paused UR's does. The
load estimate winds up, and the arm would leap when it is freed. From outside that looks just like a
heavy load that is being held. So the push is eased off: if a joint gives way, its load is real.
"""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.load.friction import FIRM_SHARE
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED, SETTLING_TIME, STILL
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.settings.values import Settings

# A joint that reverses pushes with twice its dry friction, which is known to within 30 %.
STICKING = 2.6
STEADY = 0.6  # rad/s², under which an arm's own controller may be jogging it


class PushMonitor:
    def __init__(self, stages: Stages, causes: Causes) -> None:
        self._stages, self._causes = stages, causes

    def tune(self, settings: Settings) -> None:
        friction = STICKING * settings.per_joint("friction")
        self._firm = np.maximum(FIRM_SHARE * settings.per_joint("torque"), friction)
        self._echoes = settings["model.seed_from_effort"] and not self._stages.model.compensated

    def start(self) -> None:
        proxy = self._stages.proxy
        self._time = self._steady_since = self._still_since = proxy.time
        self._q, self._velocity = proxy.q.copy(), proxy.velocity.copy()
        self._standing_at, self._standing_load = proxy.q.copy(), self._stages.load.total.copy()
        self._causes.note(Cause.PUSH_DOUBTED, False)

    def watch(self, stiff: bool, effort: Array | None) -> Array:
        """Call at intervals. Returns the joints that have moved as they were told."""
        stages, causes = self._stages, self._causes
        proxy, total = stages.proxy, stages.load.total
        dt, self._time = max(proxy.time - self._time, proxy.interval, 1e-6), proxy.time
        velocity, way = (proxy.q - self._q) / dt, proxy.q - self._standing_at
        if not stiff or np.abs(velocity - self._velocity).max() > STEADY * dt:
            self._steady_since = proxy.time
        self._q, self._velocity = proxy.q.copy(), velocity
        moved = np.abs(way) > STILL
        if moved.any():
            self._standing_at[moved], self._standing_load = proxy.q[moved], total.copy()
            self._still_since = proxy.time
        if stages.load.room is not None:
            return moved & False
        if proxy.time - self._steady_since >= SETTLING_TIME and self._is_suspicious(effort):
            self._asked, self._inside = proxy.velocity.copy(), stages.barriers.nearest.margin >= 0.0
            self._from_rest, self._standing_at = self._is_still(), proxy.q.copy()
            causes.report(Cause.PUSH_DOUBTED)
        if causes.fault or proxy.error_size > 0.5 * stages.law.bound:
            return moved & False
        obeying = moved & (way * proxy.corrected_velocity > 0.0)
        if causes.names and obeying.any():
            causes.note(Cause.UNANSWERED, False)
        return obeying

    def watch_easing(self, following: bool) -> Array | None:
        """Call after each step of easing off. Once that ends, returns the joints that gave way."""
        stages, causes = self._stages, self._causes
        proxy, load, inside = stages.proxy, stages.load, stages.barriers.nearest.margin >= 0.0
        way = proxy.q - self._standing_at
        fallen = self._from_rest & (np.abs(way) > STILL)
        over = fallen.any() or self._steady_since == proxy.time or (self._inside and not inside)
        over = over or (following and np.abs(proxy.velocity - self._asked).max() > REST_SPEED)
        if load.eased_off and not over:
            causes.report(Cause.UNANSWERED)
            self._from_rest = self._is_still()
            over = self._from_rest and not following  # a hold gives way, so nothing winds up
        self._inside = inside
        if not over and Cause.PUSH_DOUBTED in causes:
            return None
        if not load.eased_off:
            self._steady_since = proxy.time
            causes.note(Cause.UNANSWERED, False)
        causes.note(Cause.PUSH_DOUBTED, False)
        self._standing_load = load.total.copy()
        return fallen & (way * self._push < 0.0) & (not load.eased_off)

    def _is_suspicious(self, effort: Array | None) -> bool:
        stages, faulted, still = self._stages, bool(self._causes.fault), self._is_still()
        if not (faulted or still):
            return False
        law, load = stages.law, stages.load
        self._push = load.total - load.trusted()
        pushing = np.abs(self._push) > self._firm * (0.5 if Cause.UNANSWERED in self._causes else 1)
        if not still:  # driven against the push, and never slowed by it
            return bool((pushing & (self._push * self._velocity < 0.0)).any())
        idle = np.abs(load.total - self._standing_load) > self._firm  # it winds up
        if effort is not None and self._echoes:
            idle |= np.abs(effort - law.torque) > self._firm
        return bool((pushing & (idle | faulted | law.saturated)).any())

    def _is_still(self) -> bool:
        return self._stages.proxy.time - self._still_since >= SETTLING_TIME
