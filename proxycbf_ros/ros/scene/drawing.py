"""What the scene node has made of its inputs, as markers for RViz."""

from collections.abc import Mapping, Sequence

import numpy as np
import pinocchio
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.ros.messages.topics import LATCHED
from proxycbf_ros.scene.packing import unpack_held, unpack_solids


class Drawing:
    def __init__(self, node: Node, root_frame: str, hulls: bool) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/solids", LATCHED)
        self._root, self._hulls = root_frame, hulls
        self._shown: dict[str, str] = {}

    def show(self, parts: Mapping[str, str]) -> None:
        if parts == self._shown or not self._publisher.get_subscription_count():
            return
        self._shown = dict(parts)
        markers = [Marker(action=Marker.DELETEALL)]
        for part, text in parts.items():
            if part == "allowed":
                continue
            if part == "held":
                shapes = [(h.link, solid) for h in unpack_held(text) for solid in self._guarded(h)]
            else:
                shapes = [(self._root, solid) for solid in unpack_solids(text)]
            markers += [_marker(part, k, *shape) for k, shape in enumerate(shapes)]
        self._publisher.publish(MarkerArray(markers=markers))

    def _guarded(self, held: Held) -> Sequence[Solid]:
        return held.solids if self._hulls else [Solid("", row[:3], row[3]) for row in held.spheres]


def _marker(namespace: str, number: int, frame: str, solid: Solid) -> Marker:
    kind = Marker.CUBE if solid.half_size.any() else Marker.SPHERE
    marker = Marker(ns=namespace, id=number, type=kind, frame_locked=True)
    marker.header.frame_id = frame
    point, turn, scale = marker.pose.position, marker.pose.orientation, marker.scale
    point.x, point.y, point.z = solid.center.tolist()
    turn.x, turn.y, turn.z, turn.w = (
        pinocchio.Quaternion(np.array(solid.rotation)).coeffs().tolist()
    )
    scale.x, scale.y, scale.z = (2.0 * (solid.half_size + solid.radius)).tolist()
    marker.color.r, marker.color.g, marker.color.a = 0.9, 0.5, 0.4
    return marker
