"""The view as HTML that holds MeshCat's viewer, this package's script and the scene."""

import base64
import gzip
import importlib.util
import json
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.view.playback import playback
from proxycbf_ros.report.view.scene import scene
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.settings.values import Settings

INSTALL = "pip install --no-deps meshcat==0.3.2"


class View(NamedTuple):
    """`notes` say what is missing. `html` has them too, and only them unless `drawn`."""

    html: str
    notes: list[str]
    drawn: bool


def settings_view(settings: Settings, description: str, location: str) -> View:
    """The arm with a slider for each joint. `location` is that of the URDF, or empty."""
    return _view(settings, description, _folder(location), None)


def run_view(log: RunLog, meshes: Path | None = None) -> View:
    """A run's playback. Meshes are looked for from `meshes`, or else from the URDF's folder."""
    folder = meshes.absolute() if meshes else _folder(log.settings["urdf"])
    return _view(log.settings, log.description, folder, log)


def _view(settings: Settings, description: str, folder: Path, log: RunLog | None) -> View:
    if not description:
        return _missing("the log has no URDF. Set urdf, or publish robot_description")
    if (library := _library()) is None:
        return _missing(f"MeshCat is missing: {INSTALL}")
    robot = Robot(description, settings["joints"], settings["tip_frame"])
    content, notes = scene(settings, robot, folder, log.info.get("fingers", ()) if log else ())
    if log:
        content["run"] = playback(log, robot)
    here = Path(__file__)
    markup, script = (here.with_name(f"viewer.{k}").read_text("utf-8") for k in ("html", "js"))
    # In base64, no name in the scene can end its element or be taken for markup.
    return View(
        f"{_paragraphs(notes)}{markup}"
        f'<script type="text/plain" id="view-library">{_packed(library)}</script>'
        f'<script type="text/plain" id="view-scene">{_packed(_json(content))}</script>'
        f"<script>{script}</script>",
        notes,
        drawn=True,
    )


def _missing(reason: str) -> View:
    notes = [f"There is no 3-D view, because {reason}"]
    return View(_paragraphs(notes), notes, drawn=False)


def _paragraphs(notes: list[str]) -> str:
    return "".join(f"<p><b>Note:</b> {escape(note)}</p>" for note in notes)


def _library() -> bytes | None:
    """MeshCat's JavaScript under its licence. Importing it would need IPython and ZeroMQ too."""
    spec = importlib.util.find_spec("meshcat")
    if spec is None or spec.origin is None:
        return None
    viewer = Path(spec.origin).with_name("viewer")
    try:
        licence, code = ((viewer / name).read_bytes() for name in ("LICENSE", "dist/main.min.js"))
    except OSError:
        return None
    return b"/*\n" + licence + b"*/\n" + code


def _folder(location: str) -> Path:
    """The URDF's folder, or the current one for a URDF from a topic or another computer."""
    try:
        folder = files.resolve(location).absolute().parent
        return folder if location and folder.is_dir() else Path.cwd()
    except (ProxyCbfError, OSError):
        return Path.cwd()


def _json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode()


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, compresslevel=4, mtime=0)).decode()
