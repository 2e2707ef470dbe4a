"""The tool's speed against its limit, and what else has slowed it."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxycbf_ros.control.limits import NEAR_PEOPLE
from proxycbf_ros.report.plots import GRID, LIMIT, literal, save_figure
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.tool_motion import beside_person, tool_motion
from proxycbf_ros.runs.verdict import signal


def save_tool_plots(log: RunLog, path: Path) -> None:
    settings, zero = log.settings, log.info.get("start_time", signal(log, "time")[0])
    time = signal(log, "time") - zero
    motion = tool_motion(log, signal(log, "position"), signal(log, "velocity"))
    turn_rate, visited = settings["tool.max_turn_rate"], "plant_person" in log.signals
    count = 1 + bool(turn_rate) + visited
    with rc_context(GRID):
        figure = Figure(figsize=(13, 2.4 * count + 0.4), layout="constrained")
        rows = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
        for column, link in enumerate(("tip", *settings["tool.links"])):
            (line,) = rows[0].plot(time, motion.speeds[:, column], label=literal(link))
            if np.isfinite(limits := motion.limits[:, column]).any():
                style = (
                    LIMIT | {"color": line.get_color()} if column else LIMIT | {"label": "limit"}
                )
                rows[0].plot(time, np.where(np.isfinite(limits), limits, np.nan), **style)
        rows[0].set(ylabel="tool's speed (m/s)", ylim=(0, None))
        if turn_rate:
            rows[1].plot(time, motion.turn_rates)
            rows[1].axhline(turn_rate, **LIMIT)
            rows[1].set(ylabel="tool's turn rate (rad/s)", ylim=(0, None))
        if visited:
            rows[-1].plot(time, beside_person(log)[0])
            rows[-1].axhline(0.0, **LIMIT)
            rows[-1].set_ylabel("person's distance (m)")
        for axes in rows:
            _shade_people(axes, log, zero)
        rows[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=6, frameon=False)
        rows[-1].set(xlabel="time (s)", xlim=time[[0, -1]])
        save_figure(figure, path)


def _shade_people(axes: Axes, log: RunLog, zero: float) -> None:
    changes = [*log.info.get("active", ()), (signal(log, "time")[-1], ())]
    label: str | None = "slowed for people"
    for (at, names), (until, _) in itertools.pairwise(changes):
        if NEAR_PEOPLE in names:
            axes.axvspan(at - zero, until - zero, color="gold", alpha=0.2, lw=0, label=label)
            label = None
