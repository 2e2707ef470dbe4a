"""proxycbf calibrate on a geared Panda and UR10 over DDS, on other drives, and on random arms.

Each starts from init --armature 0.1, and is judged on its true plant.

The circle is streamed at 100 Hz with stamps, and its figure is the median error in the worst of
three planes. Then 1 kg is added, and the arm is driven at its barriers. Of the plants with drawn
drives, development used only the soft UR10.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
from itertools import count, islice, product
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import load_settings
from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.runtime.loopback import loopback_environment
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario
from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers import calibration_trials as trials
from helpers.arms.random_arms import random_arm

# A random arm's lengths are scaled by its reach over the Panda's, and its load by its mass.
PANDA_REACH, PANDA_MASS = 0.95, 16.8
CIRCLE_MM, REST_MM, HAND_MM, MISS = 2.0, 3.0, 4.0, 0.2
FIRST_PLANT = 100  # a seed that development did not use
PARTS = ("dds", "plants", "random")

Row = dict[str, Any]


def over_dds(name: str) -> Row:
    with tempfile.TemporaryDirectory() as scratch, loopback_environment() as environment:
        folder = Path(scratch)
        file, truth = trials.named_arm(name, folder)
        plant = {**truth, "scenario": "hold", "params_file": str(file), "real_time_factor": 0.0}
        write_parameters(folder / "plant.yaml", plant)
        module = [sys.executable, "-m"]
        lockstep = ["--params-file", str(file), "-p", "faults.state_timeout:=0.0"]
        simulator = ["proxycbf_ros.ros.simulation.simulator_node", "--ros-args", "--params-file"]
        options: dict[str, Any] = {"env": environment | {"ROS_LOG_DIR": scratch}, "cwd": scratch}
        quiet = options | {"stderr": subprocess.DEVNULL}
        children = [
            subprocess.Popen([*module, "proxycbf_ros", "node", "--ros-args", *lockstep], **quiet),
            subprocess.Popen([*module, *simulator, "plant.yaml"], **quiet),
        ]
        try:
            command = [*module, "proxycbf_ros", "calibrate", str(file), "--yes", "--json"]
            answer = json.loads(subprocess.run(command, capture_output=True, **options).stdout)
        finally:
            for child in children:
                child.send_signal(signal.SIGINT)
                child.wait()
        if "error" in answer:
            return {"arm": name, "error": answer["error"]}
        row = trials.judge_named(name, folder / "tuned.yaml", truth)
        return {"arm": name, "ok": answer["ok"], "scale": 1.0, **row}


def on_other_plant(name: str, seed: int) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        file, truth = trials.other_arm(name, seed, Path(scratch))
        _, answer = trials.calibrate(file, "--simulate", "--no-report", *trials.flags_for(truth))
        row = {"arm": f"{name} {seed}", "plant": truth, "scale": 1.0}
        if "error" in answer:
            return row | {"error": answer["error"]}
        settings = load_settings(answer["file"])
        heights, held = trials.hand_heights(settings, name, truth)
        row |= {key: answer[key] for key in ("ok", "standoff", "warnings")}
        row |= {"rate": settings["rate"], "calm_share": settings["cbf.calm_share"]}
        row |= trials.judge_named(name, answer["file"], truth)
        return row | {"hand_mm": heights, "hand_held": held}


def rehearsed(seed: int) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        file, truth = trials.random_geared_arm(seed, Path(scratch))
        _, answer = trials.calibrate(file, "--simulate", "--no-report", *trials.flags_for(truth))
        row = {"arm": seed, **random_arm(seed).summary}
        if "error" in answer:
            return row | {"error": answer["error"]}
        settings = load_settings(answer["file"])
        poses = Poses(settings, read_urdf(settings["urdf"]))
        base = poses.robot.model.jointPlacements[1].translation
        tips = np.array([poses.robot.pose(q)[:3, 3] for q in poses.samples()])
        scale = float(row_norms(tips - base).max()) / PANDA_REACH
        payload = min(poses.robot.moving_mass / PANDA_MASS, settings["model.payload"])
        start, path, radius, demand = _reachable_circle(poses, scale * trials.RADIUS)
        errors = trials.circle_errors(settings, truth, start, path)
        runs = trials.barrier_runs(settings, truth, payload)
        rests = _rests(poses, truth | {"payload": payload}, 0.05 * scale)
        return row | {
            "ok": answer["ok"],
            "scale": scale,
            "misses": trials.misses(settings, truth),
            "radius": radius,
            "share_of_limits": demand,
            "circle_mm": 1000.0 * np.median(errors),
            "rest_mm": [1000.0 * rest for rest in rests],
            "runs": runs,
        }


def _reachable_circle(poses: Poses, radius: float) -> tuple[Array, Any, float, float]:
    """A start, a path, its radius, and the share of the joints' limits that it needs at the least.

    The joints go round an ellipse that is the circle to first order, so any arm can follow it.
    """
    robot, settings = poses.robot, poses.settings
    angles = np.linspace(0.0, 2.0 * np.pi, 12, endpoint=False)
    ring, turning = np.column_stack([np.cos(angles), np.sin(angles)]), 2 * np.pi * trials.FREQUENCY
    limits = np.minimum(settings.proxy_speeds(), settings.assured_accelerations() / turning)
    candidates = []
    for centre in poses.samples():
        _, values, directions = np.linalg.svd(robot.jacobian(centre)[:3])
        axes = radius * directions[:2] / values[:2, None]
        if min(poses.room(q) for q in centre + ring @ axes) > 0.1:
            candidates.append(((turning * row_norms(axes.T) / limits).max(), centre, axes))
    if not candidates:  # it fits nowhere between the joint limits
        return _reachable_circle(poses, 0.8 * radius)
    demand, centre, axes = min(candidates, key=lambda candidate: candidate[0])
    joints = trials.circle(centre + axes[0], axes, 1.0)
    return joints(0.0), lambda time: robot.pose(joints(time))[:3, 3], radius, float(demand)


def _rests(poses: Poses, truth: Row, drop: float) -> list[float]:
    """The tip's height at rest, once sent down from `drop` m above the floor, if it can be."""
    robot, settings = poses.robot, poses.settings
    floor, best = settings["barriers.floor.point_z"], (0.0, poses.middle, poses.middle)
    free = Poses(settings.replace({"barriers.floor.point_z": -10.0}), robot.description)
    for q in poses.samples():
        path = []
        for height in (drop, -drop):
            for _ in range(8):
                down = robot.jacobian(q)[2]
                step = down * (floor + height - robot.pose(q)[2, 3]) / (down @ down + 1e-9)
                q = q + np.clip(step, -0.3, 0.3)
            path.append(q)
        reached = np.allclose([robot.pose(q)[2, 3] - floor for q in path], [drop, -drop], atol=1e-3)
        if reached and (room := min(map(free.room, path))) > best[0]:
            best = room, *path
    if not best[0]:
        return []
    conditions = default_conditions(settings, robot.description, truth)
    target = robot.pose(best[2])[:3, 3]
    scenario = Scenario("rest", best[1], 5.0, conditions, tip_path=lambda time: target)
    tip = Loop(settings, scenario).run().log().signals["plant_tip"]
    return [float(tip[-round(0.2 * settings["rate"]) :, 2].mean() - floor)]


def _line(row: Row) -> str:
    if "error" in row:
        return f"{row['arm']}: {row['error']}"
    misses = ", ".join(f"{kind} {miss:.2f}" for kind, miss in row["misses"].items())
    worst = max(run["error_over_bound"] for run in row["runs"].values())
    rests = ", ".join(f"{rest / row['scale']:.1f}" for rest in row["rest_mm"])
    hand = ", ".join(f"{height:.1f}" for height in row.get("hand_mm", ()))
    return (
        f"{row['arm']} ({row.get('rate', 'DDS')}): {misses}; scaled circle "
        f"{row['circle_mm'] / row['scale']:.1f} mm at {row.get('share_of_limits', 0):.1f} of the "
        f"limits, rest {rests} mm{hand and f', hand {hand} mm'}; e/L {worst:.2f}"
        f"{'' if _holds(row) else ' FAILED'}{'' if row['ok'] else ' (warned)'}"
    )


def _holds(row: Row) -> bool:
    calm = all(run["passed"] and not run["backed_off"] for run in row["runs"].values())
    return calm and row.get("hand_held", True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=30000, help="seed; default: %(default)s")
    parser.add_argument("--arms", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--plants", type=int, default=2, help="for each arm; default: %(default)s")
    parser.add_argument("--only", choices=PARTS, help="and save nothing")
    parser.add_argument("--processes", type=int, help="default: one a core")
    arguments = parser.parse_args()
    geared = (seed for seed in count(arguments.first) if random_arm(seed).summary["geared"])
    seeds = range(FIRST_PLANT, FIRST_PLANT + arguments.plants)
    parts = [arguments.only] if arguments.only else PARTS
    rows = [over_dds(name) for name in ("panda", "ur10") if "dds" in parts]
    with Pool(arguments.processes) as pool:
        if "plants" in parts:
            rows += pool.starmap(on_other_plant, product(trials.PLANNED_ARMS, seeds), 1)
        if "random" in parts:
            rows += pool.map(rehearsed, islice(geared, arguments.arms), 1)
    print(*map(_line, rows), sep="\n")
    if not arguments.only:
        results.save("calibration", rows)
    done = [row for row in rows if "error" not in row]
    targets = {
        "rotor inertia and friction within 20 %, and the delay within a period": lambda row: all(
            miss <= (1.0 if kind == "delay" else MISS) for kind, miss in row["misses"].items()
        ),
        "a median error on the circle of at most 2 mm": lambda row: (
            row["circle_mm"] <= CIRCLE_MM * row["scale"]
        ),
        "a rest within 3 mm": lambda row: max(row["rest_mm"], default=0) <= REST_MM * row["scale"],
        "a hand within 4 mm": lambda row: max(row.get("hand_mm", [0])) <= HAND_MM,
        "no crossing, fault, back-off or lost bound": _holds,
    }
    for target, met in targets.items():
        good = sum(map(met, done))
        judge(good == len(rows), target, f"{good} of {len(rows)}")
    return int(not all(run["safe"] for row in done for run in row["runs"].values()))


if __name__ == "__main__":
    sys.exit(main())
