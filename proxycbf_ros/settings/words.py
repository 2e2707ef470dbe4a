"""Settings whose text has several parts. A link's name may itself hold spaces."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from proxycbf_ros.errors import ProxyCbfError


def split_argument(argument: str) -> tuple[str, str]:
    """The name and the value of a xacro argument."""
    name, mark, value = argument.partition(":=")
    if not (mark and name.strip()):
        raise ProxyCbfError(f"{argument!r} is no xacro argument; write name:=value.")
    return name.strip(), value.strip()


def split_pair(pair: str, links: Collection[str]) -> tuple[str, ...]:
    """The two links in 'link link'. Empty unless there is just one way to read it."""
    cuts = {(pair[:k].strip(), pair[k:].strip()) for k, c in enumerate(pair) if c.isspace()}
    found = [(a, b) for a, b in cuts if a != b and a in links and b in links]
    return found[0] if len(found) == 1 else ()


def named_spheres(name: str, values: Mapping[str, Any]) -> tuple[str, list[int]]:
    """The link, and which of its spheres, that 'link' or 'link x y z' stands for.

    A sphere goes by its centre and not its number, so that no edit makes it mean another.
    """
    whole = name in values["body.links"]
    link, *centre = [name] if whole else name.rsplit(maxsplit=3) or [""]
    numbers = values[f"body.spheres.{link}"] if link in values["body.links"] else ()
    centres = [numbers[k : k + 3] for k in range(0, len(numbers) - 3, 4)]
    if whole:
        return link, list(range(len(centres)))
    try:
        point = np.array(centre, dtype=float).reshape(3)
    except ValueError:
        return link, []
    return link, [k for k, other in enumerate(centres) if np.abs(point - other).max() < 1e-6]
