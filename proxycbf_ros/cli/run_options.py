"""The options and the ending that `demo` and `simulate` share."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.settings.entry import Setting
from proxycbf_ros.sim import conditions
from proxycbf_ros.sim.scenarios import catalog


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="default: under runs/")
    parser.add_argument("--no-report", action="store_true", help="save the run log alone")
    parser.add_argument("--no-barriers", action="store_true", help="do not enforce the barriers")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a setting of the controller",
    )
    group = parser.add_argument_group("simulation", "Each scenario has its own defaults.")
    add_conditions(group, catalog.DURATION)


def add_conditions(group: argparse._ArgumentGroup, *others: Setting) -> None:
    for setting in (*others, *conditions.SCHEMA):
        flag = "--" + setting.name.replace("_", "-")
        count = "+" if setting.kind == "floats" else None
        text = f"{setting.description} ({setting.allowed})"
        group.add_argument(flag, nargs=count, metavar="X", help=text)


def setting_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    changes: dict[str, Any] = {"cbf.enabled": False} if arguments.no_barriers else {}
    for assignment in arguments.set:
        name, found, text = (part.strip() for part in assignment.partition("="))
        try:
            if not found:
                raise yaml.YAMLError
            changes[name] = yaml.load(text, yaml.BaseLoader) if text.startswith("[") else text
        except yaml.YAMLError:
            raise ProxyCbfError(f"--set got {assignment!r}; write NAME=VALUE.") from None
    return changes


def output_folder(arguments: argparse.Namespace, name: str) -> Path:
    """The folder for a run. The default is a new one, so that no earlier run is lost."""
    folder = arguments.output
    if folder is None:
        stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
        folder = Path(
            "runs", f"{stem}-{n}" if (n := len(list(Path("runs").glob(f"{stem}*")))) else stem
        )
    folder.mkdir(parents=True, exist_ok=True)
    return folder.absolute()


def save_run(log: RunLog, folder: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    """Save the run log and its report, and return the figures with their paths."""
    log.save(folder / "run.npz")
    result: dict[str, Any] = {
        **figures(log),
        "log": str(folder / "run.npz"),
        "report": None,
        "notes": [],
    }
    if not arguments.no_report:
        from proxycbf_ros.report.page import write_report
        from proxycbf_ros.report.view.embedding import run_view

        view = run_view(log)
        result |= {"report": str(write_report(log, folder, view)), "notes": view.notes}
    return result
