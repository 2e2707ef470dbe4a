"""Poses as (4, 4) matrices."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.checks import checked_vector, rotation_from


def pose_from(what: str, point: Any, turn: Any) -> Array:
    """From fields x, y, z and x, y, z, w. As in RViz and MoveIt, all zeros is no rotation."""
    pose, quaternion = np.eye(4), (turn.x, turn.y, turn.z, turn.w)
    pose[:3, 3] = checked_vector(f"position of {what}", (point.x, point.y, point.z), 3)
    if any(quaternion):
        pose[:3, :3] = rotation_from(quaternion)
    return pose


def moved(solid: Solid, pose: Array) -> Solid:
    """A solid that was given in a frame, in the frame in which that one has `pose`."""
    turn = pose[:3, :3]
    return replace(solid, center=turn @ solid.center + pose[:3, 3], rotation=turn @ solid.rotation)
