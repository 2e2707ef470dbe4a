"""How near a hand comes to init's table, and what that costs under a load or a push.

Geared arms are aimed 10 cm under it, and judged by their meshes. Each figure stands beside that of
the same file with cbf.calm_share at 1.

Forces are on the tip at 70 % of the reach, and are good to 4 or 8 N.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from typing import Any

from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.table_trials import REACH, Dive, above_table, among_solids, table_file

REACHES, NEAR = (0.45, 0.6, 0.8), 12.0  # shares of the arm's reach; mm
INTERFACES, CLUTTER_SEEDS, HALVINGS = ("effort", "position"), range(100, 110), 6
STRONGEST = {"panda": 128.0, "ur10": 256.0, "xarm7": 128.0}  # N


def _least_forces(strongest: float, push: Callable[[float], Dive]) -> dict[str, float]:
    tests = {"past_bound_N": lambda k: k.error >= 1.0, "through_N": lambda k: k.lowest <= 0.0}
    found = {}
    for label, fails in tests.items():
        low, high = 0.0, strongest
        for _ in range(HALVINGS):
            middle = 0.5 * (low + high)
            low, high = (low, middle) if fails(push(middle)) else (middle, high)
        found[label] = high
    return found


def measure(case: tuple[str, str, bool]) -> dict[str, Any]:
    name, interface, calm = case
    file = table_file(name, interface).replace({} if calm else {"cbf.calm_share": 1.0})
    dives = [above_table(file, name, reach).aim().run(2.0) for reach in REACHES]
    heavy = above_table(file, name, 0.6, height=0.4, payload=file["model.payload"]).aim().run(2.0)
    row = {"arm": name, "interface": interface, "calm_share": file["cbf.calm_share"]}
    row["rest_mm"] = [round(1e3 * dive.gap, 1) for dive in dives]
    row |= {"payload": file["model.payload"], "loaded_lowest_mm": round(1e3 * heavy.lowest, 1)}
    row["error_over_bound"] = round(max(dive.error for dive in (*dives, heavy)), 2)
    row["faults"] = sum(bool(dive.controller.status.fault) for dive in (*dives, heavy))

    wary = file.replace({"cbf.calm_share": 1.0})
    wary_height = above_table(wary, name, 0.7, height=0.04).aim().run(0.9).tip[2]

    def pushed(force: float, rise: float, height: float) -> Dive:
        dive = above_table(file, name, 0.7, height=0.04).aim(height).run(0.9)
        for share in range(1, round(rise / 0.01)):
            dive.run(0.01, force * share * 0.01 / rise)
        return dive.run(0.3, force)

    kinds = {"at once": (0.0, -0.1), "within 0.2 s": (0.2, -0.1)}
    kinds |= {"at once, held where a share of 1 rests": (0.0, wary_height)} if calm else {}
    for label, (rise, height) in kinds.items() if interface == "effort" else ():
        push = cache(partial(pushed, rise=rise, height=height))
        row[label] = _least_forces(STRONGEST[name] * (2.0 if rise else 1.0), push)
    return row


def main() -> None:
    with Pool() as pool:
        rows = pool.map(measure, list(product(REACH, INTERFACES, (False, True))))
        runs = pool.starmap(among_solids, product(REACH, INTERFACES, CLUTTER_SEEDS))
    for row in rows:
        print(row)
    clutter: dict[str, Any] = {
        "runs": len(runs),
        "least_gap_mm": round(1e3 * min(k["gap"] for k in runs), 1),
    }
    clutter["error_over_bound"] = round(max(run["error"] for run in runs), 2)
    clutter["faults"] = [run["fault"] for run in runs if run["fault"]]
    results.save("table", {"rows": rows, "among_solids": clutter})
    judge(clutter["least_gap_mm"] > 0.0 and not clutter["faults"], "among solids", str(clutter))
    furthest = max(max(row["rest_mm"]) for row in rows[1::2])
    judge(furthest <= NEAR, f"the hand rests within {NEAR:g} mm", f"{furthest:.1f} mm")
    lowest = min(row["loaded_lowest_mm"] for row in rows)
    judge(lowest > 0.0 and not any(row["faults"] for row in rows), "with a load", f"{lowest} mm")


if __name__ == "__main__":
    main()
