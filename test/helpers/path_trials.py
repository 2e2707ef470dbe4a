"""Sends plans to a simulated arm, and measures its true distance from their paths."""

from dataclasses import replace
from functools import cache

import numpy as np

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, GearedArm
from helpers.arms.random_arms import random_arm
from helpers.session import HOME, init_settings
from proxycbf_ros import Controller, ProxyCbfError
from proxycbf_ros.control.monitors.straying import distances_to_chords
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.standoff import standoff
from proxycbf_ros.robot.urdf import movable_joints, parse, read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios.planning import planned
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

# The xArm7's drives are assumed, but for the viscous friction in its URDF.
PLANNED_ARMS = {
    "panda": ARMS["panda"],
    "ur10": ARMS["ur10"],
    "xarm7": GearedArm(
        "xarm_description/urdf/xarm7.urdf",
        rate=500.0,
        noise=0.005,
        armature=(0.5, 0.5, 0.3, 0.3, 0.3, 0.1, 0.1),
        stiffness=(12000.0,) * 2 + (7000.0,) * 3 + (4000.0,) * 2,
        dry_friction=(1.5, 1.5, 1.0, 1.0, 1.0, 0.5, 0.5),
        viscous_friction=(0.0,),
        makers_gains=(),
    ),
}
# In rad/s². The Panda's are Franka's, and the others are assumed.
MAKERS = {"panda": (15, 7.5, 10, 12.5, 15, 20, 20), "ur10": (8,) * 6, "xarm7": (10,) * 7}
HOMES = HOME | {"xarm7": (0.0, -0.3, 0.0, 1.2, 0.0, 1.2, 0.0)}


@cache
def init_file(name, interface="effort"):
    arm = PLANNED_ARMS[name]
    request = Request(arm.rate, arm.armature, velocity_noise=arm.noise, floor=0.0)
    return derive(example(arm.urdf), replace(request, interface=interface)).settings


def resting_loop(settings, start, **conditions):
    """The arm has held its start for long enough to know its load."""
    description = read_urdf(settings["urdf"])
    scenario = Scenario(
        "", np.array(start), 60.0, default_conditions(settings, description, conditions)
    )
    return Loop(settings, scenario, description).run(0.4)


def geared_loop(name, interface="effort", changes=None, start=None, **conditions):
    """With 1 kg that the controller does not know of."""
    conditions = PLANNED_ARMS[name].conditions(**{"payload": 1.0} | conditions)
    settings = init_file(name, interface).replace(changes or {})
    return resting_loop(settings, HOMES[name] if start is None else start, **conditions)


def small_loop(interface="effort", changes=None, **conditions):
    """A three-joint arm, which is quick to simulate."""
    settings = init_settings("small", interface).replace(changes or {})
    return resting_loop(settings, HOMES["small"], **conditions)


def small_plan(pace=1.0, end=(1.2, 0.5, 0.8), blend=0.2):
    """Around two corners, at `pace` times the speed that the small arm keeps up with."""
    points = [HOMES["small"], (0.5, 0.2, 1.0), (0.7, 0.6, 1.3), end]
    limits = np.full(3, 0.8 * pace), np.full(3, 2.0 * pace**2)
    return planned(init_settings("small")["joints"], points, *limits, blend, 0.02 / pace)


def free_waypoints(settings, start, count, reach, seed, fits=lambda q: True):
    """Each is within `reach` rad of the start, and the lines between them `fit`."""
    random, points = np.random.default_rng([seed, 22]), [np.array(start)]
    for _ in range(3000):
        goal = points[0] + reach * random.uniform(-1.0, 1.0, len(start))
        if all(map(fits, np.linspace(points[-1], goal, 12)[1:])):
            points.append(goal)
        if len(points) > count:
            break
    return np.array(points)


def makers_plan(name, share, blended, seed):
    """Four moves from rest to rest, or eight through rounded corners, at the URDF's speeds."""
    settings = init_file(name)
    in_urdf = movable_joints(parse(read_urdf(settings["urdf"])))
    velocity = np.array([in_urdf[joint].velocity for joint in settings["joints"]])
    safe_set = Controller(settings).safe_set
    count, reach = (8, 0.6) if blended else (4, 0.8)
    clear = lambda q: safe_set.values(q, 0.0).min() > 0.15  # noqa: E731
    points = free_waypoints(settings, HOMES[name], count, reach, seed, clear)
    limits = velocity, share * np.array(MAKERS[name], float)
    return planned(settings["joints"], points, *limits, blend=0.3 * blended)


def random_plan(seed, folder, interface):
    """A random arm with init's file, and a plan that is ten times too fast if the seed is odd.

    The plan keeps clear of the stand-offs, and of poses that the motors can hardly hold.
    Returns the loop, the plan and whether init doubts the arm, or None if it has no such plan.
    """
    arm = random_arm(seed)
    (urdf := folder / f"{seed}.urdf").write_text(arm.urdf)
    servo = {"interface": interface, "gravity_compensated": False, "torque_rate": None}
    try:
        design = derive(urdf, replace(arm.request, **{} if interface == "effort" else servo))
    except ProxyCbfError:
        return None
    settings, mass = design.settings, min(design.payload, 1.0)
    poses, safe_set = Poses(settings, arm.urdf), Controller(settings).safe_set
    unit, torque = poses.robot.unit_payload(), settings.per_joint("torque")

    def fits(q):
        h, gradient = safe_set.evaluate(q)
        limits = settings.assured_accelerations(), settings.error_bounds()
        load = np.abs(poses.robot.gravity(q) + mass * unit.gravity(q))
        clear = h > 2.0 * standoff(settings, *limits, gradient[:, :-1]) + 0.01
        return clear.all() and (load < 0.8 * torque).all()

    start = next(filter(fits, [poses.working(), *poses.samples()]), None)
    reach = np.minimum(0.8, 0.25 * poses.span)
    if start is None or len(points := free_waypoints(settings, start, 4, reach, seed, fits)) < 3:
        return None
    pace, speeds = 10.0 if seed % 2 else 1.0, settings.per_joint("velocity")
    limits = pace * speeds, pace**2 * speeds / 0.2
    plan = planned(settings["joints"], points, *limits, 0.2 * (seed // 2 % 2), 0.02 / pace)
    loop = resting_loop(settings, start, **arm.conditions | {"payload": mass})
    return loop, plan, bool(design.doubts)


def path_of(trajectory, count=1500):
    """Positions along the curve through a trajectory's waypoints."""
    size, start = len(trajectory.joints), np.outer([1.0, 0.0, 0.0], trajectory.fields[0][0])
    spline = Spline(trajectory, trajectory.joints, np.zeros(size), trajectory.start or 0.0, start)
    return np.array(
        [spline.sample(t)[0] for t in np.linspace(spline.start, spline.times[-1], count)]
    )


def tips(robot, poses):
    return np.array([robot.pose(q)[:3, 3] for q in poses])


def distances(robot, path, poses):
    """From the tip to its path, in m.

    That may cross itself, so only the parts count whose poses are about the nearest.
    """
    planned_tips, found = tips(robot, path), []
    for q, tip in zip(poses, tips(robot, poses), strict=True):
        apart = distances_to_chords(path, q)
        found.append(distances_to_chords(planned_tips, tip)[apart < apart.min() + 0.02].min())
    return np.array(found)


def drive(loop, trajectory, longest=40.0, each=None):
    """Runs until the trajectory has a result. Returns that, and the figures."""
    controller, began, poses, causes = loop.controller, loop.time, [], set()
    result, error, barrier = controller.follow(trajectory), 0.0, np.inf
    stride = max(round(0.005 / loop.rig.period), 1)
    while not result.name and loop.time - began < longest:
        if each:
            each(loop.time - began)
        loop.step()
        status = controller.status
        causes.update(status.causes)
        error = max(error, status.velocity_error / status.velocity_error_bound)
        if loop.rig.steps % stride == 0:
            poses.append(loop.rig.plant.position)
            barrier = min(
                barrier, controller.safe_set.values(poses[-1], status.time).min(initial=np.inf)
            )
    off = distances(controller.robot, path_of(trajectory), poses)
    return result, {
        "distance": float(off.max()),
        "time": loop.time - began,
        "time_ratio": (loop.time - began) / float(trajectory.times[-1]),
        "error_over_bound": error,
        "min_barrier": float(barrier),
        "causes": sorted(causes),
        "poses": np.array(poses),
        "distances": off,
    }
