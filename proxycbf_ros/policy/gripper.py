"""The gripper's values, and the shapes that its fingers take on their way to them."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf

# A finger is looked at once for each turn of this many rad, which bulges by 3 % of its length.
STRIDE = 0.5
STILL = 1e-4  # m or rad: a finger that is this near to its command has no way to go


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
        self.sent = self._measured = np.zeros(0)
        self._shapes: list[Array] = []  # of the hulls' table: as measured, and on the way

    def read(self, measured: Array) -> None:
        """Without a reading, the fingers stay as the scene has them."""
        self._shapes, self._measured, problem = [], np.zeros(0), ""
        if len(measured) and self._controller.safe_set.finger_joints:
            try:
                self._controller.set_fingers(self._named(measured))
                self._measured = measured
            except ProxyCbfError as error:
                self._controller.set_fingers(None)
                problem = str(error)
        self._controller.stepper.causes.note(Cause.FINGERS_UNREAD, problem, finger_problem=problem)

    def shapes(self) -> Iterator[None]:
        """Put the fingers in each of their shapes in turn. The last is the measured one."""
        if hulls := self._shapes and self._controller.safe_set.hulls:
            for shape in self._shapes[:0:-1]:
                hulls.table[:] = shape
                yield
            hulls.table[:] = self._shapes[0]
        yield

    def admit(self, asked: Array, gaps: Callable[[], Array]) -> int | None:
        """Set `sent`, as far toward `asked` as no pair's gap closes. Returns the pair that would.

        From here on, `shapes` has the way there.
        """
        hulls, measured = self._controller.safe_set.hulls, self._measured
        pending, self.sent = self.sent, asked
        if not hulls or not len(measured) or len(asked) != len(measured):
            return None
        way = asked - measured
        turning_back = len(pending) == len(asked) and (pending - measured).dot(way) <= 0.0
        if not turning_back and np.abs(way).max() < STILL:
            return None
        self._shapes, before, blocker = [hulls.table.copy()], gaps(), None
        floor, count = np.minimum(before, 0.0), math.ceil(np.abs(way).max() / STRIDE)
        try:
            if turning_back and np.abs(pending - measured).max() > STILL:
                self._add(pending)
            for step in range(count):
                self._add(measured + (step + 1) / count * way)
                after = gaps()
                if len(closed := np.flatnonzero(after < floor - STILL)):
                    shares = (before - floor)[closed] / (before - after)[closed]
                    self.sent = measured + (step + max(shares.min(), 0.0)) / count * way
                    blocker = int(closed[shares.argmin()])
                    self._shapes.pop()
                    self._add(self.sent)
                    break
                before = after
        except ProxyCbfError:  # a command past the travel, as one that squeezes, ends there
            pass
        hulls.table[:] = self._shapes[0]
        return blocker

    def _add(self, values: Array) -> None:
        hulls = self._controller.safe_set.hulls
        assert hulls
        hulls.set_fingers(self._named(values))
        self._shapes.append(hulls.table.copy())

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.joints, values.tolist(), strict=False))
