"""A geared Panda takes a cube off its table and puts it in a bin, with init's file.

Each seed draws the cube's and the bin's place and yaw, the cube's mass, of which the controller is
not told, and the plant's errors. The job is the demo's, with its mistyped waypoint.

The fingers have 40 N and 50 mm/s each at most, and the controller hears of them at 50 Hz. The cube
is held by friction alone, with a coefficient of 0.6. Touches and distances are MuJoCo's, from the
URDF's collision shapes: touches at every period, and distances at every tenth.
"""

import argparse
import sys
from typing import Any

import numpy as np

from proxycbf_ros import Settings
from proxycbf_ros.sim.picking.run import PickRun
from proxycbf_ros.sim.scenarios import catalog
from support import results
from support.results import judge

INTERFACES = ("effort", "position")
FIRST_SEED = 7000  # the tests and the demo use those under 100
ASKED = 0.98


def try_pick(settings: Settings, seed: int) -> dict[str, Any]:
    run = PickRun(settings, {"seed": seed}).run()
    outcome, own = run.outcome(), run.loop.recorder.signals()
    fault = run.loop.controller.status.fault or None
    done = outcome["cube_in_bin"] and not (outcome["unfinished"] or outcome["touched"] or fault)
    return {
        "seed": seed,
        "interface": settings["command_interface"],
        "succeeded": done,
        **outcome,
        "cube_mass": round(outcome["cube_mass"], 3),
        "least_distance": {name: round(d, 4) for name, d in outcome["least_distance"].items()},
        "moves": " ".join(outcome["moves"]),
        "fault": fault,
        "error_over_bound": round(np.max(own["velocity_error"] / own["velocity_error_bound"]), 3),
        "duration": round(run.loop.time, 1),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picks", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    files = [catalog.pick_settings({"command_interface": name}) for name in INTERFACES]
    machine, picks = results.machine(), []
    for number in range(arguments.picks):
        picks.append(try_pick(files[number % len(files)], arguments.first_seed + number))
        print(picks[-1], flush=True)
    if all(value == parser.get_default(name) for name, value in vars(arguments).items()):
        results.save("picks", {"machine": machine, "picks": picks})
    good = sum(pick["succeeded"] for pick in picks)
    touched = sum(bool(pick["touched"]) for pick in picks)
    least = min(min(pick["least_distance"].values()) for pick in picks)
    judge(good >= ASKED * len(picks), f"{ASKED:.0%} succeed", f"{good} of {len(picks)}")
    judge(
        not touched,
        "no link touches the table or the bin",
        f"in {touched} picks; the least distance is {1e3 * least:.1f} mm",
    )
    return int(bool(touched))


if __name__ == "__main__":
    sys.exit(main())
