"""YAML as rcl reads it, which is with libyaml."""

from typing import Any

import yaml

_STANDARD = tuple(f"tag:yaml.org,2002:{k}" for k in ("str", "int", "float", "bool", "seq", "map"))


class Loader(yaml.BaseLoader):
    """Keeps every scalar as text for the schema to type, and refuses what would be misread."""

    def peek(self, index: int = 0) -> str:
        """PyYAML takes no tab between tokens. libyaml does, unless it indents a block."""
        character = super().peek(index)
        if character != "\t":
            return character
        at = self.pointer + index
        before = self.buffer[self.buffer.rfind("\n", 0, at) + 1 : at]
        indents = not before.strip() and self.buffer[at:].lstrip(" \t")[0] not in "#\r\n\0"
        return "\t" if indents and not self.flow_level else " "

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """rcl ignores a tag, so !degrees 10 would be 10 rad. As text, the schema refuses it."""
        value = super().construct_object(node, deep or node.tag not in _STANDARD)
        return value if node.tag in _STANDARD else f"{node.tag} {value}"

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value} is given twice; keep one", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)
