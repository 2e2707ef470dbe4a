"""Step time on each built-in path, beside the plain step's, on the geared Panda.

Each case runs once in closed loop. Its states are then replayed, and every step counts with its
fastest pass, which leaves the cost of the path and not the machine's hiccups.
"""

import gc
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from proxycbf_ros import Controller, Settings, Status, Trajectory
from proxycbf_ros.control.state import State
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.scenarios import catalog
from support import closed_loop, results, scenes
from support.results import judge, microseconds

PASSES, STEPS, LARGEST_RATIO = 12, 1500, 4.0
FLOOR = {"type": "plane", "normal_z": 1.0}
AS_TIMED = {"tracking.keep_path": False, "tracking.extrapolate": True}
SINGULARITY = {"type": "singularity", "orientation": True, "threshold": 0.06}


class Case(NamedTuple):
    """`command` is given after the first step. `on_path` picks the steps that are timed."""

    settings: Settings
    command: Callable[[Controller], None]
    on_path: Callable[[Controller, Status], bool] = lambda controller, status: True
    push: float = 0.0  # N·m on the second joint, from 0.1 s to 0.25 s


def held_by(prefix: str) -> Callable[[Controller, Status], bool]:
    return lambda _, status: any(name.startswith(prefix) for name in status.active)


def follows_kept_stop(controller: Controller, status: Status) -> bool:
    return status.feasible and controller.stepper.cascade.stop_begins <= status.time


def cases() -> dict[str, Case]:
    tool = scenes.tool_at_start()
    plain = scenes.guarded_by({"floor": FLOOR}).replace({"tracking.command_timeout": 2.0})
    keeping = plain.replace({"tracking.keep_path": True})
    plain = plain.replace(AS_TIMED)
    flat = plain.replace({"barrier_names": ["floor", "flat"], "barriers.flat": SINGULARITY})
    above = FLOOR | {"point_z": tool[2] + 0.05}
    below = {"type": "plane", "point_z": tool[2] - 0.05, "normal_z": -1.0}
    request = Request(1000.0, catalog.PANDA_ROTORS, floor=0.0, self_collision=True)
    whole = derive(catalog.example_arm(catalog.PANDA), request).settings.replace(AS_TIMED)
    far = Trajectory(plain["joints"], [0.01], [[2.0, 1.7, 1.0, -1.0, 2.0, 3.0, -2.0]])
    diving = Trajectory(plain["joints"], [0.01], [[0.0, 1.7, 0.0, -1.5, 0.0, 3.0, 0.0]])
    folded = Trajectory(plain["joints"], [0.01], [[0.0, 0.3, 0.0, -3.0, 0.0, 0.5, 0.8]])
    twist = [0.5, 0.1, 0.1, 0.1, 0.0, 0.2]
    return {
        "plain": Case(plain, lambda c: c.reach(tool + np.array([0.1, 0.3, -0.1]), [1, 0, 0, 0])),
        "hold": Case(plain, lambda c: None),
        "trajectory": Case(plain, lambda c: c.follow(far)),
        "kept path": Case(keeping, lambda c: c.follow(far)),
        "jog": Case(plain, lambda c: c.jog(np.full(7, 0.5))),
        "twist": Case(plain, lambda c: c.twist(twist)),
        "out of reach": Case(plain, lambda c: c.reach([1.5, 0.0, 0.4])),
        "at the floor": Case(plain, lambda c: c.reach([0.5, 0.0, -0.2]), held_by("floor")),
        "kept stop": Case(plain, lambda c: c.follow(diving), follows_kept_stop),
        "singularity": Case(flat, lambda c: c.twist(twist), held_by("flat")),
        "self-collision": Case(whole, lambda c: c.follow(folded), held_by("self")),
        "conflicting rows": Case(
            scenes.guarded_by({"above": above, "below": below}),
            lambda c: None,
            lambda _, status: not status.feasible,
        ),
        "bound lost": Case(
            plain, lambda c: None, lambda _, s: s.velocity_error >= s.velocity_error_bound, -130.0
        ),
    }


def record(case: Case) -> tuple[list[State], list[bool]]:
    rig, controller = closed_loop.make_rig(case.settings), Controller(case.settings)
    states, on_path = [], []
    for index in range(STEPS):
        states.append(rig.state)
        torque, status = controller.step(*rig.state)
        on_path.append(index > 0 and case.on_path(controller, status))
        if index == 0:
            case.command(controller)
        rig.push[1] = case.push * (100 <= index < 250)
        rig.command(torque)
        rig.advance()
    return states, on_path


def one_pass(case: Case, states: list[State]) -> list[float]:
    controller, seconds = Controller(case.settings), []
    for state in states:
        began = time.perf_counter()
        controller.step(*state)
        seconds.append(time.perf_counter() - began)
        if len(seconds) == 1:
            case.command(controller)
    return seconds


def main() -> None:
    machine, chosen = results.machine(), cases()
    recorded = {name: record(case) for name, case in chosen.items()}
    gc.disable()
    passes = [  # the cases take turns, since the machine's speed drifts
        [one_pass(case, recorded[name][0]) for name, case in chosen.items()] for _ in range(PASSES)
    ]
    document: dict[str, Any] = {}
    for name, fastest in zip(chosen, np.min(passes, axis=0), strict=True):
        seconds = fastest[recorded[name][1]]
        if not len(seconds):
            raise SystemExit(f"The case '{name}' never took its path.")
        median, worst = microseconds(seconds, 50), microseconds(seconds, 100)
        document[name] = {"steps": len(seconds), "median_us": median, "worst_us": worst}
        plain = document["plain"]["median_us"]
        judge(
            median < LARGEST_RATIO * plain,
            f"{name}, median under {LARGEST_RATIO:g} times the plain step's",
            f"{median:.0f} µs, {median / plain:.1f} times; the worst of {len(seconds)} steps "
            f"takes {worst / plain:.1f} times",
        )
    results.save("paths", {"machine": machine, "paths": document})


if __name__ == "__main__":
    main()
