"""The tool's limits and the separation from people, judged on the plant.

A geared Panda, UR10 and xArm7 take turns, on torques and on servos, with an unknown load. Each run
has a random start and random commands. Seeds under 26,000 were used in development.
"""

import argparse
import gc
import json
import re
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import Controller, ProxyCbfError, Scene, Settings, Shape, load_settings
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from support import results
from support.results import judge, microseconds

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers import calibration_trials, path_trials
from helpers.tool import motions, visits

LIMIT, TURN_RATE, CRUISING_SHARE = 0.25, 1.0, 0.85
NEAR, STEP_RATIO, PASSES = 0.005, 1.2, 12
ASKED = ("trajectory", "poses", "twists", "torques")
FILES = list(product(path_trials.PLANNED_ARMS, ("effort", "position", "velocity")))
CALIBRATED = list(product(("panda", "ur10"), ("effort", "position")))
Row = dict[str, Any]


class Arms:
    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed = folder, seed

    def calibrated(self, name: str, interface: str) -> Settings:
        file = self.folder / f"{name}_{interface}.yaml"
        if not (tuned := file.with_suffix(".tuned.yaml")).exists():
            arm = path_trials.PLANNED_ARMS[name]
            known = {"velocity_noise": arm.noise, "floor": 0.0, "interface": interface}
            design = derive(catalog.example_arm(arm.urdf), Request(arm.rate, arm.armature, **known))
            file.write_text(render(design), encoding="utf-8")
            truth = calibration_trials.flags_for(arm.conditions(velocity_noise=arm.noise, delay=2))
            calibration_trials.calibrate(file, "--simulate", "--no-report", *truth)
        return load_settings(tuned)

    def draw(self, run: int, kind: str = "") -> tuple[str, Settings, np.random.Generator]:
        """One of the files that can take a kind of command, from init or calibrated."""
        files = [(*k, False) for k in FILES] + [(*k, True) for k in CALIBRATED]
        files = [k for k in files if k[1] == "effort" or kind not in ("torques", "guided")]
        name, interface, tuned = files[run % len(files)]
        settings = (self.calibrated if tuned else path_trials.init_file)(name, interface)
        return name, settings, self.random(run, kind)

    def random(self, run: int, kind: str) -> np.random.Generator:
        return np.random.default_rng([self.seed + run, *kind.encode()])


def _text(entry: Row) -> str:
    return json.dumps(entry, default=int)


def _faults(rows: list[Row]) -> dict[str, int]:
    names = [row["fault"] for row in rows if row["fault"]]
    return {name: names.count(name) for name in sorted(set(names))}


def _fault(loop: Loop) -> str:
    return loop.controller.status.causes[0] if loop.controller.status.fault else ""


def _share(rows: list[Row], key: str) -> float:
    return round(max(row[key] for row in rows), 3)


def speed(arms: Arms, runs: int) -> Row:
    document = {}
    for kind, command in motions.KINDS.items():
        rows = []
        for run in range(runs):
            name, settings, random = arms.draw(run, kind)
            turn_rate = TURN_RATE * random.integers(2)
            settings = settings.replace({"tool": {"max_speed": LIMIT, "max_turn_rate": turn_rate}})
            loop = motions.random_loop(name, settings, random)
            states = motions.run(loop, command(loop, random), 1.5 if kind in ASKED else 2.0)[:2]
            linear, turning = motions.speeds(loop.controller.robot, *states).max(axis=1)
            shares = {"speed": linear / LIMIT, "turn_rate": turning / (turn_rate or np.inf)}
            rows.append({**shares, "fault": _fault(loop)})
        over = sum(max(row["speed"], row["turn_rate"]) > 1.0 for row in rows)
        entry = document[kind] = {"runs": len(rows), "over": over, "faults": _faults(rows)}
        entry |= {f"peak_{key}_share": _share(rows, key) for key in ("speed", "turn_rate")}
        judge(not over, f"{kind}, never over a limit", _text(entry))
    return document


def any_arm(arms: Arms, runs: int) -> Row:
    """Random arms, with slides and slow loops, at the limit or else the least that is allowed."""
    rows = []
    for run in range(runs // 4):
        interface, random = FILES[run % 3][1], arms.random(run, "any")
        if not (drawn := path_trials.random_plan(arms.seed + run, arms.folder, interface)):
            continue
        loop, plan, doubted = drawn
        controller, limit = loop.controller, LIMIT
        try:
            controller.tune({"tool.max_speed": limit})
        except ProxyCbfError as error:
            limit = float(re.findall(r"at least (\S+)", str(error))[0])
            controller.tune({"tool.max_speed": limit})
        controller.follow(plan)
        peaks = []
        for each in (lambda time: None), motions.jogs(loop, random), motions.twists(loop, random):
            states = motions.run(loop, each, 1.0)[:2]
            peaks.append(motions.speeds(controller.robot, *states)[0].max() / limit)
        rows.append({"speed": max(peaks), "doubted": doubted, "fault": _fault(loop)})
    over = [row for row in rows if row["speed"] > 1.0]
    document = {"runs": len(rows), "over": len(over), "peak_share": _share(rows, "speed")}
    document |= {"over_and_doubted_by_init": sum(row["doubted"] for row in over)}
    judge(not over, "random arms, never over the limit", _text(document))
    return document | {"faults": _faults(rows)}


def cruise(arms: Arms, runs: int) -> Row:
    """The tip's mean speed on a long move, but for its first and last 5 cm."""
    shares: dict[str, list[float]] = {"_".join(key): [] for key in CALIBRATED}
    for run in range(runs // 2):
        name, interface = key = CALIBRATED[run % len(CALIBRATED)]
        settings, random = arms.calibrated(name, interface), arms.random(run, "cruise")
        loop = motions.random_loop(name, settings.replace({"tool.max_speed": LIMIT}), random)
        speeds = motions.long_move(loop, random)
        way = np.cumsum(speeds) * loop.rig.period
        shares["_".join(key)].append(speeds[(way > 0.05) & (way < way[-1] - 0.05)].mean() / LIMIT)
    document = {
        key: {"runs": len(k), "least": round(min(k), 3), "median": round(float(np.median(k)), 3)}
        | {"under": int((np.array(k) < CRUISING_SHARE).sum())}
        for key, k in shares.items()
    }
    met = not any(entry["under"] for entry in document.values())
    judge(met, f"at least {CRUISING_SHARE:.0%} of the limit on a long move", _text(document))
    return document


def zones(arms: Arms, runs: int) -> Row:
    rows = []
    for run in range(runs // 4):
        name, settings, random = arms.draw(run, "zones")
        loop, each = motions.toward_zone(name, settings, random, LIMIT)
        inside, outside = motions.in_zone(loop, *motions.run(loop, each, 2.0)[:2])
        rows.append({"inside": inside / LIMIT, "outside": outside, "fault": _fault(loop)})
    document = {"runs": len(rows), "entered": sum(row["inside"] > 0.0 for row in rows)}
    document |= {"peak_share": _share(rows, "inside"), "peak_outside": _share(rows, "outside")}
    judge(document["peak_share"] <= 1.0, "never over a zone's speed", _text(document))
    return document | {"faults": _faults(rows)}


def tilt(arms: Arms, runs: int) -> Row:
    rows, kinds = [], (*ASKED, "jogs")
    for run in range(runs):
        name, settings, random = arms.draw(run // len(kinds), kind := kinds[run % len(kinds)])
        angle = random.uniform(0.15, 0.6)
        loop = motions.random_loop(name, settings, random, cone=angle)
        positions, _, names = motions.run(loop, motions.KINDS[kind](loop, random), 1.5)
        cone = loop.controller.settings.barrier("cup")
        share = motions.tilts(loop.controller.robot, cone, positions).max() / angle
        rows.append({"share": share, "held": "cup" in names, "fault": _fault(loop)})
    document = {"runs": runs, "held_back": sum(row["held"] for row in rows)}
    document |= {"outside": sum(int(row["share"] > 1.0) for row in rows)}
    document |= {"peak_share": _share(rows, "share"), "faults": _faults(rows)}
    judge(not document["outside"], "never outside the cone", _text(document))
    return document


def hand(arms: Arms, runs: int) -> Row:
    """Half of the hands come at people.speed. Slower ones start nearer, to meet a moving arm."""
    rows = []
    for run in range(runs):
        name, settings, random = arms.draw(run, "hand")
        pace = 1.6 if random.integers(2) else random.uniform(0.8, 1.6)
        loop = motions.random_loop(name, settings, random)
        row = visits.walk_in(loop, random, pace, start=0.6 + 1.3 * pace, waypoints=8, then=0.5)
        rows.append(row | {"fault": _fault(loop)})
    document = {
        "runs": runs,
        "moving_at_contact": sum(row["speed_at_contact"] > visits.AT_REST for row in rows),
        "waited": sum(row["waited"] for row in rows),
        "went_on": sum(row["went_on"] for row in rows),
        "least_rest_before_contact_s": round(min(row["at_rest_for"] for row in rows), 3),
        "peak_speed": _share(rows, "peak_speed"),
        "faults": _faults(rows),
    }
    for key in ("off_path_at_contact", "off_path_until_contact"):
        document[f"{key}_mm"] = round(1e3 * max(row[key] for row in rows), 1)
        document[f"{key}_over_5_mm"] = sum(row[key] > NEAR for row in rows)
    met = not (document["moving_at_contact"] or document["off_path_at_contact_over_5_mm"])
    judge(met, "at rest before contact, within 5 mm of the path", _text(document))
    return document


def passing(arms: Arms, runs: int) -> Row:
    figures = []
    for run in range(runs // 15):
        ways = []
        for alternative in (None, False, True):
            name, settings, random = arms.draw(run, "passing")
            loop = motions.random_loop(name, settings, random)
            ways.append(visits.pass_by(loop, random, alternative))
        figures.append(ways)
    times, closest = np.transpose(figures)
    document: Row = {"runs": len(figures), "undisturbed_s": round(float(times[0].mean()), 2)}
    for index, way in ((1, "separation"), (2, "stop_within_reach")):
        lost = times[index] - times[0]
        document[way] = {"mean_lost_s": round(lost.mean(), 2), "most_lost_s": round(lost.max(), 2)}
        document[way]["nearest_while_moving_m"] = round(closest[index].min(), 2)
    print(f"        time lost to a person who passes by: {_text(document)}")
    return document


def step(arms: Arms, runs: int) -> Row:
    """The Panda with init's file. Every step counts with its fastest pass over the same states."""
    plain = path_trials.init_file("panda")
    start, robot = np.array(path_trials.HOMES["panda"]), Controller(plain).robot
    tip = robot.pose(start)[:3, 3]
    zone = {"type": "box", "center_y": 0.4, "size_x": 2.0, "size_y": 0.3, "size_z": 2.0}
    limited = plain.replace(
        {
            "tool": {"max_speed": 0.5, "max_turn_rate": 1.0},
            "zone_names": ["door"],
            "zones.door": zone | {"speed": LIMIT},
            "barrier_names": [*plain["barrier_names"], "cup"],
            "barriers.cup": motions.cone_around(robot, start, 0.5),
        }
    )
    people = [Shape.sphere(0.2, (1.7, y, 0.5)) for y in (-0.3, 0.3)]
    sweep = [start, start + np.eye(7)[0] * 2.0, start - np.eye(7)[0] * 2.0]
    plan = motions.planned(plain["joints"], sweep, np.full(7, 2.0), np.full(7, 5.0))
    commands: dict[str, Callable[[Controller, int], Any]] = {
        "trajectory": lambda c, index: index or c.follow(plan),
        "pose": lambda c, index: index or c.reach(tip + np.array([0.1, 0.6, -0.1])),
        "twist": lambda c, index: index % 20 or c.twist([-0.1, 0.3, 0.0, 0.0, 0.0, 0.5]),
        "hold": lambda c, index: None,
    }

    def one_pass(controller: Controller, command: Any, states: Any) -> list[float]:
        seconds, scene = [], Scene(controller)
        for index, state in enumerate(states):
            began = time.perf_counter()
            torque = controller.step(*state)[0]
            seconds.append(time.perf_counter() - began)
            if controller.settings is limited and index % 33 == 0:
                scene.set_people(people)
            command(controller, index)
            if rig:
                rig.command(torque)
                rig.advance()
        return seconds

    document = {}
    for name, command in commands.items():
        recorded = []
        for settings in (plain, limited):
            rig = path_trials.geared_loop("panda").rig
            recorded.append(states := [])
            live = (states.append(rig.state) or rig.state for _ in range(1000))
            one_pass(Controller(settings), command, live)
        rig = None
        gc.disable()
        pairs = list(zip((plain, limited), recorded, strict=True))
        passes = [[one_pass(Controller(s), command, k) for s, k in pairs] for _ in range(PASSES)]
        gc.enable()
        without, with_all = np.min(passes, axis=0)
        entry = document[name] = {
            "without_us": microseconds(without, 50),
            "with_all_us": microseconds(with_all, 50),
            "median_ratio": round(float(np.median(with_all) / np.median(without)), 2),
            "mean_ratio": round(float(with_all.mean() / without.mean()), 2),
        }
        judge(
            entry["median_ratio"] <= STEP_RATIO, f"{name}, at most {STEP_RATIO} times", _text(entry)
        )
    return document


def main() -> None:
    parts = {
        part.__name__: part for part in (speed, any_arm, cruise, zones, tilt, hand, passing, step)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=26_000)
    parser.add_argument("--files", type=Path, help="a folder that keeps the calibrated files")
    arguments = parser.parse_args()
    saved = results.FOLDER / "people.json"
    with tempfile.TemporaryDirectory() as folder:
        arms = Arms(arguments.files or Path(folder), arguments.seed)
        for name in arguments.parts or parts:
            entry = {"machine": results.machine(), "seed": arguments.seed}
            entry |= parts[name](arms, arguments.runs)
            document = json.loads(saved.read_text()) if saved.exists() else {}
            results.save("people", document | {name: json.loads(_text(entry))})


if __name__ == "__main__":
    main()
