"""Joint trajectories, as users give them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proxycbf_ros.arrays import ABSURD, Array
from proxycbf_ros.control.references.checks import checked_numbers, checked_time
from proxycbf_ros.errors import ProxyCbfError, suggestion

# A node takes so many points, which it checks within a period. A program may give that many.
MOST_POINTS, MOST_GIVEN = 10_000, 1_000_000


class Trajectory:
    """Waypoints for named joints: `times` (k,) in s after `start`, the others (k, joints).

    Positions alone are joined by lines, with velocities by cubics, and with accelerations by
    quintics. A `start` of None means now; otherwise it is on the clock of `Controller.step`.
    """

    def __init__(
        self,
        joints: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
        start: float | None = None,
    ) -> None:
        self.joints = list(joints)
        self.start = None if start is None else checked_time("trajectory's start", start)
        self.times = checked_numbers("trajectory's times", times, 1)
        if not len(self.times):
            raise ProxyCbfError("The trajectory has no points.")
        if len(self.times) > MOST_GIVEN or self.times.ndim > 1:
            raise ProxyCbfError(
                f"The trajectory's times have shape {self.times.shape}; allowed: a list of at most "
                f"{MOST_GIVEN}. Thin it, or send parts."
            )
        if not (np.abs(self.times).max() < ABSURD and self.times[0] >= 0):
            raise ProxyCbfError("The trajectory has a time that is negative or not finite.")
        if len(late := np.flatnonzero(np.diff(self.times) <= 0)):
            raise ProxyCbfError(f"Trajectory point {late[0] + 1} is not later than the one before.")
        if accelerations is not None and velocities is None:
            raise ProxyCbfError("The trajectory has accelerations, so it needs velocities too.")
        fields = {"positions": positions, "velocities": velocities, "accelerations": accelerations}
        self.fields = [self._checked(k, v) for k, v in fields.items() if v is not None]

    def _checked(self, field: str, values: ArrayLike) -> Array:
        array = checked_numbers(f"trajectory's {field}", values, 2)
        if array.shape != (len(self.times), len(self.joints)):
            raise ProxyCbfError(
                f"The trajectory's {field} have shape {array.shape}; give one value for each of "
                f"{len(self.joints)} joints at each of {len(self.times)} points."
            )
        if not np.abs(array).max(initial=0.0) < ABSURD:
            point = np.flatnonzero(~(np.abs(array) < ABSURD).all(axis=1))[0]
            raise ProxyCbfError(
                f"Trajectory point {point} has {field} {array[point]}; give finite ones."
            )
        return array


def joint_index(name: str, joints: Sequence[str]) -> int:
    if name not in joints:
        raise ProxyCbfError(
            f"Unknown joint {name!r}; allowed: {', '.join(joints)}.{suggestion(name, joints)}"
        )
    return joints.index(name)


def joint_order(names: Sequence[str], joints: Sequence[str]) -> list[int]:
    """Where each controlled joint is in a command that must name just those, in any order."""
    if sorted(joint_index(name, joints) for name in names) != list(range(len(joints))):
        raise ProxyCbfError(f"Got joints {list(names)}; name each of {', '.join(joints)} once.")
    return [list(names).index(joint) for joint in joints]
