"""The errors that bad input raises, and words for their messages."""

from collections.abc import Hashable, Iterable
from difflib import get_close_matches
from itertools import islice
from typing import Any


class InputError(ValueError):
    """Input that gnnpr cannot use. The message names the cause and the fix, and the command exits 2 with it."""


class SimulationError(InputError):
    """A rule of service could not simulate a state: it raised, gave no number, or did not converge.

    Attributes:
        failed: the elements that were still failed in that state.
        result: the best plan that was found before it; None if there is none.
    """

    def __init__(self, message: str, failed: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.failed = frozenset(failed)
        self.result: Any = None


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
