"""Drives along a road network, in any format that gnnpr reads."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import Lookup
from gnnpr.formats.maps import systems
from gnnpr.formats.rosters import times
from gnnpr.formats.rosters.places import Positions, as_steps, metres_between, place_name
from gnnpr.formats.rosters.travel_table import unit_in
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Column, Table, fold, unit_of, words_of
from gnnpr.model.restoration import Floats

if TYPE_CHECKING:
    from gnnpr.formats.meaning.understanding import Understanding

USUAL_SPEED = "40 km/h"
_FARTHEST_METRES = 2000  # from a road; a place that is further off is more likely on another map
_SOURCES_AT_ONCE = 64
_TIME = ("minutes", "travel_time_min", "time_min", "travel_time", "drive_time", "free_flow_time", "time", "hours")
_SPEED = ("speed_kph", "speed_kmh", "speed_mph", "speed", "maxspeed", "speed_limit")
_LENGTH = ("length", "length_m", "length_km", "distance", "km", "miles")
_METRES_IN = {"km": 1000, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048}
# The ways in which a road may be driven, along its line and against it, by the value of `oneway`.
_DIRECTIONS = dict.fromkeys(("yes", "true", "1", "y", "f", "ft"), (True, False))
_DIRECTIONS |= dict.fromkeys(("-1", "reverse", "t", "tf"), (False, True))


class _Road(NamedTuple):
    source: int
    target: int
    seconds: float
    forward: bool
    backward: bool
    course: Floats | None  # from source to target


class RoadDrives:
    """A place joins the roads at the nearest point of one. Without coordinates, it must be a node of the roads."""

    def __init__(self, roads: Understanding, positions: Positions, speed: float | None, step: timedelta) -> None:
        self._file, self._positions, self._step = roads.source, positions, step
        self._speed = speed or times.speed(USUAL_SPEED, "the speed")
        nodes, directed = roads.nodes, roads.network.directed
        self._junctions = Lookup(nodes.ids, nodes.names)
        self._number_of = {node: number for number, node in enumerate(nodes.ids)}
        system, points = roads.structure.system, dict(zip(nodes.ids, nodes.positions, strict=True))
        if system is None and not systems.could_be_degrees(filter(None, nodes.positions)):
            system = positions.system  # unstated, so taken to be the network's
        self._in_degrees = system is not None or systems.could_be_degrees(filter(None, nodes.positions))
        convert = systems.converter(system or systems.WGS84, systems.WGS84)
        strands = roads.structure.strands if directed else roads.strands
        columns = {table: _Columns(table, roads.notices) for table in {strand.table for strand in strands}}
        self._roads, guessed = [], False
        for strand in strands:
            first, last = points[strand.source], points[strand.target]
            line = [point for part in strand.shape or [] for point in part] or [*filter(None, (first, last))]
            if first and len(line) > 1 and _is_nearer(line[-1], line[0], first):
                line = line[::-1]
            course = np.array(convert(line), float) if len(line) > 1 else None
            metres = None if course is None else metres_between(course[:-1], course[1:], self._in_degrees).sum()
            road = columns[strand.table]
            seconds, used_speed = road.seconds(strand.row, float(strand.share), metres, self._speed)
            guessed |= used_speed
            ways = road.directions(strand.row, directed)
            self._roads.append(
                _Road(self._number_of[strand.source], self._number_of[strand.target], seconds, *ways, course)
            )
        if guessed and speed is None:
            roads.notices.append(
                f"{self._file}: roads without a speed are driven at {USUAL_SPEED}; --speed sets another."
            )

    def __call__(self, places: Sequence[Hashable]) -> Floats:
        from scipy.sparse import csgraph

        on_map = self._positions.exist and any(road.course is not None for road in self._roads)
        stops, off_road = self._snapped(places) if on_map else ({}, np.zeros(len(places)))
        first = len(self._number_of)
        vertices = np.arange(first, first + len(places))
        arcs = [arc for number, road in enumerate(self._roads) for arc in _arcs(road, stops.get(number, []))]
        graph = _graph(arcs + ([] if on_map else self._by_id(places)), first + len(places))
        _, parts = csgraph.connected_components(graph, connection="strong")
        if apart := np.flatnonzero(parts[vertices] != np.bincount(parts[vertices]).argmax()).tolist():
            names = listed(place_name(places[number]) for number in apart)
            raise InputError(f"no road of {self._file} leads to and from {names}; mend the roads, or use --travel.")
        seconds = np.empty((len(places), len(places)))
        for start in range(0, len(places), _SOURCES_AT_ONCE):
            rows = slice(start, start + _SOURCES_AT_ONCE)
            seconds[rows] = csgraph.dijkstra(graph, indices=vertices[rows])[:, vertices]
        seconds += off_road[:, None]
        seconds += off_road
        np.fill_diagonal(seconds, 0)
        return as_steps(seconds, self._step)

    def _snapped(self, places: Sequence[Hashable]) -> tuple[dict[int, list[tuple[float, int]]], Floats]:
        """For each road, the places on it as (share of its length, vertex); and each place's seconds off the road."""
        import shapely

        if self._in_degrees != self._positions.in_degrees:
            raise InputError(f"{self._file} and the network are in different coordinates; give theirs with --crs.")
        points = self._positions.of(places)
        origin = points[0].copy()

        def in_metres(coordinates: Floats) -> Floats:
            if not self._in_degrees:
                return coordinates
            offsets = (coordinates - origin + 180) % 360 - 180
            return offsets * np.array(systems.metres_a_unit(systems.WGS84, (origin[0], origin[1])))

        drawn = {number: road.course for number, road in enumerate(self._roads) if road.course is not None}
        lines = shapely.transform([shapely.LineString(course) for course in drawn.values()], in_metres)
        sites, tree, numbers = shapely.points(in_metres(points)), shapely.STRtree(lines), list(drawn)
        gaps = shapely.distance(sites, lines[tree.nearest(sites)])
        if far := [place_name(place) for place, gap in zip(places, gaps, strict=True) if gap > _FARTHEST_METRES]:
            raise InputError(f"no road of {self._file} comes within {_FARTHEST_METRES / 1000:g} km of {listed(far)}.")
        stops: dict[int, list[tuple[float, int]]] = {}
        # A road may be listed once for each direction, and the place then lies on both.
        for site, line in tree.query(sites, "dwithin", gaps + 0.01).T.tolist():
            share = np.nan_to_num(shapely.line_locate_point(lines[line], sites[site], normalized=True))
            stops.setdefault(numbers[line], []).append((float(share), len(self._number_of) + site))
        return stops, gaps / self._speed

    def _by_id(self, places: Sequence[Hashable]) -> list[tuple[int, int, float]]:
        """Arcs that put each place at the junction of its id; a cut link, at that of its first end that has one."""
        arcs = []
        for vertex, place in enumerate(places, len(self._number_of)):
            ends = [place, *place] if isinstance(place, tuple) else [place]
            if not (found := [node for end in ends for node in self._junctions.by_id(end)]):
                raise InputError(f"{place_name(place)} is no node of {self._file}, and no coordinates say where it is.")
            arcs += [(vertex, self._number_of[found[0]], 0.0), (self._number_of[found[0]], vertex, 0.0)]
        return arcs


class _Columns:
    """What a table of roads says of their times, lengths, speeds and directions."""

    def __init__(self, table: Table, notices: list[str]) -> None:
        self._table, self._one_way = table, table.column("oneway")
        self._time, self._speed, self._length = (table.column(*names) for names in (_TIME, _SPEED, _LENGTH))
        self._time_unit = timedelta(minutes=1)
        if self._time and (unit := unit_in(self._time.header)):
            self._time_unit = unit
        elif self._time and fold(self._time.header) == "traveltime" and table.column("osmid"):
            self._time_unit = timedelta(seconds=1)  # as OSMnx writes it
        elif self._time:
            notices.append(f"{table.file}: {self._time.header!r} names no unit, and is taken as minutes.")

    def seconds(self, row: int, share: float, metres: float | None, usual_speed: float) -> tuple[float, bool]:
        """The time for a share of a row's road, and whether it rests on the usual speed."""
        where = self._table.where(row)
        if (typed := _cell(self._time, row)) is not None:
            span = times.duration(typed) or self._time_unit * float(cells.amount(typed, f"{where}: the time"))
            return span.total_seconds() * share, False
        if metres is None and self._length and (typed := _cell(self._length, row)) is not None:
            unit = next((_METRES_IN[word] for word in words_of(self._length.header) if word in _METRES_IN), 1)
            metres = float(cells.amount(typed, f"{where}: the length")) * unit * share
        if metres is None:
            raise InputError(f"{where}: the road has no coordinates, length or time; add a column `minutes`.")
        # Maps also hold words such as `walk` or `DE:urban`, lists of limits, and 0 for an unknown one.
        if self._speed and (found := re.search(r"(\d*[1-9]\d*(?:[.,]\d+)?) ?(mph)?", str(_cell(self._speed, row)))):
            in_mph = found[2] or "mph" in (*words_of(self._speed.header), unit_of(self._speed.header))
            return metres / times.speed(found[1] + ("mph" if in_mph else ""), f"{where}: the speed"), False
        return metres / usual_speed, True

    def directions(self, row: int, directed: bool) -> tuple[bool, bool]:
        if directed:
            return True, False
        return _DIRECTIONS.get(str(_cell(self._one_way, row)).casefold().removesuffix(".0"), (True, True))


def _cell(column: Column | None, row: int) -> Any:
    return None if column is None or cells.is_blank(column.values[row]) else column.values[row]


def _is_nearer(point: Sequence[float], other: Sequence[float], to: Sequence[float]) -> bool:
    return bool(np.hypot(point[0] - to[0], point[1] - to[1]) < np.hypot(other[0] - to[0], other[1] - to[1]))


def _arcs(road: _Road, stops: list[tuple[float, int]]) -> list[tuple[int, int, float]]:
    """The road, cut at the places that lie on it."""
    arcs = []
    for (start, tail), (end, head) in pairwise([(0.0, road.source), *sorted(stops), (1.0, road.target)]):
        seconds = (end - start) * road.seconds
        arcs += [(tail, head, seconds)] if road.forward or start == end else []
        arcs += [(head, tail, seconds)] if road.backward or start == end else []
    return arcs


def _graph(arcs: list[tuple[int, int, float]], size: int) -> Any:
    from scipy.sparse import csr_array

    quickest = {(tail, head): seconds for tail, head, seconds in sorted(arcs, key=lambda arc: -arc[2])}
    tails, heads = np.array(list(quickest), np.int32).reshape(-1, 2).T
    return csr_array((np.array(list(quickest.values())), (tails, heads)), shape=(size, size))
