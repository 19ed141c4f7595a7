"""A plan as GeoJSON: its repairs where the user's map has them, each crew's route, and each node's return."""

import json
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from shapely import LineString

from gnnpr.errors import InputError
from gnnpr.formats.cells import point
from gnnpr.formats.maps import WGS84, Drawing, converter, could_be_degrees
from gnnpr.formats.notices import notice
from gnnpr.formats.plans import (
    TIMES,
    Entry,
    entries,
    json_cell,
    made_with,
    plan_columns,
    plan_version,
    return_columns,
    returns_of,
    rows_of,
    tells_returns,
)
from gnnpr.formats.tables import Point, Shape
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.report.layout import look_like_degrees

_OF_A_REPAIR = (
    *("element", "link_to", "link_id", "name", "start_step", "finish_step"),
    *("crew", "demand", "utility_restored", "restored"),
)
Feature = tuple[dict[str, Any], Shape]


class Locations:
    """Where nodes and repairs are: in longitude and latitude if `on_globe`, otherwise in the network's own numbers."""

    def __init__(self, problem: Problem) -> None:
        self.drawing: Drawing = problem.drawing or Drawing(None, {})
        self._positions = {node.id: node.position for node in problem.nodes}
        try:
            self._convert = converter(self.drawing.system or WGS84, WGS84)
            self.on_globe = bool(self.drawing.system)
        except InputError:
            self._convert, self.on_globe = list, False

    @property
    def in_degrees(self) -> bool:
        """Also where no system is stated, and the numbers look like longitude and latitude."""
        if self.drawing.system:
            return self.on_globe
        return look_like_degrees(np.reshape(list(filter(None, map(point, self._positions.values()))), (-1, 2)))

    def of_node(self, node: Hashable) -> Shape:
        position = point(self._positions.get(node))
        return [self._convert([position])] if position else []

    def of_repair(self, entry: Entry) -> Shape:
        """A node's point; or a link's line as the map draws it, or else a straight one."""
        courses, ends = self.drawing.courses, frozenset(entry.ends)
        if course := courses.get((ends, entry.link_id)) or courses.get(ends):
            return [self._convert(part) for part in course]
        points = [part[0] for end in entry.ends for part in self.of_node(end)]
        return [points] if len(points) == len(entry.ends) else []

    def site(self, entry: Entry) -> Point | None:
        """Where a crew goes for a repair: to the node, or to the middle of the link."""
        shape = self.of_repair(entry)
        lines = [LineString(part) for part in shape if len(part) > 1]
        if not lines:
            return shape[0][0] if shape else None
        longest = max(lines, key=lambda line: line.length)
        west, _, east, _ = longest.bounds
        across_date_line = self.on_globe and east - west > 180  # its middle would be half the globe away
        return longest.interpolate(0 if across_date_line else 0.5, normalized=True).coords[0]


def check_drawn(problem: Problem, path: object) -> None:
    """Raise InputError if the network cannot be put on a map."""
    if all(point(node.position) is None for node in problem.nodes):
        raise InputError(f"cannot write {path}: no node has coordinates; add x and y, or longitude and latitude.")


def plan_geojson(result: Result) -> str:
    """In longitude and latitude where the coordinate system is known, and otherwise in the network's own numbers."""
    locations, planned = Locations(result.problem), list(entries(result))
    collection: dict[str, Any] = {"type": "FeatureCollection", "format_version": 3 if plan_version(result) >= 3 else 1}
    if (system := locations.drawing.system) and not locations.on_globe:  # GDAL and QGIS honour early GeoJSON's `crs`
        collection["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:" + system.replace(":", "::")}}
    collection |= {"service": result.service, "optimal": result.optimal, "estimated": result.estimated}
    collection["made_with"] = made_with(result.problem)
    features = list(_repairs(result, planned, locations))
    if undrawn := sum(not shape for _, shape in features):
        notice(f"{undrawn:,} of the repairs have no coordinates, so they are in the map's table only.")
    if not system and not could_be_degrees(part[0] for _, shape in features for part in shape):
        notice("The map keeps the network's coordinates, whose system is unknown; --crs puts it on the globe.")
    features += _routes(result.problem, planned, locations)
    if tells_returns(result):
        features += _returns(result, locations)
    lines = ",\n".join(
        json.dumps({"type": "Feature", "properties": properties, "geometry": _geometry(shape)}, default=json_cell)
        for properties, shape in features
    )
    return f'{json.dumps(collection)[:-1]}, "features": [\n{lines}]}}\n'


def _repairs(result: Result, planned: Sequence[Entry], locations: Locations) -> Iterator[Feature]:
    rows = rows_of(plan_columns(result))
    for order, (row, entry) in enumerate(zip(rows[len(rows) - len(planned) :], planned, strict=True), 1):
        properties = {"order": order} | {name: row.get(name) for name in _OF_A_REPAIR}
        if tells_returns(result):
            properties["kind"] = "repair"
        properties |= {
            name: cell for name, cell in row.items() if name.removesuffix("_at") in ("first_restored", *TIMES)
        }
        cells = {name: "; ".join(cell) if isinstance(cell, list) else cell for name, cell in properties.items()}
        yield cells, locations.of_repair(entry)


def _routes(problem: Problem, planned: Sequence[Entry], locations: Locations) -> Iterator[Feature]:
    """Straight lines from each crew's base through its sites."""
    for number, crew in enumerate(problem.roster, 1):
        if route := [entry for entry in planned if entry.crew == number]:
            base = [part[0] for part in locations.of_node(crew.base)]
            stops = [*base, *filter(None, map(locations.site, route))]
            steps = {"start_step": route[0].start_step, "finish_step": route[-1].finish_step}
            yield {"kind": "route", "crew": crew.name, "jobs": len(route)} | steps, [stops] if len(stops) > 1 else []


def _returns(result: Result, locations: Locations) -> Iterator[Feature]:
    """A point for each node that waits for some of its service."""
    for row, moment in zip(rows_of(return_columns(result)), returns_of(result).full, strict=True):
        if moment > 0 and (shape := locations.of_node(row["node"])):
            yield {"kind": "return"} | row, shape


def _geometry(shape: Shape) -> dict[str, Any] | None:
    if len(shape) != 1:
        return {"type": "MultiLineString", "coordinates": shape} if shape else None
    kind, coordinates = ("Point", shape[0][0]) if len(shape[0]) == 1 else ("LineString", shape[0])
    return {"type": kind, "coordinates": coordinates}
