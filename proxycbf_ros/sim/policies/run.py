"""A shield's file on a simulated arm: for `simulate`, `demo`, `check` and `calibrate`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros import RunRecorder, Shield
from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.barriers.geometry import vector
from proxycbf_ros.design import shield as design
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.standoff import rows_of
from proxycbf_ros.robot import urdf
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures, outcome
from proxycbf_ros.settings.values import SPEED_SCALE, Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.policies.episode import Episode, Policy
from proxycbf_ros.sim.policies.plant import ServoModel, ServoPlant, driven_of, servos_of
from proxycbf_ros.sim.policies.reckless import KINDS, reckless
from proxycbf_ros.sim.scenarios.catalog import DURATION, example_arm
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.truth import plant_log

SCENARIO, SO101 = "policy", "so_arm_description/urdf/so101.urdf"
EACH_KIND = 3.0  # s
MASS_ERROR = 0.1  # as a printed arm's infill or a cable makes
EXPLORED, REST = 0.12, 1.5  # the share of each range either way, and the s for each pose
HEIGHTS = 0.1, 0.03, 0.01  # m over a plane, at which `approach` gives the speed


def demo_settings(changes: Mapping[str, Any]) -> Settings:
    """What init derives for an SO-101 on a table."""
    request = Request(30.0, interface="position", delay=design.DELAY, table=0.0)
    return derive(example_arm(SO101), replace(request, self_collision=True)).settings.replace(
        changes
    )


class PolicyRun:
    """`options` are a scenario's. Without `servos`, the arm's are as poor as the file allows."""

    def __init__(
        self,
        settings: Settings,
        description: str | None,
        options: Mapping[str, Any],
        servos: ServoModel | None = None,
    ) -> None:
        self.shield = shield = Shield(settings, description)
        self._poses = poses = Poses(settings, shield.description)
        usual = Conditions(payload=settings["model.payload"], mass_error=MASS_ERROR)
        self.conditions = conditions = usual.updated(options)
        self.duration = DURATION.parse(options.get("duration") or 0.0) or EACH_KIND * len(KINDS)
        lagging = settings.replace({"servo.lag": conditions.servo_lag or settings["servo.lag"]})
        self._servos = servos or servos_of(lagging, shield.description, settings["model.payload"])
        self._fingers = shield.controller.safe_set.finger_joints
        planes = [k for k in settings["barrier_names"] if settings.barrier(k)["type"] == "plane"]
        self._plane = planes[0] if planes else ""
        self._point, self._normal = np.zeros(3), np.array([0.0, 0.0, 1.0])
        if planes:
            entry = settings.barrier(self._plane)
            self._point, self._normal = vector(entry, "point"), vector(entry, "normal")
        self._normal /= norm(self._normal)
        self.start = poses.facing(self._normal, self._point)

    def reckless(
        self, slide: bool = False, progress: Callable[[float], None] | None = None
    ) -> RunLog:
        """A calm policy, and then each reckless kind in turn. `progress` gets the time."""
        plant, seed = self.plant(), self.conditions.seed
        arm = self._poses.middle + np.outer([-0.5, 0.5], self._poses.span)
        lower, upper = np.hstack([arm, self._travel(plant.driven[len(self.start) :])])
        kinds = [reckless(k, self._poses.robot, lower, upper, seed, self._point[2]) for k in KINDS]

        def policy(time: float, q: Array) -> Array | None:
            if progress:
                progress(time)
            return kinds[int(len(kinds) * time / self.duration)](time, q)

        self.shield.slide = slide
        return self.log(plant, policy, self.duration)

    def explore(self, duration: float) -> RunLog:
        """As a careful owner would for `calibrate`: quick moves to poses nearby, and rests."""
        generator, reach = np.random.default_rng(self.conditions.seed), EXPLORED * self._poses.span
        goals = self.start + reach * generator.uniform(
            -1.0, 1.0, (int(duration / REST) + 1, len(reach))
        )
        self.shield.slide = False
        return self.log(self.plant(), lambda time, q: goals[int(time / REST)], duration)

    def approach(self) -> dict[str, Any] | None:
        """Where the tip rests when it is sent through the first plane, and how fast it comes."""
        if not self._plane:
            return None
        robot, shield, plant = self._poses.robot, self.shield, self.plant()
        tip = robot.pose(self.start)[:3, 3]
        goal = tip - self._normal * ((tip - self._point).dot(self._normal) + HEIGHTS[0])
        shield.reset()
        shield.slide = False
        episode = Episode(plant, shield.settings["rate"], shield.settings["delay"])
        episode.run(lambda time, q: goal, shield, 2.0 * EACH_KIND, space="tip")
        signals, safe_set = episode.signals(), shield.controller.safe_set
        rows, values = (
            rows_of(safe_set, self._plane, self.start),
            shield.controller.stepper.stages.values,
        )
        heights = np.array([values(q, 0.0)[rows].min() for q in signals["plant_position"]])
        speeds = -np.gradient(heights, signals["plant_time"])
        tops = [speeds[heights <= height].max(initial=0.0) for height in HEIGHTS]
        return {
            "barrier": self._plane,
            "rests": float(heights[-1]),
            "least": float(heights.min()),
            "speeds": [
                {"within": k, "speed": float(v)} for k, v in zip(HEIGHTS, tops, strict=True)
            ],
        }

    def plant(self) -> ServoPlant:
        settings, description = self.shield.settings, self.shield.description
        half_open = self._travel(driven_of(self._fingers, description)).mean(axis=0)
        start = np.append(self.start, half_open)
        return ServoPlant(
            settings, description, start, self._servos, self.conditions, self._fingers
        )

    def log(self, plant: ServoPlant, policy: Policy, duration: float) -> RunLog:
        shield, settings = self.shield, self.shield.settings
        episode = Episode(plant, settings["rate"], settings["delay"], self.conditions.seed)
        shield.reset()
        with RunRecorder(shield, duration=2.0 * duration + 1.0) as recorder:
            episode.run(policy, shield, duration)
        own, fingers = recorder.log(), plant.driven[len(self.start) :]
        scenario = Scenario(SCENARIO, self.start, duration, self.conditions)
        true = plant_log(
            settings, shield.description, scenario, episode.signals(), episode.began, fingers
        )
        return RunLog(settings, true.description, own.signals | true.signals, own.info | true.info)

    def _travel(self, fingers: list[str]) -> Array:
        movable = urdf.movable_joints(urdf.parse(self.shield.description))
        ends = [(movable[name].lower, movable[name].upper) for name in fingers]
        return np.nan_to_num(np.reshape(ends, (-1, 2)).T.clip(-np.pi, np.pi))


def trials(
    settings: Settings, description: str, payload: float, progress: Callable[[float], None]
) -> Iterator[dict[str, Any]]:
    """The default of `proxycbf simulate`, empty and loaded. `progress` gets the share done."""
    settings, loads = settings.replace({SPEED_SCALE: 1.0}), sorted({0.0, payload})
    for done, mass in enumerate(loads):
        progress(done / len(loads))
        result = figures(PolicyRun(settings, description, {"payload": mass}).reckless())
        run = {"scenario": SCENARIO, "payload": mass, "error_over_bound": None, "warning": ""}
        yield run | outcome(result)
