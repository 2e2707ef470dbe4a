"""A run's signals against time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import has_controller, signal

LIMIT: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1.0}
REFERENCE: dict[str, Any] = {"color": "gray", "linestyle": ":", "linewidth": 1.2}
GRID: dict[Any, Any] = {"axes.grid": True, "grid.alpha": 0.3}


def literal(name: str) -> str:
    """A name that Matplotlib will not take for a formula."""
    return name.replace("$", r"\$")


def save_plots(log: RunLog, path: Path) -> None:
    """Each joint's position and torque side by side, then what the guarantee rests on."""
    joints, zero = log.settings["joints"], log.info.get("start_time", signal(log, "time")[0])
    time = signal(log, "time") - zero
    kind, unit = ("velocity", "rad/s") if log.settings.servoed else ("torque", "N·m")
    with rc_context(GRID):
        figure = Figure(figsize=(13, 2.0 * (len(joints) + 2)), layout="constrained")
        grid = figure.subplots(len(joints) + 2, 2, sharex=True)
        for index, joint in enumerate(joints):
            position, torque = grid[index]
            position.plot(time, signal(log, "position")[:, index], label="arm")
            _reference(position, log, "reference", index, zero)
            sides = (log.settings.get(f"limits.{joint}.{side}") for side in ("lower", "upper"))
            _limits(position, [side for side in sides if side is not None])
            position.set_ylabel(f"{literal(joint)}\nposition (rad)")
            torque.plot(time, signal(log, kind)[:, index], linewidth=0.8)
            _limits(torque, log.settings[f"limits.{joint}.{kind}"] * np.array([-1.0, 1.0]))
            torque.set_ylabel(f"{kind} ({unit})")
        grid[0, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=3, frameon=False)

        (barrier, error), (tip, gain) = grid[-2:]
        barrier.plot(time, signal(log, "barrier"))
        _limits(barrier, [0.0])
        least = float(signal(log, "barrier").min())
        if np.isfinite(least):  # what matters is near zero
            barrier.set_ylim(min(1.1 * least, -0.01), max(3 * least, 0.15))
        barrier.set_ylabel("least barrier h")
        if has_controller(log):
            _controller(grid, log, zero)
        else:
            error.set_visible(False)
            gain.set_visible(False)
            grid[-3, 1].tick_params(labelbottom=True)
        _tip_or_step_time(tip, log, zero)
        tip.set_xlabel("time (s)")
        figure.savefig(path, dpi=90)


def _controller(grid: Array, log: RunLog, zero: float) -> None:
    """‖e‖, the gain and the fault."""
    error, gain = grid[-2:, 1]
    time, own_time = signal(log, "time") - zero, log.signals["time"] - zero
    error.plot(time, signal(log, "velocity_error"), linewidth=0.8, label="‖e‖")
    error.plot(own_time, log.signals["velocity_error_bound"], label="L", **LIMIT)
    error.set_ylabel("velocity error (rad/s)")
    error.legend(loc="upper right", ncol=2)
    if "plant_force" in log.signals:
        gain.plot(time, row_norms(log.signals["plant_force"]), linewidth=0.8)
        gain.set_ylabel("force on the tip (N)")
    elif log.settings.servoed:
        acceleration = log.signals["proxy_acceleration"] / log.settings.per_joint("acceleration")
        gain.plot(own_time, np.abs(acceleration).max(axis=1), linewidth=0.8)
        gain.set_ylabel("share of an acceleration limit")
    else:
        gain.plot(own_time, log.signals["gain"], linewidth=0.8)
        gain.set_ylabel("gain N (1/s)")
    gain.set(xlabel="time (s)", ylim=(0, None))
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
