"""The watchdog of watchdog/core.h, between the commands and a simulated arm."""

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.schema import INTERFACES

try:
    from proxycbf_ros.sim import _watchdog
except ImportError as error:
    raise ProxyCbfError(
        "Simulating the watchdog needs its compiled code. Install a C compiler and Python's "
        "headers, and install proxycbf_ros again."
    ) from error

TAKEN, STALE, MALFORMED = range(3)


class Watchdog:
    def __init__(self, joints: int, period: float, interface: str = "effort") -> None:
        self._memory = _watchdog.start(joints, INTERFACES.index(interface), period)
        self._report: Array | None = None

    def offer(self, command: Array, now: float) -> int:
        """One of TAKEN, STALE and MALFORMED."""
        return _watchdog.offer(self._memory, _bytes(command), now)

    def update(self, state: State, found: Array | None = None) -> Array | None:
        """The command for this period, or None before the first. `found` is in force till then."""
        measured = _bytes(state.position), _bytes(state.velocity)
        found = np.full(len(state.position), np.nan) if found is None else found
        torque, report = _watchdog.update(self._memory, *measured, _bytes(found), state.time)
        self._report = self._report if report is None else np.frombuffer(report)
        return None if torque is None else np.frombuffer(torque)

    def take_report(self) -> Array | None:
        """The newest report, once."""
        report, self._report = self._report, None
        return report


def _bytes(values: Array) -> bytes:
    return np.asarray(values, float).tobytes()
