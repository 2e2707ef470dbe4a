"""proxycbf check: mistakes and margins in a parameter file."""

import argparse
import importlib.util
from html import escape
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from proxycbf_ros import files
from proxycbf_ros.cli.shielded import print_shield
from proxycbf_ros.cli.terminal import UNSAFE, console, print_json, progress_bar
from proxycbf_ros.design import workload
from proxycbf_ros.design.review import Review
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.document import document
from proxycbf_ros.report.summary import headline
from proxycbf_ros.report.view.embedding import settings_view
from proxycbf_ros.robot.description import read_description
from proxycbf_ros.runs.units import Units, either
from proxycbf_ros.settings import watchdogs
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.storage.ros_syntax import ros_problems
from proxycbf_ros.settings.values import Settings

PAYLOAD = Setting("--payload", "float", 0.0, "mass at the tip", "kg", (0.0, 1000.0))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a parameter file")
    parser.add_argument("--urdf", help="in place of the one that the file names")
    parser.add_argument(
        "--payload", metavar="KG", help=f"{PAYLOAD.description}; default: the file's"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PAGE", help="the 3-D view; default: FILE.view.html"
    )
    parser.add_argument("--no-view", action="store_true", help="do not write the 3-D view")


def run(arguments: argparse.Namespace) -> int:
    if arguments.output and arguments.output.suffix not in (".html", ".htm"):
        raise ProxyCbfError(f"-o is {arguments.output}; give a name that ends in .html.")
    given = read_parameters(arguments.file)
    settings = Settings(given)
    location = arguments.urdf or settings["urdf"]
    description = read_description(settings, arguments.urdf)
    promised = settings["model.payload"]
    payload = promised if arguments.payload is None else PAYLOAD.parse(arguments.payload)
    review = Review(settings, description, payload)
    text = files.decode(files.read_bytes(arguments.file), arguments.file)
    problems = [*ros_problems(text), *review.problems]
    simulations = _simulate(settings, description, payload, problems, review.warnings)
    push = None
    if simulations and not problems and not settings.servoed:
        push = _find_push(settings, description, payload, review.warnings)
    # These do not bear on the trials, so they come after them.
    if not (shielded := is_for_shield(settings)):
        problems += watchdogs.problems(settings, given)
        review.warnings += watchdogs.warnings(settings, given)
        review.warnings += workload.warnings(settings, description)
    elif simulations:
        from proxycbf_ros.sim.policies.run import PolicyRun

        run = PolicyRun(settings, description, {"payload": payload})
        review.figures["shield"]["approach"] = run.approach()
    page, notes = None, list[str]()
    if description and not arguments.no_view:
        page, notes = _write_view(arguments, settings, description, location)
    if arguments.json:
        verdict = {"ok": not problems, "problems": problems, "warnings": review.warnings}
        shown = {"view": page and str(page), "notes": notes}
        print_json(verdict | review.figures | {"simulations": simulations, "push": push} | shown)
    else:
        output = console()
        if shielded:
            print_shield(output, review.figures["shield"])
        elif settings.servoed:
            _print_servo(output, review.figures["servo"])
        else:
            _print_stability(output, review.figures["stability"])
        _print_standoffs(output, review.figures)
        if review.figures["torque"]:
            _print_torque(output, review.figures["torque"], Units(settings, description))
        if simulations:
            _print_simulations(output, simulations)
        if push:
            _print_push(output, push)
        output.print()
        for note in notes:
            output.print(f"Note: {note}", style="yellow", soft_wrap=True)
        if page:
            output.print(f"view: {page}", soft_wrap=True)
        for warning in review.warnings:
            output.print(f"Warning: {warning}", style="yellow")
        for problem in problems:
            output.print(f"PROBLEM: {problem}", style="bold red")
        if not problems:
            output.print("OK: no problem found.", style="bold green")
    return UNSAFE if problems else 0


def _write_view(
    arguments: argparse.Namespace, settings: Settings, description: str, location: str
) -> tuple[Path | None, list[str]]:
    """The page, if one could be written, and what it lacks. Neither bears on the verdict."""
    view = settings_view(settings, description, location)
    if not view.drawn:
        return None, view.notes
    file = files.resolve(arguments.file)
    # An installed package's folder is no place for it.
    folder = Path() if arguments.file.startswith("package://") else file.parent
    page = (arguments.output or folder / f"{file.stem}.view.html").absolute()
    body = f"<h1>What {escape(file.name)} guards</h1>{view.html}"
    try:
        files.write_atomically(page, document(file.name, body).encode(errors="replace"))
    except ProxyCbfError as error:
        return None, [f"There is no 3-D view. {error} -o names another place."]
    return page, view.notes


def _simulate(
    settings: Settings, description: str, payload: float, problems: list[str], warnings: list[str]
) -> list[dict[str, Any]]:
    """Run the trials, and add what they show to the problems and warnings."""
    if problems or not description:
        return []
    if importlib.util.find_spec("mujoco") is None:
        warnings.append("The file was NOT simulated, for want of MuJoCo: pip install mujoco.")
        return []
    try:
        from proxycbf_ros.sim import trial
        from proxycbf_ros.sim.policies import run as policy

        trials = policy.trials if is_for_shield(settings) else trial.trials
        with progress_bar("Simulating", 1.0) as progress:
            runs = list(trials(settings, description, payload, progress))
    except ProxyCbfError as error:
        problems.append(f"The file cannot be simulated, so it is not known to work. {error}")
        return []
    for run in runs:
        command = f"proxycbf simulate --scenario {run['scenario']} --payload {run['payload']:g}"
        command += ", with the tool's limits lifted," * run.get("lifted", False)
        if not run["passed"]:
            promised = run["scenario"] in (trial.DEFAULT_SCENARIO, policy.SCENARIO)
            promised &= run["payload"] <= settings["model.payload"]
            broken = promised or not run["safe"]
            (problems if broken else warnings).append(f"{command} gives {headline(run)}")
        elif run["warning"]:
            warnings.append(f"In {command}, {run['warning']}.")
    return runs


def _find_push(
    settings: Settings, description: str, payload: float, warnings: list[str]
) -> dict[str, Any] | None:
    """No arm has to be guided, so whatever this finds is at most a warning."""
    from proxycbf_ros.sim.push import held_push, push_warning

    try:
        with progress_bar("Pushing", 1.0) as progress:
            push = held_push(settings, description, payload, progress)
    except ProxyCbfError as error:
        warnings.append(f"Do not guide this arm by hand: that cannot be simulated. {error}")
        return None
    if warning := push_warning(push):
        warnings.append(warning)
    return push


def _print_push(output: Console, push: dict[str, Any]) -> None:
    output.print(f"\nGuiding by hand, with up to {push['payload']:g} kg at the tip", style="bold")
    if not push["force"]:
        output.print(" push held        none")
        return
    output.print(
        f" push held        {push['force']:g} N at the tip, "
        f"built up over {push['rise_time']:g} s or more"
    )
    output.print(
        " That is as in the scenario guide: from a working pose toward the first plane\n"
        " (or down), then outward. A jolt, or another pose or direction, may allow less."
    )


def _print_simulations(output: Console, runs: list[dict[str, Any]]) -> None:
    output.print("\nSimulations", style="bold")
    table = Table("scenario", "payload", "result", "least h", "largest error", box=None)
    for run in runs:
        value, unit = run["min_barrier"], run["units"]["min_barrier"]
        least = "" if value is None else f"{value:.4f} {unit}"
        result, error = "passed" if run["passed"] else "FAILED", run["error_over_bound"]
        error = "" if error is None else f"{error:.2f} L"
        name = run["scenario"] + ", at full speed" * run.get("lifted", False)
        table.add_row(name, f"{run['payload']:g} kg", result, least, error)
    output.print(table)


def _print_stability(output: Console, loop: dict[str, Any]) -> None:
    output.print("Stability, for the lightest arm that the file allows", style="bold")
    output.print(
        f" gain margin      {loop['gain_margin']:.2f}, at a gain of {loop['gain_cap']:.0f}/s"
    )
    output.print(
        f" tolerated delay  {loop['tolerated_delay']} periods "
        f"({loop['tolerated_delay_ms']:.3g} ms); the file expects {loop['delay']:g} periods"
    )


def _print_servo(output: Console, servo: dict[str, Any]) -> None:
    least, most = (1000.0 * lag for lag in servo["tolerated_lag"])
    output.print("Servo, with all joints at their acceleration limits", style="bold")
    output.print(
        f" tolerated lag    {least:.0f} to {most:.0f} ms; "
        f"the file expects {1000 * servo['lag']:g} ms"
    )


def _print_standoffs(output: Console, figures: dict[str, Any]) -> None:
    output.print("\nStand-off: how far short the arm rests when sent past a barrier", style="bold")
    table = Table("barrier", "typical", "largest", box=None)
    for entry in figures["standoff"]:
        sizes = (f"{entry[kind]:.3g} {entry['unit']}" for kind in ("typical", "largest"))
        table.add_row(entry["barrier"], *sizes)
    output.print(table)
    if figures["safe_share"] is not None:
        output.print(f" {figures['safe_share']:.0%} of the poses within the joint limits are safe.")


def _print_torque(output: Console, torque: dict[str, Any], units: Units) -> None:
    output.print(f"\nGravity and braking, with {torque['payload']:g} kg at the tip", style="bold")
    table = Table("joint", "peak load", "limit", "poses avoided", "poses too weak", box=None)
    for entry, unit in zip(torque["joints"], units.torque, strict=True):
        shares = (f"{entry[kind]:.1%}" for kind in ("avoided_share", "weak_share"))
        loads = f"{entry['peak_load']:.1f} {unit}", f"{entry['limit']:g} {unit}"
        table.add_row(entry["joint"], *loads, *shares)
    output.print(table)
    for entry in torque["joints"]:
        if entry["avoided_share"] or entry["weak_share"]:
            pose = f"{entry['heaviest_pose']} {either(units.position)}"
            output.print(f" {entry['joint']} is short of torque around {pose}.")
    if torque["full_reach_payload"] is not None:
        output.print(f" Up to {torque['full_reach_payload']:.2g} kg, the load bars no pose.")
