"""Plans and streams on geared arms with init's file and 1 kg unknown, judged on the plant.

Random arms with seeds under 22,000 were used in development, and so was seed 22,091.
"""

import argparse
import gc
import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from proxycbf_ros import Controller, Trajectory
from proxycbf_ros.sim.rig import Rig
from support import results
from support.optimum import least_time
from support.results import judge, microseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers import path_trials as paths
from helpers import stream_trials as streams

INTERFACES, SEEDS = ("effort", "position"), range(10, 13)
NEAR = 0.005  # m
LONGEST = {1.0: 1.3, 0.5: 1.15, 0.25: 1.05}  # times the plan, by share of the maker's accelerations
TOO_FAST, OVER_OPTIMUM = 10.0, 1.15
DROID_RATE, DROID_LATE = 15.0, 0.1
PASSES, STEP_RATIO = 7, 1.2
Row = dict[str, Any]


def _figures(result: Any, run: Row) -> Row:
    kept = {key: value for key, value in run.items() if not isinstance(value, np.ndarray)}
    return {"result": result.name, **kept}


def _makers(case: tuple[str, str, float, bool, int]) -> Row:
    arm, interface, share, blended, seed = case
    plan = paths.makers_plan(arm, min(share, 1.0), blended, seed)
    if share == TOO_FAST:
        plan = Trajectory(plan.joints, plan.times / share, plan.fields[0], plan.fields[1] * share)
    loop = paths.geared_loop(arm, interface)
    row = _figures(*paths.drive(loop, plan))
    row["over_optimum"] = row["time"] / least_time(loop.controller, plan, 1.0)
    return dict(zip(("arm", "interface", "share", "blended", "seed"), case, strict=True)) | row


def plans(arguments: argparse.Namespace) -> Any:
    cases = product(paths.MAKERS, INTERFACES, [*LONGEST, TOO_FAST], (False, True), SEEDS)
    with Pool() as pool:
        rows = pool.map(_makers, list(cases))
    for share in (*LONGEST, TOO_FAST):
        for arm, interface in product(paths.MAKERS, INTERFACES):
            own = [
                k for k in rows if (k["arm"], k["interface"], k["share"]) == (arm, interface, share)
            ]
            off, slow, over = (
                max(k[key] for k in own) for key in ("distance", "time_ratio", "over_optimum")
            )
            reached = all(k["result"] == "reached" for k in own)
            met = reached and off <= NEAR and slow <= LONGEST.get(share, np.inf)
            what = f"{arm} {interface} at {share:g}"
            judge(met, what, f"{1e3 * off:.1f} mm in {slow:.2f} times the plan")
            judge(over <= OVER_OPTIMUM, what, f"{over:.2f} times TOPP-RA's")
    _plot()
    return rows


def _plot() -> None:
    plan = paths.makers_plan("panda", 1.0, True, SEEDS[0])
    figure = Figure(figsize=(11.0, 4.2), layout="constrained")
    above, off = figure.subplots(1, 2)
    for keeps, colour in ((False, "tab:orange"), (True, "tab:blue")):
        loop = paths.geared_loop("panda", changes={"tracking.keep_path": keeps})
        run, robot = paths.drive(loop, plan)[1], loop.controller.robot
        label = f"keep_path: {str(keeps).lower()}"
        above.plot(*paths.tips(robot, run["poses"]).T[:2], colour, label=label)
        off.semilogy(
            np.linspace(0.0, run["time"], len(run["poses"])), 1e3 * run["distances"], colour
        )
    above.plot(*paths.tips(robot, paths.path_of(plan)).T[:2], "k:", label="planned")
    above.set(xlabel="x (m)", ylabel="y (m)", title="A Panda's tip from above", aspect="equal")
    above.legend()
    off.axhline(1e3 * NEAR, color="k", linestyle=":")
    off.axvline(plan.times[-1], color="grey", linewidth=0.8)
    off.set(xlabel="time (s); the line is the planned end", ylabel="from the path (mm)", ylim=0.1)
    figure.savefig(results.FOLDER / "following.png", dpi=100)


def _random(seed: int, interface: str) -> Row | None:
    with tempfile.TemporaryDirectory() as folder:
        if not (made := paths.random_plan(seed, Path(folder), interface)):
            return None
        loop, plan, doubted = made
        row = {"seed": seed, "rate": loop.controller.settings["rate"], "doubted": doubted}
        return row | _figures(*paths.drive(loop, plan, longest=90.0))


def random(arguments: argparse.Namespace) -> Any:
    found = {}
    for interface in INTERFACES:
        seeds, rows = range(arguments.first, arguments.first + 2 * arguments.count), []
        with Pool() as pool:
            for row in filter(None, pool.imap(partial(_random, interface=interface), seeds)):
                rows.append(row)
                if len(rows) == arguments.count:
                    break
        misses = [row for row in rows if row["result"] != "reached" or row["distance"] > NEAR]
        off = 1e3 * np.percentile([row["distance"] for row in rows], [50, 90, 100])
        found[interface] = summary = {
            "arms": len(rows),
            "last_seed": rows[-1]["seed"],
            "crossed": sum(row["min_barrier"] < 0.0 for row in rows),
            "faulted": sum(row["result"] == "faulted" for row in rows),
            "lost_bound": sum(row["error_over_bound"] >= 1.0 for row in rows),
            "mm_p50_p90_most": off.round(1).tolist(),
        }
        judge(
            not misses and not summary["crossed"],
            f"random, {interface}",
            f"{len(misses)} miss: {summary}",
        )
        summary["misses"] = misses
    return found


def _streams(case: tuple[str, str]) -> Row:
    loop = partial(paths.geared_loop, *case)
    windows = [streams.fast_windows(loop(), joint, 4.0) for joint in (0, 4)]
    return {
        "case": case,
        "overshoot_rad": max(streams.resent_target(loop(), joint)[0] for joint in (0, 1, 4)),
        "after_last_window_rad": max(ways["last point"] for ways in windows),
        "after_last_message_rad": max(ways["last message"] for ways in windows),
        "noise_m": max(streams.noisy_poses(loop(), seed) for seed in SEEDS),
        "beyond_last_pose_m": max(streams.ending_poses(loop(), rate)[0] for rate in (10.0, 100.0)),
    }


def stream(arguments: argparse.Namespace) -> Any:
    with Pool() as pool:
        rows = pool.map(_streams, list(product(paths.MAKERS, INTERFACES)))
    asked = {"overshoot_rad": 0.01, "after_last_window_rad": 0.25, "after_last_message_rad": 0.25}
    for key, most in (asked | {"noise_m": 0.003, "beyond_last_pose_m": 0.01}).items():
        worst = max(row[key] for row in rows)
        judge(worst < most, f"{key} under {most:g}", f"{worst:.4f}")
    return rows


def _episode(case: tuple[Path, str]) -> Row:
    file, interface = case
    recording = np.array(json.loads(file.read_text())["observation.state.joint_position"])
    loop = paths.geared_loop("panda", interface, {"barriers.floor.point_z": -1.0}, recording[0])
    distance, lag = streams.replayed(loop, recording, DROID_RATE, due=1.0 / DROID_RATE)
    return {"episode": file.stem, "interface": interface, "distance": distance, "lag": lag}


def droid(arguments: argparse.Namespace) -> Any:
    if not arguments.droid:
        print("The DROID episodes are left out. --droid names a folder with their JSON files.")
        return None
    with Pool() as pool:
        rows = pool.map(
            _episode, list(product(sorted(arguments.droid.rglob("*.json")), INTERFACES))
        )
    off, lag = (np.array([row[key] for row in rows]) for key in ("distance", "lag"))
    judge(
        off.max() <= NEAR,
        "DROID, from the path",
        f"{1e3 * off.min():.1f} to {1e3 * off.max():.1f} mm",
    )
    for since, late in (("it is due", lag - 1.0 / DROID_RATE), ("it is sent", lag)):
        measured = f"{1e3 * late.min():.0f} to {1e3 * late.max():.0f} ms"
        judge(late.max() <= DROID_LATE, f"DROID, late from when {since}", measured)
    return rows


def _replay(keeps: bool, plan: Callable[[], Trajectory]) -> Callable[[], list[float]]:
    """Times each step of a recorded run. The first has the plan's making and taking in it."""
    loop = paths.geared_loop("panda", changes={"tracking.keep_path": keeps}, lost_samples=0.0)
    settings, states, lead = loop.controller.settings, [], 400
    rig = Rig(settings, loop.controller.description, loop.scenario, record=False)

    def one_pass() -> list[float]:
        controller, seconds = Controller(settings), []
        for index in range(lead + 3000):
            if recording := index == len(states):
                states.append(rig.state)
            began = time.perf_counter()
            if index == lead:
                controller.follow(plan())
            torque = controller.step(*states[index])[0]
            seconds.append(time.perf_counter() - began)
            if recording:
                rig.command(torque)
                rig.advance()
        return seconds[lead:]

    return one_pass


def step(arguments: argparse.Namespace) -> Any:
    plan = paths.makers_plan("panda", 0.25, True, SEEDS[0])
    times, positions = np.linspace(0.0, plan.times[-1], 10_000), paths.path_of(plan, 10_000)
    dense = partial(
        Trajectory, plan.joints, times, positions, np.gradient(positions, times, axis=0)
    )
    cases = {"timed": (False, lambda: plan), "kept": (True, lambda: plan), "dense": (True, dense)}
    passes = {name: _replay(*case) for name, case in cases.items()}
    gc.disable()
    fastest = np.min([[each() for each in passes.values()] for _ in range(PASSES)], axis=0)
    gc.enable()
    found = {
        name: {"mean": round(1e6 * seconds.mean(), 1)}
        | {f"p{share}": microseconds(seconds, share) for share in (50, 99, 100)}
        for name, seconds in zip(cases, fastest, strict=True)
    }
    ratio = found["kept"]["p50"] / found["timed"]["p50"]
    judge(
        ratio <= STEP_RATIO,
        "the median step, over a timed trajectory's",
        f"{ratio:.2f}; µs: {found}",
    )
    judge(
        found["dense"]["p100"] < 1000.0, "10,000 points", f"{found['dense']['p100']:.0f} µs at most"
    )
    return found


def main() -> None:
    parts = {part.__name__: part for part in (step, plans, stream, droid, random)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--droid", type=Path, help="a folder with Ctrl-World's DROID annotations")
    parser.add_argument("--first", type=int, default=22_000, help="seed of the first random arm")
    parser.add_argument("--count", type=int, default=100, help="of random arms")
    arguments, file = parser.parse_args(), results.FOLDER / "following.json"
    document = json.loads(file.read_text()) if file.exists() else {}
    for name in arguments.only:
        machine = results.machine()
        if found := parts[name](arguments):
            document[name] = {"machine": machine, "results": found}
            results.save("following", document)


if __name__ == "__main__":
    main()
