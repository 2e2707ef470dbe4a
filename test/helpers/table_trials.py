"""Aims a geared arm's hand at a table, and measures the gap by the URDF's meshes."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import least_squares

from helpers.arms.designed_arms import example
from helpers.path_trials import HOMES, PLANNED_ARMS, resting_loop
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.contact import Contact

SLAB = Solid("table", np.array([0.0, 0.0, -0.5]), 0.0, np.array([2.0, 2.0, 0.5]))
REACH = {"panda": 0.855, "ur10": 1.3, "xarm7": 0.7}  # m, as the makers give it
POINTING = {"panda": 2, "ur10": 2, "xarm7": 2}  # the tip frame's axis that leaves the flange


@cache
def table_file(name, interface="effort"):
    arm = PLANNED_ARMS[name]
    request = Request(arm.rate, arm.armature, velocity_noise=arm.noise, table=0.0)
    return derive(example(arm.urdf), replace(request, interface=interface)).settings


def over_table(settings, robot, name, reach, tilt=0.0, height=0.15):
    """A pose with the hand pointing down, or tilted outward, at a share of the arm's reach."""
    home = np.array(HOMES[name])
    place = np.array([reach * REACH[name], 0.0, height])
    axis = np.array([np.sin(tilt), 0.0, -np.cos(tilt)])

    def misses(q):
        pose = robot.pose(q)
        off = pose[:3, 3] - place, 0.3 * (pose[:3, POINTING[name]] - axis), 1e-3 * (q - home)
        return np.concatenate(off)

    limits = settings.per_joint("lower") + 0.15, settings.per_joint("upper") - 0.15
    return least_squares(misses, home, bounds=limits).x


class Dive:
    """The hand is sent to 10 cm under the table. `lowest` is the least gap so far, in m."""

    def __init__(self, settings, name, start, **conditions):
        conditions = PLANNED_ARMS[name].conditions(**{"payload": 1.0} | conditions)
        self.loop = loop = resting_loop(settings, start, **conditions)
        self.controller, self.lowest, self.error = loop.controller, np.inf, 0.0
        self._meshes = Contact(settings, self.controller.description, [SLAB], itself=False)
        robot, objects = self.controller.robot, self._meshes.shapes.geometryObjects
        for pair in list(self._meshes.shapes.collisionPairs):
            if objects[pair.first].parentJoint < 3:  # the shoulder stands on it
                self._meshes.shapes.removeCollisionPair(pair)
        self._meshes.reload()
        self.pose = robot.pose(np.array(start))

    @property
    def gap(self):
        return self._meshes.nearest(self.loop.rig.plant.position)[0]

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
