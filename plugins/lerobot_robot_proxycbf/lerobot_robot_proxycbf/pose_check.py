"""Shows the model in the arm's measured pose, and asks whether the two agree."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lerobot_robot_proxycbf.units import Units
from proxycbf_ros import ProxyCbfError, RunRecorder, Shield, files
from proxycbf_ros.arrays import Array
from proxycbf_ros.report.document import document
from proxycbf_ros.report.view.embedding import run_view


def confirm(
    shield: Shield, units: Units, read: Callable[[], Array], stamp: Path, calibration: object
) -> None:
    """Returns once the owner has agreed, now or for this very model and calibration before."""
    facts = shield.description, units.keys, units.scale.tolist(), units.offset.tolist(), calibration
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()
    if stamp.is_file() and stamp.read_text("utf-8", "replace").strip() == digest:
        return
    page, answer = stamp.with_suffix(".html"), "r"
    while answer == "r":
        print(_shown(shield, units, read(), page), file=sys.stderr)
        print("Is the model's pose the arm's? [y]es, [N]o, [r]ead again: ", end="", file=sys.stderr)
        sys.stderr.flush()
        answer = sys.stdin.readline().strip().lower()[:1]
    if answer != "y":
        raise ProxyCbfError(
            "The model's pose was not confirmed, so nothing was sent. Correct it with the options "
            "offsets and reverse, and answer y at a terminal."
        )
    files.write_atomically(stamp, digest.encode())


def _shown(shield: Shield, units: Units, q: Array, page: Path) -> str:
    with RunRecorder(shield, duration=1.0) as recorder:
        for call in range(2):
            status = shield.step(call / shield.settings["rate"], q)[1]
    shield.reset()
    if status.fault:
        raise ProxyCbfError(f"The arm's pose cannot be the model's: {status.fault}.")
    log, count = recorder.log(), len(shield.settings["joints"])
    log.info["fingers"] = units.joints[count:]
    log.signals |= {"plant_time": log.signals["time"], "plant_fingers": np.tile(q[count:], (2, 1))}
    view = run_view(log)
    body = f"<h1>The model, in the pose that the arm reports</h1>{view.html}"
    files.write_atomically(page, document("The arm's pose", body).encode(errors="replace"))
    assert shield.controller.robot
    x, y, z = 1000.0 * shield.controller.robot.pose(q[:count])[:3, 3]
    return "\n".join(
        [
            "Nothing moves until you have compared the arm with the model, which has:",
            *(f"  {k:<20}{v:7.1f}" for k, v in zip(units.joints, q * units.shown, strict=True)),
            f"  the tip at x = {x:.0f}, y = {y:.0f} and z = {z:.0f} mm; the joints are in degrees.",
            f"Open {page.absolute().as_uri()} to see it, and check z with a ruler.",
            *view.notes,
        ]
    )
