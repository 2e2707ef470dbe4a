"""The geared Panda and UR10 with 1 kg unknown, and what the adaptive gain buys on them.

init is told only the rotor inertia, the noise and the delay. test/helpers/arms/geared_arms.py has
the plants.
"""

import sys
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.settings import stability
from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.arm_trials import run_figures
from helpers.arms.geared_arms import ARMS, geared_design, geared_loop

DAMPING_RATIOS, LEAST_REQUIRED = (0.05, 0.1, 0.2, 0.3, 0.5), 0.1
SCENARIOS = ("barriers", "random", "plane")
GAINS = ("fixed at the base", "adaptive", "fixed at the cap")
GAIN_SEEDS = 4

Row = dict[str, Any]


def try_drives(arm: str, damping_ratio: float, link_velocity: bool) -> Row:
    drives = {"damping_ratio": damping_ratio, "link_velocity": link_velocity}
    runs = [run_figures(geared_loop(arm, name, **drives)) for name in SCENARIOS]
    return {
        "arm": arm,
        **drives,
        "safe": all(run["safe"] for run in runs),
        "passed": all(run["passed"] for run in runs),
        "backed_off": any(run["backed_off"] for run in runs),
        "faults": [run["fault"] for run in runs if run["fault"]],
        "min_barrier": round(min(run["min_barrier"] for run in runs), 4),
        "error_over_bound": round(max(run["error_over_bound"] for run in runs), 3),
    }


def try_gain(arm: str, gain: str) -> Row:
    """The error in motion, and the torque's noise in a hold."""
    settings = geared_design(arm).settings
    base = settings["gain.base"] * stability.gain_cap(settings)
    changes = {
        "fixed at the base": {"gain.base": 1.0, "gain.ceiling": base},
        "adaptive": {},
        "fixed at the cap": {"gain.base": 1.0},
    }[gain]
    runs = [geared_loop(arm, "random", changes, seed=seed) for seed in range(GAIN_SEEDS)]
    errors = [run_figures(run)["error_over_bound"] for run in runs]
    held = geared_loop(arm, "hold", changes, duration=4.0).run().log().signals
    second_half = slice(len(held["gain"]) // 2, None)
    noise = np.linalg.norm(held["plant_torque"][second_half].std(axis=0))
    return {
        "arm": arm,
        "gain": gain,
        "error_over_bound": round(float(np.mean(errors)), 3),
        "gain_at_rest": round(float(held["gain"][second_half].mean()), 1),
        "torque_noise_at_rest": round(float(noise), 3),
    }


def main() -> int:
    with Pool() as pool:
        drives = pool.starmap(try_drives, product(ARMS, DAMPING_RATIOS, (False, True)), 1)
        gains = pool.starmap(try_gain, product(ARMS, GAINS), 1)
    results.save("geared", {"drives": drives, "gains": gains})
    print(*drives, *gains, sep="\n")
    required = [row for row in drives if row["damping_ratio"] >= LEAST_REQUIRED]
    good = sum(row["passed"] and not row["backed_off"] for row in required)
    judge(
        good == len(required),
        f"no crossing, fault, back-off or lost bound from a damping ratio of {LEAST_REQUIRED:g}",
        f"{good} of {len(required)}",
    )
    return int(not all(row["safe"] for row in required))


if __name__ == "__main__":
    sys.exit(main())
