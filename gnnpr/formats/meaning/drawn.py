"""Links that are lines on a map: their coordinate system, and the nodes at which they meet."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from fractions import Fraction
from itertools import combinations
from typing import TYPE_CHECKING

from gnnpr.errors import listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.maps import features, systems
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.options import Options
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells, keys
from gnnpr.formats.tables.table import Point, Shape, Table

if TYPE_CHECKING:
    from gnnpr.formats.maps.joining import Joined

TOLERANCE = 0.1  # metres: more than the rounding of degrees to six places, less than the space between two mains
Line = tuple[Table, int, list[Point]]  # a table, a row, and one part of its shape


def contradicts(links: Table, pair: keys.Pair, nodes: Table | None) -> bool:
    """Whether columns such as `from` and `to` hold something other than nodes: mileposts, say, or cross streets."""
    if not keys.is_vague(pair):
        return False
    if nodes:
        linked, candidates = keys.ends_of([pair]), keys.id_columns(nodes) + keys.id_columns(nodes, unlikely=True)
        return all(2 * len(linked & keys.spellings(column.values)) <= len(linked) for column in candidates)
    lines_at = defaultdict(list)
    for a, b, shape in zip(pair[0].values, pair[1].values, features.shapes(links), strict=True):
        for end in {loose(a), loose(b)} if shape else ():
            lines_at[end].append(_tips(shape or []))

    def meet(first: tuple[Point, Point], second: tuple[Point, Point]) -> bool:
        return min(math.dist(p, q) for p in first for q in second) <= min(math.dist(*first), math.dist(*second)) / 4

    shared = [lines[:10] for lines in lines_at.values() if len(lines) > 1]
    apart = sum(not all(meet(*two) for two in combinations(lines, 2)) for lines in shared)
    tips = Counter(tip for lines in lines_at.values() for line in lines for tip in line)
    return 5 * apart > len(shared) if shared else max(tips.values(), default=0) > 2


def place(nodes: Nodes, tables: list[Table], strands: list[Strand], options: Options, notices: list[str]) -> str | None:
    """Bring all into one coordinate system, which is returned, and add to `strands` the lines that name no ends."""
    stated = options.crs and systems.checked(options.crs)
    for table in nodes.table, *tables:
        corners = (
            nodes.positions if table is nodes.table else [part[0] for s in features.shapes(table) for part in s or []]
        )
        in_degrees = systems.could_be_degrees(filter(None, corners))
        if not any(corners) or (table.system == systems.WGS84 and not in_degrees):
            table.system = None
        if any(corners):
            table.system = stated or table.system or (systems.WGS84 if in_degrees and table.unit == "feature" else None)
    system = next((table.system for table in (nodes.table, *tables) if table.system), None)
    for table in tables:
        features.align(table, system)
    shapes = {table: features.shapes(table) for table in tables}
    for strand in strands:
        strand.shape = strand.shape and shapes[strand.table][strand.row]
    if None in nodes.positions:
        _place_at_tips(nodes, [strand for strand in strands if strand.shape])
    if not any(any(found) for found in shapes.values()):
        return system
    done, lines = {(strand.table, strand.row) for strand in strands}, list[Line]()
    for table in tables:
        rest = [(row, shape) for row, shape in enumerate(shapes[table]) if (table, row) not in done]
        lines += [(table, row, part) for row, shape in rest for part in _merged(shape or []) if len(part) > 1]
        if undrawn := [table.places[row] for row, shape in rest if not shape or len(shape[0]) < 2]:
            notices.append(f"{table.file}, {table.unit} {listed(undrawn)}: left out, as it has no line and no ends.")
    if lines:
        strands += _joined(
            nodes, lines, {strand.source for strand in strands} | {s.target for s in strands}, system, options, notices
        )
    return system


def _tips(shape: Shape) -> tuple[Point, Point]:
    return shape[0][0], shape[-1][-1]


def _merged(shape: Shape) -> Shape:
    """The parts of a MultiLineString, with those that continue each other as one."""
    if len(shape) < 2:
        return shape
    import shapely

    whole = shapely.line_merge(shapely.MultiLineString([part for part in shape if len(part) > 1]))
    return [list(part.coords) for part in shapely.get_parts(whole)]


def _place_at_tips(nodes: Nodes, strands: list[Strand]) -> None:
    """A line may be drawn against the order of its named ends, which the other lines then show."""
    votes = Counter((end, tip) for strand in strands for end in strand.ends for tip in _tips(strand.shape or []))
    found: dict[Hashable, Point] = {}
    for strand in strands:
        a, b, (first, last) = strand.source, strand.target, _tips(strand.shape or [])
        if votes[a, last] + votes[b, first] > votes[a, first] + votes[b, last]:
            a, b = b, a
        found.setdefault(a, first)
        found.setdefault(b, last)
    nodes.positions = [own or found.get(node) for node, own in zip(nodes.ids, nodes.positions, strict=True)]


def _joined(
    nodes: Nodes, lines: list[Line], linked: set[Hashable], system: str | None, options: Options, notices: list[str]
) -> list[Strand]:
    from gnnpr.formats.maps.joining import join

    tolerance = float(TOLERANCE if options.tolerance is None else cells.amount(options.tolerance, "--tolerance"))
    placed = [(node, point) for node, point in zip(nodes.ids, nodes.positions, strict=True) if point]
    middle = sorted((part[0] for *_, part in lines), key=lambda point: point[1])[len(lines) // 2]
    measure = system or (systems.WGS84 if systems.could_be_degrees(part[0] for *_, part in lines) else None)
    scale = systems.metres_a_unit(measure, middle) if measure else (1.0, 1.0)
    joined = join([point for _, point in placed], [part for *_, part in lines], scale, tolerance)
    nodes.add_joints(joined.joints)
    ids = [node for node, _ in placed] + nodes.ids[len(nodes.ids) - len(joined.joints) :]
    by_row = defaultdict(list)
    for piece in joined.pieces:
        by_row[lines[piece.line][0], lines[piece.line][1]].append(piece)
    strands = []
    for pieces in by_row.values():
        table, row, _ = lines[pieces[0].line]
        pieces = [piece for piece in pieces if piece.source != piece.target] or pieces[:1]
        for piece, share in zip(pieces, _shares([piece.length for piece in pieces]), strict=True):
            strands.append(Strand(table, row, ids[piece.source], ids[piece.target], [piece.course], share))
    beside = Table(nodes.table.file, nodes.table.unit, rows=[{}], places=[0])
    strands += [Strand(beside, 0, ids[a], ids[b]) for a, b in joined.twins]
    lone = [(gap, node) for gap, node in joined.lone_points if ids[node] not in linked]
    notices += _findings(joined._replace(lone_points=lone), lines, ids, "m" if measure else "map units", tolerance)
    return strands


def _shares(lengths: Sequence[float]) -> list[Fraction]:
    """By length, in round fractions above 0 that add up to 1."""
    parts = 10 ** (len(str(len(lengths) - 1)) + 1)
    counts = [max(1, round(parts * length / (sum(lengths) or 1))) for length in lengths]
    while (excess := sum(counts) - parts) != 0:
        counts[counts.index(max(counts))] -= 1 if excess > 0 else excess
    return [Fraction(count, parts) for count in counts]


def _findings(joined: Joined, lines: list[Line], ids: list[Hashable], unit: str, reach: float) -> list[str]:
    def where(line: int) -> str:
        return lines[line][0].where(lines[line][1])

    found, option = [], f"--tolerance, which is {reach:g} {unit}"
    if joined.loose_ends:
        gap, line, (x, y) = joined.loose_ends[0]
        miss = f" and misses by {gap:.3g} {unit}" if math.isfinite(gap) else ""
        found.append(
            f"{where(line)}: a loose end at {x:.10g},{y:.10g} meets no point or line{miss} "
            f"(loose ends: {len(joined.loose_ends):,}). To join more, raise {option}."
        )
    if lone := joined.lone_points:
        found.append(
            f"No line touches the point {listed(repr(ids[node]) for _, node in lone)}; the nearest is {lone[0][0]:.3g} "
            f"{unit} from one. To join more, raise {option}."
        )
    if joined.passed:
        node, line = joined.passed[0]
        found.append(
            f"{where(line)} runs through {ids[node]!r}, where other lines end, and is joined to it (such places: "
            f"{len(joined.passed):,}). Columns from_node and to_node would settle what each line joins."
        )
    if joined.twins:
        pairs = listed(f"{ids[a]!r} and {ids[b]!r}" for a, b in joined.twins)
        found.append(f"The points {pairs} are at one place, so they are joined, and the lines end at the second.")
    if joined.crossings:
        a, b = joined.crossings[0]
        found.append(
            f"{where(a)} crosses {where(b)} with no shared vertex or point, so the two are not joined "
            f"(crossings: {len(joined.crossings):,})."
        )
    return found
