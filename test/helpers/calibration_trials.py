"""Calibrates an arm that init knew little of, and judges the result on the true plant."""

import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pinocchio

from helpers.arm_trials import LONGEST, SCENARIOS, run_figures
from helpers.arms.geared_arms import ARMS
from helpers.arms.random_arms import random_arm
from helpers.path_trials import HOMES, PLANNED_ARMS
from helpers.table_trials import above_table
from proxycbf_ros import ProxyCbfError, Settings, load_settings
from proxycbf_ros.cli.main import main
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

RADIUS, FREQUENCY, STREAM_RATE, TURNS = 0.1, 0.5, 100.0, 3
HAND_REACHES = (0.45, 0.6, 0.8)  # shares of the arm's reach


def named_arm(name, folder):
    """The file from init --armature 0.1, and the plant's true conditions."""
    arm = ARMS[name]
    design = derive(catalog.example_arm(arm.urdf), Request(arm.rate, (0.1,), floor=0.0))
    (file := folder / f"{name}.yaml").write_text(render(design), encoding="utf-8")
    return file, arm.conditions(velocity_noise=arm.noise, delay=2)


def other_plant(name, seed):
    """A rate, and drives for one of PLANNED_ARMS that are unlike its usual ones.

    They span what is published of a Panda and a UR10e. A Panda's rotors are up to three times
    the usual ones, which leave out the share that its own torque loop hides.
    """
    arm, random = PLANNED_ARMS[name], np.random.default_rng([seed, *name.encode()])

    def between(least, most, count=None):
        return np.exp(random.uniform(np.log(least), np.log(most), count))

    def scaled(values, least, most):
        return (between(least, most) * between(0.8, 1.25, len(arm.armature)) * values).tolist()

    # A plant has at least its URDF's friction, which only the xArm7's gives.
    dry, viscous = (1.0, (10, 10, 5, 5, 5, 2, 2)) if name == "xarm7" else (0.0, 0.0)
    usual = np.maximum(arm.viscous_friction, viscous)
    return (1000.0, 500.0)[seed % 2], {
        "armature": scaled(arm.armature, *((1.0, 3.0) if name == "panda" else (0.6, 1.5))),
        "stiffness": scaled(arm.stiffness, 0.6, 1.8),
        "dry_friction": np.maximum(scaled(arm.dry_friction, 0.6, 1.5), dry).tolist(),
        "viscous_friction": np.maximum(scaled(usual, 0.5, 1.3), viscous).tolist(),
        "damping_ratio": float(between(0.05, 0.5)),
        "velocity_noise": float(between(0.7, 1.15)) * arm.noise,
        "noise_frequency": float(random.choice([0.0, 20.0, 32.0, 50.0])),
        "link_velocity": bool(random.random() < 0.4),
        "delay": int(random.integers(1, 4)),
    }


def other_arm(name, seed, folder):
    """As `named_arm`, on `other_plant`, and with --table as well."""
    rate, truth = other_plant(name, seed)
    request = Request(rate, (0.1,), floor=0.0, table=0.0)
    design = derive(catalog.example_arm(PLANNED_ARMS[name].urdf), request)
    (file := folder / f"{name}_{seed}.yaml").write_text(render(design), encoding="utf-8")
    return file, truth


def random_geared_arm(seed, folder):
    """As `named_arm`. init is not told the delay or the noise either."""
    arm = random_arm(seed)
    (urdf := folder / f"{seed}.urdf").write_text(arm.urdf)
    request = replace(arm.request, armature=(0.1,), delay=2.0, velocity_noise=0.005)
    (file := folder / f"{seed}.yaml").write_text(render(derive(urdf, request)), encoding="utf-8")
    rotors = np.array(arm.request.armature) * (1.0 + arm.conditions["armature_error"])
    truth = {"armature": rotors.tolist(), "armature_error": 0.0}
    truth |= {"delay": int(arm.request.delay), "velocity_noise": arm.request.velocity_noise}
    return file, arm.conditions | truth


def flags_for(truth):
    words = []
    for name, value in truth.items():
        words += [f"--{name.replace('_', '-')}", *map(str, np.atleast_1d(value).tolist())]
    return words


def calibrate(file, *flags):
    """The exit status and the JSON of proxycbf calibrate."""
    output = file.with_suffix(".tuned.yaml")
    with contextlib.redirect_stdout(io.StringIO()) as text:
        status = main(["calibrate", str(file), "-o", str(output), "--json", *map(str, flags)])
    return status, json.loads(text.getvalue())


def misses(settings, truth):
    """The largest relative error of each kind that the file holds, and the delay's in periods."""
    kinds = {"armature": "armature", "friction": "dry_friction"}
    kinds["viscous_friction"] = "viscous_friction"
    errors = {
        kind: float(np.abs(settings.per_joint(name) / np.array(truth[kind]) - 1.0).max())
        for name, kind in kinds.items()
    }
    return errors | {"delay": abs(settings["delay"] - truth["delay"])}


def circle_errors(settings, truth, start, path, oriented=False, stamped=True):
    """The true tip's distance from a streamed path, after the first turn, which starts abruptly."""
    settings = settings.replace({"tracking.extrapolate": True})  # it is smooth
    description = read_urdf(settings["urdf"])
    conditions = default_conditions(settings, description, truth)
    duration = TURNS / FREQUENCY
    loop = Loop(settings, Scenario("circle", np.array(start, float), duration, conditions)).run(0.0)
    controller, errors = loop.controller, []
    robot = controller.robot
    turn = pinocchio.Quaternion(robot.pose(np.array(start))[:3, :3]).coeffs().copy()
    for count in range(1, round(duration * STREAM_RATE)):
        stamp = loop.rig.state.time if stamped else None
        controller.reach(path(loop.time), turn if oriented else None, stamp)
        loop.run(count / STREAM_RATE)
        errors.append(np.linalg.norm(robot.pose(loop.rig.plant.position)[:3, 3] - path(loop.time)))
    return np.array(errors[round(STREAM_RATE / FREQUENCY) :])


def circle(first, axes, radius=RADIUS):
    def path(time):
        angle = 2.0 * np.pi * FREQUENCY * time
        return first + radius * np.array([np.cos(angle) - 1.0, np.sin(angle)]) @ axes

    return path


def resting_height(settings, truth, payload, seed=0):
    """Above the floor, after the plane scenario."""
    options = truth | {"payload": payload, "seed": seed}
    log = Loop(settings, catalog.build("plane", settings, "", options)).run().log()
    tip = log.signals["plant_tip"][-round(0.2 * settings["rate"]) :, 2]
    return float(tip.mean() - settings["barriers.floor.point_z"])


def hand_heights(settings, name, truth):
    """The meshes' lowest point at rest over the table, in mm, and whether no dive went wrong."""
    dives = [above_table(settings, name, reach, **truth).aim().run(3.0) for reach in HAND_REACHES]
    held = (k.lowest > 0.0 and k.error < 1.0 and not k.controller.status.fault for k in dives)
    return [1000.0 * dive.gap for dive in dives], all(held)


def without_table(settings):
    """So that the tip can come to the floor."""
    kept = {k: v for k, v in settings.items() if not k.startswith("barriers.table.")}
    return Settings(kept | {"barrier_names": [k for k in kept["barrier_names"] if k != "table"]})


def barrier_runs(settings, truth, payload):
    """As arm_trials.try_arm runs them."""
    runs = {}
    for name, own in SCENARIOS.items():
        with contextlib.suppress(*[ProxyCbfError] * (name == "plane")):  # the floor is out of reach
            scenario = catalog.build(name, settings, "", truth | own | {"payload": payload})
            scenario = replace(scenario, duration=min(scenario.duration, LONGEST))
            runs[name] = run_figures(Loop(settings, scenario))
    return runs


def judge_named(name, tuned, truth):
    settings, home = load_settings(tuned), HOMES[name]
    first = Poses(settings, read_urdf(settings["urdf"])).robot.pose(np.array(home))[:3, 3]
    planes = (np.eye(3)[list(axes)] for axes in ((0, 1), (1, 2), (0, 2)))
    medians = [
        np.median(circle_errors(settings, truth, home, circle(first, axes), oriented=True))
        for axes in planes
    ]
    bare = without_table(settings)
    return {
        "misses": misses(settings, truth),
        "circle_mm": 1000.0 * max(medians),
        "rest_mm": [1000.0 * resting_height(bare, truth, 1.0, seed) for seed in range(3)],
        "runs": barrier_runs(settings, truth, 1.0),
    }
