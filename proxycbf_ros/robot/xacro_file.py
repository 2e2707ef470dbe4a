"""Expanding a xacro file as the xacro command does, with or without a sourced ROS."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.words import split_argument


class Expansion(NamedTuple):
    text: str
    known: list[str]  # the names of the arguments that the file declares or reads


class _Arguments(dict[str, str]):
    """Notes the names that xacro asks for, since it ignores a misspelt one in silence."""

    def __init__(self, values: dict[str, str]) -> None:
        super().__init__(values)
        self.asked: dict[str, None] = {}

    def __contains__(self, name: object) -> bool:
        self.asked[str(name)] = None
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked[name] = None
        return super().__getitem__(name)


def expand(text: str, path: Path, arguments: Sequence[str]) -> Expansion:
    """`text` is that of the file at `path`. Each argument is name:=value."""
    import xacro

    path = path.absolute()
    pairs = map(split_argument, arguments)
    given = _Arguments({name: files.with_packages(value, path.parent) for name, value in pairs})
    try:
        with _finding_packages(path.parent):
            xacro.init_stacks(str(path))
            document = xacro.parse(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
            xacro.process_doc(document, mappings=given)
    except Exception as error:  # xacro passes on whatever an expression raises
        reason = " ".join(re.sub(r"<class '[\w.]+'>: ", "", str(error)).split())
        cause: object = error
        while getattr(cause, "exc", None):  # xacro wraps it once for each level
            cause = getattr(cause, "exc", None)
        if isinstance(cause, ProxyCbfError):
            reason = str(cause)
        elif missing := re.search(r"Undefined substitution argument (\S+)", reason):
            reason = (
                f"it needs the argument {missing[1]}. Give init {missing[1]}:=VALUE, or list that "
                "in urdf_arguments."
            )
        elif defaults := [f"{name}:={v}" for name, v in given.items() if len(v) < 30]:
            reason += f" (with {' '.join(defaults)}; change these with name:=value)"
        raise ProxyCbfError(f"xacro cannot expand {path}: {reason}") from error
    return Expansion(document.documentElement.toxml(), list(given.asked))


@contextmanager
def _finding_packages(near: Path) -> Iterator[None]:
    """xacro's own $(find) knows only a sourced workspace, and has no hook for another search."""
    from xacro import substitution_args

    def find(package: str) -> str:
        return str(files.find_package(package, near))

    original = substitution_args._eval_find
    substitution_args._eval_find = substitution_args._eval_dict["find"] = find
    try:
        yield
    finally:
        substitution_args._eval_find = substitution_args._eval_dict["find"] = original
