"""A run's signals against time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxycbf_ros import files
from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.units import Units, either
from proxycbf_ros.runs.verdict import has_controller, is_shields, nearest_barriers, signal

LIMIT: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1.0}
REFERENCE: dict[str, Any] = {"color": "gray", "linestyle": ":", "linewidth": 1.2}
GRID: dict[Any, Any] = {"axes.grid": True, "grid.alpha": 0.3}
UNIT_SAMPLES = 300  # steps at which the nearest barrier is looked up


def literal(name: str) -> str:
    """A name that Matplotlib will not take for a formula."""
    return name.replace("$", r"\$")


def save_plots(log: RunLog, path: Path) -> None:
    """Each joint's position and torque side by side, then what the guarantee rests on."""
    joints, zero = log.settings["joints"], log.info.get("start_time", signal(log, "time")[0])
    time = signal(log, "time") - zero
    units = Units(log.settings, log.description)
    kind = "velocity" if log.settings.servoed else "torque"
    with rc_context(GRID):
        figure = Figure(figsize=(13, 2.0 * (len(joints) + 2)), layout="constrained")
        grid = figure.subplots(len(joints) + 2, 2, sharex=True)
        for index, joint in enumerate(joints):
            position, torque = grid[index]
            position.plot(time, signal(log, "position")[:, index], label="arm")
            _reference(position, log, "reference", index, zero)
            sides = (log.settings.get(f"limits.{joint}.{side}") for side in ("lower", "upper"))
            _limits(position, [side for side in sides if side is not None])
            position.set_ylabel(f"{literal(joint)}\nposition ({units.position[index]})")
            torque.plot(time, signal(log, kind)[:, index], linewidth=0.8)
            _limits(torque, log.settings[f"limits.{joint}.{kind}"] * np.array([-1.0, 1.0]))
            unit = (units.velocity if log.settings.servoed else units.torque)[index]
            torque.set_ylabel(f"{'force' if unit == 'N' else kind} ({unit})")
        grid[0, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=3, frameon=False)

        (barrier, error), (tip, gain) = grid[-2:]
        _barrier(barrier, log, time, units)
        if is_shields(log):
            _shield(grid, log, zero, either(units.position))
        elif has_controller(log):
            _controller(grid, log, zero, either(units.velocity))
        else:
            error.set_visible(False)
            gain.set_visible(False)
            grid[-3, 1].tick_params(labelbottom=True)
        _tip_or_step_time(tip, log, zero)
        tip.set_xlabel("time (s)")
        save_figure(figure, path)


def save_figure(figure: Figure, path: Path, dpi: int = 90) -> None:
    with files.replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:], dpi=dpi)


def _barrier(axes: Axes, log: RunLog, time: Array, units: Units) -> None:
    """The least h, in one colour for each unit that the nearest barrier has."""
    values = signal(log, "barrier")
    stride = len(time) // UNIT_SAMPLES + 1
    nearest = nearest_barriers(log, np.arange(0, len(time), stride))
    unit_of = np.repeat([units.barrier(name) for name in nearest], stride)[: len(time)]
    shown = sorted(set(unit_of.tolist()))
    for unit in shown:
        axes.plot(time, np.where(unit_of == unit, values, np.nan), label=f"h ({unit})")
    if len(shown) > 1:
        axes.legend(loc="upper right", ncol=len(shown))
    _limits(axes, [0.0])
    if np.isfinite(least := float(values.min())):  # what matters is near zero
        axes.set_ylim(min(1.1 * least, -0.01), max(3 * least, 0.15))
    axes.set_ylabel("least barrier h" + f"\n({shown[0]})" * (len(shown) == 1 and shown != [""]))


def _controller(grid: Array, log: RunLog, zero: float, speed_unit: str) -> None:
    """‖e‖, the gain and the fault."""
    error, gain = grid[-2:, 1]
    time, own_time = signal(log, "time") - zero, log.signals["time"] - zero
    error.plot(time, signal(log, "velocity_error"), linewidth=0.8, label="‖e‖")
    error.plot(own_time, log.signals["velocity_error_bound"], label="L", **LIMIT)
    error.set_ylabel(f"velocity error\n({speed_unit})")
    error.legend(loc="upper right", ncol=2)
    if "plant_force" in log.signals:
        gain.plot(time, row_norms(log.signals["plant_force"]), linewidth=0.8, label="true")
    estimate = row_norms(log.signals.get("outside_force", np.full((1, 3), np.nan))[:, :3])
    touched = "plant_force" in log.signals or log.signals["fault"].any()
    if touched and np.isfinite(estimate).any():
        gain.plot(own_time, estimate, linewidth=0.8, label="estimated")
    if gain.lines:
        gain.set_ylabel("force on the tip (N)")
        gain.legend(loc="upper right", ncol=2)
    elif log.settings.servoed:
        acceleration = log.signals["proxy_acceleration"] / log.settings.per_joint("acceleration")
        gain.plot(own_time, np.abs(acceleration).max(axis=1), linewidth=0.8)
        gain.set_ylabel("share of an acceleration limit")
    else:
        gain.plot(own_time, log.signals["gain"], linewidth=0.8)
        gain.set_ylabel("gain N (1/s)")
    gain.set(xlabel="time (s)", ylim=(0, None))
    _fault(grid, log, own_time)


def _shield(grid: Array, log: RunLog, zero: float, unit: str) -> None:
    """What was sent, how far that is from the action, and how far the arm is from it."""
    own, (change, behind) = log.signals, grid[-2:, 1]
    time = own["time"] - zero
    for axes, sent in zip(grid[:, 0], own["torque"].T, strict=False):
        axes.step(time, sent, where="post", linewidth=0.8, color="tab:orange", label="sent")
    grid[0, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=4, frameon=False)
    for axes, name, label in (
        (change, "reference", "largest change\nof the action"),
        (behind, "position", "arm's distance\nfrom its command"),
    ):
        axes.plot(time, np.abs(own["torque"] - own[name]).max(axis=1), linewidth=0.8)
        axes.set(ylabel=f"{label} ({unit})", ylim=(0, None))
    behind.set_xlabel("time (s)")
    _fault(grid, log, time)


def _fault(grid: Array, log: RunLog, own_time: Array) -> None:
    for fault_time in own_time[log.signals["fault"] > 0][:1]:
        for axes in grid.flat:
            axes.axvspan(fault_time, own_time[-1], color="tab:red", alpha=0.08)


def _tip_or_step_time(axes: Axes, log: RunLog, zero: float) -> None:
    if not {"plant_target", "plant_force"} & set(log.signals) and has_controller(log):
        axes.plot(log.signals["time"] - zero, 1e6 * log.signals["step_time"], ",")
        axes.set(ylabel="step time (µs)", ylim=(0, 1e6 / log.settings["rate"]))
        return
    for index, name in enumerate("xyz"):
        axes.plot(signal(log, "time") - zero, signal(log, "tip")[:, index], label=name)
        _reference(axes, log, "target", index, zero, label="target" if name == "z" else None)
    axes.set_ylabel("tip (m)")
    axes.legend(loc="upper right", ncol=4)


def _reference(
    axes: Axes, log: RunLog, name: str, index: int, zero: float, label: str | None = "reference"
) -> None:
    prefix = "plant_" if f"plant_{name}" in log.signals else ""
    if prefix + name in log.signals:
        time, values = log.signals[f"{prefix}time"], log.signals[prefix + name]
        axes.plot(time - zero, values[:, index], label=label, **REFERENCE)


def _limits(axes: Axes, levels: Array | list[float]) -> None:
    for count, level in enumerate(levels):
        axes.axhline(level, label=None if count else "limit", **LIMIT)
