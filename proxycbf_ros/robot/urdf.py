"""Reading a URDF or xacro file, and what it says about its joints."""

import math
import re
import xml.etree.ElementTree as ElementTree
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot import numbers, xacro_file, xml_text

MOVABLE = ("revolute", "continuous", "prismatic")
_JOINT_TYPES = (*MOVABLE, "fixed", "floating", "planar")
_SKELETON = {
    "robot": ("link", "joint"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "dynamics"),
}


@dataclass(frozen=True)
class Joint:
    """A movable joint. A limit that the URDF does not give is NaN."""

    name: str
    kind: str
    child: str
    lower: float
    upper: float
    velocity: float
    effort: float
    leader: str  # of a mimic joint
    multiplier: float
    offset: float
    damping: float = 0.0
    friction: float = 0.0
    # Near a limit the arm's own firmware allows less speed. 0 where the URDF says nothing.
    envelope_deceleration: float = 0.0
    envelope_offset: float = 0.0
    envelope_slope: float = 0.0
    soft_lower: float = -math.inf
    soft_upper: float = math.inf

    @property
    def rest(self) -> float:
        """Where the joint is taken to be when nothing controls it."""
        return min(max(0.0, self.lower), self.upper) if self.lower <= self.upper else 0.0


def read_urdf(location: str | Path, arguments: Sequence[str] = ()) -> str:
    """The URDF text of a file, with xacro expanded. Each argument is name:=value."""
    return read_expanded(location, arguments).text


def read_expanded(location: str | Path, arguments: Sequence[str]) -> xacro_file.Expansion:
    """As `read_urdf`, with the names of the arguments that the file takes."""
    path, text = files.resolve(location), xml_text.decode(files.read_bytes(location), location)
    bare = re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)
    certain = "<xacro:" in bare or (path.suffix == ".xacro" and "$" in bare)
    expansion = xacro_file.Expansion(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text), [])
    if certain or "${" in bare or "$(arg " in bare:
        try:
            expansion = xacro_file.expand(text, path, arguments)
        except ProxyCbfError:
            if certain:  # or else it may be a plain URDF with a $ in some plugin's text
                raise
    parse(expansion.text, str(location))
    return expansion


def parse(text: str, origin: str = "The URDF") -> Element:
    """The <robot> element, of any text that ROS reads."""
    found = xml_text.elements(text, origin)
    root = next((element for element in found if element.tag == "robot"), None)
    if root is None:
        start = f"starts with <{found[0].tag}>" if found else "is not valid XML"
        raise ProxyCbfError(f"{origin} {start}; a URDF starts with <robot>.")
    for element in root.iter():
        element.attrib = {key: value.strip() for key, value in element.attrib.items()}
    for kind in ("link", "joint"):
        for name, count in Counter(part.get("name", "") for part in root.findall(kind)).items():
            if xml_text.UNDECODED in name:
                raise ProxyCbfError(
                    f"{origin}: the name {name!r} is not valid utf-8. Save the file as UTF-8."
                )
            if count > 1 or not name:
                raise ProxyCbfError(
                    f"{origin} has {count} <{kind}> named {name!r}; give each a name of its own."
                )
    numbers.replace_quaternions(root)
    return root


def movable_joints(root: Element) -> dict[str, Joint]:
    """The revolute, continuous and prismatic joints by name, in the file's order."""
    joints = {}
    for element in root.findall("joint"):
        kind, name = element.get("type", ""), element.get("name", "")
        if kind not in _JOINT_TYPES:
            raise ProxyCbfError(
                f"Joint {name!r} has type={kind!r} in the URDF; allowed: "
                f"{', '.join(_JOINT_TYPES)}.{suggestion(kind.lower(), _JOINT_TYPES)}"
            )
        if kind not in MOVABLE:
            continue
        limit, mimic, child = (element.find(tag) for tag in ("limit", "mimic", "child"))
        bounded = None if kind == "continuous" else limit
        # ROS takes 0 for the end of a range that is left out.
        end = 0.0 if limit is not None and {"lower", "upper"} & set(limit.attrib) else math.nan
        envelope = element.find("position_based_velocity_limits")
        safety = None if bounded is None else element.find("safety_controller")
        soft = [
            _number(safety, f"soft_{side}_limit", math.nan, name) for side in ("lower", "upper")
        ]
        if soft[0] >= soft[1]:  # both are 0 where an exporter had nothing to say
            soft = [math.nan, math.nan]
        joints[name] = Joint(
            name,
            kind,
            child="" if child is None else child.get("link", ""),
            lower=_number(bounded, "lower", end, name),
            upper=_number(bounded, "upper", end, name),
            velocity=_number(limit, "velocity", math.nan, name),
            effort=_number(limit, "effort", math.nan, name),
            leader="" if mimic is None else mimic.get("joint", ""),
            multiplier=_number(mimic, "multiplier", 1.0, name),
            offset=_number(mimic, "offset", 0.0, name),
            damping=_number(element.find("dynamics"), "damping", 0.0, name),
            friction=_number(element.find("dynamics"), "friction", 0.0, name),
            envelope_deceleration=_number(envelope, "deceleration_limit", 0.0, name),
            envelope_offset=_number(envelope, "velocity_offset", 0.0, name),
            envelope_slope=_number(safety, "k_position", 0.0, name),
            soft_lower=-math.inf if math.isnan(soft[0]) else soft[0],
            soft_upper=math.inf if math.isnan(soft[1]) else soft[1],
        )
    return joints


def parents(root: Element) -> dict[str, str]:
    """Each link's parent. The root has none."""
    ends = zip(root.findall("joint/child"), root.findall("joint/parent"), strict=True)
    return {child.get("link", ""): parent.get("link", "") for child, parent in ends}


def slides(description: str, joints: Sequence[str]) -> Array:
    """A mask of the prismatic ones among these joints."""
    movable = movable_joints(parse(description))
    return np.array([movable[name].kind == "prismatic" for name in joints])


def _number(element: Element | None, attribute: str, default: float, joint: str) -> float:
    if element is None or attribute not in element.attrib:
        return default
    if element.tag == "limit" and element.attrib[attribute].lower().lstrip("+-") == "inf":
        return float(element.attrib[attribute])
    return numbers.read(element, attribute, 1, f"Joint {joint!r}")[0]


def drives(
    joints: dict[str, Joint], controlled: tuple[str, ...]
) -> dict[str, tuple[int, float, float]]:
    """(index, multiplier, offset) for every joint that moves with a controlled one."""
    for name in controlled:
        if name not in joints:
            raise ProxyCbfError(
                f"joints has {name!r}, which is no movable joint of the URDF; allowed: "
                f"{', '.join(joints)}.{suggestion(name, joints)}"
            )
    driven = {name: (index, 1.0, 0.0) for index, name in enumerate(controlled)}
    while followers := [j for j in joints.values() if j.leader in driven and j.name not in driven]:
        for joint in followers:
            index, multiplier, offset = driven[joint.leader]
            driven[joint.name] = (
                index,
                joint.multiplier * multiplier,
                joint.multiplier * offset + joint.offset,
            )
    return driven


def skeleton(text: str) -> Element:
    """The URDF's links, inertias and joints alone: unlimited, uncoupled and without meshes."""
    root = parse(text)
    root.attrib = {"name": root.get("name") or "robot"}
    numbers.tidy_dynamics(root)
    for element in list(root):
        if element.tag not in _SKELETON["robot"]:
            root.remove(element)
        else:
            _prune(element)
    for link in root.findall("link[inertial]"):
        _fill_inertial(link[0])
    for joint in root.findall("joint"):
        axis = joint.find("axis")
        if axis is not None and joint.get("type") not in MOVABLE:
            joint.remove(axis)
        elif axis is not None and not any(map(float, axis.get("xyz", "").split())):
            raise ProxyCbfError(
                f"Joint {joint.get('name')!r} has an <axis> without a direction; write one such "
                'as xyz="0 0 1".'
            )
        for dynamics in joint.findall("dynamics"):
            dynamics.attrib.setdefault("damping", "0")
        if joint.get("type") == "continuous":
            joint.set("type", "revolute")
        if joint.get("type") in ("revolute", "prismatic"):
            ElementTree.SubElement(
                joint, "limit", lower="-1e6", upper="1e6", effort="1e9", velocity="1e9"
            )
        else:
            joint.set("type", "fixed")
    return root


def _prune(element: Element) -> None:
    """Keep the first of each child that the skeleton has, since ROS reads only that."""
    firsts = (element.find(tag) for tag in _SKELETON.get(element.tag, ()))
    element[:] = [child for child in firsts if child is not None]
    element.attrib = {k: v for k, v in element.attrib.items() if not re.search(":|^xmlns", k)}
    for child in element:
        _prune(child)


def _fill_inertial(inertial: Element) -> None:
    for tag, attributes in (("mass", ("value",)), ("inertia", numbers.MOMENTS)):
        part = inertial.find(tag)
        part = ElementTree.SubElement(inertial, tag) if part is None else part
        part.attrib = dict.fromkeys(attributes, "0") | part.attrib
