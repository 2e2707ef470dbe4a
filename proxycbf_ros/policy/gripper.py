"""The gripper's values, and the shapes that its fingers take on their way to them."""

import math
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import TINY, Array, shrink
from proxycbf_ros.control.body.hulls import MOST_SPANNED, Hulls
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf

# A finger is looked at once for each turn of this many rad, and padded for the arcs between.
STRIDE = 0.5
STILL = 1e-4  # m or rad: a finger that is this near to its command has no way to go
CUT = 0.5  # of the way that would close a gap, if that were linear; a turning finger's is not


class Gripper:
    """Its values follow the arm's in a position or a target.

    `joints` are those that the URDF has besides the arm's and that move a finger.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller, self.joints = controller, controller.safe_set.finger_joints
        if controller.description and not self.joints:  # without hulls, they only pass through
            movable = urdf.movable_joints(urdf.parse(controller.description))
            driven = urdf.drives(movable, controller.settings["joints"])
            self.joints = [name for name in movable if name not in driven]
        self.sent, self._shape = np.zeros(0), np.zeros(0)
        self._measured: Array | None = None  # the fingers' leaders

    def read(self, measured: Array) -> None:
        """Without a reading, the fingers stay as the scene has them."""
        controller, problem = self._controller, ""
        hulls, self._measured = controller.safe_set.hulls, None
        if len(measured) and hulls and hulls.fingers.joints:
            try:
                if (named := self._named(measured)) != hulls.reading:
                    controller.set_fingers(named)
                self._measured = hulls.fingers.read(named)
            except ProxyCbfError as error:
                controller.set_fingers(None)
                problem = str(error)
        controller.stepper.causes.note(Cause.FINGERS_UNREAD, problem, finger_problem=problem)

    def admit(self, asked: Array, gaps: Callable[[], Array]) -> int | None:
        """Set `sent`, as far toward `asked` as no pair's gap closes. Returns the pair that would.

        The fingers are then covered on their whole way there, until `release`.
        """
        hulls, measured = self._controller.safe_set.hulls, self._measured
        pending, self.sent = self.sent, asked
        if not hulls or measured is None or not len(asked):
            return None
        way = self._leaders(hulls, asked) - measured
        earlier = self._leaders(hulls, pending) - measured if len(pending) else 0.0 * way
        if not max(np.abs(way).max(), np.abs(earlier).max()) > STILL:
            return None
        # The last command acts for a while yet, and is part of the way unless this one goes on.
        behind = [measured + shrink(earlier, STRIDE)] * bool((earlier * way <= 0.0).any())
        self._shape = hulls.table.copy()
        hulls.span_fingers(behind + _along(measured, way))
        if (after := gaps()).min(initial=0.0) >= 0.0:
            return None
        hulls.table[:] = self._shape
        before = gaps()
        floor, pair, share = np.minimum(before, 0.0) - STILL, None, 1.0
        for kept in (CUT, 0.0):
            if not len(closed := np.flatnonzero(after < floor)):
                break
            shares = (before - floor)[closed] / (before - after)[closed]
            pair, share = int(closed[shares.argmin()]), share * kept * shares.min()
            hulls.span_fingers(_along(measured, share * way))
            after = gaps()
        if pair is None or behind:
            hulls.span_fingers(behind + _along(measured, share * way))
        if pair is not None:
            self.sent = np.array(hulls.fingers.positions(measured + share * way)[: len(asked)])
        return pair

    def release(self) -> None:
        if len(self._shape) and (hulls := self._controller.safe_set.hulls):
            hulls.table[:], self._shape = self._shape, np.zeros(0)

    def _leaders(self, hulls: Hulls, command: Array) -> Array:
        """A command past the travel, as one that squeezes, takes a finger to its end."""
        return hulls.fingers.read(hulls.fingers.within_travel(self._named(command)))

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.joints, values.tolist(), strict=False))


def _along(start: Array, way: Array) -> list[Array]:
    longest = max((abs(part) for part in way.tolist() if not math.isnan(part)), default=0.0)
    count = min(math.ceil(longest / STRIDE + TINY), MOST_SPANNED - 2)
    return [start + step / count * way for step in range(count + 1)]
