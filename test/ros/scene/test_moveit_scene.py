"""MoveIt's own messages, sent as move_group sends them."""

import numpy as np
import pytest
from geometry_msgs.msg import Point, Point32, Pose

from helpers.scenes import arm_settings, robot_of

pytest.importorskip("moveit_msgs", reason="moveit_msgs needs a ROS installation")

from moveit_msgs.msg import AttachedCollisionObject, CollisionObject, PlanningScene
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
    arm.create_service(GetPlanningScene, "get_planning_scene", answer)
    await_scene(6)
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
    allowing = diff()
    allowing.allowed_collision_matrix.default_entry_names = ["cup"]
    allowing.allowed_collision_matrix.default_entry_values = [True]
    topic.publish(allowing)
    await_scene(9)
    assert "'cup' is no obstacle" in arm.output()

    topic.publish(diff(thing("odd", primitives=[primitive(9, 1.0)])))
    assert "'odd' cannot be guarded" in arm.await_message("Stopped because")["fault"]
    mapped = PlanningScene()
    mapped.world.octomap.octomap.data = [1, 2]
    topic.publish(mapped)
    await_scene(9, "octomap")
    arm.launch("guard").await_report(lambda report: report["obstacles"] == "9", "proxycbf_guard")
    topic.publish(PlanningScene())
    await_scene(0)
