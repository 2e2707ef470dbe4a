"""How fast the tool was in a run, against its limits and beside a person."""

from typing import Any, NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.control.barriers.shapes import Solids
from proxycbf_ros.control.tool.parts import body_of, zones_of
from proxycbf_ros.control.tool.speeds import limits_tool
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.run_log import RunLog

AT_REST = 0.01  # m/s of the arm's fastest sphere


class ToolMotion(NamedTuple):
    """One row a step, and one column for the tip and each of tool.links. No limit is inf."""

    speeds: Array
    limits: Array
    turn_rates: Array


def has_tool_motion(log: RunLog) -> bool:
    watched = "plant_person" in log.signals or log.settings["people.namespaces"]
    return bool(log.description and (limits_tool(log.settings) or watched))


def tool_motion(log: RunLog, positions: Array, velocities: Array) -> ToolMotion:
    settings = log.settings
    robot = Robot(log.description, settings["joints"], settings["tip_frame"])
    zones, zone_speeds = zones_of(settings)
    columns = []
    for link in ("", *settings["tool.links"]):
        twists = [
            robot.jacobian(q, link).dot(v) for q, v in zip(positions, velocities, strict=True)
        ]
        speeds, turn_rates = np.linalg.norm(np.reshape(twists, (-1, 2, 3)), axis=2).T
        limits = np.full(len(speeds), settings["tool.max_speed"] or np.inf)
        if zones:
            places = np.array([robot.pose(q, link)[:3, 3] for q in positions])
            inside = Solids(zones).evaluate(places, 0.0)[0] <= 0.0
            limits = np.minimum(limits, np.where(inside, zone_speeds, np.inf).min(axis=1))
        columns.append((speeds, limits, turn_rates))
    return ToolMotion(*np.transpose(columns, (1, 2, 0)))


def tool_figures(log: RunLog) -> dict[str, Any]:
    """Only the plant's: a measured velocity has noise, and a node's limits may have been tuned."""
    if not (has_tool_motion(log) and "plant_velocity" in log.signals):
        return {}
    motion = tool_motion(log, log.signals["plant_position"], log.signals["plant_velocity"])
    turning = motion.turn_rates.max() / (log.settings["tool.max_turn_rate"] or np.inf)
    figures: dict[str, Any] = {
        "peak_tool_speed": float(motion.speeds.max()),
        "peak_tool_share": float(max((motion.speeds / motion.limits).max(), turning)),
    }
    if "plant_person" in log.signals:
        gaps, speeds = beside_person(log)
        moving = gaps[speeds > AT_REST]
        figures["person_distance"] = float(moving.min()) if len(moving) else None
    return figures


def beside_person(log: RunLog) -> Array:
    """The distance from the person to the arm's spheres, and their greatest speed, (2, steps)."""
    settings, signals = log.settings, log.signals
    robot = Robot(log.description, settings["joints"], settings["tip_frame"])
    body, rows = body_of(settings, robot, ()), []
    for q, velocity, center in zip(
        signals["plant_position"], signals["plant_velocity"], signals["plant_person"], strict=True
    ):
        body.place(q)
        gap = (row_norms(body.positions - center) - body.radii).min() - log.info["person_radius"]
        rows.append((gap, row_norms(body.jacobians.dot(robot.coupling.dot(velocity))).max()))
    return np.transpose(rows)
