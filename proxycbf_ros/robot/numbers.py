"""The numbers in a URDF. ROS drops a link's mass or shape over a bad one; here it is refused."""

import math
import re
from xml.etree.ElementTree import Element

import numpy as np
import pinocchio

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError

MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_ORIGIN = {"xyz": 3, "rpy": 3}
# How many numbers each attribute has, by the path of its element.
_DYNAMICS = {
    "link": {
        "inertial/origin": _ORIGIN,
        "inertial/mass": {"value": 1},
        "inertial/inertia": dict.fromkeys(MOMENTS, 1),
    },
    "joint": {"origin": _ORIGIN, "axis": {"xyz": 3}, "dynamics": {"damping": 1, "friction": 1}},
}


def read(element: Element, attribute: str, count: int, owner: str) -> list[float]:
    """An attribute's finite numbers. `owner` names the link or joint in a message."""
    text = element.get(attribute, "")
    words = text.split()
    if len(words) == count and all(_NUMBER.fullmatch(w) and math.isfinite(float(w)) for w in words):
        return [float(word) for word in words]
    wanted = "a number such as 1.5" if count == 1 else f"{count} numbers, separated by spaces"
    hint = " It is a xacro expression: expand the file first." if "$" in text else ""
    raise ProxyCbfError(
        f'{owner} has <{element.tag} {attribute}="{text}"> in the URDF; write {wanted}.{hint}'
    )


def tidy_dynamics(root: Element) -> None:
    """Check the numbers of the kinematics and dynamics, and spell them as every parser reads."""
    for kind, paths in _DYNAMICS.items():
        for part in root.findall(kind):
            owner = f"{kind.capitalize()} {part.get('name')!r}"
            for path, counts in paths.items():
                element = part.find(path)
                for attribute, count in counts.items():
                    if element is not None and attribute in element.attrib:
                        numbers = read(element, attribute, count, owner)
                        element.set(attribute, " ".join(map(repr, numbers)))


def replace_quaternions(root: Element) -> None:
    """URDF 1.1 may give an origin's rotation as quat_xyzw, which older parsers pass over."""
    for part in root:
        for origin in part.findall(".//origin[@quat_xyzw]"):
            owner = f"{part.tag.capitalize()} {part.get('name')!r}"
            quaternion = np.array(read(origin, "quat_xyzw", 4, owner))
            if "rpy" in origin.attrib or not quaternion.any():
                raise ProxyCbfError(
                    f"{owner} has an <origin> with no clear rotation; give either rpy or a "
                    "quat_xyzw that is not zero."
                )
            rotation = pinocchio.Quaternion(quaternion / np.linalg.norm(quaternion)).matrix()
            origin.set("rpy", " ".join(map(repr, pinocchio.rpy.matrixToRpy(rotation).tolist())))
            del origin.attrib["quat_xyzw"]


def tensor_of(link: Element) -> Array:
    """A link's inertia about its centre, shape (3, 3). What it leaves out is 0."""
    inertia, upper = link.find("inertial[1]/inertia"), np.zeros((3, 3))
    if inertia is not None:
        upper[np.triu_indices(3)] = [float(inertia.get(key, 0.0)) for key in MOMENTS]
    return upper + np.triu(upper, 1).T


def mass_of(link: Element) -> float:
    """In kg, and 0 if the link gives none."""
    mass = link.find("inertial[1]/mass[@value]")
    return 0.0 if mass is None else read(mass, "value", 1, f"Link {link.get('name')!r}")[0]
