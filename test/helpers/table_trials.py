"""Aims a geared arm's hand at a table, and measures the gap by the URDF's meshes."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pinocchio
from scipy.optimize import least_squares

from helpers.arms.designed_arms import example
from helpers.path_trials import HOMES, PLANNED_ARMS, resting_loop
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.contact import Contact

REACH = {"panda": 0.855, "ur10": 1.3, "xarm7": 0.7}  # m, as the makers give it


@cache
def table_file(name, interface="effort"):
    arm = PLANNED_ARMS[name]
    request = Request(arm.rate, arm.armature, velocity_noise=arm.noise, table=0.0)
    return derive(example(arm.urdf), replace(request, interface=interface)).settings


def above_table(settings, name, reach, tilt=0.0, height=0.15, **conditions):
    """An arm with its hand pointing down, or tilted outward, at a share of its reach."""
    robot = Robot(read_urdf(settings["urdf"]), settings["joints"], settings["tip_frame"])
    home = np.array(HOMES[name])
    place = np.array([reach * REACH[name], 0.0, height])
    axis = np.array([np.sin(tilt), 0.0, -np.cos(tilt)])

    def misses(q):
        pose = robot.pose(q)
        off = pose[:3, 3] - place, 0.3 * (pose[:3, 2] - axis), 1e-3 * (q - home)
        return np.concatenate(off)

    limits = settings.per_joint("lower") + 0.15, settings.per_joint("upper") - 0.15
    return Dive(settings, name, least_squares(misses, home, bounds=limits).x, **conditions)


def vertices(shape):
    """Of a mesh or a box, on its joint."""
    geometry, place = shape.geometry, shape.placement
    if hasattr(geometry, "halfSide"):
        own = np.array(list(product((-1, 1), repeat=3))) * geometry.halfSide
    else:
        own = np.array(geometry.vertices())
    return own @ place.rotation.T + place.translation


def among_solids(name, interface, seed, seconds=5.0):
    """Far poses, at full speed, among thin plates, rods, blocks and balls. Judged by Coal."""
    random, file = np.random.default_rng([seed, 23]), table_file(name, interface)
    dive = above_table(file, name, 0.6, height=0.4, seed=seed)
    controller, centre, solids = dive.controller, dive.tip, []
    controller.set_fingers(dict.fromkeys(controller.safe_set.finger_joints, 0.0))
    while len(solids) < 5:
        half = random.choice([0.0, 0.001, 0.02, 0.15], 3) * (len(solids) > 0)
        place, turn = centre + random.normal(0.0, 0.2, 3), pinocchio.exp3(random.normal(size=3))
        solid = Solid(f"thing{len(solids)}", place, 0.0 if half.any() else 0.02, half, turn)
        controller.set_obstacles([solid])
        h = controller.safe_set.evaluate(dive.loop.rig.plant.position)[0]
        if all("thing" not in controller.safe_set.name(row) for row in np.flatnonzero(h < 0.05)):
            solids.append(solid)
    controller.set_obstacles(solids)
    meshes, gaps = Contact(file, controller.description, solids, itself=False), []
    while dive.loop.time < seconds and not controller.status.fault:
        turn = pinocchio.Quaternion(*np.roll(dive.orientation, 1)).matrix()
        turn = pinocchio.Quaternion(pinocchio.exp3(random.normal(0.0, 0.6, 3)) @ turn).coeffs()
        controller.reach(solids[random.integers(5)].center + random.normal(0.0, 0.05, 3), turn)
        for _ in range(50):
            gaps.append(meshes.nearest(dive.run(0.02).loop.rig.plant.position)[0])
    return {"gap": min(*gaps, dive.lowest), "error": dive.error, "fault": controller.status.fault}


class Dive:
    """`lowest` is the least gap so far, in m, and `error` the largest ‖e‖/L."""

    def __init__(self, settings, name, start, **conditions):
        conditions = PLANNED_ARMS[name].conditions(**{"payload": 1.0} | conditions)
        self.loop = loop = resting_loop(settings, start, **conditions)
        self.controller, self.lowest, self.error = loop.controller, np.inf, 0.0
        self._robot = robot = Robot(self.controller.description, settings["joints"])
        shapes = Contact(settings, robot.description, [], itself=False).shapes.geometryObjects
        # The shoulder stands on the table.
        self._meshes = [(k.parentJoint, vertices(k)) for k in shapes if k.parentJoint > 2]
        pose = self.controller.robot.pose(np.array(start))
        self._place, self.orientation = pose[:2, 3], pinocchio.Quaternion(pose[:3, :3]).coeffs()

    def aim(self, height=-0.1):
        self.result = self.controller.reach([*self._place, height], self.orientation)
        return self

    @property
    def tip(self):
        return self.controller.robot.pose(self.loop.rig.plant.position)[:3, 3]

    @property
    def gap(self):
        robot = self._robot
        pinocchio.forwardKinematics(robot.model, robot.data, self.loop.rig.plant.position)
        ups = [robot.data.oMi[joint].homogeneous[2] for joint, _ in self._meshes]
        gaps = (
            (own @ up[:3]).min() + up[3] for up, (_, own) in zip(ups, self._meshes, strict=True)
        )
        return float(min(gaps))

    def run(self, seconds, force=0.0):
        """`force` presses the tip down, in N."""
        rig, end = self.loop.rig, self.loop.time + seconds
        while self.loop.time < end:
            rig.push = -force * self.controller.robot.jacobian(rig.plant.position)[2]
            self.loop.step()
            status = self.controller.status
            self.error = max(self.error, status.velocity_error / status.velocity_error_bound)
            if rig.steps % 5 == 0:
                self.lowest = min(self.lowest, self.gap)
        return self
