"""A web page of a run's figures, plots and animation."""

from html import escape
from pathlib import Path

from proxycbf_ros.report.animation import save_animation
from proxycbf_ros.report.plots import save_plots
from proxycbf_ros.report.summary import headline, table_rows
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures

STYLE = (
    "body{font:16px sans-serif;max-width:70em;margin:2em auto;padding:0 1em}"
    "th{text-align:left}"
    "td,th{padding:.1em 1em .1em 0;white-space:pre-wrap}img{max-width:100%;display:block}"
)


def write_report(log: RunLog, folder: Path) -> Path:
    """Write report.html, plots.png and, if the log has a URDF, arm.gif."""
    result = figures(log)
    folder.mkdir(parents=True, exist_ok=True)
    save_plots(log, folder / "plots.png")
    if log.description:
        save_animation(log, folder / "arm.gif")
    rows = "".join(
        f"<tr><td>{escape(name)}<td>{escape(value)}" for name, value in table_rows(result)
    )
    page = folder / "report.html"
    page.write_text(
        f"<!doctype html><meta charset=utf-8><title>proxycbf run</title><style>{STYLE}</style>"
        f"<h1>{escape(headline(result))}</h1><table>{rows}</table>"
        + ('<img src="arm.gif" alt="The arm in motion">' if log.description else "")
        + '<img src="plots.png" alt="Positions, barrier, velocity error, torque and gain">\n',
        encoding="utf-8",
    )
    return page
