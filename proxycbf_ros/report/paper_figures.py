"""The paper's two figures of results, for joint space and for task space."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxycbf_ros.paper import arm
from proxycbf_ros.paper.joint_space import JointLaw
from proxycbf_ros.paper.results import Signals
from proxycbf_ros.paper.task_space import TaskLaw
from proxycbf_ros.report.plots import LIMIT, REFERENCE, save_figure

# A torque axis spans the torques after this time, in s: those at the start are far larger.
START_UP = 0.3


def save_figures(runs: Mapping[str, Signals], folder: Path) -> list[Path]:
    """Write joint_space.png and task_space.png, as far as their cases were run."""
    tasks = {name: seen for name, seen in runs.items() if isinstance(seen.run.law, TaskLaw)}
    figures = {}
    with rc_context({"axes.grid": True, "grid.alpha": 0.3, "legend.fontsize": "small"}):
        if "joint" in runs:
            figures[folder / "joint_space.png"] = _joint_figure(runs["joint"])
        if tasks:
            figures[folder / "task_space.png"] = _task_figure(tasks)
        for path, figure in figures.items():
            save_figure(figure, path, dpi=100)
    return list(figures)


def _joint_figure(seen: Signals) -> Figure:
    law, times = seen.run.law, seen.run.times
    assert isinstance(law, JointLaw)
    figure = Figure(figsize=(8, 9), layout="constrained")
    *positions, error, torque = figure.subplots(4, sharex=True)
    for index, axes in enumerate(positions):
        axes.plot(times, seen.output[:, index], label="arm")
        axes.plot(times, seen.reference[:, index], label="reference", **REFERENCE)
        axes.axhline(law.lower[index], label="limit", **LIMIT)
        axes.axhline(law.upper[index], **LIMIT)
        axes.set_ylabel(f"q{index + 1} (rad)")
    _legend_above(positions[0], 3)
    _velocity_error(error, seen)
    torque.plot(times, seen.torque, linewidth=1.0, label=["τ1", "τ2"])
    torque.set(xlabel="time (s)", ylabel="torque (N·m)")
    torque.legend(loc="upper right", ncol=2)
    if times[-1] > 2 * START_UP:
        span = 1.3 * np.nanmax(np.abs(seen.torque[times > START_UP]))
        torque.set_ylim(-span, span)
        peak = np.nanmax(np.abs(seen.torque))
        torque.set_title(f"peak {peak:.0f} N·m", loc="left", fontsize="small")
    return figure


def _task_figure(runs: Mapping[str, Signals]) -> Figure:
    figure = Figure(figsize=(13, 3.6 * len(runs)), layout="constrained")
    grid = figure.subplots(len(runs), 3, squeeze=False)
    for (name, seen), (plane, barrier, error) in zip(runs.items(), grid, strict=True):
        _plane(plane, seen)
        barrier.set_title(name)
        barrier.plot(seen.run.times, seen.barrier)
        barrier.axhline(0.0, **LIMIT)
        barrier.set_yscale("symlog", linthresh=0.01)
        barrier.set(xlabel="time (s)", ylabel="h", ylim=(min(seen.barrier.min(), -0.002), None))
        _velocity_error(error, seen)
        error.set_xlabel("time (s)")
    _legend_above(grid[0, 0], 4)
    return figure


def _legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=columns, frameon=False)


def _plane(axes: Axes, seen: Signals) -> None:
    law = seen.run.law
    assert isinstance(law, TaskLaw)
    x, y = np.meshgrid(*[np.linspace(-2 * arm.LENGTH, 2 * arm.LENGTH, 201)] * 2)
    h = law.shape.evaluate(np.column_stack([x.ravel(), y.ravel()]), 0.0)[0].reshape(x.shape)
    axes.contourf(x, y, h, [h.min(), 0.0], colors=LIMIT["color"], alpha=0.1)
    axes.contour(x, y, h, [0.0], colors=LIMIT["color"], linestyles="--", linewidths=1.0, zorder=3)
    axes.plot(*seen.output.T, label="tip", linewidth=2.0)
    axes.plot(*seen.reference.T, label="reference", **REFERENCE)
    axes.plot(*seen.output[0], "ko", markersize=4, label="start")
    axes.plot([], [], label="h = 0", **LIMIT)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _velocity_error(axes: Axes, seen: Signals) -> None:
    axes.plot(seen.run.times, seen.velocity_error, linewidth=1.0, label="‖e‖")
    axes.axhline(seen.run.law.parameters.error_bound, label="L", **LIMIT)
    axes.set(ylabel="velocity error (rad/s)", ylim=(0.0, None))
    axes.legend(loc="center right", ncol=2)
