"""proxycbf paper: the paper's four simulations, with its own law and parameters."""

import argparse
from pathlib import Path
from typing import Any

from rich.table import Table

from proxycbf_ros.cli.run_options import output_folder
from proxycbf_ros.cli.terminal import UNSAFE, console, print_json, progress_bar
from proxycbf_ros.paper import integration, results
from proxycbf_ros.paper.cases import CASES, DURATION
from proxycbf_ros.settings.entry import Setting

HOLD = Setting("--hold", "float", None, "hold each command this long", "s", (1e-7, 0.1))
# Case 1's reference runs out of the arm's reach soon after the default.
LENGTH = Setting("--duration", "float", None, "end each case this early", "s", (0.001, DURATION))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="default: under runs/")
    parser.add_argument("--no-report", action="store_true", help="do not draw the figures")
    parser.add_argument(
        "--case", action="append", choices=CASES, help="run only this case; may be repeated"
    )
    for setting, metavar in ((HOLD, "PERIOD"), (LENGTH, "TIME")):
        text = f"{setting.description} ({setting.allowed})"
        parser.add_argument(setting.name, metavar=metavar, help=text)


def run(arguments: argparse.Namespace) -> int:
    period = None if arguments.hold is None else HOLD.parse(arguments.hold)
    duration = DURATION if arguments.duration is None else LENGTH.parse(arguments.duration)
    folder = None if arguments.no_report else output_folder(arguments, "paper")
    runs = {
        name: _simulate(name, duration, period)
        for name in CASES
        if name in (arguments.case or CASES)
    }
    cases = {name: results.figures(seen) for name, seen in runs.items()}
    drawn: list[str] = []
    if folder:
        from proxycbf_ros.report.paper_figures import save_figures

        drawn = [str(path) for path in save_figures(runs, folder)]
    safe = all(case["safe"] for case in cases.values())
    if arguments.json:
        print_json({**cases, "safe": safe, "hold": period, "figures": drawn})
    else:
        _print_cases(cases, period, safe)
        for path in drawn:
            console().print(f"figure: {path}", soft_wrap=True)
    return 0 if safe else UNSAFE


def _simulate(name: str, duration: float, period: float | None) -> results.Signals:
    with progress_bar(name, duration) as progress:
        if period is None:
            return results.signals(integration.continuous(CASES[name], duration, progress))
        return results.signals(integration.held(CASES[name], duration, period, progress))


def _print_cases(cases: dict[str, dict[str, Any]], period: float | None, safe: bool) -> None:
    output = console()
    law = "in continuous time" if period is None else f"held for {period:g} s"
    outcome = "kept h ≥ 0 and ‖e‖ < L" if safe else "did not keep both h ≥ 0 and ‖e‖ < L"
    output.print(
        f"{'SAFE' if safe else 'UNSAFE'}: the paper's law, {law}, {outcome}.",
        style="bold green" if safe else "bold red",
    )
    columns = [_column(case) for case in cases.values()]
    table = Table("", *cases, box=None)
    for label in columns[0]:
        table.add_row(label, *(column[label] for column in columns))
    output.print(table)
    if any(not check["holds"] for case in cases.values() for check in case["conditions"].values()):
        output.print("Where a condition fails, the theorems do not cover the paper's own values.")


def _column(case: dict[str, Any]) -> dict[str, str]:
    lost = case["bound_lost_at"]
    column = {
        "least h": f"{case['min_barrier']:.4g}",
        "largest ‖e‖ (rad/s)": f"{case['max_velocity_error']:.4g}",
        "L (rad/s)": f"{case['velocity_error_bound']:g}",
        "‖e‖ < L lost at (ms)": "never" if lost is None else f"{1e3 * lost:.4g}",
        "peak torque (N·m)": f"{max(case['peak_torque']):.3g}",
        "peak ‖ν‖ (rad/s²)": f"{case['peak_proxy_acceleration']:.3g}",
    }
    for check in case["conditions"].values():
        failure = f"FAILS\n{check['value']:.3g} vs {check['limit']:.3g}"
        column[check["statement"]] = "holds" if check["holds"] else failure
    return column
