"""The closed loop in one process, without ROS."""

import time as clock
from collections.abc import Callable

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.status import Status
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.packets import Report
from proxycbf_ros.runs.run_log import Recorder, RunLog
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.plant import Plant
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios.scenario import (
    LEAD_TIME,
    Guide,
    Obstacles,
    People,
    Player,
    Scenario,
    TipTarget,
    Torque,
)
from proxycbf_ros.sim.truth import plant_log, with_controller


class Loop:
    """A controller and a rig in lockstep. Between calls of `run`, tests may meddle with both."""

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        description: str | None = None,
        plant: Plant | None = None,
    ) -> None:
        if scenario.slides and settings["tracking.keep_path"]:
            settings = settings.replace({"tracking.keep_path": False})
        self.controller = Controller(settings, description)
        if self.controller.robot is None:
            raise ProxyCbfError("Simulating needs a URDF; set urdf.")
        self._description = self.controller.robot.description
        self.scenario = scenario
        self.rig = Rig(settings, self._description, scenario, plant=plant)
        self.controller.stepper.expect_watchdog(scenario.conditions.watchdog)
        self._player = Player(scenario, self.rig.start_time)
        capacity = round((scenario.duration + LEAD_TIME) / self.rig.period) + 1
        self.recorder = Recorder(len(scenario.start), capacity, self.controller.outside_force)

    @property
    def time(self) -> float:
        """The scenario's time, in s."""
        return self.rig.state.time - self.rig.start_time

    def run(
        self, until: float | None = None, progress: Callable[[float], None] | None = None
    ) -> "Loop":
        end = (self.scenario.duration if until is None else until) - self.rig.period / 2
        while self.time < end:
            self.step()
            if progress and self.rig.steps % 100 == 0:
                progress(self.time)
        return self

    def step(self) -> None:
        rig, controller = self.rig, self.controller
        if not rig.stalled:
            commands = list(self._player.due(rig.state.time, rig.state))
            # Another controller answers the same state.
            if commands and isinstance(commands[0], Torque) and not controller.status.fault:
                controller.filter(commands[0].values)
            began = clock.perf_counter()
            torque, status = self._answer()
            elapsed = clock.perf_counter() - began
            self.recorder.record(rig.state, torque, status, elapsed)
            for command in commands:
                if isinstance(command, Obstacles):
                    controller.set_obstacles(command.solids)
                elif isinstance(command, People):
                    controller.set_people(*command)
                elif status.fault:
                    continue
                elif isinstance(command, Trajectory):
                    controller.follow(command)
                elif isinstance(command, Guide):
                    controller.guide()
                elif isinstance(command, TipTarget):
                    controller.reach(command.position, time=command.stamp)
        rig.advance()

    def _answer(self) -> tuple[Array, Status]:
        rig = self.rig
        if not rig.watchdog:
            torque, status = self.controller.step(*rig.state)
            rig.command(torque)
            return torque, status
        numbers = rig.watchdog.take_report()
        report = None if numbers is None else Report.of(numbers, len(rig.push))
        return self.controller.stepper.answer(rig.state, rig.command, report)

    def log(self, truth: RunLog | None = None) -> RunLog:
        """`truth` is the plant's log, for a caller that knows more of it than the scenario."""
        controller, description = self.controller, self._description
        own = RunLog(
            controller.settings,
            description,
            self.recorder.signals(),
            {"fault": controller.status.fault, **self.recorder.changes()},
        )
        truth = truth or plant_log(
            controller.settings, description, self.scenario, self.rig.signals(), self.rig.start_time
        )
        return with_controller(truth, own)
