"""The robot that a parameter file describes: its URDF, with the gaps filled from the file."""

import xml.etree.ElementTree as ElementTree
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement

from proxycbf_ros.errors import ProxyCbfError, suggestion
from proxycbf_ros.robot import numbers, urdf
from proxycbf_ros.settings.schema import NO_TORQUE_LIMIT
from proxycbf_ros.settings.values import Settings


def read_description(settings: Settings, location: str | None = None) -> str:
    """URDF text, or nothing if no file is named. `location` takes the place of the settings'."""
    location = location or settings["urdf"]
    if not location:
        return ""
    return completed(urdf.read_urdf(location, settings["urdf_arguments"]), settings)


def completed(description: str, settings: Settings) -> str:
    """With the settings' inertias and limits where the URDF has none. What it has, it keeps."""
    description = with_estimates(description, settings)
    movable, limits = urdf.movable_joints(urdf.parse(description)), {}
    for joint in (movable[name] for name in settings["joints"] if name in movable):
        key, missing = f"limits.{joint.name}", {}
        if not joint.velocity > 0.0:
            missing["velocity"] = settings[f"{key}.velocity"]
        if not joint.effort > 0.0 and settings[f"{key}.torque"] < NO_TORQUE_LIMIT:
            missing["effort"] = settings[f"{key}.torque"]
        bounded = joint.kind != "continuous" and not settings[f"{key}.continuous"]
        if bounded and not joint.lower < joint.upper:
            missing |= {side: settings[f"{key}.{side}"] for side in ("lower", "upper")}
        if missing:
            limits[joint.name] = missing
    return with_limits(description, limits)


def with_estimates(description: str, settings: Settings) -> str:
    """With the inertias alone. A controller's limits are live, so its URDF must not fix them."""
    links = settings["model.estimated_links"]
    return with_inertials(description, {k: settings[f"model.inertials.{k}"] for k in links})


def with_limits(description: str, limits: Mapping[str, Mapping[str, float]]) -> str:
    """With these attributes of <limit> set, by joint."""
    if not limits:
        return description
    root = urdf.parse(description)
    for joint in root.findall("joint"):
        if given := limits.get(joint.get("name", "")):
            limit = joint.find("limit")
            if limit is None:
                limit = SubElement(joint, "limit", effort="0", velocity="0")
            limit.attrib.update({key: repr(float(value)) for key, value in given.items()})
    return ElementTree.tostring(root, encoding="unicode")


def with_inertials(description: str, inertials: Mapping[str, Sequence[float]]) -> str:
    """With a mass, its centre and numbers.MOMENTS for each of these links that has no mass."""
    if not inertials:
        return description
    root = urdf.parse(description)
    links = {link.get("name", ""): link for link in root.findall("link")}
    for name, values in inertials.items():
        if name not in links:
            raise ProxyCbfError(
                f"model.estimated_links has {name!r}, which is no link of the URDF. Run proxycbf "
                f"init on this URDF.{suggestion(name, links)}"
            )
        if not numbers.mass_of(links[name]):
            _set_inertial(links[name], [repr(float(value)) for value in values])
    return ElementTree.tostring(root, encoding="unicode")


def _set_inertial(link: Element, words: list[str]) -> None:
    for empty in link.findall("inertial"):
        link.remove(empty)
    inertial = SubElement(link, "inertial")
    SubElement(inertial, "origin", xyz=" ".join(words[1:4]), rpy="0 0 0")
    SubElement(inertial, "mass", value=words[0])
    SubElement(inertial, "inertia", dict(zip(numbers.MOMENTS, words[4:], strict=True)))
