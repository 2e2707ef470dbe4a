"""Notices that the arm does not answer its commands, and stops pushing it.

A driver may drop commands while its states go on, as a UR does when it is paused. The load estimate
would wind up, and the arm would leap when commands act again. From outside that looks just like a
heavy load that is being held. So a suspicious push is eased off: if the arm gives way, the load is
real, and it is restored within a millimetre or so. If not, the push stays off.
"""

from collections import deque

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.settings.values import Settings

WARNING = "the arm does not answer its commands, so the controller has stopped pushing it"
CHECK_TIME, STEADY_TIME = 0.025, 0.4  # s
# As shares of a torque limit: a push that sticking cannot explain, what is left of it, and how fast
# it is eased off, in 1/s. Known dry friction raises the first to so many times itself.
SUSPICIOUS, LEFT, EASING_RATE, STICKING = 0.12, 0.06, 0.4, 2.6
LATER_RATE = 2.0  # once a real load would have shown
# An arm stands still within this many rad, and moves steadily under that many rad/s².
STILL, STEADY = 0.001, 0.6
MOVING = 0.02  # rad/s
# A load is taken as real once the arm has given way to it so often. In s, the next try waits.
PROOFS, PAUSE = 2, 1.0


class Unanswered:
    """While it is `easing`, the torque stays near the one that held the arm when it last obeyed."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._poses: deque[tuple[float, Array]] = deque(maxlen=3)
        self.easing = self._confirmed = self.warned = False
        self._room: Array = np.zeros(len(stages.proxy.q))  # how far the torque may go

    def tune(self, settings: Settings) -> None:
        self._limits = settings.per_joint("torque")
        friction = STICKING * settings.per_joint("friction")
        self._suspicious = np.maximum(SUSPICIOUS * self._limits, friction)
        self._efforts_are_torques = settings["model.seed_from_effort"]

    def start(self) -> None:
        proxy = self._stages.proxy
        self.easing = self._confirmed = self.warned = False
        self._poses.clear()
        self._steady_since = self._next_try = self.next_check = proxy.time
        self._proofs = 0
        self._stand()
        self._trust()

    def check(self, faulted: bool, effort: Array | None) -> bool:
        """Call from `next_check` on, after a step. True if the arm is to be held where it is."""
        proxy = self._stages.proxy
        self.next_check = proxy.time + CHECK_TIME - 1e-6
        self._poses.append((proxy.time, proxy.q.copy()))
        if len(self._poses) < 3:
            return False
        (first, a), (second, b), (third, c) = self._poses
        velocity = (c - b) / (third - second)
        acceleration = 2.0 * (velocity - (b - a) / (second - first)) / (third - first)
        moved = proxy.q - self._standing_at
        if np.abs(acceleration).max() > STEADY:
            self._steady_since = proxy.time
        if np.abs(moved).max() > STILL:
            self._stand()
        if self.easing:
            return self._go_on_easing(moved)
        if proxy.time < self._next_try or not self._is_suspicious(faulted, velocity, effort):
            self._update_trust(faulted, velocity)
            return False
        self._begin_easing()
        return True

    def restrain(self, last_torque: Array, dt: float) -> None:
        """Call after each step while `easing`."""
        stages = self._stages
        proxy, law = stages.proxy, stages.law
        rate = EASING_RATE if proxy.time - self._began < STEADY_TIME else LATER_RATE
        self._room = np.maximum(self._room - rate * self._limits * dt, LEFT * self._limits)
        self._confirmed = bool((self._room <= LEFT * self._limits).all())
        self.warned |= self._confirmed
        trusted = self._trusted()
        law.load[:] = clip(law.load, trusted - self._room, trusted + self._room)
        holding = stages.model.feedforward(proxy.q, np.zeros(len(trusted))) + trusted
        wanted = clip(law.torque, holding - self._room, holding + self._room)
        law.torque[:] = last_torque
        law.limit(wanted)

    def look_away(self) -> None:
        """Call at each step whose torque is not the stiff law's."""
        self.try_again()
        self._poses.clear()
        self._steady_since = self._stages.proxy.time
        self.next_check = self._steady_since + CHECK_TIME
        self._stand()

    def try_again(self) -> None:
        """Call when a new reference comes."""
        self.warned = False
        if self.easing:
            self._end()

    def _end(self) -> None:
        """Give the controller its whole torque back."""
        if self.easing and not self._confirmed:
            self._stages.law.load[:] = self._load_before
        self.easing = self._confirmed = False
        self._next_try = self._stages.proxy.time + PAUSE
        self._stand()

    def _is_suspicious(self, faulted: bool, velocity: Array, effort: Array | None) -> bool:
        stages = self._stages
        proxy, law = stages.proxy, stages.law
        if proxy.time - self._steady_since < STEADY_TIME:
            return False
        excess = law.load - self._trusted()
        pushing = np.abs(excess) > self._suspicious
        if not self._is_still():  # driven against the push, and never slowed by it
            return faulted and bool((pushing & (excess * velocity < 0.0)).any())
        winding = np.abs(law.load - self._standing_load) > self._suspicious
        if effort is not None and self._efforts_are_torques and not stages.model.compensated:
            winding |= pushing & (np.abs(effort - law.torque) > self._suspicious)
        return bool((winding | pushing & (faulted or law.saturated)).any())

    def _begin_easing(self) -> None:
        law = self._stages.law
        self.easing, self._confirmed, self._load_before = True, False, law.load.copy()
        self._room = np.abs(law.load - self._trusted()) + LEFT * self._limits
        self._began, self._from_rest = self._stages.proxy.time, self._is_still()
        self._inside = self._stages.barriers.nearest.margin >= 0.0
        self._stand()

    def _go_on_easing(self, moved: Array) -> bool:
        stages = self._stages
        proxy, inside = stages.proxy, stages.barriers.nearest.margin >= 0.0
        gave_way = self._from_rest and not self._confirmed and np.abs(moved).max() > STILL
        if gave_way or self._steady_since == proxy.time or (self._inside and not inside):
            real = self._from_rest and not self._confirmed
            self._end()
            self._proofs += real
            if self._proofs >= PROOFS:
                self._trust()
            return False
        self._inside = inside
        if self._confirmed and self._is_still():
            stages.law.load[:] = stages.law.trusted_load[:] = self._trusted()
            self.easing = False  # nothing winds up now
            self._stand()
            return True
        return not self._is_still() and (self._confirmed or not self._from_rest)

    def _update_trust(self, faulted: bool, velocity: Array) -> None:
        """Trust a load with which the arm has followed, or has come to rest."""
        proxy, law = self._stages.proxy, self._stages.law
        if faulted or proxy.error_size > 0.5 * law.bound:
            return
        moving = np.abs(velocity) > MOVING
        follows = (
            moving.any()
            and (np.abs(velocity - proxy.corrected_velocity) < 0.5 * np.abs(velocity))[moving].all()
        )
        # Only once in a rest, or a slow wind-up would come to be trusted.
        rested = not self._rest_judged and self._is_still()
        self._rest_judged |= rested
        if follows or (
            rested and (np.abs(law.load - self._standing_load) < 0.2 * self._suspicious).all()
        ):
            self._trust()

    def _is_still(self) -> bool:
        return self._stages.proxy.time - self._standing_since >= STEADY_TIME

    def _stand(self) -> None:
        proxy = self._stages.proxy
        self._standing_since, self._standing_at = proxy.time, proxy.q.copy()
        self._standing_load, self._rest_judged = self._stages.law.load.copy(), False

    def _trust(self) -> None:
        self._beyond_gravity = self._stages.law.load - self._unmodelled_gravity()
        self._proofs = 0

    def _trusted(self) -> Array:
        return self._beyond_gravity + self._unmodelled_gravity()

    def _unmodelled_gravity(self) -> Array | float:
        return self._stages.model.unmodelled_gravity(self._stages.proxy.q)
