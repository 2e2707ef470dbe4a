"""A log's obstacles and nearest barrier at any step, worked out again."""

from collections.abc import Iterable, Sequence

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.values import Settings

AGREEMENT = 1e-3  # between a logged h and the one worked out again, in its unit


def obstacles(log: RunLog) -> list[Solid]:
    """Those of a simulated run. Older logs have only a sphere around each."""
    return [
        Solid(
            entry.get("label", f"obstacle {number + 1}"),
            np.array(entry["center"]),
            entry.get("radius", entry["size"]),
            np.array(entry.get("half_size", np.zeros(3))),
            np.array(entry.get("rotation", np.eye(3))),
            np.array(entry["velocity"]),
            until=entry["until"],
        )
        for number, entry in enumerate(log.info.get("obstacles", ()))
    ]


def place_fingers(safe_set: SafeSet, joints: Sequence[str], positions: Array) -> None:
    """To 0.01 mm, so that fingers at rest need not be placed again at every step."""
    if hulls := safe_set.hulls:
        given = dict(zip(joints, positions.round(5).tolist(), strict=True))
        reading = {name: given[name] for name in hulls.fingers.joints if name in given}
        if reading != hulls.reading:
            hulls.set_fingers(reading)


class Replay:
    """The safe set of a log, but for users' own barriers: opening a log must not run code."""

    def __init__(self, log: RunLog) -> None:
        self._log, self._start = log, log.info.get("start_time", 0.0)
        self._safe_set: SafeSet | None
        settings = _without_code(log.settings)
        try:
            arm = log.description, settings["joints"], settings["tip_frame"]
            self._safe_set = SafeSet(settings, Robot(*arm) if log.description else None)
            self._safe_set.set_obstacles(obstacles(log))
        except ProxyCbfError:
            self._safe_set = None

    def nearest(self, states: Iterable[tuple[float, Array, float]]) -> list[str]:
        """For each time, position and logged least h, the barrier that had it.

        The name is empty if none agrees, as for an obstacle that the log does not hold.
        """
        return [self._nearest(*state) for state in states]

    def _nearest(self, time: float, q: Array, least: float) -> str:
        if self._safe_set is None or not np.isfinite(least):
            return ""
        if joints := self._log.info.get("fingers"):
            step = self._log.signals["plant_time"].searchsorted(time - 1e-7)
            place_fingers(self._safe_set, joints, self._log.signals["plant_fingers"][step])
        values = self._safe_set.evaluate(q, time - self._start)[0]
        if not len(values) or not abs(values.min() - least) < AGREEMENT:
            return ""
        return self._safe_set.name(int(values.argmin()))


def _without_code(settings: Settings) -> Settings:
    names = settings["barrier_names"]
    coded = [name for name in names if settings[f"barriers.{name}.type"] == "python"]
    if not coded:
        return settings
    dropped = tuple(f"barriers.{name}." for name in coded)
    kept = {key: value for key, value in settings.items() if not key.startswith(dropped)}
    return Settings({**kept, "barrier_names": [name for name in names if name not in coded]})
