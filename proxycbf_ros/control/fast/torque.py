"""The model's terms and the torque law from the kernel."""

import numpy as np

from proxycbf_ros.control import stability, torque_law
from proxycbf_ros.control.arrays import Array
from proxycbf_ros.control.fast import _kernel, tables
from proxycbf_ros.control.model import Model
from proxycbf_ros.control.robot import Robot
from proxycbf_ros.control.settings import Settings
from proxycbf_ros.control.torque_law import TorqueLaw


class FastModel(Model):
    def __init__(self, settings: Settings, robot: Robot | None) -> None:
        super().__init__(settings, robot)
        self._arm = tables.arm_table(self._dynamics) if self._dynamics else None
        self._joints = settings.per_joint("armature"), self._limits, self._compensated

    def terms(self, q: Array, velocity: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        if self._arm is None:
            return super().terms(q, velocity)
        out = np.empty((len(q) + 3, len(q)))
        _kernel.dynamics(self._arm, q, velocity, *self._joints, out)
        return out[:-3], out[-3], (out[-2], out[-1])


class FastTorqueLaw(TorqueLaw):
    def tune(self, settings: Settings) -> None:
        super().tune(settings)
        gains = tables.pack(
            self._bound,
            self._uncertainty,
            self._base,
            self._leak,
            self._bandwidth,
            self._filter_time,
            torque_law.ADAPTATION_EDGE,
            torque_law.GAIN_TIME,
            torque_law.TRUST_TIME,
            stability.LOAD_SHARE,
        )
        self._tables = gains, tables.pack(self._limits, self._step)

    def command(
        self,
        dt: float,
        cap: float,
        error: Array,
        velocity: Array,
        acceleration: Array,
        inertia: Array,
        feedforward: Array,
        torque_range: tuple[Array, Array],
    ) -> Array:
        out = np.empty((5, len(error)))
        given = error, velocity, acceleration, inertia, feedforward
        last = self.torque, self.load, self._trusted_load, self._error
        result = _kernel.command(
            *self._tables, dt, cap, self.gain, *self.theta, *given, *torque_range, *last, out
        )
        if result is None:
            return super().command(dt, cap, *given, torque_range)
        self.gain, self.theta = result[0], result[1:3]
        self.torque, self.load, self._trusted_load, self._error = out[0], out[1], out[2], out[3]
        self.saturated = out[4] > 0.0 if result[3] else None
        return self.torque
