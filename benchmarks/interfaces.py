"""The geared Panda and UR10 with init's file: filtered, guided, in contact, and on servos.

The filtered controller is a Cartesian spring of 400 N/m with gravity from the URDF. For the pushes,
the Panda already leans on the plane with 15 N, and the UR10 with 40 N. Those figures are for one
pose, and move by some 10 N with where in their friction the gearboxes have come to rest.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers import touch_trials as trials
from helpers.arms.geared_arms import geared_design
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.closed_loop import Loop
from support import results

ARMS, PAYLOADS, SEEDS = ("panda", "ur10"), (0.0, 1.0, 2.0, 3.0), range(8)
RISES, STRONGEST = {"sudden": 1e-6, "within 0.2 s": 0.2, "within 2 s": 2.0}, 1280.0  # s and N
Row = dict[str, Any]


def worst(loops: list[Loop]) -> Row:
    runs = [figures(loop.run().log()) for loop in loops]
    return {
        "runs": len(runs),
        "passed": sum(run["passed"] for run in runs),
        "least_h": round(min(run["min_barrier"] for run in runs), 4),
        "error_over_bound": round(
            max(run["max_velocity_error"] / run["velocity_error_bound"] for run in runs), 2
        ),
    } | {
        key: round(max(run[key] for run in runs), 1)
        for key in ("peak_force", "final_force")
        if key in runs[0]
    }


def least_push(arm: str, rise: float, crossing: bool) -> float:
    """The least added force, to 5 %, that takes the arm through the plane, or else past L."""

    def fails(force: float) -> bool:
        loop = trials.shove_at_the_wall(arm, force, rise)
        robot, lowest, error = loop.run(4.4).controller.robot, np.inf, 0.0
        while loop.time < loop.scenario.duration and lowest >= 0.0:
            loop.step()
            lowest = min(lowest, robot.pose(loop.rig.plant.position)[2, 3])
            error = max(error, loop.controller.status.velocity_error)
        return lowest < 0.0 or (not crossing and error >= loop.controller.stepper.stages.law.bound)

    low, high = 5.0, STRONGEST
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if fails(middle) else (middle, high)
    return round(high)


def torques(arm: str) -> Row:
    times, changes = trials.changes_to_user(trials.touch_loop(arm, "filter"))
    run = trials.touch_loop
    return {
        "change_p99": round(float(np.quantile(changes[times < 3.0], 0.99)), 3),
        "filter": worst([run(arm, "filter", payload=mass) for mass in PAYLOADS]),
        "torques": worst(
            [
                trials.loop_on(arm, geared_design(arm).settings, "torques", seed=k, payload=k % 4)
                for k in SEEDS
            ]
        ),
        "guide": worst(
            [run(arm, "guide", payload=m, push_time=t) for m, t in product((0, 1), (0.0, 0.2))]
        ),
        "contact": worst([run(arm, "contact", payload=mass) for mass in PAYLOADS[:3]]),
        "push_past_bound": {name: least_push(arm, rise, False) for name, rise in RISES.items()},
        "push_through": {name: least_push(arm, rise, True) for name, rise in RISES.items()},
    }


def servo(case: tuple[str, str, float]) -> Row:
    arm = case[0]
    settings = trials.servo_settings(*case)
    loops = [
        trials.loop_on(arm, settings, name) for name in ("limits", "obstacles", "reach", "random")
    ]
    loops.append(trials.loop_on(arm, trials.servo_settings(*case, True), "self_collision"))
    planes = [trials.loop_on(arm, settings, "plane", seed=k) for k in range(3)]
    row = worst([*loops, *planes])
    rests = [loop.controller.robot.pose(loop.rig.plant.position)[2, 3] for loop in planes]
    return row | {"rest_mm": [round(1000.0 * float(rest), 1) for rest in rests]}


def main() -> None:
    cases = list(product(ARMS, ("velocity", "position"), (100.0, 1000.0)))
    with ProcessPoolExecutor(2) as pool:
        document = dict(zip(ARMS, pool.map(torques, ARMS), strict=True))
        labels = (f"{arm}, {interface}, {rate:g} Hz" for arm, interface, rate in cases)
        document |= dict(zip(labels, pool.map(servo, cases), strict=True))
    for label, row in document.items():
        print(label, row)
    results.save("interfaces", document)


if __name__ == "__main__":
    main()
