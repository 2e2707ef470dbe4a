"""A simulated arm to calibrate, without ROS."""

from collections.abc import Mapping
from typing import Any

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.experiment import Signals, StoppedError
from proxycbf_ros.control.references.probed import Probe
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.settings.values import SPEED_SCALE, Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

RECORDED = 15.0  # s, which is longer than any move


class SimulatedArm:
    """`options` are the plant's conditions, as for `proxycbf simulate`."""

    def __init__(self, settings: Settings, description: str, options: Mapping[str, Any]) -> None:
        self.settings = settings
        conditions = default_conditions(settings, description, options)
        start = Poses(settings, description).working()
        scenario = Scenario("calibration", start, RECORDED, conditions)
        self.loop = Loop(settings, scenario, description)
        self.loop.controller.tune({SPEED_SCALE: 1.0})
        self._read = 0

    def record(self, duration: float) -> Signals:
        loop, end = self.loop, self.loop.time + duration
        while loop.time < end:
            loop.step()
            if fault := loop.controller.status.fault:
                raise StoppedError(f"The arm stopped because {fault}.")
        count, self._read = loop.recorder.count - self._read, loop.recorder.count
        return loop.recorder.signals(last=count)

    def play(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        return self.loop.controller.probe(trajectory, torques, period)

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        self.loop.controller.try_loop(changes)
        self.settings = self.settings.replace(changes)
