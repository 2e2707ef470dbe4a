"""Ten minutes of the paper's joint scenario, free-running, with the guard and one core loaded."""

import argparse
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from proxycbf_ros import RunLog
from proxycbf_ros.sim.scenarios import catalog
from support import processes, results

WARM_UP, SAMPLE_INTERVAL = 20.0, 5.0  # s
BUSY = "import os\nos.sched_setaffinity(0, {max(os.sched_getaffinity(0))})\nwhile True: pass"


def soak(duration: float, folder: Path) -> dict[str, object]:
    with ExitStack() as stack:

        def start(*words: str) -> "subprocess.Popen[bytes]":
            return stack.enter_context(processes.python(*words))

        parameters = ["--ros-args", "--params-file", str(catalog.parameter_file("joint"))]
        parameters += "-p", "realtime.priority:=50"  # as on a real arm; it warns if not allowed
        nodes = {name: start("-m", "proxycbf_ros", name, *parameters) for name in ("node", "guard")}
        start("-c", BUSY)
        options = f"duration:={duration}", "lockstep:=false", f"log_file:={folder / 'plant.npz'}"
        flags = [word for option in options for word in ("-p", option)]
        simulator = start("-m", "proxycbf_ros.ros.simulation.simulator_node", "--ros-args", *flags)
        time.sleep(WARM_UP)
        memory = []
        for _ in range(int((duration - WARM_UP) / SAMPLE_INTERVAL)):
            memory.append([processes.resident_megabytes(child.pid) for child in nodes.values()])
            time.sleep(SAMPLE_INTERVAL)
        simulator.wait()
    log = RunLog.load(folder / "plant.npz")
    # A fault would stop the arm, and an arm that stands still proves nothing.
    moving = np.flatnonzero(np.abs(log.signals["plant_velocity"]).max(axis=1) > 1.0)
    return {
        "duration": duration,
        "moving_until": float(log.signals["plant_time"][moving[-1]] - log.info["start_time"]),
        "min_barrier": float(log.signals["plant_barrier"].min()),
        "peak_torque": np.abs(log.signals["plant_torque"]).max(axis=0).tolist(),
        "real_time_factor": log.info["real_time_factor"],
        "first_megabytes": dict(zip(nodes, memory[0], strict=True)),
        "last_megabytes": dict(zip(nodes, memory[-1], strict=True)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600.0)
    duration = parser.parse_args().duration
    with processes.on_loopback() as folder:
        result = soak(duration, folder)
    results.save("soak", result)
    print(result)
    return not (result["min_barrier"] >= 0 and result["moving_until"] > duration - 3)


if __name__ == "__main__":
    sys.exit(main())
