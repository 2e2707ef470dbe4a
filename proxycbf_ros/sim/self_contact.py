"""Judges a self-collision barrier by the URDF's own collision geometry, pose by pose."""

from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.self_collision import SelfCollision
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.contact import Contact


class Tally(NamedTuple):
    free: int  # poses in which no links touch
    barred: int  # those of them that the barrier bars
    colliding: int
    missed: int  # poses in which two links touch, and the barrier between those two allows it
    sphere_pairs: int


def tally(settings: Settings, poses: Array) -> Tally:
    """Links on the two sides of one joint do not count as touching."""
    description = read_description(settings)
    contact = Contact(settings, description, (), itself=True)
    safe_set = SafeSet(settings, Robot(description, settings["joints"]))
    groups = [group for group in safe_set.groups if isinstance(group, SelfCollision)]
    free = barred = missed = 0
    for q in poses:
        overlapping = set()
        for group in groups:
            assert safe_set.points is not None
            safe_set.points.place(q)
            rows = group.values(q, 0.0) < 0.0
            ends = safe_set.points.joints[np.column_stack([group.first, group.second])[rows]]
            overlapping |= set(map(tuple, np.sort(ends).tolist()))
        touching = contact.touching(q)
        free += not touching
        barred += bool(overlapping and not touching)
        missed += bool(touching - overlapping)
    return Tally(free, barred, len(poses) - free, missed, sum(len(g.first) for g in groups))
