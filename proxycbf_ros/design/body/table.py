"""The barrier that keeps the whole arm above the table that it stands on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot

NEAR = 0.02  # m from the table, within which a sphere would hinder the arm
LEVEL = 1e-4  # m: what rises and falls by less stays at one height
CROWDED = 0.9  # share of the poses; a link that is below the table in more leaves no room
SUNK = 0.01  # m by which a link that stands on the table may be drawn below it


def table_barrier(
    robot: Robot, body: Body, spheres: Mapping[str, Array], poses: Array, height: float
) -> tuple[dict[str, Any], list[str]]:
    """The barrier's settings, and notes. `poses` (k, n) sample the joints' ranges.

    Spheres stand proud of their link, so those at the shoulder may dip into a table that the
    link never touches. No motion could lift them out, so the barrier skips them.
    """
    skipped, sunk, crowded, lowest = [], [], [], np.full(len(poses), np.inf)
    for link, rows in spheres.items():
        if not robot.attachment(link)[0]:  # whole_arm guards only what moves
            continue
        ups = np.array([robot.pose(q, link)[2] for q in poses])
        gaps = ups[:, :3] @ rows[:, :3].T + ups[:, 3:] - rows[:, 3] - height
        travel, surface = np.ptp(gaps, axis=0), body.surfaces[link]
        hindering = (gaps.min(axis=0) < NEAR) & (travel < 2.0 * rows[:, 3])
        idle = []
        for index in np.flatnonzero(hindering):
            slack = 1.25 * surface.spacing  # how far the surface can be from its sampled points
            reach = np.linalg.norm(surface.points - rows[index, :3], axis=1) - rows[index, 3]
            covered = surface.points[reach <= slack]
            heights = ups[:, :3] @ covered.T + ups[:, 3:] - height
            level = np.ptp(heights, axis=0).max(initial=0.0) < LEVEL
            if level or heights.min() > slack:
                idle.append(index)
            if level and heights.min(initial=0.0) < -SUNK and link not in sunk:
                sunk.append(link)
        if idle and np.ptp(ups, axis=0).max() < LEVEL:
            skipped.append(link)
            continue
        skipped += [" ".join([link, *map(repr, rows[k, :3].tolist())]) for k in idle]
        own = np.delete(gaps, idle, axis=1).min(axis=1, initial=np.inf)
        if (own < 0.0).mean() > CROWDED:
            crowded.append(link)
        lowest = np.minimum(lowest, own)
    if lowest.max() <= 0.0:
        raise ProxyCbfError(
            f"--table is {height:g}, but no pose keeps the arm above that. Give the table's height "
            f"in m in the frame {robot.root_frame}; the arm clears {height + lowest.max():.3f}."
        )
    notes = []
    if crowded:
        notes.append(
            f"The spheres of {', '.join(crowded)} are below the table in nearly every pose, so the "
            "arm has no room and may fault. Check --table. A link that cannot touch the table, "
            "such as a lift's column, belongs in barriers.table.skip."
        )
    if sunk:
        notes.append(
            f"The table at {height:g} m cuts through {', '.join(sunk)}, which no joint can lift. "
            f"Check that --table is a height in the frame {robot.root_frame}."
        )
    if lowest.min() > NEAR:
        notes.append(
            f"No link seems to reach the table at {height:g} m in the frame {robot.root_frame}."
        )
    entry = {"type": "plane", "whole_arm": True, "point_z": float(height), "normal_z": 1.0}
    return entry | ({"skip": skipped} if skipped else {}), notes
