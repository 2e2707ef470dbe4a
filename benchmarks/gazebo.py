"""The two-link arm in Gazebo: its scenarios, and kills, stalls and load on the real stack.

Run it with ROS 2 and this package's workspace sourced, on a machine that does nothing else.
Nothing leaves loopback. In a network namespace that has only loopback, DDS runs over UDP, as on a
robot; elsewhere over shared memory. The parts that are run replace their own results.
"""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path[1:1] = str(ROOT), str(ROOT / "test")

from proxycbf_ros.errors import ProxyCbfError  # noqa: E402
from proxycbf_ros.ros.runtime.loopback import loopback_environment  # noqa: E402
from proxycbf_ros.ros.simulation.gazebo_install import find_gazebo  # noqa: E402
from proxycbf_ros.sim.scenarios.twolink import TASK_CASES  # noqa: E402
from support import gazebo_failures as failures  # noqa: E402
from support import gazebo_goals, gazebo_runs, processes, results  # noqa: E402
from support.gazebo_runs import Result  # noqa: E402

# By then the joint scenario has met all four limits, in s.
ALL_LIMITS_MET = 4.6
# joint1's angles on its way down, in rad. joint2 comes to its limit at -1, and joint1 at -2.5.
KILL_ANGLES, CONTROLLER_KILL_ANGLE, KILL_DURATION = (-0.2, -2.2), -1.7, 5.0

Options = argparse.Namespace


def launch(options: Options, name: str, disturb: Any = None, **arguments: Any) -> Result:
    common = {"real_time_factor": options.real_time_factor, "lockstep": options.lockstep}
    return gazebo_runs.run(name, options.logs, common | arguments, disturb)


def scenarios(options: Options) -> Iterator[Result]:
    for k in range(options.runs or 5):
        yield launch(options, f"joint{k + 1}", duration=options.duration or 20.0)
    for name in TASK_CASES:
        yield launch(options, name, scenario=name)
    kill = partial(failures.kill, programs=["controller"], angle=CONTROLLER_KILL_ANGLE)
    yield launch(options, "killed", kill, duration=KILL_DURATION + 1.0)


def kills(options: Options) -> Iterator[Result]:
    for k, angle in enumerate(np.linspace(*KILL_ANGLES, options.runs or 20)):
        kill = partial(failures.kill, programs=["guard", "controller"], angle=angle)
        yield launch(options, f"kill{k + 1}", kill, duration=KILL_DURATION)


def stalls(options: Options) -> Iterator[Result]:
    duration = options.duration or 10.0
    for k in range(options.runs or 3):
        stall = partial(failures.stall, duration=duration, seed=k)
        yield launch(options, f"stall{k + 1}", stall, duration=duration, lockstep=False)


def busy(cores: int, options: Options) -> Iterator[Result]:
    with failures.busy(cores):
        for k in range(options.runs or 20):
            duration = options.duration or ALL_LIMITS_MET
            yield launch(options, f"busy{cores}_{k + 1}", duration=duration)


def goals(options: Options) -> Iterator[Result]:
    count, lockstep = options.runs or 20, str(options.lockstep).lower()
    yield gazebo_goals.run(
        options.logs,
        count,
        5 * count,
        options.real_time_factor,
        options.priority,
        lockstep=lockstep,
    )


PARTS: dict[str, Callable[[Options], Iterator[Result]]] = {
    "scenarios": scenarios,
    "kills": kills,
    "stalls": stalls,
    "busy1": partial(busy, 1),
    "busy2": partial(busy, 2),
    "goals": goals,
}


def parse() -> Options:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    add("--runs", type=int, help="launches of a part, or goals")
    add("--duration", type=float, help="of the joint scenario in s, if nothing is killed")
    add("--real-time-factor", type=float, default=1.0)
    add("--priority", type=int, default=0, help="realtime.priority for the goals")
    add("--free-running", dest="lockstep", action="store_false", help="Gazebo never waits")
    add("--logs", type=Path, default=ROOT / "runs/gazebo", metavar="FOLDER")
    add("--output", type=Path, default=results.FOLDER / "gazebo.json")
    options = parser.parse_args()
    try:
        options.gz_sim = find_gazebo().version
    except ProxyCbfError as error:
        parser.error(str(error))
    options.logs = options.logs.absolute()
    return options


def measure(part: str, options: Options) -> bool:
    """Saves after each run, so that an interrupted part keeps what it has measured."""
    runs: list[Result] = []
    record = {
        "date": date.today().isoformat(),
        "machine": results.machine(),
        "ros": os.environ.get("ROS_DISTRO"),
        "gz_sim": options.gz_sim,
        "transport": os.environ.get("FASTDDS_BUILTIN_TRANSPORTS", "default"),
        "target_real_time_factor": options.real_time_factor,
        "lockstep": options.lockstep and part != "stalls",
        "runs": runs,
    }
    for result in PARTS[part](options):
        runs.append(result)
        print(gazebo_runs.summary(result), flush=True)
        saved = json.loads(options.output.read_text()) if options.output.exists() else {}
        document = {name: saved[name] for name in PARTS if name in saved} | {part: record}
        options.output.write_text(json.dumps(document, indent=1) + "\n")
    passed = sum(result["passed"] for result in runs)
    results.judge(passed == len(runs), part, f"{passed} of {len(runs)} runs passed")
    return passed == len(runs)


def main() -> int:
    options = parse()
    for folder in (options.logs, options.output.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with loopback_environment() as environment:
        partition = f"proxycbf_{environment['ROS_DOMAIN_ID']}"
        path = os.pathsep.join([str(ROOT), environment.get("PYTHONPATH", "")])
        os.environ.clear()
        os.environ.update(environment, GZ_PARTITION=partition, IGN_PARTITION=partition)
        os.environ.update(PYTHONPATH=path, PYTHONUNBUFFERED="1", ROS_LOG_DIR=str(options.logs))
        processes.use_udp_if_isolated()
        missed = [part for part in options.only if not measure(part, options)]
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
