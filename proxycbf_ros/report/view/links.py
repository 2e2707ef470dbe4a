"""The arm for the viewer: its tree of links, and their meshes in few bytes."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from proxycbf_ros.arrays import Array, norm
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

GRID = 1e-4  # m, to which vertices are rounded
MOST_TRIANGLES = 40_000  # of one mesh; a finer one is rounded to a coarser grid
GREY = [0.82, 0.82, 0.84]


def link_tree(robot: Robot) -> list[dict[str, Any]]:
    """Each link's pose on its parent at q = 0, and the joint that moves it from there."""
    root = urdf.parse(robot.description)
    movable = urdf.movable_joints(root)
    driven, zero = urdf.drives(movable, robot.joints), np.zeros(len(robot.joints))
    links: list[dict[str, Any]] = [{"name": robot.root_frame}]
    for element in root.findall("joint"):
        parent, child = (next(element.iter(tag)).attrib["link"] for tag in ("parent", "child"))
        pose = np.linalg.solve(robot.pose(zero, parent), robot.pose(zero, child))
        links.append({"name": child, "parent": parent, "pose": pose.ravel().tolist()})
        if (name := element.get("name", "")) in driven:
            given = next((tag.get("xyz") for tag in element.findall("axis")), None)
            axis = np.array((given or "1 0 0").split(), dtype=float)
            links[-1] |= {
                "joint": driven[name][0],
                "multiplier": driven[name][1],
                "axis": (axis / (norm(axis) or 1.0)).tolist(),
                "slides": movable[name].kind == "prismatic",
            }
    return links


def link_meshes(description: str, folder: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """The visual and the collision shapes, and notes on those that cannot be read.

    They are read as `init` reads them, so that the spheres are seen against what they cover.
    """
    try:
        from proxycbf_ros.design.body.meshes import link_shapes
    except ImportError as error:
        return [], [f"The 3-D view has no meshes, which need Coal and SciPy: {error}."]
    root = urdf.parse(description)
    colors = {m.get("name"): m for m in root.iter("material") if m.find("color") is not None}
    meshes, unread = [], []
    for link in root.findall("link"):
        for element in (*link.findall("visual"), *link.findall("collision")):
            alone = Element("link", link.attrib)
            alone.append(element)
            try:
                shapes, missing = link_shapes(alone, folder)
            except (ProxyCbfError, OSError, RuntimeError):  # the last is Qhull's, for no volume
                shapes, missing = [], [f"a shape of {link.get('name')}"]
            unread += missing
            entry = {
                "link": link.get("name"),
                "role": element.tag,
                "color": _color(element, colors),
            }
            meshes += [entry | _packed(shape) for shape in shapes if np.isfinite(shape).all()]
    if not (unread := list(dict.fromkeys(unread))):
        return meshes, []
    others = f" and {len(unread) - 1} more" * (len(unread) > 1)
    return meshes, [
        f"The 3-D view lacks {unread[0]}{others}, which cannot be found or read. Source the "
        "workspace that has the meshes, or for a log give proxycbf report --meshes FOLDER."
    ]


def _color(element: Element, named: dict[str | None, Element]) -> list[float]:
    for material in element.findall("material"):
        for color in material if len(material) else named.get(material.get("name"), material):
            try:
                red, green, blue = map(float, color.get("rgba", "").split()[:3])
            except ValueError:
                continue
            return np.nan_to_num([red, green, blue]).clip(0.0, 1.0).tolist()
    return GREY


def _packed(triangles: Array) -> dict[str, Any]:
    """Shared vertices and their indices, each as the step from the last, which compresses well."""
    grid = max(GRID, float(np.abs(triangles).max()) / 2**19)  # so that a key fits 63 bits
    while True:
        corners = np.rint(triangles.reshape(-1, 3) / grid).astype(np.int64)
        keys = (corners + 2**20) @ np.array([2**42, 2**21, 1])
        _, first, faces = np.unique(keys, return_index=True, return_inverse=True)
        order = first.argsort()
        faces = order.argsort()[faces].reshape(-1, 3)
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        if len(faces) <= MOST_TRIANGLES:
            break
        grid *= 2.0
    return {
        "grid": grid,
        "vertices": np.diff(corners[first[order]], axis=0, prepend=0).T.tolist(),
        "indices": np.diff(faces.ravel(), prepend=0).tolist(),
    }
