"""The job on the plant, and what the plant says of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros import Scene
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.status import Result
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.picking.cell import CUBE, Cell, bin_boxes
from proxycbf_ros.sim.picking.job import pick
from proxycbf_ros.sim.picking.plant import FINGER_SPEED, FINGERS, OPEN, PickPlant
from proxycbf_ros.sim.scenarios.catalog import DURATION
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.truth import plant_log

START = np.array([0.0, -0.4, 0.0, -2.2, 0.0, 1.8, math.pi / 4])  # the hand points down
TIME_LIMIT = 45.0  # s, twice what a slow job takes
# In periods. A gripper reports more seldom than its arm, and distances are slow to measure.
FINGER_PERIODS, DISTANCE_PERIODS = 20, 10


class PickRun:
    """`options` are a scenario's. The seed lays out the cell, and a payload is the cube's mass."""

    def __init__(self, settings: Settings, options: Mapping[str, Any]) -> None:
        description = read_description(settings)
        conditions = default_conditions(settings, description, options)
        cell = Cell.random(conditions.seed)
        self.cell = replace(cell, mass=conditions.payload or cell.mass)
        duration = DURATION.parse(options.get("duration") or 0.0) or TIME_LIMIT
        scenario = Scenario("pick", START, duration, replace(conditions, payload=0.0))
        self.plant = PickPlant(settings, description, START, scenario.conditions, self.cell)
        self.loop = Loop(settings, scenario, description, self.plant)
        self.scene = Scene(self.loop.controller)
        self.results: list[Result] = []
        self._rows: list[Array] = []
        self._touched: set[tuple[str, str]] = set()
        self._least = {"table": 1.0, "bin": 1.0}  # m, more than the start leaves
        self._unfinished: str | None = None
        self._progress: Callable[[float], None] | None = None

    def run(
        self,
        progress: Callable[[float], None] | None = None,
        job: Callable[..., None] = pick,
    ) -> "PickRun":
        self._progress = progress
        try:
            while self.loop.time < 0.0:
                self._step()
            job(self.loop.controller, self.scene, self, self.cell)
        except ProxyCbfError as error:
            self._unfinished = str(error)
        return self

    def wait(self, result: Result) -> None:
        self.results.append(result)
        while not result.name:
            self._step()

    def grip(self, closed: bool) -> None:
        self.plant.grip(closed)
        end = self.loop.time + OPEN / FINGER_SPEED
        while self.loop.time < end:
            self._step()

    def outcome(self) -> dict[str, Any]:
        """Ready for JSON. All but the moves' results is the plant's own account."""
        return {
            "cube_mass": self.cell.mass,
            "cube_in_bin": self.cell.is_in_bin(self.plant.cube[:3]),
            "touched": [f"{name}:{link}" for name, link in sorted(self._touched)],
            "least_distance": self._least,
            "moves": [result.name for result in self.results],
            "unfinished": self._unfinished,
        }

    def log(self) -> RunLog:
        """`plant_barrier` counts the bin, but not the cube, which is there to be touched."""
        turn, origin = self.cell.bin_rotation, np.array([*self.cell.bin[:2], 0.0])
        walls = [
            Solid("bin", origin + turn.dot(middle), half_size=size / 2, rotation=turn)
            for size, middle in bin_boxes()
        ]
        controller, rig = self.loop.controller, self.loop.rig
        fingers, cube = np.split(np.array(self._rows), [len(FINGERS)], axis=1)
        signals = rig.signals() | {"plant_fingers": fingers, "plant_cube": cube}
        scenario = replace(self.loop.scenario, obstacles=walls)
        truth = plant_log(
            controller.settings, controller.description, scenario, signals, rig.start_time, FINGERS
        )
        truth.info |= {"pick": self.outcome(), "cube_size": CUBE}
        return self.loop.log(truth)

    def _step(self) -> None:
        loop, plant = self.loop, self.plant
        if loop.time >= loop.scenario.duration:
            raise ProxyCbfError(f"the time was up after {loop.scenario.duration:g} s")
        self._rows.append(np.concatenate([plant.fingers, plant.cube]))
        if loop.rig.steps % FINGER_PERIODS == 0:
            self.scene.set_fingers({FINGERS[0]: float(plant.fingers[0])})
            if self._progress:
                self._progress(loop.time)
        loop.step()
        self._touched.update(touches := plant.touches())
        if touches or loop.rig.steps % DISTANCE_PERIODS == 0:
            self._least = plant.distances(self._least)
