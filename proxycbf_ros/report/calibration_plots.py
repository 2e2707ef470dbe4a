"""Each fit of a calibration against its data."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from proxycbf_ros.calibration.fits.dynamics import Dynamics
from proxycbf_ros.calibration.fits.resonance import Resonance
from proxycbf_ros.calibration.outcome import Outcome
from proxycbf_ros.report.plots import GRID, LIMIT, literal

DATA: dict[str, Any] = {
    "linestyle": "",
    "marker": ".",
    "markersize": 2.5,
    "color": "tab:blue",
    "label": "data",
}
FIT: dict[str, Any] = {"color": "tab:orange", "linewidth": 1.5, "label": "fit"}


def calibration_figure(outcome: Outcome, slides: list[bool]) -> Figure:
    """The loop and the sensor on top, and then a row for each joint."""
    found = outcome.found
    joints = outcome.after["joints"] if found.dynamics else ()
    with rc_context(GRID):
        figure = Figure(figsize=(14, 2.4 * (len(joints) + 1)), layout="constrained")
        grid = figure.subplots(len(joints) + 1, 4, squeeze=False)
        _loop(grid[0], outcome)
        for index, joint in enumerate(joints):
            row, units = grid[index + 1], ("m", "N") if slides[index] else ("rad", "N·m")
            assert found.dynamics
            _dynamics(row, found.dynamics, index, *units)
            row[0].set_title(literal(joint), loc="left", fontweight="bold")
            if found.resonance:
                _response(row[3], found.resonance, index, *units)
        for axes in grid.flat:
            axes.set_visible(axes.has_data())
        if joints:
            grid[1, 0].legend()
    return figure


def _loop(row: list[Axes], outcome: Outcome) -> None:
    found = outcome.found
    intervals = 1000.0 * found.timing.intervals
    row[0].hist(intervals, 60, range=(0.0, 1.1 * intervals.max()), log=True)
    row[0].set(xlabel="time between states (ms)", ylabel="count")
    row[1].hist(found.noise.sizes, 60, log=True)
    row[1].axvline(outcome.after["velocity_uncertainty"], label="D1", **LIMIT)
    row[1].set(xlabel="norm of the velocity's error (rad/s)", ylabel="count")
    row[1].legend()
    for axes in row[:2]:
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    if found.echo and found.efforts != "absent":
        shown = found.echo.correlation[: int(2 * outcome.after["delay"]) + 6]
        row[2].plot(shown, "o-", markersize=3)
        row[2].axvline(outcome.after["delay"], label="delay", **LIMIT)
        row[2].set(xlabel="lag (periods)", ylabel="efforts' match\nwith the commands")
        row[2].legend()


def _dynamics(row: list[Axes], fit: Dynamics, joint: int, length: str, force: str) -> None:
    """Each panel has the torque that is left once all other parts are taken off."""
    used = fit.used[:, joint]
    velocity, acceleration, load, rest = (
        rows[used, joint] for rows in (fit.velocity, fit.acceleration, fit.unit_load, fit.residual)
    )
    friction = fit.dry.value[joint] * np.sign(velocity) + fit.viscous.value[joint] * velocity
    panels = (
        (velocity, friction, f"velocity ({length}/s)", "friction"),
        (
            acceleration,
            fit.armature.value[joint] * acceleration,
            f"acceleration ({length}/s²)",
            "rotor",
        ),
        (load, fit.payload.value * load, f"load of 1 kg at the tip ({force})", "payload"),
    )
    for axes, (x, fitted, label, part) in zip(row, panels, strict=False):
        axes.plot(x, fitted + rest, **DATA)
        axes.plot(np.sort(x), fitted[np.argsort(x)], **FIT)
        axes.set(xlabel=label, ylabel=f"{part} ({force})")
        axes.locator_params(nbins=5)


def _response(axes: Axes, fit: Resonance, joint: int, length: str, force: str) -> None:
    axes.loglog(fit.frequencies, np.abs(fit.measured[:, joint]), **DATA)
    axes.loglog(fit.frequencies, np.abs(fit.modelled[:, joint]), **FIT)
    for axis in (axes.xaxis, axes.yaxis):
        _plain_decades(axis)
    axes.set(xlabel="frequency (Hz)", ylabel=f"response\n({length}/s per {force})")


def _plain_decades(axis: Axis) -> None:
    """Without mathtext, which is off so that a joint's name stays text."""
    axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def servo_figure(outcome: Outcome, slides: list[bool]) -> Figure:
    servo, joints = outcome.found.servo, outcome.after["joints"]
    with rc_context(GRID):
        figure = Figure(figsize=(13, 1.8 * len(joints) if servo else 0.1), layout="constrained")
        if servo is None:
            return figure
        rows = figure.subplots(len(joints), 1, sharex=True, squeeze=False)[:, 0]
        for index, axes in enumerate(rows):
            late = servo.time + np.nan_to_num(servo.lateness[index])
            axes.plot(servo.time, servo.followed[:, index], label="arm")
            axes.plot(late, servo.commanded[:, index], "--", label="command, late")
            axes.set_ylabel(f"{literal(joints[index])}\n({'m' if slides[index] else 'rad'}/s)")
        rows[0].legend(loc="upper right", ncol=2)
        rows[-1].set_xlabel("time (s)")
    return figure
