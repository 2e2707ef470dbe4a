"""A run for the viewer: at each frame the joints, the target and the barriers that matter."""

from bisect import bisect_right
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, Indices, row_norms
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.replay import obstacles
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.units import Units
from proxycbf_ros.runs.verdict import nearest_barriers, signal

FRAME_RATE, MOST_FRAMES, PATH_POINTS = 30.0, 1800, 300


def playback(log: RunLog, robot: Robot) -> dict[str, Any]:
    """The step with the least h is always a frame. `active` is None for a log that lacks it."""
    times, barrier = signal(log, "time"), signal(log, "barrier")
    count = int(np.clip((times[-1] - times[0]) * FRAME_RATE, 2, MOST_FRAMES))
    steps = np.union1d(np.linspace(0, len(times) - 1, count).astype(int), [barrier.argmin()])
    nearest, units = nearest_barriers(log, steps), Units(log.settings, log.description)
    positions = signal(log, "position")[steps]
    if "plant_fingers" in log.signals:
        positions = np.hstack([positions, log.signals["plant_fingers"][steps]])
    cube = None
    if "plant_cube" in log.signals:
        cube = {
            "size": log.info["cube_size"],
            "pose": _numbers(log.signals["plant_cube"][steps], 5),
        }
    person = None
    if "plant_person" in log.signals:
        centers = _numbers(log.signals["plant_person"][steps], 4)
        person = {"size": 2.0 * log.info["person_radius"], "center": centers}
    return {
        "time": _numbers(times[steps] - log.info.get("start_time", times[0]), 4),
        "position": _numbers(positions, 5),  # the arm's joints, and then the fingers'
        "cube": cube,
        "person": person,
        "target": _numbers(_targets(log, robot, steps), 4),
        "path": _path(log),
        "barrier": _numbers(barrier[steps], 6),
        "nearest": nearest,
        "unit": [units.barrier(name) for name in nearest],
        "active": _active(log, times[steps]),
        "closest": int(steps.searchsorted(barrier.argmin())),
        "obstacles": [
            {
                "name": solid.label,
                "center": solid.center.tolist(),
                "size": (2.0 * (solid.half_size + solid.radius)).tolist(),
                "kind": "box" if solid.half_size.any() else "sphere",
                "rotation": solid.rotation.ravel().tolist(),
                "velocity": solid.velocity.tolist(),
                "until": solid.until,
            }
            for solid in obstacles(log)
        ],
    }


def _path(log: RunLog) -> list[Any]:
    """The tip's planned path, if the run has one."""
    points = log.signals.get("plant_planned_tip", np.zeros((0, 3)))
    ways = np.cumsum(row_norms(np.diff(points, axis=0, prepend=points[:1])))
    rows = np.unique(ways.searchsorted(np.linspace(0.0, ways.max(initial=0.0), PATH_POINTS)))
    return _numbers(points[rows], 4) if len(rows) > 1 else []


def _active(log: RunLog, times: Array) -> list[Any] | None:
    if "active" not in log.info:
        return None
    stamps = [stamp for stamp, _ in log.info["active"]]
    names = [(), *(names for _, names in log.info["active"])]
    return [names[bisect_right(stamps, time + 1e-7)] for time in times]


def _targets(log: RunLog, robot: Robot, steps: Indices) -> Array:
    """Where the tip was asked to be, directly or through the joints; NaN where it was not."""
    signals, targets = log.signals, np.full((len(steps), 3), np.nan)
    prefix = "plant_" if {"plant_target", "plant_reference"} & set(signals) else ""
    if f"{prefix}time" not in signals:
        return targets
    rows = signals[f"{prefix}time"].searchsorted(signal(log, "time")[steps] + 1e-7) - 1
    rows = np.maximum(rows, 0)
    if f"{prefix}target" in signals:
        targets = signals[f"{prefix}target"][rows]
    if f"{prefix}reference" in signals:
        for frame, q in enumerate(signals[f"{prefix}reference"][rows]):
            if np.isfinite(q).all():
                targets[frame] = robot.pose(q)[:3, 3]
    return targets


def _numbers(values: Array, digits: int) -> list[Any]:
    """For JSON, which has null for what is not finite."""
    rounded = values.round(digits).astype(object)
    rounded[~np.isfinite(values)] = None
    return rounded.tolist()
