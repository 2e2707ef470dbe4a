"""proxycbf demo: the node and the simulator as two processes, over DDS on loopback."""

import argparse
import importlib.util
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

from proxycbf_ros.cli.run_options import add_run_options, output_folder, save_run, setting_changes
from proxycbf_ros.cli.terminal import print_verdict, progress_bar
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.ros.runtime.loopback import loopback_environment
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.truth import with_controller

# The demo gives up when the simulator has made no progress for this long, in s.
STUCK_TIME = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenario", choices=(*catalog.DEMOS, "pick", "policy"), default="joint")
    parser.add_argument(
        "--free-running", action="store_true", help="run in real time, without waiting for the node"
    )
    add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.scenario == "pick":
        return _run_pick(arguments)
    if arguments.scenario == "policy":
        return _run_policy(arguments)
    settings = catalog.demo_settings(arguments.scenario, setting_changes(arguments))
    scenario = catalog.build(
        arguments.scenario, settings, read_description(settings), vars(arguments)
    )
    if importlib.util.find_spec("rclpy") is None:
        raise ProxyCbfError("rclpy is missing. Source ROS 2, or install the ros extra.")
    folder = output_folder(arguments, arguments.scenario)
    write_parameters(folder / "parameters.yaml", settings)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        recording = {
            "autostart": True,
            "log.file": str(scratch / "node.npz"),
            "log.folder": str(folder),
            "log.duration": min(scenario.duration + 5.0, 1000.0),
        }
        if not arguments.free_running:
            recording["faults.state_timeout"] = 0.0
        write_parameters(scratch / "node.yaml", {**settings, **recording})
        simulation = {
            **asdict(scenario.conditions),
            "scenario": arguments.scenario,
            "duration": scenario.duration,
            "params_file": str(folder / "parameters.yaml"),
            "lockstep": not arguments.free_running,
            "real_time_factor": float(arguments.free_running),
            "log_file": str(scratch / "plant.npz"),
            "print_progress": True,
        }
        write_parameters(scratch / "simulator.yaml", simulation)
        with progress_bar(f"Running {arguments.scenario}", scenario.duration) as show:
            _run_processes(scratch, folder / "nodes.log", show)
        log = with_controller(RunLog.load(scratch / "plant.npz"), RunLog.load(scratch / "node.npz"))
    return print_verdict(save_run(log, folder, arguments), arguments.json)


def _run_pick(arguments: argparse.Namespace) -> int:
    """In this process and without the node, to which only MoveIt can say what the arm holds."""
    from proxycbf_ros.sim.picking.run import PickRun

    if arguments.free_running:
        raise ProxyCbfError("Scenario pick runs without the node; leave out --free-running.")
    settings = catalog.pick_settings(setting_changes(arguments))
    pick = PickRun(settings, vars(arguments))
    folder = output_folder(arguments, "pick")
    write_parameters(folder / "parameters.yaml", settings)
    with progress_bar("Running pick", pick.loop.scenario.duration) as show:
        log = pick.run(show).log()
    return print_verdict(save_run(log, folder, arguments), arguments.json)


def _run_policy(arguments: argparse.Namespace) -> int:
    """An SO-101 behind a shield, which has no node."""
    from proxycbf_ros.cli.simulate import run_policy
    from proxycbf_ros.sim.policies.plant import STS3215
    from proxycbf_ros.sim.policies.run import PolicyRun, demo_settings

    if arguments.free_running:
        raise ProxyCbfError("Scenario policy runs without the node; leave out --free-running.")
    settings = demo_settings(setting_changes(arguments))
    return run_policy(PolicyRun(settings, None, vars(arguments), STS3215), arguments)


def _run_processes(scratch: Path, output: Path, show: Callable[[float], None]) -> None:
    with ExitStack() as stack:
        environment = {**stack.enter_context(loopback_environment()), "ROS_LOG_DIR": str(scratch)}
        errors = stack.enter_context(output.open("w"))

        def start(*words: str, file: str) -> subprocess.Popen[bytes]:
            command = [
                sys.executable,
                "-m",
                *words,
                "--ros-args",
                "--params-file",
                str(scratch / file),
            ]
            child = subprocess.Popen(
                command, env=environment, stdout=subprocess.PIPE, stderr=errors, bufsize=0
            )
            return stack.enter_context(_ended_on_exit(child))

        node = start("proxycbf_ros", "node", file="node.yaml")
        simulator = start("proxycbf_ros.ros.simulation.simulator_node", file="simulator.yaml")
        assert simulator.stdout
        heard = time.monotonic()
        while (
            simulator.poll() is None
            and node.poll() is None
            and time.monotonic() - heard < STUCK_TIME
        ):
            ready = select.select([simulator.stdout], [], [], 0.2)[0]
            if ready and (line := simulator.stdout.readline()).startswith(b"time "):
                heard = time.monotonic()
                show(float(line[5:]))
        finished = simulator.poll() is not None and (scratch / "plant.npz").exists()
    if not finished or not (scratch / "node.npz").exists():
        raise ProxyCbfError(
            f"The run did not finish. The nodes said:\n{output.read_text()[-3000:]}"
        )


@contextmanager
def _ended_on_exit(child: subprocess.Popen[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    try:
        yield child
    finally:
        child.send_signal(signal.SIGINT)
        try:
            child.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()
