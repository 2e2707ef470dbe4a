"""Objects that the arm holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from proxycbf_ros.arrays import Array, Indices, row_norms
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.robot.points import Points

SMALL = 0.04  # m of radius, which the spheres of a gripper hide anyway


@dataclass(frozen=True)
class Held:
    """`solids` are its shape in the frame of `link`. `spheres` cover them: x, y, z and radius."""

    label: str
    link: str
    spheres: Array
    touch_links: tuple[str, ...] = ()
    solids: Sequence[Solid] = ()
    mass: float | None = None  # kg

    def fewest(self) -> Array:
        """Its spheres, or one around them all if that is small."""
        centre = self.spheres[:, :3].mean(axis=0)
        radius = (row_norms(self.spheres[:, :3] - centre) + self.spheres[:, 3]).max()
        return np.append(centre, radius)[None] if radius < SMALL else self.spheres


def held_pairs(points: Points, pairs: Indices, held: Held, own: Indices) -> Indices:
    """Pairs the object's `own` spheres with those that `pairs` keeps its link away from."""
    carrying = points.joints[pairs] == points.joints[own[0]]
    others = np.unique(pairs[carrying[:, ::-1] & ~carrying])
    kept = [index for index in others if points.frames[index] not in held.touch_links]
    return np.array(list(product(kept, own)), dtype=int).reshape(-1, 2)
