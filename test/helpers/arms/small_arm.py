"""Three geared links at 250 Hz, which are quick to calibrate."""

import shutil
from pathlib import Path

from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.document import render
from proxycbf_ros.design.request import Request

TRUTH = {
    "armature": (0.3, 0.15, 0.06),
    "stiffness": (5000.0, 6000.0, 1500.0),
    "dry_friction": (1.5, 1.0, 0.5),
    "viscous_friction": (2.0, 1.0, 0.6),
    "damping_ratio": 0.15,
    "velocity_noise": 0.003,
    "delay": 3,
}


def small_file(folder, **options):
    """What init writes, told an armature of 0.1 and none of the truth."""
    urdf = shutil.copy(Path(__file__).parents[2] / "data" / "three_links.urdf", folder)
    design = derive(urdf, Request(250.0, **{"armature": (0.1,)} | options))
    (file := folder / "robot.yaml").write_text(render(design), encoding="utf-8")
    return file
