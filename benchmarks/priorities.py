"""How often `ros2 param get` stops the arm, by which threads have a real-time priority.

Runs hardware.launch.py with the forward controller on mock hardware, over UDP. It needs a sourced
ros2_control, the right to real-time priorities, and a network namespace with only loopback.
"""

import contextlib
import io
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rclpy
from std_srvs.srv import Trigger

from proxycbf_ros.ros.runtime import transport

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.ros.control_stack import Stack, forward, trajectory_controller

NODE, MANAGER = 45, 40
STRICT = {"guard.timeout": 0.02, "faults.state_timeout": 0.05, "faults.state_gap": 0.1}
# The priority of the other threads of node and guard, and of the manager. Tried in turn.
CASES = {
    "control threads only": (0, 0),
    "all of node and guard": (NODE - 1, 0),
    "control threads and manager": (0, MANAGER),
    "all": (NODE - 1, MANAGER),
}


def normal_threads(pid: int) -> list[int]:
    threads = map(int, os.listdir(f"/proc/{pid}/task"))
    return [thread for thread in threads if os.sched_getparam(thread).sched_priority < NODE]


def set_priority(threads: list[int], priority: int) -> None:
    policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
    for thread in threads:
        with contextlib.suppress(ProcessLookupError):
            os.sched_setscheduler(thread, policy, os.sched_param(priority))


def drives(stack: Stack) -> bool:
    later = time.monotonic() + 0.4
    stack.wait_until(lambda: time.monotonic() > later)
    report = stack.reports[f"{stack.get_namespace()}/proxycbf"]
    return report["phase"] == "driving" and not report["fault"]


def count_stops(stack: Stack, calls: int) -> dict[str, int]:
    stack.on_mock_hardware({"holder": trajectory_controller()}, {"torques": forward()})
    stack.settings = stack.settings.replace({"rate": 500.0, "realtime.priority": NODE, **STRICT})
    stack.attach(effort_controller="torques", fallback_controller="holder").activate()
    ours = normal_threads(stack.pid("controller")) + normal_threads(stack.pid("guard"))
    managers = normal_threads(stack.processes["ros2_control_node"].pid)
    command = ["ros2", "param", "get", "--no-daemon", f"{stack.get_namespace()}/proxycbf", "rate"]
    stops = dict.fromkeys(CASES, 0)
    for _ in range(calls):
        for case, (our_priority, managers_priority) in CASES.items():
            set_priority(ours, our_priority)
            set_priority(managers, managers_priority)
            while not drives(stack):
                stack.call(Trigger, "proxycbf/reset")
            subprocess.run(command, capture_output=True, check=False)
            stops[case] += not drives(stack)
    return stops


def main() -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("This would reach the network. Run it in a namespace that has only loopback.")
    calls = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    transport.prefer_udp()
    rclpy.init()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        Stack(Path(folder)) as stack,
    ):
        stops = count_stops(stack, calls)
    for case, count in stops.items():
        print(f"{case}: {count} of {calls} calls stopped the arm")


if __name__ == "__main__":
    main()
