"""The heights (Z) of lines, which tell a flyover from a crossroads where two lines share a corner."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Point, Shape

_APART = 1  # in the map's unit of height; lines that meet differ by less, through rounding and pipe sizes


class Raised(tuple[float, float]):
    """A corner that keeps its height beside x and y."""

    height: float


class Gap(NamedTuple):
    """Two lines that share a corner on the map, one above the other."""

    height: float
    lower: int
    upper: int


def raised(corners: list[Point], heights: Iterable[Any]) -> list[Point]:
    """A line whose heights are all 0 has none: that is what a GIS writes where they are unknown."""
    known = list(map(cells.coordinate, heights))
    if not any(known) or None in known:
        return corners
    kept = list(map(Raised, corners))
    for corner, height in zip(kept, known, strict=True):
        corner.height = height or 0
    return list(kept)


def heights_of(part: Iterable[Point]) -> list[float | None]:
    return [getattr(corner, "height", None) for corner in part]


def gaps(shapes: Sequence[Shape]) -> dict[Point, Gap]:
    """The corners at which lines lie apart, and four ways or more meet."""
    levels, ways = defaultdict(list), defaultdict[Point, int](int)
    for line, shape in enumerate(shapes):
        for part in shape:
            for at, corner in enumerate(part if isinstance(part[0], Raised) else ()):
                levels[corner].append((getattr(corner, "height", 0), line))
                ways[corner] += (at > 0) + (at < len(part) - 1)
    found = {}
    for corner, own in levels.items():
        (low, lower), (high, upper) = min(own), max(own)
        if high - low > _APART and ways[corner] >= 4:
            found[corner] = Gap(high - low, lower, upper)
    return found
