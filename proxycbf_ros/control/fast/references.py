"""The nominal laws from the kernel."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.fast import _kernel, tables
from proxycbf_ros.control.references import pose
from proxycbf_ros.control.references.pose import PoseReference, Target
from proxycbf_ros.control.references.reference import Nominal, Tracking
from proxycbf_ros.robot.model import ROTATION_LENGTH, Robot
from proxycbf_ros.settings.values import Settings


class FastTracking(Tracking):
    def __init__(self, settings: Settings, period: float) -> None:
        super().__init__(settings, period)
        gains = self.velocity_gain, self.approach_rate, self.damping
        self.table = tables.pack(*gains, self.speed, self.acceleration, self._linear_range).data

    def toward_point(
        self,
        q: Array,
        velocity: Array,
        position: Array,
        rate: Array,
        acceleration: Array,
    ) -> Nominal:
        out = np.empty(len(q))
        _kernel.toward_point(self.table, q, velocity, position, rate, acceleration, out)
        return Nominal(out, None, position)


class FastPoseReference(PoseReference):
    def __init__(self, robot: Robot, posture: Array) -> None:
        super().__init__(robot, posture)
        joint, placement = robot.attachment(robot.tip_frame)
        tip = tables.pack(
            joint - 1,
            placement[:3, 3],
            placement[:3, :3],
            ROTATION_LENGTH,
            pose.ERROR_DAMPING,
            pose.POSTURE_RATE,
            pose.STALL_STEP,
            pose.STALL_RATIO,
            pose.SADDLE_CURVATURE,
        )
        self._tables = tables.views(tables.arm_table(robot), tip, posture)

    def _toward(
        self,
        q: Array,
        velocity: Array,
        tracking: Tracking,
        target: Target,
        twist: Array,
        elapsed: float,
    ) -> Nominal:
        assert type(tracking) is FastTracking
        out, position = np.empty((len(q) + 1, len(q))), np.empty(3)
        rotation = None if target.rotation is None else np.ascontiguousarray(target.rotation)
        goal = target.position, rotation, twist, elapsed
        if _kernel.toward_pose(tracking.table, *self._tables, q, velocity, *goal, out, position):
            return Nominal(out[-1], out[:-1], None, position)
        return super()._toward(q, velocity, tracking, target, twist, elapsed)
