"""MoveIt's own messages, sent as move_group sends them."""

import json
import signal

import numpy as np
import pytest
from geometry_msgs.msg import Point, Point32, Pose
from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from helpers.scenes import arm_settings, gripper_settings, robot_of
from proxycbf_ros.ros.messages.topics import LATCHED
from proxycbf_ros.scene.packing import unpack_held

pytest.importorskip("moveit_msgs", reason="moveit_msgs needs a ROS installation")

from moveit_msgs.msg import (
    AllowedCollisionEntry,
    AttachedCollisionObject,
    CollisionObject,
    PlanningScene,
)
from moveit_msgs.srv import GetPlanningScene
from shape_msgs.msg import Mesh, MeshTriangle, Plane, SolidPrimitive


def thing(name, position=(0, 0, 0), operation=CollisionObject.ADD, frame="world", **shapes):
    made = CollisionObject(id=name, operation=operation, **shapes)
    made.header.frame_id = frame
    made.pose = Pose(position=Point(**dict(zip("xyz", map(float, position), strict=True))))
    return made


def primitive(kind, *sizes):
    return SolidPrimitive(type=kind, dimensions=sizes)


def diff(*world, attached=()):
    message = PlanningScene(is_diff=True)
    message.robot_state.is_diff = True
    message.robot_state.attached_collision_objects = [
        AttachedCollisionObject(link_name="tip", object=each) for each in attached
    ]
    message.world.collision_objects = list(world)
    return message


def with_matrix(message, *pairs, **defaults):
    """Allows these pairs, and fills the other cells from the defaults."""
    matrix, names = message.allowed_collision_matrix, sorted({"link1", *defaults}.union(*pairs))

    def cell(*pair):
        given = [defaults[name] for name in pair if name in defaults]
        return set(pair) in map(set, pairs) or (bool(given) and all(given))

    matrix.entry_names = names
    matrix.entry_values = [
        AllowedCollisionEntry(enabled=[cell(a, b) for b in names]) for a in names
    ]
    matrix.default_entry_names, matrix.default_entry_values = [*defaults], [*defaults.values()]
    return message


def test_a_scene_from_before_the_start_its_diffs_and_what_the_arm_picks_up(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path, planning_scene="monitored", timeout=5.0))
    robot = robot_of(arm.settings)
    corners = [Point(x=1.5, y=y, z=z) for y, z in ((-2.0, 0.0), (2.0, 0.0), (0.0, 4.0))]
    wall = Mesh(vertices=corners, triangles=[MeshTriangle(vertex_indices=[0, 1, 2])])
    prism = primitive(5, 0.2)
    prism.polygon.points = [Point32(), Point32(x=0.1), Point32(y=0.1)]
    shapes = [primitive(1, 0.1, 0.2, 0.3), primitive(3, 1.0, 0.1), primitive(4, 0.1, 0.1), prism]
    cup = (robot.pose(np.ones(2)) @ [0.3, 0, 0, 1])[:3]

    def answer(request, response):
        response.scene.world.collision_objects = [
            thing("floor", planes=[Plane(coef=[0.0, 0.0, 2.0, 1.0])]),
            thing("clutter", (0, 3, 0), primitives=shapes),
            thing("cup", cup, primitives=[primitive(2, 0.1)]),
        ]
        return response

    def await_scene(count, text="ok"):
        return arm.await_report(lambda r: r["obstacles"] == str(count) and text in r["scene"])

    arm.launch().launch("scene")
    await_scene(0, "start move_group")
    topic = arm.create_publisher(PlanningScene, "monitored", 100)
    service = arm.create_service(GetPlanningScene, "get_planning_scene", answer)
    await_scene(6)
    arm.destroy_service(service)  # whose answer would not follow the changes below
    arm.wait_until(topic.get_subscription_count)
    arm.connect()
    arm.run(0.02)

    topic.publish(diff(thing("clutter", operation=CollisionObject.REMOVE), attached=[thing("cup")]))
    await_scene(1)
    topic.publish(diff(thing("wall", meshes=[wall])))
    await_scene(9)
    assert arm.go_to([0.5, 0.0]) is None
    assert arm.run(1.5).await_report()["nearest_barrier"] == "wall:cup"
    reach = max((robot.pose(q) @ [0.3, 0, 0, 1])[0] for q in arm.truth("position")[::5])
    assert 0.0 < 1.5 - 0.1 - reach < 0.1
    assert "WARN" not in arm.output()

    topic.publish(diff(attached=[thing("cup", operation=CollisionObject.REMOVE)]))
    await_scene(10)
    topic.publish(diff(thing("cup", operation=CollisionObject.REMOVE)))
    await_scene(9)

    topic.publish(diff(thing("odd", primitives=[primitive(9, 1.0)])))
    assert "'odd' cannot be guarded" in arm.await_message("Stopped because")["fault"]
    topic.publish(with_matrix(diff(), odd=True))  # what may be touched need not be known
    await_scene(9)
    topic.publish(diff(*(thing(f"wall{k}", meshes=[wall]) for k in range(129))))
    await_scene(9, "among 129 meshes")
    mapped = PlanningScene()
    mapped.world.octomap.octomap.data = [1, 2]
    topic.publish(mapped)
    await_scene(9, "octomap")
    arm.launch("guard").await_report(lambda report: report["obstacles"] == "9", "proxycbf_guard")
    topic.publish(PlanningScene())
    await_scene(0)


@pytest.mark.parametrize("hulls", [True, False], ids=["hulls", "spheres"])
def test_the_matrix_is_followed_pair_by_pair_by_the_controller_and_the_guard(
    bench, tmp_path, hulls
):
    settings = gripper_settings(tmp_path, planning_scene="monitored", timeout=5.0)
    arm = bench({} if hulls else {"body.hulls": []}, settings=settings)
    topic = arm.create_publisher(PlanningScene, "monitored", 100)
    arm.launch().launch("scene").wait_until(topic.get_subscription_count)
    elbow = robot_of(arm.settings).pose(np.ones(2), "link2")
    post = thing("post", (elbow @ [0.15, -0.25, 0, 1])[:3], primitives=[primitive(2, 0.05)])
    cup = thing("cup", (0.3, 0.15, 0), frame="tip", primitives=[primitive(2, 0.05)])
    marks = []

    def nearest(message, node="proxycbf"):
        """Each message also adds a far ball, to tell that it has arrived."""
        marks.append(thing(f"far{len(marks)}", (9, 9, 9), primitives=[primitive(2, 0.1)]))
        message.world.collision_objects = [*message.world.collision_objects, *marks]
        topic.publish(message)
        arm.await_report(lambda report: int(report["obstacles"]) > len(marks), node)
        if node == "proxycbf":
            arm.connect()
        report = arm.run(0.01).await_report(node=node)
        assert node != "proxycbf" or (report["fault"], report["message"]) == ("", "holding")
        return report["nearest_barrier"]

    whole = diff(post)
    whole.is_diff = False
    assert nearest(whole) == "post:link2"
    assert nearest(with_matrix(diff(), ("link2", "post"))) == "post:link1"
    assert nearest(diff()) == "post:link1"
    assert nearest(with_matrix(diff(), post=True, link2=False)) == "post:link2"
    ignored = diff()
    ignored.allowed_collision_matrix.default_entry_names = ["post"]
    ignored.allowed_collision_matrix.default_entry_values = [True]
    assert nearest(ignored) == "post:link2"
    assert nearest(with_matrix(diff(), post=True)).startswith("side:")
    assert nearest(with_matrix(diff(), link2=True)) == "post:link2"  # post sorts last
    assert "No link's default counts for 'post'" in arm.output()
    ragged = with_matrix(diff(), post=True)
    ragged.allowed_collision_matrix.entry_values.pop()
    assert nearest(ragged) == "post:link2"
    assert "allows nothing" in arm.output()
    nearest(with_matrix(diff(), ("link2", "post")))
    assert nearest(diff(thing("post", operation=CollisionObject.REMOVE), post)) == "post:link2"

    holding = with_matrix(diff(attached=[cup]), side=True, cup=True)
    holding.robot_state.attached_collision_objects[0].weight = 0.01
    assert nearest(holding) == "side:cup"
    sent, drawn = [], []
    arm.create_subscription(MarkerArray, "proxycbf_scene/solids", drawn.append, LATCHED)
    arm.create_subscription(String, "proxycbf/_scene", sent.append, LATCHED)
    arm.wait_until(lambda: sent and drawn)
    (held,) = unpack_held(json.loads(sent[-1].data)["parts"]["held"])
    assert (held.mass, held.solids[0].radius) == (0.01, 0.05)
    assert [m.header.frame_id for m in drawn[-1].markers if m.ns == "held"] == ["tip"]
    opened = "post:link1" if hulls else "side:cup"
    assert nearest(with_matrix(diff(), ("cup", "side"), ("link2", "post"))) == opened

    arm.launch("guard").await_report(lambda report: report["guard"] == "present")
    arm.run(0.01).await_message("watching", "proxycbf_guard")
    arm.signal(signal.SIGKILL)
    arm.patience = 0.2
    arm.run(0.1).await_message("holds the arm", "proxycbf_guard")
    assert nearest(diff(), "proxycbf_guard") == opened


class MoveGroup:
    """A scene node, and the bench as the publisher and the server of a scene with one ball."""

    def __init__(self, bench, tmp_path):
        settings = arm_settings(tmp_path, planning_scene="monitored", timeout=5.0)
        self.arm = bench(settings=settings)
        self.objects = [thing("ball", (0, 3, 0), primitives=[primitive(2, 0.1)])]

    def start(self):
        self.topic = self.arm.create_publisher(PlanningScene, "monitored", 100)
        self.arm.create_service(GetPlanningScene, "get_planning_scene", self._answer)
        self.arm.wait_until(self.topic.get_subscription_count)

    def expect(self, count, text="ok"):
        self.arm.await_report(lambda r: r["obstacles"] == str(count) and text in r["scene"])

    def _answer(self, request, response):
        response.scene.world.collision_objects = self.objects
        return response


def test_a_change_that_move_group_never_publishes_is_guarded(bench, tmp_path):
    group = MoveGroup(bench, tmp_path)
    group.arm.launch().launch("scene")
    group.start()
    group.expect(1)
    group.objects.append(thing("other", (3, 0, 0), primitives=[primitive(2, 0.1)]))
    group.expect(2)
    group.objects.clear()
    group.expect(0)


def test_servo_s_empty_scene_is_never_taken_for_move_group_s(bench, tmp_path):
    group = MoveGroup(bench, tmp_path)
    servo = Node("servo", namespace=group.arm.get_namespace())
    group.arm.spinner.add_node(servo)
    servo.create_service(GetPlanningScene, "get_planning_scene", lambda _, empty: empty)
    group.arm.launch().launch("scene")
    group.expect(0, "is_primary_planning_scene_monitor")
    group.start()
    group.expect(0, "servo offers")
    group.arm.spinner.remove_node(servo)
    servo.destroy_node()
    group.expect(1)


def test_an_octomap_that_humble_clears_is_gone_and_a_throttled_topic_is_named(bench, tmp_path):
    group = MoveGroup(bench, tmp_path)
    group.arm.launch().launch("scene")
    group.start()
    group.expect(1)
    mapped, cleared = diff(), diff()
    mapped.world.octomap.octomap.data = [1, 2]
    cleared.world.octomap.header.frame_id = "world"
    group.topic.publish(mapped)
    group.topic.publish(diff())
    group.expect(1, "octomap")
    group.topic.publish(cleared)
    group.expect(1)
    assert "publish_planning_scene_hz" not in group.arm.output()
    group.arm.create_timer(0.25, lambda: group.topic.publish(diff()))
    group.arm.wait_until(lambda: "publish_planning_scene_hz" in group.arm.output())
