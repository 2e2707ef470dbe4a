"""The proxy from the kernel."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.fast import _kernel
from proxycbf_ros.control.proxy import DRIFT_TIME, RESOLUTION, Proxy


class FastProxy(Proxy):
    def advance(self, time: float, q: Array, velocity: Array, uncertainty: float) -> None:
        out = np.empty((5, len(q)))
        last = self.q, self.measured_velocity, self.drift, self.velocity, self.acceleration
        gains = time - self.time, uncertainty, DRIFT_TIME, RESOLUTION
        self.error_size = _kernel.advance_proxy(*gains, self._continuous, q, velocity, *last, out)
        self.q, self.drift, self.velocity = out[0], out[1], out[2]
        self.error, self.corrected_velocity = out[3], out[4]
        self.time, self.measured_velocity = time, velocity
