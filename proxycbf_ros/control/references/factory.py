"""Makes references of what users ask for."""

import math

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import norm, shrink, whole_turns
from proxycbf_ros.control.paths.kept import KeptPath
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.control.paths.streams import JointStream, PoseStream
from proxycbf_ros.control.paths.targets import STREAM_SPAN
from proxycbf_ros.control.paths.timed import TimedTrajectory
from proxycbf_ros.control.references.checks import checked_time, checked_vector, rotation_from
from proxycbf_ros.control.references.extrapolation import Target, step_between
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import Now, Reference, origin_of
from proxycbf_ros.control.references.torque import Filtered
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.references.velocity import JointVelocity, Twist
from proxycbf_ros.control.stages import Stages
from proxycbf_ros.control.state import REST_SPEED
from proxycbf_ros.control.supervision.causes import Cause, Causes
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Factory:
    """A command that is refused raises, and changes nothing."""

    def __init__(
        self,
        robot: Robot | None,
        stages: Stages,
        causes: Causes,
        pose: type[PoseReference],
        twist: type[Twist],
    ) -> None:
        self._robot, self._stages, self._causes = robot, stages, causes
        self._pose, self._twist = pose, twist
        self._followed_at = -math.inf
        self._target = Target(-math.inf, np.zeros(3), None)  # the newest

    def tune(self, settings: Settings) -> None:
        self._settings, self._continuous = settings, settings.per_joint("continuous")
        # A wall may cancel a torque far past the limits. Past this, the solver would lose digits.
        self._strongest = 100.0 * settings.per_joint("torque")

    def follow(self, now: Now, trajectory: Trajectory, whole: bool) -> Reference:
        settings, (time, current, _, _) = self._settings, now
        if not isinstance(trajectory, Trajectory):
            raise ProxyCbfError(f"Got {type(trajectory).__name__}; give a Trajectory.")
        sample = not whole and self._is_sample(time, trajectory)
        reference: Reference
        # A trajectory that kept its time would cut its corners under the tool's limits.
        keeps_path = settings["tracking.keep_path"] or self._stages.tool.on
        if settings["tracking.extrapolate"] if sample else not keeps_path:
            reference = self.timed(now, trajectory)
            reference.has_path = reference.clocked = not sample
        else:
            spline = Spline(trajectory, settings["joints"], self._continuous, time, origin_of(now))
            if sample:
                stream = current if isinstance(current, JointStream) else None
                reference = stream = stream or JointStream(self._stages, now)
                stream.add(spline, time)
            else:
                reference = KeptPath(self._stages, now, spline)
        self._followed_at = time
        return reference

    def timed(self, now: Now, trajectory: Trajectory) -> Reference:
        joints = self._settings["joints"]
        return TimedTrajectory(trajectory, joints, self._continuous, now[0], origin_of(now))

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
        if isinstance(current, PoseReference | PoseStream):
            self._refuse_jump(target)
        else:
            posture = np.array(self._settings["tracking.posture"] or q)
            posture -= self._continuous * whole_turns(posture - q)
            current = self._pose(self._kinematics(), posture)
            if not self._settings["tracking.extrapolate"]:
                current = PoseStream(self._stages, current)
        current.add(target)
        self._target = target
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

    def _is_sample(self, time: float, trajectory: Trajectory) -> bool:
        """Whether it is a part of a stream: short, and either in motion at its end or not alone."""
        end = trajectory.times[-1] + (0.0 if trajectory.start is None else trajectory.start - time)
        if end > STREAM_SPAN:
            return False
        alone = not 0.0 <= time - self._followed_at <= STREAM_SPAN
        moving = len(trajectory.fields) > 1 and np.abs(trajectory.fields[1][-1]).max() > REST_SPEED
        point = len(trajectory.times) == 1 and not self._settings["tracking.keep_path"]
        return bool(moving or point or not alone)

    def _refuse_jump(self, target: Target) -> None:
        limit, before = self._settings["tracking.max_jump"], self._target
        if not (limit and abs(target.stamp - before.stamp) <= STREAM_SPAN):
            return
        if (distance := norm(step_between(before, target))) > limit:
            self._causes.report(Cause.JUMP_REFUSED, distance=distance, limit=limit)
            raise ProxyCbfError(
                f"The pose is {distance:.3g} m from the one before; allowed: tracking.max_jump, "
                f"which is {limit:g}. Raise that, or wait {STREAM_SPAN:g} s before a far pose."
            )

    def _expiry(self, now: Now) -> float:
        return now[0] + self._settings["tracking.command_timeout"]

    def _kinematics(self) -> Robot:
        if self._robot is None:
            raise ProxyCbfError("Poses and twists need a URDF; set urdf.")
        return self._robot
