"""Joint limits that the user states, for a URDF that has none or the wrong ones."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.description import with_limits

FLAGS = {
    "lower": "--lower",
    "upper": "--upper",
    "velocity": "--velocity-limit",
    "effort": "--torque-limit",
}


def per_joint(
    flag: str, given: Sequence[float], joints: Sequence[str], signed: bool = False
) -> Array:
    """A flag's one value for all joints, or its one for each, shape (n,)."""
    valid = all(math.isfinite(value) and (signed or value >= 0.0) for value in given)
    if len(given) not in (1, len(joints)) or not valid:
        raise ProxyCbfError(
            f"{flag} is {list(given)}; give one number{'' if signed else ' of at least 0'}, or one "
            f"for each of {', '.join(joints)}."
        )
    return np.full(len(joints), given, dtype=float)


def state_limits(
    tree: Tree, joints: Sequence[str], given: Mapping[str, Sequence[float] | None]
) -> tuple[Tree, list[str]]:
    """The robot with these limits, by the attributes of FLAGS, and notes on what they replace."""
    limits: dict[str, dict[str, float]] = {name: {} for name in joints}
    notes = []
    for attribute, values in given.items():
        if values is None:
            continue
        flag, position = FLAGS[attribute], attribute in ("lower", "upper")
        endless, wider = [], []
        for name, value in zip(joints, per_joint(flag, values, joints, position), strict=True):
            joint = tree.movable[name]
            if position and joint.kind == "continuous":
                endless.append(name)
                continue
            own = getattr(joint, attribute)
            real = joint.lower < joint.upper if position else own > 0.0
            if real and (value < own if attribute == "lower" else value > own):
                wider.append(name)
            else:
                limits[name][attribute] = value
        if endless:
            notes.append(f"{flag} does not apply to the continuous {', '.join(endless)}.")
        if wider:
            notes.append(
                f"{flag} is past the URDF's own limit for {', '.join(wider)}, so that one is kept. "
                "If the URDF is wrong, correct it there."
            )
    stated = {name: entry for name, entry in limits.items() if entry}
    return Tree(with_limits(tree.description, stated)) if stated else tree, notes
