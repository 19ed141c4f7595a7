"""Amounts that a reader works out from a model's numbers."""

import math
from collections.abc import Iterable, Sequence

from gnnpr.formats.tables import cells

_DIGITS = 10  # of the total


def on_one_scale(amounts: Sequence[float]) -> list[float]:
    """Rounded at one decimal place. Utilities are counted exactly, in a unit that divides them all."""
    whole = math.fsum(amounts)
    places = _DIGITS - math.ceil(math.log10(whole)) if 0 < whole < math.inf else 0
    return [round(amount, max(places, 0)) for amount in amounts]


def total(supplies: Iterable[float | None]) -> float | None:
    """None, which is no limit, if one of them has none; or if there is none at all."""
    limits = list(supplies)
    return None if None in limits or not limits else cells.rounded(math.fsum(filter(None, limits)))
