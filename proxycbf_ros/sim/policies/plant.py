"""The plant with plain position servos, whose commands step."""

import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array, clip
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.policy.servos import units_of
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.plant import LEAST_SERVO_ROTOR, Plant, mujoco

TIME_STEP = 0.002  # s
# MuJoCo's limits are as stiff as the lightest mode is heavy. So a rotor has at least this share
# of its link's inertia, and the backlash that share of its rotor's, or it would yield to the link.
ROTOR_SHARE, LASH_SHARE = 0.1, 0.36
# A finger's drive: its inertia, its gains and its force, in the finger's own units.
FINGER = 1.0, 2000.0, 400.0, 40.0

PerJoint = Array | Sequence[float] | float


@dataclass(frozen=True)
class ServoModel:
    """A torque of gain·error − damping·velocity, up to `strongest`. Angles are in rad."""

    gain: PerJoint
    damping: PerJoint
    strongest: PerJoint
    armature: PerJoint
    viscous_friction: PerJoint = 0.0
    dry_friction: PerJoint = 0.0
    backlash: float = 0.0  # either way, between the encoder and the link
    dead_band: float = 0.0  # by which a command must change to have an effect
    resolution: float = 0.0  # of the encoder
    carries_itself: bool = False  # it adds the gravity torque of its own links
    turns_fingers: bool = False  # the same servo drives the gripper


# A Feetech STS3215, by the figures of MuJoCo Menagerie's SO-101, with 4096 steps a turn.
STS3215 = ServoModel(998.22, 2.731, 2.94, 0.028, 0.6, 0.052, 0.0087, 0.0015, 0.001534, False, True)


def servos_of(settings: Settings, description: str, payload: float) -> ServoModel:
    """Servos with the file's lag, with its play, and as soft as its sag allows."""
    robot = Robot(description, settings["joints"], settings["tip_frame"])
    armature = np.maximum(settings.per_joint("armature"), LEAST_SERVO_ROTOR)
    survey = Survey(robot, settings.per_joint("lower"), settings.per_joint("upper"), armature)
    inertia = survey.loaded_inertia(payload).max(axis=0).diagonal()
    armature = np.maximum(armature, ROTOR_SHARE * inertia)
    load, lag = survey.static_load(payload).max(axis=0), max(settings["servo.lag"], 5 * TIME_STEP)
    sag = units_of(settings, robot) * max(settings["servo.sag"], 1e-3)
    gain = np.maximum(load / sag, 2.0 * inertia / lag**2)
    play = settings["servo.play"]
    return ServoModel(
        gain, gain * lag, np.inf, armature, 0.0, 0.0, 0.7 * play, 0.15 * play, 0.15 * play
    )


def driven_of(fingers: Sequence[str], description: str) -> list[str]:
    """Those that mimic no other."""
    movable = urdf.movable_joints(urdf.parse(description))
    return [name for name in fingers if movable[name].leader not in fingers]


class ServoPlant(Plant):
    """`fingers` are the gripper's joints. A command has a value for each of `driven`."""

    def __init__(
        self,
        settings: Settings,
        description: str,
        start: Array,
        servos: ServoModel,
        conditions: Conditions,
        fingers: Sequence[str] = (),
    ) -> None:
        self._movable = movable = urdf.movable_joints(urdf.parse(description))
        self._joints, self._servos, self.loose = list(settings["joints"]), servos, tuple(fingers)
        self.driven = self._joints + driven_of(fingers, description)
        self._drives = urdf.drives(movable, tuple(self.driven))
        slides = [movable[name].kind == "prismatic" for name in self.driven]
        self._units = np.where(slides, ROTATION_LENGTH, 1.0)
        self._weighed = Robot(description, self._joints) if servos.carries_itself else None
        super().__init__(settings, description, start[: len(self._joints)], conditions)
        model, data = self._model, self._data
        self._motors = np.array([model.joint(name).dofadr[0] for name in self.driven])
        for name in fingers:
            index, multiplier, offset = self._drives[name]
            data.qpos[model.joint(name).dofadr[0]] = multiplier * start[index] + offset
        for row, name in enumerate(self._joints if servos.backlash else ()):
            self._links[row, model.joint(f"{name} lash").dofadr[0]] = 1.0
        data.ctrl[:] = start
        mujoco.mj_forward(model, data)

    @property
    def time(self) -> float:
        return self._data.time

    @property
    def fingers(self) -> Array:
        return self._data.qpos[self._motors[len(self._joints) :]]

    def read(self) -> Array:
        """What the encoders say."""
        q, step = self._data.qpos[self._motors], self._servos.resolution
        count = len(q) if self._servos.turns_fingers else len(self._joints)
        if step:
            steps = step * self._units[:count]
            q[:count] = steps * np.round(q[:count] / steps)
        return q

    def write(self, command: Array) -> None:
        count = len(command) if self._servos.turns_fingers else len(self._joints)
        band, held = np.zeros(len(command)), self._data.ctrl[: len(command)]
        band[:count] = self._servos.dead_band * self._units[:count]
        held[:] = clip(held, command - band, command + band)

    def run(self, steps: int) -> None:
        if self._weighed:
            self._data.qfrc_applied[self._index] = self._weighed.gravity(self.position)
        mujoco.mj_step(self._model, self._data, steps)
        if self._data.warning[mujoco.mjtWarning.mjWARN_BADQACC].number:  # it has set the time back
            raise ProxyCbfError(
                "The simulation of this arm's servos became unstable. Check the URDF's inertias, "
                "and give each joint its limits.<joint>.armature."
            )

    def _fit_servo(self, strongest: Array) -> None:
        model, servos = self._model, self._servos
        model.opt.timestep = TIME_STEP
        own = self.driven if servos.turns_fingers else self._joints
        index = [model.joint(name).dofadr[0] for name in own]
        model.dof_armature[index] = servos.armature
        model.dof_damping[index] = servos.viscous_friction
        model.dof_frictionloss[index] = servos.dry_friction
        mujoco.mj_setConst(model, mujoco.MjData(model))

    def _specify(self, root: ElementTree.Element) -> "mujoco.MjSpec":
        spec, servos = super()._specify(root), self._servos
        count = len(self.driven if servos.turns_fingers else self._joints)
        kinds = servos.armature, servos.gain, servos.damping, servos.strongest
        drives = np.tile(FINGER, (len(self.driven), 1))
        drives[:count] = np.column_stack([np.broadcast_to(kind, count) for kind in kinds])
        for name, (inertia, gain, damping, most) in zip(self.driven, drives, strict=True):
            spec.joint(name).armature = inertia
            motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            motor.biastype = mujoco.mjtBias.mjBIAS_AFFINE
            motor.gainprm[0], motor.biasprm[1:3] = gain, (-gain, -damping)
            motor.forcelimited, motor.forcerange = True, np.array([-1.0, 1.0]) * min(most, 1e6)
        for name in set(self.loose) - set(self.driven):
            index, multiplier, offset = self._drives[name]
            spec.joint(name).armature = FINGER[0]
            belt = spec.add_equality(
                type=mujoco.mjtEq.mjEQ_JOINT, objtype=mujoco.mjtObj.mjOBJ_JOINT
            )
            belt.name1, belt.name2, belt.solref = name, self.driven[index], (2 * TIME_STEP, 1.0)
            belt.data[:5] = offset, multiplier, 0, 0, 0
        for name, unit in zip(self._joints if servos.backlash else (), self._units, strict=False):
            motor, lash = spec.joint(name), spec.body(self._movable[name].child).add_joint()
            lash.name, lash.type, lash.axis, lash.pos = (
                f"{name} lash",
                motor.type,
                motor.axis,
                motor.pos,
            )
            size = servos.backlash * unit
            lash.limited, lash.range = True, (-size, size)
            lash.armature = LASH_SHARE * motor.armature
            lash.solref_limit, lash.solimp_limit[:2] = (2 * TIME_STEP, 1.0), 0.99
        return spec
