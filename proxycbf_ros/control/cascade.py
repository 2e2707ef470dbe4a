"""The paper's two stages: the CBF-QP picks ν, and the torque law makes the arm follow."""

from proxycbf_ros.control.proxy_qp import Choice
from proxycbf_ros.control.references.reference import Nominal
from proxycbf_ros.control.stages import Stages


class Cascade:
    """Decides which ν a step takes. The arithmetic is in `stages`."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self.easing = False  # a barrier that has just appeared does not jerk the arm

    def run(self, nominal: Nominal, period: float, gain_cap: float) -> Choice:
        stages = self._stages
        self.easing = stages.prepare(period, self.easing)
        choice = stages.choose(nominal) or stages.relax()
        stages.command(gain_cap, choice.acceleration)
        return choice
