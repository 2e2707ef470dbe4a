"""The proxy from the kernel."""

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.fast._kernel import Kernel
from proxycbf_ros.control.proxy import DRIFT_TIME, RESOLUTION, Proxy
from proxycbf_ros.settings.values import Settings


class FastProxy(Proxy):
    def __init__(self, settings: Settings, kernel: Kernel) -> None:
        super().__init__(settings)
        self._kernel = kernel
        kernel.configure("proxy", self, drift_time=DRIFT_TIME, resolution=RESOLUTION)

    def advance(self, time: float, q: Array, velocity: Array, uncertainty: float) -> None:
        self.interval, self.time = time - self.time, time
        self.error_size = self._kernel.advance(self.interval, q, velocity, uncertainty)
