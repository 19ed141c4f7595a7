"""From layers of features to tables of nodes and links."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.maps import curves, heights, systems
from gnnpr.formats.tables import cells, keys, picking
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import GEOMETRY, Network, Point, Shape, Table, fold

Layer = tuple[Table, list[Any]]  # with each row's GeoJSON geometry, or None
_LINE_TEXT = re.compile("LINESTRING|CIRCULARSTRING|COMPOUNDCURVE|MULTICURVE", re.IGNORECASE)


def network(file: File, layers: Sequence[Layer]) -> Network:
    """Points are nodes and lines are links. Raises InputError unless it is clear which layers hold them."""
    file.titles = [table.title for table, _ in layers]
    if file.role == "damage":
        return Network(None, _damage(file, layers))
    parted = [_parted(file, *layer) for layer in layers]
    points, lines, areas, plain = ([parts[kind] for parts in parted if parts[kind].rows] for kind in range(4))
    if file.role == "links":
        points = areas = plain = []
    points = picking.pick(file, points or (areas if file.role == "nodes" else []) or plain, "nodes", "layer")
    points += [table for table in areas + plain if table not in points and picking.is_named(file, table.title)]
    for table in areas + plain:
        if table not in points:
            what = "areas" if table in areas else "rows without a geometry"
            file.notices.append(f"{table.file}: {len(table.rows):,} {what} are left out; --layer takes them for nodes.")
    if file.role == "nodes" and points and len(layers) > 1:
        file.notices += [f"{table.file}: left out, as --links gives the links." for table in lines]
        lines = []
    lines = picking.pick(file, lines, "links", "layer")
    if not lines and (not points or file.role == "links"):
        raise InputError(f"{file.name} has no lines; give the layer with the pipes, cables or roads.")
    for table in points[1:]:
        align(table, points[0].system)
    return Network(picking.all_nodes(file, points) if points else None, lines)


def _damage(file: File, layers: Sequence[Layer]) -> list[Table]:
    """The layers that are named as damage, or else all, with the shape of each row."""
    taken = [layer for layer in layers if picking.is_damage(layer[0].title)] or layers
    for table, geometries in taken:
        drawn = [[part for _, part in _drawn_at(table, *numbered)] or None for numbered in enumerate(geometries)]
        if any(drawn):
            table.put(GEOMETRY, drawn)
    tables = [table for table, _ in taken]
    picking.name_unread_damage(file, [table.title for table, _ in layers if table.rows], tables, "layer")
    return tables


def _drawn_at(layer: Table, row: int, geometry: Any) -> list[tuple[str, list[Point]]]:
    try:
        return list(_drawn(geometry))
    except (TypeError, KeyError, ValueError, AttributeError) as error:
        raise InputError(f"{layer.where(row)}: its geometry is malformed; repair it in a GIS.") from error


def _parted(file: File, layer: Table, geometries: list[Any]) -> list[Table]:
    """Its points, lines, areas, and what is not drawn. A row that names two ends is a link, however it is drawn."""
    points, lines, areas, plain = parts = [replace(layer, rows=[], places=[], used={}) for _ in range(4)]
    pairs = [pair for pair in keys.end_pairs(layer, file.chosen) if not keys.is_vague(pair) or not any(geometries)]
    undrawn, scattered = [], []
    for number, (row, place, geometry) in enumerate(zip(layer.rows, layer.places, geometries, strict=True)):
        drawn = _drawn_at(layer, number, geometry)
        shape = [part for kind, part in drawn if kind == "line"]
        if shape or any(all(column.values[number] not in (None, "") for column in pair) for pair in pairs):
            lines.add(row | {GEOMETRY: shape or [part for _, part in drawn[:1]] or None}, place)
        elif drawn:
            kind, part = drawn[0]
            centre = fmean(x for x, _ in part), fmean(y for _, y in part)
            (points if kind == "point" else areas).add(row | {GEOMETRY: [[centre]]}, place)
            scattered += [place] * (kind == "point" and any(other != part for _, other in drawn))
        else:
            undrawn.append((row, place, str(geometry and geometry["type"])))
    if scattered:
        file.notices.append(f"{layer.file}, feature {listed(scattered)}: of its several points, the first is the node.")
    if points.rows and lines.rows:
        _share_out(file, undrawn, points, lines)
    else:
        for row, place, _ in undrawn:
            (points if points.rows else lines if lines.rows else plain).add(row, place)
    for table in parts:  # in a file of both, points and lines each carry the other's columns, blank
        blank = {header for header in layer.headers if all(row.get(header) is None for row in table.rows)}
        if blank and len(table.rows) < len(layer.rows):
            table.rows = [{header: row[header] for header in row if header not in blank} for row in table.rows]
    return parts


def _share_out(file: File, undrawn: list[tuple[dict[str, Any], int, str]], points: Table, lines: Table) -> None:
    """In a layer of both, a row with no coordinates goes by its kind of geometry, or else by the columns it fills."""

    def filled(*rows: dict[str, Any]) -> set[str]:
        return {header for row in rows for header, value in row.items() if value is not None} - {GEOMETRY}

    of_points, of_lines, guessed = *(filled(*table.rows) if undrawn else set() for table in (points, lines)), []
    for row, place, kind in undrawn:
        is_line = "Line" in kind or ("Point" not in kind and len(filled(row) ^ of_lines) < len(filled(row) ^ of_points))
        (lines if is_line else points).add(row, place)
        guessed += [place] * (not is_line)
    if guessed:
        file.notices.append(f"{points.file}, feature {listed(guessed)}: it has no coordinates, and is taken as a node.")


def _drawn(geometry: Any) -> Iterator[tuple[str, list[Point]]]:
    if not geometry:
        return
    if (kind := geometry["type"]) == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _drawn(member)
        return
    for part in geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]:
        name = {"Point": "point", "LineString": "line", "Polygon": "area"}[kind.removeprefix("Multi")]
        if len(part):
            found = [cells.point(pair) for pair in ([part] if name == "point" else part if name == "line" else part[0])]
            if None in found or not found:
                raise ValueError("not coordinates")
            if name == "line" and len(part[0]) > 2:
                found = heights.raised(found, (corner[2] if len(corner) > 2 else None for corner in part))  # type: ignore[arg-type,assignment]
            yield name, found  # type: ignore[misc]


def shapes(table: Table) -> list[Shape | None]:
    """Each link's line, from a map layer or from a column of well-known text."""
    header = next(
        (name for name in table.headers if fold(name).startswith((GEOMETRY, "wkt")) and _drawn_in(table, name)), None
    )
    if header is None:
        return [None] * len(table.rows)
    return [_shape(value) for value in table.use("line on the map", table.exactly(header))]


def _drawn_in(table: Table, header: str) -> bool:
    values = (row.get(header) for row in table.rows[:100])
    return any(isinstance(value, list) or _LINE_TEXT.search(str(value)[:40]) for value in values)


def _shape(value: Any) -> Shape | None:
    if isinstance(value, str):
        import shapely

        if curves.CURVED.match(text := value.rpartition(";")[2]):
            return curves.shape_of(text)
        try:
            drawn = shapely.from_wkt(text, on_invalid="ignore") if text.count("(") < 1000 else None
            return [part for kind, part in _drawn(drawn and drawn.__geo_interface__) if kind == "line"] or None
        except (ValueError, NotImplementedError):
            return None
    is_shape = isinstance(value, list) and all(isinstance(part, list) and part for part in value)
    return value if is_shape and value and all(isinstance(part[0], tuple) for part in value) else None


def align(table: Table, system: str | None) -> None:
    """Bring a layer's geometry into that coordinate system, where both are known."""
    if not system or not table.system or table.system == system or any(map(systems.is_local, (system, table.system))):
        return
    convert = systems.converter(table.system, system)

    def moved(part: list[Point]) -> list[Point]:
        return heights.raised(convert(part), heights.heights_of(part))

    table.put(GEOMETRY, [shape and list(map(moved, shape)) for shape in shapes(table)])
    table.system = system
