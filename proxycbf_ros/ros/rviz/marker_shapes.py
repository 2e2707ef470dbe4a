"""Shapes as RViz markers."""

from collections import Counter
from collections.abc import Iterable

import pinocchio
from geometry_msgs.msg import Point, Pose, Quaternion
from visualization_msgs.msg import Marker

from proxycbf_ros.arrays import Array
from proxycbf_ros.report.drawing import Shape

TARGET_COLOR = (1.0, 0.85, 0.1, 0.9)
_TYPES = {
    "box": Marker.CUBE,
    "sphere": Marker.SPHERE,
    "strip": Marker.LINE_STRIP,
    "lines": Marker.LINE_LIST,
    "dots": Marker.SPHERE_LIST,
    "triangles": Marker.TRIANGLE_LIST,
}


def pose_message(position: Array, rotation: Array) -> Pose:
    place = dict(zip("xyz", position.tolist(), strict=True))
    turn = dict(zip("xyzw", pinocchio.Quaternion(rotation.copy()).coeffs().tolist(), strict=True))
    return Pose(position=Point(**place), orientation=Quaternion(**turn))


def marker(shape: Shape) -> Marker:
    """A marker with no stamp, so that RViz draws it with the newest transforms on any clock."""
    made = Marker(ns=shape.name, type=_TYPES[shape.kind], frame_locked=True)
    made.header.frame_id = shape.frame
    made.color.r, made.color.g, made.color.b, made.color.a = shape.color
    made.scale.x, made.scale.y, made.scale.z = map(float, shape.size)
    made.pose = pose_message(shape.center, shape.rotation)
    made.points = [Point(x=x, y=y, z=z) for x, y, z in shape.points.tolist()]
    return made


def markers(shapes: Iterable[Shape]) -> list[Marker]:
    """Those of one name are numbered from zero."""
    made, counts = list(map(marker, shapes)), Counter[str]()
    for one in made:
        one.id = counts[one.ns]
        counts[one.ns] += 1
    return made
