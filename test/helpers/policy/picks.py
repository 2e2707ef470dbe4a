"""A scripted pick of a 25 mm cube, which only friction holds, with and without the shield."""

import math

import numpy as np
import pinocchio

from helpers.policy.trials import ARMS, judged, plant_of
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.plant import mujoco
from proxycbf_ros.sim.policies.episode import Episode
from proxycbf_ros.sim.policies.plant import TIME_STEP, ServoPlant

CUBE, HOVER, LIFTED = 0.025, 0.07, 0.04  # m
AIM_ERROR = 0.003  # m, the deviation of the height at which the script grasps
# Each finger's pad, as a link, a middle and half sizes. MuJoCo would fill a jaw's mesh in.
PADS = {
    "so101": [
        ("gripper_link", (-0.011, 0.0, -0.094), (0.003, 0.006, 0.01)),
        ("moving_jaw_so101_v1_link", (-0.009, -0.071, 0.019), (0.003, 0.01, 0.006)),
    ],
    "panda": [
        ("panda_leftfinger", (0.0, 0.004, 0.045), (0.009, 0.004, 0.009)),
        ("panda_rightfinger", (0.0, -0.004, 0.045), (0.009, 0.004, 0.009)),
    ],
}
# The cube's distance, the gripper's open and closed commands, and the cube's middle in the tip
# frame's x: the SO-101's frame is on its fixed jaw.
JOBS = {"so101": ((0.16, 0.24), 0.9, -0.1, -0.017), "panda": ((0.4, 0.6), 0.04, 0.0, 0.0)}


def _plant_kind(arm, place, yaw, mass):
    class CubePlant(ServoPlant):
        @property
        def cube_height(self):
            return self._data.qpos[-5]

        def _specify(self, root):
            spec, box = super()._specify(root), mujoco.mjtGeom.mjGEOM_BOX
            for link, middle, half in PADS[arm]:
                spec.body(link).add_geom(type=box, pos=middle, size=half, mass=0.0, conaffinity=0)
            spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=(0.0, 0.0, 1.0))
            turn = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
            cube = spec.worldbody.add_body(pos=(*place, CUBE / 2), quat=turn)
            cube.add_geom(type=box, size=[CUBE / 2] * 3, mass=mass)
            cube.add_freejoint()
            for geom in spec.geoms:
                geom.solref, geom.condim, geom.solimp[:2] = (2 * TIME_STEP, 1.0), 4, 0.99
            spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10.0
            return spec

    return CubePlant


def _joints_for(robot, q, position, rotation):
    for _ in range(30):
        pose = robot.pose(q)
        error = np.append(position - pose[:3, 3], 0.1 * pinocchio.log3(rotation @ pose[:3, :3].T))
        jacobian = robot.jacobian(q) * np.repeat([1.0, 0.1], 3)[:, None]
        q = q + np.linalg.solve(jacobian.T @ jacobian + 1e-4 * np.eye(len(q)), error @ jacobian)
    return q


class Script:
    """Smooth moves between joint positions. Each begins once the arm has come to rest."""

    def __init__(self, start, moves):
        self._origin, self._moves, self._began, self._seen = start, list(moves), 0.0, []
        self.ended = None

    def __call__(self, time, q):
        self._seen = [entry for entry in self._seen if entry[0] > time - 0.15] + [(time, q)]
        goal, duration = self._moves[0]
        share = min((time - self._began) / duration, 1.0)
        action = self._origin + (goal - self._origin) * share**2 * (3.0 - 2.0 * share)
        if share == 1.0 and len(self._seen) > 1 and np.abs(self._seen[0][1] - q).max() < 0.006:
            self._origin, self._began = self._moves.pop(0)[0], time
        if not self._moves:
            self.ended = time
            return None
        return action


def pick(arm, servos, settings, seed, shield=None):
    """Whether the cube was lifted, how long that took, and the plant's account of the arm."""
    generator, (reach, wide, shut, aside) = np.random.default_rng([seed, 3]), JOBS[arm]
    robot = Robot(read_description(settings), settings["joints"], settings["tip_frame"])
    distance, bearing = generator.uniform(*reach), generator.uniform(-0.8, 0.8)
    yaw = bearing + generator.uniform(-0.4, 0.4)
    place = distance * np.array([math.cos(bearing), math.sin(bearing)])
    start = np.array(ARMS[arm].start, float)
    home = robot.pose(start[:-1])[:3, :3]
    heading = math.pi * round(math.atan2(home[1, 0], home[0, 0]) / math.pi)
    rotation = pinocchio.exp3(np.array([0.0, 0.0, yaw + heading])) @ np.diag([1.0, -1.0, -1.0])
    grasp = np.append(place, CUBE / 2 + AIM_ERROR * generator.normal()) - aside * rotation[:, 0]
    over = _joints_for(robot, start[:-1], grasp + HOVER * np.eye(3)[2], rotation)
    at = _joints_for(robot, over, grasp, rotation)
    moves = ((over, wide, 1.2), (at, wide, 0.8), (at, shut, 0.5), (over, shut, 0.8))
    script = Script(start, [(np.append(q, grip), duration) for q, grip, duration in moves])

    kind = _plant_kind(arm, place, yaw, ARMS[arm].heaviest * generator.uniform(0.1, 0.5))
    plant = plant_of(arm, settings, servos, kind=kind, mass_error=0.1, seed=seed)
    if shield:
        shield.reset()
    episode = Episode(plant, settings["rate"], settings["delay"], seed).run(script, shield, 12.0)
    changed = [status.changed for status in episode.statuses]
    return {
        "lifted": bool(script.ended and plant.cube_height > LIFTED),
        "time": script.ended or math.inf,
        "changed": float(np.mean(changed)) if changed else 0.0,
        **judged(settings, episode, itself=False),
    }
