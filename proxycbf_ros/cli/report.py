"""proxycbf report: a web page of plots and an animation, from a run log."""

import argparse
from pathlib import Path

from proxycbf_ros.cli.terminal import UNSAFE, print_verdict
from proxycbf_ros.report.page import write_report
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="a run log (.npz)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: LOG-report, beside the log"
    )


def run(arguments: argparse.Namespace) -> int:
    log = RunLog.load(arguments.log)
    folder = arguments.output or arguments.log.with_name(f"{arguments.log.stem}-report")
    report = write_report(log, folder)
    result = {**figures(log), "report": str(report)}
    print_verdict(result, arguments.json)
    return 0 if result["safe"] else UNSAFE  # drawing a fault's log is no failure
