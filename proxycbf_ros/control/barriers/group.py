"""What every kind of barrier provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from proxycbf_ros.arrays import Array, Indices


class BarrierGroup(ABC):
    """m barriers that are evaluated together. Derivatives are in (q, t), so n + 1 wide."""

    curved = True
    _label: str

    @abstractmethod
    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        """h, shape (m,), and its gradient, shape (m, n + 1)."""

    def values(self, q: Array, time: float) -> Array:
        """h alone, at a pose that the arm may never take."""
        return self.evaluate(q, time)[0]

    @abstractmethod
    def hessians(self, rows: Indices) -> Array:
        """The Hessians of k rows at the last evaluation, shape (k, n + 1, n + 1)."""

    def name(self, row: int) -> str:
        """What the status calls a row."""
        return self._label


def central_differences(
    function: Callable[[Array], Array | float], q: Array, step: float = 1e-5
) -> Array:
    """The derivative of a function of q, with q along the first axis."""
    moves = step * np.eye(len(q))
    return np.array([function(q + move) - function(q - move) for move in moves]) / (2 * step)


def static_hessian(hessian: Array) -> Array:
    """An (n, n) Hessian as that of one barrier that does not move, (1, n + 1, n + 1)."""
    padded = np.zeros((1, len(hessian) + 1, len(hessian) + 1))
    padded[0, :-1, :-1] = (hessian + hessian.T) / 2
    return padded
