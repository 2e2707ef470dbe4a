"""The URDF's kinematics and dynamics in the controlled joints, through Pinocchio."""

import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence

import numpy as np
import pinocchio

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot import urdf

# Where position and orientation meet in one norm, a radian counts as this many metres.
ROTATION_LENGTH = 0.3
TWIST_WEIGHTS = np.repeat([1.0, ROTATION_LENGTH], 3)
# A wrench whose torques would be under about this share of the largest ones cannot be seen.
VISIBLE_SHARE = 0.02
_MARK = " (joint)"  # it starts with a space, so the joints keep their alphabetical order


class Robot:
    """An arm with n controlled joints. Mimic joints follow them; all others are locked.

    Pinocchio's own coordinates are `coupling @ q + offset`.
    """

    def __init__(self, description: str, joints: Sequence[str], tip_frame: str = "") -> None:
        self.description = description
        self.joints = tuple(joints)
        root = urdf.skeleton(description)
        tree = urdf.parse(description)
        movable = urdf.movable_joints(tree)
        driven = urdf.drives(movable, self.joints)
        # Pinocchio confuses a joint with a link of the same name, so each is marked for a while.
        resting = {name + _MARK: j.rest for name, j in movable.items() if name not in driven}
        for element in root.findall("joint"):
            element.attrib["name"] += _MARK
        try:
            full = pinocchio.buildModelFromXML(ElementTree.tostring(root, encoding="unicode"))
        except (RuntimeError, ValueError) as error:
            raise ProxyCbfError(
                "The URDF is not one tree of valid links and joints; the lines above say why."
            ) from error
        rest = np.array([resting.get(name, 0.0) for name in full.names[1:]])
        locked = [full.getJointId(name) for name in resting]
        self.model = pinocchio.buildReducedModel(full, locked, rest) if locked else full
        for index in range(1, self.model.njoints):
            self.model.names[index] = self.model.names[index].removesuffix(_MARK)
        self.data = self.model.createData()

        self.coupling = np.zeros((self.model.nv, len(self.joints)))
        self.offset = np.zeros(self.model.nv)
        for row, name in enumerate(self.model.names[1:]):
            index, multiplier, self.offset[row] = driven[name]
            self.coupling[row, index] = multiplier
        # moves[j, i] is 1 if coordinate i moves Pinocchio's joint j; joint 0 is the world.
        self.moves = np.zeros((self.model.njoints, self.model.nv))
        for joint in range(1, self.model.njoints):
            self.moves[joint, [i - 1 for i in self.model.supports[joint] if i]] = 1.0

        children = {child.get("link") for child in root.findall("joint/child")}
        self.links = [link.get("name", "") for link in root.findall("link")]
        shaped = tree.findall("link")
        self.shaped_links = {k.get("name", "") for k in shaped if k.findall("collision/geometry/*")}
        self.root_frame = next(link for link in self.links if link not in children)
        self.tip_frame = tip_frame or movable[self.joints[-1]].child
        self._frame_ids = {k: self.model.getFrameId(k, pinocchio.BODY) for k in self.links}
        self.frame_id(self.tip_frame)

    def frame_id(self, frame: str) -> int:
        if (frame or self.tip_frame) not in self._frame_ids:
            raise ProxyCbfError(
                f"Frame {frame!r} is no link of the URDF; allowed: {', '.join(self.links)}."
                f"{suggestion(frame, self.links)}"
            )
        return self._frame_ids[frame or self.tip_frame]

    def attachment(self, frame: str) -> tuple[int, Array]:
        """The Pinocchio joint that carries a frame, and the frame's (4, 4) pose on it."""
        entry = self.model.frames[self.frame_id(frame)]
        joint = entry.parentJoint if hasattr(entry, "parentJoint") else entry.parent
        return joint, entry.placement.homogeneous

    def check_root(self, frame: str) -> None:
        """Refuse a frame that does not coincide with the root. There is no tf in the loop."""
        if frame in ("", self.root_frame):
            return
        joint, placement = self.attachment(frame) if frame in self.links else (1, np.eye(4))
        if joint or not np.allclose(placement, np.eye(4)):
            raise ProxyCbfError(
                f"frame_id is {frame!r}; transform it to {self.root_frame!r}, the URDF's root."
            )

    def expand(self, q: Array) -> Array:
        return self.coupling.dot(q) + self.offset

    def pose(self, q: Array, frame: str = "") -> Array:
        """A frame's pose in the root frame, shape (4, 4). The default is the tip frame."""
        pinocchio.forwardKinematics(self.model, self.data, self.expand(q))
        return pinocchio.updateFramePlacement(
            self.model, self.data, self.frame_id(frame)
        ).homogeneous

    def jacobian(self, q: Array, frame: str = "") -> Array:
        """Linear over angular velocity of a frame, in the root frame's axes, shape (6, n)."""
        jacobian = pinocchio.computeFrameJacobian(
            self.model,
            self.data,
            self.expand(q),
            self.frame_id(frame),
            pinocchio.LOCAL_WORLD_ALIGNED,
        )
        return jacobian.reshape(6, -1).dot(self.coupling)

    def wrench(self, q: Array, torque: Array, limits: Array) -> Array:
        """The force and moment at the tip, in the root's axes, that best explain joint torques.

        Where the joints cannot tell them apart, as on fewer than six, a force is preferred.
        """
        sizes = np.repeat([1.0, 0.1 * ROTATION_LENGTH], 3)
        effect = self.jacobian(q).T * sizes / limits[:, None]
        normal = effect.T.dot(effect)
        normal += np.eye(6) * (VISIBLE_SHARE**2 * normal[:3, :3].trace() + TINY**2)
        return sizes * np.linalg.solve(normal, (torque / limits).dot(effect))

    def inertia(self, q: Array) -> Array:
        """M(q) without armature, shape (n, n)."""
        full = pinocchio.crba(self.model, self.data, self.expand(q))
        return self.coupling.T.dot(full).dot(self.coupling)

    def gravity(self, q: Array) -> Array:
        """G(q), shape (n,)."""
        full = pinocchio.computeGeneralizedGravity(self.model, self.data, self.expand(q))
        return full.dot(self.coupling)

    def gravity_gradient(self, q: Array) -> Array:
        """∂G/∂q, shape (n, n)."""
        full = pinocchio.computeGeneralizedGravityDerivatives(self.model, self.data, self.expand(q))
        return self.coupling.T.dot(full.reshape(self.model.nv, -1)).dot(self.coupling)

    def bias(self, q: Array, velocity: Array) -> Array:
        """C(q, ω)·ω + G(q), shape (n,)."""
        full = pinocchio.nonLinearEffects(
            self.model, self.data, self.expand(q), self.coupling.dot(velocity)
        )
        return full.dot(self.coupling)

    def torque(self, q: Array, velocity: Array, acceleration: Array) -> Array:
        """M(q)·ω̇ + C(q, ω)·ω + G(q), shape (n,)."""
        rates = self.coupling.dot(velocity), self.coupling.dot(acceleration)
        return pinocchio.rnea(self.model, self.data, self.expand(q), *rates).dot(self.coupling)

    @property
    def moving_mass(self) -> float:
        return sum(inertia.mass for inertia in list(self.model.inertias)[1:])

    def with_masses(self, factors: Array) -> "Robot":
        """The same arm, with the mass on each of Pinocchio's joints scaled."""
        other = Robot(self.description, self.joints, self.tip_frame)
        for joint, factor in enumerate(factors.tolist(), start=1):
            other.model.inertias[joint].mass *= factor
        return other

    def unit_payload(self) -> "Robot":
        """The same arm, massless but for 1 kg at the tip frame."""
        other = Robot(self.description, self.joints, self.tip_frame)
        for joint in range(other.model.njoints):
            other.model.inertias[joint] = pinocchio.Inertia.Zero()
        other.carry(1.0, np.zeros(3))
        return other

    def carry(self, mass: float, centre: Array) -> None:
        """Make the tip's link a point mass, at a centre in the tip frame."""
        joint, placement = self.attachment(self.tip_frame)
        lever = placement[:3].dot(np.append(centre, 1.0))
        self.model.inertias[joint] = pinocchio.Inertia(mass, lever, np.zeros((3, 3)))
