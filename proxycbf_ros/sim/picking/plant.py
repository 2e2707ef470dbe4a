"""The plant with a gripper, a table, a cube and a bin, which push and rub on each other."""

import math
import xml.etree.ElementTree as ElementTree

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.meshes import find_mesh
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.picking.cell import CUBE, Cell, bin_boxes
from proxycbf_ros.sim.plant import LONGEST_STEP, Plant, mujoco

FINGERS, OPEN = ("panda_finger_joint1", "panda_finger_joint2"), 0.04  # m, of each
# Of each finger, in N and m/s. A Franka Hand gives 30 to 70 N, at up to this speed.
GRIP_FORCE, FINGER_SPEED = 40.0, 0.05
FINGER_DRIVE = 1.0  # kg: its motor and spindle, as felt at the finger
FINGER_RANGE = 0.002  # m from its goal, within which a finger's force falls off
FRICTION = 0.6  # of every surface; rubber has more
# MuJoCo's friction lets a held thing creep, unless it is this much stiffer than the contact.
FRICTION_STIFFNESS = 20.0


class PickPlant(Plant):
    """Links are the URDF's collision shapes, as MuJoCo reads them. The bin is fixed.

    Nothing but friction holds the cube.
    """

    loose = FINGERS

    def __init__(
        self, settings: Settings, description: str, start: Array, conditions: Conditions, cell: Cell
    ) -> None:
        self._cell, self._urdf = cell, urdf.parse(description)
        self._folder = files.resolve(settings["urdf"]).parent
        super().__init__(settings, description, start, conditions)
        model, data = self._model, self._data
        self._fingers = [model.joint(name).dofadr[0] for name in FINGERS]
        model.dof_damping[self._fingers] = GRIP_FORCE / FINGER_SPEED
        data.qpos[self._fingers] = data.ctrl[:] = OPEN
        mujoco.mj_forward(model, data)
        self._owners = [model.body(body).name for body in model.geom_bodyid]
        moving = model.body_weldid[model.geom_bodyid] > 0
        self._shapes = [k for k in np.flatnonzero(moving).tolist() if self._owners[k] != "cube"]
        self._fixtures = [k for k, name in enumerate(self._owners) if name in ("table", "bin")]
        self._forbidden = np.zeros((model.ngeom, model.ngeom), bool)
        self._forbidden[np.ix_(self._shapes, self._fixtures)] = True
        self._forbidden |= self._forbidden.T

    @property
    def fingers(self) -> Array:
        return self._data.qpos[self._fingers]

    @property
    def cube(self) -> Array:
        """Its middle, and its quaternion x, y, z, w."""
        return self._data.qpos[[-7, -6, -5, -3, -2, -1, -4]]

    def grip(self, closed: bool) -> None:
        self._data.ctrl[:] = 0.0 if closed else OPEN

    def touches(self) -> list[tuple[str, str]]:
        """Each of the table and the bin that a link is in contact with, and that link."""
        pairs = self._data.contact.geom
        found = pairs[self._forbidden[pairs[:, 0], pairs[:, 1]]].tolist()
        ordered = (pair if pair[0] in self._fixtures else pair[::-1] for pair in found)
        return [(self._owners[fixture], self._owners[shape]) for fixture, shape in ordered]

    def distances(self, known: dict[str, float]) -> dict[str, float]:
        """From the nearest link to the table and to the bin, in m, or the `known` if less."""
        least = dict(known)
        for fixture in self._fixtures:
            name = self._owners[fixture]
            for shape in self._shapes:
                pair = self._model, self._data, fixture, shape
                least[name] = min(least[name], mujoco.mj_geomDistance(*pair, least[name], None))
        return least

    def _specify(self, root: ElementTree.Element) -> "mujoco.MjSpec":
        for mesh in self._urdf.findall("link/collision/geometry/mesh"):
            if (path := find_mesh(mesh.get("filename", ""), self._folder)) is None:
                raise ProxyCbfError(f"Mesh {mesh.get('filename')} was not found.")
            mesh.set("filename", str(path))
        for link, full in zip(root.findall("link"), self._urdf.findall("link"), strict=False):
            link.extend(full.findall("collision"))
        next(root.iter("compiler")).set("strippath", "false")
        spec = super()._specify(root)
        for geom in spec.geoms:
            geom.conaffinity = 0  # links meet the cell, and not each other
        _add_cell(spec, self._cell)
        _add_gripper(spec)
        for geom in spec.geoms:
            geom.friction[0], geom.solref = FRICTION, (2 * LONGEST_STEP, 1.0)
        spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, FRICTION_STIFFNESS
        return spec


def _add_cell(spec: "mujoco.MjSpec", cell: Cell) -> None:
    def body(name: str, x: float, y: float, yaw: float, z: float = 0.0) -> "mujoco.MjsBody":
        turn = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
        return spec.worldbody.add_body(name=name, pos=(x, y, z), quat=turn)

    box = mujoco.mjtGeom.mjGEOM_BOX
    body("table", 0.0, 0.0, 0.0).add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=(0.0, 0.0, 1.0))
    walls = body("bin", *cell.bin)
    for size, middle in bin_boxes():
        walls.add_geom(type=box, size=size / 2, pos=middle)
    cube = body("cube", *cell.cube, z=CUBE / 2)
    cube.add_geom(type=box, size=[CUBE / 2] * 3, mass=cell.mass)
    cube.add_freejoint()


def _add_gripper(spec: "mujoco.MjSpec") -> None:
    """Position servos of limited force. A belt keeps the fingers alike."""
    stiffness = GRIP_FORCE / FINGER_RANGE
    for name in FINGERS:
        spec.joint(name).armature = FINGER_DRIVE
        motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.biastype = mujoco.mjtBias.mjBIAS_AFFINE
        motor.gainprm[0], motor.biasprm[1] = stiffness, -stiffness
        motor.forcelimited, motor.forcerange = True, (-GRIP_FORCE, GRIP_FORCE)
    belt = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, objtype=mujoco.mjtObj.mjOBJ_JOINT)
    belt.name1, belt.name2 = FINGERS
    belt.data[:5], belt.solref = (0, 1, 0, 0, 0), (2 * LONGEST_STEP, 1.0)
