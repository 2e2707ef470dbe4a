"""Writes parameters.md from the schema. A test fails when the page is out of date."""

from collections.abc import Iterable
from pathlib import Path

from proxycbf_ros.settings import schema
from proxycbf_ros.settings.entry import Setting

PAGE = Path(__file__).with_name("parameters.md")

INTRODUCTION = """\
# Parameters

<!-- Written by docs/generate_parameters.py from proxycbf_ros/settings/schema.py. -->

One [parameter file](files.md) serves the node, the guard and `proxycbf simulate`.
`proxycbf init` writes one for your arm. A **live** setting can be [tuned](tuning.md) while the arm
runs; the others are read-only. A prismatic joint has m for rad, N for N·m and kg for kg·m².
"""


def table(settings: Iterable[Setting]) -> str:
    lines = ["| Name | Default | Allowed | Live | Meaning |", "|---|---|---|---|---|"]
    for setting in settings:
        live = "yes" if setting.live else ""
        cells = f"`{setting.name}`", default(setting), setting.allowed, live, setting.description
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def default(setting: Setting) -> str:
    if setting.default is None:
        return "required"
    if setting.default in ((), ""):
        return "empty"
    return f"{setting.default:g}" if setting.kind == "float" else str(setting.default).lower()


def page() -> str:
    parts = [
        INTRODUCTION,
        "## General\n",
        table(schema.GENERAL),
        "## `limits.<joint>`\n",
        table([schema.CONTINUOUS, *schema.POSITION_LIMITS, *schema.MOTION_LIMITS]),
        "## `body.spheres.<link>`\n",
        f"{schema.SPHERES.description} One flat list of numbers, in m.\n",
        "## `model.inertials.<link>`\n",
        f"{schema.INERTIAL.description} Ten numbers, in kg, m and kg·m².\n",
        "## `barriers.<name>`\n",
        "List each name in `barrier_names`, and give it a `type`. Geometry is in the URDF's root "
        "frame.\nA `box` keeps the arm in. A `quadric` has h = the sum of its terms.\n",
    ]
    kinds: dict[str, list[str]] = {}
    for kind, settings in schema.BARRIER_TYPES.items():
        kinds.setdefault(table(settings), []).append(f"`{kind}`")
    for text, names in kinds.items():
        parts += [f"### {', '.join(names)}\n", text]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
