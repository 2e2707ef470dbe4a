"""What the sub-commands print."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from proxycbf_ros.report.summary import headline, table_rows

UNSAFE = 1


def console(errors: bool = False) -> Console:
    """Standard output, or standard error. Users' text is never read as markup."""
    return Console(stderr=errors, markup=False, emoji=False, highlight=False)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function that sets how much is done."""
    errors = Console(stderr=True)
    with Progress(console=errors, refresh_per_second=4, transient=True) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)


def print_verdict(figures: dict[str, Any], as_json: bool) -> int:
    """Print a run's figures, and return the exit status that they call for."""
    if as_json:
        print_json(figures)
    else:
        output = console()
        table = Table(show_header=False, box=None)
        for row in table_rows(figures):
            table.add_row(*row)
        style = "bold green" if figures["passed"] else "bold red"
        output.print(headline(figures), style=style, soft_wrap=True)
        output.print(table)
        for note in figures.get("notes", ()):
            output.print(f"Note: {note}", style="yellow", soft_wrap=True)
        for kind in ("report", "log"):
            if figures.get(kind):
                output.print(f"{kind}: {figures[kind]}", soft_wrap=True)
    return 0 if figures["passed"] else UNSAFE
