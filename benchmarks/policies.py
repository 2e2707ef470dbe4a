"""The shield: reckless policies, scripted picks, DROID's actions, and the time of one call.

Every file is init's own, with --table 0 --self-collision, and the arms are judged on their meshes.
An episode lasts 4 s, with a load of up to 0.1 kg (SO-101) or 1 kg (Panda), masses off by up to
10 %, calls that jitter by 30 % of a period, 3 % of them followed by up to three dropped frames,
and commands that act up to a period late. Every other episode slides. test/helpers/policy/ has the
servos. The DROID episodes (Khazatsky, Pertsch and others) are the eleven in Robert-gyj/Ctrl-World.
"""

import argparse
import json
import sys
import tempfile
from functools import cache
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "test"))

from helpers.arms.random_arms import random_arm
from helpers.policy.picks import pick
from helpers.policy.trials import ARMS, SERVOS, judged, reckless_episode, settings_of
from proxycbf_ros import ProxyCbfError, Shield
from proxycbf_ros.design import shield as design
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.sim.policies.run import PolicyRun
from support import results

KINDS = "random", "bang_bang", "diving"
MAIN = {"so101": "menagerie", "panda": "impedance"}  # the other servos get a share of the count
OTHERS_SHARE, CHANGED = 0.15, 0.005  # the latter in rad


@cache
def _shield(arm):
    return Shield(settings_of(arm))


def _episode(case):
    arm, servos, kind, seed = case
    episode = reckless_episode(arm, servos, kind, seed, shield=_shield(arm))
    return {"seed": seed, **judged(settings_of(arm), episode)}


def reckless(arguments):
    found = {}
    with Pool(arguments.jobs) as pool:
        for arm in ARMS:
            for servos, kind in product(SERVOS[arm], KINDS):
                count = round(arguments.count * (1.0 if servos == MAIN[arm] else OTHERS_SHARE))
                seeds = range(arguments.first, arguments.first + count)
                rows = pool.map(_episode, [(arm, servos, kind, seed) for seed in seeds], 4)
                found[name := f"{arm} {servos} {kind}"] = {
                    "episodes": count,
                    "touch_the_table": [row["seed"] for row in rows if row["height"] <= 0.0],
                    "touch_itself": [row["seed"] for row in rows if row["itself"]],
                    "pass_a_joint_limit": [row["seed"] for row in rows if row["limit"] < 0.0],
                    "fault": [row["seed"] for row in rows if row["fault"]],
                    "least_height": min(row["height"] for row in rows),
                    "median_travel": float(np.median([row["travel"] for row in rows])),
                }
                print(name, found[name], flush=True)
    return found


def _any_arm(seed):
    arm, rate = random_arm(seed), (10.0, 15.0, 30.0, 49.0)[seed // 2 % 4]
    known = {"table": arm.request.floor, "self_collision": arm.request.self_collision}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "arm.urdf").write_text(arm.urdf)
        try:
            request = Request(rate, interface="position", delay=design.DELAY, **known)
            run = PolicyRun(derive(file, request).settings, arm.urdf, {"seed": seed})
        except ProxyCbfError:
            return "refused"
        result = figures(run.reckless(slide=bool(seed % 2)))
    return "crossed" if not result["safe"] else "fault" if result["fault"] else "passed"


def any_arm(arguments):
    """Random arms, slides included, on servos that are as poor as init's file allows."""
    seeds = range(arguments.first, arguments.first + arguments.picks)
    with Pool(arguments.jobs) as pool:
        ends = dict(zip(seeds, pool.map(_any_arm, seeds), strict=True))
    found = {end: [k for k in ends if ends[k] == end] for end in ("refused", "crossed", "fault")}
    print(found := {"arms": len(seeds)} | found)
    return found


def _pick(case):
    arm, servos, seed = case
    _shield(arm).slide = False
    return [pick(arm, servos, settings_of(arm), seed, shield) for shield in (None, _shield(arm))]


def picks(arguments):
    found = {}
    with Pool(arguments.jobs) as pool:
        for arm in ARMS:
            for servos in SERVOS[arm]:
                count = arguments.picks // (1 if servos == MAIN[arm] else 2)
                seeds = range(arguments.first, arguments.first + count)
                pairs = pool.map(_pick, [(arm, servos, seed) for seed in seeds])
                ratios = [b["time"] / a["time"] for a, b in pairs if a["lifted"] and b["lifted"]]
                found[name := f"{arm} {servos}"] = {
                    "picks": count,
                    "lifted": [sum(pair[k]["lifted"] for pair in pairs) for k in (0, 1)],
                    "touch_the_table": [
                        sum(pair[k]["height"] <= 0 for pair in pairs) for k in (0, 1)
                    ],
                    "time_ratio": {"mean": float(np.mean(ratios)), "largest": max(ratios)},
                }
                print(name, "(bare, shielded)", found[name], flush=True)
    return found


def droid(arguments):
    """Their tables are unknown, so the table is taken away. The measured positions are DROID's."""
    if not arguments.droid:
        print("The DROID episodes are left out. --droid names a folder with their JSON files.")
        return None
    shield, found = Shield(settings_of("panda").replace({"barriers.table.point_z": -2.0})), {}
    episodes = [json.loads(file.read_text()) for file in sorted(arguments.droid.rglob("*.json"))]
    for name, key, ahead in (
        ("actions", "action.joint_position", 0),
        ("next positions", "observation.state.joint_position", 1),
    ):
        changes = []
        for episode in episodes:
            shield.reset()
            calls = zip(
                episode["observation.state.joint_position"], episode[key][ahead:], strict=False
            )
            for call, (q, action) in enumerate(calls):
                changes.append(np.abs(shield.step(call / 15.0, q, action)[0] - action).max())
        found[name] = {
            "calls": len(changes),
            "changed": float(np.mean(np.array(changes) > CHANGED)),
        }
    print(found)
    return found


def call(arguments):
    """Wall time at 30 Hz. Run it on a quiet machine."""
    found = {}
    for arm in ARMS:
        shield, seconds = Shield(settings_of(arm).replace({"rate": 30.0})), []
        shield.on_step = lambda *step, seconds=seconds: seconds.append(step[-1])
        for name in ("picks", "reckless"):
            seconds.clear()
            for seed in range(8):
                shield.slide = False
                if name == "picks":
                    pick(arm, MAIN[arm], shield.settings, seed, shield)
                for kind in KINDS * (name == "reckless"):
                    reckless_episode(arm, MAIN[arm], kind, seed, shield=shield)
            median, p99 = np.quantile(seconds, [0.5, 0.99]).tolist()
            found[f"{arm} {name}"] = {"calls": len(seconds), "median": median, "p99": p99}
    print(found)
    return found


def main():
    parts = {part.__name__: part for part in (call, droid, picks, any_arm, reckless)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--droid", type=Path, help="a folder with Ctrl-World's DROID annotations")
    parser.add_argument("--first", type=int, default=26_000, help="seed; lower ones were studied")
    parser.add_argument("--count", type=int, default=1000, help="of each kind of episode")
    parser.add_argument("--picks", type=int, default=100, help="and random arms")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    arguments, file = parser.parse_args(), results.FOLDER / "policies.json"
    for arm in ARMS:  # once, and not in each process
        settings_of(arm)
    for name in arguments.only:
        if found := parts[name](arguments):
            document = json.loads(file.read_text()) if file.exists() else {}
            results.save(
                "policies", document | {name: {"machine": results.machine(), "results": found}}
            )


if __name__ == "__main__":
    main()
