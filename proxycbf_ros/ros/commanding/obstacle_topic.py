"""Obstacles that arrive as visualization_msgs/MarkerArray."""

import math
from dataclasses import replace

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import Marker, MarkerArray

from proxycbf_ros.arrays import norm
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.checks import checked_vector, rotation_from
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import seconds

MOST_OBSTACLES, MOST_BYTES = 64, 64_000
# Two sightings at most this far apart (s) give a velocity, unless it is a jump (m/s).
TRACKING_GAP, FASTEST = 0.5, 5.0
# Without news, an obstacle is taken to move on for this many of its intervals.
COASTING = 3.0


class ObstacleInput:
    """An obstacle that cannot be taken in stops the arm: ignoring it would be unsafe."""

    def __init__(self, node: Node, topic: str, loop: CommandLoop, reporter: Reporter) -> None:
        self._loop, self._reporter = loop, reporter
        self._known: dict[str, tuple[Solid, float]] = {}  # with the time at which each expires
        self.subscription = node.create_subscription(MarkerArray, topic, self._receive, 8, raw=True)

    def expire(self) -> None:
        alive = {k: entry for k, entry in self._known.items() if entry[1] > self._now()}
        if len(alive) != len(self._known):
            self._adopt(alive)

    def _now(self) -> float:
        loop = self._loop
        if loop.engaged or loop.states.latest is None:
            return loop.controller.time
        return loop.states.latest.time

    def _receive(self, data: bytes) -> None:
        try:
            self._adopt(self._updated(data))
        except Exception as error:  # no message may end the control loop
            reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
            self._reporter.refuse("obstacles", reason)
            self._loop.controller.fail(f"obstacles were refused ({reason.rstrip('.')})")

    def _adopt(self, known: dict[str, tuple[Solid, float]]) -> None:
        self._loop.controller.set_obstacles([solid for solid, _ in known.values()])
        self._known = known

    def _updated(self, data: bytes) -> dict[str, tuple[Solid, float]]:
        if not self._loop.controller.takes_obstacles:
            raise ProxyCbfError("No barrier has type obstacles; add one to the parameter file.")
        count = cdr.Reader(data).count()
        if count > MOST_OBSTACLES + 1 or len(data) > MOST_BYTES:
            raise ProxyCbfError(
                f"Got {count} markers in {len(data)} bytes; "
                f"allowed: {MOST_OBSTACLES} in {MOST_BYTES}."
            )
        known = dict(self._known)
        for marker in deserialize_message(data, MarkerArray).markers:
            name = f"{marker.ns or 'obstacle'}/{marker.id}"
            if marker.action == Marker.DELETEALL:
                known.clear()
            elif marker.action == Marker.DELETE:
                known.pop(name, None)
            else:
                known[name] = (
                    self._solid(name, marker),
                    self._now() + (seconds(marker.lifetime) or math.inf),
                )
        if len(known) > MOST_OBSTACLES:
            raise ProxyCbfError(
                f"There would be {len(known)} obstacles; allowed: {MOST_OBSTACLES}."
            )
        return known

    def _solid(self, name: str, marker: Marker) -> Solid:
        self._loop.controller.check_frame(marker.header.frame_id)
        point, turn, scale = marker.pose.position, marker.pose.orientation, marker.scale
        center = checked_vector(f"position of {name}", (point.x, point.y, point.z), 3)
        half = np.abs(checked_vector(f"scale of {name}", (scale.x, scale.y, scale.z), 3)) / 2
        stamp = seconds(marker.header.stamp)
        if abs(stamp - self._now()) > TRACKING_GAP:  # zero, or from another clock
            stamp = self._now()
        if marker.type == Marker.SPHERE:
            solid = Solid(name, center, float(half.max()), stamp=stamp)
        elif marker.type in (Marker.CUBE, Marker.CYLINDER):
            quaternion = turn.x, turn.y, turn.z, turn.w
            rotation = rotation_from(quaternion) if any(quaternion) else np.eye(3)
            solid = Solid(name, center, 0.0, half, rotation, stamp=stamp)
        else:
            raise ProxyCbfError(f"{name} has type {marker.type}; allowed: SPHERE, CUBE, CYLINDER.")
        before = self._known[name][0] if name in self._known else solid
        gap = stamp - before.stamp
        if 0.0 < gap <= TRACKING_GAP and norm(center - before.center) < FASTEST * gap:
            return replace(
                solid, velocity=(center - before.center) / gap, until=stamp + COASTING * gap
            )
        return solid
