import numpy as np
import pinocchio
import pytest
from visualization_msgs.msg import Marker

from helpers.viewed_runs import with_finger
from proxycbf_ros.control.barriers.geometry import build_shapes
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.report.drawing import SafeSetDrawing
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.rviz import marker_shapes
from proxycbf_ros.sim.scenarios import catalog

PLACE = {"center_x": 0.4, "center_z": -0.3, "margin": 0.05}
BOX = {**PLACE, "size_x": 1.0, "size_y": 2.0, "size_z": 3.0, "yaw": 0.5}
BARRIERS = [
    {"type": "plane", "point_z": -0.5, "normal_x": 0.3, "normal_z": 1.0, "margin": 0.05},
    {"type": "box", **BOX},
    {"type": "keep_out_box", **BOX},
    {"type": "keep_in_sphere", "radius": 1.5, **PLACE},
    {"type": "keep_out_sphere", "radius": 0.2, **PLACE},
    {"type": "quadric", "xx": 1.0, "zz": 2.0, "xz": 0.5, "constant": -0.25},
    {"type": "quadric", "zz": -1.0, "linear_x": 1.0, "constant": 1.0},
    {"type": "quadric", "linear_x": 1.0, "linear_z": 1.0, "constant": 1.0},
]


def draw(changes, read=()):
    settings = catalog.demo_settings("joint", changes)
    robot = Robot(read_urdf(settings["urdf"]), settings["joints"], settings["tip_frame"])
    shapes = SafeSetDrawing(robot).shapes(settings, read)
    return settings, robot, {m.ns: m for m in marker_shapes.markers(shapes)}


def surface_points(marker):
    """Its points, or for a solid the middles of its faces, in the marker's frame."""
    place, turn, size = marker.pose.position, marker.pose.orientation, marker.scale
    points = np.array([[p.x, p.y, p.z] for p in marker.points])
    if marker.type in (Marker.CUBE, Marker.SPHERE):
        points = np.vstack([np.eye(3), -np.eye(3)]) * [size.x, size.y, size.z] / 2
    rotation = pinocchio.Quaternion(turn.w, turn.x, turn.y, turn.z).matrix()
    return points @ rotation.T + [place.x, place.y, place.z]


@pytest.mark.parametrize("barrier", BARRIERS, ids=lambda barrier: barrier["type"])
def test_a_barrier_is_drawn_where_it_is_zero(barrier):
    settings, _, markers = draw({"barrier_names": ["it"], "barriers.it": barrier})
    points = surface_points(markers["barriers.it"])
    (shapes,) = build_shapes({"it": settings.barrier("it")})
    assert len(points) >= 6
    assert np.abs(shapes.evaluate(points, 0.0)[0].min(axis=1)).max() < 0.002


@pytest.mark.parametrize("reading", [{}, {"grip": 0.15}], ids=["swept", "read"])
def test_a_hull_is_drawn_as_it_is_guarded_and_in_place_of_its_sphere(reading, tmp_path):
    floor = {"type": "plane", "normal_z": 1.0, "whole_arm": True}
    changes = with_finger(tmp_path) | {"barrier_names": ["it"], "barriers.it": floor}
    settings, robot, markers = draw(changes, reading)
    assert (markers["body.link2"].id, markers["body.link2"].pose.position.x) == (0, 0.5)

    safe_set, q, hull = SafeSet(settings, robot), np.array([0.4, 0.9]), markers["body.finger"]
    safe_set.set_fingers(reading)
    (guarded,) = safe_set.hulls.placed(q)
    whole = Robot(robot.description, [*robot.joints, "grip"])  # as tf has it
    pose = whole.pose(np.append(q, reading.get("grip", 0.0)), hull.header.frame_id)
    drawn = surface_points(hull) @ pose[:3, :3].T + pose[:3, 3]
    ways = np.random.default_rng(0).normal(size=(3, 50))
    ways /= np.linalg.norm(ways, axis=0)
    reach = (guarded.corners @ ways).max(axis=0) + guarded.radius
    assert (drawn @ ways).max(axis=0) == pytest.approx(reach, abs=0.12 * guarded.radius)
    a, b, c = (drawn - drawn.mean(axis=0)).reshape(-1, 3, 3).transpose(1, 0, 2)
    assert (np.cross(a, b) * c).sum(axis=1).min() > -1e-12  # RViz hides a triangle's back


def test_a_joints_sector_ends_where_the_link_points_at_its_limits():
    _, robot, markers = draw({})
    sector = markers["limits.joint2"]
    hub, first, *_, last, _ = surface_points(sector)
    for end, angle in ((first, -1.0), (last, 2.0)):
        q = np.array([0.7, angle])
        tip = np.linalg.solve(robot.pose(q, sector.header.frame_id), robot.pose(q))[:3, 3]
        assert (end - hub) / np.linalg.norm(end - hub) == pytest.approx(tip - hub)
