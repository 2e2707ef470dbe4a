"""Short runs for the 3-D view's tests, and the scene inside a page."""

import base64
import gzip
import json
import re
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from helpers.arms.sample_arms import twolink_settings
from proxycbf_ros import Trajectory, files
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.scenarios.scenario import Scenario

NEEDS_MESHCAT = pytest.mark.skipif(not find_spec("meshcat"), reason="MeshCat is not installed")
CRATE = "</script><img src=x onerror=window.hacked=1>"
DRIFT = np.array([0.0, 0.0, -0.1])  # m/s, of the ball


@cache
def run_into_a_crate():
    """The two-link arm swings its tip down onto a box, and a ball drifts past far away."""
    floor = {"type": "plane", "point_z": -1.5, "normal_z": 1.0}
    settings = twolink_settings(things={"type": "obstacles"}, floor=floor)
    solids = (
        Solid(CRATE, np.array([1.9, 0.0, -0.2]), half_size=np.array([0.4, 0.3, 0.2])),
        Solid("ball", np.array([-1.0, 0.0, 1.0]), 0.2, velocity=DRIFT),
    )
    path = Trajectory(settings["joints"], [0.6], [[-0.3, 0.2]])
    start = np.array([0.2, 0.2])
    scenario = Scenario("crate", start, 1.2, Conditions(delay=1), trajectory=path, obstacles=solids)
    return Loop(settings, scenario).run().log()


def with_finger(folder):
    """Changes that give the two-link arm a sliding finger, with a hull for one of two spheres."""
    finger = """<link name="finger"/><joint name="grip" type="prismatic">
      <parent link="tip"/><child link="finger"/><origin xyz="0.1 0 0" rpy="0.4 0 0"/>
      <axis xyz="0 0 1"/><limit lower="0" upper="0.2" effort="1" velocity="1"/></joint></robot>"""
    arm = files.config_file("twolink.urdf").read_text()
    (folder / "arm.urdf").write_text(arm.replace("</robot>", finger))
    return {
        "urdf": str(folder / "arm.urdf"),
        "body.links": ["link2"],
        "body.spheres.link2": [0.5, 0, 0, 0.1, 1.1, 0, 0, 0.3],
        "body.replaced": ["link2 1.1 0 0 0.3"],
        "body.hulls": [f"finger 0 {x} {y} {z} 0.01" for x, y, z in 0.1 * np.eye(4, 3)],
    }


def scene_in(html):
    return json.loads(gzip.decompress(base64.b64decode(re.search('view-scene">(.*?)<', html)[1])))
