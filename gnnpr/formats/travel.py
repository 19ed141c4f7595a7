"""The drives between jobs and bases: as the crow flies, along roads, or from a table of times."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from itertools import compress, pairwise, product, repeat
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, times
from gnnpr.formats.columns import widest_row
from gnnpr.formats.file import File, read_tables
from gnnpr.formats.lookup import Lookup, grouped, loose
from gnnpr.formats.maps import WGS84, converter, could_be_degrees, metres_a_unit
from gnnpr.formats.network import Strand
from gnnpr.formats.tables import Column, Point, Table, fold, words_of
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats
from gnnpr.options import Options

_EARTH_METRES = 6_371_009
_PARTS_OF_A_STEP = 10**6
_ROWS_AT_ONCE = 64  # keeps the memory for thousands of places near that of the matrix itself
_NEAR_METRES = 2000  # a place that is further from any road is on another map; two that are further apart need a drive

_USUAL_SPEED = "40 km/h"
_SLOWEST, _FASTEST = 1, 42  # metres a second, of a typical road
_TIME = ("minutes", "travel_time_min", "time_min", "travel_time", "drive_time", "free_flow_time", "time", "hours")
_SPEED = ("speed_kph", "speed_kmh", "speed_mph", "speed", "maxspeed", "speed_limit")
_LENGTH = ("length", "length_m", "length_km", "distance", "km", "miles")
# Maps also hold words such as `walk` or `DE:urban`, lists of limits, and 0 for an unknown one.
_SPEED_LIMIT = re.compile(r"(\d*[1-9]\d*(?:[.,]\d+)?) ?(mph)?")
_CLASS = ("highway", "fclass", "road_class", "class", "type")
_METRES_IN = {"km": 1000, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048}
# OpenStreetMap's classes of ways that no lorry can use, and its keys for lines that are no ways at all.
_UNDRIVABLE = re.compile(
    r"\b(footway|footpath|path|steps|pedestrian|cycleway|bridleway|corridor|platform|elevator|via_ferrata|raceway"
    r"|bus_guideway|proposed|planned|construction|abandoned|razed|disused)\b"
)
_NO_ROAD = ("waterway", "railway", "aerialway", "barrier", "power", "man_made", "natural", "boundary")
# Roads do have directions, dead ends and bridges, which are worth a notice in a network of pipes or wires.
_USUAL_FOR_ROADS = "is directed|a loose end| crosses | runs through "
_OTHER_TAG = re.compile(r'"(\w+)"=>"([^"]*)"')  # as GDAL packs the tags that have no column

_FROM = ("from", "origin", "source", "start", "fromid", "originid", "sourceid", "fromnode", "fromsite", "inputid")
_TO = ("to", "destination", "target", "end", "toid", "destinationid", "targetid", "tonode", "tosite", "dest")
_TIME_WORDS = {"time", "times", "duration", "steps", "drive", "travel", "traveltime"}
_DISTANCE_WORDS = {"km", "miles", "mi", "metres", "meters", "kilometers", "kilometres", "distance", "length"}
_BETWEEN_ENDS = re.compile(r"\s*(?:->|[-–—,;/|])\s*")
_UNFILLED = (None, "", "-", "–", "—")
# What routers write where they find no way.
_NO_ROUTE = re.compile(r"(?i)inf(inity)?|∞|no ?(route|path)|unreachable|(-1|9{5,}|2147483647)(\.0)?|.*e\+?[1-9]\d+")
_LONGEST_DRIVE = 3 * times.DAY
_MOST_BARE_STEPS = 5  # a table whose drives pass this may as well be in minutes

_Points = Mapping[Hashable, Point | None]
_Arcs = dict[tuple[int, int], float]  # the seconds from one vertex to another


def drives_of(
    problem: Problem, bases: _Points, options: Options, notices: list[str], read_network: Callable[[str, Options], Any]
) -> Drives:
    """By --travel, or else --roads, or else --speed. `bases` has the coordinates of those that are no nodes."""
    if isinstance(options.travel, str | os.PathLike):
        return _TableDrives(problem, bases, options, File(os.fspath(options.travel), options=options, notices=notices))
    if options.roads is None:
        drives: Drives = _StraightDrives(problem, bases, options)
        if drives.system is None:
            unit = "longitude and latitude" if drives.in_degrees else "metres"
            notices.append(f"For the drives, the coordinates are taken as {unit}; --crs names others.")
        return drives
    own = Options(default_utility=0, default_demand=0, encoding=options.encoding, repeated_links="parallel")
    roads = read_network(os.fspath(options.roads), own)
    drives = _RoadDrives(problem, bases, options, roads)
    notices += [notice for notice in roads.notices if not re.search(_USUAL_FOR_ROADS, notice)]
    return drives


class Drives:
    """Gives the matrix of drives, in steps, between any places. Raises InputError for one that it cannot reach.

    `options` are those of `read` that made it, which a plan keeps for a re-plan.
    """

    def __init__(self, problem: Problem, bases: _Points, options: Options) -> None:
        self.step, self.speed = problem.step, times.speed(_USUAL_SPEED if options.speed is None else options.speed)
        self.options = {name: os.path.abspath(path) for name in ("travel", "roads") if (path := getattr(options, name))}
        if options.speed is not None:
            self.options["speed"] = str(options.speed)
        self.system: str | None = problem.drawing.system if problem.drawing else None
        self.points = {node.id: point for node in problem.nodes if (point := cells.point(node.position))}
        self.in_degrees = self.system is not None or could_be_degrees(self.points.values())
        self.points |= {base: point for base, point in bases.items() if point}

    def __call__(self, places: Sequence[Hashable]) -> Floats:
        # Rounded down, so that 50 minutes of driving and 10 of work still end within the hour.
        drives = self.seconds(places)
        np.fill_diagonal(drives, 0)
        drives *= _PARTS_OF_A_STEP / self.step.total_seconds()
        drives += 1e-4  # above the noise of floats, so that a round time stays round
        np.floor(drives, out=drives)
        drives /= _PARTS_OF_A_STEP
        return drives

    def seconds(self, places: Sequence[Hashable]) -> Floats:
        raise NotImplementedError

    def positions(self, places: Sequence[Hashable]) -> Floats:
        """In degrees if `in_degrees`. A cut link is repaired midway between its ends."""
        ends = [[self.points[end] for end in _ends(place, self.points)] for place in places]
        if lacking := [_name(place) for place, points in zip(places, ends, strict=True) if not points]:
            raise InputError(
                f"no drive can be worked out to {listed(lacking)}, for lack of coordinates; "
                "add them to the network, or give a table of times with --travel."
            )
        convert = converter(self.system or WGS84, WGS84)
        first, last = (np.array(convert([points[at] for points in ends]), float) for at in (0, -1))
        if self.in_degrees:
            last[:, 0] -= 360 * np.round((last[:, 0] - first[:, 0]) / 360)  # across the date line
        return (first + last) / 2


def _ends(place: Hashable, known: Mapping[Any, Any]) -> list[Any]:
    """The place itself if it is known, or else those of a link's ends that are."""
    if place in known:
        return [place]
    return [end for end in place if end in known] if isinstance(place, tuple | frozenset) else []


def _name(place: Any) -> str:
    is_link = isinstance(place, tuple | frozenset) and len(place) == 2
    return f"the link {' – '.join(sorted(map(repr, place)))}" if is_link else repr(place)


def _metres(first: Floats, second: Floats, in_degrees: bool) -> Floats:
    """Between points along the last axis: on the globe if they are longitudes and latitudes, else in a plane."""
    if not in_degrees:
        return np.hypot(first[..., 0] - second[..., 0], first[..., 1] - second[..., 1])
    a, b = np.radians(first), np.radians(second)
    along, across = np.sin((a[..., 1] - b[..., 1]) / 2), np.sin((a[..., 0] - b[..., 0]) / 2)
    haversine = along**2 + np.cos(a[..., 1]) * np.cos(b[..., 1]) * across**2
    return 2 * _EARTH_METRES * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def _quickest(arcs: _Arcs, size: int, vertices: Sequence[int]) -> Floats:
    """The seconds between those of the graph's vertices; infinite where there is no way."""
    from scipy.sparse import csgraph, csr_array

    tails, heads = np.array(list(arcs), np.int32).reshape(-1, 2).T
    graph = csr_array((np.array(list(arcs.values())), (tails, heads)), shape=(size, size))
    seconds = np.empty((len(vertices), len(vertices)))
    for first in range(0, len(vertices), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        seconds[rows] = csgraph.dijkstra(graph, indices=vertices[rows])[:, vertices]
    return seconds


class _StraightDrives(Drives):
    """In a straight line, at one speed."""

    def seconds(self, places: Sequence[Hashable]) -> Floats:
        points, seconds = self.positions(places), np.empty((len(places), len(places)))
        for first in range(0, len(places), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            seconds[rows] = _metres(points[rows, None], points[None], self.in_degrees) / self.speed
        return seconds


class _Road(NamedTuple):
    ends: list[int]
    course: Any  # its points from the first end to the second; None where it is not on a map
    seconds: float
    ways: tuple[bool, bool]  # whether it may be driven along its course, and against it


class _RoadDrives(Drives):
    """A place joins the roads at the nearest point of one. Without coordinates, it must be a node of the roads."""

    def __init__(self, problem: Problem, bases: _Points, options: Options, roads: Any) -> None:
        super().__init__(problem, bases, options)
        nodes, directed = roads.nodes, roads.network.directed
        self._file, self._junctions = roads.source, Lookup(nodes.ids, nodes.names)
        self._number_of = {node: number for number, node in enumerate(nodes.ids)}
        in_degrees = could_be_degrees(filter(None, nodes.positions))
        system = roads.structure.system or (None if in_degrees else self.system)  # unstated, it is the network's
        self._in_degrees = in_degrees or system is not None
        convert = converter(system or WGS84, WGS84)
        self._roads: list[_Road] = []
        for table, strands in grouped((strand.table, strand) for strand in roads.serving).items():
            _unpack_tags(table)
            undrivable = _undrivable(table, roads.notices)
            strands = [strand for strand in strands if strand.row not in undrivable]
            ends = [[self._number_of[strand.source], self._number_of[strand.target]] for strand in strands]
            courses = []
            for strand, pair in zip(strands, ends, strict=True):
                first, last = (nodes.positions[end] for end in pair)
                line = [point for part in strand.shape or [] for point in part] or [*filter(None, (first, last))]
                if first and math.dist(line[-1], first) < math.dist(line[0], first):
                    # A directed link leads from its source. Any other road is one way along its line.
                    (line if directed else pair).reverse()
                courses.append(np.array(convert(line), float) if len(line) > 1 else None)
            metres = [None if c is None else _metres(c[:-1], c[1:], self._in_degrees).sum() for c in courses]
            seconds = self._driving_times(table, strands, metres, roads.notices)
            ways = [(True, False)] * len(table.rows) if directed else _directions(table)
            self._roads += map(_Road, ends, courses, seconds, (ways[strand.row] for strand in strands))

    def _driving_times(self, table: Table, strands: list[Strand], drawn: list[Any], notices: list[str]) -> list[float]:
        """The seconds on each stretch: as stated, or else its length over its speed."""
        (time_header, typed), (length_header, lengths), (speed_header, speeds) = (
            _column(table, *names) for names in (_TIME, _LENGTH, _SPEED)
        )
        metres_a_unit = next((_METRES_IN[word] for word in words_of(length_header) if word in _METRES_IN), 1)
        whole, paces = [], []  # the metres of each stretch's whole row; those that it covers in a unit of its time
        for strand, metres in zip(strands, drawn, strict=True):
            if metres is not None:
                metres /= float(strand.share)
            elif lengths[strand.row] is not None:
                metres = float(cells.amount(lengths[strand.row], f"{strand.where}: the length")) * metres_a_unit
            whole.append(metres)
            if metres and (time := cells.coordinate(typed[strand.row])):
                paces.append(metres / time)
        unit = _unit_of_roads(table, time_header, paces, notices) if any(typed) else times.SECOND
        found = []
        for strand, metres in zip(strands, whole, strict=True):
            time, limit = typed[strand.row], _SPEED_LIMIT.search(str(speeds[strand.row]))
            if time is not None:
                span = times.duration(time) or unit * float(cells.amount(time, f"{strand.where}: the time"))
                seconds = span.total_seconds()
            elif metres is None:
                raise InputError(f"{strand.where}: the road has no line, length or time; add a column `minutes`.")
            elif limit:
                in_mph = limit[2] or "mph" in words_of(speed_header)
                seconds = metres / times.speed(limit[1] + ("mph" if in_mph else ""), f"{strand.where}: the speed")
            else:
                seconds = metres / self.speed
                if "speed" not in self.options:
                    notices.append(f"{self._file}: roads without a speed are driven at {_USUAL_SPEED}; see --speed.")
            found.append(seconds * float(strand.share))
        return found

    def seconds(self, places: Sequence[Hashable]) -> Floats:
        vertices = range(len(self._number_of), len(self._number_of) + len(places))
        on_map = self.points and any(road.course is not None for road in self._roads)
        stops, off_road = self._snapped(places) if on_map else ({}, np.zeros(len(places)))
        arcs: _Arcs = {}
        for number, road in enumerate(self._roads):
            cuts = [(0.0, road.ends[0]), *sorted(stops.get(number, [])), (1.0, road.ends[1])]
            for (start, tail), (end, head) in pairwise(cuts):
                for arc, is_open in zip(((tail, head), (head, tail)), road.ways, strict=True):
                    if is_open or start == end:
                        arcs[arc] = min((end - start) * road.seconds, arcs.get(arc, np.inf))
        for vertex, junction in () if on_map else zip(vertices, map(self._junction, places), strict=True):
            arcs[vertex, junction] = arcs[junction, vertex] = 0.0
        seconds = _quickest(arcs, vertices.stop, vertices)
        both_ways = np.isfinite(seconds) & np.isfinite(seconds).T
        if apart := listed(map(_name, compress(places, ~both_ways[both_ways.sum(1).argmax()]))):
            raise InputError(f"no drivable road of {self._file} leads to and from {apart}; mend it, or use --travel.")
        seconds += off_road[:, None]
        seconds += off_road
        return seconds

    def _snapped(self, places: Sequence[Hashable]) -> tuple[dict[int, list[tuple[float, int]]], Floats]:
        """For each road, the places on it as (share of its length, vertex); and each place's seconds off the road."""
        import shapely

        if self._in_degrees != self.in_degrees:
            raise InputError(f"{self._file} and the network are in different coordinates; give theirs with --crs.")
        points = self.positions(places)

        def in_metres(coordinates: Floats) -> Floats:
            if not self.in_degrees:
                return coordinates
            return ((coordinates - points[0] + 180) % 360 - 180) * metres_a_unit(WGS84, points[0])

        numbers = [number for number, road in enumerate(self._roads) if road.course is not None]
        lines = shapely.transform([shapely.LineString(self._roads[number].course) for number in numbers], in_metres)
        sites, tree = shapely.points(in_metres(points)), shapely.STRtree(lines)
        gaps = shapely.distance(sites, lines[tree.nearest(sites)])
        if far := listed(map(_name, compress(places, gaps > _NEAR_METRES))):
            raise InputError(f"no drivable road of {self._file} is within {_NEAR_METRES / 1000:g} km of {far}.")
        stops: dict[int, list[tuple[float, int]]] = {}
        # A road may be listed once for each direction, and the place then lies on both.
        for site, line in tree.query(sites, "dwithin", gaps + 0.01).T.tolist():
            share = np.nan_to_num(shapely.line_locate_point(lines[line], sites[site], normalized=True))
            stops.setdefault(numbers[line], []).append((float(share), len(self._number_of) + site))
        return stops, gaps / self.speed

    def _junction(self, place: Hashable) -> int:
        """That of its id; for a cut link, that of its first end that has one."""
        for end in [place, *place] if isinstance(place, tuple) else [place]:
            if found := self._junctions.by_id(end):
                return self._number_of[found[0]]
        raise InputError(f"{_name(place)} is no node of {self._file}, and no coordinates say where it is.")


def _column(table: Table, *names: str) -> Column:
    """The first of those that there is, with None for a blank; all blank if there is none."""
    header, values = table.column(*names) or ("", [None] * len(table.rows))
    return Column(header, [None if cells.is_blank(value) else value for value in values])


def _unpack_tags(table: Table) -> None:
    """Give a column to each tag that matters, of those in OpenStreetMap's `other_tags` or `tags`."""
    packed = _column(table, "other_tags", "all_tags", "tags").values
    tags = [cell if isinstance(cell, dict) else dict(_OTHER_TAG.findall(str(cell))) for cell in packed]
    for key in ("highway", "oneway", "junction", "maxspeed", *_NO_ROAD) if any(tags) else ():
        header, values = _column(table, key)
        table.put(header or key, [own.get(key, value) for own, value in zip(tags, values, strict=True)])


def _undrivable(table: Table, notices: list[str]) -> dict[int, str]:
    """The rows that are no roads for a lorry, with what they are."""
    found: dict[int, str] = {}
    classes = _column(table, "highway")
    for key in _NO_ROAD if classes.header else ():
        found |= {row: key for row, value in enumerate(_column(table, key).values) if value and not classes.values[row]}
    for row, values in enumerate(zip(*(_column(table, name).values for name in _CLASS), strict=True)):
        if word := _UNDRIVABLE.search(str(values).casefold()):
            found[row] = word[1]
    if found:
        kinds = listed(dict.fromkeys(found.values()), 8)
        notices.append(f"{table.file}: {len(found):,} of its lines are not driven: {kinds}.")
    return found


def _directions(table: Table) -> list[tuple[bool, bool]]:
    """Whether each row may be driven along its line, and against it."""
    typed = _column(table, "oneway").values
    ways = {"-1": (False, True), "reverse": (False, True), "tf": (False, True), "ft": (True, False)}
    # Geofabrik writes F for forward, T for backward and B for both. Databases write t and f for true and false.
    if "B" in typed or table.column("fclass"):
        ways |= {"f": (True, False), "t": (False, True)}
    elif any(typed) and all(value in ("T", "F", None) for value in typed):
        raise InputError(f"{table.file}: under oneway, F may be forward or false; write yes, no, or -1 for backward.")
    found = []
    for value, junction in zip(typed, _column(table, "junction").values, strict=True):
        is_one_way = junction in ("roundabout", "circular") if value is None else cells.yes_or_no(value)
        found.append(ways.get(loose(value), (True, not is_one_way)))
    return found


def _unit_of_roads(table: Table, header: str, paces: list[float], notices: list[str]) -> timedelta:
    """The header's; else seconds, as OSMnx writes them; else the one in which roads have a road's speed."""
    if unit := times.unit_in(header):
        return unit
    if fold(header) == "traveltime" and table.column("osmid"):
        return times.SECOND
    pace, units = np.median(paces or [0]), {"seconds": 1, "hours": 3600, "minutes": 60}
    name = next((name for name, seconds in units.items() if _SLOWEST < pace / seconds < _FASTEST), "minutes")
    notices.append(f"{table.file}: {header!r} names no unit, and is taken as {name}.")
    return units[name] * times.SECOND


class _TableDrives(Drives):
    """From a matrix of times, or a row for each pair of places.

    A way that is not listed takes as long as the way back, or else as the quickest chain of listed ones. One that is
    marked as having no route takes that chain. A cut link that is not listed lies midway between its ends.
    """

    def __init__(self, problem: Problem, bases: _Points, options: Options, file: File) -> None:
        super().__init__(problem, bases, options)
        self._file, self._notices = file.name, file.notices
        self._number_of: dict[Hashable, int] = {}
        title, entries, mark = _entries(file)
        unit, names = self._unit(title, entries), _PlaceNames(problem, bases)
        given: _Arcs = {}
        unfilled = []
        for start, end, typed, where in entries:
            places = names.place(start, where), names.place(end, where)
            tail, head = (self._number_of.setdefault(place, len(self._number_of)) for place in places)
            if tail == head:
                continue
            seconds = self._seconds_in(typed, unit, mark, where)
            if seconds is None or (seconds == 0 and self._are_apart(*places)):
                unfilled.append((tail, head))
            elif given.setdefault((tail, head), seconds) != seconds:
                raise InputError(f"{where}: the drive from {start!r} to {end!r} is given twice, with different times.")
        if instant := next((pair for pair, seconds in given.items() if not seconds), None):
            way = " to ".join(_name(list(self._number_of)[number]) for number in instant)
            self._notices.append(f"{self._file}: 0, as from {way}, is no drive at all; for no route, write null.")
        # Where most ways are given both there and back, a gap is a router's. Otherwise it is the table's other half.
        if 2 * sum(pair[::-1] in given for pair in given) > len(given):
            given = dict.fromkeys(unfilled, np.inf) | given
        ways = {pair[::-1]: seconds for pair, seconds in given.items()} | given
        self._arcs = {pair: seconds for pair, seconds in ways.items() if seconds < np.inf}

    def seconds(self, places: Sequence[Hashable]) -> Floats:
        names = self._number_of
        ends = [_ends(frozenset(p) if isinstance(p, tuple) and p not in names else p, names) for p in places]
        if lacking := [_name(place) for place, found in zip(places, ends, strict=True) if not found]:
            raise InputError(f"{self._file} has no times for {listed(lacking)}; add them.")
        used = list(dict.fromkeys(end for found in ends for end in found))
        row_of = {self._number_of[end]: row for row, end in enumerate(used)}
        known = np.where(np.eye(len(used), dtype=bool), 0, np.inf)
        for (a, b), time in self._arcs.items():
            if a in row_of and b in row_of:
                known[row_of[a], row_of[b]] = time
        if (gaps := np.isinf(known)).any():
            known[gaps] = _quickest(self._arcs, len(self._number_of), list(row_of))[gaps]
            is_cut_off = np.isinf(known).any()
            a, b = divmod(int((np.isinf(known) if is_cut_off else gaps).argmax()), len(used))
            way = f"from {_name(used[a])} to {_name(used[b])}"
            if is_cut_off:
                raise InputError(f"{self._file} has no way {way}; add its time.")
            self._notices.append(f"{self._file} has no drive {way}; such ones take the quickest chain of others.")
        rows = [[row_of[self._number_of[found[at]]] for found in ends] for at in (0, -1)]
        seconds = np.zeros((len(places), len(places)))
        for starts, stops in product(rows, rows):
            seconds += known[np.ix_(starts, stops)] / 4
        return seconds

    def _unit(self, title: str, entries: list[_Entry]) -> timedelta | None:
        """None for steps."""
        unit, words = times.unit_in(title), set(words_of(title))
        if unit or "steps" in words:
            return unit
        if words & _DISTANCE_WORDS:
            raise InputError(f"{self._file}: {title!r} is a distance; give the time of each drive, as under `minutes`.")
        longest = max((cells.coordinate(entry.typed) or 0 for entry in entries), default=0)
        if longest > _MOST_BARE_STEPS:
            raise InputError(
                f"{self._file} names no unit for times of up to {longest:g}; write seconds, minutes, hours or steps "
                "above the times, or in the matrix's top left cell."
            )
        if longest:
            self._notices.append(f"{self._file} names no unit, so its numbers are steps; a header `hours` gives one.")
        return None

    def _seconds_in(self, typed: Any, unit: timedelta | None, mark: str, where: str) -> float | None:
        """None for a cell that is not filled in; infinite for a mark that there is no route."""
        if typed in _UNFILLED:
            return None
        if cells.is_blank(typed) or _NO_ROUTE.fullmatch(str(typed)):
            return np.inf
        if not cells.is_number(typed) and (span := times.duration(typed)) is not None:
            return span.total_seconds()
        seconds = float(cells.amount(typed, f"{where}: the drive", mark)) * (unit or self.step).total_seconds()
        return np.inf if unit and seconds > _LONGEST_DRIVE.total_seconds() else seconds

    def _are_apart(self, *places: Hashable) -> bool:
        """Whether the map shows that a drive of 0 cannot be meant."""
        if (self.in_degrees and not self.system) or not all(_ends(place, self.points) for place in places):
            return False
        first, second = self.positions(places)
        return bool(_metres(first, second, self.in_degrees) > _NEAR_METRES)


class _PlaceNames:
    """What a table calls a place: a node's id or name, a link's id, or its two ends as in `A - B`."""

    def __init__(self, problem: Problem, bases: _Points) -> None:
        self._nodes = Lookup.of(problem.nodes)
        self._links = {link.id: link for link in problem.links if link.id is not None}
        self._link_ids = Lookup(self._links, [None] * len(self._links))
        self._visited = {*problem.failed, *bases}
        self._found: dict[object, Hashable] = {}

    def place(self, typed: object, where: str) -> Hashable:
        """A node's id, or the set of a link's ends. What the network lacks stands for itself, as a mere waypoint."""
        if typed not in self._found:
            self._found[typed] = self._looked_up(typed, where)
        return self._found[typed]

    def _looked_up(self, typed: object, where: str) -> Hashable:
        nodes = self._nodes.called(typed)
        links = [self._links[found] for found in self._link_ids.by_id(typed)]
        cut = [link for link in links if link.demand]
        # A node and a link may share an id, as in water models. It means the link unless crews go to the node.
        if nodes and not (cut and self._visited.isdisjoint(nodes)):
            return self._nodes.find(typed, f"{where}: the place")
        for link in cut or links:
            return frozenset((link.source, link.target))
        text = str(typed).strip("()[] ").removeprefix("link ")
        for gap in _BETWEEN_ENDS.finditer(text):
            first, second = self._nodes.called(text[: gap.start()]), self._nodes.called(text[gap.end() :])
            if len(first) == len(second) == 1:
                return frozenset(first + second)
        return typed if typed in self._visited else (None, fold(str(typed)))


class _Entry(NamedTuple):
    start: Any
    end: Any
    typed: Any
    where: str


def _entries(file: File) -> tuple[str, list[_Entry], str]:
    """The words above the times, each cell with its two places, and the decimal mark."""
    if not file.is_workbook and file.is_json:
        raise InputError(
            f"{file.name} is JSON. A router's durations do not name their places, so save them as a table, with the "
            "ids in its top row and first column, and the unit, such as seconds, in the corner."
        )
    for table in read_tables(file, _FROM):
        if (starts := table.column(*_FROM)) and (ends := table.column(*_TO)):
            others = [name for name in table.headers if name not in (starts.header, ends.header)]
            timed = list(filter(times.unit_in, others)) or [h for h in others if _TIME_WORDS & set(words_of(h))]
            if len(timed := timed or others) != 1:
                raise InputError(f"{table.file} needs one column of times, such as `minutes`. It has {table.listing}.")
            columns = starts.values, ends.values, table.exactly(timed[0]).values
            entries = map(_Entry, *columns, map(table.where, range(len(table.rows))))
            return timed[0], list(entries), table.decimal_mark(file.options.decimal)
    sheet, rows = next(((sheet, rows) for sheet, rows in file.sheets.items() if rows), ("", []))
    if not rows:
        raise InputError(f"{file.name} is empty.")
    table, top = file.table(sheet), widest_row(rows)
    places, found = rows[top][1][1:], list[_Entry]()
    for number, (start, *typed) in rows[top + 1 :]:
        table.add(dict(zip(places, typed, strict=False)), number)
        if any(cell != "" for cell in typed[len(places) :]):
            raise InputError(f"{table.where(-1)} has more times than the top row has places; leave its corner empty.")
        found += map(_Entry, repeat(start), places, typed, repeat(table.where(-1)))
    # The corner of a matrix, or a title above it, may name the unit.
    return " ".join(str(row[0]) for _, row in rows[: top + 1]), found, table.decimal_mark(file.options.decimal)
