"""Coordinate systems. Longitude and latitude need no extra; any other system needs pyproj."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.tables.table import Point

WGS84 = "EPSG:4326"
_METRES_A_DEGREE = 111_195


def needs_extra(what: str) -> InputError:
    return InputError(f"{what} needs the extra gis; in gnnpr's folder, run: pip install '.[gis]'")


def checked(typed: str) -> str:
    """The user's --crs. Raises InputError unless it is a known code."""
    authority, _, code = typed.strip().upper().partition("+")[0].rpartition(":")
    system = f"{authority or 'EPSG'}:{code}"
    if authority not in ("", "EPSG", "ESRI") or not code.isdecimal():
        raise InputError(f"--crs is {typed!r}; give an EPSG code, such as EPSG:27700.")
    converter(system, WGS84)
    return system


def is_local(system: str | None) -> bool:
    """Whether it is a site's own grid, which says nothing of where on the Earth it lies."""
    return bool(system and system.lstrip().upper().startswith(("LOCAL_CS", "ENGCRS", "ENGINEERINGCRS")))


def could_be_degrees(points: Iterable[Point]) -> bool:
    return all(abs(x) <= 360 and abs(y) <= 90 for x, y in points)


def converter(source: str, target: str) -> Callable[[Sequence[Point]], list[Point]]:
    """It takes and gives x before y. Raises InputError for an unknown system, or a point that lies outside it."""
    if source == target:
        return list
    try:
        import pyproj
    except ImportError as error:
        raise needs_extra(f"the coordinate system {source[:40]}") from error
    pyproj.network.set_network_enabled(False)
    try:
        transformer: Any = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"the coordinate system {source[:40]} is unknown; give the right one with --crs.") from error

    def convert(points: Sequence[Point]) -> list[Point]:
        converted = list(zip(*transformer.transform([x for x, _ in points], [y for _, y in points]), strict=True))
        if not all(math.isfinite(x + y) and (target != WGS84 or abs(y) <= 90) for x, y in converted):
            raise InputError(f"the point {points[0]} or one near it lies outside {source[:40]}; set --crs.")
        return converted

    return convert


def metres_a_unit(system: str, near: Point) -> Point:
    """Along x and along y, measured there, so that it holds for degrees, feet and Web Mercator alike."""
    step, (x, y) = 1e-3, near
    here, *beside = converter(system, WGS84)([near, (x + step, y), (x, y + step)])
    shrink = max(math.cos(math.radians(here[1])), 1e-3)
    along_x, along_y = (math.hypot(math.remainder(lon - here[0], 360) * shrink, lat - here[1]) for lon, lat in beside)
    return along_x * _METRES_A_DEGREE / step, along_y * _METRES_A_DEGREE / step
