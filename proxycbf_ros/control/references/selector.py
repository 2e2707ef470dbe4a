"""Holds the reference in force, and replaces it with what users ask for."""

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.control.references.checks import checked_vector, rotation_from
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.probed import Probe, Probed
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.control.references.stream import Target
from proxycbf_ros.control.references.torque import Filtered
from proxycbf_ros.control.references.trajectory import Trajectory, TrajectoryReference
from proxycbf_ros.control.references.velocity import JointVelocity, Twist
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# A new trajectory starts from the old one's sample, unless the arm is further than this from it.
CONTINUITY_RANGE = 0.1  # rad
JUDGING_TIME = 0.02  # s between two looks at whether a twist is followed


class Selector:
    """The newest valid command wins. A refused one raises and changes nothing."""

    def __init__(
        self, settings: Settings, robot: Robot | None, pose: type[PoseReference], twist: type[Twist]
    ) -> None:
        self.settings = settings
        self.current: Reference = Hold()
        self._robot, self._pose, self._twist = robot, pose, twist
        self._continuous = settings.per_joint("continuous")
        self._time, self._judged, self.warning = 0.0, -np.inf, ""
        self._q = self._velocity = np.zeros(len(self._continuous))

    @property
    def mode(self) -> str:
        return self.current.mode

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        self._time, self._q, self._velocity = time, q, velocity
        while (nominal := self.current.nominal(time, q, velocity, tracking)) is None:
            self.stop()
        if not self.current.open_ended:
            self.warning = ""
        elif not 0.0 <= time - self._judged < JUDGING_TIME:
            self.warning, self._judged = (
                self.current.shortfall(q, velocity, nominal, tracking),
                time,
            )
        return nominal

    def stop(self) -> None:
        """Brake, unless that is under way or done. A soft arm stays soft."""
        if type(self.current) is not Hold:
            self.current = Hold(self.current.space or "joints")

    def stop_stiffly(self) -> None:
        if self.current.space or type(self.current) is not Hold:
            self.current = Hold()

    def follow(self, trajectory: Trajectory) -> None:
        origin = np.array([self._q, self._velocity, np.zeros(len(self._q))])
        wanted = origin
        if isinstance(self.current, TrajectoryReference):
            wanted = self.current.sample(self._time)
        elif isinstance(self.current, Hold) and self.current.position is not None:
            wanted = np.array([self.current.position, origin[2], origin[2]])
        origin = np.where(np.abs(wanted[0] - self._q) < CONTINUITY_RANGE, wanted, origin)
        self.current = TrajectoryReference(
            trajectory, self.settings["joints"], self._continuous, self._time, origin
        )

    def probe(self, trajectory: Trajectory, probe: Probe) -> None:
        before = self.current
        self.follow(trajectory)
        following, self.current = self.current, before
        self.current = Probed(following, probe, self.settings.per_joint("torque"))

    def reach(
        self, position: ArrayLike, orientation: ArrayLike | None, stamp: float | None
    ) -> None:
        target = Target(
            self._time if stamp is None else stamp,
            checked_vector("position", position, 3),
            None if orientation is None else rotation_from(orientation),
        )
        if target.stamp > self._time + 10.0:
            raise ProxyCbfError(
                f"The target is stamped {target.stamp - self._time:.0f} s ahead of joint_states. "
                "Use that clock, or a zero stamp for now."
            )
        if not isinstance(self.current, PoseReference):
            posture = np.array(self.settings["tracking.posture"] or self._q)
            posture -= self._continuous * whole_turns(posture - self._q)
            self.current = self._pose(self._kinematics(), posture)
        self.current.add(target)

    def jog(self, velocity: ArrayLike) -> None:
        velocity = checked_vector("joint velocity", velocity, len(self._q))
        self.current = JointVelocity(velocity, self._expiry())

    def twist(self, twist: ArrayLike, frame: str) -> None:
        robot, twist = self._kinematics(), checked_vector("twist", twist, 6)
        self.current = self._twist(robot, twist, frame or robot.root_frame, self._expiry())

    def filter(self, torque: ArrayLike) -> None:
        self.current = Filtered(checked_vector("torque", torque, len(self._q)), self._expiry())

    def _expiry(self) -> float:
        return self._time + self.settings["tracking.command_timeout"]

    def _kinematics(self) -> Robot:
        if self._robot is None:
            raise ProxyCbfError("Poses and twists need a URDF; set urdf.")
        return self._robot
