"""The two-link arm in Gazebo: five joint runs, the task scenarios, and a killed controller.

Run it with ROS 2 sourced, on a machine that does nothing else. Nothing leaves loopback.
"""

import argparse
import json
import os
import platform
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.signals import SignalHandlerOptions
from scipy.ndimage import uniform_filter1d
from sensor_msgs.msg import JointState

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from proxycbf_ros.errors import ProxyCbfError  # noqa: E402
from proxycbf_ros.ros.messages.topics import SENSOR, STATES, backlog  # noqa: E402
from proxycbf_ros.ros.runtime.loopback import loopback_environment  # noqa: E402
from proxycbf_ros.ros.simulation.gazebo_install import find_gazebo  # noqa: E402
from proxycbf_ros.runs.run_log import RunLog  # noqa: E402
from proxycbf_ros.runs.verdict import figures  # noqa: E402
from proxycbf_ros.sim.scenarios.twolink import TASK_CASES  # noqa: E402

ROS2 = [sys.executable, "-c", "from ros2cli.cli import main; raise SystemExit(main())"]
NEAR = 0.1  # rad: how close the arm must come to every limit
# The controller is killed as joint1 passes this angle on its way down to its limit, in rad.
KILL_ANGLE, KILL_RUN_DURATION = -1.7, 6.0
RESTING_SPEED = 0.05  # rad/s
RIPPLE_WINDOW = 50  # states

Watcher = Callable[[subprocess.Popen[bytes], Path], dict[str, float]]


def run(
    name: str, folder: Path, arguments: dict[str, Any], watch: Watcher | None = None
) -> dict[str, Any]:
    log_file, output = folder / f"{name}.npz", folder / f"{name}.txt"
    log_file.unlink(missing_ok=True)
    words = [f"{k}:={v}" for k, v in {**arguments, "gui": False, "log_file": log_file}.items()]
    command = [*ROS2, "launch", str(ROOT / "launch/twolink_sim.launch.py"), *words]
    load = os.getloadavg()[0]
    with output.open("w") as file:
        launch = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
        try:
            seen = watch(launch, output) if watch else {}
            launch.wait()
        finally:
            launch.send_signal(signal.SIGINT)
            launch.wait()
    if not log_file.exists() or "time" not in (log := RunLog.load(log_file)).signals:
        return {"name": name, "passed": False, "error": f"the run did not finish; see {output}"}
    result = {"name": name, **measure(log), **seen, "load_average_before": load}
    result["oscillated"] = "the loop oscillated" in output.read_text()
    result["passed"] = passed(result)
    return result


def measure(log: RunLog) -> dict[str, Any]:
    signals, result = log.signals, figures(log)
    times, torque = signals["plant_time"], signals["plant_torque"]
    playing = times >= log.info["start_time"]
    errors = signals["plant_velocity_error"][playing]
    computed_for = {
        row.tobytes(): t for row, t in zip(signals["torque"], signals["time"], strict=True)
    }
    ages = [
        t - computed_for[row.tobytes()]
        for row, t in zip(torque, times, strict=True)
        if row.tobytes() in computed_for
    ]
    ripple = torque - uniform_filter1d(torque, RIPPLE_WINDOW, axis=0, mode="nearest")
    last_second = times > times[-1] - 1.0
    return {
        **result,
        "max_velocity_error": float(np.nanmax(errors, initial=0.0)),
        "start_up_drop": float(np.ptp(signals["plant_position"][~playing], axis=0).max()),
        "torque_ripple_rms": ripple[playing].std(axis=0).tolist(),
        "command_age_median_p99_max": np.percentile(ages, [50, 99, 100]).round(4).tolist(),
        "final_speed": float(np.abs(signals["plant_velocity"][last_second].mean(axis=0)).max()),
    }


def passed(result: dict[str, Any]) -> bool:
    if result["name"] == "killed":
        stopped = result["final_speed"] < RESTING_SPEED
        return result["safe"] and stopped and "speed_at_kill" in result
    if result["scenario"] != "joint":
        return result["safe"] and not result["fault"]
    return (
        result["safe"]
        and not result["fault"]
        and not result["oscillated"]
        and max(result["closest_approach"].values()) < NEAR
        and result["max_velocity_error"] < result["velocity_error_bound"]
    )


def kill_at_speed(launch: subprocess.Popen[bytes], output: Path) -> dict[str, float]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("benchmark")
        states = node.create_subscription(JointState, STATES, id, SENSOR)
        while launch.poll() is None:
            for state in backlog(states):
                joint = state.name.index("joint1")
                if state.position[joint] < KILL_ANGLE:
                    started = r"\[controller-\d+\]: process started with pid \[(\d+)"
                    os.kill(int(re.findall(started, output.read_text())[0]), signal.SIGKILL)
                    return {
                        "position_at_kill": state.position[joint],
                        "speed_at_kill": -state.velocity[joint],
                    }
            time.sleep(0.005)
        return {}
    finally:
        rclpy.shutdown()


def summary(result: dict[str, Any]) -> str:
    verdict = f"{result['name']:8} {'passed' if result['passed'] else 'FAILED'}  "
    return verdict + (
        result.get("error")
        or f"min h {result['min_barrier']:.4f}  max ‖e‖ {result['max_velocity_error']:.3f}  "
        f"real-time factor {result['real_time_factor']:.2f}  "
        f"{'oscillated  ' if result['oscillated'] else ''}{result['fault'] or ''}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real-time-factor", type=float, default=1.0)
    parser.add_argument("--runs", type=int, default=5, help="of the joint scenario")
    parser.add_argument("--duration", type=float, default=20.0, help="of each of those, in s")
    parser.add_argument("--logs", type=Path, default=ROOT / "runs/gazebo", metavar="FOLDER")
    parser.add_argument("--output", type=Path, default=ROOT / "benchmarks/results/gazebo.json")
    options = parser.parse_args()
    try:
        version = find_gazebo().version
    except ProxyCbfError as error:
        parser.error(str(error))
    folder = options.logs.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    plan: list[tuple[str, dict[str, Any], Watcher | None]] = [
        *((f"joint{k + 1}", {"duration": options.duration}, None) for k in range(options.runs)),
        *((name, {"scenario": name}, None) for name in TASK_CASES),
        ("killed", {"duration": KILL_RUN_DURATION}, kill_at_speed),
    ]
    results = []
    with loopback_environment() as environment:
        partition = f"proxycbf_{environment['ROS_DOMAIN_ID']}"
        path = os.pathsep.join([str(ROOT), environment.get("PYTHONPATH", "")])
        os.environ.clear()
        os.environ.update(environment, GZ_PARTITION=partition, IGN_PARTITION=partition)
        os.environ.update(PYTHONPATH=path, PYTHONUNBUFFERED="1", ROS_LOG_DIR=str(folder))
        for name, arguments, watch in plan:
            pace = {"real_time_factor": options.real_time_factor}
            results.append(run(name, folder, {**arguments, **pace}, watch))
            print(summary(results[-1]), flush=True)
    document = {
        "date": date.today().isoformat(),
        "machine": f"{platform.machine()}, {len(os.sched_getaffinity(0))} cores",
        "ros": os.environ.get("ROS_DISTRO"),
        "gz_sim": version,
        "target_real_time_factor": options.real_time_factor,
        "runs": results,
    }
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(document, indent=1) + "\n")
    return int(not all(result["passed"] for result in results))


if __name__ == "__main__":
    sys.exit(main())
