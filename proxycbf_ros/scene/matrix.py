"""Which pairs of names may touch, by the rules of MoveIt's allowed-collision matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from proxycbf_ros.errors import ProxyCbfError


@dataclass(frozen=True)
class Matrix:
    """A pair's entry decides. Without one, the pair needs a default, and none that forbids."""

    entries: Mapping[frozenset[str], bool] = field(default_factory=dict)
    defaults: Mapping[str, bool] = field(default_factory=dict)
    # move_group leaves out a name that has only a default and sorts after every name with an entry.
    last_name: str = ""

    @classmethod
    def from_table(
        cls,
        names: Sequence[str],
        rows: Sequence[Sequence[bool]],
        default_names: Sequence[str],
        default_values: Sequence[bool],
    ) -> "Matrix":
        """From the fields of MoveIt's message, which MoveIt reads above the diagonal only."""
        sizes = {len(names), len(rows), *map(len, rows)}
        if len(sizes) > 1 or len(default_names) != len(default_values):
            raise ProxyCbfError("its names and its values differ in number")
        bare = cls(defaults=dict(zip(default_names, map(bool, default_values), strict=True)))
        # The table is filled in from the defaults, so only a cell that differs is an entry.
        entries = {
            frozenset((first, second)): bool(rows[i][j])
            for (i, first), (j, second) in combinations(enumerate(names), 2)
            if bool(rows[i][j]) != bare.allows(first, second)
        }
        as_move_group = set(default_names) <= set(names) and list(names) == sorted(names)
        return replace(
            bare, entries=entries, last_name=names[-1] if names and as_move_group else ""
        )

    def allows(self, part: str, other: str) -> bool:
        if (entry := self.entry(part, other)) is not None:
            return entry
        given = [self.defaults[name] for name in (part, other) if name in self.defaults]
        return bool(given) and all(given) and not self.may_hide(other)

    def may_hide(self, name: str) -> bool:
        """Whether MoveIt could have a default that forbids this name, and not have sent it."""
        return "" < self.last_name < name

    def entry(self, first: str, second: str) -> bool | None:
        return self.entries.get(frozenset((first, second)))

    def with_entries(self, names: Iterable[str], other: str, allowed: bool) -> "Matrix":
        changes = {frozenset((name, other)): allowed for name in names}
        return replace(self, entries={**self.entries, **changes})

    def without(self, name: str) -> "Matrix":
        """Its entries go, and its default stays."""
        return replace(self, entries={k: v for k, v in self.entries.items() if name not in k})
