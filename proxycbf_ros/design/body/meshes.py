"""A link's shapes in the URDF, each as triangles (k, 3, 3) that enclose it."""

import itertools
import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError

try:
    import coal
except ImportError:  # its name before Pinocchio 3.3
    import hppfcl as coal

SIDES = 24  # of the prism around a cylinder


def link_shapes(link: Element, folder: Path) -> tuple[list[Array], list[str]]:
    """Each collision shape, or else each visual one, and the meshes that cannot be read."""
    shapes, unread = [], []
    for element in link.findall("collision") or link.findall("visual"):
        for shape in element.findall("geometry/*"):
            try:
                points = _mesh(shape, folder) if shape.tag == "mesh" else hull(_corners(shape))
                origin = element.find("origin")
                turn = Rotation.from_euler("xyz", _numbers(origin, "rpy", "0 0 0"))
                if points is None:
                    unread.append(shape.get("filename", shape.tag))
                else:
                    shapes.append(points @ turn.as_matrix().T + _numbers(origin, "xyz", "0 0 0"))
            except ValueError:
                raise ProxyCbfError(
                    f"Link {link.get('name')!r} has a <{shape.tag}> whose size or origin is not "
                    "valid; write numbers such as 0.1, separated by spaces."
                ) from None
    return shapes, unread


def find_mesh(location: str, folder: Path) -> Path | None:
    """A mesh's file. Its package is looked for around the URDF's folder, then where installed."""
    candidates = [folder / location.removeprefix("file://")]
    if location.startswith("package://"):
        package, _, rest = location.removeprefix("package://").partition("/")
        candidates = [above / package / rest for above in (folder, *folder.parents)]
        try:
            candidates.append(files.resolve(location))
        except ProxyCbfError:  # a checkout may have another name than its package
            candidates += [above / rest for above in (folder, folder.parent)]
    return next((path for path in candidates if path.is_file()), None)


def ball(radius: float) -> Array:
    """The corners of a polyhedron around a sphere."""
    index = np.arange(200)
    z, angle = 1.0 - (2 * index + 1) / len(index), index * math.pi * (3.0 - math.sqrt(5.0))
    across = np.sqrt(1.0 - z * z)
    points = np.column_stack([across * np.cos(angle), across * np.sin(angle), z])
    return points * radius / -ConvexHull(points).equations[:, 3].max()


def hull(points: Array) -> Array:
    """The triangles of the points' convex hull, also if that is flat."""
    return points[ConvexHull(points, qhull_options="QJ").simplices]


def _corners(shape: Element) -> Array:
    if shape.tag == "box":
        return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * _numbers(shape, "size")
    if shape.tag == "sphere":
        return ball(float(shape.get("radius", "")))
    radius, length = (float(shape.get(key, "")) for key in ("radius", "length"))
    angles = np.linspace(0.0, math.tau, SIDES, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(SIDES)])
    end = ball(radius) if shape.tag == "capsule" else ring * radius / math.cos(math.pi / SIDES)
    return np.vstack([end + np.array([0.0, 0.0, z]) for z in (-length / 2, length / 2)])


def _mesh(shape: Element, folder: Path) -> Array | None:
    path = find_mesh(shape.get("filename", ""), folder)
    if path is None:
        return None
    scale = _numbers(shape, "scale", "1 1 1")
    try:
        mesh = coal.MeshLoader().load(str(path))
    except (RuntimeError, ValueError):
        return None
    faces = [(face[0], face[1], face[2]) for face in map(mesh.tri_indices, range(mesh.num_tris))]
    return np.array(mesh.vertices())[np.array(faces)] * scale if faces else None


def _numbers(element: Element | None, attribute: str, default: str = "") -> Array:
    text = default if element is None else element.get(attribute, default)
    numbers = np.array(text.split(), dtype=float).reshape(3)
    return np.asarray_chkfinite(numbers)
