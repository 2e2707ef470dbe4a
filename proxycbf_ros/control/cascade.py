"""The paper's two stages: the CBF-QP picks ν, and the torque law makes the arm follow."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.assumed_model import Model
from proxycbf_ros.control.barriers.headroom import Headroom
from proxycbf_ros.control.barriers.rows import BarrierRows, Rows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.proxy_qp import Choice, Problem, ProxyQp
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.torque_law import TorqueLaw
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


@dataclass(slots=True)
class Step:
    """What both stages need of one step."""

    proxy: Proxy
    period: float  # s
    gain_cap: float  # 1/s


class Cascade:
    """From a nominal acceleration to `law.torque`. Call `tune` before the first step."""

    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        self.model, self.law = Model(settings, robot), TorqueLaw(settings)
        guarded = settings["model.level"] == "urdf" and settings["cbf.enabled"]
        self.headroom = Headroom(settings, robot) if robot and guarded else None
        self.easing = False  # a barrier that has just appeared does not jerk the arm

    def tune(self, settings: Settings, barriers: BarrierRows) -> None:
        self.barriers, self.qp = barriers, ProxyQp(settings)
        self.law.tune(settings)
        if self.headroom:
            self.headroom.tune(settings)
        self.easing = True

    @np.errstate(all="ignore")
    def run(self, step: Step, nominal: Nominal) -> Choice:
        proxy, period = step.proxy, step.period
        rows = self.barriers.at(proxy.time, proxy.q, proxy.velocity, period)
        if self.easing:
            eased = self.qp.eased(rows, proxy.acceleration, period)
            rows, self.easing = eased, eased is not rows
        if self.headroom:
            rows = rows.join(self.headroom.rows(period, proxy.q, proxy.velocity, self.law.load))
        return self._solve(step, nominal, rows)

    @np.errstate(all="ignore")
    def brake(self, step: Step) -> Choice:
        """Stop along the path, with neither barriers nor the solver."""
        proxy = step.proxy
        terms = self.model.terms(proxy.q, proxy.velocity)
        velocity = proxy.corrected_velocity
        braking = self.qp.brake(velocity, proxy.acceleration, terms[0], step.period)
        return self._command(step, Choice(braking, False, ()), *terms)

    @np.errstate(all="ignore")
    def _solve(self, step: Step, nominal: Nominal, rows: Rows) -> Choice:
        proxy = step.proxy
        inertia, feedforward, (lowest, highest) = terms = self.model.terms(proxy.q, proxy.velocity)
        load = feedforward + self.law.load
        problem = Problem(
            nominal.acceleration,
            nominal.metric,
            rows,
            proxy.velocity,
            proxy.acceleration,
            inertia,
            lowest - load,
            highest - load,
            step.period,
        )
        return self._command(step, self.qp.choose(problem), *terms)

    def _command(
        self,
        step: Step,
        choice: Choice,
        inertia: Array,
        feedforward: Array,
        torque_range: tuple[Array, Array],
    ) -> Choice:
        state = step.proxy.error, step.proxy.measured_velocity, choice.acceleration
        self.law.command(step.period, step.gain_cap, *state, inertia, feedforward, torque_range)
        return choice
