"""The controller, the guard and the scene node together."""

import json
import signal

import numpy as np
import pytest
from geometry_msgs.msg import Point, PoseStamped, TwistStamped
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from helpers.scenes import RADIUS, arm_settings, as_seen, on_links, plate, robot_of
from proxycbf_ros import ProxyCbfError
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.ros.messages.topics import LATCHED, to_stamp
from proxycbf_ros.ros.scene.cloud_topic import MOST_POINTS, decode_cloud
from proxycbf_ros.ros.simulation.scenario_link import solid_marker
from proxycbf_ros.scene.packing import pack_allowed, pack_solids

WALL = plate([1.5, -0.4, 0.0], [0, 0.8, 0], [0, 0, 1.7])


def ball(namespace, number=0, center=(5.0, 5.0, 5.0), frame="world"):
    marker = solid_marker(Solid("", np.array(center), 0.2), number, frame, 0.0)
    marker.ns = namespace
    return marker


def cloud_message(points, stamp, frame="camera"):
    message = PointCloud2(height=1, width=len(points), point_step=16, row_step=16 * len(points))
    message.header.stamp, message.header.frame_id = to_stamp(stamp), frame
    message.fields = [
        PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
        for k, name in enumerate(("x", "y", "z", "rgb"))
    ]
    message.data.frombytes(np.vstack([as_seen(points), points[:, 0]]).T.astype("<f4").tobytes())
    return message


def show(arm, *markers):
    arm.topic("obstacles", MarkerArray).publish(MarkerArray(markers=markers))


def await_count(arm, count, node="proxycbf"):
    arm.await_report(lambda report: report["obstacles"] == str(count), node)


def await_scene(arm, text="ok"):
    return arm.await_report(lambda report: text in report["scene"])


def await_scene_node(arm):
    arm.wait_until(lambda: arm.count_subscribers("proxycbf/_lookup"))
    arm.await_report()


def tips(arm):
    robot = robot_of(arm.settings)
    return np.array([robot.pose(q)[:3, 3] for q in arm.truth("position")[::5]])


def test_markers_follow_their_specification_and_outlive_a_restart_of_either_node(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path))
    latched = arm.create_publisher(MarkerArray, "proxycbf/obstacles", LATCHED)
    latched.publish(MarkerArray(markers=[ball("cell", 0), ball("cell", 1)]))
    await_count(arm.start(), 2)
    row = ball("row")
    row.type, row.points = Marker.CUBE_LIST, [Point(x=float(k)) for k in range(3)]
    show(arm, ball("people"), ball(""), ball("obstacle"), row)
    await_count(arm, 8)
    show(arm, Marker(ns="people", action=Marker.DELETEALL), Marker(action=Marker.DELETE))
    await_count(arm, 6)

    await_count(arm.launch("guard"), 6, "proxycbf_guard")  # four of them were never latched
    arm.signal()
    arm.wait_until(lambda: arm.processes["node"].poll() is not None)
    await_count(arm.launch(), 6)
    show(arm, Marker(action=Marker.DELETEALL))
    await_count(arm, 0, "proxycbf_guard")


def test_targets_and_markers_in_another_frame_and_in_an_unknown_one(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path)).launch("scene").start()
    await_scene_node(arm)
    pose = PoseStamped()
    pose.header.frame_id, pose.pose.position = "camera", Point(x=2.0, y=-0.3, z=0.2)
    assert arm.send("target_pose", pose) is None
    assert tips(arm.run(1.0))[-1] == pytest.approx([0.8, 0, 1.2], abs=0.01)

    show(arm, ball("it", center=(2.0, -1.0, 0.2), frame="camera"))
    await_count(arm, 1)
    pose.pose.position.y = -1.0
    assert arm.send("target_pose", pose) is None
    gaps = np.linalg.norm(tips(arm.run(0.8)) - [1.5, 0, 1.2], axis=1) - 0.2 - RADIUS
    assert 0.0 < gaps.min() < 0.1

    pose.header.frame_id = "camra"
    assert "Did you mean 'camera'" in arm.send("target_pose", pose)
    assert arm.await_report()["fault"] == ""
    show(arm, ball("lost", frame="map"))
    assert "lost/0 cannot be placed" in arm.await_message("Stopped because")["fault"]
    assert arm.call("reset").success
    assert "does not join 'map'" in arm.go_to([1.0, 1.0])
    show(arm, Marker(ns="lost", action=Marker.DELETE))
    await_scene(arm)
    assert arm.call("reset").success

    # A target that is still on its way must not undo a hold.
    arm.signal(signal.SIGSTOP, "scene")
    pose.header.frame_id = "camera"
    arm.topic("target_pose", PoseStamped).publish(pose)
    assert arm.call("hold").success
    arm.signal(signal.SIGCONT, "scene")
    show(arm, ball("after", frame="camera"))
    await_count(arm, 2)
    assert arm.run(0.05).await_report()["mode"] != "tracking"


class Camera:
    """Shows the wall and the arm itself, and lets the arm run on only once a cloud is taken in."""

    def __init__(self, arm):
        self.arm, self.robot = arm, robot_of(arm.settings)
        self.publisher = arm.create_publisher(PointCloud2, "points", 1)
        arm.launch().launch("scene")
        await_scene(arm, "no new cloud")
        assert arm.answers == 0
        arm.wait_until(self.publisher.get_subscription_count)
        while self.shoot()["scene"] != "ok":
            arm.publish(arm.rig.state)
        arm.connect()

    def shoot(self):
        points = np.vstack([WALL, on_links(self.robot, self.arm.rig.plant.position, 500)])
        self.publisher.publish(cloud_message(points, self.arm.rig.state.time))
        self.arm.await_report()
        return self.arm.await_report()

    def film(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.arm.run(0.1)
            report = self.shoot()
        return report


def test_the_arm_stops_short_of_a_wall_that_a_camera_sees_and_stops_without_it(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path, point_cloud="points", timeout=0.5))
    camera = Camera(arm)
    assert arm.go_to([0.5, 0.0]) is None
    report = camera.film(1.5)
    assert (report["fault"], report["nearest_barrier"]) == ("", "cloud:link2")
    assert 0.0 < 1.5 - RADIUS - tips(arm)[:, 0].max() < 0.1
    assert "WARN" not in arm.output()
    drawn = []
    arm.create_subscription(MarkerArray, "proxycbf_scene/solids", drawn.append, LATCHED)
    arm.wait_until(lambda: drawn)
    assert [m.pose.position.x for m in drawn[0].markers[1:]] == pytest.approx([1.5], abs=0.02)

    assert arm.go_to([2.3, 1.0], 4.0) is None
    for _ in range(9):
        arm.run(0.1).await_report()
    assert "no new cloud has come on points" in arm.await_report()["fault"]
    assert np.abs(arm.truth("velocity")[-1]).max() < 0.02


def test_the_arm_slows_and_keeps_the_last_obstacles_when_the_scene_node_dies(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path, point_cloud="points", silent_speed=0.15))
    Camera(arm)
    arm.signal(signal.SIGKILL, "scene")
    arm.run(0.35).await_message("slowed, because the scene node has fallen silent")
    assert arm.go_to([0.5, 0.0]) is None
    assert arm.run(2.0).await_report()["fault"] == ""
    assert 0.4 < np.abs(arm.truth("velocity")).max() < 0.15 * 4.0 + 0.05
    assert 0.0 < 1.5 - RADIUS - tips(arm)[:, 0].max() < 0.1
    arm.call("guide")  # a hand cannot be slowed
    assert "fallen silent" in arm.run(0.01).await_message("Stopped because")["fault"]


def test_an_allowance_reaches_the_controller_but_frees_no_marker_of_its_label(bench, tmp_path):
    arm = bench(settings=arm_settings(tmp_path, planning_scene="monitored", timeout=5.0)).launch()
    near = robot_of(arm.settings).pose(np.ones(2))[:3, 3] + [0, 0.45, 0]
    parts = {"planned": pack_solids([Solid("cell/0", near, 0.2)])}
    snapshot = {"parts": parts, "problem": "", "seen": 0.0, "camera_problem": ""}

    def nearest(count):
        arm.topic("_scene", String, LATCHED).publish(String(data=json.dumps(snapshot)))
        await_count(arm, count)
        arm.connect()
        return arm.run(0.01).await_report()["nearest_barrier"]

    assert nearest(1) == "cell/0:link2"
    parts["allowed"] = pack_allowed(frozenset([("link2", "cell/0")]))
    parts["planned"] = pack_solids([Solid("cell/0", near, 0.2), Solid("far", near + 9)])
    assert nearest(2) != "cell/0:link2"
    show(arm, ball("cell", center=near))
    assert nearest(3) == "cell/0:link2"


def test_a_frame_from_tf_is_followed_until_it_goes_stale(bench, tmp_path):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs needs a ROS installation")
    from geometry_msgs.msg import TransformStamped

    arm = bench({"tracking.command_timeout": 0.3}, settings=arm_settings(tmp_path))
    await_scene_node(arm.launch("scene").start())
    tf = arm.create_publisher(messages.TFMessage, "/tf", 10)
    arm.wait_until(tf.get_subscription_count)
    cart = TransformStamped(child_frame_id="cart")
    cart.header.frame_id = "world"
    cart.transform.rotation.x, cart.transform.rotation.w = 1.0, 0.0  # upside down

    def drive(x):
        cart.header.stamp, cart.transform.translation.x = to_stamp(arm.rig.state.time), x
        tf.publish(messages.TFMessage(transforms=[cart]))
        arm.await_report()

    drive(-1.0)
    twist = TwistStamped()
    twist.header.frame_id, twist.twist.linear.z = "cart", 0.3
    assert arm.send("twist", twist) is None
    path = tips(arm.run(0.6))
    assert path[-1] - path[0] == pytest.approx([0, 0, -0.09], abs=0.015)
    assert "world -> cart is stale" in arm.send("twist", twist)

    drive(-1.0)
    load = ball("load", center=(0.0, 0.0, -path[-1, 2]), frame="cart")
    load.frame_locked = True
    show(arm, load)
    await_count(arm, 1)
    for x in np.linspace(-1.0, -0.3, 15):
        drive(float(x))
        arm.run(0.05)
    report = arm.await_report()
    assert report["fault"] == ""
    assert float(report["min_barrier"]) < 0.25
    assert "cart is stale" in arm.run(0.35).await_message("Stopped because")["fault"]


def test_a_cloud_is_read_with_any_layout():
    points = np.arange(18.0).reshape(2, 3, 3)
    rows = np.zeros((2, 13), ">f8")  # three points of four fields, and padding
    rows[:, :12].reshape(2, 3, 4)[:] = np.concatenate([points[..., :1], points[..., ::-1]], axis=2)
    message = PointCloud2(height=2, width=3, point_step=32, row_step=104, is_bigendian=True)
    message.fields = [
        PointField(name=name, offset=8 * k, datatype=PointField.FLOAT64, count=1)
        for k, name in enumerate("izyx")
    ]
    message.data.frombytes(rows.tobytes())
    assert pytest.approx(points.reshape(6, 3)) == decode_cloud(serialize_message(message)).points.T
    message.height = 3
    with pytest.raises(ProxyCbfError, match="do not hold 3 by 3"):
        decode_cloud(serialize_message(message))
    message.width = MOST_POINTS
    with pytest.raises(ProxyCbfError, match=f"{3 * MOST_POINTS} points; allowed"):
        decode_cloud(serialize_message(message))
    message.width, message.fields = 3, message.fields[:3]
    with pytest.raises(ProxyCbfError, match="give x, y and z"):
        decode_cloud(serialize_message(message))
