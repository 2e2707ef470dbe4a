"""Everything that the viewer shows of an arm and its safe set, ready for JSON."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.report.drawing import SAFE_SIDE, SafeSetDrawing, Shape, spheres
from proxycbf_ros.report.view.links import link_meshes, link_tree
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.units import Units
from proxycbf_ros.settings.schema import GEOMETRIC_TYPES
from proxycbf_ros.settings.values import Settings


def scene(
    settings: Settings, robot: Robot, folder: Path, fingers: Sequence[str] = ()
) -> tuple[dict[str, Any], list[str]]:
    """The scene, and notes on what it lacks. Meshes are looked for from `folder`.

    `fingers` are the joints that a playback moves besides the arm's.
    """
    drawing = SafeSetDrawing(robot)
    meshes, notes = link_meshes(robot.description, folder)
    if settings.get("body.other_links"):
        notes.append("The 3-D view shows the other arm at rest, wherever it really was.")
    shown = *drawing.shapes(settings, fingers), *spheres(settings, under_hulls=True)
    shapes = [_shape(shape) for shape in shown]
    drawn = {shape["name"] for shape in shapes if shape["layer"] == "barriers"}
    return {
        "reach": drawing.reach,
        "tip": robot.tip_frame,
        "joints": _joints(settings, robot),
        "links": link_tree(
            Robot(robot.description, [*robot.joints, *fingers]) if fingers else robot
        ),
        "meshes": meshes,
        "shapes": shapes,
        "barriers": [
            {
                "name": name,
                "type": settings[f"barriers.{name}.type"],
                "drawn": name in drawn,
                **_guarded(settings, name, robot),
            }
            for name in settings["barrier_names"]
        ],
    }, notes


def _guarded(settings: Settings, name: str, robot: Robot) -> dict[str, Any]:
    """What a barrier keeps out: every sphere or its hull, the origin of one `frame`, or neither."""
    entry = settings.barrier(name)
    if entry["type"] not in (*GEOMETRIC_TYPES, "obstacles"):
        return {}
    if not entry.get("whole_arm"):
        return {"frame": entry["frame"] or robot.tip_frame}
    tight = settings["body.hulls"] and entry["type"] not in ("keep_in_sphere", "quadric")
    return {"spheres": True} | ({"hulls": True} if tight else {})


def _joints(settings: Settings, robot: Robot) -> list[dict[str, Any]]:
    lower, upper = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
    start = settings["tracking.posture"] or (lower + upper) / 2
    columns = robot.joints, Units(settings, robot.description).position, lower, upper, start
    keys = "name", "unit", "lower", "upper", "start"
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _shape(shape: Shape) -> dict[str, Any]:
    layer, _, name = shape.name.partition(".")
    return {
        "layer": layer,
        "name": name.removesuffix(SAFE_SIDE),
        "kind": shape.kind,
        "frame": shape.frame,
        "color": shape.color,
        "size": list(map(float, shape.size)),
        "center": shape.center.tolist(),
        "rotation": shape.rotation.ravel().tolist(),
        "points": shape.points.round(4).tolist(),
        "level": shape.level,
    }
