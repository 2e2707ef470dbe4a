"""Finds the arm in a URDF: its joints, its tip and the links that move as one."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import numbers, urdf
from proxycbf_ros.robot.model import Robot

GRIPPER = re.compile(r"grip|finger|jaw|knuckle|claw|thumb", re.IGNORECASE)
# Conventional names of a tool frame, best first.
TIP_NAMES = ("tcp", "tool", r"end_?eff|(^|_)eef?(_|$)", "(^|_)tip$", "flange")
# Branches of up to this many joints at the end of an arm are fingers.
FINGER_JOINTS = 4
FURTHEST = 13.0  # rad: beyond this, a URDF's limit is a placeholder


class Tree:
    """The URDF's links and joints."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.root = urdf.parse(description)
        numbers.tidy_dynamics(self.root)
        self.movable = urdf.movable_joints(self.root)
        self.links = {link.get("name", ""): link for link in self.root.findall("link")}
        self.parent: dict[str, str] = {}
        self._origins: dict[str, str] = {}
        self._children: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for joint in self.root.findall("joint"):
            name = joint.get("name", "")
            ends = [end.get("link") for k in ("parent", "child") for end in joint.findall(k)[:1]]
            if len(ends) != 2 or not set(ends) <= set(self.links) or ends[1] in self.parent:
                raise ProxyCbfError(
                    f"Joint {name!r} joins {ends}; give it one <parent> and one <child> that are "
                    "links of the URDF, and give no link two parents."
                )
            self.parent[str(ends[1])] = str(ends[0])
            origin = joint.find("origin[1][@xyz]")
            self._origins[str(ends[1])] = "0 0 0" if origin is None else origin.attrib["xyz"]
            self._children[str(ends[0])].append((name, str(ends[1])))
        roots = [link for link in self.links if link not in self.parent]
        if len(roots) != 1:
            raise ProxyCbfError(
                f"The URDF has the root links {roots}; it needs one. If it is a xacro file that "
                "only defines a macro, give the file that calls it."
            )
        self.base = roots[0]
        if looped := sorted(set(self.links) - set(self.carried(self.base, ()))):
            raise ProxyCbfError(f"The links {looped} form a loop; a URDF is a tree. Open it.")

    def offset(self, link: str) -> Array:
        """Where a link's joint is in its parent's frame, shape (3,)."""
        return np.array(self._origins[link].split(), dtype=float)

    def carried(self, link: str, moving: Sequence[str]) -> list[str]:
        """A link and all below it, as far as the `moving` joints."""
        below = [child for joint, child in self._children[link] if joint not in moving]
        return [link, *(other for child in below for other in self.carried(child, moving))]

    def next_joints(self, link: str) -> list[urdf.Joint]:
        """The movable joints on a link and on those fixed to it."""
        rigid = self.carried(link, list(self.movable))
        names = [joint for part in rigid for joint, _ in self._children[part]]
        return [self.movable[name] for name in names if name in self.movable]

    def ancestors(self, link: str) -> list[str]:
        """From a link's parent up to the root."""
        return [self.parent[link], *self.ancestors(self.parent[link])] if link != self.base else []

    def depth(self, joint: urdf.Joint) -> int:
        """The most independent joints on any path that starts with this one."""
        return (not joint.leader) + max(map(self.depth, self.next_joints(joint.child)), default=0)


def choose_joints(tree: Tree, tip: str = "") -> list[str]:
    """The independent joints from the base to the tip or the hand, without a gripper's."""
    if tip in tree.links:
        by_child = {joint.child: joint for joint in tree.movable.values()}
        path = [by_child[k] for k in reversed([tip, *tree.ancestors(tip)]) if k in by_child]
        chosen = [joint.leader or joint.name for joint in path]
    else:
        chosen = _trunk(tree)
    arm = list(dict.fromkeys(chosen))
    while len(arm) > 1 and GRIPPER.search(arm[-1]):
        arm.pop()
    if not arm:
        raise ProxyCbfError(
            f"No revolute, continuous or prismatic joint moves {tip or 'any link of the URDF'}."
        )
    return arm


def _trunk(tree: Tree) -> list[str]:
    chosen: list[str] = []
    branches = tree.next_joints(tree.base)
    while branches:
        branches.sort(key=tree.depth, reverse=True)
        longest, second = [*map(tree.depth, branches), 0][:2]
        forks = len(branches) > 1
        if forks and len(chosen) > 1 and longest <= min(second + 1, FINGER_JOINTS):
            break
        if second and longest <= second + 1:
            names = ", ".join(joint.name for joint in branches)
            raise ProxyCbfError(f"The URDF branches at {names}. Choose with --tip or --joints.")
        if not branches[0].leader:
            chosen.append(branches[0].name)
        branches = tree.next_joints(branches[0].child)
    return chosen


def choose_tip(tree: Tree, joints: Sequence[str]) -> str:
    """Of the frames fixed to the last moving link, one named like a tool's, or the furthest."""
    robot = Robot(tree.description, joints)
    moving = [tree.movable[name].child for name in urdf.drives(tree.movable, tuple(joints))]
    last = tree.movable[joints[-1]].child
    beyond = [link for link in moving if link == last or last in tree.ancestors(link)]
    last = max(beyond, key=lambda link: len(tree.ancestors(link)))
    frames = tree.carried(last, list(tree.movable))
    for pattern in TIP_NAMES:
        if named := [frame for frame in frames if re.search(pattern, frame, re.IGNORECASE)]:
            frames = named
            break
    zero = np.zeros(len(joints))
    origin = robot.pose(zero, last)[:3, 3]
    return max(frames, key=lambda k: round(math.dist(robot.pose(zero, k)[:3, 3], origin), 6))


def joint_range(joint: urdf.Joint) -> tuple[float, float]:
    """The positions to keep a joint within; NaN if it turns without end."""
    if joint.kind == "revolute" and joint.lower < -FURTHEST and joint.upper > FURTHEST:
        return math.nan, math.nan
    if joint.kind == "continuous":
        return math.nan, math.nan
    lower, upper = max(joint.lower, -FURTHEST), min(joint.upper, FURTHEST)
    soft = max(lower, joint.soft_lower), min(upper, joint.soft_upper)
    return soft if soft[0] < soft[1] else (lower, upper)


def missing_data(tree: Tree, joints: Sequence[str], dynamics: bool = True) -> list[str]:
    """What the URDF must still supply for these joints, one message each."""
    problems = []
    for name in joints:
        joint = tree.movable[name]
        if joint.leader:
            problems.append(f"Joint {name} mimics {joint.leader}; control that one in its place.")
            continue
        for attribute, value, flag in (
            ("effort", joint.effort, "--torque-limit"),
            ("velocity", joint.velocity, "--velocity-limit"),
        ):
            if not 0.0 < value < math.inf and (dynamics or attribute == "velocity"):
                problems.append(
                    f'Joint {name} needs <limit {attribute}="..."/> above zero, or {flag}.'
                )
        if joint.kind != "continuous" and not joint.lower < joint.upper:
            problems.append(
                f'Joint {name} needs <limit lower="..." upper="..."/> with lower below upper, '
                'or type="continuous", or --lower and --upper.'
            )
        moved = tree.carried(joint.child, ())
        if dynamics and not any(numbers.mass_of(tree.links[k]) for k in moved):
            problems.append(
                f"Joint {name} moves no mass: give link {joint.child} an <inertial> with its "
                "<mass>, centre of mass (<origin>) and <inertia>. Or give --mass, the whole "
                "robot's, for an estimate."
            )
    return problems


def massless_links(tree: Tree, joints: Sequence[str]) -> list[str]:
    """Links that the joints move and that have a shape but no inertia."""
    moved = dict.fromkeys(k for name in joints for k in tree.carried(tree.movable[name].child, ()))
    return [
        name
        for name in moved
        if not numbers.mass_of(tree.links[name])
        and any(tree.links[name].find(tag) is not None for tag in ("visual", "collision"))
    ]
