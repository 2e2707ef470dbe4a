"""proxycbf calibrate: measure the arm, and write its parameter file with settings that suit it."""

import argparse
import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.table import Column, Table

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.calibration.experiment import Experiment, StoppedError
from proxycbf_ros.calibration.measurement import measure
from proxycbf_ros.calibration.outcome import Outcome, conclude
from proxycbf_ros.calibration.recording import Recording
from proxycbf_ros.calibration.redesign import Designer
from proxycbf_ros.calibration.sources import read_recording
from proxycbf_ros.cli import shielded
from proxycbf_ros.cli.run_options import add_conditions
from proxycbf_ros.cli.terminal import UNSAFE, console, print_json, progress_bar
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report import calibration as report
from proxycbf_ros.report.view.embedding import settings_view
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.description import completed, read_description
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.storage.editing import edited, rewrite
from proxycbf_ros.settings.storage.parameter_file import (
    parameter_text,
    read_parameters,
    read_sections,
    sole_controller,
)
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim import conditions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="the parameter file that the node runs with")
    add("-o", "--output", type=Path, default=Path("tuned.yaml"), help="default: %(default)s")
    add("--force", action="store_true", help="overwrite the output file and its report")
    add("-y", "--yes", action="store_true", help="move the arm without asking")
    add("--node", help="the controller's full name; default: the file's, or /proxycbf")
    add("--urdf", help="in place of the one that the file names")
    add("--no-report", action="store_true", help="write the parameter file alone")
    source = parser.add_mutually_exclusive_group().add_argument
    source("--simulate", action="store_true", help="rehearse on a simulated arm, without ROS")
    source("--from", dest="recording", type=Path, metavar="FILE", help="a run log, rosbag2 or CSV")

    add = parser.add_argument_group("with --from a bag").add_argument
    add("--topic", default="", help="default: the busiest one with the arm's joints")
    add(
        "--effort-scale",
        type=float,
        nargs="+",
        metavar="NM",
        help="for a unit of effort, such as an ampere: one for all joints, or one each",
    )
    add_conditions(parser.add_argument_group("with --simulate", "The true arm, as for simulate."))


def run(arguments: argparse.Namespace) -> int:
    node = arguments.node or sole_controller(read_sections(arguments.file), arguments.file)
    arguments.node = "/" + node.strip("/")
    settings = Settings(read_parameters(arguments.file, arguments.node))
    page = (
        None if arguments.no_report or is_for_shield(settings) else Path(f"{arguments.output}.html")
    )
    _check_flags(arguments)
    _check_outputs(arguments, settings, page)
    scale = _effort_scale(arguments.effort_scale, settings)
    location = arguments.urdf or settings["urdf"]
    description = read_description(settings, arguments.urdf)
    if is_for_shield(settings):
        return shielded.calibrate(arguments, settings, description)
    try:
        source, designer, recording = _record(arguments, settings, description)
    except StoppedError as error:
        raise ProxyCbfError(f"{error} Nothing was written.") from error
    with progress_bar("Fitting, and trying the new settings in simulation", 1.0) as progress:
        found = measure(recording, settings, designer.robot, scale)
        outcome = conclude(settings, designer, found, progress)
        slides = urdf.slides(designer.robot.description, settings["joints"]).tolist()
        view = settings_view(outcome.after, designer.robot.description, location) if page else None
        text = report.page(outcome, source, slides, view.html) if view else ""
    try:
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        rewrite(arguments.file, arguments.output, outcome.changes, arguments.node)
    except (OSError, ProxyCbfError) as error:
        raise ProxyCbfError(f"{error}\n{_in_words(outcome, arguments.file)}") from error
    try:
        if page:
            files.write_atomically(page, text.encode())
    except ProxyCbfError as error:
        page, outcome = None, replace(outcome, notes=[*outcome.notes, f"No report. {error}"])
    if arguments.json:
        _print_json(outcome, arguments.output, page)
    else:
        _print_summary(outcome, arguments.output, page, any(slides))
    return UNSAFE if outcome.problems else 0


def _in_words(outcome: Outcome, file: str) -> str:
    """A parameter file of the changes, for when the terminal is the only place left for them."""
    return "\n".join(
        [
            f"So that the measurement is not lost, here is what it changes in {file}:",
            *(f"# PROBLEM: {' '.join(problem.split())}" for problem in outcome.problems),
            parameter_text(outcome.changes),
        ]
    )


def _check_flags(arguments: argparse.Namespace) -> None:
    """A flag for another source must not end with a real arm in motion."""
    needs = {setting.name: ("--simulate", arguments.simulate) for setting in conditions.SCHEMA}
    needs |= dict.fromkeys(("topic", "effort_scale"), ("--from", arguments.recording))
    for name, (flag, given) in needs.items():
        if getattr(arguments, name) not in (None, "") and not given:
            raise ProxyCbfError(f"--{name.replace('_', '-')} needs {flag}.")


def _check_outputs(arguments: argparse.Namespace, settings: Settings, page: Path | None) -> None:
    """Before the arm moves, so that no measurement is lost."""
    inputs = (arguments.urdf, settings["urdf"], arguments.recording)
    for output in filter(None, (arguments.output, page)):
        if output.is_dir():
            raise ProxyCbfError(f"{output} is a folder. Give -o a file's name.")
        if output.exists() and any(
            k and output.resolve() == files.resolve(k).resolve() for k in inputs
        ):
            raise ProxyCbfError(f"{output} is the URDF or the recording. Give -o another name.")
        if output.exists() and not arguments.force:
            raise ProxyCbfError(
                f"{output} exists. Give -o another name, or --force to overwrite it."
            )
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ProxyCbfError(f"Cannot write in {folder}. Give -o another place.")
    text = files.decode(files.read_bytes(arguments.file), arguments.file)
    numbers = (name for name, value in settings.items() if isinstance(value, float))
    derived = [
        k for k in numbers if k.startswith(("gain.", "velocity_")) or k.endswith(".armature")
    ]
    text = edited(text, {name: settings[name] + 1.0 for name in derived}, arguments.node)
    missing = [parent for parent in arguments.output.absolute().parents if not parent.exists()]
    with files.replacing(missing[-1] if missing else arguments.output, keep=False) as trial:
        trial.write(text.encode())


def _effort_scale(given: list[float] | None, settings: Settings) -> Array | None:
    count = len(settings["joints"])
    if given and not (len(given) in (1, count) and all(0.0 < abs(x) < np.inf for x in given)):
        raise ProxyCbfError(
            f"--effort-scale is {given}; give one number other than 0, or one for each of "
            f"{count} joints."
        )
    return np.full(count, given) if given else None


def _record(
    arguments: argparse.Namespace, settings: Settings, description: str
) -> tuple[str, Designer, Recording]:
    """What was recorded, in words, the arm's designer, and the recording."""
    if arguments.recording:
        designer = Designer(settings, description)
        recording = read_recording(
            arguments.recording, settings["joints"], arguments.topic, settings["command_interface"]
        )
        return str(arguments.recording), designer, recording
    if arguments.simulate:
        from proxycbf_ros.calibration.rehearsal import SimulatedArm

        designer = Designer(settings, description)
        simulated = SimulatedArm(settings, description, vars(arguments))
        simulated.try_loop(designer.cautious())
        with progress_bar("Moving the simulated arm", 1.0) as progress:
            recording = Experiment(simulated, designer.robot).run(progress)
        return "a simulated arm, and not from yours", designer, recording

    from proxycbf_ros.ros.calibrating.link import connected

    with connected(arguments.node) as arm:
        if any(arm.settings[k] != settings[k] for k in ("joints", "command_interface")):
            raise ProxyCbfError(
                f"{arguments.node} drives {', '.join(arm.settings['joints'])} by "
                f"{arm.settings['command_interface']}, which are not the joints or the interface "
                f"of {arguments.file}. Give the node's own file, or another --node."
            )
        designer = Designer(
            settings, description or (arm.description and completed(arm.description, settings))
        )
        cautious = Designer(arm.settings, designer.robot.description).cautious()
        experiment = Experiment(arm, designer.robot, cautious)
        _ask(arguments, experiment, settings.servoed, bool(cautious))
        arm.begin()
        with progress_bar("Moving the arm", 1.0) as progress:
            return f"the node {arguments.node}", designer, experiment.run(progress)


def _ask(
    arguments: argparse.Namespace, experiment: Experiment, servoed: bool, cautious: bool
) -> None:
    mover, errors = experiment.mover, console(errors=True)
    errors.print(
        f"This will MOVE the arm of {arguments.node}, for about {experiment.duration:.0f} s.",
        style="bold",
    )
    ranges = zip(mover.joints, mover.start, mover.lower, mover.upper, mover.speed, strict=True)
    rows = [(name, *(f"{x:.2f}" for x in numbers)) for name, *numbers in ranges]
    errors.print(_table([("Joint", "Now (rad or m)", "From", "To", "Top speed (a second)"), *rows]))
    errors.print(
        f"All joints swing at once, and the tip gets up to {mover.tip_travel():.2f} m from where "
        "it is. "
        + "The motors will hum with a small test torque. "
        * (not servoed)
        + "The barriers hold, but the node knows of nothing else in the way. Clear the space, and "
        "keep a hand on the stop. "
        + "Meanwhile the node has lower gains, since its armature may be too high. "
        * (cautious and not servoed)
        + "Ctrl-C stops the arm."
    )
    if not arguments.yes:
        errors.print("Move the arm? [y/N] ", end="")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise ProxyCbfError("The arm was not moved. Answer y, or give --yes.")


def _print_json(outcome: Outcome, output: Path, page: Path | None) -> None:
    changes = outcome.changes.items()
    print_json(
        {
            "file": str(output.absolute()),
            "report": str(page.absolute()) if page else None,
            "ok": not outcome.problems,
            "problems": outcome.problems,
            "warnings": outcome.notes,
            "measured": outcome.found.figures(outcome.after),
            "standoff": outcome.standoff,
            "simulations": outcome.simulations,
            "changes": {k: {"before": outcome.before[k], "after": v} for k, v in changes},
            "parameters": dict(outcome.after),
        }
    )


def _print_summary(outcome: Outcome, output: Path, page: Path | None, slides: bool) -> None:
    terminal = console()
    for make in (report.loop_table, report.joint_table, report.simulation_table):
        if len(rows := make(outcome)) > 1:
            terminal.print(_table(rows), "")
    terminal.print(f"At rest, the hand stays up to {1000 * outcome.standoff:.1f} mm from a plane.")
    for note in [report.PRISMATIC] * slides + list(outcome.notes):
        terminal.print(f"Note: {note}", style="yellow")
    for problem in outcome.problems:
        terminal.print(f"PROBLEM: {problem}", style="bold red")
    style = "bold red" if outcome.problems else "bold green"
    terminal.print(
        f"Wrote {output}, with {len(outcome.changes)} changes", style=style, soft_wrap=True
    )
    if page:
        terminal.print(f"report: {page}", soft_wrap=True)
    terminal.print(
        f"Next: proxycbf check {shlex.quote(str(output))}, and restart the node with that file.",
        soft_wrap=True,
    )


def _table(rows: report.Table) -> Table:
    table = Table(*(Column(name, overflow="fold") for name in rows[0]), box=None)
    for row in rows[1:]:
        table.add_row(*row)
    return table
