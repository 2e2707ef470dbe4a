"""A shield's settings from a recording of its commands and the arm's positions."""

import csv
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array, rounded
from proxycbf_ros.calibration.fits.steps import ServoFit, Steps, servo_fit
from proxycbf_ros.design.shield import rise_within
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.policy.actions import Actions
from proxycbf_ros.policy.servos import Servos
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.values import Settings

# On top of what was seen, for a warmer motor, another pose and a faster policy.
RESERVE, LEAST_OVERSHOOT = 1.5, 0.1
OTHER_RATE = 0.15  # a loop whose rate is off by more than this share has another

Rows = tuple[Array, Array, Array]  # times, positions and commands


@dataclass(frozen=True)
class Findings:
    changes: dict[str, float]
    notes: list[str]
    fit: ServoFit

    def figures(self, joints: list[str]) -> dict[str, Any]:
        """Ready for JSON."""
        kinds = asdict(self.fit).items()
        return {
            name: {kind: None if np.isnan(k[joint]) else float(k[joint]) for kind, k in kinds}
            for joint, name in enumerate(joints)
        }


def read_rows(path: Path, joints: list[str]) -> Rows:
    """From a run log, or from a table with the columns time, <joint> and <joint>.command."""
    if path.suffix == ".npz":
        return rows_of(RunLog.load(path), joints)
    lines = files.decode(files.read_bytes(path), path).splitlines()
    separator = max(",;\t", key=(lines or [""])[0].count)
    header, *table = [row for row in csv.reader(lines, delimiter=separator) if row] or [[]]
    header, wanted = [name.strip() for name in header], ["time", *joints]
    wanted += [f"{name}.command" for name in joints]
    if missing := [name for name in wanted if name not in header]:
        raise ProxyCbfError(
            f"{path} has no column {', '.join(missing)}. Give a run log (.npz), or a CSV file with "
            "the columns time, <joint> and <joint>.command, in s and rad."
        )
    columns, numbers = [header.index(name) for name in wanted], np.empty((len(table), len(wanted)))
    for line, row in enumerate(table):
        try:
            numbers[line] = [float(row[k].replace(",", ".") or "nan") for k in columns]
        except (IndexError, ValueError) as error:
            raise ProxyCbfError(f"Row {line + 2} of {path} lacks a number: {error}.") from error
    time, position, command = np.split(numbers, [1, 1 + len(joints)], axis=1)
    return time[:, 0], position, command


def rows_of(log: RunLog, joints: list[str]) -> Rows:
    recorded = list(log.settings["joints"])
    if log.settings["command_interface"] != "position" or not set(joints) <= set(recorded):
        raise ProxyCbfError(f"The log has no position commands for {', '.join(joints)}.")
    if "time" not in log.signals:
        raise ProxyCbfError("The log has only a plant's state. Give one that a RunRecorder saved.")
    own = [recorded.index(name) for name in joints]
    return log.signals["time"], log.signals["position"][:, own], log.signals["torque"][:, own]


def measure(rows: Rows, settings: Settings, robot: Robot | None) -> Findings:
    servos, joints = Servos(settings, robot), list(settings["joints"])
    time, position, command = _unbroken(rows, settings["faults.state_gap"])
    for what, values in (("A position", position), ("A command", command)):
        if len(values):
            Actions(settings, robot, []).check_unit(what, values, np.pi)
    pulls = np.reshape([servos.pulls(q) for q in command], (-1, 2, len(joints)))
    steps = Steps(time, position / servos.unit, command / servos.unit, pulls)
    fit = servo_fit(steps, joints, settings.assured_accelerations() / servos.unit)

    rate, notes = 1.0 / float(np.median(np.diff(time))), []
    rate = rate if abs(rate / settings["rate"] - 1.0) > OTHER_RATE else settings["rate"]
    found = {"rate": rate, "delay": max(np.nanmax(fit.delay) * rate, settings["delay"])}
    found["servo.lag"] = np.nanmax(fit.lag)
    found["servo.rise"] = rise_within(settings["servo.rise"], np.nanmin(fit.lag))
    for name, least, lacking in (
        ("sag", 0.0, "the arm at rest in several poses"),
        ("play", settings["servo.play"], "the arm at rest in several poses"),
        ("overshoot", LEAST_OVERSHOOT, "quick moves that stop at once"),
    ):
        values = getattr(fit, name)
        seen = (1.0 if name == "play" else RESERVE) * np.nan_to_num(values).max()
        if unseen := [k for k, value in zip(joints, values, strict=True) if np.isnan(value)]:
            least = settings[f"servo.{name}"]
            notes.append(
                f"servo.{name} is not lowered, since the recording does not show it for "
                f"{', '.join(unseen)}. Record {lacking}."
            )
        found[f"servo.{name}"] = max(seen, least)
    notes.append(
        "The sag is that of the load in the recording, so record with your heaviest. servo.play "
        "is never lowered, since the encoders may not see all of the backlash."
    )
    changes = {}
    for name, value in found.items():
        lowest, highest = settings.schema[name].bounds or (-np.inf, np.inf)
        if (value := rounded(min(max(float(value), lowest), highest), 2)) != settings[name]:
            changes[name] = value
    return Findings(changes, notes, fit)


def _unbroken(rows: Rows, longest_gap: float) -> Rows:
    """The finite rows, with pauses and new episodes closed up to the longest gap."""
    time, position, command = rows
    whole = np.isfinite(time + position.sum(axis=1) + command.sum(axis=1))
    whole[whole] = np.diff(time[whole], prepend=np.inf) != 0.0
    intervals = np.diff(time[whole], prepend=np.inf)
    intervals = np.where((intervals > 0.0) & (intervals < longest_gap), intervals, longest_gap)
    return intervals.cumsum(), position[whole], command[whole]
