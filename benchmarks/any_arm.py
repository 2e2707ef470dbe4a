"""Random arms, each set up by init alone and driven at its barriers with the promised payload.

The generator is test/helpers/arms/random_arms.py. Seeds under 60,000 were used in development.

An arm has 2 to 8 revolute, continuous and prismatic joints, is 0.4 to 1.5 m long, and has speed
limits of 1 to 10 rad/s and motors of 1.2 to 6 times their load. Six in ten are geared, with drives
that init is not told of, though in about the range that it assumes. The links' masses are right.
The servos' results are those of --first 60200 --count 100.
"""

import argparse
import sys
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.settings.schema import INTERFACES
from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.arm_trials import try_arm

LEAST_PASSED = 0.99


def summarise(rows: list[dict[str, Any]]) -> dict[str, Any]:
    runs = [run for row in rows for run in row["runs"].values()]
    errors = [
        max(r["error_over_bound"] for r in row["runs"].values()) for row in rows if row["runs"]
    ]
    return {
        "arms": len(rows),
        "runs": len(runs),
        "crossed": sum(not row["safe"] for row in rows),
        "passed": sum(row["passed"] for row in rows),
        "refused_by_init": sum("refused" in row for row in rows),
        "failed_without_warning": sum(not (row["passed"] or row["warned"]) for row in rows),
        "doubted_by_init": sum(row.get("doubted", False) for row in rows),
        "speed_limit_lowered": sum(row.get("slowed", False) for row in rows),
        "runs_with_back_off": sum(run["backed_off"] for run in runs),
        "runs_with_infeasible_steps": sum(run["infeasible_steps"] > 0 for run in runs),
        "runs_past_a_speed_limit": sum(run["speed_share"] > 1.0 for run in runs),
        "largest_speed_share": max(run["speed_share"] for run in runs),
        "error_over_bound": dict(
            zip(("p50", "p90", "p99"), np.percentile(errors, [50, 90, 99]), strict=True)
        ),
        "failures": [row for row in rows if not row["passed"]],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=60_000, help="the first seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--mass-error", type=float, default=0.0, help="of each link, untold")
    parser.add_argument("--interface", default="effort", choices=INTERFACES)
    parser.add_argument("--name", default="any_arm", help="of the results file")
    arguments = parser.parse_args()
    seeds, rows = range(arguments.first, arguments.first + arguments.count), []
    given = {"mass_error": arguments.mass_error, "interface": arguments.interface}
    with tempfile.TemporaryDirectory() as folder, Pool() as pool:
        trial = partial(try_arm, folder=Path(folder), **given)
        for row in pool.imap(trial, seeds):
            rows.append(row)
            if not row["passed"]:
                print(row, flush=True)
            if len(rows) % 25 == 0:
                print(f"{len(rows)} of {len(seeds)} arms", flush=True)
    summary = summarise(rows)
    results.save(arguments.name, {"first_seed": seeds[0], **given, **summary})
    print({key: value for key, value in summary.items() if key != "failures"})
    judge(not summary["crossed"], "no barrier crossed", f"{summary['crossed']} arms crossed one")
    share, silent = summary["passed"] / len(rows), summary["failed_without_warning"]
    judge(share >= LEAST_PASSED, f"{LEAST_PASSED:.0%} pass", f"{share:.1%}")
    judge(not silent, "init or check warns of the rest", f"{silent} failed without a warning")
    return int(summary["crossed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
