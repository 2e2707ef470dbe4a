"""Spheres for the links that other joints move, such as a second arm's."""

import numpy as np
from scipy.spatial.distance import cdist

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.surfaces import Body
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points

# They are all barriers for every sphere of the arm, so they are fewer and fatter than its own.
LOOSENESS = 1.5
# A sphere that the arm overlaps in more than this share of its poses is there by design.
BUILT_IN, POSES = 0.6, 100


def cover_others(
    robot: Robot, body: Body, own: dict[str, Array], poses: Array
) -> tuple[dict[str, Array], list[str]]:
    """The spheres by link, and the links of which some had to be left out."""
    arm, placed = Points(robot), []
    for link, spheres in own.items():
        if robot.attachment(link)[0]:
            arm.add(link, spheres)
    for q in poses[:POSES] if body.others else ():
        arm.place(q)
        placed.append(arm.positions)
    covers, cut = {}, []
    for link, surface in body.others.items():
        spheres, pose = surface.cover(LOOSENESS * body.bulge), robot.pose(poses[0], link)
        centres = spheres[:, :3] @ pose[:3, :3].T + pose[:3, 3]
        gaps = np.array([(cdist(centres, k) - arm.radii).min(axis=1) for k in placed])
        kept = (gaps < spheres[:, 3]).mean(axis=0) <= BUILT_IN
        if kept.any():
            covers[link] = spheres[kept]
        if not kept.all():
            cut.append(link)
    return covers, cut


def unguarded_note(body: Body, guarded: bool, cut: list[str]) -> list[str]:
    if body.rest and not guarded:
        return [
            f"Nothing keeps the arm off the rest of the robot: {', '.join(body.rest)}. Add "
            "--self-collision."
        ]
    causes = {
        "since a mesh cannot be read": body.shapeless,
        "where the arm overlaps them by design": cut,
    }
    return [
        f"Nothing keeps the arm off {', '.join(links)}, {cause}. Add a keep_out_box, or narrow the "
        "joint limits."
        for cause, links in causes.items()
        if links
    ]
