"""Links that are lines on a map: their coordinate system, and the nodes at which they meet."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, combinations, groupby, pairwise
from typing import NamedTuple

import numpy as np
import shapely
from shapely.ops import split, substring

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import is_blank, yes_or_no
from gnnpr.formats.columns import Pair, ends_of, id_columns, is_vague, spellings
from gnnpr.formats.lookup import grouped, loose
from gnnpr.formats.maps import (
    WGS84,
    Raised,
    align,
    checked,
    could_be_degrees,
    is_local,
    metres_a_unit,
    shapes,
    tolerance_in,
)
from gnnpr.formats.network import Nodes, Strand
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Point, Shape, Table, fold, numbered
from gnnpr.options import Options

_NEAR_MISS = 100  # times the tolerance
_APART = 1  # in the map's unit of height; lines that meet differ by less, through rounding and pipe sizes
_NEAR_DATE_LINE = 170  # degrees of longitude
_LEVELS = "layer", "level", "zlevel", "zlev", "gradeseparation", "verticallevel"  # headers; 0 is the ground
_LEVEL = re.compile(r"([-+]?[1-5])(\.0)?")
_CROSSINGS = "bridge", "tunnel"


class _Line(NamedTuple):
    """A row of a table of links, or one part of it where it is drawn in several."""

    table: Table
    row: int
    corners: list[Point]
    level: int

    def __str__(self) -> str:
        return self.table.where(self.row)


class _Piece(NamedTuple):
    """A line, or a stretch of one, between two nodes. Nodes count through the points, then the joints."""

    line: int
    ends: list[int]
    course: list[Point]
    length: float


def contradicts(links: Table, pair: Pair, nodes: Table | None) -> bool:
    """Whether columns such as `from` and `to` hold something other than nodes: mileposts, say, or cross streets."""
    if not is_vague(pair):
        return False
    if nodes:
        linked, candidates = ends_of([pair]), id_columns(nodes)
        return all(len(linked & spellings(column.values)) <= len(linked) / 2 for column in candidates)
    rows = zip(pair[0].values, pair[1].values, shapes(links), strict=True)
    lines_at = grouped((end, _tips(shape)) for a, b, shape in rows if shape for end in {loose(a), loose(b)})

    def meet(first: tuple[Point, Point], second: tuple[Point, Point]) -> bool:
        return min(math.dist(p, q) for p in first for q in second) <= min(math.dist(*first), math.dist(*second)) / 4

    # Lines that name the same end should meet. Where none do, lines that meet should have.
    shared = [lines[:10] for lines in lines_at.values() if len(lines) > 1]
    apart = sum(not all(meet(*two) for two in combinations(lines, 2)) for lines in shared)
    tips = Counter(tip for lines in lines_at.values() for line in lines for tip in line)
    return apart > len(shared) / 5 if shared else max(tips.values(), default=0) > 2


def place(nodes: Nodes, tables: list[Table], strands: list[Strand], options: Options) -> str | None:
    """Bring all into one coordinate system, which is returned, and add to `strands` the lines that name no ends."""
    stated = options.crs and checked(options.crs)
    corners = {nodes.table: list(filter(None, nodes.positions))}
    corners |= {table: [shape[0][0] for shape in shapes(table) if shape] for table in tables}
    local = not stated and any(is_local(table.system) for table in corners)
    for table, own in corners.items():
        in_degrees = not local and could_be_degrees(own)
        if not own or is_local(table.system) or (table.system == WGS84 and not in_degrees):
            table.system = None
        if own:
            table.system = stated or table.system or (WGS84 if in_degrees and table.unit == "feature" else None)
    system = next((table.system for table in corners if table.system), None)
    if not any(map(corners.get, tables)):
        return system
    named = grouped(((strand.table, strand.row), strand) for strand in strands)
    lines = []
    for table in tables:
        align(table, system)
        undrawn, levels = [], _levels(table)
        for row, shape in enumerate(shapes(table)):
            if (table, row) in named:
                named[table, row][0].shape = shape
            elif parts := [part for part in shape or () if len(part) > 1]:
                lines += [_Line(table, row, part, levels[row]) for part in parts]
            else:
                undrawn.append(row)
        if undrawn:
            notice(f"{table.where(*undrawn)}: left out, as it has no line and no ends.")
    if None in nodes.positions:
        _place_at_tips(nodes, [(strand, _tips(strand.shape)) for strand in strands if strand.shape])
    if lines:
        in_degrees = not local and could_be_degrees(line.corners[0] for line in lines)
        joining = _Joining(nodes, lines, system or (WGS84 if in_degrees else None), tolerance_in(options))
        joining.tell_of_nodes({end for strand in strands for end in strand.ends})
        joining.tell_of_crossings()
        strands += joining.strands()
    return system


def _tips(shape: Shape) -> tuple[Point, Point]:
    return shape[0][0], shape[-1][-1]


def _place_at_tips(nodes: Nodes, drawn: list[tuple[Strand, tuple[Point, Point]]]) -> None:
    """A line may be drawn against the order of its named ends, which the other lines then show."""
    votes = Counter((end, tip) for strand, tips in drawn for end in strand.ends for tip in tips)
    found: dict[Hashable, Point] = {}
    for strand, (first, last) in drawn:
        a, b = strand.source, strand.target
        if votes[a, last] + votes[b, first] > votes[a, first] + votes[b, last]:
            a, b = b, a
        found.setdefault(a, first)
        found.setdefault(b, last)
    nodes.positions = [own or found.get(node) for node, own in zip(nodes.ids, nodes.positions, strict=True)]


def _levels(table: Table) -> list[int]:
    """How far above the ground each line runs, by a column such as `layer`, or else by `bridge` and `tunnel`."""
    columns = [column for column in table.columns() if fold(column.header) in (*_LEVELS, *_CROSSINGS, "othertags")]
    levels = []
    for row in table.rows:
        tags = {fold(header): values[row] for header, values in columns if not is_blank(values[row])}
        tags |= dict(re.findall(r'"(\w+)"=>"([^"]*)"', str(tags.get("othertags"))))  # GDAL's column for OpenStreetMap
        stated = [found for name in _LEVELS if name in tags and (found := _LEVEL.fullmatch(str(tags[name])))]
        bridge, tunnel = (name in tags and yes_or_no(tags[name]) is not False for name in _CROSSINGS)
        levels.append(int(stated[0][1]) if stated else bridge - tunnel)
    return levels


class _Joining:
    """Lines, joined to the points and to each other. It adds a joint to `nodes` wherever they meet without a point.

    Raises InputError if the tolerance is far too large.
    """

    def __init__(self, nodes: Nodes, lines: list[_Line], system: str | None, tolerance: float) -> None:
        on_globe = system and could_be_degrees(line.corners[0] for line in lines)
        self.unrolled = on_globe and _spans_date_line(lines)
        moved = _unrolled if self.unrolled else list
        points = {node: point for node, point in zip(nodes.ids, nodes.positions, strict=True) if point}
        middle = sorted((line.corners[0] for line in lines), key=lambda point: point[1])[len(lines) // 2]
        self.scale = metres_a_unit(system, middle) if system else (1.0, 1.0)
        self.unit = "m" if system else "map units"
        self.gaps = _gaps_in_height(lines)
        self.lines = list(_merged([line._replace(corners=moved(line.corners)) for line in lines]))
        self.points, self.places = len(points), moved(points.values())
        corners = np.concatenate([line.corners for line in self.lines]) * self.scale
        owners = np.repeat(np.arange(len(self.lines)), [len(line.corners) for line in self.lines])
        self.drawn = shapely.STRtree(shapely.linestrings(corners, indices=owners))
        self.tolerance = max(tolerance, np.abs(corners).max() * 1e-14)  # no finer than floats are
        self.twins: dict[int, int] = {}  # a point, and the node at the same place that took the lines
        self.passed: list[tuple[int, _Line]] = []  # a node that has lines of its own both ways, and one through it
        self.overpasses: list[tuple[int, int]] = []  # lines that were parted at a joint

        tips = [corner for line in self.lines for corner in (line.corners[0], line.corners[-1])]
        if on_globe:  # a map of the whole world is cut where 180 degrees west are 180 east
            tips = [(180 if x == -180 else x, y) for x, y in tips]
        node_of = self._gather(tips + list(_forks(self.lines, set(moved(self.gaps)))))
        self.pieces = list(self._split(node_of[: len(tips)].reshape(-1, 2).tolist(), set(node_of.tolist())))
        self._part_levels()
        self.degree = Counter(end for piece in self.pieces for end in piece.ends)
        self.twins = {node: other for node, other in self.twins.items() if not self.degree[node]}
        joints = nodes.add_joints([self._rolled([joint])[0][0] for joint in self.places[self.points :]])
        self.ids, self.table = [*points, *joints], nodes.table

    def strands(self) -> Iterator[Strand]:
        for row, pieces in grouped((self.lines[piece.line][:2], piece) for piece in self.pieces).items():
            pieces = [piece for piece in pieces if len(set(piece.ends)) == 2] or pieces[:1]
            for (_, (a, b), course, _), share in zip(pieces, _shares([piece.length for piece in pieces]), strict=True):
                yield Strand(*row, self.ids[a], self.ids[b], self._rolled(course), share)
        ties = numbered(self.table.file, self.table.unit, [{}])
        for a, b in self.twins.items():
            yield Strand(ties, 0, self.ids[a], self.ids[b])

    def tell_of_nodes(self, linked: set[Hashable]) -> None:
        """Give notices on where a map may not mean what it seems to. `linked` are the nodes that other links name."""
        ids, dots = self.ids, self._dots()
        advice = f"To join more, raise --tolerance, which is {self.tolerance:g} {self.unit}."
        lone = [n for n in range(self.points) if not self.degree[n] and n not in self.twins and ids[n] not in linked]
        line_at = {end: piece.line for piece in self.pieces for end in piece.ends}
        if free := {end: line for end, line in line_at.items() if end >= self.points and self.degree[end] == 1}:
            gap, line, end = min(self._misses(free, dots, dots[lone]))
            miss = f" and misses by {gap:.3g} {self.unit}" if gap < math.inf else ""
            notice(
                f"{self.lines[line]}: a loose end at {ids[end]} meets no point or line{miss} "
                f"(loose ends: {len(free):,}). {advice}"
            )
        if lone:
            gap = self.drawn.query_nearest(dots[lone], return_distance=True)[1].min()
            names = listed(repr(ids[node]) for node in lone)
            notice(f"No line touches the point {names}; the nearest is {gap:.3g} {self.unit} from one. {advice}")
        if self.passed:
            node, through = self.passed[0]
            notice(
                f"{through} runs through {ids[node]!r}, where other lines end, and is joined to it (such places: "
                f"{len(self.passed):,}). Columns from_node and to_node would settle what each line joins."
            )
        if self.twins:
            pairs = listed(f"{ids[a]!r} and {ids[b]!r}" for a, b in self.twins.items())
            notice(f"The points {pairs} are at one place, so they are joined, and the lines end at the second.")

    def tell_of_crossings(self) -> None:
        found, places = defaultdict(list), set(self.places)
        for corner, (height, lower, upper) in self.gaps.items():
            # Lines that end at one place are joined whatever their heights, as a sewer is at a drop.
            outcome = "and is joined to it at the node there" if corner in places else "so the two are not joined"
            found[outcome].append(f"{upper} passes over {lower} at a height of {height:.3g}")
        told = {frozenset(map(str, gap[1:])) for gap in self.gaps.values()}
        nodes_on = grouped((piece.line, end) for piece in self.pieces for end in piece.ends)
        crossing = sorted(self.drawn.query(self.drawn.geometries, "crosses").T.tolist())
        unjoined = [(a, b) for a, b in crossing if a < b and set(nodes_on[a]).isdisjoint(nodes_on[b])]
        for first, second in unjoined + self.overpasses:
            a, b = self.lines[first], self.lines[second]
            if a.level != b.level:
                found["so they are not joined"].append(f"{a} and {b} cross at the levels {a.level} and {b.level}")
            elif {str(a), str(b)} not in told:
                found["so they are not joined there"].append(f"{a} crosses {b} with no shared vertex or point")
        for outcome, texts in found.items():
            notice(f"{texts[0]}, {outcome} (such places: {len(texts):,}).")

    def _dots(self) -> np.ndarray:
        return shapely.points(np.reshape(self.places, (-1, 2)) * self.scale)

    def _gather(self, marks: list[Point]) -> np.ndarray:
        """The node of each mark: the nearest point, or else a new joint that near marks share."""
        from scipy.sparse import coo_array, csgraph  # slow to load
        from scipy.spatial import KDTree

        tree, reach = KDTree(np.array(marks) * self.scale), self.tolerance
        if tree.count_neighbors(tree, reach) > 100 * len(marks) + 10**6:
            raise InputError(f"a tolerance of {reach:g} joins nearly every line to every other; lower --tolerance.")
        near = tree.query_pairs(reach, output_type="ndarray")
        _, groups = csgraph.connected_components(coo_array((np.ones(len(near)), near.T), (len(marks), len(marks))))
        points = KDTree(np.reshape(self.places, (-1, 2)) * self.scale)
        _, nodes = points.query(tree.data, distance_upper_bound=reach * (1 + 1e-9))
        snapped = nodes < self.points
        node_of_group = dict(zip(groups[snapped], nodes[snapped], strict=True))
        for mark in np.flatnonzero(~snapped):
            if groups[mark] not in node_of_group:
                node_of_group[groups[mark]] = len(self.places)
                self.places.append(marks[mark])
            nodes[mark] = node_of_group[groups[mark]]
        return nodes

    def _split(self, ends: list[list[int]], attached: set[int]) -> Iterator[_Piece]:
        """Each line, in stretches between the nodes that lie on it."""
        dots, drawn, stops = self._dots(), self.drawn.geometries, defaultdict(list)
        end_counts = Counter(node for pair in ends for node in pair)
        for node, line in self.drawn.query(dots, "dwithin", self.tolerance).T.tolist():
            if node in ends[line]:
                continue
            beside = [end for end in ends[line] if dots[end].distance(dots[node]) <= self.tolerance]
            if not beside:
                stops[line].append((drawn[line].project(dots[node]), node))
                self.passed += [(node, self.lines[line])] * (end_counts[node] > 1)
            elif node not in attached:
                self.twins.setdefault(node, beside[0])
        for line, (first, last) in enumerate(ends):
            for (start, a), (stop, b) in pairwise([(0, first), *sorted(stops[line]), (drawn[line].length, last)]):
                course = self.lines[line].corners
                if stops[line]:
                    corners = shapely.get_coordinates(substring(drawn[line], start, stop)) / self.scale
                    course = [(x, y) for x, y in corners.tolist()]
                yield _Piece(line, [a, b], course, stop - start)

    def _part_levels(self) -> None:
        """Where lines go on through a joint at several levels, as at a bridge that is cut there, each gets its own."""
        meeting = grouped((end, piece) for piece in self.pieces for end in piece.ends)
        for joint in range(self.points, len(self.places)):
            by_level = grouped((self.lines[piece.line].level, piece) for piece in meeting[joint])
            through = [pieces for pieces in by_level.values() if len(pieces) > 1]
            for pieces in through[1:]:
                for piece in pieces:
                    piece.ends[piece.ends.index(joint)] = len(self.places)
                self.places.append(self.places[joint])
                self.overpasses.append((through[0][0].line, pieces[0].line))
                self.passed = [(node, line) for node, line in self.passed if node != joint]

    def _misses(self, ends: dict[int, int], dots: np.ndarray, lone: np.ndarray) -> Iterator[tuple[float, int, int]]:
        """From each loose end to what is near it and does not touch its own line: the gap, the line and the end."""
        others, nodes = np.concatenate([self.drawn.geometries, lone]), list(ends)
        yield math.inf, ends[nodes[0]], nodes[0]
        for at, other in shapely.STRtree(others).query(dots[nodes], "dwithin", _NEAR_MISS * self.tolerance).T:
            end = nodes[at]
            if not shapely.dwithin(others[ends[end]], others[other], self.tolerance):
                yield dots[end].distance(others[other]), ends[end], end

    def _rolled(self, course: list[Point]) -> Shape:
        """A line with its usual longitudes, in parts that each keep to one side of the date line, as GeoJSON asks."""
        parts = [course]
        if not self.unrolled:
            return parts
        if min(course)[0] < 180 < max(course)[0]:
            date_line = shapely.LineString([(180, -90), (180, 90)])
            parts = [list(part.coords) for part in split(shapely.LineString(course), date_line).geoms]
        return [[(round(x - 360, 10), y) for x, y in part] if max(part)[0] > 180 else part for part in parts]


def _spans_date_line(lines: Sequence[_Line]) -> bool:
    """Whether the lines lie on both sides of it, and none crosses the meridian of 0, where the jump would then go."""
    longitudes = [x for line in lines for x, _ in line.corners]
    if not (-180 <= min(longitudes) < -_NEAR_DATE_LINE and _NEAR_DATE_LINE < max(longitudes) <= 180):
        return False
    return all((a < 0) == (b < 0) or abs(a - b) > 180 for line in lines for (a, _), (b, _) in pairwise(line.corners))


def _unrolled(points: Iterable[Point]) -> list[Point]:
    """With longitudes from 0 to 360."""
    return [(x + 360 if x < 0 else x, y) for x, y in points]


def _merged(lines: Sequence[_Line]) -> Iterator[_Line]:
    """The parts of one row that continue each other, as one."""
    for _, own in groupby(lines, lambda line: (line.table, line.row)):
        first, *rest = own
        if not rest:
            yield first
            continue
        whole = shapely.line_merge(shapely.MultiLineString([line.corners for line in (first, *rest)]))
        yield from (first._replace(corners=list(part.coords)) for part in shapely.get_parts(whole))


def _gaps_in_height(lines: Sequence[_Line]) -> dict[Point, tuple[float, _Line, _Line]]:
    """The corners at which four ways or more meet, at heights that lie apart: the gap, the lower line and the upper."""
    ways = grouped(
        (corner, (corner.height, number))
        for number, line in enumerate(lines)
        for corner in chain.from_iterable(pairwise(line.corners))  # an inner corner comes twice
        if isinstance(corner, Raised)
    )
    spans = ((corner, min(own), max(own)) for corner, own in ways.items() if len(own) >= 4)
    return {at: (high - low, lines[a], lines[b]) for at, (low, a), (high, b) in spans if high - low > _APART}


def _forks(lines: Sequence[_Line], apart: set[Point]) -> Iterator[Point]:
    """The corners that lines of one level share, each by its own way. Along a shared route they stay apart."""
    counts = Counter(corner for line in lines for corner in line.corners[1:-1])
    around = defaultdict[tuple[Point, int], set[Point]](set)
    for _, _, corners, level in lines:
        for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
            if counts[corner] > 1 and corner not in apart:
                around[corner, level] |= {before, after} - {corner}
    return (corner for (corner, _), others in around.items() if len(others) > 3)


def _shares(lengths: Sequence[float]) -> list[Fraction]:
    """By length, in round fractions above 0 that add up to 1."""
    parts = 10 ** (len(str(len(lengths) - 1)) + 1)
    counts = [max(1, round(parts * length / (sum(lengths) or 1))) for length in lengths]
    while excess := sum(counts) - parts:
        counts[counts.index(max(counts))] -= min(excess, 1)
    return [Fraction(count, parts) for count in counts]
