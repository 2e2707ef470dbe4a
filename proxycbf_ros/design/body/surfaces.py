"""The surfaces of the whole robot: the arm's base, its moving links, and whatever else is there."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.meshes import ball, hull, link_shapes
from proxycbf_ros.design.body.spheres import Surface
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot

# As shares of the arm's length: how far spheres stand proud, and the radius of an unknown link.
BULGE, GUESSED_RADIUS = 0.025, 0.07
SWEEP_STEPS = 7
SWAY = 2.0  # bulges by which the sweep of a link that counts as still may be larger than the link


@dataclass
class Body:
    """By link, in its frame. Links fixed to it, and a gripper in any opening, count as its own."""

    bulge: float  # m
    guessed_radius: float  # m
    surfaces: dict[str, Surface] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)  # links of unknown shape
    unread: list[str] = field(default_factory=list)  # mesh files
    # The rest of the robot, if it was asked for. What stands still is among the `surfaces`.
    others: dict[str, Surface] = field(default_factory=dict)  # moved by joints that are not ours
    rest: list[str] = field(default_factory=list)  # all its links that have a shape
    shapeless: list[str] = field(default_factory=list)  # those whose mesh cannot be read


def read_body(tree: Tree, robot: Robot, folder: Path, whole_robot: bool = False) -> Body:
    """`folder` is the URDF's, where the search for meshes starts."""
    driven = list(urdf.drives(tree.movable, robot.joints))
    moving = sorted((tree.movable[k].child for k in driven), key=lambda k: len(tree.ancestors(k)))
    # Every joint is free in this one, to sweep a gripper through its range.
    whole = Robot(tree.description, [k for k, joint in tree.movable.items() if not joint.leader])
    length = _length(tree, whole, robot.tip_frame, moving[0])
    body = Body(BULGE * length, GUESSED_RADIUS * length)
    above = tree.ancestors(moving[0])
    base = next((k for k in above if tree.links[k].find("*/geometry") is not None), above[0])
    for link in (base, *moving):
        parts = [base] if link == base else tree.carried(link, driven)
        shapes, complete = [], True
        for part in parts:
            own, unread = link_shapes(tree.links[part], folder)
            poses = _sweep(tree, whole, link, part)
            for shape in own:
                swept = np.concatenate([shape @ pose[:3, :3].T + pose[:3, 3] for pose in poses])
                shapes.append(hull(swept.reshape(-1, 3)) if len(poses) > 1 else swept)
            body.unread += unread
            complete = complete and not unread
        if not (shapes and complete):
            body.guessed.append(link)
            shapes.append(hull(_guess(tree, whole, link, parts, body.guessed_radius)))
        body.surfaces[link] = Surface(shapes)
    arm = {base, *(part for link in moving for part in tree.carried(link, ()))}
    body.rest = [
        k for k, link in tree.links.items() if k not in arm and link.find("*/geometry") is not None
    ]
    if whole_robot:
        _read_rest(tree, whole, above[0], folder, body)
    return body


def _read_rest(tree: Tree, whole: Robot, mount: str, folder: Path, body: Body) -> None:
    """A link that hardly leaves its place, such as a wheel, stands still and covers its sweep."""
    still: dict[str, Surface] = {}
    for link in body.rest:
        shapes, unread = link_shapes(tree.links[link], folder)
        if unread or not shapes:
            body.shapeless.append(link)
            continue
        apart = {link, *tree.ancestors(link)} ^ {mount, *tree.ancestors(mount)}
        joints = [joint for joint in tree.movable.values() if joint.child in apart]
        if joints and len(joints) < 3:
            into_link = np.linalg.inv(whole.pose(_rest(tree, whole), link))
            resting = into_link @ whole.pose(_rest(tree, whole), mount)
            poses = [resting @ pose for pose in _poses_over(tree, whole, joints, mount, link)]
            corners = hull(np.concatenate(shapes).reshape(-1, 3)).reshape(-1, 3)
            swept = np.vstack([corners @ pose[:3, :3].T + pose[:3, 3] for pose in poses])
            if (np.ptp(swept, axis=0) - np.ptp(corners, axis=0)).max() < SWAY * body.bulge:
                shapes, joints = [hull(swept)], []
        (body.others if joints else still)[link] = Surface(shapes)
    body.surfaces = still | body.surfaces


def _rest(tree: Tree, whole: Robot) -> Array:
    return np.array([tree.movable[name].rest for name in whole.joints])


def _length(tree: Tree, whole: Robot, tip: str, first: str) -> float:
    """The length of the chain from the first joint to the tip, with its slides extended."""
    chain = [k for k in (tip, *tree.ancestors(tip)) if k not in tree.ancestors(first)]
    origins = np.array([whole.pose(_rest(tree, whole), link)[:3, 3] for link in chain])
    slides = [j for j in tree.movable.values() if j.kind == "prismatic" and j.child in chain]
    travel = np.nansum([min(joint.upper - joint.lower, 0.5) for joint in slides])
    return max(float(np.linalg.norm(np.diff(origins, axis=0), axis=1).sum() + travel), 0.2)


def _sweep(tree: Tree, whole: Robot, link: str, part: str) -> list[Array]:
    """A part's poses in a link's frame, over the range of the uncontrolled joints between."""
    between = {part, *tree.ancestors(part)} - {link, *tree.ancestors(link)}
    joints = [joint for joint in tree.movable.values() if joint.child in between]
    return _poses_over(tree, whole, joints, link, part)


def _poses_over(
    tree: Tree, whole: Robot, joints: list[urdf.Joint], link: str, part: str
) -> list[Array]:
    leaders = [name for name in whole.joints if any(name in (j.name, j.leader) for j in joints)]
    ranges = []
    for name in leaders:
        lower, upper = tree.movable[name].lower, tree.movable[name].upper
        ends = (lower, upper) if lower <= upper else (-np.pi, np.pi)
        ranges.append(np.linspace(*ends, SWEEP_STEPS if len(leaders) < 3 else 3))
    poses, q = [], _rest(tree, whole)
    for positions in itertools.product(*ranges):
        q[[whole.joints.index(name) for name in leaders]] = positions
        poses.append(np.linalg.inv(whole.pose(q, link)) @ whole.pose(q, part))
    return poses


def _guess(tree: Tree, whole: Robot, link: str, parts: list[str], radius: float) -> Array:
    """A tube through the link's frames and on to the next joints."""
    frames = [*parts, *(child for child, parent in tree.parent.items() if parent in parts)]
    q = _rest(tree, whole)
    into_link = np.linalg.inv(whole.pose(q, link))
    return np.vstack([ball(radius) + (into_link @ whole.pose(q, k))[:3, 3] for k in frames])
