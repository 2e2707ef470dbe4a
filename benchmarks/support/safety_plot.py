"""The safety benchmark's figures against each kind of error."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

from support import results

SWEEPS = {
    "payload": "Unknown payload (kg)",
    "mass_error": "Largest error of a link's mass",
    "delay": "Delay (ms); all are tuned for 2",
}
# Each figure's course and label.
FIGURES = {
    "penetration_mm": ("dive", "Deepest penetration (mm)"),
    "standoff_mm": ("dive", "Height at rest (mm)"),
    "tracking_mm": ("circle", "Median error on the circle (mm)"),
}
TICKS = (-300, -100, -30, -10, -3, -1, 0, 1, 3, 10, 30, 100, 300)  # mm


def plot(document: Mapping[str, Any]) -> None:
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    grid = figure.subplots(len(FIGURES), len(SWEEPS), sharex="col", sharey="row")
    for line, (key, (course, label)) in zip(grid, FIGURES.items(), strict=True):
        for axes, (name, sweep_label) in zip(line, SWEEPS.items(), strict=True):
            axes.set_yscale("symlog", linthresh=1.0, linscale=0.5)
            for order, (contender, entry) in enumerate(document.items()):
                values, runs = zip(*((row[name], row[course]) for row in entry[name]), strict=True)
                points = np.column_stack([values, [run[key] for run in runs]])
                style = {"linewidth": 1.2 if order else 2.5, "zorder": 9 - order}
                axes.plot(*points.T, "o-", markersize=4, label=contender, **style)
                _mark(axes, points, runs)
            axes.set(xlabel=sweep_label, ylabel=label, xticks=values)
            axes.yaxis.set_major_locator(FixedLocator(TICKS))
            axes.yaxis.set_minor_locator(NullLocator())
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
            axes.label_outer()
    entries = {line.get_label(): line for axes in grid.flat for line in axes.lines}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4)
    figure.savefig(results.FOLDER / "safety.png", dpi=90)


def _mark(axes: Axes, points: np.ndarray, runs: Sequence[Mapping[str, Any]]) -> None:
    for label, marker, rows in (
        ("stopped with a fault", "kx", [bool(run["fault"]) for run in runs]),
        ("not calm", "ko", [not run["calm"] for run in runs]),
    ):
        if any(rows):
            axes.plot(*points[rows].T, marker, markersize=11, fillstyle="none", label=label)
