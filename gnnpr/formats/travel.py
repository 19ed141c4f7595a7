"""The drives between jobs and bases: as the crow flies, along roads, or from a table of times."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import chain, compress, count, pairwise, product, repeat
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, times
from gnnpr.formats.columns import widest_row
from gnnpr.formats.elements import Places
from gnnpr.formats.file import File, read_tables
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.lookup import grouped, loose, narrowed
from gnnpr.formats.maps import WGS84, converter, could_be_degrees, metres_a_unit
from gnnpr.formats.network import Settings, Strand
from gnnpr.formats.notices import held, notice
from gnnpr.formats.tables import Column, Point, Table, fold, words_of
from gnnpr.model.problem import Problem
from gnnpr.model.records import Node, link_name
from gnnpr.model.roster import Travel, checked_travel
from gnnpr.model.rules import Floats
from gnnpr.options import Options, several

_EARTH_METRES = 6_371_009
_DECIMALS = 6  # of a step
_PARTS_OF_A_STEP = 10**_DECIMALS
_NEAR_METRES = 2000  # a place that is further from any road is on another map; two that are further apart need a drive

_USUAL_SPEED = "40 km/h"
_FORWARD, _BACKWARD = (True, False), (False, True)
_SLOWEST, _FASTEST = 1, 42  # metres a second, of a typical road
_TIME = ("minutes", "travel_time_min", "time_min", "travel_time", "drive_time", "free_flow_time", "time", "hours")
_SPEED = ("speed_kph", "speed_kmh", "speed_mph", "speed", "maxspeed", "speed_limit")
_LENGTH = ("length", "length_m", "length_km", "distance", "km", "miles")
# Maps also hold words such as `walk` or `DE:urban`, lists of limits, and 0 for an unknown one.
_SPEED_LIMIT = re.compile(r"(\d*[1-9]\d*(?:[.,]\d+)?) ?(mph)?")
_CLASS = ("highway", "fclass", "roadclass", "roadtype", "class", "type")
_METRES_IN = {"km": 1000, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048}
# OpenStreetMap's classes of ways that no lorry can use, and its keys for lines that are no ways at all.
_UNDRIVABLE = re.compile(
    r"\b(footway|footpath|path|steps|pedestrian|cycleway|bridleway|corridor|platform|elevator|via_ferrata|raceway"
    r"|bus_guideway|proposed|planned|construction|abandoned|razed|disused)\b"
)
_NO_ROAD = ("waterway", "railway", "aerialway", "barrier", "power", "man_made", "manmade", "natural", "boundary")
_SHUT = ("closed", "blocked", "impassable", "flooded")  # as the status of a road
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
LONGEST_DRIVE = 3 * times.DAY
_MOST_BARE_STEPS = 5  # a table whose drives pass this may as well be in minutes

_Places = Sequence[Any]  # the ids of nodes and bases, and the ends of cut links
_Points = Mapping[Hashable, Point | None]
_Arcs = dict[tuple[Any, Any], float]  # the seconds from one vertex to another
_Tags = dict[str, Any]


def drives_of(
    problem: Problem, bases: _Points, options: Options, read_network: Callable[[str, Options], Any]
) -> Drives:
    """By --travel, or else --roads, or else --speed. `bases` has the coordinates of those that are no nodes."""
    site = _Site(problem.nodes, problem.drawing.system, problem.step, bases)
    if isinstance(options.travel, str | os.PathLike):
        return _TableDrives(site, options, JobNames(problem))
    if options.roads is None:
        drives = Drives(site, options)
        if drives.system is None:
            unit = "longitude and latitude" if drives.in_degrees else "metres"
            notice(f"For the drives, the coordinates are taken as {unit}; --crs names others.")
        return drives
    own = Options(default_utility=0, default_demand=0, encoding=options.encoding, repeated_links="parallel")
    with held() as notices:
        drives = _RoadDrives(site, options, read_network(os.fspath(options.roads), own))
        notices[:] = [text for text in notices if not re.search(_USUAL_FOR_ROADS, text)]
    return drives


def extend_saved_drives(arguments: dict[str, Any], places: Places, settings: Settings) -> None:
    """Let the drives of a scenario file reach new damage, now and in a re-plan, if its nodes have coordinates."""
    nodes, links = arguments["nodes"], arguments["links"]
    if not arguments["travel"] or not any(node.position for node in nodes):
        return
    options = settings.options
    # The Problem says what is wrong with them. Those of the options will replace them, and then need no notice.
    with suppress(InputError), held(give=not (options.travel or options.roads or options.speed)):
        saved: Any = checked_travel(arguments["travel"])
        drives = _SavedDrives(_Site(nodes, places.system, settings.step or times.HOUR, {}), saved)
        damaged = [node.id for node in nodes if node.demand] + [link[:2] for link in links if link.demand]
        arguments["travel"] = Travel.measured(drives, saved.places).including(damaged)


class _Site(NamedTuple):
    """What drives are measured on."""

    nodes: Sequence[Node]
    system: str | None
    step: timedelta
    bases: _Points  # with the coordinates of those that are no nodes


class Drives:
    """Gives the matrix of drives, in steps, between any places. Raises InputError for one that it cannot reach.

    `options` are those of `read` that made it, which a plan keeps for a re-plan.
    """

    def __init__(self, site: _Site, options: Options) -> None:
        self.step, self.speed = site.step, times.speed(_USUAL_SPEED if options.speed is None else options.speed)
        self.options = {name: os.path.abspath(path) for name in ("travel", "roads") if (path := getattr(options, name))}
        if options.speed is not None:
            self.options["speed"] = str(options.speed)
        self.system = site.system
        self.points = {node.id: node.position for node in site.nodes if node.position}
        self.in_degrees = bool(self.system) or could_be_degrees(self.points.values())
        self.points |= {base: point for base, point in site.bases.items() if point}

    def __call__(self, places: _Places) -> Floats:
        # Rounded down, so that 50 minutes of driving and 10 of work still end within the hour.
        drives = self.seconds(places)
        np.fill_diagonal(drives, 0)
        drives *= _PARTS_OF_A_STEP / self.step.total_seconds()
        drives += 1e-4  # above the noise of floats, so that a round time stays round
        np.floor(drives, out=drives)
        drives /= _PARTS_OF_A_STEP
        return drives

    def seconds(self, places: _Places) -> Floats:
        """In a straight line, at one speed."""
        points = self.positions(places)
        return _square((_metres(point, points, self.in_degrees) / self.speed for point in points), places)

    def positions(self, places: _Places) -> Floats:
        """In degrees if `in_degrees`. A cut link is repaired midway between its ends."""
        ends = _ends_of(places, self.points, "the network has no coordinates, and no --travel a time, for the drive to")
        convert = converter(self.system or WGS84, WGS84)
        first, last = (np.array(convert([self.points[end] for end in side]), float) for side in ends)
        if self.in_degrees:
            last[:, 0] -= 360 * np.round((last[:, 0] - first[:, 0]) / 360)  # across the date line
        return (first + last) / 2


class _SavedDrives(Drives):
    """Those of a scenario file, whose places come first. Further places are a straight line away, at their speed."""

    def __init__(self, site: _Site, saved: Travel) -> None:
        super().__init__(site, Options())
        self._saved = saved

    def __call__(self, places: _Places) -> Floats:
        saved, size = self._saved.steps, len(self._saved.places)
        if len(places) == size:
            return saved
        on_map = [row for row in range(size) if _ends(places[row], self.points)]
        # A base that is no node has lost its coordinates, so the nearest place stands for it.
        nearest = [places[min(on_map, key=saved[row].__getitem__, default=row)] for row in range(size)]
        drives = super().__call__([*nearest, *places[size:]])
        if straight := drives[:size, :size].sum():
            drives = np.round(drives * saved.sum() / straight, _DECIMALS)
        drives[:size, :size] = saved
        new = listed(map(_name, places[size:]))
        notice(f"The scenario has no drives to {new}; they are taken as straight lines, at the speed of its others.")
        return drives


def _ends(place: Any, known: Container[Any]) -> list[Any]:
    """The place itself if it is known, or else those of a link's ends that are."""
    if place in known:
        return [place]
    if not isinstance(place, tuple | frozenset):
        return []
    return [frozenset(place)] if frozenset(place) in known else [end for end in place if end in known]


def _ends_of(places: _Places, known: Container[Any], fault: str) -> tuple[_Places, _Places]:
    """The first and the last of each one's `_ends`. Raises InputError, led by `fault`, for those without any."""
    ends = [_ends(place, known) for place in places]
    _refuse(fault, places, [not found for found in ends])
    return [found[0] for found in ends], [found[-1] for found in ends]


def _refuse(fault: str, places: _Places, at_fault: Iterable[object]) -> None:
    if names := listed(map(_name, compress(places, at_fault))):
        raise InputError(f"{fault} {names}; add what is missing.")


def _name(place: Any) -> str:
    is_link = isinstance(place, tuple | frozenset) and len(place) == 2
    return link_name(sorted(place, key=repr)) if is_link else repr(place)


def _square(rows: Iterable[Floats], places: _Places) -> Floats:
    """Filled a row at a time, which keeps the memory for thousands of places to that of the matrix itself."""
    return np.fromiter(rows, np.dtype((float, (len(places),))), len(places))


def _metres(first: Floats, second: Floats, in_degrees: bool) -> Floats:
    """Between points along the last axis: on the globe if they are longitudes and latitudes, else in a plane."""
    if not in_degrees:
        return np.linalg.norm(first - second, axis=-1)
    a, b = np.radians(first), np.radians(second)
    across, along = np.sin((a - b).T / 2) ** 2
    haversine = along + np.cos(a[..., 1]) * np.cos(b[..., 1]) * across
    return 2 * _EARTH_METRES * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def _graph(arcs: _Arcs, places: _Places) -> Any:
    """A sparse matrix whose first vertices are the places."""
    from scipy.sparse import csr_array

    vertices = dict.fromkeys(chain(places, chain.from_iterable(arcs)))
    numbers = {vertex: number for number, vertex in enumerate(vertices)}
    tails, heads = (np.array([numbers[arc[side]] for arc in arcs], np.int32) for side in (0, 1))
    return csr_array((np.array(list(arcs.values())), (tails, heads)), shape=(len(numbers),) * 2)


def _quickest(graph: Any, places: _Places) -> Floats:
    """The seconds between the places of a `_graph`; infinite where there is no way."""
    from scipy.sparse.csgraph import dijkstra

    return _square((dijkstra(graph, indices=start)[: len(places)] for start in range(len(places))), places)


class _Road(NamedTuple):
    strand: Strand
    course: Any  # its points from the source to the target; None where it is not on a map
    ways: tuple[bool, bool]  # whether it may be driven from the source, and from the target
    seconds: float


class _RoadDrives(Drives):
    """A place joins the roads at the nearest point of one. Without coordinates, it must be a node of the roads."""

    def __init__(self, site: _Site, options: Options, roads: Any) -> None:
        super().__init__(site, options)
        self._file, self._junctions = roads.source, roads.nodes.lookup
        positions = dict(zip(roads.nodes.ids, roads.nodes.positions, strict=True))
        in_degrees = could_be_degrees(filter(None, positions.values()))
        system = roads.structure.system or (None if in_degrees else self.system)  # unstated, it is the network's
        self._in_degrees = in_degrees or system is not None
        convert = converter(system or WGS84, WGS84)
        self._roads: list[_Road] = []
        for table, strands in grouped((strand.table, strand) for strand in roads.serving).items():
            tags = list(map(_tags, map(table.row, table.rows)))
            undrivable, directions = _undrivable(table, tags), _directions(table, tags)
            courses, ways = {}, []
            for strand in (strand for strand in strands if strand.row not in undrivable):
                first, last = positions[strand.source], positions[strand.target]
                line = list(chain(*strand.shape) if strand.shape else filter(None, (first, last)))
                # The line may be drawn from the target. `oneway` follows it, but a directed link does not.
                order = -1 if first and math.dist(line[-1], first) < math.dist(line[0], first) else 1
                courses[strand] = np.array(convert(line[::order]), float) if len(line) > 1 else None
                ways.append(_FORWARD if roads.network.directed else directions[strand.row][::order])
            self._roads += map(_Road, courses, courses.values(), ways, self._driving_times(table, tags, courses))

    def _driving_times(self, table: Table, tags: list[_Tags], courses: dict[Strand, Any]) -> Iterator[float]:
        """The seconds on each stretch: as stated, or else its length over its speed."""
        stated, lengths, speeds = (_column(table, *names) for names in (_TIME, _LENGTH, _SPEED))
        metres_a_unit = next((_METRES_IN[word] for word in words_of(lengths.header) if word in _METRES_IN), 1)
        metres: dict[int, float] = {}  # of each row, whose stretches share it
        for strand, course in courses.items():
            if course is not None:
                metres[strand.row] = _metres(course[:-1], course[1:], self._in_degrees).sum() / float(strand.share)
            elif (length := lengths.values[strand.row]) is not None:
                metres[strand.row] = cells.amount(length, f"{strand.where}: the length") * metres_a_unit
        unit = _unit_of_roads(table, stated, metres)
        for strand in courses:
            time = stated.values[strand.row]
            if time is not None:
                span = times.duration(time) or unit * float(cells.amount(time, f"{strand.where}: the time"))
                yield span.total_seconds() * strand.share
                continue
            if strand.row not in metres:
                raise InputError(f"{strand.where}: the road has no line, length or time; add a column `minutes`.")
            speed = self.speed
            if limit := _SPEED_LIMIT.search(str(speeds.values[strand.row] or tags[strand.row].get("maxspeed"))):
                in_mph = limit[2] or "mph" in words_of(speeds.header)
                speed = times.speed(limit[1] + ("mph" if in_mph else ""), f"{strand.where}: the speed")
            elif "speed" not in self.options:
                notice(f"{self._file}: roads without a speed are driven at {_USUAL_SPEED}; see --speed.")
            yield metres[strand.row] / speed * strand.share

    def seconds(self, places: _Places) -> Floats:
        vertices: _Places = [(None, number) for number in range(len(places))]  # which no junction is called
        arcs: _Arcs = {}
        if self.points and any(road.course is not None for road in self._roads):
            stops, off_road = self._snapped(places)
        else:
            stops, off_road = {}, np.zeros(len(places))
            for vertex, junction in zip(vertices, map(self._junction, places), strict=True):
                arcs[vertex, junction] = arcs[junction, vertex] = 0.0
        for strand, _, ways, seconds in self._roads:
            on_it = [(share, vertices[site]) for share, site in sorted(stops.get(strand, []))]
            for (start, tail), (end, head) in pairwise([(0, strand.source), *on_it, (1, strand.target)]):
                for arc, is_open in zip(((tail, head), (head, tail)), ways, strict=True):
                    if is_open or start == end:
                        arcs[arc] = min((end - start) * seconds, arcs.get(arc, np.inf))
        drives = _quickest(_graph(arcs, vertices), vertices)
        both_ways = np.isfinite(drives) & np.isfinite(drives).T
        _refuse(f"no drivable road of {self._file} leads to and from", places, ~both_ways[both_ways.sum(1).argmax()])
        drives += off_road[:, None]
        drives += off_road
        return drives

    def _snapped(self, places: _Places) -> tuple[dict[Strand, list[tuple[float, int]]], Floats]:
        """For each road, the places on it as (share of its length, number); and each place's seconds off the road."""
        import shapely

        if self._in_degrees != self.in_degrees:
            raise InputError(f"{self._file} and the network are in different coordinates; give theirs with --crs.")
        points = self.positions(places)

        def in_metres(coordinates: Floats) -> Floats:
            if not self.in_degrees:
                return coordinates
            return ((coordinates - points[0] + 180) % 360 - 180) * metres_a_unit(WGS84, points[0])

        drawn = [road for road in self._roads if road.course is not None]
        lines = shapely.transform([shapely.LineString(road.course) for road in drawn], in_metres)
        sites, tree = shapely.points(in_metres(points)), shapely.STRtree(lines)
        gaps = shapely.distance(sites, lines[tree.nearest(sites)])
        _refuse(
            f"no drivable road of {self._file} is within {_NEAR_METRES / 1000:g} km of", places, gaps > _NEAR_METRES
        )
        # A road may be listed once for each direction, and the place then lies on both.
        at_sites, at_lines = tree.query(sites, "dwithin", gaps + 0.01)
        shares = np.nan_to_num(shapely.line_locate_point(lines[at_lines], sites[at_sites], normalized=True))
        stops = zip(at_lines, shares, at_sites, strict=True)
        return grouped((drawn[line].strand, (share, site)) for line, share, site in stops), gaps / self.speed

    def _junction(self, place: Hashable) -> Hashable:
        """That of its id; for a cut link, that of its first end that has one."""
        for end in [place, *place] if isinstance(place, tuple) else [place]:
            if found := self._junctions.by_id(end):
                return found[0]
        raise InputError(f"{_name(place)} is no node of {self._file}, and no coordinates say where it is.")


def _column(table: Table, *names: str) -> Column:
    """The first of those that there is, with None for a blank; all blank if there is none."""
    header, values = table.column(*names) or ("", [None] * len(table.rows))
    return Column(header, [None if cells.is_blank(value) else value for value in values])


def _tags(row: dict[str, Any]) -> _Tags:
    """The filled cells by their folded headers, with OpenStreetMap's tags that have no column of their own."""
    own = {fold(header): value for header, value in row.items() if not cells.is_blank(value)}
    packed = own.get("othertags") or own.get("alltags") or own.get("tags")
    return own | (packed if isinstance(packed, dict) else dict(_OTHER_TAG.findall(str(packed))))


def _undrivable(table: Table, tags: list[_Tags]) -> dict[int, str]:
    """The rows that are no roads for a lorry, with what they are."""
    found, is_osm = {}, any("highway" in own for own in tags)
    for row, own in enumerate(tags):
        if word := _UNDRIVABLE.search(str([own.get(name) for name in _CLASS]).casefold()):
            found[row] = word[1]
        elif loose(own.get("status")) in _SHUT:
            found[row] = own["status"]
        elif is_osm and "highway" not in own and (keys := own.keys() & _NO_ROAD):
            found[row] = min(keys)
    if found:
        kinds = listed(dict.fromkeys(found.values()), 8)
        notice(f"{table.file}: {len(found):,} of its lines are not driven: {kinds}.")
    return found


def _directions(table: Table, tags: list[_Tags]) -> list[Any]:
    """Whether each row may be driven along its line, and against it."""
    implied = ["roundabout", "circular"]
    if any("oneway" in own for own in tags):  # such a map draws each carriageway of a motorway
        implied.append("motorway")
    typed = [own.get("oneway", own.get("junction") in implied or own.get("highway") in implied) for own in tags]
    ways = {"-1": _BACKWARD, "reverse": _BACKWARD, "tf": _BACKWARD, "ft": _FORWARD}
    # Geofabrik writes F for forward, T for backward and B for both. Databases write t and f for true and false.
    if "B" in typed or table.column("fclass"):
        ways |= {"f": _FORWARD, "t": _BACKWARD}
    elif "T" in typed or "F" in typed:
        raise InputError(f"{table.file}: under oneway, F may be forward or false; write yes, no, or -1 for backward.")
    return [ways.get(loose(value), (True, not cells.yes_or_no(value))) for value in typed]


def _unit_of_roads(table: Table, stated: Column, metres: dict[int, float]) -> timedelta:
    """The header's; else seconds, as OSMnx writes them; else the one in which roads have a road's speed."""
    if unit := times.unit_in(stated.header):
        return unit
    if not any(stated.values) or (fold(stated.header) == "traveltime" and table.column("osmid")):
        return times.SECOND
    paces = [length / time for row, length in metres.items() if (time := cells.coordinate(stated.values[row]))]
    pace, units = np.median(paces or [0]), {"seconds": 1, "hours": 3600, "minutes": 60}
    name = next((name for name, seconds in units.items() if _SLOWEST < pace / seconds < _FASTEST), "minutes")
    notice(f"{table.file}: {stated.header!r} names no unit, and is taken as {name}.")
    return units[name] * times.SECOND


class _TableDrives(Drives):
    """From a matrix of times, or a row for each pair of places.

    A way that is not listed takes as long as the way back, or else as the quickest chain of listed ones. One that is
    marked as having no route takes that chain. A cut link that is not listed lies midway between its ends.
    """

    def __init__(self, site: _Site, options: Options, names: JobNames) -> None:
        super().__init__(site, options)
        file = File(several(options.travel)[0], options=options)
        self._file = file.name
        table, title, entries = _entries(file)
        unit, mark = _unit_of_table(file, title, entries), table.decimal_mark(options.decimal)
        places: dict[Any, Hashable] = {}
        given: _Arcs = {}
        unfilled = []
        for start, end, typed, row in entries:
            where = table.where(row)
            for name in {start, end} - places.keys():
                places[name] = _place(name, where, names, site.bases)
            way = places[start], places[end]
            if way[0] == way[1]:
                continue
            seconds = self._seconds_in(typed, unit, mark, where)
            if seconds is None or (seconds == 0 and self._are_apart(way)):
                unfilled.append(way)
            elif given.setdefault(way, seconds) != seconds:
                raise InputError(f"{where}: the drive from {start!r} to {end!r} is given twice, with different times.")
        if instant := next((way for way, seconds in given.items() if not seconds), None):
            notice(f"{self._file}: 0, as {_way(*instant)}, is no drive at all; for no route, write null.")
        # Where most ways are given both there and back, a gap is a router's. Otherwise it is the table's other half.
        if 2 * sum(way[::-1] in given for way in given) > len(given):
            given = dict.fromkeys(unfilled, np.inf) | given
        self._arcs = {way[::-1]: seconds for way, seconds in given.items()} | given
        self._listed = set(places.values())

    def seconds(self, places: _Places) -> Floats:
        from scipy.sparse.csgraph import csgraph_to_dense

        sides = _ends_of(places, self._listed, f"{self._file} has no times for")
        used = list(dict.fromkeys(chain(*sides)))
        graph = _graph(self._arcs, used)
        known = csgraph_to_dense(graph[: len(used), : len(used)], null_value=np.inf)
        np.fill_diagonal(known, 0)
        if (gaps := np.isinf(known)).any():
            known[gaps] = _quickest(graph, used)[gaps]
            start, end = divmod(np.where(gaps, known, -1).argmax(), len(used))  # the longest
            way = _way(used[start], used[end])
            if np.isinf(known[start, end]):
                raise InputError(f"{self._file} has no way {way}; add its time.")
            notice(f"{self._file} has no drive {way}; such ones take the quickest chain of others.")
        row_of = {end: row for row, end in enumerate(used)}
        rows = [[row_of[end] for end in side] for side in sides]
        seconds = np.zeros((len(places), len(places)))
        for starts, ends in product(rows, rows):
            seconds += known[np.ix_(starts, ends)] / 4
        return seconds

    def _seconds_in(self, typed: Any, unit: timedelta | None, mark: str, where: str) -> float | None:
        """None for a cell that is not filled in; infinite for a mark that there is no route."""
        if typed in _UNFILLED:
            return None
        if cells.is_blank(typed) or _NO_ROUTE.fullmatch(str(typed)):
            return np.inf
        if (span := times.duration(typed)) is not None:
            return span.total_seconds()
        seconds = cells.amount(typed, f"{where}: the drive", mark) * (unit or self.step).total_seconds()
        return np.inf if unit and seconds > LONGEST_DRIVE.total_seconds() else seconds

    def _are_apart(self, places: _Places) -> bool:
        """Whether the map shows that a drive of 0 cannot be meant."""
        if (self.in_degrees and not self.system) or not all(_ends(place, self.points) for place in places):
            return False
        first, second = self.positions(places)
        return bool(_metres(first, second, self.in_degrees) > _NEAR_METRES)


def _way(start: Hashable, end: Hashable) -> str:
    return f"from {_name(start)} to {_name(end)}"


def _place(typed: Any, where: str, names: JobNames, bases: _Points) -> Hashable:
    """A node's id, or the set of a link's ends, also from `A - B`. What the network lacks is a mere waypoint."""
    for base in names.nodes.called(typed) or [typed]:
        if base in bases:
            return base
    if found := names.called(typed):
        # Crews go to neither a node nor a link that share an id and are both whole.
        ends = names.only(narrowed(found, lambda ends: len(ends) == 1), typed, where)
        return ends[0] if len(ends) == 1 else frozenset(ends)
    text = str(typed).strip("()[] ").removeprefix("link ")
    for gap in _BETWEEN_ENDS.finditer(text):
        first, second = names.nodes.called(text[: gap.start()]), names.nodes.called(text[gap.end() :])
        if len(first) == len(second) == 1:
            return frozenset(first + second)
    return None, fold(text)


def _unit_of_table(file: File, title: str, entries: list[Any]) -> timedelta | None:
    """None for steps."""
    unit, words = times.unit_in(title), set(words_of(title))
    if unit or "steps" in words:
        return unit
    if words & _DISTANCE_WORDS:
        raise InputError(f"{file.name}: {title!r} is a distance; give the time of each drive, as under `minutes`.")
    longest = max((cells.coordinate(typed) or 0 for _, _, typed, _ in entries), default=0)
    if longest > _MOST_BARE_STEPS:
        raise InputError(
            f"{file.name} names no unit for times of up to {longest:g}; write seconds, minutes, hours or steps "
            "above the times, or in the matrix's top left cell."
        )
    if longest:
        notice(f"{file.name} names no unit, so its numbers are steps; a header `hours` gives one.")
    return None


def _entries(file: File) -> tuple[Table, str, list[Any]]:
    """The table, the words above its times, and each time as (from, to, cell, row)."""
    if not file.is_workbook and file.is_json:
        raise InputError(
            f"{file.name} is JSON. A router's durations do not name their places, so save them as a table, with the "
            "ids in its top row and first column, and the unit, such as seconds, in the corner."
        )
    for table in read_tables(file, _FROM):
        if (starts := table.column(*_FROM)) and (ends := table.column(*_TO)):
            others = [name for name in table.headers if name not in (starts.header, ends.header)]
            timed = list(filter(times.unit_in, others)) or narrowed(others, lambda h: _TIME_WORDS & set(words_of(h)))
            if len(timed) != 1:
                raise InputError(f"{table.file} needs one column of times, such as `minutes`. It has {table.listing}.")
            return table, timed[0], list(zip(starts.values, ends.values, table.exactly(timed[0]).values, count()))
    sheet, rows = next(((sheet, rows) for sheet, rows in file.sheets.items() if rows), ("", []))
    if not rows:
        raise InputError(f"{file.name} is empty.")
    table, top = file.table(sheet), widest_row(rows)
    places, entries = rows[top][1][1:], list[Any]()
    for row, (line, (start, *typed)) in enumerate(rows[top + 1 :]):
        table.add(dict(zip(places, typed, strict=False)), line)
        if any(cell != "" for cell in typed[len(places) :]):
            raise InputError(f"{table.where(row)} has more times than the top row has places; leave its corner empty.")
        entries += zip(repeat(start), places, typed, repeat(row))
    # The corner of a matrix, or a title above it, may name the unit.
    return table, " ".join(str(row[0]) for _, row in rows[: top + 1]), entries
