"""A web page of a run's figures, 3-D view, plots and animation."""

import base64
from html import escape
from pathlib import Path

from proxycbf_ros import files
from proxycbf_ros.report.animation import save_animation
from proxycbf_ros.report.document import document
from proxycbf_ros.report.path_plots import has_path_plots, save_path_plots
from proxycbf_ros.report.plots import save_plots
from proxycbf_ros.report.summary import headline, table_rows
from proxycbf_ros.report.tool_plots import save_tool_plots
from proxycbf_ros.report.view.embedding import View, run_view
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.tool_motion import has_tool_motion
from proxycbf_ros.runs.verdict import figures


def write_report(log: RunLog, folder: Path, view: View | None = None) -> Path:
    """Write report.html, plots.png and, where the log has them, path.png, tool.png, arm.gif.

    The page holds its pictures too, so that it can be sent on alone.
    """
    result, view = figures(log), view or run_view(log)
    folder.mkdir(parents=True, exist_ok=True)
    save_plots(log, folder / "plots.png")
    if log.description:
        save_animation(log, folder / "arm.gif")
    rows = "".join(
        f"<tr><td>{escape(name)}<td>{escape(value)}" for name, value in table_rows(result)
    )
    body = f"<h1>{escape(headline(result))}</h1><table>{rows}</table>{view.html}"
    if log.description and not view.drawn:
        body += _image(folder / "arm.gif", "The arm in motion")
    if has_tool_motion(log):
        save_tool_plots(log, folder / "tool.png")
        body += _image(folder / "tool.png", "The tool's speed against its limit")
    if has_path_plots(log):
        save_path_plots(log, folder / "path.png")
        body += _image(folder / "path.png", "The path, the distance from it, and the speed factor")
    body += _image(folder / "plots.png", "Positions, barrier, velocity error, torque and gain")
    page = folder / "report.html"
    files.write_atomically(page, document("proxycbf run", body).encode(errors="replace"))
    return page


def _image(path: Path, text: str) -> str:
    data = base64.b64encode(path.read_bytes()).decode()
    return f'<img src="data:image/{path.suffix[1:]};base64,{data}" alt="{text}">'
