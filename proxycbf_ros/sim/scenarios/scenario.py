"""What a simulated run consists of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.control.state import State
from proxycbf_ros.sim.conditions import Conditions

# The controller holds the start pose for this long, in s, before a scenario's time zero.
LEAD_TIME = 0.1
# Targets and obstacles are sent at these intervals, and targets this far ahead of their stamps.
TARGET_INTERVAL, OBSTACLE_INTERVAL, TARGET_LEAD = 0.01, 0.04, 0.05


class TipTarget(NamedTuple):
    stamp: float
    position: Array


class Obstacles(NamedTuple):
    solids: Sequence[Solid]


class People(NamedTuple):
    solids: Sequence[Solid]
    stamp: float


class Person(NamedTuple):
    """A ball that goes straight from each of its `centers` (k, 3) to the next, at these times."""

    times: Array
    centers: Array
    radius: float

    def at(self, time: Array | float) -> Array:
        return np.stack([np.interp(time, self.times, axis) for axis in self.centers.T], axis=-1)


class Torque(NamedTuple):
    values: Array


class Guide(NamedTuple):
    pass


Command = Trajectory | TipTarget | Obstacles | People | Torque | Guide


@dataclass(frozen=True)
class Scenario:
    """A start, a reference and a world. Their time counts from the scenario's zero, in s.

    `trajectory` is the joint reference, and `tip_path` gives the tip's target at a time.
    `obstacles` move at their velocity from time zero on. `user` is another controller, whose
    torque for a time and a state is to be filtered. `touch` gives the outside force on the tip,
    for a time and the tip's position and velocity.
    """

    name: str
    start: Array
    duration: float
    conditions: Conditions = field(default_factory=Conditions)
    trajectory: Trajectory | None = None
    tip_path: Callable[[float], Array] | None = None
    obstacles: Sequence[Solid] = ()
    user: Callable[[float, State], Array] | None = None
    touch: Callable[[float, Array, Array], Array] | None = None
    guided_from: float = np.inf
    fault: str = ""  # a part of the fault that it is meant to end in
    slides: bool = False  # its trajectory is there to press on barriers, so no path is kept
    person: Person | None = None

    def obstacles_at(self, time: float, start_time: float) -> list[Solid]:
        """The obstacles at a time, stamped on a clock that read `start_time` at time zero."""
        return [
            replace(
                solid,
                center=solid.center + solid.velocity * min(time, solid.until),
                stamp=start_time + min(time, solid.until),
                until=start_time + solid.until,
            )
            for solid in self.obstacles
        ]


class Player:
    """Hands out a scenario's commands as they fall due."""

    def __init__(self, scenario: Scenario, start_time: float) -> None:
        self._scenario, self._start_time = scenario, start_time
        self._trajectory = scenario.trajectory
        self._targets, self._guide_at = 0, scenario.guided_from
        self._next_obstacles = self._next_people = -np.inf

    def due(self, now: float, state: State | None = None) -> Iterator[Command]:
        scenario, time = self._scenario, now - self._start_time
        if scenario.user and state and time >= 0.0:
            yield Torque(scenario.user(time, state))
        if time >= self._guide_at:
            self._guide_at = np.inf
            yield Guide()
        if scenario.person and time >= self._next_people:
            self._next_people = time + OBSTACLE_INTERVAL - 1e-9
            ball = Solid("person", scenario.person.at(time), scenario.person.radius, stamp=now)
            yield People([ball], now)
        if self._trajectory is not None:
            yield self._from_start_pose(self._trajectory)
            self._trajectory = None
        while scenario.tip_path and (at := self._targets * TARGET_INTERVAL) <= time + TARGET_LEAD:
            yield TipTarget(self._start_time + at, scenario.tip_path(at))
            self._targets += 1
        if scenario.obstacles and time >= self._next_obstacles:
            self._next_obstacles = time + OBSTACLE_INTERVAL - 1e-9
            yield Obstacles(scenario.obstacles_at(time, self._start_time))

    def _from_start_pose(self, trajectory: Trajectory) -> Trajectory:
        """Hold the start pose until just before time zero, so that nothing eases into the path."""
        first = [self._scenario.start] + [np.zeros(len(trajectory.joints))] * 2
        fields = [np.vstack(pair) for pair in zip(first, trajectory.fields, strict=False)]
        times = np.append(0.0, trajectory.times + 1e-5)
        velocities, accelerations = [*fields[1:], None, None][:2]
        start = self._start_time - 2e-5
        return Trajectory(trajectory.joints, times, fields[0], velocities, accelerations, start)
