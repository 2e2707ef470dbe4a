"""What init --self-collision bars needlessly, and what it misses, by the URDF's collision meshes.

The poses are uniform within the joint limits, and are not those of the fit. Contacts are also
looked for in poses with about half of the joints at a limit.

A contact counts as missed unless the spheres of those same two links overlap. Give it URDFs to
measure other arms than the three of example-robot-data.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.self_contact import tally
from support import results

EXAMPLES = (catalog.PANDA, *(f"ur_description/urdf/ur{size}_robot.urdf" for size in (5, 10)))
MOST_BARRED, SEED = 0.08, 2718


def measure(path: Path, count: int) -> dict[str, Any]:
    began = time.process_time()
    settings = derive(path, Request(500.0, (0.1,), self_collision=True)).settings
    seconds = time.process_time() - began
    lower, upper = settings.per_joint("lower", -np.pi), settings.per_joint("upper", np.pi)
    within = tally(settings, sample_poses(lower, upper, count, SEED))
    wide = sample_poses(1.5 * lower - 0.5 * upper, 1.5 * upper - 0.5 * lower, count // 4, SEED + 1)
    at_limits = tally(settings, np.clip(wide, lower, upper))
    return {
        "free": within.free,
        "barred": within.barred,
        "colliding": within.colliding + at_limits.colliding,
        "missed": within.missed + at_limits.missed,
        "sphere_pairs": within.sphere_pairs,
        "init_s": round(seconds, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("urdfs", nargs="*", type=Path, help="default: a Panda, a UR5 and a UR10")
    parser.add_argument("--poses", type=int, default=16000)
    arguments = parser.parse_args()
    machine, arms = results.machine(), {}
    for path in arguments.urdfs or map(catalog.example_arm, EXAMPLES):
        arm = arms[path.stem] = measure(path, arguments.poses)
        share = arm["barred"] / arm["free"] if arm["free"] else np.nan
        results.judge(
            share <= MOST_BARRED and not arm["missed"],
            f"{path.stem}, at most {MOST_BARRED:.0%} of free poses barred and no collision missed",
            f"{share:.1%} of {arm['free']}, and {arm['missed']} of {arm['colliding']}; "
            f"{arm['sphere_pairs']} pairs of spheres, derived in {arm['init_s']} s",
        )
    if not arguments.urdfs:
        results.save("bodies", {"machine": machine, "arms": arms})


if __name__ == "__main__":
    main()
