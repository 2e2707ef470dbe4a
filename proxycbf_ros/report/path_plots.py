"""The planned and the driven path, the distance between them, and the speed factor."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from scipy.spatial import ConvexHull

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.report.plots import GRID, literal, save_figure
from proxycbf_ros.runs.replay import obstacles
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import signal

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_SHADES = {
    "path_blocked": ("blocked", "tab:orange"),
    "person_near": ("waiting for a person", "gold"),
    "paused": ("paused", "tab:gray"),
}


def has_path_plots(log: RunLog) -> bool:
    """A log without a plan has them if a trajectory's clock was slowed."""
    return "plant_path_distance" in log.signals or bool(
        (log.signals.get("speed_factor", np.ones(0)) < 1.0).any()
    )


def save_path_plots(log: RunLog, path: Path) -> None:
    zero = log.info.get("start_time", signal(log, "time")[0])
    planned, clocked = "plant_path_distance" in log.signals, "speed_factor" in log.signals
    rows = [["above", "side"], ["distance"] * 2] * planned + [["factor"] * 2] * clocked
    heights = [2.2, 1.0] * planned + [1.0] * clocked
    with rc_context(GRID):
        figure = Figure(figsize=(13, 2.2 * sum(heights)), layout="constrained")
        axes = figure.subplot_mosaic(rows, gridspec_kw={"height_ratios": heights})  # type: ignore[arg-type]
        if planned:
            extent = np.ptp(log.signals["plant_planned_tip"], axis=0)
            _paths(axes["above"], log, [0, 1])
            _paths(axes["side"], log, [int(extent[:2].argmax()), 2])
            axes["above"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=4, frameon=False)
            distance = 1e3 * log.signals["plant_path_distance"]
            axes["distance"].plot(log.signals["plant_time"] - zero, distance, linewidth=1.0)
            axes["distance"].set(ylabel="tip's distance from\nthe path (mm)", ylim=(0, None))
        if clocked:
            axes["factor"].plot(log.signals["time"] - zero, log.signals["speed_factor"])
            axes["factor"].set(ylabel="speed factor", ylim=(-0.03, 1.1))
        timed = [axes[name] for name in ("distance", "factor") if name in axes]
        for each in timed:
            each.set_xlim(signal(log, "time")[[0, -1]] - zero)
            _shade_waits(each, log, zero)
        timed[-1].set_xlabel("time (s)")
        save_figure(figure, path)


def _paths(axes: Axes, log: RunLog, columns: list[int]) -> None:
    """A moving obstacle is filled where it starts, and dotted where it ends."""
    plan, tip = (log.signals[name][:, columns] for name in ("plant_planned_tip", "plant_tip"))
    axes.plot(*plan.T, color="silver", linewidth=5, label="planned")
    axes.plot(*tip.T, linewidth=1.2, label="driven")
    axes.plot(*tip[0], "ko", label="start")
    covers: list[Outline] = []
    for solid in obstacles(log):
        outline = _outline(solid, columns)
        color = "tab:orange" if solid.velocity.any() else "tab:red"
        axes.fill(*outline.T, color=color, alpha=0.3)
        middle = outline.mean(axis=0)
        if not any(cover.contains_point(middle) for cover in covers):  # or the names would overlap
            axes.annotate(literal(solid.label), middle, ha="center", fontsize="small")
        covers.append(Outline(outline))
        if solid.velocity.any():
            moved = outline + solid.until * solid.velocity[columns]
            axes.fill(*moved.T, fill=False, edgecolor=color, linestyle=":")
    axes.set(xlabel=f"{'xyz'[columns[0]]} (m)", ylabel=f"{'xyz'[columns[1]]} (m)")
    axes.set_aspect("equal", adjustable="datalim")


def _outline(solid: Solid, columns: list[int]) -> Array:
    corners = (solid.center + (_CORNERS * solid.half_size).dot(solid.rotation.T))[:, columns]
    angles = np.linspace(0.0, 2.0 * np.pi, 24, endpoint=False)
    circle = max(solid.radius, 1e-4) * np.column_stack([np.cos(angles), np.sin(angles)])
    points = (corners[:, None] + circle).reshape(-1, 2)
    return points[ConvexHull(points).vertices]


def _shade_waits(axes: Axes, log: RunLog, zero: float) -> None:
    changes = [*log.info.get("causes", ()), (signal(log, "time")[-1], ())]
    for cause, (label, color) in _SHADES.items():
        spans = [
            (at, until) for (at, names), (until, _) in itertools.pairwise(changes) if cause in names
        ]
        for count, (at, until) in enumerate(spans):
            name = None if count else label
            axes.axvspan(at - zero, until - zero, color=color, alpha=0.15, linewidth=0, label=name)
        if spans:
            axes.legend(loc="upper right")
