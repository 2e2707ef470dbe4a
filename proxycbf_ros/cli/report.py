"""proxycbf report: a web page with a 3-D playback and plots, from a run log."""

import argparse
from pathlib import Path

from proxycbf_ros.cli.terminal import UNSAFE, print_verdict
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.page import write_report
from proxycbf_ros.report.view.embedding import run_view
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="a run log (.npz)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: LOG-report, beside the log"
    )
    parser.add_argument(
        "--meshes",
        type=Path,
        metavar="FOLDER",
        help="where the URDF's meshes or their packages are; default: beside the URDF",
    )


def run(arguments: argparse.Namespace) -> int:
    log = RunLog.load(arguments.log)
    folder = arguments.output or arguments.log.with_name(f"{arguments.log.stem}-report")
    if arguments.meshes and not arguments.meshes.is_dir():
        raise ProxyCbfError(f"--meshes is {arguments.meshes}, which is no folder.")
    view = run_view(log, arguments.meshes)
    result = {**figures(log), "report": str(write_report(log, folder, view)), "notes": view.notes}
    print_verdict(result, arguments.json)
    return 0 if result["safe"] else UNSAFE  # drawing a fault's log is no failure
