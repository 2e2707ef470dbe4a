"""Torques: the torque law, and the care that its load estimate needs."""

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.monitors.unanswered import Unanswered
from proxycbf_ros.control.outputs.output import Output
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.stops.blind import BlindStop
from proxycbf_ros.control.stops.handover import EffortHandover, Report
from proxycbf_ros.control.weighing import Weighing
from proxycbf_ros.settings.values import Settings


class EffortOutput(Output):
    def __init__(self, stages: Stages) -> None:
        self._stages, self._law, self.command = stages, stages.law, stages.law.torque
        self.handover, self.unanswered = EffortHandover(stages), Unanswered(stages)
        self._weighing: Weighing | None = None
        self._suspected: Array | None = None

    def tune(self, settings: Settings) -> None:
        self._settings = settings
        self.unanswered.tune(settings)
        self.handover.tune(settings)

    def as_found(self, q: Array, velocity: Array, effort: Array | None) -> Array:
        holding, self._suspected = self._stages.model.holding_torque(q, effort)
        return holding

    def start(self, driving: Array, running: bool) -> None:
        stages, suspected = self._stages, self._suspected
        self._law.start(self.command if running else driving, driving - self._expected())
        stages.start()
        self.unanswered.start()
        self._weighing = self._suspected = None
        self.unseeded = suspected is not None  # so the load estimate has yet to find the load
        if suspected is not None:
            inertia = stages.model.inertia(stages.proxy.q)
            self._weighing = Weighing(self._settings, suspected, inertia)

    def issue(self, period: float, gain_cap: float, acceleration: Array) -> None:
        last = self.command.copy() if self.unanswered.easing else None
        self._stages.command(gain_cap, acceleration)
        if last is not None:
            self.unanswered.restrain(last, period)

    def brake(self, period: float, gain_cap: float) -> Choice:
        last = self.command.copy()
        choice = self._stages.brake(period, gain_cap)
        if self.unanswered.easing:
            self.unanswered.restrain(last, period)
        return choice

    def weigh(self) -> None:
        """Call after each step."""
        stages = self._stages
        if self._weighing and not self._weighing.step(
            stages.proxy, self._law, stages.planned_torque
        ):
            self._weighing = None

    def is_ignored(self, faulted: bool, yielding: bool, effort: ArrayLike | None) -> bool:
        """Call after each step. True if the arm is to be held where it is."""
        if yielding:  # the load estimate then holds the outside force, and winds nothing up
            self.unanswered.look_away()
        if self._stages.proxy.time < self.unanswered.next_check:
            return False
        return self.unanswered.check(faulted, None if effort is None else np.asarray(effort, float))

    def hold(self) -> Array:
        q = self._stages.proxy.q
        holding = self._stages.model.feedforward(q, np.zeros(len(q))) + self._law.load
        return self._law.limit(holding).copy()

    def relieve(self, period: float, joints: Array) -> None:
        self._law.relieve(period, joints)

    def rejoin(self, report: Report) -> None:
        law = self._law
        law.torque[:] = clip(report.command, -law.limits, law.limits)
        law.load[:] = clip(report.steady_torque - self._expected(), -law.limits, law.limits)
        self._stages.rejoin()
        self._weighing = None

    def blind_stop(self, period: float, silence: float) -> BlindStop:
        return BlindStop(self._stages, period, silence)

    def _expected(self) -> Array:
        """The torque that the proxy's motion takes, by the model."""
        proxy, model = self._stages.proxy, self._stages.model
        torque = model.inertia(proxy.q).dot(proxy.acceleration)
        torque += model.feedforward(proxy.q, proxy.velocity)
        return torque + self._law.dry_friction(proxy.velocity)
