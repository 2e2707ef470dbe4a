"""Convex hulls with few corners around the wrist, the hand and the fingers."""

import heapq
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.body.separation import separate
from proxycbf_ros.design.body.meshes import link_shapes
from proxycbf_ros.design.body.spheres import DECIMALS
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.sphere_rows import format_row

# The links on so many last joints get hulls, but not those on the first, which stand on the table.
WRIST_JOINTS, SHOULDER_JOINTS = 3, 2
# How far a hull may stand proud, in m: on the hand, on the hand once it has MANY corners, and on
# the wrist. Each corner costs time in every step.
FINE, ENOUGH, COARSE, MANY, MOST_CORNERS = 0.0006, 0.0018, 0.003, 64, 256
MOST_PARTS = 8  # a link with more shapes gets one hull


def fit_hulls(
    tree: Tree, robot: Robot, body: Body, spheres: Mapping[str, Array], folder: Path
) -> dict[str, list[str]]:
    """The settings. A link whose shape is a guess keeps its spheres."""
    driven = list(urdf.drives(tree.movable, robot.joints))
    depths = {link: robot.moves[robot.attachment(link)[0]].sum() for link in (*spheres, "")}
    last = depths.pop("")
    first = max(last - WRIST_JOINTS, min(SHOULDER_JOINTS, last - 1), 0)
    hulls, replaced = [], []
    for link in (k for k in spheres if depths[k] > first and k not in body.guessed):
        replaced += [format_row([link], sphere) for sphere in spheres[link]]
        for part in tree.carried(link, driven):
            shapes = link_shapes(tree.links[part], folder)[0]
            shapes = [np.concatenate(shapes)] if len(shapes) > MOST_PARTS else shapes
            for index, shape in enumerate(shapes):
                corners, radius = simplified(shape.reshape(-1, 3), depths[link] >= last)
                hulls += [format_row([part, str(index)], np.append(k, radius)) for k in corners]
    return {"body.hulls": hulls, "body.replaced": replaced} if hulls else {}


def simplified(points: Array, fine: bool) -> tuple[Array, float]:
    """Some of the points, rounded, and the radius by which their hull must grow to hold them all.

    The point that is furthest outside is added, again and again.
    """
    points = points[np.lexsort(points.T[::-1])]  # as np.unique by rows, in a tenth of its time
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    if len(points) > 4:
        points = points[ConvexHull(points, qhull_options="QJ").vertices]
    rounded, normal, none = points.round(DECIMALS) + 0.0, np.zeros(3), np.zeros(3)
    corners = rounded[:1]
    queue = [(-np.inf, index, 0) for index in range(len(points))]
    while True:
        # Distances only shrink, so one that is out of date need not be found again until it leads.
        _, index, count = queue[0]
        if count != len(corners):
            separate(offsets := corners - points[index], none, normal)
            heapq.heapreplace(queue, (-offsets.dot(normal).min(), index, len(corners)))
            continue
        radius, allowed = -queue[0][0], (ENOUGH if count >= MANY else FINE) if fine else COARSE
        if radius <= allowed or count == MOST_CORNERS:
            return corners, max(np.ceil(radius * 10**DECIMALS), 1.0) / 10**DECIMALS
        corners = np.vstack([corners, rounded[index]])
