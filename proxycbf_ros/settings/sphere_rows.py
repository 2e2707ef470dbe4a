"""Spheres as lines of text, 'link x y z radius', since a ROS parameter cannot hold a table.

A name with spaces is quoted.
"""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array


def format_row(links: Iterable[str], sphere: Array) -> str:
    return " ".join(
        [*map(shlex.quote, links), *(np.format_float_positional(x + 0.0, trim="0") for x in sphere)]
    )


def _parse_row(row: str) -> tuple[tuple[str, ...], list[float]]:
    try:
        words = shlex.split(row) if "'" in row or '"' in row else row.split()
        x, y, z, radius = map(float, words[-4:])
    except ValueError:
        raise ValueError(repr(row)) from None
    if not (math.isfinite(x + y + z + radius) and radius >= 0.0):
        raise ValueError(repr(row))
    return tuple(words[:-4]), [x, y, z, radius]


@lru_cache(maxsize=16)  # every live change builds the barriers again, between two steps
def parse_rows(rows: tuple[str, ...]) -> dict[tuple[str, ...], Array]:
    """Spheres (k, 4) by the names in front of them. A bad row raises ValueError, and is quoted."""
    spheres = defaultdict(list)
    for links, sphere in map(_parse_row, rows):
        spheres[links].append(sphere)
    return {links: np.array(own) for links, own in spheres.items()}


def among(spheres: Array, rows: tuple[str, ...], link: str) -> Array:
    """A mask of the link's spheres (k, 4) that the rows list."""
    listed = parse_rows(rows).get((link,), np.zeros((0, 4)))
    return (np.abs(spheres[:, None] - listed) < 1e-9).all(axis=2).any(axis=1)


def hull_problems(values: Mapping[str, Any]) -> Iterator[str]:
    for name, form in (("body.hulls", "link part"), ("body.replaced", "link")):
        allowed = f"allowed: '{form} x y z radius', radius at least 0."
        try:
            odd = [words for words in parse_rows(values[name]) if len(words) != len(form.split())]
            yield from (f"{name} names {' '.join(words)!r}; {allowed}" for words in odd)
        except ValueError as error:
            yield f"{name} has {error}; {allowed}"


def problems(key: str, values: Mapping[str, Any]) -> Iterator[str]:
    """What is wrong with the rows of the self-collision barrier whose settings are under `key`."""
    tables = {}
    for name, form in (("spheres", "link other"), ("replaces", "link")):
        try:
            tables[name] = parse_rows(values[f"{key}.{name}"])
        except ValueError as error:
            yield f"{key}.{name} has {error}; allowed: '{form} x y z radius', radius at least 0."
            continue
        for links in tables[name]:
            if not len(form.split()) == len(links) == len(set(links) & set(values["body.links"])):
                yield f"{key}.{name} names {' '.join(links)!r}; allowed: '{form}' of body.links."
    for links in tables.get("spheres", ()):
        if links[::-1] not in tables["spheres"]:
            yield f"{key}.spheres has some for {' '.join(links)!r}, but none the other way round."
