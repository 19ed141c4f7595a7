"""Curves in well-known text, which Shapely does not read, as lines."""

import cmath
import math
import re

from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Point, Shape

CURVED = re.compile(r"\s*(CIRCULARSTRING|COMPOUNDCURVE|MULTICURVE)\b", re.IGNORECASE)
_STRETCH = re.compile(r"(CIRCULARSTRING\s*Z?M?\s*)?\(([^()]+)\)", re.IGNORECASE)
_STEP = math.radians(1)


def shape_of(text: str) -> Shape | None:
    """A part for each stretch; None if the text is malformed."""
    shape: Shape = []
    for circular, numbers in _STRETCH.findall(text):
        corners = [corner for pair in numbers.split(",") if (corner := cells.point(pair.split()))]
        if len(corners) != numbers.count(",") + 1 or len(corners) < 2 or (circular and len(corners) % 2 == 0):
            return None
        if circular:
            arcs = [_arc(*corners[at : at + 3]) for at in range(0, len(corners) - 2, 2)]
            corners = [corner for arc in arcs for corner in arc] + corners[-1:]
        if shape and shape[-1][-1] == corners[0]:
            shape[-1] += corners[1:]
        else:
            shape.append(corners)
    return shape or None


def _arc(start: Point, middle: Point, end: Point) -> list[Point]:
    """The corners from the start to just before the end, along the circle through all three."""
    origin = complex(*start)
    b, c = complex(*middle) - origin, complex(*end) - origin
    turn = (b.conjugate() * c).imag
    if c and abs(turn) <= 1e-9 * abs(b) * abs(c):
        return [start, middle]
    centre = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * turn) if c else b / 2
    corners = []
    for first, near, far in (start, 0j, b), (middle, b, c):
        sweep = cmath.phase((far - centre) * (near - centre).conjugate()) % math.tau - math.tau * (turn < 0)
        steps = max(1, math.ceil(abs(sweep) / _STEP))
        between = (origin + centre + (near - centre) * cmath.rect(1, sweep * step / steps) for step in range(1, steps))
        corners += [first, *((corner.real, corner.imag) for corner in between)]
    return corners
