"""Writes parameters.md and causes.md from the code. A test fails when a page is out of date."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from proxycbf_ros.control.supervision.causes import Cause, Reaction, Until
from proxycbf_ros.settings import schema
from proxycbf_ros.settings.entry import Setting

INTRODUCTION = """\
# Parameters

<!-- Written by docs/generate.py from proxycbf_ros/settings/schema.py. -->

`proxycbf init` writes these settings into a [parameter file](files.md). A **bold** one is live: you
can [tune](tuning.md) it while the arm runs. A number's allowed range follows its default. For a
prismatic joint, read m for rad, N for N·m and kg for kg·m².
[The method](method.md) explains the symbols.
"""
BARRIERS = """\
## `barriers.<name>`

List each name in `barrier_names`, and give it a `type`. Geometry is in the URDF's root frame.
A `box` keeps the arm in. A `quadric` has h = the sum of its terms. These settings are shared:
"""
CAUSES = """\
# Faults and warnings

<!-- Written by docs/generate.py from proxycbf_ros/control/supervision/causes.py. -->

The [status](ros-interfaces.md#status) lists these names under `causes`, faults first. The names are
stable, and the texts may change. A setting in brackets turns the reaction off when it is 0 or
false.
"""
FAULTS = """\
## Faults

A fault ends the reference and stops the arm until a reset. When a simulator's time goes back, that
also clears the faults that arose after the new time, except those marked †.
"""
WARNINGS = """\
## Warnings

A warning lasts as long as its reason. A new reference also clears those marked †.
"""
REACTIONS = {
    Reaction.NONE: "",
    Reaction.LOWER_GAIN: "",  # the texts say so
    Reaction.SLOW: "Slows down",
    Reaction.WAIT: "Brakes, then goes on",
    Reaction.EASE_OFF: "",
    Reaction.STOP: "",
    Reaction.COLLISION: "Backs off with `contact.back_off`",
    Reaction.CONTACT: "Backs off",
}


def table(settings: Iterable[Setting]) -> str:
    """The components of a vector, and the terms of a quadric, share a row."""
    rows: dict[tuple[str, str], list[str]] = {}
    for setting in settings:
        meaning = re.sub(r", [xyz]\.$", ".", setting.description)
        meaning = re.sub(r"of [xyz]·[xyz] in", "of that product in", meaning)
        name = f"**`{setting.name}`**" if setting.live else f"`{setting.name}`"
        rows.setdefault((values(setting), meaning), []).append(name)
    lines = [f"| {', '.join(names)} | {' | '.join(cells)} |" for cells, names in rows.items()]
    return "\n".join(["| Name | Default | Meaning |", "|---|---|---|", *lines, ""])


def values(setting: Setting) -> str:
    default, allowed = setting.default, ""
    if setting.choices:
        allowed = f"(or {', '.join(choice for choice in setting.choices if choice != default)})"
    elif setting.bounds:
        allowed = f"({setting.bounds[0]:g}…{setting.bounds[1]:g})"
    if default is None:
        text = "required, in" if setting.unit else "required"
    elif default in ((), ""):
        text = "`[]`" if default == () else '`""`'
    else:
        text = f"{default:g}" if setting.kind == "float" else str(default).lower()
    return " ".join(filter(None, (text, setting.unit, allowed)))


def barriers() -> list[str]:
    uses = Counter(setting for settings in schema.BARRIER_TYPES.values() for setting in settings)
    shared = [setting for setting, count in uses.items() if count > 2]
    kinds: dict[tuple[Setting, ...], list[str]] = {}
    for kind, settings in schema.BARRIER_TYPES.items():
        kinds.setdefault(tuple(settings), []).append(f"`{kind}`")
    parts = [BARRIERS, table(shared)]
    for settings, names in kinds.items():
        parts.append(f"### {', '.join(names)}\n")
        if taken := [f"`{setting.name}`" for setting in settings if setting in shared]:
            parts.append(f"Takes {', '.join(taken)}.\n")
        if own := [setting for setting in settings if setting not in shared]:
            parts.append(table(own))
    return parts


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
        *barriers(),
        "## `zones.<name>`\n",
        "List each name in `zone_names`. Its `type` is `box` or `sphere`, placed as above.\n",
        table([schema.ZONE_SPEED]),
    ]
    return "\n".join(parts)


def causes() -> str:
    parts = [CAUSES]
    for heading, faults in ((FAULTS, True), (WARNINGS, False)):
        items = [item(cause) for cause in Cause if (cause.reaction >= Reaction.STOP) == faults]
        parts += [heading, "".join(items)]
    return "\n".join(parts)


def item(cause: Cause) -> str:
    text = re.sub(r"\{(\w+)[^}]*\}", r"*\1*", cause.text).replace("**", "* *")
    mark = "†" if cause.until in (Until.RESET, Until.REFERENCE) else ""
    switch = cause.switch and f" (`{cause.switch}`)"
    reaction = REACTIONS[cause.reaction] and f" {REACTIONS[cause.reaction]}."
    return f"- `{cause.name.lower()}`{mark}{switch}: “{text}”.{reaction}\n"


PAGES = {"parameters.md": parameters, "causes.md": causes}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), encoding="utf-8")
