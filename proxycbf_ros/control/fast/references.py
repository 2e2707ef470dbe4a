"""The nominal laws from the kernel, which reads the proxy's state itself."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.fast import tables
from proxycbf_ros.control.fast._kernel import Kernel
from proxycbf_ros.control.references import pose, velocity
from proxycbf_ros.control.references.extrapolation import Motion, Target
from proxycbf_ros.control.references.pose import PoseReference
from proxycbf_ros.control.references.reference import STIFFNESS, Nominal, Tracking
from proxycbf_ros.control.references.velocity import Twist
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class FastTracking(Tracking):
    def __init__(
        self, settings: Settings, period: float, kernel: Kernel, robot: Robot | None
    ) -> None:
        super().__init__(settings, period)
        count = len(self.speed)
        self.kernel, self.nominal = kernel, np.zeros(count)
        self.metric, self.target = np.zeros((count, count)), np.zeros(3)
        kernel.configure(
            "tracking",
            self,
            tip=tables.frame_table(robot, robot.tip_frame) if robot else None,
            stiffness=STIFFNESS,
            error_damping=pose.ERROR_DAMPING,
            posture_rate=pose.POSTURE_RATE,
            stall_step=pose.STALL_STEP,
            stall_ratio=pose.STALL_RATIO,
            saddle_curvature=pose.SADDLE_CURVATURE,
            approach_share=velocity.APPROACH_SHARE,
            alongside=velocity.ALONGSIDE,
        )

    def toward_point(
        self, q: Array, velocity: Array, position: Array, rate: Array, acceleration: Array
    ) -> Nominal:
        self.kernel.toward_point(position, rate, acceleration)
        return Nominal(self.nominal, None, position)

    def along_curve(
        self, q: Array, velocity: Array, cubic: Array, elapsed: float, lag: float
    ) -> Nominal:
        position = np.empty(len(q))
        self.kernel.along_curve(cubic, elapsed, lag, position)
        return Nominal(self.nominal, None, position)


class FastPoseReference(PoseReference):
    def toward(
        self,
        q: Array,
        velocity: Array,
        tracking: Tracking,
        target: Target,
        motion: Motion,
        elapsed: float,
    ) -> Nominal:
        assert type(tracking) is FastTracking
        rotation = None if target.rotation is None else np.ascontiguousarray(target.rotation)
        tracking.kernel.toward_pose(self._posture, target.position, rotation, *motion, elapsed)
        return Nominal(tracking.nominal, tracking.metric, None, tracking.target.copy())


class FastTwist(Twist):
    def _toward(self, q: Array, velocity: Array, tracking: Tracking) -> Nominal:
        assert type(tracking) is FastTracking
        tracking.kernel.toward_twist(tables.frame_table(self._robot, self._frame), self._twist)
        return Nominal(tracking.nominal, tracking.metric)
