"""A link's shapes in the URDF, each as triangles (k, 3, 3) that enclose it."""

import itertools
import math
import re
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote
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
Y_UP = (".gltf", ".glb")
PRIMITIVES = ("box", "sphere", "cylinder", "capsule")


def link_shapes(link: Element, folder: Path) -> tuple[list[Array], list[str]]:
    """Each collision shape, or else each visual one, and the meshes that cannot be read."""
    shapes, unread = [], []
    for element in link.findall("collision") or link.findall("visual"):
        for shape in element.findall("geometry/*"):
            if shape.tag not in ("mesh", *PRIMITIVES):
                unread.append(f"<{shape.tag}> of {link.get('name')}")
                continue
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
    try:
        location = files.with_packages(location, folder)
    except ProxyCbfError:
        return None
    location = re.sub("^model://", "package://", location)  # Gazebo's name for it
    plain = location.removeprefix("file://")
    candidates = [folder / plain, folder / unquote(plain)]
    if location.startswith("package://"):
        package, _, rest = location.removeprefix("package://").partition("/")
        candidates = [above / package / rest for above in (folder, *folder.parents)]
        try:
            candidates.append(files.find_package(package, folder) / rest)
        except ProxyCbfError:  # a checkout may have another name than its package
            candidates += [above / rest for above in (folder, folder.parent)]
    return next((path for path in candidates if path.is_file()), None)


def mesh_unit(path: Path) -> float:
    """Metres in a unit of the file. Of the usual formats, only COLLADA states one."""
    if path.suffix.lower() != ".dae":
        return 1.0
    # The file's own <asset> comes before its libraries, whose parts may have theirs.
    head = re.sub(rb"<!--.*?-->", b"", path.read_bytes().partition(b"<library_")[0], flags=re.S)
    stated = re.search(rb"<unit\s[^>]*\bmeter\s*=\s*[\"']([^\"']*)", head)
    try:
        unit = float(stated[1]) if stated else 1.0
    except ValueError:
        unit = math.nan
    if not 0.0 < unit < math.inf:
        raise ProxyCbfError(f'{path} has no valid <unit>; write one such as meter="0.001".')
    return unit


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
    for key in {"size", "radius", "length"} & set(shape.attrib):
        if not all(0.0 <= float(word) < math.inf for word in shape.attrib[key].split()):
            raise ValueError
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
    triangles = _triangles(path, path.stat().st_mtime_ns)
    return None if triangles is None else triangles * scale


@lru_cache(maxsize=64)
def _triangles(path: Path, version: int) -> Array | None:
    """In metres, and turned as RViz shows them. `version` keeps the cache off a changed file."""
    try:
        mesh = coal.MeshLoader().load(str(path))
    except (RuntimeError, ValueError):
        return None
    faces = [(face[0], face[1], face[2]) for face in map(mesh.tri_indices, range(mesh.num_tris))]
    if not faces:
        return None
    # Coal drops the root's transform, which holds COLLADA's up axis and its unit. ROS ignores the
    # first and applies the second.
    vertices = np.array(mesh.vertices()) * mesh_unit(path)
    if path.suffix.lower() in Y_UP:
        vertices = vertices[:, [0, 2, 1]] * [1.0, -1.0, 1.0]
    return vertices[np.array(faces)] if np.isfinite(vertices).all() else None


def _numbers(element: Element | None, attribute: str, default: str = "") -> Array:
    text = default if element is None else element.get(attribute, default)
    numbers = np.array(text.split(), dtype=float).reshape(3)
    return np.asarray_chkfinite(numbers)
