"""Links that are lines on a map: their coordinate system, and the nodes at which they meet."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import combinations

from gnnpr.errors import listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.maps import features, systems
from gnnpr.formats.meaning.meeting import Row, joined_strands
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import keys
from gnnpr.formats.tables.table import Point, Shape, Table
from gnnpr.options import Options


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
    local = not stated and any(systems.is_local(table.system) for table in (nodes.table, *tables))
    for table in nodes.table, *tables:
        corners = (
            nodes.positions if table is nodes.table else [part[0] for s in features.shapes(table) for part in s or []]
        )
        in_degrees = not local and systems.could_be_degrees(filter(None, corners))
        if not any(corners) or systems.is_local(table.system) or (table.system == systems.WGS84 and not in_degrees):
            table.system = None
        if any(corners):
            table.system = stated or table.system or (systems.WGS84 if in_degrees and table.unit == "feature" else None)
    system = next((table.system for table in (nodes.table, *tables) if table.system), None)
    for table in tables:
        features.align(table, system)
    shapes = {table: features.shapes(table) for table in tables}
    if not any(any(found) for found in shapes.values()):
        return system
    for strand in strands:
        strand.shape = strand.shape and shapes[strand.table][strand.row]
    if None in nodes.positions:
        _place_at_tips(nodes, [strand for strand in strands if strand.shape])
    done, rows = {(strand.table, strand.row) for strand in strands}, list[Row]()
    for table in tables:
        rest = [(row, shape) for row, shape in enumerate(shapes[table]) if (table, row) not in done]
        rows += [Row(table, row, shape) for row, shape in rest if shape and any(len(part) > 1 for part in shape)]
        if undrawn := [table.places[row] for row, shape in rest if not shape or len(shape[0]) < 2]:
            notices.append(f"{table.file}, {table.unit} {listed(undrawn)}: left out, as it has no line and no ends.")
    if rows:
        in_degrees = not local and systems.could_be_degrees(part[0] for row in rows for part in row.shape)
        measure = system or (systems.WGS84 if in_degrees else None)
        linked = {end for strand in strands for end in (strand.source, strand.target)}
        strands += joined_strands(nodes, rows, linked, measure, options, notices)
    return system


def _tips(shape: Shape) -> tuple[Point, Point]:
    return shape[0][0], shape[-1][-1]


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
