"""What `calibrate` does with a shield's file, and what `check` prints of one."""

import argparse
import importlib.util
import shlex
from typing import Any

from rich.console import Console
from rich.table import Table

from proxycbf_ros.calibration import shielded
from proxycbf_ros.cli.terminal import UNSAFE, console, print_json, progress_bar
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.summary import headline
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.storage.editing import rewrite
from proxycbf_ros.settings.storage.parameter_file import parameter_text
from proxycbf_ros.settings.values import Settings

REHEARSAL = 40.0  # s
_COLUMNS = {"delay": "s", "lag": "s", "sag": "rad", "play": "rad", "overshoot": ""}
_COLUMNS["top_speed"] = "rad/s"


def print_shield(output: Console, figures: dict[str, Any]) -> None:
    output.print("Shield", style="bold")
    speeds = ", ".join(f"{speed:g}" for speed in figures["speed_limits"])
    output.print(f" away from barriers, a target passes at up to {speeds} rad/s")
    if share := figures["tool_share"]:
        output.print(
            f" servos rush at each step, so the tool averages under {share:.0%} of a limit"
        )
    if approach := figures["approach"]:
        output.print(
            f" sent through {approach['barrier']}, the simulated arm rests "
            f"{1000 * approach['rests']:.1f} mm off it, and comes in at"
        )
        for entry in approach["speeds"]:
            output.print(f"  {entry['speed']:.2f} m/s within {1000 * entry['within']:.0f} mm")


def calibrate(arguments: argparse.Namespace, settings: Settings, description: str) -> int:
    joints = list(settings["joints"])
    robot = Robot(description, joints, settings["tip_frame"]) if description else None
    found = shielded.measure(_rows(arguments, settings, description), settings, robot)
    after, notes = settings.replace(found.changes), found.notes
    runs: list[dict[str, Any]] = []
    if description and importlib.util.find_spec("mujoco"):
        from proxycbf_ros.sim.policies.run import trials

        with progress_bar("Trying the new settings in simulation", 1.0) as progress:
            runs = list(trials(after, description, after["model.payload"], progress))
    else:
        notes.append("The new file was NOT simulated. That needs MuJoCo and a URDF.")
    if arguments.simulate:
        notes.append("This is from a simulated arm, and not from yours.")
    problems = [f"The new file gives {headline(run)}" for run in runs if not run["passed"]]
    try:
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        rewrite(arguments.file, arguments.output, found.changes, arguments.node)
    except (OSError, ProxyCbfError) as error:
        raise ProxyCbfError(f"{error}\nIt changes:\n{parameter_text(found.changes)}") from error

    if arguments.json:
        changes = {k: {"before": settings[k], "after": v} for k, v in found.changes.items()}
        verdict = {"ok": not problems, "problems": problems, "warnings": notes, "simulations": runs}
        written = {"file": str(arguments.output.absolute()), "report": None, "changes": changes}
        measured = {"measured": {"joints": found.figures(joints)}, "parameters": dict(after)}
        print_json(written | verdict | measured)
        return UNSAFE if problems else 0
    output = console()
    table = Table("joint", *(f"{k.replace('_', ' ')} {u}" for k, u in _COLUMNS.items()), box=None)
    for name, own in found.figures(joints).items():
        table.add_row(name, *("" if own[k] is None else f"{own[k]:.3f}" for k in _COLUMNS))
    output.print(table)
    for name, value in found.changes.items():
        output.print(f"{name}: {settings[name]:g} becomes {value:g}")
    for note in notes:
        output.print(f"Note: {note}", style="yellow")
    for problem in problems:
        output.print(f"PROBLEM: {problem}", style="bold red")
    file = shlex.quote(str(arguments.output))
    output.print(f"Wrote {arguments.output}. Next: proxycbf check {file}", soft_wrap=True)
    return UNSAFE if problems else 0


def _rows(arguments: argparse.Namespace, settings: Settings, description: str) -> shielded.Rows:
    if arguments.recording:
        return shielded.read_rows(arguments.recording, list(settings["joints"]))
    if not arguments.simulate:
        raise ProxyCbfError(
            f"{arguments.file} is for a Shield, whose loop is your own. Record a run with "
            "RunRecorder, and give it to --from."
        )
    from proxycbf_ros.sim.policies.run import PolicyRun

    log = PolicyRun(settings, description, vars(arguments)).explore(REHEARSAL)
    return shielded.rows_of(log, list(settings["joints"]))
