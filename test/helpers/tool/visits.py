"""People who come near a moving arm, as a tracker sees them."""

import numpy as np

from helpers.path_trials import distances, path_of
from helpers.tool.motions import direction, random_plan
from proxycbf_ros import Scene, Shape
from proxycbf_ros.arrays import row_norms
from proxycbf_ros.control.tool.parts import body_of

RATE, LATENCY, NOISE = 30.0, 0.04, 0.005  # of the tracker, in Hz, s and m
HAND, TORSO = 0.06, 0.25  # radii
AT_REST = 0.01  # m/s of the arm's fastest sphere
LOOK = 0.005  # s between two looks at the plant


class Tracker:
    """It reports a ball, late and with noise. `where` gives its centre for a time, or None."""

    def __init__(self, loop, where, radius=HAND, seed=0):
        self._loop, self._where, self._radius = loop, where, radius
        self._scene, self._random = Scene(loop.controller), np.random.default_rng(seed)
        self._due = -np.inf

    def __call__(self, time):
        if time >= self._due:
            self._due, center = time + 1.0 / RATE - 1e-9, self._where(time - LATENCY)
            seen = [] if center is None else [center + self._random.normal(0.0, NOISE, 3)]
            shapes = [Shape.sphere(self._radius, each) for each in seen]
            self._scene.set_people(shapes, self._loop.controller.time - LATENCY)


class Body:
    """The spheres that cover the true arm."""

    def __init__(self, loop):
        self._plant = loop.rig.plant
        self._points = body_of(loop.controller.settings, loop.controller.robot, ())

    def look(self, center):
        """The way from a point to the nearest sphere, its length, and the fastest one's speed."""
        points = self._points
        points.place(self._plant.position)
        ways = points.positions - center
        gaps = row_norms(ways) - points.radii
        speeds = row_norms(points.jacobians.dot(points.robot.coupling.dot(self._plant.velocity)))
        return ways[gaps.argmin()], float(gaps.min()), float(speeds.max())


def walk_in(loop, random, speed, start=2.8, waypoints=6, then=2.5):
    """A hand heads for the nearest part of the arm until it touches, stays, and is gone.

    The run ends with the trajectory, or `then` s after the hand has left.
    """
    controller, body, plan = loop.controller, Body(loop), random_plan(loop, random, waypoints)
    bearing = direction(random) * [1.0, 1.0, 0.3]
    hand = controller.robot.pose(loop.rig.plant.position)[:3, 3]
    hand = hand + start * bearing / np.linalg.norm(bearing)
    times, trail, poses = [-1.0], [hand], []
    touched = left = np.inf

    def where(time):
        return None if time > left else trail[np.searchsorted(times, time, "right") - 1]

    tracker, began = Tracker(loop, where, seed=int(random.integers(10**6))), loop.time
    tracker(0.0)
    result, moved_at, peak, at_contact, names = controller.follow(plan), 0.0, 0.0, np.nan, set()
    while (time := loop.time - began) < left + then and not (result.name and time > left):
        tracker(time)
        loop.step()
        names.update(controller.status.causes)
        if time - times[-1] < LOOK - 1e-9:
            continue
        way, gap, fastest = body.look(hand)
        if touched == np.inf:
            moved_at, peak = time if fastest > AT_REST else moved_at, max(peak, fastest)
            hand = hand + speed * min(time - times[-1], 2 * LOOK) * way / np.linalg.norm(way)
            if gap <= HAND:
                touched, left, at_contact = time, time + 0.3, fastest
                waited, resting = "person_near" in controller.status.causes, len(poses)
        times.append(time)
        trail.append(hand)
        poses.append(loop.rig.plant.position)
    off = distances(controller.robot, path_of(plan), poses[::2])
    return {
        "speed_at_contact": at_contact,
        "at_rest_for": touched - moved_at,
        "peak_speed": peak,
        "waited": waited,
        "off_path_at_contact": float(off[(resting - 1) // 2]),
        "off_path_until_contact": float(off[: resting // 2 + 1].max()),
        "went_on": bool(result.name == "reached" or np.ptp(poses[resting:], axis=0).max() > 0.05),
        "result": result.name,
        "causes": sorted(names),
    }


def pass_by(loop, random, stop_within_reach=False):
    """The time that a plan takes while someone walks past, and how near they come to a moving arm.

    The alternative stops whenever they are within the arm's reach, plus what they walk during its
    longest stop. With None, nobody comes.
    """
    controller, body, plan = loop.controller, Body(loop), random_plan(loop, random, 8)
    settings, turn = controller.settings, random.uniform(0.0, 2.0 * np.pi)
    outward, along = np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0]])
    reach = max(np.linalg.norm(controller.robot.pose(q)[:3, 3]) for q in _poses(settings))
    nearest = (reach + TORSO + random.uniform(0.0, 1.0)) * outward + [0.0, 0.0, 0.5]
    speed = random.uniform(0.8, 1.6)
    where = lambda time: nearest + (speed * time - 3.0) * along  # noqa: E731
    tracker = Tracker(loop, where, TORSO)
    stop = (settings.per_joint("velocity") / settings.assured_accelerations()).max()
    stop += settings["tracking.rise_time"] + LATENCY + 1.0 / RATE
    fence = reach + TORSO + settings["people.margin"] + settings["people.speed"] * stop
    began, result, closest = loop.time, controller.follow(plan), np.inf
    while not result.name and (time := loop.time - began) < 60.0:
        if stop_within_reach:
            controller.scale_speed(float(np.linalg.norm(where(time - LATENCY)) > fence))
        elif stop_within_reach is not None:
            tracker(time)
        loop.step()
        if loop.rig.steps % 10 == 0 and (seen := body.look(where(time)))[2] > AT_REST:
            closest = min(closest, seen[1] - TORSO)
    return loop.time - began, closest


def _poses(settings):
    ranges = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
    return np.random.default_rng(0).uniform(*ranges, (300, len(ranges[0])))
