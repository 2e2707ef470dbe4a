"""Random commands of each kind that ask too much of the tool, and what the plant made of them."""

import numpy as np
import pinocchio

from helpers.path_trials import HOMES, PLANNED_ARMS, free_waypoints, resting_loop, tips
from proxycbf_ros.control.barriers.shapes import Solid, Solids
from proxycbf_ros.control.tool.parts import zones_of
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.scenarios.planning import planned
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.touch import Impedance

INTERVAL = 0.02  # s between the commands of a stream
PUSH, PUSH_TIME = 25.0, 0.2  # N, and the s in which a hand builds that up


def random_loop(name, settings, random, reach=0.4, cone=0.0):
    """Near its home, with an unknown load, and with a `cone` of that angle around the start."""
    start = np.array(HOMES[name]) + reach * random.uniform(-1.0, 1.0, len(settings["joints"]))
    if cone:
        robot = Robot(read_urdf(settings["urdf"]), settings["joints"], settings["tip_frame"])
        names = [*settings["barrier_names"], "cup"]
        settings = settings.replace(
            {"barrier_names": names, "barriers.cup": cone_around(robot, start, cone)}
        )
    payload = random.uniform(0.3, 1.0) * min(settings["model.payload"] or 1.0, 2.0)
    conditions = {"payload": payload, "seed": int(random.integers(10**6))}
    if name in PLANNED_ARMS:
        conditions = PLANNED_ARMS[name].conditions(**conditions)
    return resting_loop(settings, start, **conditions)


def direction(random):
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)


def random_plan(loop, random, count=3, reach=0.6):
    """At the joints' full speed, and clear of the barriers but for a cone."""
    controller, start = loop.controller, loop.rig.plant.position
    settings, safe_set = controller.settings, controller.safe_set
    rows = [k for k in range(len(safe_set.evaluate(start)[0])) if safe_set.name(k) != "cup"]
    least = min(0.15, 0.9 * safe_set.values(start, 0.0)[rows].min())
    clear = lambda q: safe_set.values(q, 0.0)[rows].min() > least  # noqa: E731
    points = free_waypoints(settings, start, count, reach, int(random.integers(10**6)), clear)
    limits = settings.per_joint("velocity"), 0.7 * settings.per_joint("acceleration")
    return planned(settings["joints"], points, *limits, blend=0.2 * random.integers(2))


def _now_and_then(interval, change, send=lambda value: None):
    """Draws a new value at this interval, and sends the newest at that of a stream."""
    due, value = [0.0, 0.0], [None]

    def each(time):
        if time >= due[0]:
            due[0], value[0] = due[0] + interval, change()
        if time >= due[1]:
            due[1] += INTERVAL
            send(value[0])

    return each


def trajectory(loop, random):
    loop.controller.follow(random_plan(loop, random))
    return lambda time: None


def poses(loop, random):
    controller = loop.controller
    pose = controller.robot.pose(loop.rig.plant.position)

    def change():
        turned = pinocchio.exp3(random.uniform(0.0, 2.5) * direction(random)) @ pose[:3, :3]
        turn = pinocchio.Quaternion(turned).coeffs().copy()
        oriented = len(controller.settings["joints"]) >= 6
        controller.reach(pose[:3, 3] + 0.4 * direction(random), turn if oriented else None)

    return _now_and_then(random.uniform(0.5, 1.2), change)


def twists(loop, random):
    change = lambda: np.append(direction(random), 2.0 * direction(random))  # noqa: E731
    return _now_and_then(random.uniform(0.4, 1.2), change, loop.controller.twist)


def jogs(loop, random):
    speeds = loop.controller.settings.per_joint("velocity")
    change = lambda: random.uniform(-speeds, speeds)  # noqa: E731
    return _now_and_then(random.uniform(0.4, 1.2), change, loop.controller.jog)


def torques(loop, random):
    """An impedance controller whose target jumps and turns."""
    controller, start, target = loop.controller, loop.rig.plant.position, np.zeros(3)
    user = Impedance(Poses(controller.settings, controller.description), start, lambda _: target)
    pose = controller.robot.pose(start)

    def change():
        target[:] = pose[:3, 3] + 0.3 * direction(random)
        user._turn = pinocchio.exp3(random.uniform(0.0, 2.5) * direction(random)) @ pose[:3, :3]

    draw = _now_and_then(random.uniform(0.5, 1.2), change)

    def each(time):
        draw(time)
        controller.filter(user(time, loop.rig.state))

    return each


def guided(loop, random):
    controller, pushes = loop.controller, [PUSH * direction(random) for _ in range(10)]
    controller.guide()

    def each(time):
        force = pushes[int(time)] * min(time % 1.0, 1.0 - time % 1.0, PUSH_TIME) / PUSH_TIME
        loop.rig.push = force.dot(controller.robot.jacobian(loop.rig.plant.position)[:3])

    return each


def evading(loop, random):
    """A ball comes at the holding arm faster than that may leave."""
    controller, way = loop.controller, direction(random)
    center, now = controller.robot.pose(loop.rig.plant.position)[:3, 3], controller.time
    speed = random.uniform(0.3, 1.0)
    ball = Solid("ball", center - 0.7 * way, 0.08, velocity=speed * way, stamp=now)
    controller.set_obstacles([ball])
    return lambda time: None


def recovering(loop, random):
    """An obstacle appears around the tip."""
    center = loop.controller.robot.pose(loop.rig.plant.position)[:3, 3]
    away = center / np.linalg.norm(center) + 0.5 * direction(random)
    loop.controller.set_obstacles([Solid("ball", center + 0.1 * away, 0.15)])
    return lambda time: None


KINDS = {
    kind.__name__: kind
    for kind in (trajectory, poses, twists, jogs, torques, guided, evading, recovering)
}


def run(loop, each, duration):
    """Returns the true positions and velocities, and all that the statuses have named."""
    began, first, names = loop.time, loop.rig.steps, set()
    while loop.time - began < duration:
        if not loop.controller.status.fault:
            each(loop.time - began)
        loop.step()
        names.update(loop.controller.status.active, loop.controller.status.causes)
    signals = loop.rig.signals()
    return signals["plant_position"][first:], signals["plant_velocity"][first:], names


def speeds(robot, positions, velocities, frame=""):
    """A frame's speed and turn rate, shape (2, steps)."""
    twists = [robot.jacobian(q, frame).dot(v) for q, v in zip(positions, velocities, strict=True)]
    return np.linalg.norm(np.reshape(twists, (-1, 2, 3)), axis=2).T


def long_move(loop, random, least=0.5):
    """The tip's speed on a straight line in joint space, over a way of at least so many m."""
    robot = loop.controller.robot
    while True:
        plan = random_plan(loop, random, count=1, reach=0.9)
        way = np.linalg.norm(np.diff(tips(robot, plan.fields[0]), axis=0), axis=1).sum()
        if least < way < 1.4 * least:
            break
    first, result = loop.rig.steps, loop.controller.follow(plan)
    while not result.name:
        loop.step()
    signals = loop.rig.signals()
    return speeds(robot, signals["plant_position"][first:], signals["plant_velocity"][first:])[0]


def toward_zone(name, settings, random, speed):
    """A loop, and a command at full speed into a slow zone that lies some way off."""
    zone = {"type": "sphere", "radius": 0.15, "speed": speed, "center_z": -5.0}
    if random.integers(2):
        zone = {"type": "box", "speed": speed, "center_z": -5.0, "yaw": random.uniform(-3.0, 3.0)}
        zone |= dict.fromkeys(("size_x", "size_y", "size_z"), 0.25)
    loop = random_loop(name, settings.replace({"zone_names": ["z"], "zones.z": zone}), random)
    controller, tip = loop.controller, loop.controller.robot.pose(loop.rig.plant.position)[:3, 3]
    for _ in range(50):
        plan = random_plan(loop, random, count=1, reach=1.0)
        goal = controller.robot.pose(plan.fields[0][-1])[:3, 3]
        if np.linalg.norm(goal - tip) > 0.6:
            break
    controller.tune({f"zones.z.center_{k}": x for k, x in zip("xyz", goal, strict=True)})
    if random.integers(2):
        controller.follow(plan)
    else:
        controller.reach(goal)
    return loop, lambda time: None


def in_zone(loop, positions, velocities):
    """The tip's greatest speed inside the zones, and outside."""
    robot, zones = loop.controller.robot, zones_of(loop.controller.settings)[0]
    inside = Solids(zones).evaluate(tips(robot, positions), 0.0)[0].min(axis=1) <= 0.0
    found = speeds(robot, positions, velocities)[0]
    return found[inside].max(initial=0.0), found[~inside].max(initial=0.0)


def cone_around(robot, q, angle):
    """A barrier that keeps upright whichever axis of the tip is so in this pose."""
    axis = robot.pose(q)[2, :3]
    entry = {f"axis_{name}": float(value) for name, value in zip("xyz", axis, strict=True)}
    return entry | {"type": "tilt", "direction_z": 1.0, "angle": angle}


def tilts(robot, cone, positions):
    axis = np.array([cone[f"axis_{name}"] for name in "xyz"])
    return np.arccos(np.clip([robot.pose(q)[2, :3].dot(axis) for q in positions], -1.0, 1.0))
