"""The shapes that the entries under `barriers` describe."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.control.barriers.shapes import Cavity, Planes, Quadric, Shapes, Solid, Solids

Entry = Mapping[str, Any]


def vector(entry: Entry, prefix: str) -> Array:
    return np.array([entry[f"{prefix}_{axis}"] for axis in "xyz"])


def yaw_rotation(entry: Entry) -> Array:
    cos, sin = np.cos(entry["yaw"]), np.sin(entry["yaw"])
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def build_shapes(entries: Mapping[str, Entry]) -> Iterator[Shapes]:
    """The named entries' shapes, with all planes in one batch and all solids in another."""
    planes: list[tuple[str, Array, float]] = []
    solids: list[Solid] = []
    for name, entry in entries.items():
        match entry["type"]:
            case "plane":
                normal = vector(entry, "normal") / norm(vector(entry, "normal"))
                planes.append((name, normal, normal @ vector(entry, "point") + entry["margin"]))
            case "box":
                planes += _box_faces(name, entry)
            case "keep_out_box":
                half, rotation = vector(entry, "size") / 2, yaw_rotation(entry)
                solids.append(Solid(name, vector(entry, "center"), entry["margin"], half, rotation))
            case "keep_out_sphere":
                radius = entry["radius"] + entry["margin"]
                solids.append(Solid(name, vector(entry, "center"), radius))
            case "keep_in_sphere":
                yield Cavity(name, vector(entry, "center"), entry["radius"] - entry["margin"])
            case "quadric":
                upper = np.array([[entry.get(a + b, 0.0) for b in "xyz"] for a in "xyz"])
                matrix = (upper + upper.T) / 2
                yield Quadric(name, matrix, vector(entry, "linear"), entry["constant"])
    if planes:
        labels, normals, offsets = zip(*planes, strict=True)
        yield Planes(list(labels), np.array(normals), np.array(offsets))
    if solids:
        yield Solids(solids)


def _box_faces(name: str, entry: Entry) -> Iterator[tuple[str, Array, float]]:
    for axis, direction in zip("xyz", yaw_rotation(entry).T, strict=True):
        reach = entry[f"size_{axis}"] / 2 - entry["margin"]
        for side, normal in (("min", direction), ("max", -direction)):
            yield f"{name}.{axis}_{side}", normal, normal @ vector(entry, "center") - reach
