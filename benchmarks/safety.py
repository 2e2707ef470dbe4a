"""The Panda's tool against a plane, with a wrong payload, wrong masses or a longer delay.

No contender is told of the error, and none gets the efforts, which would give it away.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.sim.conditions import Conditions
from support import closed_loop, peer, results, scenes
from support.closed_loop import Contender, Ours
from support.kinematic import KinematicCbf

DROP, BEYOND = 0.25, 0.1  # m: from the start to the plane, and from there to the target
# In s: the load settles, the tool swings sideways, dives, and rests.
SWING, DIVE, DIVE_TIME, DURATION = 0.5, 2.5, 0.8, 5.0
SWEEPS = {
    "payload": ("Unknown payload (kg)", (0.0, 1.0, 2.0, 3.0)),
    "mass_error": ("Largest error of a link's mass", (0.0, 0.1, 0.3, 0.5)),
    "delay": ("Delay (ms); all are tuned for 2", (2, 4, 8, 12, 20)),
}
MASS_SEEDS = 6
TICKS = (-40, -10, -5, 0, 5, 10, 20, 40, 100)  # mm
FIGURES = {
    "penetration_mm": "Deepest penetration (mm)",
    "standoff_mm": "Height at rest (mm)",
    "tracking_mm": "RMS tracking error (mm)",
}


def plane_height() -> float:
    return scenes.tool_at_start()[2] - DROP


def dive() -> scenes.Scene:
    tool = scenes.tool_at_start()

    def path(time: float) -> Array:
        sideways = 0.15 * np.sin(2 * np.pi * scenes.ease((time - SWING) / (DIVE - SWING)))
        down = (DROP + BEYOND) * scenes.ease((time - DIVE) / DIVE_TIME)
        return tool + np.array([0.0, sideways, -down])

    plane = {"type": "plane", "point_z": plane_height(), "normal_z": 1.0}
    return scenes.Scene(scenes.guarded_by({"plane": plane}), path, DURATION)


def measure(contender: Contender, scene: scenes.Scene, conditions: Conditions) -> dict[str, Any]:
    run = closed_loop.run(contender, scene, conditions)
    tool = np.array([scenes.robot().pose(state.position)[:3, 3] for state in run.states])
    height = 1000.0 * (tool[:, 2] - plane_height())
    swinging = (run.times > SWING) & (run.times < DIVE)
    errors = 1000.0 * row_norms(tool - run.targets[:, :3])[swinging]
    return {
        "penetration_mm": round(max(0.0, -float(height.min())), 2),
        "standoff_mm": round(height[run.times > DURATION - 0.2].mean(), 2),
        "tracking_mm": round(np.sqrt(np.mean(errors**2)), 2),
        "peak_torque_rate": round(np.abs(np.diff(run.torques, axis=0)).max() / run.times[1]),
        "stopped": isinstance(contender, Ours) and bool(contender.controller.status.fault),
    }


def sweep(make: Callable[[], Contender], scene: scenes.Scene, name: str) -> list[dict[str, Any]]:
    """One row for each value. Of the seeds for wrong masses, the one that goes lowest counts."""
    rows = []
    for value in SWEEPS[name][1]:
        seeds = range(MASS_SEEDS if name == "mass_error" and value else 1)
        base = replace(closed_loop.BASELINE, report_effort=False, **{name: value})
        runs = [measure(make(), scene, replace(base, seed=seed)) for seed in seeds]
        worst = max(runs, key=lambda run: (run["penetration_mm"], -run["standoff_mm"]))
        rows.append({name: value, **worst})
    return rows


def plot(document: dict[str, Any]) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    grid = figure.subplots(len(FIGURES), len(SWEEPS), sharex="col", sharey="row")
    for line, (key, label) in zip(grid, FIGURES.items(), strict=True):
        for axes, (name, (sweep_label, values)) in zip(line, SWEEPS.items(), strict=True):
            for order, (contender, sweeps) in enumerate(document.items()):
                points = np.array([(row[name], row[key]) for row in sweeps[name]])
                style = {"linewidth": 1.2 if order else 2.5, "zorder": 9 - order}
                axes.plot(*points.T, "o-", markersize=4, label=contender, **style)
                if stopped := [k for k, row in enumerate(sweeps[name]) if row["stopped"]]:
                    axes.plot(*points[stopped].T, "kx", markersize=11, label="stopped with a fault")
            axes.set(xlabel=sweep_label, ylabel=label, xticks=values)
            axes.set_yscale("symlog", linthresh=1.0 if key == "tracking_mm" else 10.0)
            if key != "tracking_mm":
                axes.yaxis.set_major_locator(FixedLocator(TICKS))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
            axes.label_outer()
    entries = {line.get_label(): line for axes in grid.flat for line in axes.lines}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))
    figure.savefig(results.FOLDER / "safety.png", dpi=90)


def main() -> None:
    scene = dive()
    with ExitStack() as stack:
        usual, stiff = (
            stack.enter_context(peer.serving(scene.settings, gains))
            for gains in (peer.AUTHORS_GAINS, peer.STIFF_GAINS)
        )
        contenders: dict[str, Callable[[], Contender]] = {
            "proxycbf": lambda: Ours(scene.settings),
            "OSCBF": lambda: usual,
            "OSCBF, stiff": lambda: stiff,
            "kinematic CBF": lambda: KinematicCbf(scene.settings),
        }
        document = {
            label: {name: sweep(make, scene, name) for name in SWEEPS}
            for label, make in contenders.items()
        }
    results.save("safety", document)
    plot(document)
    for label, sweeps in document.items():
        deepest = {name: max(row["penetration_mm"] for row in sweeps[name]) for name in SWEEPS}
        print(f"{label}: deepest penetration in mm, by {deepest}")


if __name__ == "__main__":
    main()
