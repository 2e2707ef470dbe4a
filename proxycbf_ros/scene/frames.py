"""Where a frame was at a time: the tree that tf publishes, joined to the arm's own links."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array, whole_turns
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

# In s: how much of the past is kept, as in tf2, and the step back that means a restarted clock.
MEMORY, RESTART = 10.0, 2.0


@dataclass
class History:
    """The samples of one transform, or of the joint positions."""

    name: str
    static: bool = False
    stamps: list[float] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)

    def add(self, stamp: float, value: Array) -> None:
        if self.static or (self.stamps and stamp < self.stamps[-1] - RESTART):
            self.stamps, self.values = [], []
        index = bisect_left(self.stamps, stamp)
        repeated = self.stamps[index : index + 1] == [stamp]
        self.stamps[index : index + repeated] = [stamp]
        self.values[index : index + repeated] = [value]
        old = bisect_left(self.stamps, stamp - MEMORY)
        del self.stamps[:old], self.values[:old]

    def around(self, time: float) -> tuple[Array, Array, float]:
        """The samples on either side and the share of the way between them, or the nearest."""
        after = bisect_left(self.stamps, time)
        if after in (0, len(self.stamps)):
            nearest = self.values[min(after, len(self.stamps) - 1)]
            return nearest, nearest, 0.0
        first, last = self.stamps[after - 1 : after + 1]
        return self.values[after - 1], self.values[after], (time - first) / (last - first)


class Frames:
    """Nothing is extrapolated: a lookup that the samples do not support raises, and says why.

    With `joint_states`, the links that the controlled joints move are placed by `add_state`,
    which is finer in time than tf.
    """

    def __init__(self, robot: Robot, timeout: float, joint_states: bool) -> None:
        self.robot, self._timeout = robot, timeout
        self._edges: dict[str, tuple[str, History]] = {}  # by child: its parent
        self._joints = History("joint_states")
        self._links = _placed_links(robot, robot.joints if joint_states else ())

    @property
    def now(self) -> float:
        """The newest state's time."""
        if not self._joints.stamps:
            raise ProxyCbfError("no state with every joint has come on joint_states")
        return self._joints.stamps[-1]

    def add_state(self, time: float, q: Array) -> None:
        self._joints.add(time, np.array(q))

    def add_transform(
        self, parent: str, child: str, stamp: float, pose: Array, static: bool = False
    ) -> None:
        parent, child = parent.lstrip("/"), child.lstrip("/")
        known = self._edges.get(child)
        if known is None or known[0] != parent or known[1].static != static:
            self._edges[child] = parent, History(f"the transform {parent} -> {child}", static)
        self._edges[child][1].add(stamp, pose)

    def positions(self, time: float) -> Array:
        """The joint positions at a time, or at the nearest that is known."""
        before, after, share = self._joints.around(min(time, self.now))
        return before + share * (after - before - whole_turns(after - before))

    def check_states(self, stamp: float) -> None:
        self._common_time([self._joints], stamp, stamp)

    def pose(self, frame: str, stamp: float, now: float) -> tuple[Array, float]:
        """A frame's (4, 4) pose in the root frame, and the time for which that holds.

        A zero `stamp` asks for the newest, which may be `timeout` older than `now`.
        """
        upward, link, downward = self._route(frame.lstrip("/") or self.robot.root_frame)
        moves = self._links[link]
        time = self._common_time([*upward, *downward, *[self._joints] * moves], stamp, now)
        q = self.positions(time) if moves else np.zeros(len(self.robot.joints))
        chain = np.linalg.inv(_chained(downward, time)) @ _chained(upward, time)
        return self.robot.pose(q, link) @ chain, time

    def _route(self, frame: str) -> tuple[list[History], str, list[History]]:
        """The transforms above the frame, a link, and those above the link up to the same frame."""
        root = self.robot.root_frame
        above, above_root = self._ancestry(frame), self._ancestry(root)
        for count, name in enumerate(above):
            if name in self._links or name in above_root:
                upward = [self._edges[child][1] for child in above[:count]]
                if name in self._links:
                    return upward, name, []
                below = above_root[: above_root.index(name)]
                return upward, root, [self._edges[child][1] for child in below]
        known = sorted({*self._edges, *(parent for parent, _ in self._edges.values())})
        hint = "" if frame in known else suggestion(frame, [*known, *self._links])
        raise ProxyCbfError(
            f"tf does not join {frame!r} to {root!r}; publish that transform.{hint}"
        )

    def _ancestry(self, frame: str) -> list[str]:
        names = [frame]
        while names[-1] in self._edges and (parent := self._edges[names[-1]][0]) not in names:
            names.append(parent)
        return names

    def _common_time(self, histories: list[History], stamp: float, now: float) -> float:
        time = stamp or now
        for history in (each for each in histories if not each.static):
            if not history.stamps:
                raise ProxyCbfError(f"nothing has come on {history.name}")
            first, last = history.stamps[0], history.stamps[-1]
            if stamp and not first - 1e-6 <= stamp <= last + 1e-6:
                raise ProxyCbfError(
                    f"{history.name} is known from {first:.3f} to {last:.3f} s, and the stamp is "
                    f"{stamp:.3f} s; check that it is published, and that both use one clock"
                )
            if not stamp and (now - last > self._timeout or first - now > RESTART):
                raise ProxyCbfError(
                    f"{history.name} is stale: its newest stamp is {last:.3f} s, and that of "
                    f"joint_states {now:.3f} s; check its publisher and its clock"
                )
            time = min(time, last)
        return time


def _chained(histories: list[History], time: float) -> Array:
    pose = np.eye(4)
    for history in histories:
        before, after, share = history.around(math.inf if history.static else time)
        step = before.copy()
        if share:
            step[:3, 3] += share * (after[:3, 3] - before[:3, 3])
            turn = pinocchio.log3(before[:3, :3].T @ after[:3, :3])
            step[:3, :3] = before[:3, :3] @ pinocchio.exp3(share * turn)
        pose = step @ pose
    return pose


def _placed_links(robot: Robot, joints: tuple[str, ...]) -> dict[str, bool]:
    """The links that these joints alone place, and whether each moves. A head's is tf's to say."""
    links, waiting = {robot.root_frame: False}, [robot.root_frame]
    elements = urdf.parse(robot.description).findall("joint")
    while waiting:
        parent = waiting.pop()
        for joint in elements:
            above, below = joint.find("parent"), joint.find("child")
            fixed = joint.get("type") == "fixed"
            if above is None or below is None or above.get("link") != parent:
                continue
            if fixed or joint.get("name") in joints:
                links[below.get("link", "")] = links[parent] or not fixed
                waiting.append(below.get("link", ""))
    return links
