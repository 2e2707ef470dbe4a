"""Inertias for links that have none, from their shapes and the robot's total mass."""

from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from proxycbf_ros.arrays import Array
from proxycbf_ros.design.body.meshes import ball, link_shapes
from proxycbf_ros.design.reading.chain import Tree
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.numbers import mass_of

# The arm's true inertia may be this share below the estimate. A UR5e's is, in some directions.
ESTIMATE_ERROR = 0.5
SAMPLES = 4000
# The radius of a link of unknown shape, as a share of all the distances between joints.
ROD_RADIUS = 0.05
# Arms have about 1000 to 2500 kg/m³ within their hulls, and plastic ones a few hundred.
DENSITIES = (100.0, 8000.0)


def estimate_inertials(
    tree: Tree, folder: Path, total: float
) -> tuple[dict[str, list[float]], list[str]]:
    """By link: mass, its centre, and ixx, ixy, ixz, iyy, iyz, izz about that. Also notes.

    What the URDF's own masses leave of `total` kg fills the other links at one density.
    """
    masses = {name: mass_of(link) for name, link in tree.links.items()}
    solids, rods = {}, []
    for name in (name for name, mass in masses.items() if not mass):
        shapes, unread = link_shapes(tree.links[name], folder)
        if unread or (not shapes and _is_bare(tree, name)):
            shapes.append(_rod(tree, name))
            rods.append(name)
        if shapes:
            solids[name] = _filled(shapes)
    left = total - sum(masses.values())
    if not solids:
        raise ProxyCbfError("Every link with a shape has a mass in the URDF. Leave out --mass.")
    if left <= 0.0:
        raise ProxyCbfError(
            f"--mass is {total:g} kg, but the URDF's own masses come to {total - left:.3g} kg. "
            f"Give the whole robot's mass, with that of {', '.join(solids)}."
        )
    density = left / sum(volumes.sum() for _, volumes in solids.values())
    notes = [
        f"The inertias of {', '.join(solids)} are an estimate: {left:.3g} kg, spread evenly "
        "through their shapes. One link's mass can be far off, so the gains allow for an arm "
        f"{ESTIMATE_ERROR:.0%} lighter. Real inertias in the URDF would make it quicker."
    ]
    if rods:
        notes.append(f"For want of a shape, {', '.join(rods)} are weighed as rods between joints.")
    if not DENSITIES[0] <= density <= DENSITIES[1]:
        notes.append(
            f"That mass makes {density:.3g} kg/m³, which no arm has. Check that --mass is in kg, "
            "and counts all that the URDF describes."
        )
    return {k: _inertial(at, density * volumes) for k, (at, volumes) in solids.items()}, notes


def _is_bare(tree: Tree, link: str) -> bool:
    """Whether a joint moves the link, and nothing fixed to it has a shape or a mass."""
    parts = [tree.links[name] for name in tree.carried(link, list(tree.movable))]
    moves = any(joint.child == link for joint in tree.movable.values())
    return moves and not any(mass_of(k) or k.find("*/geometry") is not None for k in parts)


def _rod(tree: Tree, link: str) -> Array:
    ends = [tree.offset(child) for child, parent in tree.parent.items() if parent == link]
    length = max(sum(float(np.linalg.norm(tree.offset(child))) for child in tree.parent), 0.2)
    return np.vstack([ball(ROD_RADIUS * length) + end for end in (np.zeros(3), *ends)])


def _filled(shapes: list[Array]) -> tuple[Array, Array]:
    """Points (k, 3) that fill the shapes' convex hulls, and the volume that each stands for."""
    generator = np.random.default_rng(0)
    hulls = [ConvexHull(np.unique(s.reshape(-1, 3), axis=0), qhull_options="QJ") for s in shapes]
    points, volumes = [], []
    for index, hull in enumerate(hulls):
        middle = hull.points[hull.vertices].mean(axis=0)
        edges = hull.points[hull.simplices] - middle  # of tetrahedra about the middle
        sizes = np.abs(np.linalg.det(edges)) + 1e-30
        chosen = edges[generator.choice(len(sizes), SAMPLES, p=sizes / sizes.sum())]
        weights = generator.dirichlet(np.ones(4), SAMPLES)[:, :3]
        inside = middle + np.einsum("kc,kci->ki", weights, chosen)
        for earlier in hulls[:index]:  # an overlap counts once
            beyond = np.full(len(inside), -np.inf)
            for faces in np.array_split(earlier.equations, len(earlier.equations) // 500 + 1):
                beyond = np.maximum(beyond, (inside @ faces[:, :3].T + faces[:, 3]).max(axis=1))
            inside = inside[beyond > 0.0]
        points.append(inside)
        volumes.append(np.full(len(inside), hull.volume / SAMPLES))
    return np.concatenate(points), np.concatenate(volumes)


def _inertial(points: Array, masses: Array) -> list[float]:
    centre = masses @ points / masses.sum()
    spread = (points - centre).T * masses @ (points - centre)
    moments = (np.trace(spread) * np.eye(3) - spread)[np.triu_indices(3)]
    return [float(f"{value:.4g}") for value in (masses.sum(), *centre.round(4), *moments)]
