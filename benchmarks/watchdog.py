"""The geared Panda with 1 kg unknown, whose controller dies or stalls, behind the watchdog."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import Settings, Trajectory, load_settings
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios.scenario import Scenario
from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers import calibration_trials as trials
from helpers.watchdog_trials import kills, watched_loop, with_stalls

MOMENTS, STALLED_RUNS = 20, 4
RUSH = np.linspace(0.55, 1.45, MOMENTS)  # s: from full speed until the arm is nearly at a limit


def rush(settings: Settings, truth: dict[str, Any]) -> Loop:
    """From the lower half of their ranges, all joints run at their upper limits."""
    lower, upper = settings.per_joint("lower"), settings.per_joint("upper")
    start = np.maximum(upper - 2.4, lower + 0.2)
    conditions = watched_loop(settings, "hold", truth | {"duration": 1.0}).scenario.conditions
    goal = Trajectory(settings["joints"], [0.0], [upper + 2.0])
    # On a kept path, the arm would slow down long before the limits.
    free = settings.replace({"barriers.floor.point_z": -2.0, "tracking.keep_path": False})
    return Loop(free, Scenario("rush", start, float(RUSH[-1]), conditions, goal))


def measure(settings: Settings, truth: dict[str, Any]) -> dict[str, Any]:
    stops = kills(rush(settings, truth), RUSH)
    loops = [watched_loop(settings, "barriers", truth | {"seed": k}) for k in range(STALLED_RUNS)]
    runs = [figures(with_stalls(loop, seed).log()) for seed, loop in enumerate(loops)]
    return {
        "inside": sum(stop["min_barrier"] > 0.0 and stop["last_speed"] < 0.01 for stop in stops),
        "speeds": [min(stop["speed"] for stop in stops), max(stop["speed"] for stop in stops)],
        "min_barrier_killed": min(stop["min_barrier"] for stop in stops),
        "within_limits": all(max(s["torque_share"], s["rate_share"]) < 1.0 + 1e-9 for s in stops),
        "stalled_runs_sound": sum(run["safe"] and not run["fault"] for run in runs),
        "min_barrier_stalled": min(run["min_barrier"] for run in runs),
        "error_over_bound": max(k["max_velocity_error"] / k["velocity_error_bound"] for k in runs),
    }


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        file, truth = trials.named_arm("panda", Path(scratch))
        tuned = trials.calibrate(file, "--simulate", "--no-report", *trials.flags_for(truth))[1]
        files = {"init": load_settings(file), "calibrated": load_settings(tuned["file"])}
    rows = {name: measure(settings, truth | {"payload": 1.0}) for name, settings in files.items()}
    results.save("watchdog", rows)
    print(*rows.items(), sep="\n")
    inside, sound = (sum(row[k] for row in rows.values()) for k in ("inside", "stalled_runs_sound"))
    judge(inside == 2 * MOMENTS, "every killed arm stops inside", f"{inside} of {2 * MOMENTS}")
    judge(sound == 2 * STALLED_RUNS, "stalls cause no fault or crossing", f"{sound} runs")
    return int(inside < 2 * MOMENTS)


if __name__ == "__main__":
    sys.exit(main())
