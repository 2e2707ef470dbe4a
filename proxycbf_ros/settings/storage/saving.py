"""Which of a node's files is the user's, and putting tuned values there.

As a program it does the latter: save()'s arguments come as JSON, and a refusal is printed.
"""

import json
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.storage.editing import rewrite
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.values import SAVE_FILE, Settings

# How launch_ros and Python's tempfile name the files that they make.
_GENERATED = re.compile(r"(launch_params_|tmp)\w{8}(\.ya?ml)?")


class Source(NamedTuple):
    """A parameter file and its values. The -p values have no file."""

    file: str
    values: dict[str, Any]


class Destination(NamedTuple):
    """The user's file, the values beneath it, and the names that are overruled above it."""

    file: Path
    beneath: dict[str, Any]
    overruled: set[str]


def merged(sources: Iterable[Source]) -> dict[str, Any]:
    return {name: value for source in sources for name, value in source.values.items()}


def destination(sources: Sequence[Source]) -> Destination:
    """The file that save.file names, or else the last that is neither generated nor installed."""
    paths = {k: files.resolve(s.file).absolute() for k, s in enumerate(sources) if s.file}
    named = merged(sources).get(SAVE_FILE)
    if named is None:
        candidates = [path for path in paths.values() if not _is_generated(path)]
    else:
        candidates = [files.resolve(str(named)).absolute()] if named else []
    if not candidates:
        raise ProxyCbfError(
            "The node was given no file of yours. Launch it with params_file:=FILE, or name "
            f"the file with -p {SAVE_FILE}:=FILE."
        )
    own = [path for path in candidates if not _is_installed(path)]
    if not own:
        raise ProxyCbfError(
            f"{candidates[-1]} is in an install folder, where the next build or update overwrites "
            "it. Start from a copy or from its source, or build with --symlink-install."
        )
    place = max((k for k, path in paths.items() if path == own[-1]), default=None)
    if place is None:
        return Destination(own[-1], {}, set())
    return Destination(own[-1], merged(sources[:place]), set(merged(sources[place + 1 :])))


def save(file: str, tuned: Mapping[str, float], node: str, beneath: Mapping[str, Any]) -> None:
    """Write the values into the file as it is now, unless that would make a valid one invalid."""
    present = {**beneath, **read_parameters(file, node)}
    if not _mistakes(present) and (mistakes := _mistakes({**present, **tuned})):
        raise ProxyCbfError(f"With these values, {file} would no longer load. {mistakes}")
    rewrite(file, file, tuned, node)


def _mistakes(values: Mapping[str, Any]) -> str:
    try:
        Settings(values)
    except ProxyCbfError as error:
        return str(error)
    return ""


def _is_generated(path: Path) -> bool:
    return path.parent == Path(tempfile.gettempdir()) and bool(_GENERATED.fullmatch(path.name))


def _is_installed(path: Path) -> bool:
    """A link from an install folder to a source folder is not."""
    real = Path(os.path.realpath(path))
    return any(os.path.isdir(folder / "ament_index") for folder in real.parents)


if __name__ == "__main__":
    try:
        save(**json.load(sys.stdin))
    except ProxyCbfError as refusal:
        sys.exit(str(refusal))
