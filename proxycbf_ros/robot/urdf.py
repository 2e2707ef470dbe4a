"""Reading a URDF or xacro file, and what it says about its joints."""

import math
import re
import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError, suggestion

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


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


def read_urdf(location: str | Path) -> str:
    """The URDF text of a file, with xacro expanded."""
    data = files.read_bytes(location)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    text = files.decode(data, location, declared[1].decode() if declared else "utf-8")
    text = _DECLARATION.sub("", text)
    if re.search(r"<xacro:|\$\{", re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)):
        text = _expand_xacro(text, files.resolve(location))
    parse(text, str(location))
    return text


def _expand_xacro(text: str, path: Path) -> str:
    import xacro

    try:
        document = xacro.parse(text)
        xacro.init_stacks(str(path))
        xacro.process_doc(document)
    except Exception as error:  # xacro passes on whatever an expression raises
        raise ProxyCbfError(f"xacro cannot expand {path}: {error}") from error
    return document.documentElement.toxml()


def parse(text: str, origin: str = "The URDF") -> Element:
    try:
        root = ElementTree.fromstring(_DECLARATION.sub("", text.lstrip("\ufeff")))
    except ElementTree.ParseError as error:
        raise ProxyCbfError(f"{origin} is not valid XML: {error}.") from error
    if root.tag != "robot":
        raise ProxyCbfError(f"{origin} starts with <{root.tag}>; a URDF starts with <robot>.")
    for element in root.iter():
        element.attrib = {key: value.strip() for key, value in element.attrib.items()}
    return root


def movable_joints(root: Element) -> dict[str, Joint]:
    """The revolute, continuous and prismatic joints by name, in the file's order."""
    joints = {}
    for element in root.findall("joint"):
        kind, name = element.get("type", ""), element.get("name", "")
        if kind not in ("revolute", "continuous", "prismatic"):
            continue
        limit, mimic, child = (element.find(tag) for tag in ("limit", "mimic", "child"))
        bounded = None if kind == "continuous" else limit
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
            lower=_number(bounded, "lower", math.nan, name),
            upper=_number(bounded, "upper", math.nan, name),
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


def slides(description: str, joints: Sequence[str]) -> Array:
    """A mask of the prismatic ones among these joints."""
    movable = movable_joints(parse(description))
    return np.array([movable[name].kind == "prismatic" for name in joints])


def _number(element: Element | None, attribute: str, default: float, joint: str) -> float:
    text = None if element is None else element.get(attribute)
    try:
        return default if text is None else float(text)
    except ValueError:
        raise ProxyCbfError(
            f"Joint {joint!r} has {attribute}={text!r} in the URDF; write a number such as 1.5."
        ) from None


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
    root.set("name", root.get("name") or "robot")
    for element in list(root):
        if element.tag not in ("link", "joint"):
            root.remove(element)
        for part in list(element):
            if part.tag not in ("inertial", "origin", "parent", "child", "axis", "dynamics"):
                element.remove(part)
    for joint in root.findall("joint"):
        if joint.get("type") == "continuous":
            joint.set("type", "revolute")
        if joint.get("type") in ("revolute", "prismatic"):
            ElementTree.SubElement(
                joint, "limit", lower="-1e6", upper="1e6", effort="1e9", velocity="1e9"
            )
        else:
            joint.set("type", "fixed")
    return root
