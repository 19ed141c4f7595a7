"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class InputError(ValueError):
    """Input that gnnpr cannot use. The message names the cause and the fix, and the command exits 2 with it."""


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message."""
    rest = iter(items)
    shown = ", ".join(str(item) for item in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more} more" if more else shown


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known words; empty if none is near."""
    by_folded = {word.casefold(): word for word in known}
    near = get_close_matches(typed.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(by_folded[word] for word in near)}?" if near else ""
