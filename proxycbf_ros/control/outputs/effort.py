"""Torques: the torque law, and what its monitors find out about the load."""

from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.monitors.contact import ContactMonitor
from proxycbf_ros.control.monitors.following import RELIEF_TIME
from proxycbf_ros.control.monitors.unanswered import PushMonitor
from proxycbf_ros.control.outputs.handover import EffortHandover
from proxycbf_ros.control.outputs.output import Output
from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.back_off import BackOff
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.stops.blind import BlindStop
from proxycbf_ros.control.supervision.causes import Cause, Reaction
from proxycbf_ros.control.supervision.machine import Mode
from proxycbf_ros.control.supervision.supervisor import Supervisor
from proxycbf_ros.control.supervision.timebase import SELDOM, Every
from proxycbf_ros.packets import Report
from proxycbf_ros.settings.values import Settings


class EffortOutput(Output):
    def __init__(self, settings: Settings, stages: Stages, supervisor: Supervisor) -> None:
        self._stages, self._supervisor, self._causes = stages, supervisor, supervisor.causes
        self._law, self._load, self.command = stages.law, stages.load, stages.law.torque
        self.handover = EffortHandover(stages)
        self._pushes = PushMonitor(stages, self._causes)
        self._contact = ContactMonitor(stages, self._causes)
        self._look = Every(SELDOM)
        self._pending: list[Callable[[], None]] = []  # the last comes first
        self._suspected: Array | None = None

    def tune(self, settings: Settings) -> None:
        self._force_limit = settings["contact.force_limit"]
        self._contact.pressing &= self._force_limit > 0.0
        self._pushes.tune(settings)
        self.handover.tune(settings)

    def as_found(self, q: Array, velocity: Array, effort: Array | None) -> Array:
        holding, self._suspected = self._stages.model.holding_torque(q, effort)
        return holding

    def start(self, driving: Array | None, last_q: Array, goes_on: bool) -> None:
        suspected, self._suspected = self._suspected, None
        # If it had the arm, the last command is still in force.
        self._law.start(self.command if self._supervisor.has_arm or driving is None else driving)
        self._stages.rejoin()
        if driving is None:
            self._load.resume(last_q)
        else:
            self._load.start(driving - self._expected(), suspected)
            self._contact.forget()
        self._pushes.start()

    def issue(self, period: float, gain_cap: float, acceleration: Array) -> None:
        stages, reactions = self._stages, self._causes.reactions
        last = self.command.copy() if reactions and Reaction.EASE_OFF in reactions else None
        if reactions and Cause.BLIND in self._causes:
            self._load.learn(-min(period / RELIEF_TIME, 1.0) * self._load.drag())
        stages.command(gain_cap, acceleration)
        if last is not None:
            holding = stages.model.feedforward(stages.proxy.q, np.zeros(len(last)))
            wanted = holding + clip(self.command - holding, *self._load.ease_off(period))
            self.command[:] = last
            self._law.limit(wanted)

    def brake(self, period: float, gain_cap: float) -> Choice:
        return self._stages.brake(period, gain_cap)

    def watch(self, nominal: Nominal, effort: Array | None) -> None:
        stages, load, supervisor = self._stages, self._load, self._supervisor
        stiff, due = nominal.torque is None, self._look.is_due(stages.proxy.time)
        taring = load.settling and load.settle(
            self.command - stages.planned_torque, supervisor.mode is Mode.HOLDING, due
        )
        if self._force_limit and stiff and not taring:
            stopping = supervisor.halted or supervisor.mode is Mode.RECOVERING
            self._contact.watch(self._force_limit, stopping)
        if due and (obeying := self._pushes.watch(stiff, effort)).any():
            load.trust(obeying)
            self._pending = [load.friction.fit, load.observe_friction] if stiff else []
            stages.chores.take(stages.proxy.time)
        else:
            while self._pending and stages.chores.take(stages.proxy.time):
                self._pending.pop()()
        if load.room is not None:
            fallen = self._pushes.watch_easing(supervisor.mode is Mode.FOLLOWING)
            if load.eased_off and supervisor.mode is not Mode.SETTLING:
                supervisor.give_way()
            if fallen is not None:
                load.end_easing()
                load.trust(fallen)

    def relieve(self, share: Array) -> bool:
        retreat = self._supervisor.reference
        if isinstance(retreat, BackOff) and retreat.under_way:
            self._load.trust(~retreat.seized)  # what it trusted has the contact in it
            self._load.let_go(retreat.seized)
            self._pushes.start()
            return bool(retreat.seized.all())
        if share.any():
            self._load.relieve(share)
        return self._contact.pressing and self._supervisor.mode is not Mode.STOPPED

    def tare(self) -> None:
        self._load.tare()
        self._contact.forget()

    def hold(self) -> Array:
        q = self._stages.proxy.q
        holding = self._stages.model.feedforward(q, np.zeros(len(q))) + self._load.total
        return self._law.limit(holding).copy()

    def rejoin(self, report: Report) -> None:
        self.command[:] = clip(report.command, -self._law.limits, self._law.limits)
        self._stages.rejoin()
        self._load.rejoin(report.steady_torque - self._expected())

    def blind_stop(self, silence: float) -> BlindStop:
        stages = self._stages
        parts = stages.proxy, stages.model, stages.limits
        load = self._load.total - self._load.drag()
        return BlindStop(*parts, self.command, load, self.handover.period, silence)

    def _expected(self) -> Array:
        """The torque that the proxy's motion takes, by the model."""
        return self._stages.planned_torque + self._law.dry_friction(self._stages.proxy.velocity)
