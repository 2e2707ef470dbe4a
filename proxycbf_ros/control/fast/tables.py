"""The arm and its barriers as the tables of numbers that the kernel reads."""

from functools import lru_cache

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.clearance import Clearance, Pairing
from proxycbf_ros.control.barriers.group import BarrierGroup
from proxycbf_ros.control.barriers.joint_limits import JointLimits
from proxycbf_ros.control.barriers.self_collision import SelfCollision
from proxycbf_ros.control.barriers.shapes import Cavity, Planes, Quadric, Shapes, Solids
from proxycbf_ros.control.barriers.singularity import Singularity
from proxycbf_ros.control.body.hull_clearance import HullClearance
from proxycbf_ros.control.tool.tilt import Tilt
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.points import Points

# As in barriers.c. A hull on a solid, and a singularity with the orientation, are one more.
KINDS: dict[type, int] = {JointLimits: 0, SelfCollision: 1, Planes: 2, Quadric: 3, Cavity: 4}
KINDS |= {Solids: 5, HullClearance: 6, Singularity: 9, Tilt: 11}
CORNER = 8
SURFACE_WIDTH = 21


def pack(*parts: Array | float) -> Array:
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)


@lru_cache(maxsize=8)  # a live change must not stall the loop
def arm_table(robot: Robot) -> Array:
    """One Link of kernel.h for each of Pinocchio's joints."""
    model, data = robot.model, robot.model.createData()
    pinocchio.computeJointJacobians(model, data, np.zeros(model.nq))
    links = []
    for row, coupling in enumerate(robot.coupling):
        twists = pinocchio.getJointJacobian(model, data, row + 1, pinocchio.LOCAL).reshape(6, -1)
        slide, turn = twists[:3, row], twists[3:, row]
        index, prismatic = int(np.abs(coupling).argmax()), np.abs(turn).max() < 0.1
        placement, body = model.jointPlacements[row + 1], model.inertias[row + 1]
        joint = model.parents[row + 1] - 1, prismatic, index, coupling[index], robot.offset[row]
        frame = slide if prismatic else turn, placement.translation, placement.rotation
        links.append(pack(*joint, *frame, body.mass, body.lever, body.inertia))
    return np.array(links)


def sphere_table(points: Points) -> Array:
    return np.column_stack([points.joints - 1, points.radii, points.local[:, :3, 0]])


def region_table(solids: Solids, extra: Array) -> Array:
    """A Region of kernel.h each."""
    rotations = solids.rotations.reshape(-1, 9)
    return np.column_stack([solids.radii, extra, solids.centers, solids.half[:, 0], rotations])


@lru_cache(maxsize=64)
def frame_table(robot: Robot, frame: str) -> Array:
    """A Frame of kernel.h."""
    joint, placement = robot.attachment(frame)
    return pack(joint - 1, placement[:3, 3], placement[:3, :3])


def is_native(group: BarrierGroup) -> bool:
    return _kind(group) in KINDS


def _kind(group: BarrierGroup) -> type:
    return type(group.shapes if isinstance(group, Clearance) else group)


def barrier_tables(groups: list[BarrierGroup]) -> tuple[Array, Array, list[int]]:
    """The Surface and Barrier rows of barriers.c, and the row at which each group starts."""
    surfaces, barriers, starts = np.zeros((0, SURFACE_WIDTH)), np.zeros((0, 4)), []
    for group in groups:
        starts.append(len(barriers))
        kind = KINDS[_kind(group)]
        columns: tuple[Array | float, ...]
        if isinstance(group, JointLimits):
            signs = group.signs
            columns = kind, np.abs(signs).argmax(axis=1), signs.sum(axis=1), group.offsets
        elif isinstance(group, SelfCollision):
            columns = kind, group.first, group.second, -group.reach
        elif isinstance(group, Singularity):
            kind += group.rows == 6
            columns = kind, group.point.joints - 1, len(surfaces), -group.threshold
            surfaces = np.concatenate([surfaces, np.zeros((1, SURFACE_WIDTH))])
            surfaces[-1, 3:6] = group.point.local[0, :3, 0]
        elif isinstance(group, Tilt):
            faces = len(surfaces) + np.arange(len(group.normals))
            columns = kind, group.ends.joints[0] - 1, faces, 0.0
            surfaces = np.concatenate([surfaces, np.zeros((len(faces), SURFACE_WIDTH))])
            surfaces[faces, 3:6] = group.normals
            surfaces[faces, 6:9] = np.diff(group.ends.local[:, :3, 0], axis=0)
        else:
            assert isinstance(group, Pairing)
            if not group.relief.added.size:
                continue
            faces = len(surfaces) + np.arange(len(group.shapes.labels))
            if isinstance(group, Clearance):
                columns = kind, group.guarded[:, None], faces, group.offsets
            else:
                kinds = np.full(group.rows_each, CORNER)
                kinds[0] = kind + isinstance(group.shapes, Solids)
                added = group.relief.added[:, :, None]
                columns = kinds, group.guarded[:, None, None], faces[:, None], added
            surfaces = np.concatenate([surfaces, _surface_table(group.shapes)])
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 4)
        barriers = np.concatenate([barriers, rows])
    return surfaces, barriers, starts


def _surface_table(shapes: Shapes) -> Array:
    table = np.zeros((len(shapes.labels), SURFACE_WIDTH))
    offset, stamp, until = table.T[:3]
    vector, half_size, velocity, matrix = (
        table[:, 3:6],
        table[:, 6:9],
        table[:, 9:12],
        table[:, 12:],
    )
    if isinstance(shapes, Planes):
        offset[:], vector[:] = -shapes.offsets, shapes.normals
    elif isinstance(shapes, Quadric):
        offset[:], vector[:], matrix[:] = shapes.constant, shapes.linear, shapes.matrix.ravel()
    elif isinstance(shapes, Cavity):
        offset[:], vector[:] = shapes.radius, shapes.center
    elif isinstance(shapes, Solids):
        offset[:], stamp[:], until[:] = -shapes.radii, shapes.stamps, shapes.until
        vector[:], half_size[:], velocity[:] = shapes.centers, shapes.half[:, 0], shapes.motion
        matrix[:] = shapes.rotations.reshape(-1, 9)
    return table
