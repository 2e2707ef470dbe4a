"""Where the cube and the bin stand on the table, which is at z = 0. Lengths are in m."""

import math
from dataclasses import dataclass

import numpy as np

from proxycbf_ros.arrays import Array

CUBE = 0.025
BIN_WIDTH, BIN_HEIGHT, WALL = 0.25, 0.12, 0.005  # outside; the Panda's hand is 0.204 wide
MASSES = 0.05, 1.0  # kg
# From the arm's base. Here a Panda can point its hand straight down.
CUBE_RANGE, BIN_RANGE = (0.35, 0.65), (0.45, 0.6)
# The two stand on either side of the x axis, at these angles, so that the hand fits between them.
CUBE_BEARING, BIN_BEARING = (0.05, 1.0), (0.75, 1.1)


@dataclass(frozen=True)
class Cell:
    """`cube` and `bin` are the x and y of the middle, and the yaw in rad. `mass` is the cube's."""

    cube: tuple[float, float, float]
    bin: tuple[float, float, float]
    mass: float

    @classmethod
    def random(cls, seed: int) -> "Cell":
        generator = np.random.default_rng([seed, 5])
        side = generator.choice([-1.0, 1.0])

        def place(distance: float, bearing: float) -> tuple[float, float, float]:
            # A square is the same after a quarter turn, so these are all its yaws.
            yaw = bearing + generator.uniform(-math.pi / 4, math.pi / 4)
            return distance * math.cos(bearing), distance * math.sin(bearing), float(yaw)

        return cls(
            place(generator.uniform(*CUBE_RANGE), -side * generator.uniform(*CUBE_BEARING)),
            place(generator.uniform(*BIN_RANGE), side * generator.uniform(*BIN_BEARING)),
            generator.uniform(*MASSES),
        )

    @property
    def bin_rotation(self) -> Array:
        cos, sin = math.cos(self.bin[2]), math.sin(self.bin[2])
        return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])

    def is_in_bin(self, point: Array) -> bool:
        """Whether a cube with this middle lies on the bin's floor."""
        x, y, z = (point - [*self.bin[:2], 0.0]).dot(self.bin_rotation)
        return bool(max(abs(x), abs(y)) < BIN_WIDTH / 2 - WALL and z < WALL + CUBE)


def bin_boxes() -> list[tuple[Array, Array]]:
    """The size and middle of the bin's floor and of each wall, in the bin's frame."""
    boxes = [([BIN_WIDTH, BIN_WIDTH, WALL], [0.0, 0.0, WALL / 2])]
    for offset in ((BIN_WIDTH - WALL) / 2, (WALL - BIN_WIDTH) / 2):
        boxes.append(([WALL, BIN_WIDTH, BIN_HEIGHT], [offset, 0.0, BIN_HEIGHT / 2]))
        boxes.append(([BIN_WIDTH, WALL, BIN_HEIGHT], [0.0, offset, BIN_HEIGHT / 2]))
    return [(np.array(size), np.array(middle)) for size, middle in boxes]
