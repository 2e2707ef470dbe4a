"""Run logs: one row a step, saved as a NumPy .npz file."""

import io
import json
import math
import zipfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.state import State
from proxycbf_ros.control.status import Status
from proxycbf_ros.control.supervision.timebase import SELDOM, Every
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

FORMAT_VERSION = 1
ACTIVE_INTERVAL = 0.02  # s, the least between two records of what holds the motion back
SPARE_ROWS = 500  # can be recorded while another thread copies the rest

Changes = deque[tuple[float, tuple[str, ...]]]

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
    "progress",
    "speed_factor",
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
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header)), **self.signals}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ProxyCbfError(f"Cannot save {path}: {error.strerror}.") from error
        with files.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in arrays.items():
                _add_array(archive, name, array)

    @classmethod
    def load(cls, path: str | Path) -> "RunLog":
        data = files.read_bytes(path)
        try:
            signals = _read_arrays(data)
            header = json.loads(str(signals.pop("header")))
            if header["format_version"] > FORMAT_VERSION:
                raise ProxyCbfError(
                    f"{path} has format version {header['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade proxycbf_ros."
                )
            return cls(Settings(header["settings"]), header["description"], signals, header["info"])
        except ProxyCbfError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy raise all kinds for a damaged byte
            raise ProxyCbfError(
                f"{path} is not a whole run log. Give an .npz file that proxycbf saved."
            ) from error


def _read_arrays(data: bytes) -> dict[str, Array]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # A damaged length in the index turns the entries after it into a comment.
        if any(entry.comment for entry in archive.infolist()):
            raise zipfile.BadZipFile
        # Each is read to its end, where its checksum is compared.
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _add_array(archive: zipfile.ZipFile, name: str, values: Array) -> None:
    """As np.savez, but by calls that all let go of the GIL, so that a control thread runs on."""
    array = np.asarray(values, order="C")
    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.reshape(-1).view(np.uint8).data)


class Recorder:
    """The last `capacity` steps, in memory that is allocated once.

    Another thread may read it while it records. `force` gives the outside force, which is sampled.
    """

    def __init__(
        self, joints: int, capacity: int, force: Callable[[], Array] | None = None
    ) -> None:
        self._joints, self._capacity = joints, capacity
        width = len(_PER_JOINT) * joints + 9 + len(_SCALARS)
        self._rows = np.full((capacity + SPARE_ROWS, width), np.nan)
        self._unknown = np.full(joints, np.nan)
        self._measure, self._sampling, self._force = force, Every(SELDOM), np.full(6, np.nan)
        self.count = 0
        self._active: Changes = deque([(-math.inf, ())], capacity)
        self._causes: Changes = deque([(-math.inf, ())], capacity)

    def record(self, state: State, torque: Array, status: Status, step_time: float) -> None:
        _, q, velocity, effort = state
        effort = self._unknown if effort is None else effort
        if self._measure and self._sampling.is_due(status.time):
            self._force = self._measure()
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
            status.progress,
            status.speed_factor,
        )
        proxy = status.proxy_velocity, status.proxy_acceleration
        tip = status.target, self._force
        np.concatenate(
            (q, velocity, torque, *proxy, status.reference, effort, *tip, scalars),
            out=self._rows[self.count % len(self._rows)],
        )
        self.count += 1
        since, active = self._active[-1]
        if status.active != active and abs(status.time - since) >= ACTIVE_INTERVAL:
            self._active.append((status.time, status.active))
        if status.causes != self._causes[-1][1]:
            self._causes.append((status.time, status.causes))

    def changes(self) -> dict[str, list[tuple[float, tuple[str, ...]]]]:
        """When the status's `active` and `causes` changed, and to what, in the steps held."""
        start = self._rows[max(self.count - self._capacity, 0) % len(self._rows), -len(_SCALARS)]
        return {"active": _since(self._active, start), "causes": _since(self._causes, start)}

    def signals(self, last: int | None = None) -> dict[str, Array]:
        """A copy of what is recorded, or of its last steps, oldest first."""
        end = self.count
        first = end - min(end, self._capacity, end if last is None else last)
        rows = self._rows.take(np.arange(first, end) % len(self._rows), axis=0)
        rows = rows[max(self.count + 1 - len(self._rows) - first, 0) :]  # overwritten meanwhile
        *per_joint, rest = np.split(rows, self._joints * np.arange(1, len(_PER_JOINT) + 1), axis=1)
        return {
            **dict(zip(_PER_JOINT, per_joint, strict=True)),
            "target": rest[:, :3],
            "outside_force": rest[:, 3:9],
            **dict(zip(_SCALARS, rest[:, 9:].T, strict=True)),
        }


def _since(changes: Changes, start: float) -> list[tuple[float, tuple[str, ...]]]:
    """With the one that was in force at the start."""
    kept = []
    for time, names in reversed(changes.copy()):
        if math.isfinite(time):
            kept.append((time, names))
        if time <= start:
            break
    return kept[::-1]
