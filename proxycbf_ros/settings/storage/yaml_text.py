"""Setting and adding values in YAML text, without touching the characters around them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import yaml

from proxycbf_ros.settings.storage.yaml_loader import Loader

# A scalar as it will be read back, or a list of them.
Value = bool | int | float | str | list[Any]

_BARE = re.compile(r"[A-Za-z_/][\w./-]*(://[\w./-]+)?", re.ASCII)
# rcl or PyYAML takes these for something other than text.
_RESERVED = re.compile(r"y|n|yes|no|true|false|on|off|null|nan|inf|infinity", re.IGNORECASE)
_BREAK = re.compile(r"\r\n|\r|\n|\Z")
_ANCHOR = re.compile(r"(&[\w-]+\s*)?")


@dataclass(frozen=True)
class Place:
    """A node, its dotted path from the root, and the key that it is the value of."""

    path: str
    key: Any
    node: Any


def places(text: str) -> list[Place]:
    """Every value and mapping, in the text's order. What an alias repeats is the same node."""

    def walk(mapping: Any, prefix: str) -> Iterator[Place]:
        for key, node in mapping.value:
            yield Place(prefix + key.value, key, node)
            if isinstance(node, yaml.MappingNode):
                yield from walk(node, f"{prefix}{key.value}.")

    documents = [k for k in yaml.compose_all(text, Loader) if isinstance(k, yaml.MappingNode)]
    return [place for document in documents for place in walk(document, "")]


def spelled(value: Value) -> str:
    """The value in a form that rcl and PyYAML both give its type."""
    if isinstance(value, list):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        digits, mark, exponent = repr(value).partition("e")
        return digits + ".0" * ("." not in digits) + mark + exponent  # 1e-07 is text to PyYAML
    if isinstance(value, int) or (_BARE.fullmatch(value) and not _RESERVED.fullmatch(value)):
        return str(value)
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=math.inf).rstrip()


def replaced(text: str, place: Place, value: Value) -> str:
    """The text with another value in this place."""
    node = place.node
    if isinstance(node, yaml.SequenceNode) and node.value and isinstance(value, list) and value:
        return _replaced_items(text, node, value)
    if isinstance(node, yaml.SequenceNode) and not node.flow_style:
        colon = text.index(":", place.key.end_mark.index) + 1
        return f"{text[:colon]} {spelled(value)}{text[_end(text, node) :]}"
    return _replaced_node(text, node, value)


def added(text: str, mapping: yaml.MappingNode, name: str, value: Value) -> str:
    """The text with a dotted name added to a mapping, in the style of its neighbours."""
    parts = name.split(".")
    if not mapping.value:
        at = mapping.end_mark.index - 1
        return text[:at] + _flow_entry(parts, value) + text[at:]

    def kinship(entry: tuple[Any, Any]) -> int:
        return sum(takewhile(bool, map(str.__eq__, entry[0].value.split("."), parts)))

    key, node = max(reversed(mapping.value), key=kinship)
    if kinship((key, node)):
        parts = [name]
    at = _entry_end(text, key, node)
    if mapping.flow_style:
        return f"{text[:at]}, {_flow_entry(parts, value)}{text[at:]}"
    column = mapping.value[0][0].start_mark.column
    lines = [f"{' ' * (column + 2 * depth)}{spelled(part)}:" for depth, part in enumerate(parts)]
    lines[-1] += f" {spelled(value)}"
    return _with_lines(text, at, lines)


def _flow_entry(parts: list[str], value: Value) -> str:
    inner = f"{{{_flow_entry(parts[1:], value)}}}" if parts[1:] else spelled(value)
    return f"{spelled(parts[0])}: {inner}"


def _replaced_node(text: str, node: Any, value: Value) -> str:
    if isinstance(value, str) and node.value == value and node.style:
        return text
    end = _end(text, node)
    anchor = _ANCHOR.match(text, node.start_mark.index, end)
    start = anchor.end() if anchor else node.start_mark.index
    gap = " " * (start == end or text[start - 1] == ":")
    # A block scalar's first line may end in a comment.
    header = re.match(r"[|>][-+\d]*([ \t]+#[^\r\n]*)", text[start:end])
    return text[:start] + gap + spelled(value) + (header[1] if header else "") + text[end:]


def _replaced_items(text: str, node: yaml.SequenceNode, values: list[Any]) -> str:
    """Item by item and from the back, which keeps the list's layout and its comments."""
    items, extra = node.value, values[len(node.value) :]
    kept, last = _end(text, items[: len(values)][-1]), _end(text, items[-1])
    if node.flow_style:
        text = text[:kept] + "".join(f", {spelled(value)}" for value in extra) + text[last:]
    else:
        dash = text.rindex("-", 0, items[0].start_mark.index)
        indent = " " * (dash - max(text.rfind(end, 0, dash) for end in "\r\n") - 1)
        text = text[: _line_end(text, kept)] + text[_line_end(text, last) :]
        text = _with_lines(text, kept, [f"{indent}- {spelled(value)}" for value in extra])
    for item, value in reversed(list(zip(items, values, strict=False))):
        text = _replaced_node(text, item, value)
    return text


def _end(text: str, node: Any) -> int:
    """Where a node's own characters end. A block's end mark lies past the comments after it."""
    if isinstance(node, yaml.ScalarNode):
        end = node.end_mark.index
        return len(text[:end].rstrip()) if node.style in ("|", ">") else end
    if node.flow_style:
        return node.end_mark.index
    last = node.value[-1]
    return _entry_end(text, *last) if isinstance(node, yaml.MappingNode) else _end(text, last)


def _entry_end(text: str, key: Any, node: Any) -> int:
    return max(key.end_mark.index, _end(text, node))  # an alias has its anchor's marks, further up


def _line_end(text: str, at: int) -> int:
    return next(_BREAK.finditer(text, at)).start()


def _with_lines(text: str, after: int, lines: list[str]) -> str:
    at = _line_end(text, after)
    newline = next(_BREAK.finditer(text, at))[0] or next(_BREAK.finditer(text))[0] or "\n"
    return text[:at] + "".join(newline + line for line in lines) + text[at:]
