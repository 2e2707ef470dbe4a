"""The points, spheres and zones that the tool's limits are about."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.geometry import vector, yaw_rotation
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.hulls import corners_of
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points
from proxycbf_ros.settings.values import Settings

Spheres = tuple[tuple[str, tuple[float, ...]], ...]  # a link, and x, y, z and radius of each


def tool_of(settings: Settings, robot: Robot, held: Sequence[Held] = ()) -> Points:
    """The tip, tool.links, and the corners of what is held, since one of those is its fastest."""
    spheres = list(_origins(settings))
    for each in held:
        corners = np.vstack([corners_of(solid) for solid in each.solids] or [each.spheres[:, :3]])
        spheres.append((each.link, tuple(np.pad(corners, ((0, 0), (0, 1))).ravel())))
    return _points(robot, tuple(spheres))


def body_of(settings: Settings, robot: Robot, held: Sequence[Held]) -> Points:
    """All that moves, as far as the settings know of it."""
    spheres = [(link, settings[f"body.spheres.{link}"]) for link in settings["body.links"]]
    spheres += [(each.link, tuple(each.spheres.ravel())) for each in held]
    moving = (entry for entry in spheres if robot.attachment(entry[0])[0])
    return _points(robot, (*moving, *_origins(settings)))


def zones_of(settings: Settings) -> tuple[list[Solid], Array]:
    """Each zone, and the speed in it."""
    entries = {name: settings.zone(name) for name in settings["zone_names"]}
    zones = [
        Solid(name, vector(entry, "center"), 0.0, vector(entry, "size") / 2, yaw_rotation(entry))
        if entry["type"] == "box"
        else Solid(name, vector(entry, "center"), entry["radius"])
        for name, entry in entries.items()
    ]
    return zones, np.array([entry["speed"] for entry in entries.values()])


def _origins(settings: Settings) -> Spheres:
    return tuple((link, (0.0,) * 4) for link in ("", *settings["tool.links"]))


@lru_cache(maxsize=8)  # a live change must not stall the loop
def _points(robot: Robot, spheres: Spheres) -> Points:
    points = Points(robot)
    for link, numbers in spheres:
        points.add(link, np.reshape(numbers, (-1, 4)))
    return points
