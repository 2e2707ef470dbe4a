"""Finds the arm in a URDF: its joints, its tip and the links that move as one."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

GRIPPER = re.compile(r"grip|finger|jaw|knuckle|claw|thumb", re.IGNORECASE)
# Conventional names of a tool frame, best first.
TIP_NAMES = ("tcp", "tool", r"end_?eff|(^|_)eef?(_|$)", "(^|_)tip$", "flange")
# Branches of up to this many joints at the end of an arm are fingers.
FINGER_JOINTS = 4


class Tree:
    """The URDF's links and joints."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.root = urdf.parse(description)
        self.movable = urdf.movable_joints(self.root)
        self.links = {link.get("name", ""): link for link in self.root.findall("link")}
        self.parent: dict[str, str] = {}
        self._children: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for joint in self.root.findall("joint"):
            name = joint.get("name", "")
            ends = [end.get("link") for tag in ("parent", "child") for end in joint.findall(tag)]
            if len(ends) != 2 or not set(ends) <= set(self.links) or ends[1] in self.parent:
                raise ProxyCbfError(
                    f"Joint {name!r} joins {ends}; give it one <parent> and one <child> that are "
                    "links of the URDF, and give no link two parents."
                )
            self.parent[str(ends[1])] = str(ends[0])
            self._children[str(ends[0])].append((name, str(ends[1])))
        roots = [link for link in self.links if link not in self.parent]
        if len(roots) != 1:
            raise ProxyCbfError(
                f"The URDF has the root links {roots}; it needs one. If it is a xacro file that "
                "only defines a macro, give the file that calls it."
            )
        self.base = roots[0]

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


def missing_data(tree: Tree, joints: Sequence[str], dynamics: bool = True) -> list[str]:
    """What the URDF must still supply for these joints, one message each."""
    problems = []
    for name in joints:
        joint = tree.movable[name]
        if joint.leader:
            problems.append(f"Joint {name} mimics {joint.leader}; control that one in its place.")
            continue
        for attribute, value in (("effort", joint.effort), ("velocity", joint.velocity)):
            if not 0.0 < value < math.inf and (dynamics or attribute == "velocity"):
                problems.append(f'Joint {name} needs <limit {attribute}="..."/> above zero.')
        if joint.kind != "continuous" and not joint.lower < joint.upper:
            problems.append(
                f'Joint {name} needs <limit lower="..." upper="..."/> with lower below upper, '
                'or type="continuous".'
            )
        moved = tree.carried(joint.child, ())
        if dynamics and all(tree.links[k].find("inertial") is None for k in moved):
            problems.append(
                f"Joint {name} moves no mass: give link {joint.child} an <inertial> with its "
                "<mass>, centre of mass (<origin>) and <inertia>."
            )
    return problems


def massless_links(tree: Tree, joints: Sequence[str]) -> list[str]:
    """Links that the joints move and that have a shape but no inertia."""
    moved = dict.fromkeys(k for name in joints for k in tree.carried(tree.movable[name].child, ()))
    return [
        name
        for name in moved
        if tree.links[name].find("inertial") is None
        and any(tree.links[name].find(tag) is not None for tag in ("visual", "collision"))
    ]
