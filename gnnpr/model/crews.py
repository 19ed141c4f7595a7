"""How many crews are on hand in each step."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from gnnpr.errors import InputError


def checked_crews(crews: object) -> tuple[int, ...]:
    """The crews in each step; the last entry repeats. Raises InputError unless whole, from 1, and never falling."""
    several = isinstance(crews, Sequence | np.ndarray) and not isinstance(crews, str | bytes)
    entries: list[Any] = list(crews) if several else [crews]  # type: ignore[call-overload]
    if not entries or not all(map(_is_count, entries)):
        raise InputError(f"crews is {crews!r}; it must be a whole number from 1, or a list of them for each step.")
    counts = [int(entry) for entry in entries]
    for step, (before, after) in enumerate(pairwise(counts), 2):
        if after < before:
            raise InputError(f"crews falls from {before} to {after} in step {step}; crews may arrive, but not leave.")
    return tuple(counts[: counts.index(counts[-1]) + 1])


def _is_count(value: Any) -> bool:
    try:
        return isinstance(value, Real | Decimal) and not isinstance(value, bool) and value == int(value) >= 1  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return False
