"""Geometry: coordinate systems, and shapes from GeoJSON and from well-known text.

Longitude and latitude need no extra; any other system needs pyproj.
"""

import cmath
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.cells import amount, coordinate, point
from gnnpr.formats.file import File
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import GEOMETRY, WGS84, Point, Shape, Table, fold
from gnnpr.options import Options

_TOLERANCE = 0.1  # metres: more than the rounding of degrees to six places, less than the space between two mains
_METRES_A_DEGREE = 111_195
# A compound system names that of the map first, and then that of the heights.
_CODE = re.compile(r"CRS84|(EPSG|ESRI)(?::[\d.]*:|:|/\d/)(\d{1,7})(?![\d.:])")
_PROJ = re.compile(r"\+proj=\w+( \+(?!init|file|\w*grids)\w+(=[\w.,-]+)?)*")  # with no parameter that names a file
LINE_TEXT = re.compile(r"(?i)(LINESTRING|CIRCULARSTRING|COMPOUNDCURVE|MULTICURVE)\s*Z?M?\s*\(")
_STRETCH = re.compile(r"(CIRCULARSTRING\s*Z?M?\s*)?\(([^()]+)\)", re.IGNORECASE)
_ARC_STEP = math.radians(1)


class Drawing(NamedTuple):
    """What a file says of the map beyond the nodes' positions."""

    system: str | None
    courses: Mapping[Any, Shape]  # of cut links, by the frozenset of their ends, or by that and their id


class Raised(tuple[float, float]):
    """A corner of a line that keeps its height beside x and y."""

    height: float


def tolerance_in(options: Options) -> float:
    return float(amount(_TOLERANCE if options.tolerance is None else options.tolerance, "--tolerance"))


def needs_extra(what: str) -> InputError:
    return InputError(f'{what} needs the extra gis; in gnnpr\'s folder, run: pip install ".[gis]"')


def stated_system(file: File, crs: object) -> str | None:
    """The system that a file's `crs` names; None if it has none. A link to another file is never followed."""
    if code := _CODE.search(str(crs).upper()):
        return f"{code[1]}:{code[2]}" if code[1] else WGS84
    if _PROJ.fullmatch(str(crs).strip()):  # as older OSMnx writes it
        return str(crs).strip()
    if crs and not file.options.crs:
        notice(f"{file.name}: its crs is not an EPSG code, so it is ignored; --crs gives one.")
    return None


def checked(typed: str) -> str:
    """The user's --crs. Raises InputError unless it is a known code."""
    code = re.fullmatch(r"(?:(EPSG|ESRI):)?(\d+)(\+.*)?", typed.strip().upper())
    if not code:
        raise InputError(f"--crs is {typed!r}; give an EPSG code, such as EPSG:27700.")
    converter(system := f"{code[1] or 'EPSG'}:{code[2]}", WGS84)
    return system


def is_local(system: str | None) -> bool:
    """Whether it is a site's own grid, which says nothing of where on the Earth it lies."""
    return str(system).startswith(("LOCAL_CS", "ENGCRS", "ENGINEERINGCRS"))


def could_be_degrees(points: Iterable[Point]) -> bool:
    return all(abs(x) <= 360 and abs(y) <= 90 for x, y in points)


def converter(source: str, target: str) -> Callable[[Sequence[Point]], list[Point]]:
    """It takes and gives x before y. Raises InputError for an unknown system, or a point that lies outside it."""
    if source == target:
        return list
    try:
        import pyproj

        pyproj.network.set_network_enabled(False)
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except ImportError as error:
        raise needs_extra(f"the coordinate system {source[:40]}") from error
    except RuntimeError as error:
        raise InputError(f"the coordinate system {source[:40]} is unknown; give the right one with --crs.") from error

    def convert(points: Sequence[Point]) -> list[Point]:
        converted = list(zip(*transformer.transform([x for x, _ in points], [y for _, y in points]), strict=True))
        if not all(math.isfinite(x + y) and (target != WGS84 or abs(y) <= 90) for x, y in converted):
            raise InputError(f"the point {points[0]} or one near it lies outside {source[:40]}; set --crs.")
        return converted

    return convert


def metres_a_unit(system: str, near: Point) -> Point:
    """Along x and along y, measured there, so that it holds for degrees, feet and Web Mercator alike."""
    step = 1e-3
    x, y = near
    here, *beside = converter(system, WGS84)([near, (x + step, y), (x, y + step)])
    shrink = max(math.cos(math.radians(here[1])), 1e-3)
    along_x, along_y = (math.hypot(math.remainder(lon - here[0], 360) * shrink, lat - here[1]) for lon, lat in beside)
    return along_x * _METRES_A_DEGREE / step, along_y * _METRES_A_DEGREE / step


def align(table: Table, system: str | None) -> None:
    """Bring a layer's geometry into that coordinate system, where both are known."""
    if not system or table.system in (None, system) or is_local(system) or is_local(table.system):
        return
    convert = converter(str(table.system), system)

    def moved(part: list[Point]) -> list[Point]:
        return _raised(convert(part), [getattr(corner, "height", None) for corner in part])

    table.put(GEOMETRY, [shape and list(map(moved, shape)) for shape in shapes(table)])
    table.system = system


def parts_of(geometry: Any) -> Iterator[tuple[str, list[Point]]]:
    """Each Point, LineString or Polygon of a GeoJSON geometry, with its corners. Raises if it is malformed."""
    if not geometry:
        return
    kind = geometry["type"].removeprefix("Multi")
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from parts_of(member)
        return
    for part in filter(len, [geometry["coordinates"]] if kind == geometry["type"] else geometry["coordinates"]):
        given = {"Point": [part], "LineString": part, "Polygon": part[0]}[kind]
        corners = list(filter(None, map(point, given)))
        if not corners or len(corners) < len(given):
            raise ValueError("not coordinates")
        yield kind, _raised(corners, [coordinate(corner[2]) if len(corner) > 2 else None for corner in given])


def _raised(corners: list[Point], heights: list[Any]) -> list[Point]:
    """A line whose heights are all 0 has none: that is what a GIS writes where they are unknown."""
    if not any(heights) or None in heights:
        return corners
    raised = list(map(Raised, corners))
    for corner, height in zip(raised, heights, strict=True):
        corner.height = height
    return list(raised)


def shapes(table: Table) -> list[Shape | None]:
    """Each link's line, from a map layer or from a column of well-known text."""
    for column in table.columns():
        if fold(column.header).startswith((GEOMETRY, "wkt")) and any(found := list(map(_shape, column.values))):
            table.use("line on the map", column)
            return found
    return [None] * len(table.rows)


def _shape(cell: Any) -> Shape | None:
    if isinstance(cell, str):
        return _written_shape(cell) if LINE_TEXT.search(cell[:60]) else None
    is_shape = isinstance(cell, list) and all(isinstance(part, list) and part for part in cell)
    return cell if is_shape and cell and all(isinstance(part[0], tuple) for part in cell) else None


def _written_shape(text: str) -> Shape | None:
    """From well-known text, whose curves Shapely does not read; None if it is malformed."""
    shape: Shape = []
    axes = 2 if re.match(r"[^(]*[^Z]M\s*\(", text) else 3  # a measure is no height
    for circular, numbers in _STRETCH.findall(text):
        given = [corner.split()[:axes] for corner in numbers.split(",")]
        try:
            ((_, corners),) = parts_of({"type": "LineString", "coordinates": given})
        except ValueError:
            return None
        if len(corners) < 2 or (circular and len(corners) % 2 == 0):
            return None
        if circular:
            arcs = (_arc(*corners[at : at + 3]) for at in range(0, len(corners) - 2, 2))
            corners = [corner for arc in arcs for corner in arc] + corners[-1:]
        shape.append(corners)
    return shape or None


def _arc(start: Point, middle: Point, end: Point) -> list[Point]:
    """The corners from the start to just before the end, along the circle through all three."""
    origin = complex(*start)
    b, c = complex(*middle) - origin, complex(*end) - origin
    turn = (b.conjugate() * c).imag
    if c and abs(turn) <= 1e-9 * abs(b) * abs(c):  # a straight line
        return [start, middle]
    centre = (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * turn) if c else b / 2
    sweep = (cmath.phase(1 - c / centre) % math.tau or math.tau) - math.tau * (turn < 0)
    steps = math.ceil(abs(sweep) / _ARC_STEP)
    between = (origin + centre - centre * cmath.rect(1, sweep * step / steps) for step in range(1, steps))
    return [start, *((corner.real, corner.imag) for corner in between)]
