"""One launch of twolink_sim.launch.py in Gazebo, judged on Gazebo's true state."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures

ROOT = Path(__file__).resolve().parents[2]
ROS2 = [sys.executable, "-c", "from ros2cli.cli import main; raise SystemExit(main())"]
NEAR = 0.1  # rad: how close the arm must come to every limit
RESTING_SPEED, RESTING_TIME = 0.05, 0.3  # rad/s, over the last s
RIPPLE_WINDOW = 50  # states

Result = dict[str, Any]


@dataclass(frozen=True)
class Launch:
    process: "subprocess.Popen[bytes]"
    output: Path

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def pid(self, program: str) -> int:
        started = rf"\[{program}-\d+\]: process started with pid \[(\d+)"
        return int(re.findall(started, self.output.read_text())[0])


def run(
    name: str,
    folder: Path,
    arguments: dict[str, Any],
    disturb: Callable[[Launch], Result] | None = None,
) -> Result:
    log_file, output = folder / f"{name}.npz", folder / f"{name}.txt"
    log_file.unlink(missing_ok=True)
    words = [f"{k}:={v}" for k, v in {**arguments, "gui": False, "log_file": log_file}.items()]
    command = [*ROS2, "launch", str(ROOT / "launch/twolink_sim.launch.py"), *words]
    load, began = os.getloadavg()[0], time.monotonic()
    with output.open("w") as file:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
        try:
            seen = disturb(Launch(process, output)) if disturb else {}
            process.wait()
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
    if not log_file.exists():
        return {"name": name, "passed": False, "error": f"the run did not finish; see {output}"}
    log, text = RunLog.load(log_file), output.read_text()
    result = {
        "name": name,
        **_true_figures(log),
        **(_control_figures(log) if "time" in log.signals else {}),
        **seen,
        "exit_status": process.returncode,
        "oscillated": "the loop oscillated" in text,
        "warnings": len(re.findall(r"\[(?:WARN|WARNING|ERROR)\]", text)),
        "load_average_before": round(load, 1),
        "wall_time": round(time.monotonic() - began, 1),
    }
    return {**result, "passed": _passed(result)}


def summary(result: Result) -> str:
    shown = {
        "min_barrier": "min h {:.4f}",
        "max_velocity_error": "max ‖e‖ {:.3f}",
        "speed_at_kill": "killed at {:.2f} rad/s",
        "final_speed": "ends at {:.3f} rad/s" if "speed_at_kill" in result else "",
        "stalls": "{} stalls",
        "goals_succeeded": "{} goals succeeded",
        "commands": "beside {} commands",
        "bridged_steps": "{} steps bridged",
        "real_time_factor": "real-time factor {:.2f}",
        "oscillated": "oscillated",
        "warnings": "{} warnings",
        "fault": "{}",
        "error": "{}",
    }
    parts = [text.format(result[key]) for key, text in shown.items() if text and result.get(key)]
    return "  ".join([f"{result['name']:10}", "passed" if result["passed"] else "FAILED", *parts])


def _true_figures(log: RunLog) -> Result:
    signals, times = log.signals, log.signals["plant_time"]
    least = float(signals["plant_barrier"].min())
    ending = signals["plant_velocity"][times > times[-1] - RESTING_TIME]
    return {
        "safe": least >= 0.0,
        "min_barrier": least,
        "final_speed": float(np.abs(ending.mean(axis=0)).max()),
        "bridged_steps": log.info["bridged_steps"],
        "real_time_factor": log.info["real_time_factor"],
    }


def _control_figures(log: RunLog) -> Result:
    """Of a run in which the controller or the guard lived to save its record."""
    signals = log.signals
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
    return {
        **figures(log),
        "max_velocity_error": float(np.nanmax(errors, initial=0.0)),
        "start_up_drop": float(np.ptp(signals["plant_position"][~playing], axis=0).max()),
        "torque_ripple_rms": ripple[playing].std(axis=0).tolist(),
        "command_age_median_p99_max": np.percentile(ages or [0], [50, 99, 100]).round(4).tolist(),
    }


def _passed(result: Result) -> bool:
    if "speed_at_kill" in result:
        killed = result["speed_at_kill"] is not None
        return killed and result["safe"] and result["final_speed"] < RESTING_SPEED
    if "fault" not in result or result["fault"] or not result["safe"]:
        return False
    if "stalls" in result:
        return result["stalls"] > 0 and not result["exit_status"]
    if result["scenario"] != "joint":
        return True
    return (
        not result["exit_status"]
        and not result["oscillated"]
        and max(result["closest_approach"].values()) < NEAR
        and result["max_velocity_error"] < result["velocity_error_bound"]
    )
