"""What a URDF says that init cannot take at its word: each thing is a note or a refusal."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from proxycbf_ros.design.body.meshes import Y_UP, find_mesh, link_shapes, mesh_unit
from proxycbf_ros.design.reading.chain import FURTHEST, Tree, joint_range
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import numbers, urdf
from proxycbf_ros.settings.schema import NO_TORQUE_LIMIT

LONGEST_OFFSET, LARGEST_SHAPE = 20.0, 20.0  # m; beyond these, the unit is not the metre
SMALLEST_SHAPE = 0.002  # m, of all the shapes of a link that a joint moves
HEAVIEST_LINK = 1000.0  # kg
# What ROS reads in an element: its children, and its attributes.
_KNOWN = {
    "link": ("inertial", "visual", "collision", "name"),
    "joint": (
        *("origin", "parent", "child", "axis", "limit", "dynamics", "mimic", "calibration"),
        *("safety_controller", "name", "type"),
    ),
    "inertial": ("origin", "mass", "inertia"),
    "collision": ("origin", "geometry", "name"),
    "origin": ("xyz", "rpy"),
    "limit": ("lower", "upper", "effort", "velocity"),
    "mimic": ("joint", "multiplier", "offset"),
    "dynamics": ("damping", "friction"),
    "mesh": ("filename", "scale"),
}


def audit(tree: Tree, joints: Sequence[str], folder: Path, dynamics: bool) -> list[str]:
    """Notes on a URDF in `folder`. Without `dynamics`, its inertias serve only the simulator."""
    moved = list(dict.fromkeys(k for j in joints for k in tree.carried(tree.movable[j].child, ())))
    return [
        *_ignored(tree),
        *_joints(tree),
        *_limits([tree.movable[name] for name in joints]),
        *_inertias(tree, moved, dynamics),
        *_shapes(tree, moved, folder),
    ]


def _note(text: str, names: Iterable[str]) -> list[str]:
    """The text with the names in place of {}, if there are any."""
    listed = ", ".join(dict.fromkeys(names))
    return [text.replace("{}", listed)] if listed else []


def _ignored(tree: Tree) -> Iterator[str]:
    misspelt, repeated = [], []
    for part in (*tree.links.values(), *tree.root.findall("joint")):
        for element in part.iter():
            known, tags = _KNOWN.get(element.tag, ()), Counter(child.tag for child in element)
            for word in (*tags, *element.attrib):
                near = get_close_matches(word.lower(), known, n=1, cutoff=0.66)
                if near and word not in known and near[0] not in (*tags, *element.attrib):
                    misspelt.append(f"{word} (for {near[0]}?) in {part.get('name')}")
                if tags[word] > 1 and word in known and word not in ("visual", "collision"):
                    repeated.append(f"<{word}> in {part.get('name')}")
    yield from _note("Ignored, as ROS ignores them: {}.", misspelt)
    yield from _note("Given twice, and only the first counts, as in ROS: {}.", repeated)


def _joints(tree: Tree) -> Iterator[str]:
    for child in tree.parent:
        if (length := np.linalg.norm(tree.offset(child))) > LONGEST_OFFSET and any(
            joint.child in tree.ancestors(child) for joint in tree.movable.values()
        ):
            raise ProxyCbfError(
                f"Link {child!r} is {length:.4g} m from its parent. Write its joint's <origin> in "
                "metres, not millimetres."
            )
    elements = {joint.get("name", ""): joint for joint in tree.root.findall("joint")}
    yield from _note(
        "The floating or planar {} is taken as fixed at its origin. Barriers move with what it "
        "carries, and gravity is wrong if that tilts.",
        (name for name, joint in elements.items() if joint.get("type") in ("floating", "planar")),
    )
    yield from _note(
        "There is no <axis> in {}, so it is x, as in ROS.",
        (name for name in tree.movable if elements[name].find("axis") is None),
    )
    axes = {name: _vector(elements[name].find("axis"), "xyz") for name in tree.movable}
    yield from _note(
        "The <axis> of {} is scaled to length 1.",
        (k for k, axis in axes.items() if any(axis) and abs(math.hypot(*axis) - 1.0) > 0.01),
    )
    yield from _note(
        "The rpy of {} is more than a turn. It is read in rad; correct it if it is in degrees.",
        (
            name
            for name, joint in elements.items()
            if max(map(abs, _vector(joint.find("origin"), "rpy"))) > 1.01 * math.tau
        ),
    )
    yield from _note(
        "The joint that {} mimics is no movable joint of the URDF, so it is taken to be at rest.",
        (k for k, joint in tree.movable.items() if joint.leader not in ("", *tree.movable)),
    )
    limits = {k: set(limit.attrib) for k in tree.movable for limit in elements[k].findall("limit")}
    yield from _note(
        "The <limit> of {} has only one end, so the other is 0, as in ROS.",
        (
            name
            for name, given in limits.items()
            if len(given & {"lower", "upper"}) == 1 and tree.movable[name].kind != "continuous"
        ),
    )
    yield from _note(
        "The lower and upper limits of {} are ignored, as in ROS, since the type is continuous. "
        "Make it revolute if a cable or a stop limits it.",
        (
            name
            for name, joint in tree.movable.items()
            for limit in elements[name].findall("limit[@lower][@upper]")
            if joint.kind == "continuous" and _differ(limit.get("lower"), limit.get("upper"))
        ),
    )


def _differ(lower: str | None, upper: str | None) -> bool:
    try:
        return float(lower or 0.0) < float(upper or 0.0)
    except ValueError:
        return True


def _limits(joints: list[urdf.Joint]) -> Iterator[str]:
    bounded = [(joint, *joint_range(joint)) for joint in joints if joint.kind != "continuous"]
    degrees = "If it is in degrees or millimetres, correct the URDF, or give --lower and --upper."
    yield from _note(
        f"The range of {{}} is past ±{FURTHEST:g} rad, so NO POSITION LIMIT is guarded. {degrees}",
        (joint.name for joint, lower, _ in bounded if math.isnan(lower)),
    )
    yield from _note(
        f"The range of {{}} is cut off at ±{FURTHEST:g}. {degrees}",
        (j.name for j, low, high in bounded if low < high and max(-j.lower, j.upper) > FURTHEST),
    )
    yield from _note(
        "The range of {} is that of its <safety_controller>, which is narrower than its <limit>.",
        (
            joint.name
            for joint, lower, upper in bounded
            if joint.lower < joint.soft_lower == lower or joint.upper > joint.soft_upper == upper
        ),
    )
    yield from _note(
        "The soft limits of {} lie outside its <limit>, and are ignored.",
        (j.name for j, _, _ in bounded if j.soft_lower >= j.upper or j.soft_upper <= j.lower),
    )
    yield from _note(
        f"The effort limit of {{}} is cut to {NO_TORQUE_LIMIT:g}, and looks like a placeholder. "
        "Braking is planned with it: give --torque-limit.",
        (joint.name for joint in joints if joint.effort > NO_TORQUE_LIMIT),
    )
    if len(joints) > 4 and len({joint.effort for joint in joints}) == 1 and joints[0].effort > 0.0:
        yield (
            f"Every joint has an effort limit of {joints[0].effort:g}, which may be a placeholder. "
            "Braking is planned with it: compare the data sheet, and give --torque-limit."
        )


def _inertias(tree: Tree, moved: list[str], dynamics: bool) -> Iterator[str]:
    partial, impossible, oversized, heavy = [], [], [], []
    size = max(sum(float(np.linalg.norm(tree.offset(link))) for link in moved), 0.5)
    for name in moved:
        link = tree.links[name]
        if (inertial := link.find("inertial")) is None:
            continue
        mass, inertia = numbers.mass_of(link), inertial.find("inertia")
        given = {} if inertia is None else inertia.attrib
        least, middle, most = np.linalg.eigvalsh(numbers.tensor_of(link))
        if mass < 0.0 or (dynamics and _is_negative(link)):
            raise ProxyCbfError(
                f"Link {name!r} has a mass of {mass:g} and a principal inertia of {least:.3g}. "
                "Neither can be negative: correct its <inertial>, or remove it and give --mass."
            )
        if mass and not set(numbers.MOMENTS) <= set(given):
            partial.append(name)
        if least + middle < 0.99 * most - 1e-9:
            impossible.append(name)
        centre = math.hypot(*_vector(inertial.find("origin"), "xyz"))
        if mass and (most > mass * size**2 + 1e-4 or centre > 2.0 * size):
            oversized.append(name)
        if mass > HEAVIEST_LINK:
            heavy.append(name)
    yield from _note(
        "The <inertial> of {} has a negative mass or principal moment. The controller does not "
        "need it, and the simulator takes that as 0.",
        (k for k, link in tree.links.items() if _is_negative(link)),
    )
    if not dynamics:
        return
    fix = "Correct it, or remove the <inertial> and give --mass."
    yield from _note("What the <inertia> of {} leaves out is taken as 0.", partial)
    yield from _note(
        "No body has the <inertia> of {}: one principal moment exceeds the sum of the others. The "
        f"controller uses it as it is, and the simulator evens it out. {fix}",
        impossible,
    )
    yield from _note(
        "The <inertial> of {} puts its mass further out than the arm is long. It may be a "
        f"placeholder, or in other units, and too much inertia makes the arm shake. {fix}",
        oversized,
    )
    yield from _note(f"The mass of {{}} is over {HEAVIEST_LINK:g} kg. Is it in grams?", heavy)


def _is_negative(link: Element) -> bool:
    least, _, most = np.linalg.eigvalsh(numbers.tensor_of(link))
    return numbers.mass_of(link) < 0.0 or least < -1e-3 * most - 1e-9


def _shapes(tree: Tree, moved: list[str], folder: Path) -> Iterator[str]:
    visual, unread, scaled, turned, tiny = [], [], [], [], []
    jointed = {joint.child for joint in tree.movable.values()}
    for name, link in tree.links.items():
        shapes, missing = link_shapes(link, folder)
        unread += missing
        if not shapes:
            continue
        kind = "visual" if link.find("collision") is None else "collision"
        if kind == "visual":
            visual.append(name)
        for mesh in link.findall(f"{kind}/geometry/mesh"):
            path = find_mesh(mesh.get("filename", ""), folder)
            if path and mesh_unit(path) != 1.0:
                scaled.append(f"{path.name} ({mesh_unit(path):g} m)")
            if path and path.suffix.lower() in Y_UP:
                turned.append(path.name)
        extent = float(np.abs(np.concatenate(shapes)).max())
        if extent > LARGEST_SHAPE and name in moved:
            raise ProxyCbfError(
                f"The shape of link {name!r} reaches {extent:.4g} m. If it is in millimetres, "
                'write it in metres, or give its <mesh> scale="0.001 0.001 0.001".'
            )
        if extent > LARGEST_SHAPE:
            yield f"The shape of {name} reaches {extent:.4g} m. Is it in millimetres?"
        if np.ptp(np.concatenate(shapes), axis=(0, 1)).max() < SMALLEST_SHAPE and name in jointed:
            tiny.append(name)
    yield from _note("For want of a <collision>, the <visual> shape of {} is used.", visual)
    if unread:
        names = list(dict.fromkeys(unread))
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        yield (
            f"These shapes cannot be found or read: {', '.join(names[:3])}{more}. Source the "
            "workspace that has them, and run init again."
        )
    yield from _note("These meshes state their own unit, which applies: {}.", scaled)
    yield from _note(
        "These glTF meshes are turned from y up to z up, as a recent RViz turns them and Gazebo "
        "does not: {}. Compare body.spheres with the real arm.",
        turned,
    )
    yield from _note(
        f"The shape of {{}} is under {1000 * SMALLEST_SHAPE:g} mm across, so its spheres cover "
        "next to nothing. Check its size, and its mesh's scale and unit.",
        tiny,
    )


def _vector(element: Element | None, attribute: str) -> list[float]:
    """Of numbers that the tree has checked."""
    text = "0" if element is None else element.get(attribute, "0")
    return [float(word) for word in text.split()]
