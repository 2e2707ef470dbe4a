"""Reading and writing ROS 2 parameter files."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings, flatten

_SECTION = "ros__parameters."


class _Loader(yaml.BaseLoader):
    """Keeps every scalar as text for the schema to type, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value} is given twice; keep one", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_parameters(location: str | Path, node: str = "/proxycbf") -> dict[str, Any]:
    """A parameter file's values for the controller, by dotted name and not yet validated.

    Sections count if their name is a wildcard or ends in the node's name. If the file has a
    section for just this namespace, those for other namespaces are left out.
    """
    sections = parse_sections(files.decode(files.read_bytes(location), location), location)
    values: dict[str, Any] = {}
    for owner in applying(sections, node, location):
        values.update(sections[owner])
    if is_path(values.get("urdf")):
        folder = files.resolve(location).absolute().parent
        values["urdf"] = str(folder / files.resolve(values["urdf"]))
    return values


def is_path(urdf: object) -> bool:
    return isinstance(urdf, str) and bool(urdf) and "://" not in urdf


def parse_sections(text: str, origin: str | Path) -> dict[str, dict[str, Any]]:
    """Each section's values as text, by dotted name. `origin` names the file in messages."""
    try:
        document = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", error)
        hint = " Indent with spaces, not tabs." if "\\t" in str(problem) else ""
        if "\N{NO-BREAK SPACE}" in text:
            hint += " The file has no-break spaces, as from a web page; retype them."
        raise ProxyCbfError(f"{origin}{where}: {problem}.{hint}") from error
    sections: dict[str, dict[str, Any]] = {}
    for key, value in flatten(document if isinstance(document, dict) else {}).items():
        owner, name = split_key(key)
        if not owner:
            raise ProxyCbfError(f"{origin}: {key} is not under a ros__parameters key. Indent it.")
        sections.setdefault(owner, {})[name] = value
    return sections


def split_key(key: str) -> tuple[str, str]:
    """The section and the parameter's name in a dotted path. Both are empty outside a section."""
    owner, found, name = key.partition(_SECTION)
    return ("/" + owner.replace(".", "/").strip("/") if found else ""), name


def controllers(sections: Iterable[str], node: str) -> list[str]:
    """The sections that have the node's name, in any one namespace."""
    name = node.rpartition("/")[2]
    return [owner for owner in sections if "*" not in owner and owner.rpartition("/")[2] == name]


def applying(sections: Collection[str], node: str, origin: str | Path) -> list[str]:
    """The sections that count for a node. A later one overrules an earlier one."""
    names = (node.rpartition("/")[2], "*", "**")
    ours = [owner for owner in sections if owner.rpartition("/")[2] in names]
    placed = controllers(sections, node)
    if len(placed) > 1 and node not in placed:
        raise ProxyCbfError(f"{origin} has sections for {', '.join(placed)}. Keep one.")
    if not ours:
        raise ProxyCbfError(
            f"{origin} has no parameters for {node}. Put them under '/**: ros__parameters:'."
        )
    return [owner for owner in ours if "*" in owner or len(placed) == 1 or owner == node]


def load_settings(path: str | Path, changes: Mapping[str, Any] | None = None) -> Settings:
    """The settings in a parameter file, with some changed. A relative `urdf` is beside the file."""
    return Settings({**read_parameters(path), **flatten(changes or {})})


def write_parameters(path: Path, values: Mapping[str, Any]) -> None:
    """Save values in the form that --params-file reads. rcl cannot type an empty list."""
    plain = {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v != ()}
    text = yaml.safe_dump({"/**": {"ros__parameters": plain}}, sort_keys=False, allow_unicode=True)
    path.write_text(text, encoding="utf-8")
