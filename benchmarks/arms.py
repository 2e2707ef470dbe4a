"""Runs Panda and UR5 at their barriers with init's output alone, and writes results/arms.json.

Every figure is from the plant's true state. Contact is judged by the URDF's collision meshes.

The drives are geared, friction is 2 % of each torque limit on top of the URDF's, the armature of
0.1 kg·m² is 20 % off, velocity noise is 0.005 rad/s, and commands act 2 periods late.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import RunLog, Settings, load_settings
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.request import Request
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.contact import Contact
from proxycbf_ros.sim.scenarios import catalog

ARMS = {
    "panda": (catalog.PANDA, 1000.0),
    "ur5": ("ur_description/urdf/ur5_robot.urdf", 500.0),
    "ur3": ("ur_description/urdf/ur3_robot.urdf", 500.0),
    "ur10": ("ur_description/urdf/ur10_robot.urdf", 500.0),
    "xarm7": ("xarm_description/urdf/xarm7.urdf", 1000.0),
    "kinova": ("kinova_description/robots/kinova.urdf", 1000.0),
    "z1": ("z1_description/urdf/z1.urdf", 500.0),
    "so100": ("so_arm_description/urdf/so100.urdf", 500.0),
}
# These get every case. The others get one run of each kind, with the payload that init allows for.
MAIN_ARMS = ("panda", "ur5")
FAULTS = {"friction": 0.02, "velocity_noise": 0.005, "delay": 2}
CONTACT_INTERVAL = 0.02  # s

Row = dict[str, Any]


def initialised(arm: str) -> tuple[Settings, float]:
    """The file that init --floor 0 --self-collision writes, and the payload that it allows for."""
    path, rate = ARMS[arm]
    torque_rate = (1000.0,) if arm == "panda" else None
    request = Request(rate, (0.1,), torque_rate=torque_rate, floor=0.0, self_collision=True)
    design = derive(catalog.example_arm(path), request)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "arm.yaml")).write_text(render(design), encoding="utf-8")
        return load_settings(file), design.payload


def without(settings: Settings, barrier: str) -> Settings:
    """What init writes without that barrier's flag, which changes nothing else."""
    values = {k: v for k, v in settings.items() if not k.startswith(f"barriers.{barrier}.")}
    return Settings(
        values | {"barrier_names": [k for k in values["barrier_names"] if k != barrier]}
    )


def simulate(
    settings: Settings, name: str, seed: int = 0, **options: Any
) -> tuple[Row, Loop, RunLog]:
    options |= {"seed": seed, "armature_error": 0.2 if seed % 2 else -0.2}
    loop = Loop(settings, catalog.build(name, settings, "", FAULTS | options)).run()
    log = loop.log()
    result = figures(log)
    rate_share = np.divide(result["peak_torque_rate"], settings.per_joint("torque_rate")).max()
    row = {
        "case": name,
        **options,
        "safe": bool(result["safe"] and rate_share <= 1.0 + 1e-9),
        "min_barrier": result["min_barrier"],
        "error_over_bound": result["max_velocity_error"] / result["velocity_error_bound"],
        "infeasible_steps": result["infeasible_steps"],
        "gain_lowered": loop.controller.stepper.monitor.backoff < 1.0,
        "fault": result["fault"],
    }
    return row, loop, log


def limits(settings: Settings, seed: int, payload: float) -> Row:
    row, loop, log = simulate(settings, "limits", seed, payload=payload)
    assert loop.scenario.trajectory is not None
    positions, times = log.signals["plant_position"], log.signals["plant_time"]
    at_upper = positions[
        times.searchsorted(log.info["start_time"] + loop.scenario.trajectory.times[2])
    ]
    gaps = settings.per_joint("upper") - at_upper, positions[-1] - settings.per_joint("lower")
    return row | {"rest_distance": float(np.nanmax(gaps))}


def plane(settings: Settings, seed: int, payload: float) -> Row:
    row, _, log = simulate(settings, "plane", seed, payload=payload)
    tip = log.signals["plant_tip"]
    return row | {
        "least_height": float(tip[:, 2].min()),
        "rest_distance": float(tip[-1, 2]),
        "rest_radius": float(np.hypot(*tip[-1, :2])),
    }


def contact(settings: Settings, name: str, seed: int) -> Row:
    row, loop, log = simulate(settings, name, seed)
    judge = Contact(settings, log.description, loop.scenario.obstacles, name == "self_collision")
    stride = round(CONTACT_INTERVAL * settings["rate"])
    times = log.signals["plant_time"][::stride] - log.info["start_time"]
    distance, between = min(map(judge.nearest, log.signals["plant_position"][::stride], times))
    return row | {
        "safe": row["safe"] and distance > 0,
        "true_distance": distance,
        "between": between,
    }


def random_runs(plain: Settings, guarded: Settings, count: int) -> Row:
    """Every fourth pair of runs also has the floor and self-collision."""
    rows = [
        simulate(guarded if seed % 8 > 5 else plain, "random", seed, mass_error=0.3)[0]
        for seed in range(count)
    ]
    return {
        "case": "random",
        "runs": count,
        "safe": all(row["safe"] for row in rows),
        "unsafe_seeds": [row["seed"] for row in rows if not row["safe"]],
        "faulted_seeds": [row["seed"] for row in rows if row["fault"]],
        "runs_at_a_barrier": sum(row["min_barrier"] < 0.05 for row in rows),
        "runs_past_error_bound": sum(row["error_over_bound"] >= 1.0 for row in rows),
        "runs_with_infeasible_steps": sum(row["infeasible_steps"] > 0 for row in rows),
        "runs_with_gain_lowered": sum(row["gain_lowered"] for row in rows),
        "min_barrier": min(row["min_barrier"] for row in rows),
        "error_over_bound": max(row["error_over_bound"] for row in rows),
    }


def measure(arm: str, runs: int) -> Iterator[Row]:
    guarded, allowed = initialised(arm)
    floored = without(guarded, "self")
    plain = without(floored, "floor")
    payloads = (0.0, 1.0, 2.0) if arm in MAIN_ARMS else (allowed,)
    for seed, payload in enumerate(payloads):
        yield limits(plain, seed, payload)
        yield plane(floored, seed, payload)
        yield contact(plain, "obstacles", seed)
        yield contact(without(guarded, "floor"), "self_collision", seed)
    if arm == "panda":
        yield simulate(plain, "reach", payload=3.0)[0]
    if arm in MAIN_ARMS and runs:
        yield random_runs(plain, guarded, runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--runs", type=int, default=100, help="random runs of each main arm")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(__file__).parent / "results/arms.json"
    )
    arguments = parser.parse_args()
    results: dict[str, list[Row]] = {arm: [] for arm in arguments.arms}
    for arm, rows in results.items():
        for row in measure(arm, arguments.runs):
            rows.append({k: round(v, 5) if isinstance(v, float) else v for k, v in row.items()})
            print(arm, json.dumps(rows[-1]), flush=True)
    document = {"conditions": FAULTS, "arms": results}
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    return 0 if all(row["safe"] for rows in results.values() for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
