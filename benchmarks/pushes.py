"""Random arms, each guided with the push that check states for the file that init wrote.

The plant is the arm's true one, which neither is told of. Seeds under 92,000 are for development.

Each runs empty, with its own payload and with the promised one, and once with a smaller and slower
push.
"""

import argparse
import itertools
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import ProxyCbfError, Settings, load_settings
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.push import LIGHT_HAND, PATIENCE, held_push
from proxycbf_ros.sim.scenarios import catalog, touch
from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.arms.geared_arms import ARMS, geared_design
from helpers.arms.random_arms import random_arm

LEAST_MEDIAN_SHARE = 0.5
# The largest passing push is sought in steps of RUNG up to HIGHEST times the stated force, and the
# last step is halved. That finds it to 19 %.
RUNG, HIGHEST = math.sqrt(2.0), 8.0
SAMPLED = 2  # that search is slow, so it is made for the seeds that this divides
SLOWEST_RISE = 1.0  # s, which still leaves a push some time at its full force
# What is known of the arm, its settings, its plant, and its own share of the promised payload.
Job = tuple[dict[str, Any], Settings, dict[str, Any], float]


def guided(settings: Settings, options: dict[str, Any], wait: float = 0.0) -> str:
    """What fails in `simulate --scenario guide`, with the hand `wait` s late. Empty if nothing."""
    plain = catalog.build("guide", settings, "", options)
    scenario = replace(
        plain,
        duration=plain.duration + wait,
        touch=lambda time, *tip: plain.touch(time - wait, *tip),
    )
    loop = Loop(settings, scenario)
    while loop.time < scenario.duration - loop.rig.period / 2:
        loop.run(min(loop.time + 0.1, scenario.duration))
        if loop.controller.status.fault:
            break
    result = figures(loop.log())
    if not result["safe"]:
        return "a barrier is crossed"
    return "" if result["passed"] else result["fault"] or "L is lost"


def lateness(settings: Settings, options: dict[str, Any]) -> float:
    """How long the scenario's hand would have to wait for the arm to float, up to PATIENCE."""
    loop = Loop(settings, catalog.build("guide", settings, "", options | {"push": 0.0}))
    first = touch.PUSHES[0][0]
    loop.run(loop.scenario.guided_from)
    while loop.controller.status.mode != "guiding" and loop.time < first + PATIENCE:
        loop.step()
    return round(max(loop.time - first, 0.0), 3)


def largest_passing(fails: Callable[[float], bool], held: float) -> float:
    """The last force that passes on the way up from `held`."""
    force = held
    while not fails(RUNG * force):
        force *= RUNG
        if force > 0.99 * HIGHEST * held:
            return force
    return force if fails(between := force * math.sqrt(RUNG)) else between


def try_arm(job: Job) -> dict[str, Any]:
    row, settings, plant, share = job
    payload, began = settings["model.payload"], time.process_time()
    push = held_push(settings, read_description(settings), payload, lambda share: None)
    row = row | push | {"search_time": round(time.process_time() - began, 2), "failures": []}
    if not push["force"]:
        return row | {"largest_passing": None}
    stated = {"push": push["force"], "push_time": push["rise_time"]}
    runs = [(stated | {"payload": mass}, 0.0) for mass in sorted({0.0, share * payload, payload})]
    # An arm that is still stiff when the hand comes must also hold the push once it floats.
    waits = [(run, lateness(settings, plant | run)) for run, _ in runs]
    runs += [(run, wait) for run, wait in waits if wait]
    # The statement covers any smaller and slower push as well.
    generator = np.random.default_rng([plant.get("seed", 0), 12])
    lowest, highest = (0.0, push["rise_time"], 0.0), (push["force"], SLOWEST_RISE, payload)
    gentler = generator.uniform(lowest, highest).tolist()
    runs.append((dict(zip(("push", "push_time", "payload"), gentler, strict=True)), 0.0))
    for run, wait in runs:
        if cause := guided(settings, plant | run, wait):
            row["failures"].append(run | {"wait": wait, "cause": cause})

    def fails(force: float) -> bool:
        return any(guided(settings, plant | {"push": force, "payload": m}) for m in (payload, 0.0))

    sampled = not row["failures"] and row.get("seed", 0) % SAMPLED == 0
    largest = round(largest_passing(fails, push["force"]), 2) if sampled else None
    return row | {"floats_late": max(wait for _, wait in waits), "largest_passing": largest}


def accepted(first: int, folder: Path) -> Iterator[Job]:
    for seed in itertools.count(first):
        arm = random_arm(seed)
        (urdf := folder / f"{seed}.urdf").write_text(arm.urdf)
        try:
            design = derive(urdf, arm.request)
        except ProxyCbfError:
            continue
        (file := urdf.with_suffix(".yaml")).write_text(render(design), encoding="utf-8")
        yield {"seed": seed, **arm.summary}, load_settings(file), arm.conditions, arm.payload_share


def summarise(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """An arm for which no force is stated does not count as right."""
    sampled = [row for row in rows if row["largest_passing"]]
    shares = [row["force"] / row["largest_passing"] for row in sampled] or [0.0]
    warned = [row for row in sampled if not row["guidable"]]
    return {
        "arms": len(rows),
        "right": sum(bool(row["force"]) and not row["failures"] for row in rows),
        "no_force_stated": sum(not row["force"] for row in rows),
        "warned": sum(not row["guidable"] for row in rows),
        "sampled": len(sampled),
        "sampled_and_warned": len(warned),
        "of_which_held_a_hand": sum(row["largest_passing"] >= LIGHT_HAND for row in warned),
        "floats_late": sum(bool(row.get("floats_late")) for row in rows),
        "share_of_largest_passing": spread(shares),
        "search_time": spread([row["search_time"] for row in rows]),
    }


def spread(values: list[float]) -> dict[str, float]:
    figures = np.percentile(values, [0, 50, 100]).round(2).tolist()
    return dict(zip(("least", "p50", "largest"), figures, strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--count", type=int, default=40, help="of arms that init accepts")
    parser.add_argument("--processes", type=int, help="default: one a core")
    parser.add_argument("--name", default="pushes", help="of the results file")
    arguments = parser.parse_args()
    machine, names, rows = results.machine(), ("panda", "ur10"), []
    geared = [
        ({"arm": name}, geared_design(name).settings, ARMS[name].conditions(), 1.0)
        for name in names
    ]
    with tempfile.TemporaryDirectory() as folder, Pool(arguments.processes) as pool:
        jobs = accepted(arguments.first, Path(folder))
        for row in pool.imap(try_arm, [*geared, *itertools.islice(jobs, arguments.count)]):
            rows.append(row)
            print(row, flush=True)
    named, drawn = rows[: len(names)], rows[len(names) :]
    summary = summarise(drawn)
    given = {"machine": machine, "first_seed": arguments.first}
    results.save(arguments.name, {**given, **summary, "geared": named, "random": drawn})
    print(summary)
    right, share = summary["right"], summary["share_of_largest_passing"]["p50"]
    judge(right == len(drawn), "every arm holds its stated push", f"{right} of {len(drawn)}")
    target = f"the median push is {LEAST_MEDIAN_SHARE:.0%} of the largest that passes"
    judge(share >= LEAST_MEDIAN_SHARE, target, f"{share:.0%}")
    return int(any(row["failures"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
