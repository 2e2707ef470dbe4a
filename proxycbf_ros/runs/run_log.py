"""Run logs: one row a step, saved as a NumPy .npz file."""

import json
import math
import zipfile
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Status
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

FORMAT_VERSION = 1
ACTIVE_INTERVAL = 0.02  # s, the least between two records of what holds the motion back

_PER_JOINT = (
    "position",
    "velocity",
    "torque",
    "proxy_velocity",
    "proxy_acceleration",
    "reference",
    "effort",
)
_SCALARS = (
    "time",
    "min_barrier",
    "velocity_error",
    "velocity_error_bound",
    "gain",
    "theta1",
    "theta2",
    "feasible",
    "saturated",
    "fault",
    "step_time",
)


@dataclass
class RunLog:
    """`signals` maps a name to an array with one row a step. docs/files.md lists them."""

    settings: Settings
    description: str
    signals: dict[str, Array]
    info: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | Path) -> None:
        header = {
            "format_version": FORMAT_VERSION,
            "settings": dict(self.settings),
            "description": self.description,
            "info": self.info,
        }
        path = Path(path)
        partial = path.with_name(path.name + ".partial")
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **self.signals}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **arrays)
            partial.replace(path)
        except OSError as error:
            raise ProxyCbfError(f"Cannot save {path}: {error.strerror}.") from error

    @classmethod
    def load(cls, path: str | Path) -> "RunLog":
        try:
            with np.load(path, allow_pickle=False) as archive:
                signals = dict(archive)
            header = json.loads(str(signals.pop("header")))
            if header["format_version"] > FORMAT_VERSION:
                raise ProxyCbfError(
                    f"{path} has format version {header['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade proxycbf_ros."
                )
            return cls(Settings(header["settings"]), header["description"], signals, header["info"])
        except OSError as error:
            raise ProxyCbfError(f"Cannot read {path}: {error.strerror}.") from error
        except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise ProxyCbfError(
                f"{path} is not a whole run log. Give an .npz file that proxycbf saved."
            ) from error


class Recorder:
    """The last `capacity` steps, in memory that is allocated once."""

    def __init__(self, joints: int, capacity: int) -> None:
        self._joints = joints
        width = len(_PER_JOINT) * joints + 3 + len(_SCALARS)
        self._rows = np.full((capacity, width), np.nan)
        self._unknown = np.full(joints, np.nan)
        self.count = 0
        self._active: deque[tuple[float, tuple[str, ...]]] = deque([(-math.inf, ())], capacity)

    def record(self, state: State, torque: Array, status: Status, step_time: float) -> None:
        _, q, velocity, effort = state
        effort = self._unknown if effort is None else effort
        scalars = (
            status.time,
            status.min_barrier,
            status.velocity_error,
            status.velocity_error_bound,
            status.gain,
            *status.theta,
            status.feasible,
            status.saturated,
            bool(status.fault),
            step_time,
        )
        proxy = status.proxy_velocity, status.proxy_acceleration
        np.concatenate(
            (q, velocity, torque, *proxy, status.reference, effort, status.target, scalars),
            out=self._rows[self.count % len(self._rows)],
        )
        self.count += 1
        since, active = self._active[-1]
        if status.active != active and abs(status.time - since) >= ACTIVE_INTERVAL:
            self._active.append((status.time, status.active))

    def active(self) -> list[tuple[float, tuple[str, ...]]]:
        """The times and values of changes in `Status.active`, from the oldest step held on."""
        oldest = self.count % len(self._rows) if self.count > len(self._rows) else 0
        start, changes = self._rows[oldest, -len(_SCALARS)], []
        for time, names in reversed(self._active):
            if math.isfinite(time):
                changes.append((time, names))
            if time <= start:
                break
        return changes[::-1]

    def signals(self, last: int | None = None) -> dict[str, Array]:
        """A copy of what is recorded, or of its last steps, oldest first."""
        count = min(self.count, len(self._rows), self.count if last is None else last)
        rows = self._rows.take(np.arange(self.count - count, self.count), axis=0, mode="wrap")
        *per_joint, rest = np.split(rows, self._joints * np.arange(1, len(_PER_JOINT) + 1), axis=1)
        return {
            **dict(zip(_PER_JOINT, per_joint, strict=True)),
            "target": rest[:, :3],
            **dict(zip(_SCALARS, rest[:, 3:].T, strict=True)),
        }
