"""An SO-101 and a Panda behind a shield, with init's own files, judged on their meshes."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pinocchio
from scipy.spatial import ConvexHull

from helpers.arms.designed_arms import example
from proxycbf_ros import Shield
from proxycbf_ros.design import shield as design
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.policies.episode import Episode
from proxycbf_ros.sim.policies.plant import STS3215, ServoModel, ServoPlant
from proxycbf_ros.sim.policies.reckless import reckless
from proxycbf_ros.sim.scenarios import catalog

# libfranka's example gains, with Menagerie's rotors and friction for the FR3.
IMPEDANCE = ServoModel(
    gain=np.array([600.0, 600, 600, 600, 250, 150, 50]),
    damping=np.array([50.0, 50, 50, 50, 30, 25, 15]),
    strongest=np.repeat([87.0, 12.0], [4, 3]),
    armature=np.repeat([0.195, 0.074], [4, 3]),
    viscous_friction=0.2,
    dry_friction=np.repeat([1.14, 0.5], [4, 3]),
    carries_itself=True,
)
SERVOS = {
    "so101": {
        "menagerie": STS3215,
        # The maker's own MuJoCo model, which sags as a real one does at LeRobot's gain.
        "soft": replace(STS3215, gain=17.8, damping=0.0, strongest=3.35),
    },
    "panda": {
        "impedance": IMPEDANCE,
        # DROID's Pandas lag by about a quarter of a second.
        "slow": replace(IMPEDANCE, damping=0.25 * IMPEDANCE.gain),
        "menagerie": ServoModel(
            np.array([4500.0, 4500, 3500, 3500, 2000, 2000, 2000]),
            np.array([450.0, 450, 350, 350, 200, 200, 200]),
            IMPEDANCE.strongest,
            0.1,
            1.0,
        ),
    },
}


@dataclass(frozen=True)
class Arm:
    urdf: str
    rate: float
    start: tuple
    fingers: tuple
    heaviest: float  # kg


ARMS = {
    "so101": Arm(
        "so_arm_description/urdf/so101.urdf", 30.0, (0, -0.3, 0.3, 1.0, 0, 0.5), ("gripper",), 0.1
    ),
    "panda": Arm(
        catalog.PANDA,
        15.0,
        (0, -0.3, 0, -2.2, 0, 1.9, 0.8, 0.04),
        ("panda_finger_joint1", "panda_finger_joint2"),
        1.0,
    ),
}


@cache
def settings_of(arm, self_collision=True):
    request = Request(ARMS[arm].rate, interface="position", delay=design.DELAY, table=0.0)
    return derive(example(ARMS[arm].urdf), replace(request, self_collision=self_collision)).settings


def plant_of(arm, settings, servos, start=None, kind=ServoPlant, **conditions):
    start = np.array(ARMS[arm].start if start is None else start, float)
    description, fingers = read_description(settings), ARMS[arm].fingers
    return kind(
        settings, description, start, SERVOS[arm][servos], Conditions(**conditions), fingers
    )


class Meshes:
    """The URDF's collision meshes at the plant's true joints, fingers included."""

    def __init__(self, settings, driven):
        description, count = read_description(settings), len(settings["joints"])
        self._contact = Contact({"joints": driven, "urdf": settings["urdf"]}, description, (), True)
        self._robot = robot = Robot(description, driven)
        self._corners = [
            (shape.parentJoint, _corners(shape))
            for shape in self._contact.shapes.geometryObjects
            if shape.parentJoint > 1  # the first link only turns over the base
        ]
        fingers = range(count + 1, robot.model.njoints)
        self._own = {(first, second) for first in fingers for second in fingers}

    def height(self, q):
        robot = self._robot
        pinocchio.forwardKinematics(robot.model, robot.data, robot.expand(q))
        poses = [pose.homogeneous[2] for pose in robot.data.oMi]
        return min(float(corners.dot(poses[joint]).min()) for joint, corners in self._corners)

    def touches_itself(self, q):
        return bool(self._contact.touching(q) - self._own)


def _corners(shape):
    body = shape.geometry
    if hasattr(body, "halfSide"):
        points = body.halfSide * (2.0 * np.indices((2, 2, 2)).reshape(3, -1).T - 1.0)
    else:
        points = np.array(body.vertices())
        points = points[ConvexHull(points).vertices]
    return np.column_stack([points, np.ones(len(points))]) @ shape.placement.homogeneous.T


_MESHES = {}


def judged(settings, episode, itself=True):
    """The least height over the table in m, whether links met, and what the shield said."""
    signals, driven = episode.signals(), tuple(episode.plant.driven)
    if driven not in _MESHES:
        _MESHES[driven] = Meshes(settings, driven)
    meshes, poses = (
        _MESHES[driven],
        np.hstack([signals["plant_position"], signals["plant_fingers"]]),
    )
    heights = np.array([meshes.height(q) for q in poses])
    arm = signals["plant_position"]
    return {
        "height": float(heights.min()),
        "lowest_at": float(signals["plant_time"][heights.argmin()]),
        "last_height": float(heights[-1]),
        "itself": itself and any(map(meshes.touches_itself, poses[::2])),
        "limit": float(
            np.minimum(arm - settings.per_joint("lower"), settings.per_joint("upper") - arm).min()
        ),
        "fault": next((status.fault for status in episode.statuses if status.fault), ""),
        "travel": float(np.abs(np.diff(arm, axis=0)).max(axis=1).sum()),
    }


@cache
def _shield(arm, self_collision):
    return Shield(settings_of(arm, self_collision))


def reckless_episode(arm, servos, kind, seed, duration=4.0, shield=None, shielded=True):
    """Odd seeds slide. The load, the masses' errors and the latency are drawn from the seed."""
    shield, generator = shield or _shield(arm, True), np.random.default_rng(seed)
    settings, load = shield.settings, ARMS[arm].heaviest * generator.random()
    shield.reset()
    shield.slide = bool(seed % 2)
    plant = plant_of(arm, settings, servos, payload=load, mass_error=0.1, seed=seed)
    movable = urdf.movable_joints(urdf.parse(shield.description))
    lower, upper = np.array([(movable[k].lower, movable[k].upper) for k in plant.driven]).T
    policy = reckless(kind, shield.controller.robot, lower, upper, seed)
    episode = Episode(plant, settings["rate"], settings["delay"], seed)
    return episode.run(policy, shield if shielded else None, duration)
