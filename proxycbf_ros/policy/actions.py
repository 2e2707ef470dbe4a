"""What a policy gives, read and checked: a position, and a target or a chunk of them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pinocchio

from proxycbf_ros.arrays import ABSURD, Array, row_norms
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings

# A joint that is read this far past its limits, in rad or m, is in another unit or has another
# zero. A target may be far past them, but not by half a turn.
READ_BEYOND, ASKED_BEYOND = 0.5, math.pi
FURTHEST = 10.0  # m. A tip that is asked further is in cm or mm


class UnitError(ProxyCbfError):
    """Such a stream also has values near zero, which must not pass for radians."""


class Chunk(NamedTuple):
    """One row a period. `arm` has joint positions, or else the tip's position and `rotations`."""

    arm: Array
    gripper: Array
    of_tip: bool = False
    rotations: Array | None = None


class Actions:
    def __init__(self, settings: Settings, robot: Robot | None, fingers: list[str]) -> None:
        self._joints, self._robot, self._fingers = settings["joints"], robot, fingers
        self.tune(settings)

    def tune(self, settings: Settings) -> None:
        self._lower = settings.per_joint("lower", -np.inf)
        self._upper = settings.per_joint("upper", np.inf)

    def position(self, given: Any) -> tuple[Array, Array]:
        """The arm's and the gripper's."""
        rows = _numbers("q", given)
        if len(rows) != 1:
            raise ProxyCbfError(f"q has {len(rows)} rows; give one position")
        q, gripper = self._split("q", rows, (len(self._joints),), self._joints)
        self.check_unit("q", q, READ_BEYOND)
        return q[0], gripper[0]

    def chunk(self, given: Any, q: Array, space: str, relative: bool) -> Chunk:
        rows = _numbers("the target", given)
        if space == "joints":
            arm, gripper = self._split("the target", rows, (len(self._joints),), self._joints)
            arm = arm + q if relative else arm
            self.check_unit("the target", arm, ASKED_BEYOND)
            return Chunk(arm, gripper)
        if space != "tip":
            raise ProxyCbfError(f"space is {space!r}; give 'joints' or 'tip'")
        if self._robot is None:
            raise ProxyCbfError("a pose of the tip needs a URDF; set urdf")
        turn = "a rotation vector" if relative else "a quaternion x, y, z, w"
        widths, names = (3, 6 if relative else 7), ("x", "y", "z", f"and optionally {turn}")
        arm, gripper = self._split("the target", rows, widths, names)
        if np.abs(arm[:, :3]).max() > FURTHEST:
            raise UnitError(f"the target has {np.abs(arm[:, :3]).max():g} m; give m, and not mm")
        pose, turns = self._robot.pose(q), arm[:, 3:]
        rotations = None
        if turns.size and relative:
            if row_norms(turns).max() > math.pi:
                raise UnitError("the target turns by over half a turn; give radians, not degrees")
            rotations = np.array([pinocchio.exp3(k).dot(pose[:3, :3]) for k in turns])
        elif turns.size:
            if row_norms(turns).min() < 1e-6:
                raise ProxyCbfError(f"the target's orientation is all zeros; give {turn}")
            units = turns / row_norms(turns)[:, None]
            rotations = np.array([pinocchio.Quaternion(k).toRotationMatrix() for k in units])
        return Chunk(arm[:, :3] + pose[:3, 3] * relative, gripper, True, rotations)

    def _split(
        self, what: str, rows: Array, widths: tuple[int, ...], names: tuple[str, ...]
    ) -> tuple[Array, Array]:
        width, spare = rows.shape[1], len(self._fingers)
        fits = [own for own in widths if own <= width <= own + spare]
        if not fits:
            more = f", and then optionally {', '.join(self._fingers)}" * bool(spare)
            raise ProxyCbfError(f"{what} has a length of {width}; give {', '.join(names)}{more}")
        return rows[:, : fits[-1]], rows[:, fits[-1] :]

    def check_unit(self, what: str, rows: Array, allowed: float) -> None:
        beyond = np.maximum(self._lower - rows, rows - self._upper)
        if beyond.max() > allowed:
            row, joint = np.unravel_index(beyond.argmax(), beyond.shape)
            raise UnitError(
                f"{what} has {rows[row, joint]:g} for {self._joints[joint]}, whose range is "
                f"{self._lower[joint]:g} to {self._upper[joint]:g}; give radians from the URDF's "
                "zero, and not degrees or normalised values"
            )


def _numbers(what: str, given: Any) -> Array:
    """Shape (k, width)."""
    try:
        rows = np.array(given, dtype=float, ndmin=2, order="C")
    except Exception as error:  # a tensor may raise anything
        raise ProxyCbfError(f"{what} cannot be read ({error}); give an array of numbers") from error
    if rows.ndim == 3 and len(rows) == 1:  # a batch of one
        rows = rows[0]
    if rows.ndim != 2 or not len(rows):
        raise ProxyCbfError(f"{what} has the shape {rows.shape}; give one row, or one a period")
    if not (finite := np.abs(rows) < ABSURD).all():
        value = rows[~finite][0]
        raise ProxyCbfError(
            f"{what} has {'NaN' if math.isnan(value) else value} at index "
            f"{np.nonzero(~finite)[1][0]}; give finite numbers"
        )
    return rows
