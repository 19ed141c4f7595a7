"""Lines on a map that name no ends, as links between the nodes at which they meet."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

from gnnpr.formats.maps import date_line, heights, systems
from gnnpr.formats.meaning.nodes import Nodes
from gnnpr.formats.meaning.strands import Strand
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Shape, Table
from gnnpr.options import Options

TOLERANCE = 0.1  # metres: more than the rounding of degrees to six places, less than the space between two mains


class Row(NamedTuple):
    table: Table
    number: int
    shape: Shape


def joined_strands(
    nodes: Nodes, rows: list[Row], linked: set[Hashable], system: str | None, options: Options, notices: list[str]
) -> list[Strand]:
    """It adds a node wherever lines meet without a point. `linked` are the nodes that other links name."""
    from gnnpr.formats.maps import findings
    from gnnpr.formats.maps.joining import join

    tolerance = float(TOLERANCE if options.tolerance is None else cells.amount(options.tolerance, "--tolerance"))
    parts = [part for row in rows for part in row.shape]
    on_globe = bool(system) and systems.could_be_degrees(part[0] for part in parts)
    unroll = on_globe and date_line.can_be_unrolled(parts)
    moved = date_line.unrolled if unroll else list
    lines = [
        (at, part) for at, row in enumerate(rows) for part in _merged(list(map(moved, row.shape))) if len(part) > 1
    ]
    placed = {node: point for node, point in zip(nodes.ids, nodes.positions, strict=True) if point}
    middle = sorted((part[0] for part in parts), key=lambda point: point[1])[len(parts) // 2]
    scale = systems.metres_a_unit(system, middle) if system else (1.0, 1.0)
    gaps = heights.gaps([row.shape for row in rows])
    joined = join(moved(placed.values()), [part for _, part in lines], scale, tolerance, set(moved(gaps)))
    joints = list(map(date_line.rolled, joined.joints)) if unroll else joined.joints
    nodes.add_joints(joints)
    ids, places = [*placed, *nodes.ids[len(nodes.ids) - len(joints) :]], [*placed.values(), *joints]

    by_row = defaultdict(list)
    for piece in joined.pieces:
        by_row[lines[piece.line][0]].append(piece)
    strands = []
    for at, pieces in by_row.items():
        pieces = [piece for piece in pieces if piece.source != piece.target] or pieces[:1]
        for piece, share in zip(pieces, _shares([piece.length for piece in pieces]), strict=True):
            shape = date_line.cut(piece.course) if unroll else [piece.course]
            strands.append(Strand(rows[at].table, rows[at].number, ids[piece.source], ids[piece.target], shape, share))
    seams = date_line.seams(places) if on_globe and not unroll else []
    beside = Table(nodes.table.file, nodes.table.unit, rows=[{}], places=[0])
    strands += [Strand(beside, 0, ids[a], ids[b]) for a, b in joined.twins + seams]

    def where(at: int) -> str:
        return rows[at].table.where(rows[at].number)

    sewn = {places[end] for seam in seams for end in seam}
    overpasses = {frozenset(gap[1:]) for gap in gaps.values()}
    doubts = joined._replace(
        lone_points=[(gap, node) for gap, node in joined.lone_points if ids[node] not in linked],
        loose_ends=[end for end in joined.loose_ends if end[2] not in sewn],
        crossings=[(a, b) for a, b in joined.crossings if frozenset((lines[a][0], lines[b][0])) not in overpasses],
    )
    unit = "m" if system else "map units"
    notices += findings.of_joining(doubts, lambda line: where(lines[line][0]), ids, unit, tolerance)
    notices += findings.of_heights(gaps, set(places), where)
    return strands


def _merged(shape: Shape) -> Shape:
    """The parts of a MultiLineString, with those that continue each other as one."""
    if len(shape) < 2:
        return shape
    import shapely

    whole = shapely.line_merge(shapely.MultiLineString([part for part in shape if len(part) > 1]))
    return [list(part.coords) for part in shapely.get_parts(whole)]


def _shares(lengths: Sequence[float]) -> list[Fraction]:
    """By length, in round fractions above 0 that add up to 1."""
    parts = 10 ** (len(str(len(lengths) - 1)) + 1)
    counts = [max(1, round(parts * length / (sum(lengths) or 1))) for length in lengths]
    while (excess := sum(counts) - parts) != 0:
        counts[counts.index(max(counts))] -= 1 if excess > 0 else excess
    return [Fraction(count, parts) for count in counts]
