"""A trajectory with a small test torque on top, for calibration."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.references.reference import Nominal, Reference, Tracking
from proxycbf_ros.errors import ProxyCbfError

LARGEST_SHARE = 0.05  # of a torque limit


@dataclass(frozen=True)
class Probe:
    """Torques (k, n), a row each `period`, that repeat from `start` until `end`. Times are in s."""

    torques: Array
    period: float
    start: float
    end: float

    def at(self, time: float) -> Array | None:
        if not self.start <= time < self.end:
            return None
        return self.torques[round((time - self.start) / self.period) % len(self.torques)]


class Probed(Reference):
    """The probe ends with the reference, so that a stop, a fault or any other command ends it."""

    space = ""

    def __init__(self, reference: Reference, probe: Probe, torque_limits: Array) -> None:
        torques = probe.torques
        fits = torques.ndim == 2 and len(torques) and torques.shape[1] == len(torque_limits)
        if not (
            fits and probe.period > 0.0 and (np.abs(torques) <= LARGEST_SHARE * torque_limits).all()
        ):
            raise ProxyCbfError(
                f"A probe needs a torque for each joint, within {LARGEST_SHARE:.0%} of its limit."
            )
        self._reference, self._probe = reference, probe

    def nominal(self, time: float, q: Array, velocity: Array, tracking: Tracking) -> Nominal | None:
        nominal = self._reference.nominal(time, q, velocity, tracking)
        if nominal is not None:
            nominal.probe = self._probe.at(time)
        return nominal
