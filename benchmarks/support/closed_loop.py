"""Any controller on the MuJoCo rig."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pinocchio

from proxycbf_ros import Controller, Settings
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from proxycbf_ros.design.loop.drives import TORQUE_LAG
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.default_conditions import NOISE_FREQUENCY, RESOLUTION
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios.scenario import Scenario
from support import scenes

DELAY = 2  # periods
VELOCITY_NOISE = 0.005  # rad/s
# The drives are geared, but have no friction, and the model is exact unless a sweep says otherwise.
# That suits a model-based filter best.
BASELINE = Conditions(
    delay=DELAY,
    velocity_noise=VELOCITY_NOISE,
    noise_frequency=NOISE_FREQUENCY,
    resolution=RESOLUTION,
    torque_lag=TORQUE_LAG,
    geared=True,
)


Furnish = Callable[[Controller], None] | None


class Contender(Protocol):
    def torque(self, state: State, target: Array) -> Array:
        """`target` is the tool's wanted position and velocity, shape (6,)."""


class Run(NamedTuple):
    """One entry a step. The states' positions are the plant's own."""

    times: Array  # of the scene, s
    states: list[State]
    targets: Array
    torques: Array


class Ours:
    """The controller, with its pose targets streamed as a teleoperation node would."""

    TARGET_INTERVAL = 10  # steps

    def __init__(self, settings: Settings, furnish: Furnish = None) -> None:
        self._furnish = furnish
        self.controller = controller = Controller(settings)
        assert controller.robot is not None
        rotation = controller.robot.pose(scenes.START)[:3, :3]
        self._orientation = pinocchio.Quaternion(rotation).coeffs().copy()
        self._steps = 0

    def aim(self, time: float, target: Array) -> None:
        """Call before each step."""
        if self._steps == 1 and self._furnish:
            self._furnish(self.controller)
        if self._steps % self.TARGET_INTERVAL == 1 and not self.controller.status.fault:
            self.controller.reach(target[:3], self._orientation, time)
        self._steps += 1

    def torque(self, state: State, target: Array) -> Array:
        self.aim(state.time, target)
        return self.controller.step(*state)[0]


def make_rig(settings: Settings, conditions: Conditions = BASELINE) -> Rig:
    scenario = Scenario("bench", scenes.START, np.inf, conditions)
    return Rig(settings, scenes.robot().description, scenario, record=False)


def run(contender: Contender, scene: scenes.Scene, conditions: Conditions = BASELINE) -> Run:
    rig = make_rig(scene.settings, conditions)
    times = np.arange(0.0, scene.duration, rig.period)
    targets = np.array([scene.target(time) for time in times])
    states, torques = [], []
    for target in targets:
        states.append(rig.state)
        torques.append(contender.torque(rig.state, target))
        rig.command(torques[-1])
        rig.advance()
    return Run(times, states, targets, np.array(torques))
