"""Keeps the last seconds of a run, and saves them after a fault."""

import math
import os
import threading
import time
from datetime import datetime
from pathlib import Path

from rclpy.node import Node

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Status
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.runtime.scheduling import step_aside
from proxycbf_ros.runs.run_log import Recorder, RunLog

AFTERMATH = 1.0  # s of wall time that are recorded after a fault


class FlightRecorder:
    """Also keeps the extremes since they were last read, so that a slow status misses none."""

    def __init__(self, node: Node, controller: Controller) -> None:
        settings = controller.settings
        self.steps = 0
        self._node, self._controller = node, controller
        capacity = round(settings["log.duration"] * settings["rate"])
        self._recorder = Recorder(len(settings["joints"]), capacity, controller.outside_force)
        self._reported_steps = 0
        self._fault = self._cause = ""
        self._save_at = math.inf
        self._writer: threading.Thread | None = None

    def record(self, state: State, torque: Array, status: Status, step_time: float) -> None:
        self._recorder.record(state, torque, status, step_time)
        self.steps += 1

    def since_last_read(self) -> dict[str, Array]:
        """The signals of the steps since the last call, or of the last step if there were none."""
        count, self._reported_steps = max(self.steps - self._reported_steps, 1), self.steps
        return self._recorder.signals(last=count)

    def since(self, steps: int) -> dict[str, Array]:
        """The signals of the steps after the first so many, as far as they are still held."""
        return self._recorder.signals(last=self.steps - steps)

    def save_soon(self, cause: str) -> None:
        if self._save_at == math.inf:
            self._cause, self._save_at = cause, time.monotonic() + AFTERMATH

    def poll(self) -> None:
        fault = self._controller.status.fault
        if fault and fault != self._fault:
            self.save_soon(fault)
        self._fault = fault
        if time.monotonic() >= self._save_at and not (self._writer and self._writer.is_alive()):
            self._save_fault()

    def close(self) -> None:
        self.poll()
        if self._writer:
            self._writer.join()
        if self._save_at < math.inf:
            self._save_fault()
        if self._writer:
            self._writer.join()
        if path := self._controller.settings["log.file"]:
            self._write(self._fault, Path(path).expanduser())

    def _save_fault(self) -> None:
        self._save_at = math.inf
        self._writer = threading.Thread(target=self._write_fault, args=(self._cause,))
        self._writer.start()

    def _write_fault(self, cause: str) -> None:
        step_aside()
        name = self._node.get_fully_qualified_name().strip("/").replace("/", "-")
        self._write(cause, self._folder() / f"{name}-{datetime.now():%Y%m%d-%H%M%S-%f}.npz")

    def _folder(self) -> Path:
        if folder := self._controller.settings["log.folder"]:
            return Path(folder).expanduser()
        home = os.environ.get("ROS_HOME") or "~/.ros"
        return Path(os.environ.get("ROS_LOG_DIR") or f"{home}/log").expanduser() / "proxycbf"

    def _write(self, fault: str, path: Path) -> None:
        controller, info = self._controller, {"fault": fault, **self._recorder.changes()}
        log = RunLog(controller.settings, controller.description, self._recorder.signals(), info)
        if not len(log.signals["time"]):
            return
        try:
            log.save(path)
        except ProxyCbfError as error:
            self._node.get_logger().error(str(error))
        else:
            self._node.get_logger().info(f"Saved a run log for proxycbf report: {path}")
