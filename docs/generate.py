"""Writes parameters.md and causes.md from the code. A test fails when a page is out of date."""

import re
from collections.abc import Iterable
from pathlib import Path

from proxycbf_ros.control.supervision.causes import Cause, Reaction, Until
from proxycbf_ros.settings import schema
from proxycbf_ros.settings.entry import Setting

INTRODUCTION = """\
# Parameters

<!-- Written by docs/generate.py from proxycbf_ros/settings/schema.py. -->

One [parameter file](files.md) serves the node, the guard and `proxycbf simulate`.
`proxycbf init` writes one for your arm. A **live** setting can be [tuned](tuning.md) while the arm
runs; the others are read-only. A prismatic joint has m for rad, N for N·m and kg for kg·m².
"""

CAUSES = """\
# Faults and warnings

<!-- Written by docs/generate.py from proxycbf_ros/control/supervision/causes.py. -->

`causes`, in the [status](python-api.md) and the [diagnostics](ros-interfaces.md#status), names
every cause that stands, faults first. The names are stable, and the texts may change. `fault` has
the text of the first fault, and `warning` those of all warnings. A switch of 0 or false turns the
reaction off.

A fault ends the reference and stands until a reset, which starts no motion. When time goes back,
as in a simulator that is reset, that also clears the faults marked "rewind" which arose after the
new time.
"""
REACTIONS = {
    Reaction.NONE: "",
    Reaction.LOWER_GAIN: "Lowers the gain",
    Reaction.SLOW: "Slows down",
    Reaction.WAIT: "Brakes, and then goes on",
    Reaction.EASE_OFF: "Takes its push back",
    Reaction.STOP: "Stops",
    Reaction.COLLISION: "Stops, and backs off with `contact.back_off`",
    Reaction.CONTACT: "Stops and backs off",
}
ENDS = {
    Until.OVER: "Its end",
    Until.REFERENCE: "Its end, or a new reference",
    Until.REWIND: "Reset, rewind",
    Until.RESET: "Reset",
}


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


def parameters() -> str:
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


def causes() -> str:
    parts = [CAUSES]
    for title, faults in (("Faults", True), ("Warnings", False)):
        lines = ["| Name | Text | The controller | Cleared by | Switch |", "|---|---|---|---|---|"]
        for cause in Cause:
            if (cause.reaction >= Reaction.STOP) == faults:
                text = re.sub(r"\{(\w+)[^}]*\}", r"*\1*", cause.text).replace("**", "* *")
                cells = f"`{cause.name.lower()}`", text, REACTIONS[cause.reaction]
                switch = cause.switch and f"`{cause.switch}`"
                lines.append(f"| {' | '.join([*cells, ENDS[cause.until], switch])} |")
        parts += [f"## {title}\n", "\n".join(lines) + "\n"]
    return "\n".join(parts)


PAGES = {"parameters.md": parameters, "causes.md": causes}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), encoding="utf-8")
