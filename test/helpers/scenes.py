"""The two-link arm with spheres and a camera, and things for the camera to see."""

import numpy as np

from proxycbf_ros.control.barriers.shapes import Solids
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.scenarios import catalog

# Beside the arm's plane, and turned a quarter about z: its x is the root's y.
CAMERA = """<link name="camera"/><joint name="mount" type="fixed"><parent link="world"/>
<child link="camera"/><origin xyz="0.5 -2 1" rpy="0 0 1.5707963267949"/></joint></robot>"""
CAMERA_POSE = np.array([[0, -1, 0, 0.5], [1, 0, 0, -2], [0, 0, 1, 1], [0, 0, 0, 1.0]])
FINGER = """<link name="{0}"/><joint name="{0}_slide" type="prismatic"><parent link="tip"/>
<child link="{0}"/><axis xyz="0 {1} 0"/><limit lower="0" upper="0.1" effort="1" velocity="1"/>{2}
</joint>"""
RADIUS = 0.08
ROD = [x for along in np.linspace(0.1, 1.0, 10) for x in (float(along), 0.0, 0.0, RADIUS)]


def arm_settings(folder, **scene):
    settings = catalog.demo_settings("joint", {})
    (folder / "arm.urdf").write_text(read_urdf(settings["urdf"]).replace("</robot>", CAMERA))
    return settings.replace(
        {
            "urdf": str(folder / "arm.urdf"),
            "velocity_uncertainty": 0.05,
            "velocity_error_bound": 0.2,
            "body": {"links": ["link1", "link2"], "spheres": {"link1": ROD, "link2": ROD}},
            "barrier_names": ["things"],
            "barriers.things": {"type": "obstacles", "whole_arm": True},
            **{f"scene.{name}": value for name, value in scene.items()},
        }
    )


def gripper_settings(folder, **scene):
    """Two fingers that each open by 0.1 m across the arm's plane, toward a side wall."""
    settings = arm_settings(folder, **scene)
    fingers = FINGER.format("left", 1, "") + FINGER.format(
        "right", -1, '<mimic joint="left_slide"/>'
    )
    urdf = folder / "arm.urdf"
    urdf.write_text(urdf.read_text().replace("</robot>", fingers + "</robot>"))
    return settings.replace(
        {
            "body.hulls": [
                f"{side} 0 {x} 0 0 0.01" for side in ("left", "right") for x in (0, 0.1)
            ],
            "barrier_names": ["things", "side"],
            "barriers.side": {"type": "plane", "whole_arm": True, "normal_y": -1.0, "point_y": 0.3},
        }
    )


def robot_of(settings):
    return Robot(read_urdf(settings["urdf"]), settings["joints"], settings["tip_frame"])


def on_links(robot, q, count=2000, radius=0.05):
    """Points on the arm's own surface, (n, 3)."""
    rng = np.random.default_rng(0)
    along, angle = rng.uniform(0.1, 1.0, count), rng.uniform(0, 2 * np.pi, count)
    local = np.array([along, radius * np.cos(angle), radius * np.sin(angle), np.ones(count)])
    return np.hstack([robot.pose(q, link) @ local for link in ("link1", "link2")])[:3].T


def plate(corner, first, second, count=60):
    """A grid of points (n, 3) along two edges from a corner."""
    shares = np.indices((count, count)).reshape(2, -1).T / (count - 1)
    return corner + shares @ np.array([first, second])


def as_seen(points):
    """In the camera's frame, (3, n)."""
    return ((points - CAMERA_POSE[:3, 3]) @ CAMERA_POSE[:3, :3]).T.astype(np.float32)


def distances(solids, points):
    """From each point to the nearest solid. Not positive inside one."""
    return Solids(solids).evaluate(np.asarray(points, float), 0.0)[0].min(axis=1)
