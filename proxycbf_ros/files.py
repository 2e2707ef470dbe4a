"""Finding, decoding and replacing the files that users name."""

import codecs
import contextlib
import errno
import io
import os
import re
import shutil
import site
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from proxycbf_ros.errors import ProxyCbfError

PACKAGE = "proxycbf_ros"


def share_folder(package: str = PACKAGE) -> Path:
    """A package's data: in this checkout, a colcon install or a Python environment."""
    here = Path(__file__).resolve()
    if package == PACKAGE and (here.parents[1] / "package.xml").is_file():
        return here.parents[1]
    sourced = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    candidates = [Path(prefix, "share", package) for prefix in (*sourced, sys.prefix)]
    candidates.append(Path(site.getuserbase(), "share", package))
    candidates += [Path(folder, "cmeel.prefix", "share", package) for folder in sys.path]
    if package == PACKAGE:
        candidates = [prefix / "share" / package for prefix in here.parents[:5]] + candidates
    for candidate in candidates:
        if candidate.is_dir():
            return candidate
    raise ProxyCbfError(f"Package {package!r} was not found. Install it, or source its workspace.")


def find_package(package: str, near: Path) -> Path:
    """An installed package, as in ROS, or else its sources in or beside a folder above `near`."""
    try:
        return share_folder(package)
    except ProxyCbfError:
        for above in (near.absolute(), *near.absolute().parents):
            # A checkout may have another name than its package.
            if _package_name(above) == package:
                return above
            if _package_name(above / package) == package:
                return above / package
        raise


def _package_name(folder: Path) -> str:
    try:
        manifest = (folder / "package.xml").read_text("utf-8", "replace")
    except OSError:
        return ""
    name = re.search(r"<name>\s*([^<\s]+)", manifest)
    return name[1] if name else ""


def with_packages(text: str, near: Path) -> str:
    """The text with each $(find package) replaced by that package's folder."""
    return re.sub(r"\$\(find\s+([^\s)]+)\s*\)", lambda m: str(find_package(m[1], near)), text)


def config_file(name: str) -> Path:
    return share_folder() / "config" / name


def resolve(location: str | Path) -> Path:
    """The path for a plain path, a file:// URL or a package:// URL."""
    text = str(location)
    if text.startswith("package://"):
        package, _, rest = text.removeprefix("package://").partition("/")
        return share_folder(package) / rest
    return Path(text.removeprefix("file://")).expanduser()


def read_bytes(location: str | Path) -> bytes:
    path = resolve(location)
    try:
        return path.read_bytes()
    except OSError as error:
        raise ProxyCbfError(f"Cannot read {path}: {error.strerror}.") from error


def decode(data: bytes, origin: str | Path, encoding: str = "utf-8") -> str:
    """Text with Unix line ends. A byte-order mark overrules the given encoding."""
    for mark, marked in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
        (codecs.BOM_UTF8, "utf-8-sig"),
    ):
        if data.startswith(mark):
            encoding = marked
            break
    try:
        text = data.decode(encoding)
    except LookupError as error:
        raise ProxyCbfError(f"{origin}: unknown encoding {encoding!r}. Use UTF-8.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ProxyCbfError(
            f"{origin}, line {line}: not valid {encoding}. Save the file as UTF-8."
        ) from error
    if "\0" in text:
        raise ProxyCbfError(f"{origin} is binary or unmarked UTF-16. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def exact_encoding(data: bytes) -> str:
    """The codec that turns the bytes into text and back, byte-order mark and all."""
    marked = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
    return next((codec for codec in marked if data.startswith("\ufeff".encode(codec))), "utf-8")


def write_atomically(location: str | Path, data: bytes) -> None:
    with replacing(location) as file:
        file.write(data)


@contextlib.contextmanager
def replacing(location: str | Path, keep: bool = True) -> Iterator[BinaryIO]:
    """A draft that takes the file's place once it is whole and on the disk, or else vanishes.

    A link to the file, its owner and its permissions stay. Without `keep` it is only a trial.
    """
    path = resolve(location)
    draft = None
    try:
        if path.is_char_device() or path.is_fifo():  # such as /dev/stdout, which keeps nothing
            with path.open("wb") if keep else io.BytesIO() as stream:
                yield stream
            return
        path = Path(os.path.realpath(path))
        old = path.stat() if path.exists() else None
        if old and not path.is_file():
            raise ProxyCbfError(f"{path} is not a regular file. Name one.")
        # A rename would go past the file's own permissions, and so would root.
        if old and not (old.st_mode & 0o222 and os.access(path, os.W_OK)):
            raise ProxyCbfError(f"{path} is read-only. Make it writable, or use a copy.")
        draft = path.with_name(f".proxycbf-{uuid.uuid4().hex}")
        with draft.open("xb") as file:
            if old:
                with contextlib.suppress(PermissionError):  # only root may give a file away
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep:
            draft.replace(path)
    except OSError as error:
        fix = "Its folder must exist and be writable."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "Nothing was changed. Make room, or name another place."
        raise ProxyCbfError(f"Cannot write {path}: {error.strerror or error}. {fix}") from error
    finally:
        if draft:
            with contextlib.suppress(OSError):
                draft.unlink()
