"""The command's end: a running node, as an arm to calibrate."""

import contextlib
import signal
import time
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.experiment import Signals, StoppedError
from proxycbf_ros.control.references.probed import Probe
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.calibrating import wire
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.settings.values import Settings

# In s of wall time: to find the node, for an answer, and for the arm's time to run on.
DISCOVERY_TIME, ANSWER_TIME, PAUSE_TIME = 10.0, 5.0, 30.0
POLL_PERIOD = 0.04


@contextlib.contextmanager
def connected(name: str) -> Iterator["RunningArm"]:
    """However the block ends, the arm is stopped and the node has its own settings back."""
    # A shell starts its background jobs with SIGINT ignored, and that must still stop the arm.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    program.start_ros([])
    node = Node(f"proxycbf_calibrate_{uuid.uuid4().hex[:8]}", start_parameter_services=False)
    try:
        arm = RunningArm(node, name)
        try:
            yield arm
        finally:
            arm.end()
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


class RunningArm:
    """Its time is that of the node's states, so a simulator may run at any pace."""

    def __init__(self, node: Node, name: str) -> None:
        self._caller, self._begun = node.get_name(), False
        try:
            self._client = node.create_client(wire.Service, f"{name}/{wire.SERVICE}")
        except Exception as error:  # rclpy has several kinds for a bad name
            raise ProxyCbfError(f"--node is {name!r}; give a name such as /proxycbf.") from error
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        described = self._describe(name)
        self.settings = Settings(described["settings"])
        self.description: str = described["description"]
        self._steps: int = described["steps"]

    def begin(self) -> None:
        self._steps, self._begun = self._call("begin"), True

    def end(self) -> None:
        with contextlib.suppress(ProxyCbfError):  # a node that cannot hear stops by itself
            self._call("end", patience=1.0)

    def record(self, duration: float) -> Signals:
        parts: list[Signals] = []
        heard = time.monotonic()
        while not parts or parts[-1]["time"][-1] - parts[0]["time"][0] < duration:
            answer = self._call("read", steps=self._steps, begun=self._begun)
            self._steps = answer["steps"]
            if len(answer["signals"]["time"]):
                parts.append(answer["signals"])
                heard = time.monotonic()
            elif time.monotonic() - heard > PAUSE_TIME:
                raise StoppedError(f"The node has had no new state for {PAUSE_TIME:g} s.")
            if not answer["more"]:
                time.sleep(POLL_PERIOD)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def play(self, trajectory: Trajectory, torques: Array, period: float) -> Probe:
        move: dict[str, Any] = {"times": trajectory.times, "fields": trajectory.fields}
        return Probe(torques, period, *self._call("play", torques=torques, period=period, **move))

    def try_loop(self, changes: Mapping[str, Any]) -> None:
        self._call("try_loop", changes=dict(changes))
        self.settings = self.settings.replace(changes)

    def _describe(self, name: str) -> dict[str, Any]:
        # A server can get a request before it has matched the client, and then drops the answer.
        deadline = time.monotonic() + DISCOVERY_TIME
        problem = (
            f"No node {name} answers. Start and activate it, in this ROS domain, or name it with "
            "--node. To rehearse without one, give --simulate."
        )
        while time.monotonic() < deadline:
            if not self._client.wait_for_service(0.2):
                continue
            try:
                return self._call("describe", patience=1.0)
            except _SilenceError:
                continue
            except StoppedError as error:  # it may be starting up
                problem = f"{name} cannot be calibrated now. {error}"
                time.sleep(0.2)
        raise ProxyCbfError(problem)

    def _call(self, name: str, patience: float = ANSWER_TIME, **arguments: Any) -> Any:
        call = Parameter(name, value=wire.encode({"caller": self._caller, **arguments}))
        reply = self._client.call_async(wire.Service.Request(parameters=[call.to_parameter_msg()]))
        deadline = time.monotonic() + patience
        while not reply.done():
            if time.monotonic() > deadline:
                raise _SilenceError("The node has stopped answering.")
            self._executor.spin_once(timeout_sec=0.1)
        result = reply.result().result
        if not result.successful:
            raise StoppedError(result.reason)
        return wire.decode(result.reason)


class _SilenceError(StoppedError):
    pass
