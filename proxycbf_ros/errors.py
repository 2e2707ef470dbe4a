"""The package's one exception, and help for its messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class ProxyCbfError(Exception):
    """Refused input. The message names the cause and the fix."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a misspelt one, or nothing."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
