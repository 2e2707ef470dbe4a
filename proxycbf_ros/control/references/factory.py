"""Makes references of what users ask for."""

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import shrink, whole_turns
from proxycbf_ros.control.references.checks import checked_time, checked_vector, rotation_from
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import Now, Reference
from proxycbf_ros.control.references.stream import Target
from proxycbf_ros.control.references.torque import Filtered
from proxycbf_ros.control.references.trajectory import Trajectory, TrajectoryReference
from proxycbf_ros.control.references.velocity import JointVelocity, Twist
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# A new trajectory starts from the old one's sample, unless the arm is further than this from it.
CONTINUITY_RANGE = 0.1  # rad


class Factory:
    """A command that is refused raises, and changes nothing."""

    def __init__(self, robot: Robot | None, pose: type[PoseReference], twist: type[Twist]) -> None:
        self._robot, self._pose, self._twist = robot, pose, twist

    def tune(self, settings: Settings) -> None:
        self._settings, self._continuous = settings, settings.per_joint("continuous")
        # A wall may cancel a torque far past the limits. Past this, the solver would lose digits.
        self._strongest = 100.0 * settings.per_joint("torque")

    def follow(self, now: Now, trajectory: Trajectory) -> Reference:
        time, current, q, velocity = now
        origin = wanted = np.array([q, velocity, np.zeros(len(q))])
        if isinstance(current, TrajectoryReference):
            wanted = current.sample(time)
        elif isinstance(current, Hold) and current.position is not None:
            wanted = np.array([current.position, origin[2], origin[2]])
        origin = np.where(np.abs(wanted[0] - q) < CONTINUITY_RANGE, wanted, origin)
        joints = self._settings["joints"]
        return TrajectoryReference(trajectory, joints, self._continuous, time, origin)

    def reach(
        self, now: Now, position: ArrayLike, orientation: ArrayLike | None, stamp: float | None
    ) -> Reference:
        time, current, q, _ = now
        target = Target(
            time if stamp is None else checked_time("target's time", stamp),
            checked_vector("position", position, 3),
            None if orientation is None else rotation_from(orientation),
        )
        if target.stamp > time + 10.0:
            raise ProxyCbfError(
                f"The target is stamped {target.stamp - time:.0f} s ahead of joint_states. "
                "Use that clock, or a zero stamp for now."
            )
        if not isinstance(current, PoseReference):
            posture = np.array(self._settings["tracking.posture"] or q)
            posture -= self._continuous * whole_turns(posture - q)
            current = self._pose(self._kinematics(), posture)
        current.add(target)
        return current

    def jog(self, now: Now, velocity: ArrayLike) -> Reference:
        velocity = checked_vector("joint velocity", velocity, len(self._continuous))
        return JointVelocity(velocity, self._expiry(now))

    def twist(self, now: Now, twist: ArrayLike, frame: str) -> Reference:
        robot, twist = self._kinematics(), checked_vector("twist", twist, 6)
        return self._twist(robot, twist, frame or robot.root_frame, self._expiry(now))

    def filter(self, now: Now, torque: ArrayLike) -> Reference:
        torque = checked_vector("torque", torque, len(self._continuous))
        return Filtered(shrink(torque, self._strongest), self._expiry(now))

    def _expiry(self, now: Now) -> float:
        return now[0] + self._settings["tracking.command_timeout"]

    def _kinematics(self) -> Robot:
        if self._robot is None:
            raise ProxyCbfError("Poses and twists need a URDF; set urdf.")
        return self._robot
