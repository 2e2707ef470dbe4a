"""The arithmetic of a step, one method a stage. `fast/stages.py` is the twin of this."""

from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.control.assumed_model import Model, Terms
from proxycbf_ros.control.barriers.headroom import Headroom
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import Slopes
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.barriers.wariness import Wariness
from proxycbf_ros.control.limits import NEAR_PEOPLE, Limits
from proxycbf_ros.control.load.estimate import Load
from proxycbf_ros.control.paths.leeway import Leeway, Passage, leeway_at
from proxycbf_ros.control.paths.pace import Pace, pace_at
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import Choice, Problem, ProxyQp
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stops.check import FOLLOWING_RATE, StopCheck
from proxycbf_ros.control.stops.plan import StopPlan
from proxycbf_ros.control.supervision.timebase import SELDOM, Chores, Every
from proxycbf_ros.control.tool.speeds import FREE, ToolSpeed
from proxycbf_ros.control.torque_law import TorqueLaw
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Stages:
    """Call `tune` before the first step, and begin each step with `prepare`."""

    def __init__(self, settings: Settings, robot: Robot | None, proxy: Proxy) -> None:
        self.proxy, self.model, self.law = proxy, Model(settings, robot), TorqueLaw(settings)
        self._robot, self.load = robot, Load(settings, robot, self.model, proxy)
        self.limits, self.wariness = Limits(settings), Wariness(settings)
        self.chores = Chores(settings)
        self.tool, self._easing = ToolSpeed(robot, proxy, self.limits), Every(SELDOM)
        self.qp, self.stop = (
            ProxyQp(self.limits),
            StopCheck(proxy, self.model, self.load, self.limits),
        )
        self.planned_torque = np.zeros(len(proxy.q))  # Wν + feedforward at the last step
        self.last_best = np.full(len(proxy.q), np.nan)  # the QP's last answer to a torque

    def rejoin(self) -> None:
        """Call once the proxy has been set to where something else has taken the arm."""
        self.planned_torque[:] = self._planned(self._model_terms())

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        law, velocity = self.law, self.proxy.velocity
        self.barriers = barriers
        self.wariness.tune(settings)
        barriers.allow_for(self.wariness.shares)
        self.headroom = Headroom(settings, self._robot) if self._robot and self.load.unit else None
        self.lead = settings["model.predict"] * (settings["delay"] + 0.5) / settings["rate"]  # s
        known, fed_forward = law.friction, law.dry_friction(velocity)
        law.tune(settings)
        self.load.learn(fed_forward - law.dry_friction(velocity))  # so the torque does not jump
        if (known != law.friction).any():
            self.load.friction.forget()
        self.limits.tune(settings, self.proxy)
        self.stop.tune(settings, barriers)
        self.tool.tune(settings, barriers.safe_set.held)
        self.proxy.error_scale[:], self.last_best[:] = law.error_scale, np.nan

    def see_people(self, solids: Sequence[Solid], stamp: float) -> None:
        """As `People.see`."""
        self.tool.people.see(solids, stamp, self.proxy.time)
        if not self.tool.on:
            self.tool.switch_on()
            self._share_tool()
        self._share_people()

    def heed_people(self, heeding: bool) -> None:
        self.tool.heeding = heeding
        self.tool.people.begin(self.proxy.time)
        self._share_people()

    def update_barriers(self, stiff: bool) -> None:
        """Bring the stand-offs, and the pairs that are eased, up to the proxy's state."""
        barriers, proxy = self.barriers, self.proxy
        if self.wariness.update(proxy, stiff):
            barriers.allow_for(self.wariness.shares)
        if barriers.safe_set.easing and self._easing.is_due(proxy.time):
            self.ease()

    @np.errstate(all="ignore")
    def ease(self) -> None:
        self.barriers.safe_set.ease(self.proxy.q, self.proxy.time, self.barriers.standoff)

    def outside_torque(self) -> Array:
        """What the last command withstood."""
        friction = self.law.dry_friction(self.proxy.velocity)
        return self.load.outside(self.law.torque - self.planned_torque - friction)

    def outside_wrench(self) -> Array:
        assert self._robot
        return self._robot.wrench(self.proxy.q, self.outside_torque(), self.law.limits)

    @np.errstate(all="ignore")
    def prepare(self, period: float, ease: bool) -> bool:
        """Find the QP's rows and the model's terms. Returns whether a row had to be eased."""
        proxy = self.proxy
        full = self.barriers.at(proxy.time, proxy.q, proxy.velocity, period)
        rows = self.qp.eased(full, proxy.acceleration, period) if ease else full
        eased = rows is not full
        if self.headroom:
            self.load.follow(period)
            rows = rows.join(self.headroom.rows(proxy, self.load))
        self._terms = terms = self._model_terms()
        load, inertia = terms.feedforward + self.load.total, terms.inertia
        if self.load.unit and (payload := self.load.fed_forward):
            added = payload * self.load.unit.inertia(proxy.q)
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
        return self._choose(nominal.acceleration, nominal.metric, None)

    @np.errstate(all="ignore")
    def choose_for(self, torque: Array) -> tuple[Choice | None, bool]:
        """As `choose`, for the ν_d that makes the law command this torque, and whether it is kept.

        Distance is measured by the inertia, so a barrier pushes back like a frictionless wall.
        The torque is not clipped first: that wall may cancel what is past a limit.
        """
        problem, terms = self._problem, self._terms
        added = self.law.beside_inertia(problem.period, self.proxy, terms.inertia)
        wanted = np.linalg.solve(problem.inertia, torque - self._load - added)
        choice = self._choose(wanted, problem.inertia, self.last_best)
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
            (after - before) / period + correction,
            -self.limits.acceleration,
            self.limits.acceleration,
        )

    def pace(self, q: Array, tangent: Array, bend: Array, sharpness: float, planned: float) -> Pace:
        """What the limits allow at one point of a path."""
        return pace_at(self.stop, self.model, self.limits, q, tangent, bend, sharpness, planned)

    @np.errstate(all="ignore")
    def leeway(self, passage: Passage) -> Leeway:
        """What the barriers allow there. Call it before `prepare`, whose work it undoes."""
        return leeway_at(self.barriers, self.proxy.time, passage)

    @np.errstate(all="ignore")
    def top(self, q: Array, velocity: Array, yielding: bool, delay: float) -> tuple[float, str]:
        """The greatest factor on a velocity that the tool's limits allow, and the one that sets it.

        Call it only if the tool is `on`.
        """
        self.tool.place(q)
        factor, limit, _ = self.tool.top(velocity, self.tool.share_for(yielding), delay)
        return factor, "" if limit == FREE else self.limits.tool_names[limit]

    def values(self, q: Array, time: float) -> Array:
        """Every barrier's h at any pose, for judging a run."""
        return self.barriers.safe_set.values(q, time)

    @np.errstate(all="ignore")
    def slopes(self, q: Array, time: float) -> Slopes:
        """With the gradients, for the shield."""
        return self.barriers.safe_set.slopes(q, time)

    @np.errstate(all="ignore")
    def relax(self) -> Choice:
        """Brake, as near to rows that conflict as can be."""
        return self.qp.relax(self._problem)

    @np.errstate(all="ignore")
    def command(self, gain_cap: float, acceleration: Array) -> None:
        """Set `law.torque` for this ν."""
        self._command(self._problem.period, gain_cap, acceleration, self._terms)

    @np.errstate(all="ignore")
    def brake(self, period: float, gain_cap: float) -> Choice:
        """A whole step that stops along the path, with neither barriers nor the solver."""
        proxy = self.proxy
        terms = self._model_terms()
        braking = self.limits.brake(
            proxy.corrected_velocity, proxy.acceleration, terms.inertia, period
        )
        self._command(period, gain_cap, braking, terms)
        return Choice(braking, False, ())

    def _share_tool(self) -> None:
        """For the kernel."""

    def _share_people(self) -> None:
        """For the kernel."""

    def _choose(self, wanted: Array, metric: Array | None, last: Array | None) -> Choice | None:
        limit = FREE
        if self.tool.on:
            wanted, limit = self._within_tool(wanted, metric, yielding=last is not None)
        choice = self.qp.choose(self._problem, wanted, metric, last)
        if choice and limit != FREE:
            choice.active = tuple(dict.fromkeys((*choice.active, self.limits.tool_names[limit])))
        return choice

    def _within_tool(
        self, wanted: Array, metric: Array | None, yielding: bool
    ) -> tuple[Array, int]:
        """Slow the nominal, and then what the rows make of it, since a barrier may push.

        Left to one row, a push would be met by a swerve, since that adds no speed at first order.
        """
        tool, problem, rows = self.tool, self._problem, self._problem.rows
        tool.begin(problem.period, yielding)
        wanted, limit = tool.slowed(wanted)
        best = self.qp.best(problem, wanted, metric)
        best = self.qp.relax(problem).acceleration if best is None else best
        pushed = False
        if (best != wanted).any():
            wanted, met = tool.slowed(best)
            if pushed := wanted is not best:
                rows = tool.lowered(rows, wanted, self.barriers)
                limit = limit if met == FREE else met
        self._problem = problem._replace(rows=rows.join(tool.rows(pushed)))
        return wanted, limit

    def _command(self, period: float, cap: float, acceleration: Array, terms: Terms) -> None:
        load = self.load
        load.learn(self.law.command(period, cap, self.proxy, acceleration, terms, load.total))
        self.planned_torque[:] = terms.inertia.dot(acceleration) + terms.feedforward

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
            return self.limits.names["torque"][joint]
        if crossed := self._crossed(self.barriers, count, fresh):
            return crossed
        met = fresh and self.tool.meets_someone(plan.velocity, self.stop.samples[:count])
        return NEAR_PEOPLE if met else ""

    def _crossed(self, barriers: BarrierRows, count: int, fresh: bool) -> str:
        samples = self.stop.samples[:count]
        return barriers.crossed_by(samples[:, :-1], samples[:, -1], self.proxy.time, fresh)
