"""The arm's physics in MuJoCo, which shares no dynamics code with the controller."""

import math
import xml.etree.ElementTree as ElementTree

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions

try:
    import mujoco
except ImportError as error:
    raise ProxyCbfError("Simulating needs MuJoCo: pip install mujoco.") from error

LONGEST_STEP = 0.001  # s


class Plant:
    """The URDF without joint stops or contacts, so that every violation shows."""

    def __init__(
        self, settings: Settings, description: str, start: Array, conditions: Conditions
    ) -> None:
        joints = settings["joints"]
        movable = urdf.movable_joints(urdf.parse(description))
        driven = urdf.drives(movable, joints)
        root = urdf.skeleton(description)
        _vary_masses(root, conditions)
        if conditions.payload:
            _add_payload(
                root, settings["tip_frame"] or movable[joints[-1]].child, conditions.payload
            )
        for element in root.findall("joint"):
            joint = movable.get(element.get("name", ""))
            if joint and joint.name not in driven and joint.rest == 0.0:
                element.set("type", "fixed")
                del movable[joint.name]
        ElementTree.SubElement(
            ElementTree.SubElement(root, "mujoco"),
            "compiler",
            balanceinertia="true",
            boundmass="1e-6",
            boundinertia="1e-9",
            fusestatic="false",
        )
        try:
            spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
            for joint in movable.values():
                if joint.name not in joints:
                    _constrain(spec, joint, joints, driven.get(joint.name))
            self._model = model = spec.compile()
        except ValueError as error:
            raise ProxyCbfError(f"MuJoCo cannot load the URDF: {error}") from error

        period = 1.0 / settings["rate"]
        self._substeps = math.ceil(period / LONGEST_STEP - 1e-9)
        model.opt.timestep = period / self._substeps
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        self._index = np.array([model.joint(name).dofadr[0] for name in joints])
        model.dof_armature[self._index] = settings.per_joint("armature") * (
            1 + conditions.armature_error
        )
        self._friction = model.dof_frictionloss[
            self._index
        ] + conditions.friction * settings.per_joint("torque")
        model.dof_frictionloss[self._index] = self._friction
        model.dof_solref[:] = (2 * model.opt.timestep, 1.0)  # the default lets a stuck joint creep
        model.dof_solimp[:, :2] = 0.999
        self._data = data = mujoco.MjData(model)
        mujoco.mj_setConst(model, data)

        self._coupling = np.zeros((model.nv, len(joints)))
        for joint in movable.values():
            row = model.joint(joint.name).dofadr[0]
            index, multiplier, offset = driven.get(joint.name, (0, 0.0, joint.rest))
            self._coupling[row, index] = multiplier
            data.qpos[row] = multiplier * start[index] + offset
        mujoco.mj_forward(model, data)
        self.holding_torque: Array = data.qfrc_bias @ self._coupling  # at the start

    @property
    def position(self) -> Array:
        return self._data.qpos[self._index]

    @property
    def velocity(self) -> Array:
        return self._data.qvel[self._index]

    def advance(self, torque: Array) -> None:
        """Apply a torque for one control period."""
        self._data.qfrc_applied[self._index] = torque
        mujoco.mj_step(self._model, self._data, self._substeps)

    def jam(self, joint: int, jammed: bool = True) -> None:
        """Seize a joint with more friction than its motor can overcome, or free it."""
        self._model.dof_frictionloss[self._index[joint]] = 1e5 if jammed else self._friction[joint]


def _vary_masses(root: ElementTree.Element, conditions: Conditions) -> None:
    generator = np.random.default_rng([conditions.seed, 1])
    for inertial in root.findall("link/inertial"):
        factor = 1.0 + conditions.mass_error * generator.uniform(-1.0, 1.0)
        for element in (*inertial.findall("mass"), *inertial.findall("inertia")):
            element.attrib = {k: repr(float(v) * factor) for k, v in element.attrib.items()}


def _add_payload(root: ElementTree.Element, frame: str, mass: float) -> None:
    joint = ElementTree.SubElement(root, "joint", name="proxycbf_payload_mount", type="fixed")
    ElementTree.SubElement(joint, "parent", link=frame)
    ElementTree.SubElement(joint, "child", link="proxycbf_payload")
    link = ElementTree.SubElement(root, "link", name="proxycbf_payload")
    inertial = ElementTree.SubElement(link, "inertial")
    ElementTree.SubElement(inertial, "mass", value=repr(mass))
    moment = repr(0.4 * mass * 0.04**2)  # of a ball of 4 cm radius
    ElementTree.SubElement(
        inertial, "inertia", ixx=moment, iyy=moment, izz=moment, ixy="0", ixz="0", iyz="0"
    )


def _constrain(
    spec: "mujoco.MjSpec",
    joint: urdf.Joint,
    controlled: tuple[str, ...],
    drive: tuple[int, float, float] | None,
) -> None:
    """Tie a joint to the controlled one that it mimics, or to its rest position."""
    equality = spec.add_equality()
    equality.type, equality.objtype = mujoco.mjtEq.mjEQ_JOINT, mujoco.mjtObj.mjOBJ_JOINT
    equality.name1 = joint.name
    equality.data[:5] = (joint.rest, 0, 0, 0, 0)
    equality.solref, equality.solimp[:2] = (2 * LONGEST_STEP, 1.0), 0.999
    if drive:
        equality.name2 = controlled[drive[0]]
        equality.data[:2] = drive[2], drive[1]
