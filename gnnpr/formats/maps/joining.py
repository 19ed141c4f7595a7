"""Lines that do not name their ends, joined to points and to each other where they meet."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.ops import substring

from gnnpr.errors import InputError
from gnnpr.formats.tables.table import Point

_NEAR_MISS = 100  # times the tolerance


class Piece(NamedTuple):
    """A line, or a stretch of one, between two nodes. Nodes count through the points, then the joints."""

    line: int
    source: int
    target: int
    course: list[Point]
    length: float


class Joined(NamedTuple):
    pieces: list[Piece]
    joints: list[Point]  # where lines meet or end without a point
    twins: list[tuple[int, int]]  # a point, and the node at the same place that took the lines
    loose_ends: list[tuple[float, int, Point]]  # the gap to the nearest other line or point, the line, and where
    lone_points: list[tuple[float, int]]  # the gap to the nearest line, and the point
    passed: list[tuple[int, int]]  # a node that has lines of its own both ways, and a line that runs through it
    crossings: list[tuple[int, int]]  # lines that pass over each other


def join(
    points: Sequence[Point], lines: Sequence[list[Point]], scale: Point, tolerance: float, apart: Collection[Point] = ()
) -> Joined:
    """Raises InputError if the tolerance is far too large.

    `scale` turns coordinates into its unit. At the corners in `apart`, lines pass over each other.
    """
    corners = np.array([corner for line in lines for corner in line]) * scale
    owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    drawn = shapely.linestrings(corners, indices=owner)
    tolerance = max(tolerance, float(np.abs(corners).max()) * 1e-14)
    marks = [corner for line in lines for corner in (line[0], line[-1])]
    marks += [corner for corner in _forks(lines) if corner not in apart]
    spots = np.array(points, float).reshape(-1, 2) * scale
    node_of, firsts = _gathered(spots, np.array(marks) * scale, tolerance)
    joints = [marks[first] for first in firsts]
    spots = np.concatenate([spots, np.array(joints).reshape(-1, 2) * scale])
    ends = node_of[: 2 * len(lines)].reshape(-1, 2).tolist()

    tree, dots, attached = shapely.STRtree(drawn), shapely.points(spots), set(node_of.tolist())
    stops, twins = defaultdict(list), dict[int, int]()
    for node, line in tree.query(dots, "dwithin", tolerance).T.tolist():
        if node in ends[line]:
            continue
        beside = [end for end in ends[line] if np.hypot(*(spots[end] - spots[node])) <= tolerance]
        if not beside:
            stops[line].append((drawn[line].project(dots[node]), node))
        elif node not in attached:
            twins.setdefault(node, beside[0])
    pieces = []
    for line, (first, last) in enumerate(ends):
        if line not in stops:
            pieces.append(Piece(line, first, last, lines[line], drawn[line].length))
            continue
        for (start, a), (stop, b) in pairwise([(0.0, first), *sorted(stops[line]), (drawn[line].length, last)]):
            course = shapely.get_coordinates(substring(drawn[line], start, stop))[[0, 0] if start == stop else ...]
            pieces.append(Piece(line, a, b, [(x, y) for x, y in (course / scale).tolist()], stop - start))

    end_counts = Counter(node for pair in ends for node in pair)
    degree = Counter(end for piece in pieces for end in piece[1:3])
    lone = [node for node in range(len(points)) if not degree[node] and node not in twins]
    gaps = tree.query_nearest(dots[lone], return_distance=True, all_matches=False)[1].tolist() if lone else []
    loose = {end: piece.line for piece in pieces for end in piece[1:3] if end >= len(points) and degree[end] == 1}
    misses = _gaps(loose, dots, np.concatenate([drawn, dots[lone]]), _NEAR_MISS * tolerance)
    return Joined(
        pieces,
        joints,
        [(node, other) for node, other in twins.items() if not degree[node]],
        sorted((misses[end], line, joints[end - len(points)]) for end, line in loose.items()),
        sorted(zip(gaps, lone, strict=True)),
        [(node, line) for line, on in stops.items() for _, node in on if end_counts[node] > 1],
        _crossings(tree, pieces),
    )


def _forks(lines: Sequence[list[Point]]) -> list[Point]:
    """The corners that lines share and that each comes to by its own way. Along a shared route they stay apart."""
    counts = Counter(corner for line in lines for corner in line[1:-1])
    around = defaultdict[Point, set[Point]](set)
    for line in lines:
        for before, corner, after in zip(line, line[1:], line[2:], strict=False):
            if counts[corner] > 1:
                around[corner] |= {before, after} - {corner}
    return [corner for corner, others in around.items() if len(others) > 3]


def _gathered(points: np.ndarray, marks: np.ndarray, tolerance: float) -> tuple[np.ndarray, list[int]]:
    """The node of each mark: the nearest point, or else a joint that near marks share. And each joint's first mark."""
    tree = KDTree(marks)
    if tree.count_neighbors(tree, tolerance) > 100 * len(marks) + 10**6:
        raise InputError(f"a tolerance of {tolerance:g} joins nearly every line to every other; lower --tolerance.")
    pairs = tree.query_pairs(tolerance, output_type="ndarray")
    _, groups = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(marks),) * 2), directed=False)
    nodes = KDTree(points).query(marks, distance_upper_bound=tolerance * (1 + 1e-9))[1] if len(points) else groups * 0
    snapped = nodes < len(points)
    node_of_group, firsts = dict(zip(groups[snapped].tolist(), nodes[snapped].tolist(), strict=True)), list[int]()
    for mark in np.flatnonzero(~snapped).tolist():
        if (group := int(groups[mark])) not in node_of_group:
            node_of_group[group] = len(points) + len(firsts)
            firsts.append(mark)
        nodes[mark] = node_of_group[group]
    return nodes, firsts


def _gaps(loose: dict[int, int], dots: np.ndarray, others: np.ndarray, reach: float) -> dict[int, float]:
    """From each loose end to the nearest thing that its own line does not touch; infinite beyond `reach`."""
    gaps, ends = dict.fromkeys(loose, np.inf), list(loose)
    for at, other in shapely.STRtree(others).query(dots[ends], "dwithin", reach).T.tolist():
        end = ends[at]
        if not shapely.dwithin(others[loose[end]], others[other], reach / _NEAR_MISS):
            gaps[end] = min(gaps[end], dots[end].distance(others[other]))
    return gaps


def _crossings(tree: shapely.STRtree, pieces: list[Piece]) -> list[tuple[int, int]]:
    nodes = defaultdict[int, set[int]](set)
    for piece in pieces:
        nodes[piece.line].update(piece[1:3])
    pairs = tree.query(tree.geometries, "crosses").T.tolist()
    return sorted((a, b) for a, b in pairs if a < b and nodes[a].isdisjoint(nodes[b]))
