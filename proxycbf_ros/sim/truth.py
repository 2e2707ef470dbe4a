"""Run logs that hold the plant's true state beside the controller's record."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from proxycbf_ros.arrays import TINY, Array, norm, row_dots, row_norms, whole_turns
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.references.reference import GOAL_RANGE
from proxycbf_ros.policy.shield import Shield
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.replay import place_fingers
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.scenarios.scenario import Scenario


def plant_log(
    settings: Settings,
    description: str,
    scenario: Scenario,
    signals: dict[str, Array],
    start_time: float,
    fingers: Sequence[str] = (),
) -> RunLog:
    """A log of the plant's signals, with the barriers and references that they are judged by.

    `fingers` names the columns of the signal `plant_fingers`.
    """
    robot = Robot(description, settings["joints"], settings["tip_frame"])
    times, positions = signals["plant_time"] - start_time, signals["plant_position"]
    # It never steps, and only lends its compiled h.
    judge = (
        Shield(settings, description).controller
        if is_for_shield(settings)
        else Controller(settings, description)
    )
    safe_set = judge.safe_set
    safe_set.set_obstacles(scenario.obstacles)
    barrier = np.empty(len(times))
    closest = np.full(len(safe_set.evaluate(scenario.start)[0]), np.inf)
    for step, (time, q) in enumerate(zip(times, positions, strict=True)):
        if fingers:
            place_fingers(safe_set, fingers, signals["plant_fingers"][step])
        values = judge.stepper.stages.values(q, time)
        barrier[step] = values.min(initial=np.inf)
        closest = np.minimum(closest, values)
    approach: dict[str, float] = {}
    for row in np.argsort(closest):
        approach.setdefault(safe_set.name(int(row)), float(closest[row]))

    judged = {**signals, "plant_barrier": barrier}
    if scenario.trajectory is not None:
        origin = np.outer([1.0, 0.0, 0.0], scenario.start)
        reference = Spline(
            scenario.trajectory, settings["joints"], settings.per_joint("continuous"), 0.0, origin
        )
        judged["plant_reference"] = np.array(
            [reference.sample(time)[0] if time >= 0 else scenario.start for time in times]
        )
    if scenario.tip_path is not None:
        judged["plant_target"] = np.array([scenario.tip_path(max(time, 0.0)) for time in times])
    judged["plant_tip"] = np.array([robot.pose(q)[:3, 3] for q in positions])
    info: dict[str, Any] = {
        "scenario": scenario.name,
        "start_time": start_time,
        "intended_fault": scenario.fault,
        "conditions": {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(scenario.conditions).items()
        },
        "closest_approach": approach,
        "obstacles": [
            {
                "center": solid.center.tolist(),
                "velocity": solid.velocity.tolist(),
                "until": min(solid.until, float(times[-1])),
                "size": solid.radius + norm(solid.half_size),
                "label": solid.label,
                "radius": solid.radius,
                "half_size": solid.half_size.tolist(),
                "rotation": solid.rotation.tolist(),
            }
            for solid in scenario.obstacles
        ],
    }
    if scenario.person:
        judged["plant_person"] = scenario.person.at(times)
        info["person_radius"] = scenario.person.radius
    if fingers:
        info["fingers"] = list(fingers)
    if scenario.trajectory is not None and not scenario.slides:
        judged["plant_planned_tip"] = plan = np.array(
            [robot.pose(q)[:3, 3] for q in judged["plant_reference"]]
        )
        judged["plant_path_distance"] = _path_distances(plan, judged["plant_tip"])
        off = positions - reference.sample(np.inf)[0]
        off -= settings.per_joint("continuous") * whole_turns(off)
        # The arm has arrived once it stays at the end, and the plan may pass there before.
        arrival = 1 + np.flatnonzero(np.abs(off).max(axis=1) > GOAL_RANGE).max(initial=0)
        info["planned_time"] = float(scenario.trajectory.times[-1])
        info["arrival_time"] = max(float(times[arrival]), 0.0) if arrival < len(times) else None
    return RunLog(settings, description, judged, info)


def _path_distances(path: Array, points: Array) -> Array:
    """From each point to a dense polyline, whenever that passed there."""
    path = path[np.append(True, np.diff(path, axis=0).any(axis=1))]
    nearest, distances = KDTree(path).query(points)[1], []
    offsets = points - path[nearest]
    for side in (-1, 1):
        steps = path[np.clip(nearest + side, 0, len(path) - 1)] - path[nearest]
        shares = np.clip(row_dots(offsets, steps) / (row_dots(steps, steps) + TINY**2), 0.0, 1.0)
        distances.append(row_norms(offsets - shares[:, None] * steps))
    return np.min(distances, axis=0)


def _lets_go(own: dict[str, Array]) -> Array:
    """The steps after which there is no proxy: the next starts it anew, at the arm's speed.

    That follows a deactivation. A stall that ends so brings a fault, and its error counts.
    """
    starts = (own["proxy_velocity"] == own["velocity"]).all(axis=1)
    return np.append(starts[1:] & (np.diff(own["fault"]) <= 0), False)


def with_controller(plant: RunLog, controller: RunLog) -> RunLog:
    """Both logs in one, with ‖e‖ at every step of the plant, also those that the controller missed.

    The proxy is the controller's own state, so that alone is taken from its record.
    """
    own, times = controller.signals, plant.signals["plant_time"]
    latest = np.maximum(own["time"].searchsorted(times + 1e-7) - 1, 0)
    since = (times - own["time"][latest])[:, None]
    proxy = own["proxy_velocity"][latest] + own["proxy_acceleration"][latest] * since
    scale = plant.settings.per_joint("error_scale")
    error = row_norms((plant.signals["plant_measured_velocity"] - proxy) / scale)
    if plant.info.get("watchdog") or plant.info.get("conditions", {}).get("watchdog"):
        # Past this age of a command, the arm follows the watchdog's stop and not the proxy.
        error[since[:, 0] > watchdogs.freshness(plant.settings)] = np.nan
    # After a fault the proxy stops leading the arm, which must not hide how far it led.
    error = np.where(own["fault"][latest] > 0, np.fmax(error, own["velocity_error"][latest]), error)
    error[(times < own["time"][0] - 1e-7) | (times > own["time"][-1] + 1e-7)] = np.nan
    error[_lets_go(own)[latest] & (since[:, 0] > 1e-7)] = np.nan
    signals = {**own, **plant.signals, "plant_velocity_error": error}
    return RunLog(plant.settings, plant.description, signals, {**controller.info, **plant.info})
