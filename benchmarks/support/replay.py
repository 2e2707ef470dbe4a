"""Times our step on recorded states, in a fresh process as the peer's is timed."""

import gc
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from proxycbf_ros import Settings
from support.closed_loop import Furnish, Ours, Run


class Replay(NamedTuple):
    seconds: list[float]
    active_share: float  # of steps in which one of the scene's barriers holds the motion back


def replay(
    settings: Settings, run: Run, passes: int, kernel: bool = True, furnish: Furnish = None
) -> Replay:
    answer = subprocess.run(
        [sys.executable, "-m", __name__],
        input=pickle.dumps((dict(settings), run, passes, furnish)),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[1],
        env=None if kernel else {**os.environ, "PROXYCBF_KERNEL": "0"},
        check=True,
    )
    return Replay(*pickle.loads(answer.stdout))


def one_pass(settings: Settings, run: Run, furnish: Furnish) -> Replay:
    ours, seconds, active = Ours(settings, furnish), [], 0
    step, barriers = ours.controller.step, (*settings["barrier_names"], "bin")
    for state, target in zip(run.states, run.targets, strict=True):
        ours.aim(state.time, target)
        began = time.perf_counter()
        _, status = step(*state)
        seconds.append(time.perf_counter() - began)
        active += any(name.startswith(barriers) for name in status.active)
    if status.fault:  # a stopped controller does less work
        raise SystemExit(f"The replay is void: the controller stopped because {status.fault}.")
    return Replay(seconds, active / len(seconds))


def main() -> None:
    values, run, passes, furnish = pickle.load(sys.stdin.buffer)
    settings = Settings(values)
    share = one_pass(settings, run, furnish).active_share  # which also warms up
    gc.disable()
    seconds = [each for _ in range(passes) for each in one_pass(settings, run, furnish).seconds]
    pickle.dump((seconds, share), sys.stdout.buffer)


if __name__ == "__main__":
    main()
