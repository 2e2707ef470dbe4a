"""Run logs from Python."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Status
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.policy.shield import Shield
from proxycbf_ros.runs.run_log import Recorder, RunLog

STEPS, MOST_STEPS = 60_000, 5_000_000  # the default takes about 35 MB on seven joints


class RunRecorder:
    """Records the last `duration` s of a Controller's or a Shield's steps, from now on.

    With a `path`, a `with` block saves the log there as it ends, also on an exception.
    """

    def __init__(
        self,
        source: Controller | Shield,
        path: str | Path | None = None,
        duration: float | None = None,
    ) -> None:
        if not isinstance(source, Controller | Shield):
            raise ProxyCbfError(f"Got {type(source).__name__}; give a Controller or a Shield.")
        rate, self._joints = source.settings["rate"], len(source.settings["joints"])
        steps = STEPS if duration is None else isinstance(duration, Real) and float(duration) * rate
        if not 1 <= steps <= MOST_STEPS:
            raise ProxyCbfError(
                f"The duration is {duration!r}; give {1 / rate:g} to {MOST_STEPS / rate:g} s."
            )
        if source.on_step:
            raise ProxyCbfError("Another RunRecorder is recording these steps; close it first.")
        force = source.outside_force if isinstance(source, Controller) else None
        self._source, self._path, self._fault = source, path, ""
        self._recorder = Recorder(self._joints, round(steps), force)
        source.on_step = self._record

    def log(self) -> RunLog:
        if not self._recorder.count:
            raise ProxyCbfError("No step has been recorded; call step first.")
        source, changes = self._source, self._recorder.changes()
        info = {"fault": self._fault, "shield": isinstance(source, Shield), **changes}
        return RunLog(source.settings, source.description, self._recorder.signals(), info)

    def save(self, path: str | Path) -> None:
        """Write what there is so far. Recording goes on."""
        self.log().save(path)

    def close(self) -> None:
        """Stop recording, and save to the `path` if there is one."""
        if self._source.on_step == self._record:
            self._source.on_step = None
        if self._path is not None and self._recorder.count:
            self.save(self._path)

    def __enter__(self) -> "RunRecorder":
        return self

    def __exit__(self, *ending: object) -> None:
        self.close()

    def _record(self, state: Sequence[Any], command: Array, status: Status, seconds: float) -> None:
        self._fault = self._fault or status.fault
        q, velocity, effort, command = map(self._read, (*state[1:], command))
        self._recorder.record(State(status.time, q, velocity, effort), command, status, seconds)

    def _read(self, values: Any) -> Array:
        """What the step could not read is NaN."""
        try:
            return np.array(values, float).reshape(self._joints)
        except Exception:
            return np.full(self._joints, np.nan)
