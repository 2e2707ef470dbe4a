"""Scenarios for any arm. Each has a reference that runs past the barriers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from proxycbf_ros.arrays import TINY, Array, norm, row_norms
from proxycbf_ros.control.barriers.geometry import vector
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.sim.scenarios.poses import ROOM, Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

OVERSHOOT = 0.5  # rad past a joint limit
# As shares of the reach: how far past a plane the tip is sent, and how far out along it, by seed.
PLANE_DEPTH, PLANE_REACH = 0.15, (0.6, 0.7, 0.8)
OBSTACLE_SPEED = 0.3  # m/s
SETTLING_TIME = 1.0  # s
RANDOM_DURATION = 3.0  # s


def limits(poses: Poses, seed: int) -> Scenario:
    """All joints at once past their upper limits, then past their lower ones."""
    return _tour(poses, poses.resting(), _past_limits(poses))


def barriers(poses: Poses, seed: int) -> Scenario:
    """Through each barrier that the arm can reach, and then past the joint limits."""
    crossings = poses.crossings(poses.settings["barrier_names"], seed)
    goals = [deepest[0] for deepest in crossings if len(deepest)]
    return _tour(poses, poses.resting(), [*goals, *_past_limits(poses)])


def plane(poses: Poses, seed: int) -> Scenario:
    """The tip dives through the first plane, slides along it from 2 s to 4 s, and rests."""
    entry = poses.settings.barrier(_first(poses, "plane", "proxycbf init --table adds one"))
    normal = vector(entry, "normal") / norm(vector(entry, "normal"))
    start = poses.working()
    tip, base = poses.robot.pose(start)[:3, 3], _base(poses)
    length = max(norm(poses.robot.pose(q)[:3, 3] - base) for q in poses.samples())
    height = normal @ (base - vector(entry, "point"))
    if abs(height) >= length:
        raise ProxyCbfError("The plane is out of the tip's reach; choose another scenario.")
    outward = tip - base - normal * (normal @ (tip - base))
    outward *= math.sqrt(length**2 - height**2) / (norm(outward) + TINY)
    below = base - normal * (height + PLANE_DEPTH * length)
    aside = outward * math.cos(0.5) + np.cross(normal, outward) * math.sin(0.5)
    landing, end = below + 0.5 * outward, below + PLANE_REACH[seed % len(PLANE_REACH)] * aside
    times, points = [0.0, 0.5, 2.0, 4.0], np.array([tip, landing, landing, end])

    def path(time: float) -> Array:
        return np.array([np.interp(time, times, axis) for axis in points.T])

    return Scenario("", start, times[-1] + SETTLING_TIME, tip_path=path)


def obstacles(poses: Poses, seed: int) -> Scenario:
    """The arm is sent through a ball and a box, and back to where a moving ball then passes."""
    _first(poses, "obstacles", "proxycbf init adds one")
    start, generator = poses.working(), np.random.default_rng(seed)
    body, base = poses.spheres(start), _base(poses)
    size = 0.1 * row_norms(body[:, :3] - base).max()
    outer = body[row_norms((body[:, :3] - base)[:, :2]).argmax(), :3]
    goals, solids = [], []
    for label, shape in (("ball", {"radius": size}), ("box", {"half_size": np.full(3, size)})):
        goal, centre = _blocked_goal(poses, start, 3.0 * size, generator)
        goals.append(goal)
        solids.append(Solid(label, centre, **shape))
    tour = _tour(poses, start, [*goals, start], settling=0.2)
    # It passes at a tangent, since the links at the base have nowhere to go.
    heading = np.cross([0.0, 0.0, generator.choice([-1.0, 1.0])], outer - base)
    velocity = OBSTACLE_SPEED * heading / norm(heading)
    centre = outer - velocity * (tour.duration + 0.5)
    solids.append(Solid("moving ball", centre, size, velocity=velocity))
    return replace(tour, duration=tour.duration + 2.5, obstacles=solids)


def self_collision(poses: Poses, seed: int) -> Scenario:
    """To three poses in which the arm would be deep inside itself."""
    name = _first(poses, "self_collision", "proxycbf init --self-collision adds one")
    (deepest,) = poses.crossings([name], seed)
    if not len(deepest):
        raise ProxyCbfError(f"No sampled pose crosses {name}; choose another scenario.")
    return _tour(poses, poses.working(), list(deepest[:3]), settling=0.5)


def reach(poses: Poses, seed: int) -> Scenario:
    """From a light pose to the one that a payload loads most, and on down past the limit."""
    settings = poses.settings
    survey = Survey(poses.robot, poses.lower, poses.upper, settings.per_joint("armature"))
    torque = settings.per_joint("torque")
    load = survey.static_load(min(survey.largest_payload(torque), 1e3)) / torque
    pose, joint = np.unravel_index(load.argmax(), load.shape)
    heavy, falling = survey.poses[pose], -np.sign(survey.gravity[pose, joint])
    start, beyond = heavy.copy(), heavy.copy()
    start[joint] -= falling * np.pi / 2
    beyond[joint] += falling * np.pi / 2
    inset = 0.05 * poses.span
    start = np.fmin(np.fmax(start, poses.lower + inset), poses.upper - inset)
    return _tour(poses, start if poses.room(start) > 0 else poses.working(), [beyond, heavy])


def random(poses: Poses, seed: int) -> Scenario:
    """From a pose near the limits through waypoints on both sides of them, often too fast."""
    generator = np.random.default_rng([seed, 3])
    lower, upper = np.nan_to_num(poses.lower, nan=-np.pi), np.nan_to_num(poses.upper, nan=np.pi)
    starts = lower + (upper - lower) * generator.beta(0.7, 0.7, (1000, len(lower)))
    start = next((q for q in starts if poses.room(q) > 0.5 * ROOM), None)
    start = poses.working() if start is None else start
    times = np.cumsum(generator.uniform(0.3, 1.2, 1000))
    strides = np.minimum(1.5 * poses.settings.per_joint("velocity"), poses.span)
    points, past = [start], 2 * OVERSHOOT * np.minimum(poses.span, 1.0)
    for _ in times:
        point = points[-1] + strides * generator.uniform(-1.0, 1.0, len(start))
        points.append(np.fmin(np.fmax(point, poses.lower - past), poses.upper + past))
    trajectory = Trajectory(poses.settings["joints"], np.append(0.0, times), points)
    return Scenario("", start, RANDOM_DURATION, trajectory=trajectory, slides=True)


SCENARIOS: dict[str, Callable[[Poses, int], Scenario]] = {
    build.__name__: build
    for build in (barriers, limits, plane, obstacles, self_collision, reach, random)
}


def _tour(
    poses: Poses, start: Array, goals: Sequence[Array], settling: float = SETTLING_TIME
) -> Scenario:
    """To each goal at the URDF's full speed, then waiting until the arm could be at rest there."""
    settings = poses.settings
    velocity = settings.per_joint("velocity")
    speed = settings.proxy_speeds()
    braking = settings["cbf.braking"] * settings.assured_accelerations()
    times, points = [0.0], [start]
    for goal in goals:
        distance = np.abs(goal - points[-1])
        arrival = times[-1] + max(float((distance / velocity).max()), 0.01)
        rested = times[-1] + float((distance / speed + 0.75 * speed / braking).max()) + settling
        times += [arrival, rested]
        points += [goal, goal]
    trajectory = Trajectory(settings["joints"], times, points)
    return Scenario("", start, times[-1], trajectory=trajectory, slides=True)


def _past_limits(poses: Poses) -> list[Array]:
    """A continuous joint goes past ±π."""
    past = OVERSHOOT * np.minimum(poses.span, 1.0)
    return [
        np.nan_to_num(poses.upper, nan=np.pi) + past,
        np.nan_to_num(poses.lower, nan=-np.pi) - past,
    ]


def _base(poses: Poses) -> Array:
    return poses.robot.model.jointPlacements[1].translation


def _first(poses: Poses, kind: str, hint: str) -> str:
    for name in poses.settings["barrier_names"]:
        if poses.settings[f"barriers.{name}.type"] == kind:
            return name
    raise ProxyCbfError(f"This scenario needs a barrier of type {kind}; {hint}.")


def _blocked_goal(
    poses: Poses, start: Array, clearance: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """A goal, and a point that the outer arm would sweep through but that is clear at the start."""
    body = poses.spheres(start)
    for _ in range(1000):
        goal = start + 0.25 * poses.span * generator.uniform(-1.0, 1.0, len(start))
        swept = poses.spheres(start + 0.7 * (goal - start))
        centre = swept[generator.integers(len(swept) // 2, len(swept)), :3]
        clear = (row_norms(body[:, :3] - centre) - body[:, 3]).min() > clearance
        if clear and poses.room(goal) > 0.0:
            return goal, centre
    raise ProxyCbfError("The safe set has no room for obstacles; choose another scenario.")
