"""The paper's two stages: the CBF-QP picks ν, and the torque law makes the arm follow."""

import math

from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stages import Stages


class Cascade:
    """Decides which ν a step takes. The arithmetic is in `stages`.

    Each row of the QP assumes that its barrier gets all of the braking, along a straight way, so
    the rows alone can lead to a state in which they conflict. The QP's answer is therefore taken
    only if a stop from there has been checked, and that stop is kept. Otherwise the proxy follows
    the stop that it kept last.
    """

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self.easing = False  # a barrier that has just appeared does not jerk the arm
        self.forget_stop()

    def forget_stop(self) -> None:
        """Call when μ has been set by something other than ν."""
        self.stop_begins, self._stop_is_safe = -math.inf, False

    def run(self, nominal: Nominal, period: float, gain_cap: float) -> Choice:
        if nominal.probe is None:
            return self._step(nominal, period, gain_cap)
        # As a part of the load, a probe is within every limit on the torque.
        self._stages.law.load += nominal.probe
        try:
            return self._step(nominal, period, gain_cap)
        finally:
            self._stages.law.load -= nominal.probe

    def _step(self, nominal: Nominal, period: float, gain_cap: float) -> Choice:
        stages = self._stages
        self.easing = stages.prepare(period, self.easing)
        choice = stages.choose(nominal)
        if not stages.barriers.enabled:
            choice = choice or stages.relax()
        elif choice is None:
            choice = self._fall_back(period, ())
        elif violated := stages.try_stop(choice.acceleration):
            choice = self._fall_back(period, (violated,))
        else:
            self._keep(period, safe=True)
        stages.command(gain_cap, choice.acceleration)
        return choice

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
            stages.try_stop(nearest.acceleration)
        self._keep(period, safe=False)
        return nearest

    def _keep(self, delay: float, safe: bool) -> None:
        stop = self._stages.stop
        stop.kept.table[:] = stop.trial.table
        self.stop_begins, self._stop_is_safe = self._stages.proxy.time + delay, safe
