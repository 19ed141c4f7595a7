"""Maps in degrees that span the meridian of 180, where longitudes jump and GeoJSON cuts its lines in two."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from gnnpr.formats.tables.table import Point, Shape

_NEAR = 170


def can_be_unrolled(parts: Sequence[list[Point]]) -> bool:
    """Whether the lines lie on both sides of it, and none crosses the meridian of 0, where the jump would go."""
    longitudes = [x for part in parts for x, _ in part]
    if not (longitudes and -180 <= min(longitudes) < -_NEAR and _NEAR < max(longitudes) <= 180):
        return False
    return all((a < 0) == (b < 0) or abs(a - b) > 180 for part in parts for (a, _), (b, _) in pairwise(part))


def unrolled(points: Iterable[Point]) -> list[Point]:
    """With longitudes from 0 to 360."""
    return [(point[0] + 360, point[1]) if point[0] < 0 else point for point in points]


def rolled(point: Point) -> Point:
    return (round(point[0] - 360, 10), point[1]) if point[0] > 180 else point


def cut(course: list[Point]) -> Shape:
    """An unrolled line with its usual longitudes, in parts that each keep to one side."""
    parts: Shape = [[course[0]]]
    for (x, y), (next_x, next_y) in pairwise(course):
        if (x > 180) != (next_x > 180):
            crossing = 180.0, y + (next_y - y) * (180 - x) / (next_x - x)
            parts[-1].append(crossing)
            parts.append([crossing])
        parts[-1].append((next_x, next_y))
    drawn = [list(dict.fromkeys(part)) for part in parts] if len(parts) > 1 else parts
    return [
        [(round(x - 360, 10), y) for x, y in part] if any(x > 180 for x, _ in part) else part
        for part in drawn
        if len(part) > 1
    ] or [list(map(rolled, course))]


def seams(places: Sequence[Point]) -> list[tuple[int, int]]:
    """The pairs of places that are one, at 180 degrees east and west. A map of the whole world is joined by them."""
    east = {y: number for number, (x, y) in enumerate(places) if x == 180}
    return [(east[y], number) for number, (x, y) in enumerate(places) if x == -180 and y in east]
