"""Pairs of a part of the arm and a surface that may touch, or that have just done so."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from proxycbf_ros.arrays import Array

FAR = 1e3  # m: an h that never binds
# An eased pair may close by this, in m, so that two which face each other do not conflict.
SLACK = 0.001
# A smaller change of relief, in m, is not worth new tables.
FINEST = 0.1 * SLACK

Allowed = frozenset[tuple[str, str]]  # of a part and what it may touch


class Guard(NamedTuple):
    """A sphere or a hull, and the links or the held object that it covers."""

    name: str
    parts: frozenset[str]


class Relief:
    """`added` goes on top of each pair's h, shape (guards, others).

    A pair that may touch is out of reach. One whose allowance has ended, or that has just come to
    be, is eased: its stand-off lies just inside the widest gap that it has had since. So nothing
    pushes the arm, the pair cannot close, and once it has parted it is guarded like any other.
    """

    def __init__(
        self,
        guards: Sequence[Guard],
        others: Sequence[str],
        allowed: Allowed = frozenset(),
        before: "Relief | None" = None,
        arrivals: Collection[str] = (),
    ) -> None:
        self.guards, self.others = guards, others
        self.added = np.zeros((len(guards), len(others)))
        self._widest = np.full(self.added.shape, -np.inf)
        self._free = np.zeros(self.added.shape, dtype=bool)
        if before and before.added.any():
            rows, old_rows = _matches(guards, before.guards)
            columns, old_columns = _matches(others, before.others)
            new, old = np.ix_(rows, columns), np.ix_(old_rows, old_columns)
            self.added[new], self._widest[new] = before.added[old], before._widest[old]
        for other in {other for _, other in allowed}.intersection(others):
            parts = {part for part, name in allowed if name == other}
            self._free |= np.outer(
                [guard.parts <= parts for guard in guards], [name == other for name in others]
            ).astype(bool)
        if allowed or arrivals:
            anew = self._free.copy()
            anew[[guard.name in arrivals for guard in guards]] = True
            anew[:, [name in arrivals for name in others]] = True
            self.added[anew], self._widest[anew] = FAR, -np.inf
        self.eased = (self.added > 0.0) & ~self._free

    def fit(self, h: Array, standoffs: Array) -> bool:
        """Take the eased pairs' h and stand-offs, shape (pairs, rows of one). True on a change."""
        eased = self.eased
        before = self.added[eased]
        gaps = h - before[:, None]
        self._widest[eased] = widest = np.maximum(self._widest[eased], gaps[:, 0])
        needed = (standoffs - gaps).max(axis=1) + SLACK - (widest - gaps[:, 0])
        if needed.min() > 0.0 and np.abs(needed - before).max() < FINEST:
            return False
        self.added[eased] = np.maximum(needed, 0.0)
        self.eased = (self.added > 0.0) & ~self._free
        return True


def _matches(new: Sequence[Hashable], old: Sequence[Hashable]) -> tuple[Array, Array]:
    """The indices of what both have. Those of one name are matched in their order."""

    def numbered(names: Sequence[Hashable]) -> dict[Hashable, int]:
        counts: dict[Hashable, Iterator[int]] = defaultdict(count)
        return {(name, next(counts[name])): index for index, name in enumerate(names)}

    before = numbered(old)
    pairs = [(index, before[key]) for key, index in numbered(new).items() if key in before]
    table = np.array(pairs, dtype=int).reshape(-1, 2)
    return table[:, 0], table[:, 1]
