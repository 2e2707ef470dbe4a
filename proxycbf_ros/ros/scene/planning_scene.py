"""MoveIt's planning scene. Only this module needs moveit_msgs."""

import math
import posixpath
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from moveit_msgs.msg import CollisionObject, PlanningScene, PlanningSceneComponents
from moveit_msgs.srv import GetPlanningScene
from rclpy.node import Node, NodeNameNonExistentError
from shape_msgs.msg import SolidPrimitive

from proxycbf_ros.arrays import ABSURD, Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.checks import checked_vector
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.scene import covers
from proxycbf_ros.scene.frames import Frames
from proxycbf_ros.scene.matrix import Matrix
from proxycbf_ros.scene.planned import MOST_SOLIDS, Body, Contents, PlannedScene, surfaces
from proxycbf_ros.scene.poses import moved, pose_from
from proxycbf_ros.settings.values import Settings

SERVICE = "get_planning_scene"  # beside the topic
ASKING_INTERVAL = 2.0  # s
NAMING_TIME = 0.5  # s, from when a server can answer until the graph surely shows its node
# In s. At its default rates move_group sleeps for one of these after each message, and a busy
# topic then keeps that beat to within the tolerance.
BEATS, BEAT_TOLERANCE, BEATS_COUNTED = (0.25, 0.5), 0.02, 8
EVERYTHING = 2 * PlanningSceneComponents.OBJECT_COLORS - 1
PRISM = 5  # which older distributions do not name


class PlanningSceneInput:
    """Follows the topic, and asks for the whole scene whenever a new publisher appears on it.

    It also asks while the topic is silent, since move_group can stay on it and publish nothing.
    MoveIt Servo answers under the same name with a scene of its own, and an answer does not say
    who sent it. So one counts only if no node but the topic's publishers offers the service.
    """

    def __init__(self, node: Node, settings: Settings, frames: Frames) -> None:
        self._node, self._frames = node, frames
        # A file from before hulls may share a name with the matrix, and must keep its barrier.
        barriers = surfaces(settings) if settings["body.hulls"] else ()
        self._scene = PlannedScene(frames.robot, self._locate, barriers)
        self._has_camera = bool(settings["scene.point_cloud"])
        self._whole = self._has_octomap = False
        self._told: set[str] = set()
        self._publishers: set[bytes] = set()
        self._outdated, self._asked = True, -math.inf
        self._strangers: list[str] = []
        self._arrivals: deque[float] = deque(maxlen=BEATS_COUNTED + 1)
        self._reply: Any = None
        self._heard = -math.inf
        self._answer: Any = None  # what mattered in the last one, until a message comes
        self._meanwhile: list[PlanningScene] = []  # what came while the question was open
        self._topic = node.create_subscription(
            PlanningScene, settings["scene.planning_scene"], self._receive, 100
        ).topic_name
        self._service = posixpath.join(posixpath.dirname(self._topic), SERVICE)
        self._client = node.create_client(GetPlanningScene, self._service)

    def contents(self) -> Contents:
        if self._outdated and self._strangers:
            raise ProxyCbfError(
                f"{', '.join(self._strangers)} offers {self._service} but does not publish "
                f"{self._topic}, so it may answer with another scene; start move_group, and give "
                "MoveIt Servo is_primary_planning_scene_monitor: false"
            )
        if not self._whole:
            raise ProxyCbfError(
                f"no whole planning scene has come on {self._topic} or from {self._service}; "
                "start move_group"
            )
        if self._has_octomap and not self._has_camera:
            raise ProxyCbfError(
                "the planning scene has an octomap, which is not read; set scene.point_cloud to "
                "the camera that feeds it"
            )
        return self._scene.contents()

    def poll(self) -> None:
        publishers, waited = self._find_publishers(), time.monotonic() - self._asked
        answered = self._reply is not None and self._reply.done() and waited > NAMING_TIME
        silent = time.monotonic() - self._heard > ASKING_INTERVAL
        if not (answered or (waited > ASKING_INTERVAL and (self._outdated or silent))):
            return
        if not answered and not self._client.service_is_ready():
            self._strangers = []
            return
        self._strangers = sorted(self._find_servers() - publishers)
        reply, meanwhile = self._reply, self._meanwhile
        self._drop_question()
        if answered and not self._strangers:
            whole, self._outdated = reply.result().scene, False
            whole.is_diff = whole.robot_state.is_diff = False
            held, matrix = (
                whole.robot_state.attached_collision_objects,
                whole.allowed_collision_matrix,
            )
            if (answer := (whole.world, held, matrix)) != self._answer:  # covering meshes is slow
                for message in (whole, *meanwhile):  # the answer may be older than those
                    self._apply(message)
                self._answer = None if meanwhile else answer
            return
        self._asked = time.monotonic()
        if not self._strangers:
            request = GetPlanningScene.Request()
            request.components.components = EVERYTHING
            self._reply = self._client.call_async(request)

    def _drop_question(self) -> None:
        if self._reply is not None and not self._reply.done():
            self._client.remove_pending_request(self._reply)
        self._reply, self._meanwhile = None, []

    def _find_publishers(self) -> set[str]:
        """Their nodes. A new one outdates the scene, since its first messages may be lost."""
        found = self._node.get_publishers_info_by_topic(self._topic)
        publishers = {bytes(each.endpoint_gid) for each in found}
        if publishers - self._publishers:
            self._outdated = True
            self._drop_question()
        self._publishers = publishers
        return {posixpath.join(each.node_namespace, each.node_name) for each in found}

    def _find_servers(self) -> set[str]:
        servers = set()
        for name, namespace in self._node.get_node_names_and_namespaces():
            with suppress(NodeNameNonExistentError):  # it has just ended
                offered = self._node.get_service_names_and_types_by_node(name, namespace)
                if self._service in dict(offered):
                    servers.add(posixpath.join(namespace, name))
        return servers

    def _locate(self, frame: str) -> Array:
        now = 0.0
        with suppress(ProxyCbfError):  # a fixed frame needs no clock
            now = self._frames.now
        return self._frames.pose(frame, 0.0, now)[0]

    def _receive(self, message: PlanningScene) -> None:
        self._heard, self._answer = time.monotonic(), None
        if not message.is_diff:
            self._find_publishers()
            self._drop_question()
            self._outdated = False
        elif self._reply is not None:
            self._meanwhile.append(message)
        self._apply(message)
        self._note_throttling()

    def _note_throttling(self) -> None:
        self._arrivals.append(time.monotonic())
        gaps = np.diff(self._arrivals)
        if any(np.sum(np.abs(gaps - beat) < BEAT_TOLERANCE) == BEATS_COUNTED for beat in BEATS):
            self._node.get_logger().warning(
                f"{self._topic} comes only every {np.median(gaps):.2f} s, so a change is guarded "
                "up to that much later. Give move_group publish_planning_scene: true and "
                "publish_planning_scene_hz: 50.0.",
                once=True,
            )

    def _apply(self, message: PlanningScene) -> None:
        whole, self._whole = self._whole or not message.is_diff, False  # stays so if this raises
        scene, state = self._scene, message.robot_state
        holding = state.attached_collision_objects
        if not message.is_diff:
            scene.remove("")
            self._has_octomap = False
        if not state.is_diff and (not message.is_diff or state.joint_state.name or holding):
            scene.attached.clear()
        for each in holding:
            thing, link = each.object, each.link_name
            if thing.operation == CollisionObject.REMOVE:
                scene.detach(thing.id, link)
            else:
                body = _body(thing, tuple(each.touch_links), attached=True)
                body = replace(body, mass=each.weight if 0.0 < each.weight < ABSURD else None)
                scene.attach(thing.id, link, body, thing.operation == CollisionObject.APPEND)
        self._read_matrix(message)  # before the objects, whose removal ends their entries
        meshes = sum(len(thing.meshes) for thing in message.world.collision_objects)
        for thing in message.world.collision_objects:
            # Covering them all would take seconds.
            if meshes > MOST_SOLIDS and thing.meshes and thing.operation != CollisionObject.REMOVE:
                flaw = f"it came among {meshes} meshes; allowed: {MOST_SOLIDS}. Send fewer"
                scene.add(thing.id, Body("", np.eye(4), (), flaw=flaw))
            else:
                self._change(thing)
            # Older MoveIt tells of a detached object only by adding it to the world.
            if thing.operation == CollisionObject.ADD and not any(
                each.object.id == thing.id for each in holding
            ):
                scene.attached.pop(thing.id, None)
        # A cleared one has no data, and an id from Jazzy on. Before that it has only a frame.
        mapped = message.world.octomap
        if mapped.header.frame_id or mapped.octomap.id or len(mapped.octomap.data):
            self._has_octomap = bool(len(mapped.octomap.data))
        self._note_unused(message)
        self._whole = whole

    def _change(self, thing: CollisionObject) -> None:
        if thing.operation == CollisionObject.REMOVE:
            self._scene.remove(thing.id)
        elif thing.operation != CollisionObject.MOVE:
            self._scene.add(thing.id, _body(thing), thing.operation == CollisionObject.APPEND)
        else:
            try:
                if thing.primitive_poses or thing.mesh_poses or thing.plane_poses:
                    raise ProxyCbfError("its shapes were moved one by one; add it again instead")
                self._scene.move(thing.id, thing.header.frame_id, _pose(thing.pose))
            except ProxyCbfError as error:
                self._scene.add(thing.id, Body("", np.eye(4), (), flaw=str(error)))

    def _read_matrix(self, message: PlanningScene) -> None:
        """A diff replaces the whole matrix, or none of it if it has no entry names."""
        table = message.allowed_collision_matrix
        if message.is_diff and not table.entry_names:
            if table.default_entry_names:
                self._note("A diff's matrix without entry_names is ignored, as MoveIt ignores it.")
            return
        rows = [row.enabled for row in table.entry_values]
        defaults = table.default_entry_names, table.default_entry_values
        try:
            self._scene.matrix = Matrix.from_table(table.entry_names, rows, *defaults)
        except ProxyCbfError as error:
            self._scene.matrix = Matrix()
            self._note(f"The allowed-collision matrix allows nothing, because {error}.")

    def _note_unused(self, message: PlanningScene) -> None:
        """Say what MoveIt is told here that the barriers do not follow."""
        scene, matrix = self._scene, self._scene.matrix
        if any(matrix.defaults.get(k) for k in (*self._frames.robot.links, *scene.attached)):
            for name in filter(matrix.may_hide, scene.world):
                self._note(
                    f"No link's default counts for {name!r}, whose own default move_group would "
                    "not send. Allow its pairs by entries instead."
                )
        padded = any(each.padding for each in message.link_padding)
        if padded or any(each.scale != 1.0 for each in message.link_scale):
            self._note("The scene's link padding and scale shape plans only, and not the barriers.")
        elif message.link_padding and scene.world:
            self._note(
                "MoveIt does not pad the robot, so a plan may graze an object, and the arm then "
                "stops short. Give move_group robot_description_planning.default_robot_padding: "
                "more than the stand-off that proxycbf check prints, plus the barrier's margin."
            )
        if self._has_octomap and self._has_camera:
            self._note("The scene's octomap is not read. scene.point_cloud stands in for it.")

    def _note(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._node.get_logger().info(text)


def _pose(message: Any) -> Array:
    return pose_from("the object", message.position, message.orientation)


def _body(
    thing: CollisionObject, touch_links: tuple[str, ...] = (), attached: bool = False
) -> Body:
    try:
        if thing.operation not in (CollisionObject.ADD, CollisionObject.APPEND):
            raise ProxyCbfError(f"the operation {thing.operation!r} is not supported for it")
        if attached and thing.planes:
            raise ProxyCbfError("a plane has no end, so the arm cannot hold it")
        if (count := len(thing.primitives) + len(thing.meshes) + len(thing.planes)) > MOST_SOLIDS:
            raise ProxyCbfError(f"it has {count} shapes; allowed: {MOST_SOLIDS}")
        pose, parts = _pose(thing.pose), list(_parts(thing))
        if not parts and not attached:
            raise ProxyCbfError("it has no shape")
        if len(parts) == 1 and np.array_equal(pose, np.eye(4)):  # as MoveIt, for a later MOVE
            return Body(thing.header.frame_id, parts[0][1], parts[0][0], touch_links)
        solids = [moved(solid, place) for part, place in parts for solid in part]
        return Body(thing.header.frame_id, pose, solids, touch_links)
    except ProxyCbfError as error:
        return Body("", np.eye(4), (), flaw=str(error))


def _parts(thing: CollisionObject) -> Iterator[tuple[list[Solid], Array]]:
    for given, poses, read in (
        (thing.primitives, thing.primitive_poses, _primitive),
        (thing.meshes, thing.mesh_poses, _mesh),
        (thing.planes, thing.plane_poses, _plane),
    ):
        if len(poses) > len(given):
            raise ProxyCbfError(f"it has {len(poses)} poses for {len(given)} shapes")
        for index, shape in enumerate(given):
            yield read(thing.id, shape), _pose(poses[index]) if index < len(poses) else np.eye(4)


def _primitive(name: str, shape: SolidPrimitive) -> list[Solid]:
    def sizes(count: int) -> Array:
        return np.abs(checked_vector("size", shape.dimensions[:count], count))

    if shape.type == SolidPrimitive.BOX:
        return [Solid(name, np.zeros(3), 0.0, sizes(3) / 2)]
    if shape.type == SolidPrimitive.SPHERE:
        return [Solid(name, np.zeros(3), float(sizes(1)[0]))]
    if shape.type in (SolidPrimitive.CYLINDER, SolidPrimitive.CONE):
        height, radius = sizes(2).tolist()
        return [covers.cylinder(name, radius, height)]
    if shape.type == PRISM and shape.polygon.points:
        corners = np.array([checked_vector("corner", (p.x, p.y), 2) for p in shape.polygon.points])
        low, high = corners.min(axis=0), corners.max(axis=0)
        return [
            Solid(name, np.append(low + high, 0.0) / 2, 0.0, np.append(high - low, sizes(1)) / 2)
        ]
    raise ProxyCbfError(
        f"its primitive has type {shape.type}; allowed: 1 to 4, or 5 with a polygon"
    )


def _mesh(name: str, shape: Any) -> list[Solid]:
    covers.check_mesh_size(len(shape.vertices), len(shape.triangles))
    vertices = np.array([(point.x, point.y, point.z) for point in shape.vertices])
    return covers.mesh(name, vertices, np.array([t.vertex_indices for t in shape.triangles], int))


def _plane(name: str, shape: Any) -> list[Solid]:
    return [covers.plane(name, checked_vector("plane", shape.coef, 4))]
