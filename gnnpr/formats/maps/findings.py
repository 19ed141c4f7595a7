"""Notices on how lines were joined, where a map may not mean what it seems to."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence

from gnnpr.errors import listed
from gnnpr.formats.maps.heights import Gap
from gnnpr.formats.maps.joining import Joined
from gnnpr.formats.tables.table import Point

Where = Callable[[int], str]  # the file and the place of a line


def of_joining(joined: Joined, where: Where, ids: Sequence[Hashable], unit: str, reach: float) -> Iterator[str]:
    option = f"--tolerance, which is {reach:g} {unit}"
    if joined.loose_ends:
        gap, line, (x, y) = joined.loose_ends[0]
        miss = f" and misses by {gap:.3g} {unit}" if math.isfinite(gap) else ""
        yield (
            f"{where(line)}: a loose end at {x:.10g},{y:.10g} meets no point or line{miss} "
            f"(loose ends: {len(joined.loose_ends):,}). To join more, raise {option}."
        )
    if lone := joined.lone_points:
        yield (
            f"No line touches the point {listed(repr(ids[node]) for _, node in lone)}; the nearest is {lone[0][0]:.3g} "
            f"{unit} from one. To join more, raise {option}."
        )
    if joined.passed:
        node, line = joined.passed[0]
        yield (
            f"{where(line)} runs through {ids[node]!r}, where other lines end, and is joined to it (such places: "
            f"{len(joined.passed):,}). Columns from_node and to_node would settle what each line joins."
        )
    if joined.twins:
        pairs = listed(f"{ids[a]!r} and {ids[b]!r}" for a, b in joined.twins)
        yield f"The points {pairs} are at one place, so they are joined, and the lines end at the second."
    if joined.crossings:
        a, b = joined.crossings[0]
        yield (
            f"{where(a)} crosses {where(b)} with no shared vertex or point, so the two are not joined "
            f"(crossings: {len(joined.crossings):,})."
        )


def of_heights(gaps: Mapping[Point, Gap], nodes: set[Point | None], where: Where) -> Iterator[str]:
    """Lines that end at one place are joined whatever their heights, as a sewer is at a drop."""
    for met, outcome in (False, "so the two are not joined"), (True, "and is joined to it at the node there"):
        if found := [gap for corner, gap in gaps.items() if (corner in nodes) == met]:
            yield (
                f"{where(found[0].upper)} passes over {where(found[0].lower)} at a height of {found[0].height:.3g}, "
                f"{outcome} (such places: {len(found):,})."
            )
