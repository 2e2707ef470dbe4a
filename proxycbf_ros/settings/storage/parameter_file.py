"""Reading and writing ROS 2 parameter files."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.schema import RENAMED
from proxycbf_ros.settings.storage import paths
from proxycbf_ros.settings.storage.yaml_loader import Loader
from proxycbf_ros.settings.values import Settings, flatten, renamed

_SECTION = "ros__parameters."
DEFAULT_NODE = "/proxycbf"
# YAML that is cut short is mostly still YAML. These are comments, so that any reader takes them.
_END = "# end of file"
_PROMISE = f"# This file is whole only with its line '{_END}'."


def read_parameters(location: str | Path, node: str | None = None) -> dict[str, Any]:
    """A parameter file's values for a node, by dotted name and not yet validated.

    Without a node's full name, they are those of the one controller that the file is for.
    """
    sections = read_sections(location)
    values: dict[str, Any] = {}
    for owner in applying(sections, node or sole_controller(sections, location), location):
        for old, new in RENAMED.items():
            if len({str(sections[owner][k]) for k in (old, new) if k in sections[owner]}) > 1:
                raise ProxyCbfError(f"{location}: {old} is now {new}, and they differ. Keep one.")
        values.update(renamed(sections[owner]))
    return values | paths.anchored(values, location)


def read_sections(location: str | Path) -> dict[str, dict[str, Any]]:
    return parse_sections(files.decode(files.read_bytes(location), location), location)


def parse_documents(text: str, origin: str | Path) -> list[dict[str, Any]]:
    """With every value as text. `origin` names the file in messages."""
    try:
        return [entry for entry in yaml.load_all(text, Loader) if isinstance(entry, dict)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", error)
        hint = " Indent with spaces, not tabs." if "\\t" in str(problem) else ""
        if "\N{NO-BREAK SPACE}" in text:
            hint += " The file has no-break spaces, as from a web page; retype them."
        raise ProxyCbfError(f"{origin}{where}: {problem}.{hint}") from error


def parse_sections(text: str, origin: str | Path) -> dict[str, dict[str, Any]]:
    """Each section's values as text, by dotted name."""
    lines = {line.strip() for line in text.lstrip("\ufeff").splitlines()}
    if _PROMISE in lines and _END not in lines:
        raise ProxyCbfError(
            f"{origin} was cut short, and may have lost barriers or limits. Restore it, or run "
            f"proxycbf init again. If you know it is whole, end it with the line '{_END}'."
        )
    documents = parse_documents(text, origin)
    sections: dict[str, dict[str, Any]] = {}
    for key, value in (item for document in documents for item in flatten(document).items()):
        owner, name = split_key(key)
        if not owner:
            raise ProxyCbfError(f"{origin}: {key} is not under a ros__parameters key. Indent it.")
        sections.setdefault(owner, {})[name] = value
    return sections


def split_key(key: str) -> tuple[str, str]:
    """The section and the parameter's name in a dotted path. Both are empty outside a section."""
    owner, found, name = key.partition(_SECTION)
    return ("/" + owner.replace(".", "/").strip("/") if found else ""), name


def matches(section: str, node: str) -> bool:
    """As in ROS: * stands for one part of the node's full name, and ** for any number."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in section.split("/")[1:])
    return bool(re.fullmatch("".join(parts), node))


def controllers(sections: Iterable[str], node: str) -> list[str]:
    """For each section that a node of this one's name could match, the shortest such full name."""
    name, found = node.rpartition("/")[2], []
    for section in sections:
        *namespace, last = section.split("/")
        if last in (name, "*", "**"):
            parts = ["any" if part == "*" else part for part in namespace if part != "**"]
            found.append("/".join([*parts, name]))
    return list(dict.fromkeys(found))


def sole_controller(sections: Collection[str], origin: str | Path) -> str:
    """The full name of the controller that a file is for, where no running node tells it."""
    named = [owner for owner in sections if "*" not in owner and owner.endswith(DEFAULT_NODE)]
    if DEFAULT_NODE in named:
        return DEFAULT_NODE
    nodes = named or controllers(sections, DEFAULT_NODE) or [DEFAULT_NODE]
    taken = {node: {owner for owner in sections if matches(owner, node)} for node in nodes}
    fullest = max(nodes, key=lambda node: len(taken[node]))
    if any(not owners <= taken[fullest] for owners in taken.values()):
        own = [
            owner for owner in sections if 0 < sum(owner in t for t in taken.values()) < len(nodes)
        ]
        raise ProxyCbfError(f"{origin} has sections for {', '.join(own)}. Keep one.")
    return fullest


def applying(sections: Collection[str], node: str, origin: str | Path) -> list[str]:
    """The sections that count for a node. A later one overrules an earlier one."""
    if ours := [owner for owner in sections if matches(owner, node)]:
        return ours
    others = f", only for {', '.join(sections)}" if sections else ""
    raise ProxyCbfError(
        f"{origin} has no parameters for {node}{others}. Put them under '/**: ros__parameters:'."
    )


def load_settings(path: str | Path, changes: Mapping[str, Any] | None = None) -> Settings:
    """The settings in a parameter file, with some changed. A relative `urdf` is beside the file."""
    return Settings({**read_parameters(path), **flatten(changes or {})})


def write_parameters(path: Path, values: Mapping[str, Any]) -> None:
    files.write_atomically(path, parameter_text(values).encode())


def parameter_text(values: Mapping[str, Any]) -> str:
    """Values in the form that --params-file reads. rcl cannot type an empty list."""
    plain = {
        k: list(v) if isinstance(v, tuple) else v for k, v in renamed(values).items() if v != ()
    }
    text = yaml.safe_dump({"/**": {"ros__parameters": plain}}, sort_keys=False, allow_unicode=True)
    return sealed(text)


def sealed(text: str) -> str:
    """A parameter file's text, such that no part of it loads without the rest."""
    return f"{_PROMISE}\n{text}{_END}\n"
