"""Changing values in a user's parameter file, and nothing else in it."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import yaml

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.storage import paths, yaml_text
from proxycbf_ros.settings.storage.parameter_file import (
    applying,
    controllers,
    matches,
    parse_sections,
    sole_controller,
    split_key,
)
from proxycbf_ros.settings.storage.yaml_text import Place, Value
from proxycbf_ros.settings.values import flatten


def edited(text: str, changes: Mapping[str, Any], node: str | None = None) -> str:
    """A parameter file's text with these values set for the node, and all else as it was.

    A value is changed in the section that wins. In a file for several controllers it goes into
    the node's own section, so that the other arms keep theirs.
    """
    return _edited(text, changes, node, "The parameter file")


def rewrite(
    source: str | Path, target: str | Path, changes: Mapping[str, Any], node: str | None = None
) -> None:
    """Save `source`, edited, as `target`, which may be the same file. All is written or nothing."""
    data = files.read_bytes(source)
    sections = parse_sections(files.decode(data, source), source)
    node = node or sole_controller(sections, source)
    values = {
        k: v for owner in applying(sections, node, source) for k, v in sections[owner].items()
    }
    changes = {**paths.moved(values, source, target), **changes}
    encoding = files.exact_encoding(data)
    text = _edited(data.decode(encoding), changes, node, source)
    files.write_atomically(target, text.encode(encoding))


def _edited(text: str, changes: Mapping[str, Any], node: str | None, origin: str | Path) -> str:
    sections = parse_sections(text, origin)
    node = node or sole_controller(sections, origin)
    owners = applying(sections, node, origin)
    others = controllers([owner for owner in sections if owner not in owners], node)
    own = [owner for owner in owners if not any(matches(owner, other) for other in others)]
    for name, given in flatten(changes).items():
        value = _plain(name, given)
        winner = next((owner for owner in reversed(owners) if name in sections[owner]), owners[0])
        editable = [owner for owner in owners[owners.index(winner) :] if owner in own]
        if not editable:
            fix = "Move that section above the one" if own else "Add a section below it"
            raise ProxyCbfError(
                f"{origin} sets {name} for several arms, under {winner}. {fix} for {node}."
            )
        owner, text = _set(text, name, value, editable, origin)
        sections[owner][name] = _as_read(value)
        try:
            faithful = parse_sections(text, origin) == sections
        except ProxyCbfError:
            faithful = False
        if not faithful:
            raise ProxyCbfError(
                f"{origin} is laid out so that {name} cannot be set without changing more. "
                f"Set it to {yaml_text.spelled(value)} in an editor."
            )
    return text


def _set(
    text: str, name: str, value: Value, owners: list[str], origin: str | Path
) -> tuple[str, str]:
    """The section that takes the value, and the new text."""
    places = yaml_text.places(text)
    # Each with its rank: the value itself, else the deepest mapping; then the section that wins.
    found: list[tuple[tuple[int, int, int], str, str, Place]] = []
    for order, place in enumerate(places):
        owner, prefix = split_key(place.path + ".")
        is_mapping = isinstance(place.node, yaml.MappingNode)
        fits = name.startswith(prefix) if is_mapping else prefix == name + "."
        if owner in owners and fits:
            found.append(((len(prefix), owners.index(owner), order), owner, prefix, place))
    if not found:
        raise ProxyCbfError(f"{origin} has no 'ros__parameters:' mapping to take {name}. Add one.")
    _, owner, prefix, place = max(found, key=lambda candidate: candidate[0])
    if sum(other.node is place.node for other in places) > 1:
        raise ProxyCbfError(
            f"{origin}, line {place.node.start_mark.line + 1}: {name} is shared through a YAML "
            "alias, so other values would change with it. Write the alias out."
        )
    if isinstance(place.node, yaml.MappingNode):
        return owner, yaml_text.added(text, place.node, name.removeprefix(prefix), value)
    return owner, yaml_text.replaced(text, place, value)


def _plain(name: str, value: Any) -> Value:
    """The value in Python's own types. rcl wants one type in a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, list | tuple):
        items: list[Any] = [_plain(name, item) for item in value]
        kinds = set(map(type, items))
        if kinds == {int, float}:
            return [float(item) for item in items]
        if len(kinds) <= 1 and list not in kinds:
            return items
    raise ProxyCbfError(
        f"{name} is {value!r}; allowed: a finite number, text, true, false, or a list of one kind."
    )


def _as_read(value: Value) -> Any:
    if isinstance(value, list):
        return [_as_read(item) for item in value]
    return value if isinstance(value, str) else yaml_text.spelled(value)
