"""The arithmetic of a step, one method a stage. `fast/stages.py` is the twin of this."""

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.assumed_model import Model, Terms
from proxycbf_ros.control.barriers.headroom import Headroom
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import Choice, Problem, ProxyQp
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stops.check import FOLLOWING_RATE, StopCheck
from proxycbf_ros.control.stops.plan import StopPlan
from proxycbf_ros.control.torque_law import TorqueLaw
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Stages:
    """Call `tune` before the first step, and begin each step with `prepare`."""

    def __init__(self, settings: Settings, robot: Robot | None, proxy: Proxy) -> None:
        self.proxy, self.model, self.law = proxy, Model(settings, robot), TorqueLaw(settings)
        guarded = settings["model.level"] == "urdf" and settings["cbf.enabled"]
        self.headroom = Headroom(settings, robot) if robot and guarded else None
        self.stop = StopCheck(proxy, self.model, self.headroom, self.law.load)
        self.planned_torque = np.zeros(len(proxy.q))  # Wν + feedforward at the last step
        self.last_best = np.full(len(proxy.q), np.nan)  # the QP's last answer to a torque

    def start(self) -> None:
        """Call once the proxy and the law have started."""
        proxy = self.proxy
        self.planned_torque[:] = self._planned(self._model_terms())
        if self.headroom:
            self.headroom.start(proxy.q, self.law.load)

    def rejoin(self) -> None:
        """Call once the proxy and the load have been set to where another loop has taken them."""
        self.planned_torque[:] = self._planned(self._model_terms())
        if self.headroom:
            self.headroom.last_lever[:] = np.nan

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        self.barriers, self.qp = barriers, ProxyQp(settings)
        self.lead = settings["model.predict"] * (settings["delay"] + 0.5) / settings["rate"]  # s
        self.law.tune(settings)
        self.stop.tune(settings, self.qp, self.barriers)
        self.proxy.error_scale[:] = self.law.error_scale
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
            rows = rows.join(self.headroom.rows(period, proxy, self.law.load))
        self._terms = terms = self._model_terms()
        load, inertia = terms.feedforward + self.law.load, terms.inertia
        if self.headroom and (payload := self.headroom.carried):
            added = payload * self.headroom.unit.inertia(proxy.q)
            load, inertia = load - added.dot(proxy.acceleration), inertia + added
        self._load = load
        room = terms.lowest - load, terms.highest - load
        drift = (self._planned(terms) - self.planned_torque) * period / max(proxy.interval, period)
        self._problem = Problem(
            rows, proxy.velocity, proxy.acceleration, inertia, *room, drift, period
        )
        return eased

    @np.errstate(all="ignore")
    def choose(self, nominal: Nominal) -> Choice | None:
        """The QP's answer, or None if its rows conflict."""
        self.last_best[:] = np.nan
        return self.qp.choose(self._problem, nominal.acceleration, nominal.metric)

    @np.errstate(all="ignore")
    def choose_for(self, torque: Array) -> tuple[Choice | None, bool]:
        """As `choose`, for the ν_d that makes the law command this torque, and whether it is kept.

        Distance is measured by the inertia, so a barrier pushes back like a frictionless wall.
        """
        problem, terms = self._problem, self._terms
        added = self.law.beside_inertia(problem.period, self.proxy, terms.inertia)
        accelerating = clip(torque, terms.lowest, terms.highest) - self._load - added
        wanted = np.linalg.solve(problem.inertia, accelerating)
        choice = self.qp.choose(problem, wanted, problem.inertia, self.last_best)
        return choice, choice is not None and bool((choice.acceleration == wanted).all())

    @np.errstate(all="ignore")
    def project(self, acceleration: Array) -> Choice | None:
        """The nearest ν that meets every row: the very same array, if that does."""
        return self.qp.project(self._problem, acceleration)

    @np.errstate(all="ignore")
    def try_stop(self, acceleration: Array) -> str:
        """Plan the stop that follows this ν. Returns what it would violate, or nothing."""
        self.stop.plan(acceleration, self._terms.inertia, self._problem.period)
        return self._violation(self.stop.trial, -self._problem.period, fresh=True)

    @np.errstate(all="ignore")
    def recheck_stop(self, elapsed: float) -> str:
        """The barrier that the rest of the kept stop would cross, from where the arm really is."""
        return self._violation(self.stop.kept, elapsed, fresh=False)

    def follow_stop(self, elapsed: float) -> Array:
        """The ν that stays on the kept stop for the next period."""
        period = self._problem.period
        before, after = self.stop.kept.at(np.array([elapsed, elapsed + period]))[1]
        # The plan began with the drift of that moment, which a gearbox's wind-up soon changes.
        correction = FOLLOWING_RATE * (before - self.proxy.corrected_velocity)
        return clip(
            (after - before) / period + correction, -self.qp.acceleration, self.qp.acceleration
        )

    @np.errstate(all="ignore")
    def relax(self) -> Choice:
        """Brake, as near to rows that conflict as can be."""
        return self.qp.relax(self._problem)

    @np.errstate(all="ignore")
    def command(self, gain_cap: float, acceleration: Array) -> None:
        """Set `law.torque` for this ν."""
        self.law.command(self._problem.period, gain_cap, self.proxy, acceleration, self._terms)
        self.planned_torque[:] = self._terms.inertia.dot(acceleration) + self._terms.feedforward

    @np.errstate(all="ignore")
    def brake(self, period: float, gain_cap: float) -> Choice:
        """A whole step that stops along the path, with neither barriers nor the solver."""
        proxy = self.proxy
        terms = self._model_terms()
        braking = self.qp.brake(proxy.corrected_velocity, proxy.acceleration, terms.inertia, period)
        self.law.command(period, gain_cap, proxy, braking, terms)
        self.planned_torque[:] = terms.inertia.dot(braking) + terms.feedforward
        return Choice(braking, False, ())

    def _model_terms(self) -> Terms:
        """Gravity that is cancelled late is a negative damping wherever the arm points up."""
        proxy, lead = self.proxy, self.lead
        q = proxy.q + lead * proxy.measured_velocity
        return self.model.terms(q, proxy.velocity + lead * proxy.acceleration)

    def _planned(self, terms: Terms) -> Array:
        return terms.inertia.dot(self.proxy.acceleration) + terms.feedforward

    def _violation(self, plan: StopPlan, elapsed: float, fresh: bool) -> str:
        count = self.stop.walk(plan, elapsed)
        # A stop that is under way is not given up for a torque: no other would need less.
        if fresh and (joint := self.stop.overloaded_joint()) >= 0:
            return self.qp.names["torque"][joint]
        return self._crossed(self.barriers, count, fresh)

    def _crossed(self, barriers: BarrierRows, count: int, fresh: bool) -> str:
        samples = self.stop.samples[:count]
        return barriers.crossed_by(samples[:, :-1], samples[:, -1], self.proxy.time, fresh)
