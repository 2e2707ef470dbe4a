"""Links on the arm that joints other than the controlled ones move."""

import itertools
import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

SWEEP_STEPS = 7  # of a turning finger, which then bulges by about 1 % of its length between two
OVERTRAVEL = 0.25  # of a finger's travel: what a worn or poorly homed gripper may add
MOST_SWEPT = 400  # corners. The box around a sweep stands in for more


class Fingers:
    """Those of some links that are fingers. `joints` are all that move them, mimic ones too."""

    def __init__(self, robot: Robot, links: Iterable[str]) -> None:
        tree = urdf.parse(robot.description)
        self._movable = movable = urdf.movable_joints(tree)
        driven, parents = urdf.drives(movable, robot.joints), urdf.parents(tree)
        above = {joint.child: name for name, joint in movable.items()}
        chains: dict[str, list[str]] = {}
        for link in links:
            chain, part = [], link
            while part in parents and above.get(part) not in driven:
                chain += [above[part]] if part in above else []
                part = parents[part]
            if chain:
                chains[link] = chain
        self._chains, self.links = chains, list(chains)
        moving = list(dict.fromkeys(itertools.chain(*chains.values())))
        self._leaders = list(dict.fromkeys(map(self._leader, moving)))
        self._drives = urdf.drives(movable, tuple(self._leaders))
        self.joints = list(dict.fromkeys([*self._leaders, *moving]))
        self._ranges = {name: self._range(name) for name in self.joints}
        self._rest = np.array([movable[name].rest for name in self._leaders])
        if chains:
            self._gripper = Robot(robot.description, self._leaders)
            # The arm's model has each of these joints at its own rest, whatever it mimics.
            still = Robot(robot.description, list(movable))
            rest = np.array([movable[name].rest for name in still.joints])
            self._mounts = {
                link: robot.attachment(link)[1] @ np.linalg.inv(still.pose(rest, link))
                for link in chains
            }

    def read(self, positions: Mapping[str, float]) -> Array:
        """The leaders' positions, NaN where neither one nor a joint that mimics it is given."""
        if not isinstance(positions, Mapping):
            raise ProxyCbfError(f"The fingers are {positions!r}; give positions by joint name.")
        q = np.full(len(self._leaders), np.nan)
        for name, value in positions.items():
            if name not in self.joints:
                raise ProxyCbfError(
                    f"{name!r} moves no finger; allowed: {', '.join(self.joints)}."
                    f"{suggestion(str(name), self.joints)}"
                )
            low, high, spare = self._ranges[name]
            if not (isinstance(value, Real) and not value < low - spare and value <= high + spare):
                raise ProxyCbfError(
                    f"{name} is at {value!r:.20}; give a number from {low:g} to {high:g}, in m or "
                    "rad."
                )
            index, multiplier, offset = self._drives[name]
            if multiplier and (name in self._leaders or math.isnan(q[index])):
                q[index] = (float(value) - offset) / multiplier
        return q

    def positions(self, q: Array) -> list[float]:
        """Of each of `joints`, for the leaders' positions."""
        drives = (self._drives[name] for name in self.joints)
        return [float(gear * q[index] + offset) for index, gear, offset in drives]

    def within_travel(self, positions: Mapping[str, float]) -> dict[str, float]:
        ranges = ((name, value, self._ranges[name]) for name, value in positions.items())
        return {name: min(max(value, low), high) for name, value, (low, high, _) in ranges}

    def placement(self, link: str, q: Array) -> Array | None:
        """Its (4, 4) pose on the arm's joint for what `read` gave, or None if that lacks it."""
        if any(map(math.isnan, values := q.tolist())):
            if any(math.isnan(values[self._drives[name][0]]) for name in self._chains[link]):
                return None
            q = np.where(np.isnan(q), self._rest, q)
        return self._mounts[link].dot(self._gripper.pose(q, link))

    def sweep(self, link: str, corners: Array) -> tuple[Array, float]:
        """Points on the arm's joint whose hull, grown by the radius, holds the whole travel."""
        chain = [self._movable[name] for name in self._chains[link]]
        own = sorted({self._drives[joint.name][0] for joint in chain})
        turning = [joint for joint in chain if joint.kind != "prismatic"]
        steps = 2 if not turning else SWEEP_STEPS if len(own) < 3 else 3
        ends = {k: _travel(self._movable[self._leaders[k]]) for k in own}
        q, points, reach = self._rest.copy(), [], 0.0
        for positions in itertools.product(*(np.linspace(*end, steps) for end in ends.values())):
            q[own] = positions
            pose = self._mounts[link] @ self._gripper.pose(q, link)
            points.append(corners @ pose[:3, :3].T + pose[:3, 3])
            for joint in turning:
                pivot = (self._mounts[link] @ self._gripper.pose(q, joint.child))[:3, 3]
                reach = max(reach, row_norms(points[-1] - pivot).max())
        drives = [self._drives[joint.name] for joint in turning]
        angle = sum(abs(gear) * np.ptp(ends[k]) for k, gear, _ in drives) / (steps - 1)
        swept = np.concatenate(points)
        if len(swept) > MOST_SWEPT:
            swept = np.array(list(itertools.product(*zip(swept.min(0), swept.max(0), strict=True))))
        return swept, reach * min(angle**2 / 8.0, 2.0)

    def _range(self, name: str) -> tuple[float, float, float]:
        """A reading may be past its ends by the third number. Further, it is in another unit."""
        index, multiplier, offset = self._drives[name]
        leader = self._movable[self._leaders[index]]
        low, high = sorted(multiplier * end + offset for end in _travel(leader))
        return low, high, 1e6 if leader.kind == "continuous" else OVERTRAVEL * (high - low) + 1e-6

    def _leader(self, name: str) -> str:
        seen = {name}
        while (leader := self._movable[name].leader) in self._movable and leader not in seen:
            seen.add(name := leader)
        return name


def _travel(joint: urdf.Joint) -> tuple[float, float]:
    bounded = math.isfinite(joint.upper - joint.lower) and joint.lower <= joint.upper
    return (joint.lower, joint.upper) if bounded else (-math.pi, math.pi)
