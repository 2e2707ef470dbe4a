"""The files that a parameter file names, in a form that survives a move."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError

# In a xacro argument, the parameter file's folder. Launch files have it for their own.
HERE = "$(dirname)"


def anchored(values: Mapping[str, Any], file: str | Path) -> dict[str, Any]:
    """Those of a file's values that are relative to it, made absolute."""
    location = files.resolve(file).absolute()

    def absolute(relative: str) -> str:
        # A file that colcon has linked into an install folder has its neighbours at the source.
        places = [folder / relative for folder in (location.parent, location.resolve().parent)]
        return str(next((place for place in places if os.path.exists(place)), places[0]))

    return _changed(values, absolute, "")


def moved(values: Mapping[str, Any], source: str | Path, target: str | Path) -> dict[str, Any]:
    """The changes that keep the values of the file `source` right in the file `target`."""
    old, new = (files.resolve(file).absolute().parent for file in (source, target))
    if old.resolve() == new.resolve():
        return {}

    def relative(path: str) -> str:
        return _relative(Path(anchored({"urdf": path}, source)["urdf"]), new)

    return _changed(values, relative, HERE + "/")


def portable(values: Mapping[str, Any], file: str | Path) -> dict[str, Any]:
    """Absolute paths as `file` should have them: by their package, or else relative to it."""
    folder, changes = files.resolve(file).absolute().parent, dict[str, Any]()
    if _is_path(values["urdf"]):
        path = Path(values["urdf"]).absolute()
        inside = _in_package(path)
        changes["urdf"] = "package://{}/{}".format(*inside) if inside else _relative(path, folder)

    def argument(text: str) -> str:
        name, _, value = text.partition(":=")
        if not (os.path.isabs(value) and os.path.isfile(value)):
            return text
        if inside := _in_package(Path(value)):
            return "{}:=$(find {})/{}".format(name, *inside)
        return f"{name}:={HERE}/{_relative(Path(value), folder)}"

    if values.get("urdf_arguments"):
        changes["urdf_arguments"] = [argument(text) for text in values["urdf_arguments"]]
    return changes


def _changed(values: Mapping[str, Any], place: Callable[[str], str], mark: str) -> dict[str, Any]:
    """With `place` applied to each relative path. In an argument, `mark` comes before it."""
    changes: dict[str, Any] = {}
    urdf, arguments = values.get("urdf", ""), values.get("urdf_arguments")
    if _is_path(urdf) and not files.resolve(urdf).is_absolute():
        changes["urdf"] = place(urdf)
    if isinstance(arguments, list) and any(HERE in str(argument) for argument in arguments):
        parts = [str(argument).partition(HERE) for argument in arguments]
        changes["urdf_arguments"] = [
            head + mark + place(rest.lstrip("/")) if found else head for head, found, rest in parts
        ]
    for name, value in values.items():
        if name.startswith("barriers.") and name.endswith(".class"):
            file, _, kind = str(value).rpartition(":")
            relative = file.endswith(".py") and _is_path(file) and file[0] not in "/~"
            if relative and not os.path.exists(file):  # the working directory comes first
                changes[name] = f"{place(file)}:{kind}"
    return changes


def _is_path(urdf: object) -> bool:
    return isinstance(urdf, str) and bool(urdf) and "://" not in urdf


def _relative(path: Path, folder: Path) -> str:
    """From the real folders, since that is where ".." leads."""
    return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())


def _in_package(path: Path) -> tuple[str, str] | None:
    """The installed package that holds a file, and the file's path in it."""
    for folder in path.parents:
        try:
            if folder.parent.name == "share" and files.share_folder(folder.name).samefile(folder):
                return folder.name, path.relative_to(folder).as_posix()
        except (OSError, ProxyCbfError):
            continue
    return None
