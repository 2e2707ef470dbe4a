"""The arithmetic of a step, one method a stage. `fast/stages.py` is the twin of this."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.barriers.headroom import Headroom
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import Choice, Problem, ProxyQp
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.torque_law import TorqueLaw
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Stages:
    """Call `tune` before the first step, and begin each step with `prepare`."""

    def __init__(self, settings: Settings, robot: Robot | None, proxy: Proxy) -> None:
        self.proxy, self.model, self.law = proxy, Model(settings, robot), TorqueLaw(settings)
        guarded = settings["model.level"] == "urdf" and settings["cbf.enabled"]
        self.headroom = Headroom(settings, robot) if robot and guarded else None

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        self.barriers, self.qp = barriers, ProxyQp(settings)
        self.law.tune(settings)
        if self.headroom:
            self.headroom.tune(settings)

    @np.errstate(all="ignore")
    def prepare(self, period: float, ease: bool) -> bool:
        """Find the QP's rows and the model's terms. Returns whether a row had to be eased."""
        proxy = self.proxy
        full = self.barriers.at(proxy.time, proxy.q, proxy.velocity, period)
        rows = self.qp.eased(full, proxy.acceleration, period) if ease else full
        eased = rows is not full
        if self.headroom:
            rows = rows.join(self.headroom.rows(period, proxy.q, proxy.velocity, self.law.load))
        self._terms = terms = self.model.terms(proxy.q, proxy.velocity)
        load = terms.feedforward + self.law.load
        room = terms.lowest - load, terms.highest - load
        self._problem = Problem(
            rows, proxy.velocity, proxy.acceleration, terms.inertia, *room, period
        )
        return eased

    @np.errstate(all="ignore")
    def choose(self, nominal: Nominal) -> Choice | None:
        """The QP's answer, or None if its rows conflict."""
        return self.qp.choose(self._problem, nominal.acceleration, nominal.metric)

    @np.errstate(all="ignore")
    def relax(self) -> Choice:
        """Brake, as near to rows that conflict as can be."""
        return self.qp.relax(self._problem)

    @np.errstate(all="ignore")
    def command(self, gain_cap: float, acceleration: Array) -> None:
        """Set `law.torque` for this ν."""
        self.law.command(self._problem.period, gain_cap, self.proxy, acceleration, self._terms)

    @np.errstate(all="ignore")
    def brake(self, period: float, gain_cap: float) -> Choice:
        """A whole step that stops along the path, with neither barriers nor the solver."""
        proxy = self.proxy
        terms = self.model.terms(proxy.q, proxy.velocity)
        braking = self.qp.brake(proxy.corrected_velocity, proxy.acceleration, terms.inertia, period)
        self.law.command(period, gain_cap, proxy, braking, terms)
        return Choice(braking, False, ())
