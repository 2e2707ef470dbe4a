"""The loop over DDS at 1 kHz with the Panda's seven joints, beside a node that only echoes.

Commands carry no stamp, so each state waits for its answer, and the periods that this overruns
count as missed.
"""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.serialization import serialize_message

from proxycbf_ros import Settings
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.ros.simulation.simulator_node import SimulatorNode
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog
from support import processes, results
from support.results import judge

ROUNDS, DURATION, WARM_UP = 6, 5.0, 0.5  # the contenders take turns, for so many s each
START_PATIENCE = 30.0  # s
ECHO_RATIO, MOST_CPU, MOST_MEGABYTES, LONGEST_START = 1.3, 0.5, 250.0, 2.0  # the targets


class Stopwatch(SimulatorNode):
    """The MuJoCo arm, timing each state from the call that publishes it until its answer."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(enable_rosout=False)
        self.sent = 0.0
        description = read_urdf(settings["urdf"])
        scenario = catalog.build("random", settings, description, {"duration": DURATION + WARM_UP})
        self.load(settings, description, scenario)
        send = self.states.publish

        def timed(message: Any) -> None:
            data = serialize_message(message)  # the arm's own overhead would flatter the ratio
            self.sent = time.perf_counter()
            send(data)

        self.states.publish = timed

    def await_command(self) -> None:
        deadline = time.monotonic() + START_PATIENCE
        while not self.answers:
            if time.monotonic() > deadline:
                raise SystemExit("No command came; the lines above may say why.")
            self.publish(self.rig.state)
            self.spinner.spin_once(timeout_sec=0.005)
        self.link.begin(self.rig.start_time + WARM_UP)

    def latencies(self, duration: float) -> list[float]:
        period, due, seconds = self.rig.period, time.perf_counter(), []
        for _ in range(round(duration / period)):
            due = max(due + period, time.perf_counter())
            time.sleep(max(due - time.perf_counter(), 0.0))
            self.step()
            seconds.append(time.perf_counter() - self.sent)
        return seconds


def one_round(settings: Settings, programs: list[list[Any]], moves: bool) -> dict[str, Any]:
    """The first program is the one that is measured."""
    rclpy.init(args=[])  # Fast DDS takes seconds to match a participant that has dropped nodes
    arm = Stopwatch(settings)
    program.freeze_garbage()
    with ExitStack() as stack:
        began = time.perf_counter()
        child = stack.enter_context(processes.python(*programs[0]))
        arm.await_command()
        start = time.perf_counter() - began
        for words in programs[1:]:
            stack.enter_context(processes.python(*words))
            while arm.count_publishers("effort_controller/commands") < len(programs):
                arm.spinner.spin_once(timeout_sec=0.05)
        arm.latencies(WARM_UP)
        began, used = time.perf_counter(), processes.cpu_seconds(child.pid)
        seconds = arm.latencies(DURATION)
        cpu = (processes.cpu_seconds(child.pid) - used) / (time.perf_counter() - began)
        megabytes = processes.resident_megabytes(child.pid)
    if moves and np.abs(arm.rig.signals()["plant_velocity"][-1000:]).max() < 0.2:
        raise SystemExit("The run is void: the arm stopped, and a holding node does less work.")
    arm.spinner.remove_node(arm)
    arm.spinner.shutdown()
    arm.destroy_node()
    rclpy.shutdown()
    return {"seconds": seconds, "cpu": cpu, "megabytes": megabytes, "start": start}


def summary(rounds: list[dict[str, Any]], period: float) -> dict[str, Any]:
    return {
        **results.latencies(rounds, period),
        "cores": round(float(np.mean([each["cpu"] for each in rounds])), 3),
        "megabytes": max(each["megabytes"] for each in rounds),
        "first_command_s": round(float(np.median([each["start"] for each in rounds])), 2),
        "first_command_worst_s": round(max(each["start"] for each in rounds), 2),
    }


def main() -> None:
    machine = results.machine()
    settings = catalog.demo_settings("panda", {"faults.state_timeout": 0.0})
    with processes.on_loopback() as folder:
        write_parameters(folder / "panda.yaml", settings)
        flags = ["--ros-args", "--params-file", folder / "panda.yaml", "--log-level", "error"]
        node, guard = (["-m", "proxycbf_ros", name, *flags] for name in ("node", "guard"))
        echo = [Path(__file__).parent / "support/echo.py"]
        contenders = {"echo": [echo], "node": [node], "node_with_guard": [node, guard]}
        rounds: dict[str, list[dict[str, Any]]] = {name: [] for name in contenders}
        for _ in range(ROUNDS):
            for name, programs in contenders.items():
                rounds[name].append(one_round(settings, programs, moves=name != "echo"))
    document = {name: summary(runs, 1.0 / settings["rate"]) for name, runs in rounds.items()}
    results.save("loop", {"machine": machine, **document})
    ours, median = document["node"], document["echo"]["median_us"]
    judge(
        ours["median_us"] <= ECHO_RATIO * median,
        f"median latency within {ECHO_RATIO:g} times the echo's",
        f"{ours['median_us']:.0f} µs against {median:.0f} µs",
    )
    for key, limit, unit in (
        ("cores", MOST_CPU, "of a core"),
        ("megabytes", MOST_MEGABYTES, "MB"),
        ("first_command_s", LONGEST_START, "s to the first command"),
    ):
        judge(ours[key] < limit, f"under {limit:g} {unit}", f"{ours[key]:g}")


if __name__ == "__main__":
    main()
