"""A depth camera's sensor_msgs/PointCloud2, as obstacles."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2, PointField

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.scene.cloud import CloudObstacles
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.settings.values import Settings

# A cloud can come before its transform, so this many wait for theirs.
WAITING = 4
# More would take longer than the default scene.timeout. A camera of 2048 by 1536 fits.
MOST_POINTS = 4_000_000
_FORMATS = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


class Cloud(NamedTuple):
    stamp: float
    frame: str
    points: Array  # (3, n)


def decode_cloud(data: bytes) -> Cloud:
    """Straight from the CDR bytes, which spares two copies of several megabytes."""
    reader = cdr.Reader(data)

    def byte() -> int:
        reader.at += 1
        return data[reader.at - 1]

    stamp, frame, height, width = reader.seconds(), reader.text(), reader.count(), reader.count()
    if height * width > MOST_POINTS:
        raise ProxyCbfError(
            f"it has {height * width} points; allowed: {MOST_POINTS}. Lower the camera's "
            "resolution, or thin the cloud"
        )
    fields = {}
    for _ in range(reader.count()):
        name, offset, kind, _ = reader.text(), reader.count(), byte(), reader.count()
        fields[name] = offset, kind
    order, point_step, row_step = "<>"[byte()], reader.count(), reader.count()
    size = reader.count()
    if any(fields.get(axis, (0, 0))[1] not in _FORMATS for axis in "xyz"):
        raise ProxyCbfError(f"its fields are {list(fields)}; give x, y and z as FLOAT32 or FLOAT64")
    if height * width * point_step > size or not point_step:
        raise ProxyCbfError(f"its {size} bytes do not hold {height} by {width} points")
    body = memoryview(data)[reader.at : reader.at + size]
    points = np.empty((3, height, width), np.float32)
    strides = max(row_step, width * point_step), point_step
    for row, (offset, kind) in zip(points, map(fields.__getitem__, "xyz"), strict=True):
        if size:
            row[:] = np.ndarray((height, width), order + _FORMATS[kind], body, offset, strides)
    return Cloud(stamp, frame, points.reshape(3, -1))


class CloudInput:
    """`on_cloud` is called when `solids` and `stamp` are new."""

    def __init__(
        self, node: Node, settings: Settings, frames: Frames, on_cloud: Callable[[], None]
    ) -> None:
        self._obstacles = CloudObstacles(settings, frames)
        self.solids: list[Solid] = []
        self.stamp, self.problem = -math.inf, ""
        self._node, self._frames, self._on_cloud = node, frames, on_cloud
        self._topic = node.resolve_topic_name(settings["scene.point_cloud"])
        self._waiting: deque[Cloud] = deque(maxlen=WAITING)
        self._subscription: Any = None

    def match_publisher(self) -> None:
        """Be reliable if the camera is: otherwise one lost datagram of thousands loses a cloud."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        wanted = ReliabilityPolicy.RELIABLE
        if any(each.qos_profile.reliability != wanted for each in publishers):
            wanted = ReliabilityPolicy.BEST_EFFORT
        present = self._subscription
        if publishers and (present is None or present.qos_profile.reliability != wanted):
            if present is not None:
                self._node.destroy_subscription(present)
            quality = QoSProfile(depth=1, reliability=wanted)
            self._subscription = self._node.create_subscription(
                PointCloud2, self._topic, self._receive, quality, raw=True
            )

    def hold(self, held: Sequence[Held]) -> None:
        try:
            self.solids = self._obstacles.hold(held)
        except ProxyCbfError as error:
            self._refuse(error)

    def process(self) -> None:
        """Take the newest cloud whose transform has come."""
        for index, cloud in reversed(list(enumerate(self._waiting))):
            try:
                stamp = cloud.stamp or self._frames.now
                self._frames.check_states(stamp)
                camera, _ = self._frames.pose(cloud.frame, cloud.stamp, stamp)
            except ProxyCbfError as error:
                self._refuse(error)
                continue
            for _ in range(index + 1):
                self._waiting.popleft()
            try:
                self.solids = self._obstacles.update(cloud.points, camera, stamp)
            except ProxyCbfError as error:
                self._refuse(error)
            else:
                self.stamp, self.problem = stamp, ""
                self._on_cloud()
            return

    def _receive(self, data: bytes) -> None:
        try:
            cloud = decode_cloud(data)
            if not cloud.frame:
                raise ProxyCbfError("its frame_id is empty; name the camera's frame")
            self._waiting.append(cloud)
        except (IndexError, ProxyCbfError, TypeError, ValueError) as error:
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        self.problem = f"the cloud on {self._topic} cannot be used: {error}"
