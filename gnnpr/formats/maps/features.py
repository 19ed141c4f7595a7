"""From layers of features to tables of nodes and links."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.maps import systems
from gnnpr.formats.tables import cells, keys, picking
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import GEOMETRY, Network, Point, Shape, Table, fold

Layer = tuple[Table, list[Any]]  # with each row's GeoJSON geometry, or None


def network(file: File, layers: Sequence[Layer]) -> Network:
    """Points are nodes and lines are links. Raises InputError unless it is clear which layers hold them."""
    file.titles = [table.title for table, _ in layers]
    if file.role == "damage":
        named = [table for table, _ in layers if picking.is_damage(table.title)]
        return Network(None, named or [table for table, _ in layers])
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


def _parted(file: File, layer: Table, geometries: list[Any]) -> list[Table]:
    """Its points, lines, areas, and what is not drawn. A row that names two ends is a link, however it is drawn."""
    points, lines, areas, plain = parts = [replace(layer, rows=[], places=[], used={}) for _ in range(4)]
    pairs = [pair for pair in keys.end_pairs(layer, file.chosen) if not keys.is_vague(pair) or not any(geometries)]
    undrawn = []
    for number, (row, place, geometry) in enumerate(zip(layer.rows, layer.places, geometries, strict=True)):
        try:
            drawn = list(_drawn(geometry))
        except (TypeError, KeyError, ValueError, AttributeError) as error:
            raise InputError(f"{layer.where(number)}: its geometry is malformed; repair it in a GIS.") from error
        shape = [part for kind, part in drawn if kind == "line"]
        if shape or any(all(column.values[number] not in (None, "") for column in pair) for pair in pairs):
            lines.add(row | {GEOMETRY: shape or [part for _, part in drawn[:1]] or None}, place)
        elif drawn:
            kind, part = drawn[0]
            centre = fmean(x for x, _ in part), fmean(y for _, y in part)
            (points if kind == "point" else areas).add(row | {GEOMETRY: [[centre]]}, place)
        else:
            undrawn.append((row, place))
    for row, place in undrawn:
        (points if points.rows else lines if lines.rows else plain).add(row, place)
    for table in parts:  # in a file of both, points and lines each carry the other's columns, blank
        blank = {header for header in layer.headers if all(row.get(header) is None for row in table.rows)}
        if blank and len(table.rows) < len(layer.rows):
            table.rows = [{header: row[header] for header in row if header not in blank} for row in table.rows]
    return parts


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
            yield name, found  # type: ignore[misc]


def shapes(table: Table) -> list[Shape | None]:
    """Each link's line, from a map layer or from a column of well-known text."""
    header = next(
        (name for name in table.headers if fold(name).startswith((GEOMETRY, "wkt")) and _drawn_in(table, name)), None
    )
    return [_shape(value) for value in table.use("line on the map", (header and table.exactly(header)) or None)]


def _drawn_in(table: Table, header: str) -> bool:
    values = (row.get(header) for row in table.rows[:100])
    return any(isinstance(value, list) or "LINESTRING" in str(value)[:40].upper() for value in values)


def _shape(value: Any) -> Shape | None:
    if isinstance(value, str):
        import shapely

        drawn = shapely.from_wkt(value.rpartition(";")[2], on_invalid="ignore") if value.count("(") < 1000 else None
        try:
            return [part for kind, part in _drawn(drawn and drawn.__geo_interface__) if kind == "line"] or None
        except ValueError:
            return None
    is_shape = isinstance(value, list) and all(isinstance(part, list) and part for part in value)
    return value if is_shape and value and all(type(part[0]) is tuple for part in value) else None


def align(table: Table, system: str | None) -> None:
    """Bring a layer's geometry into that coordinate system, where both are known."""
    if not system or not table.system or table.system == system:
        return
    convert = systems.converter(table.system, system)
    table.put(GEOMETRY, (shape and [convert(part) for part in shape] for shape in shapes(table)))
    table.system = system
