"""Obstacles that arrive as visualization_msgs/MarkerArray."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.checks import checked_vector
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.commanding.lookups import Lookups, states_time
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import seconds
from proxycbf_ros.scene.markers import MOST_OBSTACLES, Key, Markers, Sighting, Track, on_clock
from proxycbf_ros.scene.poses import pose_from

MOST_BYTES, DEPTH = 64_000, 64
KNOWN = "_markers"  # a service of the controller and of the guard, which is not public
ASKING_INTERVAL = 0.5  # s
SHORTEST_LIFETIME = 1e-4  # s. RViz takes a shorter one as for ever
_ROUND, _LISTS = (Marker.SPHERE, Marker.SPHERE_LIST), (Marker.CUBE_LIST, Marker.SPHERE_LIST)
_LATCHED = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class ObstacleInput:
    """An obstacle that cannot be taken in stops the arm: ignoring it would be unsafe.

    The controller and the guard are each other's `peer`: one that restarts asks the other.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        peer: str,
        loop: CommandLoop,
        reporter: Reporter,
        lookups: Lookups,
        on_change: Callable[[], None],
    ) -> None:
        self.markers = Markers(loop.controller.settings["people.namespaces"])
        self._node, self._loop, self._reporter = node, loop, reporter
        self._lookups, self._on_change = lookups, on_change
        self._asking: set[int] = set()  # the sightings whose transform is on its way
        self._last: tuple[bytes, bool] | None = None
        self._topic = self._subscribe(topic, latched=False).topic_name
        self._hears_latched = False
        self._peer = node.create_client(Trigger, f"{peer}/{KNOWN}")
        self._asked, self._reply = -math.inf, None
        node.create_service(Trigger, f"~/{KNOWN}", self._tell)

    @property
    def problem(self) -> str:
        """Why an obstacle's place is unknown, or nothing."""
        for (namespace, number), track in self.markers.tracks.items():
            if track.problem:
                return f"the marker {_label(namespace, number)} cannot be placed: {track.problem}"
        return ""

    def poll(self) -> None:
        now = states_time(self._loop)
        if now is not None and self.markers.expire(now):
            self._on_change()
        self._look_up()
        # Only once there is a latched publisher: every other would warn of an incompatible QoS.
        if not self._hears_latched and any(
            publisher.qos_profile.durability == _LATCHED.durability
            for publisher in self._node.get_publishers_info_by_topic(self._topic)
        ):
            self._hears_latched = bool(self._subscribe(self._topic, latched=True))
        due = not self.markers.merged and time.monotonic() - self._asked > ASKING_INTERVAL
        if due and self._peer.service_is_ready():  # an early request can go unanswered
            if self._reply is not None and not self._reply.done():
                self._peer.remove_pending_request(self._reply)
            reply = self._peer.call_async(Trigger.Request())
            reply.add_done_callback(self._merge)
            self._asked, self._reply = time.monotonic(), reply

    def _subscribe(self, topic: str, latched: bool) -> Any:
        def receive(data: bytes) -> None:
            # A latched publisher's messages come through both subscriptions.
            twin, self._last = self._last == (data, not latched), None
            if not twin:
                self._last = data, latched
                self._receive(data)

        quality = _LATCHED if latched else DEPTH
        return self._node.create_subscription(MarkerArray, topic, receive, quality, raw=True)

    def _tell(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, self.markers.export()
        return response

    def _merge(self, reply: Any) -> None:
        if reply.result() and not self.markers.merged:
            self.markers.merge(reply.result().message)
            self._on_change()

    def _receive(self, data: bytes) -> None:
        try:
            self.markers.apply(self._read(data), states_time(self._loop))
            self._on_change()
            self._look_up()
        except Exception as error:  # no message may end the control loop
            reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
            self._reporter.refuse("obstacles", reason)
            self._loop.controller.report(
                Cause.SCENE_UNKNOWN, scene_problem=f"obstacles were refused ({reason.rstrip('.')})"
            )

    def _read(self, data: bytes) -> list[tuple[Key, Sighting | None]]:
        count = cdr.Reader(data).count()
        if count > 2 * MOST_OBSTACLES or len(data) > MOST_BYTES:
            raise ProxyCbfError(
                f"Got {count} markers in {len(data)} bytes; "
                f"allowed: {MOST_OBSTACLES}, and as many deletions, in {MOST_BYTES}."
            )
        changes = [self._change(each) for each in deserialize_message(data, MarkerArray).markers]
        people = self.markers.heard
        only_people = people and all(key[0] in people for key, seen in changes if seen)
        if not (only_people or self._loop.controller.safe_set.takes_obstacles):
            raise ProxyCbfError("No barrier has type obstacles; add one to the parameter file.")
        return changes

    def _change(self, marker: Marker) -> tuple[Key, Sighting | None]:
        if marker.action in (Marker.DELETE, Marker.DELETEALL):
            return (marker.ns, marker.id if marker.action == Marker.DELETE else None), None
        frame, lifetime = marker.header.frame_id, seconds(marker.lifetime)
        return (marker.ns, marker.id), Sighting(
            _solids(marker),
            "" if self._lookups.is_root(frame) else frame,
            seconds(marker.header.stamp),
            lifetime if lifetime > SHORTEST_LIFETIME else math.inf,
            marker.frame_locked,
        )

    def _look_up(self) -> None:
        """One question for all markers that share a frame and a stamp."""
        groups: dict[tuple[str, float], list[tuple[Track, Sighting]]] = defaultdict(list)
        for track in self.markers.tracks.values():
            seen = track.sighting
            if track.needs_transform and seen.serial not in self._asking:
                self._asking.add(seen.serial)
                groups[seen.frame, 0.0 if seen.locked else seen.stamp].append((track, seen))
        for (frame, stamp), group in groups.items():
            self._lookups.ask(frame, stamp, partial(self._place, group), partial(self._fail, group))

    def _place(self, group: list[tuple[Track, Sighting]], pose: Array, stamp: float) -> None:
        self._asking.difference_update(seen.serial for _, seen in group)
        stamp = on_clock(stamp, states_time(self._loop))
        changes = [track.place(seen, pose, stamp) for track, seen in group]
        if any(changes):
            self._on_change()

    def _fail(self, group: list[tuple[Track, Sighting]], problem: str) -> None:
        for track, seen in group:
            self._asking.discard(seen.serial)
            if seen.serial >= track.serial:
                track.problem = problem


def _label(namespace: str, number: int | None) -> str:
    return f"{namespace or 'obstacle'}/{number}"


def _solids(marker: Marker) -> list[Solid]:
    name, scale = _label(marker.ns, marker.id), marker.scale
    if marker.action != Marker.ADD:
        raise ProxyCbfError(f"{name} has action {marker.action}; allowed: ADD, DELETE, DELETEALL.")
    if marker.type not in (Marker.SPHERE, Marker.CUBE, Marker.CYLINDER, *_LISTS):
        raise ProxyCbfError(
            f"{name} has type {marker.type}; "
            "allowed: SPHERE, CUBE, CYLINDER, SPHERE_LIST, CUBE_LIST."
        )
    pose = pose_from(name, marker.pose.position, marker.pose.orientation)
    rotation, centers = pose[:3, :3], [pose[:3, 3]]
    half = np.abs(checked_vector(f"scale of {name}", (scale.x, scale.y, scale.z), 3)) / 2
    if marker.type in _LISTS:
        points = (checked_vector(f"point of {name}", (p.x, p.y, p.z), 3) for p in marker.points)
        centers = [rotation @ point + pose[:3, 3] for point in points]
    if marker.type in _ROUND:
        return [Solid(name, center, float(half.max())) for center in centers]
    return [Solid(name, center, 0.0, half, rotation) for center in centers]
