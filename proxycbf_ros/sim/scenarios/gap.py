"""A fast plan through a narrow gap, which a bar blocks for a while."""

from dataclasses import replace

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.control.barriers.shapes import Solid, Solids
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.sim.scenarios.any_arm import SETTLING_TIME
from proxycbf_ros.sim.scenarios.planning import planned
from proxycbf_ros.sim.scenarios.poses import ROOM, Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario
from proxycbf_ros.sim.scenarios.touch import UP

# In rad, or as shares of a slide: how far one joint sweeps to each side, how far the others
# zigzag, and from where on a corner is rounded.
SWEEP, ZIGZAG, BLEND = 1.2, 0.3, 0.15
WAYPOINTS = 9  # the three in the middle are in line, and pass the bar and the gap
# The posts leave the arm so many times the distance at which it would rest.
CLEARANCE = 1.5
POST = np.array([0.02, 0.03, 0.12])  # half sizes as shares of the reach: along, across and high
BAR, BAR_SPEED = 0.015, 0.25  # its half width, and its way in a second, as shares of the reach
WAIT = 2.5  # s by which it is gone too late
TRIES = 20
CLOSINGS = 3  # of a post on the hulls. Each takes most of the room that is left over


def plan(poses: Poses, seed: int) -> Scenario:
    """It is timed for the file's limits of speed and acceleration, with nothing to spare."""
    settings, generator = poses.settings, np.random.default_rng([seed, 5])
    entries = map(settings.barrier, settings["barrier_names"])
    if not (margins := [entry["margin"] for entry in entries if entry["type"] == "obstacles"]):
        raise ProxyCbfError(
            "This scenario needs a barrier of type obstacles; proxycbf init adds one."
        )
    middle = poses.facing(UP, _base(poses))
    limits = settings.per_joint("velocity"), settings.per_joint("acceleration")
    # A tip that no joint moves has no way to block.
    for attempt in range(
        TRIES * bool(poses.robot.jacobian(middle)[:3].any())
    ):  # each is smaller than the last
        waypoints = _waypoints(poses, middle, 1.0 - attempt / TRIES, generator)
        trajectory = planned(settings["joints"], waypoints, *limits, BLEND * _unit(poses).min())
        if min(map(poses.room, trajectory.fields[0])) < ROOM:
            continue
        sweep, half = _Sweep(poses, max(margins), trajectory, middle), WAYPOINTS // 2
        if bar := sweep.bar(0.5 * (waypoints[half - 1] + middle)):
            solids = [bar, *sweep.posts(0.5 * (middle + waypoints[half + 1]))]
            # The arm starts again from rest, and is slow in the gap.
            duration = round(bar.until + 1.5 * float(trajectory.times[-1]) + SETTLING_TIME, 1)
            return Scenario("", waypoints[0], duration, trajectory=trajectory, obstacles=solids)
    raise ProxyCbfError(
        "The safe set has no room for a plan through a gap; choose another scenario."
    )


def _base(poses: Poses) -> Array:
    return poses.robot.model.jointPlacements[1].translation


def _unit(poses: Poses) -> Array:
    """A short slide counts like a radian."""
    return np.minimum(poses.span, 1.0)


def _waypoints(poses: Poses, middle: Array, size: float, generator: np.random.Generator) -> Array:
    """The joint that sweeps is the first one with much effect on the tip."""
    free = np.fmin(middle - poses.lower, poses.upper - middle) - 1.5 * ROOM * _unit(poses)
    sweep, zigzag = (np.fmin(way * _unit(poses), free).clip(0.0) for way in (SWEEP, ZIGZAG))
    effect = row_norms(poses.robot.jacobian(middle)[:3].T) * sweep
    sweeping = int(np.argmax(effect >= 0.5 * effect.max()))
    along = np.linspace(-1.0, 1.0, WAYPOINTS)
    sides = (-1.0) ** np.arange(WAYPOINTS) * (np.abs(along) > 0.3)
    offsets = zigzag * sides[:, None] * generator.uniform(-1.0, 1.0, len(middle))
    offsets[:, sweeping] = sweep[sweeping] * along
    return middle + size * offsets


class _Sweep:
    """The space that a plan takes, and obstacles that fit around it."""

    def __init__(self, poses: Poses, margin: float, trajectory: Trajectory, middle: Array) -> None:
        self._robot, self._times = poses.robot, trajectory.times
        self._safe_set, self._margin = poses.safe_set, margin
        self._path, self._velocities = trajectory.fields
        self._swept = np.array([poses.spheres(q) for q in self._path])
        self._reach = float(row_norms(poses.spheres(middle)[:, :3] - _base(poses)).max())
        self._clearance = margin + CLEARANCE * _standoff(poses, middle)

    def posts(self, q: Array) -> list[Solid]:
        """The narrowest pair between which the tip passes near a pose."""
        gaps = []
        for place in self._places(q)[:2]:
            post, across = replace(place, half_size=self._reach * POST), place.rotation[:, 1]
            gaps.append([self._cleared(post, side * across) for side in (1.0, -1.0)])
        pair = min(gaps, key=lambda pair: norm(pair[0].center - pair[1].center))
        first, second = (replace(post, label=f"post {k + 1}") for k, post in enumerate(pair))
        across = first.rotation[:, 1]
        return [self._closed_in(first, -across), self._closed_in(second, across)]

    def bar(self, q: Array) -> Solid | None:
        """It crosses the tip's way near a pose, and leaves the first fifth of the plan free.

        It is drawn out lengthwise, so the arm rests until its end has passed.
        """
        until = float(self._times[self._nearest(q)]) + WAIT
        half_way = np.array([0.0, 0.0, 0.5 * until * BAR_SPEED * self._reach])
        for place in sorted(self._places(q), key=lambda place: -place.rotation[2, 2]):
            along, thin = place.rotation[:, 2], np.full(3, BAR * self._reach)
            end = self._cleared(replace(place, half_size=thin), along)
            rail = replace(end, half_size=thin + 2.0 * half_way)
            if self._room(rail)[: len(self._path) // 5].min() > self._clearance:
                center, velocity = end.center - half_way[2] * along, BAR_SPEED * self._reach * along
                return Solid(
                    "bar", center, 0.0, thin + half_way, end.rotation, velocity, until=until
                )
        return None

    def _nearest(self, q: Array) -> int:
        return int(row_norms(self._path - q).argmin())

    def _places(self, q: Array) -> list[Solid]:
        """Points at the tip whose x axes lie along its way, a quarter turn apart."""
        q, velocity = self._path[self._nearest(q)], self._velocities[self._nearest(q)]
        heading = self._robot.jacobian(q)[:3].dot(velocity)
        heading /= norm(heading) + TINY
        first = np.cross(heading, np.eye(3)[np.abs(heading).argmin()])
        first /= norm(first) + TINY
        second, tip = np.cross(heading, first), self._robot.pose(q)[:3, 3]
        return [
            Solid("", tip, rotation=np.column_stack([heading, across, np.cross(heading, across)]))
            for across in (first, second, -first, -second)
        ]

    def _cleared(self, solid: Solid, direction: Array) -> Solid:
        """At the first place in that direction at which the whole plan passes it."""
        while (lacking := self._clearance - self._room(solid).min()) > 0.0:
            step = max(lacking, 0.002 * self._reach)
            solid = replace(solid, center=solid.center + step * direction)
        return solid

    def _closed_in(self, solid: Solid, direction: Array) -> Solid:
        """Hulls need less room than the spheres by which it was placed."""
        safe_set = self._safe_set
        if not safe_set.hulls:
            return solid
        for _ in range(CLOSINGS):
            safe_set.set_obstacles([solid])
            count = len(safe_set.evaluate(self._path[0])[0])
            rows = [row for row in range(count) if safe_set.name(row).startswith(solid.label)]
            h = min(safe_set.values(q, 0.0)[rows].min(initial=np.inf) for q in self._path)
            spare = np.clip(h + self._margin - self._clearance, 0.0, POST[1] * self._reach)
            solid = replace(solid, center=solid.center + spare * direction)
        safe_set.set_obstacles(())
        return solid

    def _room(self, solid: Solid) -> Array:
        """The arm's distance from a solid, at each point of the plan."""
        spheres = self._swept.reshape(-1, 4)
        distances = Solids([solid]).evaluate(spheres[:, :3], 0.0)[0][:, 0] - spheres[:, 3]
        return distances.reshape(len(self._swept), -1).min(axis=1)


def _standoff(poses: Poses, q: Array) -> float:
    """How far from an obstacle the tip would rest, in the worst direction, in m."""
    settings, jacobian = poses.settings, poses.robot.jacobian(q)[:3]
    gradients = np.linalg.svd(jacobian)[0].T.dot(jacobian)
    gradients = gradients[row_norms(gradients) > 0.01 * row_norms(gradients).max()]
    braking, bounds = settings.assured_accelerations(), settings.error_bounds()
    return float(standoff(settings, braking, bounds, gradients).max())
