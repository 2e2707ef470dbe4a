"""The paper's two stages: the CBF-QP picks ν, and the torque law makes the arm follow."""

import math
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.limits import NEAR_PEOPLE
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stages import Stages

# The proxy of a yielding arm trails it by at most this share of L, where that is safe.
TRAILING_SHARE = 0.5


class Cascade:
    """Decides which ν a step takes. The arithmetic is in `stages`.

    Each row of the QP assumes that its barrier gets all of the braking, along a straight way, so
    the rows alone can lead to a state in which they conflict. The QP's answer is therefore taken
    only if a stop from there has been checked, and that stop is kept. Otherwise the proxy follows
    the stop that it kept last.
    """

    def __init__(self, stages: Stages, issue: Callable[[float, float, Array], None]) -> None:
        """`issue` makes the command for a period, a gain cap and ν."""
        self._stages, self._issue = stages, issue
        self.easing = False  # a barrier that has just appeared does not jerk the arm
        self.trailing_share = TRAILING_SHARE
        self.forget_stop()

    def forget_stop(self) -> None:
        """Call when μ has been set by something other than ν."""
        self.stop_begins, self._stop_is_safe = -math.inf, False

    def run(self, nominal: Nominal, period: float, gain_cap: float) -> Choice:
        if self._stages.limits.closing:
            self._stages.limits.close_in(self._stages.proxy, period)
        self._stages.update_barriers(stiff=nominal.torque is None)
        if nominal.probe is None:
            return self._step(nominal, period, gain_cap)
        # As a part of the load, a probe is within every limit on the torque.
        self._stages.load.learn(nominal.probe)
        try:
            return self._step(nominal, period, gain_cap)
        finally:
            self._stages.load.learn(-nominal.probe)

    def _step(self, nominal: Nominal, period: float, gain_cap: float) -> Choice:
        stages = self._stages
        trail = self.trailing_share * stages.law.bound
        pushed = nominal.torque is not None and stages.proxy.error_size > trail
        if not (pushed and self._go_with_arm(period, trail)):
            self.easing = stages.prepare(period, self.easing)
        if nominal.torque is None:
            first, passes = stages.choose(nominal), False
        else:
            first, passes = stages.choose_for(nominal.torque)
        choice = first
        if not stages.barriers.enabled:
            choice = choice or stages.relax()
        elif choice is None:
            choice = self._fall_back(period, ())
        elif (met := stages.try_stop(choice.acceleration)) and not self._is_sooner(met, period):
            choice = self._fall_back(period, (met,))
        else:
            self._keep(period, safe=True)
        if nominal.torque is not None and self._is_held(choice):
            stages.law.adapted[0] = gain_cap  # a gain that waits for the error is late for a jolt
        last = stages.law.torque.copy() if passes and choice is first else None
        self._issue(period, gain_cap, choice.acceleration)
        if last is not None and nominal.torque is not None and not stages.law.saturated:
            stages.law.torque[:] = last  # ν_d is from the last gain, which leaves a trace
            stages.law.limit(nominal.torque)
        return choice

    def _is_sooner(self, violated: str, period: float) -> bool:
        """Once a person is too near for any stop, one that ends sooner beats the kept one."""
        if violated != NEAR_PEOPLE:
            return False
        stop, begins = self._stages.stop, self._stages.proxy.time + period
        return begins + stop.trial.duration <= self.stop_begins + stop.kept.duration

    def _is_held(self, choice: Choice) -> bool:
        stages = self._stages
        limited = stages.tool.on and any(k in choice.active for k in stages.limits.tool_names)
        return limited or stages.barriers.nearest.name in choice.active

    def _go_with_arm(self, period: float, trail: float) -> bool:
        """Set μ nearer to the velocity of a yielding arm, if it is as safe there, and `prepare`.

        A sudden push outruns the proxy's acceleration limits. Where no barrier is at stake, that
        is no reason to lose L: Theorem 2 holds from any state with h̄ ≥ 0.
        """
        stages = self._stages
        proxy, law, speed = stages.proxy, stages.law, stages.limits.speed
        before = proxy.corrected_velocity.copy()
        wanted = proxy.velocity + proxy.error * (1.0 - trail / proxy.error_size)
        fastest = np.maximum(speed, np.abs(proxy.velocity))
        change = clip(wanted, -fastest, fastest) - proxy.velocity
        if stages.tool.on and stages.top(proxy.q, before + change, True, 0.0)[0] < 1.0:
            return False
        proxy.rejoin(before + change, proxy.acceleration)
        easing = stages.prepare(period, self.easing)
        if stages.barriers.enabled and (
            stages.barriers.nearest.margin < 0.0 or stages.try_stop(proxy.acceleration)
        ):
            proxy.rejoin(before, proxy.acceleration)
            return False
        self.easing = easing
        self._keep(period, safe=True)
        # The momentum that is given away is the push's, and the load estimate must learn of it.
        stages.load.learn(-law.adapted[0] * stages.model.inertia(proxy.q).dot(change))
        return True

    def _fall_back(self, period: float, active: tuple[str, ...]) -> Choice:
        stages = self._stages
        elapsed = max(stages.proxy.time - self.stop_begins, 0.0)
        if elapsed >= stages.stop.kept.duration:
            safe = not stages.try_stop(stages.proxy.acceleration)
            self._keep(0.0, safe and bool(active))  # at rest, rows that conflict are a fault
            elapsed = 0.0
        braking = stages.follow_stop(elapsed)

        # The rows come first while they can, since only they allow for the velocity error.
        nearest = stages.project(braking)
        if nearest:
            nearest.active = active or nearest.active or (stages.barriers.nearest.name,)
            if nearest.acceleration is braking:
                return nearest
            if not stages.try_stop(nearest.acceleration):
                self._keep(period, safe=True)
                return nearest
        inside = stages.barriers.nearest.value >= 0.0
        if self._stop_is_safe and inside and not stages.recheck_stop(elapsed):
            return Choice(braking, True, active or (stages.barriers.nearest.name,))

        # No stop is known: the arm was pushed, or started like this, or an obstacle has come.
        if nearest is None:
            nearest = stages.relax()
            # The way back from one barrier must not lead through another.
            blocked = stages.try_stop(nearest.acceleration)
            if blocked and not inside and not stages.recheck_stop(elapsed):
                return Choice(braking, False, nearest.active)
        self._keep(period, safe=False)
        return nearest

    def _keep(self, delay: float, safe: bool) -> None:
        stop = self._stages.stop
        stop.kept.table[:] = stop.trial.table
        self.stop_begins, self._stop_is_safe = self._stages.proxy.time + delay, safe
