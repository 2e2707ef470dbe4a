"""The arm's physics in MuJoCo, which shares no dynamics code with the controller."""

import math
import xml.etree.ElementTree as ElementTree

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.design.loop.drives import guessed_stiffness
from proxycbf_ros.design.survey import PAYLOAD_RADIUS
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import numbers, urdf
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions

try:
    import mujoco
except ImportError as error:
    raise ProxyCbfError("Simulating needs MuJoCo: pip install mujoco.") from error

LONGEST_STEP, LONGEST_GEARED_STEP, SHORTEST_STEP = 0.001, 0.0005, 0.00002  # s
LEAST_SERVO_ROTOR, LEAST_MOMENT = 0.01, 1e-9  # kg·m²
# A servo's velocity and position loops close at these rates, in 1/s, on the inertia at the start.
SERVO_VELOCITY_RATE, SERVO_POSITION_RATE = 1000.0, 200.0


class Plant:
    """The URDF without joint stops or contacts, so that every violation shows.

    A geared joint is two in a row on one axis: the rotor, which has the torque, the armature and
    the friction, and then the spring's deflection. The link is at their sum.
    """

    loose: tuple[str, ...] = ()  # joints besides the arm's, which a subclass moves

    def __init__(
        self, settings: Settings, description: str, start: Array, conditions: Conditions
    ) -> None:
        joints = settings["joints"]
        movable = urdf.movable_joints(urdf.parse(description))
        driven = urdf.drives(movable, joints)
        root = urdf.skeleton(description)
        _drop_negatives(root)
        _vary_masses(root, conditions)
        if conditions.payload:
            _add_payload(
                root, settings["tip_frame"] or movable[joints[-1]].child, conditions.payload
            )
        movable = {name: joint for name, joint in movable.items() if name not in self.loose}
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
            boundinertia=repr(LEAST_MOMENT),
            fusestatic="false",
        )
        rotor = conditions.per_joint("armature", settings.per_joint("armature"))
        rotor = rotor * (1 + conditions.armature_error)
        slides = np.array([movable[name].kind == "prismatic" for name in joints])
        stiffness = _stiffness(settings, conditions, rotor, slides)
        self._geared = stiffness > 0.0
        if settings.servoed:  # its URDF need not have inertias
            rotor = np.where(rotor > 0.0, rotor, LEAST_SERVO_ROTOR)
        springs = {f"{name} spring": name for name in np.array(joints)[self._geared].tolist()}
        try:
            spec = self._specify(root)
            for joint in movable.values():
                if joint.name not in joints:
                    _constrain(spec, joint, joints, driven.get(joint.name))
            for spring, name in springs.items():
                rigid = spec.joint(name)
                rigid.armature = rotor[joints.index(name)]  # or the two would be singular
                added = spec.body(movable[name].child).add_joint()
                added.name, added.type, added.axis, added.pos = (
                    spring,
                    rigid.type,
                    rigid.axis,
                    rigid.pos,
                )
            self._model = model = spec.compile()
        except ValueError as error:
            raise ProxyCbfError(f"MuJoCo cannot load the URDF: {error}") from error

        self._period = 1.0 / settings["rate"]
        self._divide_period(LONGEST_STEP)
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        self._index = np.array([model.joint(name).dofadr[0] for name in joints])
        self._springs = np.array([model.joint(name).dofadr[0] for name in springs], dtype=int)
        model.dof_armature[self._index] = rotor
        none = np.zeros(len(joints))
        dry, viscous = (conditions.per_joint(f"{k}_friction", none) for k in ("dry", "viscous"))
        self._friction = np.maximum(model.dof_frictionloss[self._index], dry)
        self._friction += conditions.friction * settings.per_joint("torque")
        model.dof_frictionloss[self._index] = self._friction
        model.dof_damping[self._index] = np.maximum(model.dof_damping[self._index], viscous)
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
        self._motor, self._lag = self.holding_torque.copy(), conditions.torque_lag
        # One row a joint, to pick its rotor, or that and its spring, from MuJoCo's coordinates.
        self._links = np.eye(model.nv)[self._index]
        self._links[self._geared.nonzero()[0], self._springs] = 1.0
        if springs:
            self._wind_up(stiffness[self._geared], rotor[self._geared], conditions.damping_ratio)
        if settings.servoed:
            self._taken = np.zeros(len(joints))
            self._fit_servo(settings.per_joint("torque"))
        model.dof_solref[:] = (2 * model.opt.timestep, 1.0)  # the default lets a stuck joint creep

    @property
    def position(self) -> Array:
        # A free body comes last, and has one number more.
        return self._links.dot(self._data.qpos[: self._model.nv])

    @property
    def velocity(self) -> Array:
        return self._links.dot(self._data.qvel)

    @property
    def rotor_velocity(self) -> Array:
        return self._data.qvel[self._index]

    def advance(self, torque: Array, outside: Array) -> None:
        """Ask the motors for a torque for one period, while another acts on the links."""
        model, data = self._model, self._data
        if len(self._springs):
            data.qfrc_applied[self._springs] = outside[self._geared]
        if not self._lag:
            data.qfrc_applied[self._index] = torque + outside
            mujoco.mj_step(model, data, self._substeps)
            return
        pieces = min(self._substeps, math.ceil(self._period / LONGEST_GEARED_STEP - 1e-9))
        for piece in range(pieces):
            steps = (self._substeps + piece) // pieces
            span = steps * model.opt.timestep / self._lag
            change = (torque - self._motor) * (1.0 - math.exp(-span))
            data.qfrc_applied[self._index] = torque - change / span + outside  # its mean
            self._motor += change
            mujoco.mj_step(model, data, steps)

    def follow(self, position: Array, velocity: Array, outside: Array) -> Array:
        """Have the servos lead the joints from a position at a velocity, for one period.

        Returns the motors' torque. It is limited, so a servo can fall behind.
        """
        model, data, index = self._model, self._data, self._index
        if len(self._springs):
            data.qfrc_applied[self._springs] = outside[self._geared]
        for step in range(self._substeps):
            rotor = data.qpos[index] + self._wound
            error = position + velocity * step * model.opt.timestep - rotor
            slip = velocity + SERVO_POSITION_RATE * error - data.qvel[index]
            torque = self._servo_gain * slip + data.qfrc_bias @ self._coupling
            # The gain is also MuJoCo's damping. That is integrated implicitly, and so takes away
            # the gain times the step's change of velocity, which the motor never has to give.
            torque = clip(torque - self._taken, -self._strongest, self._strongest)
            before = self._servo_gain * data.qvel[index]
            data.qfrc_applied[index] = torque + self._taken + before + outside
            mujoco.mj_step(model, data)
            taken = self._servo_gain * data.qvel[index] - before
            self._taken = clip(taken, -self._strongest, self._strongest)  # or it could run away
        return torque

    def jam(self, joint: int, jammed: bool = True) -> None:
        """Seize a joint with more friction than its motor can overcome, or free it."""
        self._model.dof_frictionloss[self._index[joint]] = 1e5 if jammed else self._friction[joint]

    def _specify(self, root: ElementTree.Element) -> "mujoco.MjSpec":
        return mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))

    def _fit_servo(self, strongest: Array) -> None:
        model, data = self._model, self._data
        self._divide_period(min(model.opt.timestep, LONGEST_GEARED_STEP))
        mujoco.mj_forward(model, data)
        inertia = np.zeros((model.nv, model.nv))
        for row, unit in zip(inertia, np.eye(model.nv), strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        self._servo_gain = SERVO_VELOCITY_RATE * inertia.diagonal()[self._index]
        model.dof_damping[self._index] += self._servo_gain
        self._strongest, self._wound = strongest, self.position - data.qpos[self._index]

    def _divide_period(self, longest: float) -> None:
        self._substeps = math.ceil(self._period / longest - 1e-9)
        self._model.opt.timestep = self._period / self._substeps

    def _wind_up(self, stiffness: Array, rotor: Array, damping_ratio: float) -> None:
        """Fit the springs, loaded as they are at rest, and a time step that resolves them."""
        model, data, springs = self._model, self._data, self._springs
        damping = 2.0 * damping_ratio * np.sqrt(stiffness * rotor)
        model.jnt_stiffness[model.dof_jntid[springs]] = stiffness
        model.dof_damping[springs] = damping
        data.qpos[springs] = -data.qfrc_bias[springs] / stiffness
        data.qpos[self._index[self._geared]] -= data.qpos[springs]
        # MuJoCo is implicit in damping but not in stiffness, so k·h² < 4m + 2d·h must hold.
        mobility = np.zeros((model.nv, model.nv))
        mujoco.mj_solveM(model, data, mobility, np.eye(model.nv))
        lightest = 0.25 / mobility.diagonal()[springs]  # the pose changes it
        stable = (damping + np.sqrt(damping**2 + 4.0 * stiffness * lightest)) / stiffness
        faithful = 0.5 * np.sqrt(rotor / stiffness)
        longest = min(0.8 * stable.min(), faithful.min(), LONGEST_GEARED_STEP)
        if longest < SHORTEST_STEP:
            raise ProxyCbfError(
                "A joint is too stiff for its inertia to be simulated. Check its armature and "
                "stiffness, or give --geared false."
            )
        self._divide_period(longest)


def _stiffness(settings: Settings, conditions: Conditions, rotor: Array, slides: Array) -> Array:
    """0 for a joint that is rigid."""
    if not conditions.geared:
        return np.zeros(len(rotor))
    if not rotor.any():
        raise ProxyCbfError("A geared arm needs rotors. Give --armature, or --geared false.")
    known = settings.per_joint("stiffness")
    guess = known if known.any() else guessed_stiffness(settings.per_joint("torque"), rotor, slides)
    return conditions.per_joint("stiffness", guess) * (rotor > 0.0)


def _drop_negatives(root: ElementTree.Element) -> None:
    """MuJoCo refuses a negative mass or moment, even on a link that never moves."""
    for link in root.findall("link[inertial]"):
        moments, axes = np.linalg.eigh(numbers.tensor_of(link))
        if moments[0] < 0.0 or moments[0] < LEAST_MOMENT < moments[2]:
            tensor = (axes * np.maximum(moments, LEAST_MOMENT)) @ axes.T
            words = map(repr, tensor[np.triu_indices(3)].tolist())
            link.findall("inertial/inertia")[0].attrib = dict(
                zip(numbers.MOMENTS, words, strict=True)
            )
        link.findall("inertial/mass")[0].set("value", repr(max(numbers.mass_of(link), 0.0)))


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
    moment = repr(0.4 * mass * PAYLOAD_RADIUS**2)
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
