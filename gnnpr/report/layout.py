"""Where to draw each node: at its coordinates where it has them, otherwise by distances in the network."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from gnnpr.formats.cells import coordinate
from gnnpr.model.problem import Problem

Points = NDArray[np.float64]
_PIVOTS = 30
_MOST_REFINED = 1500  # refining takes time and memory in the square of the nodes
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def link_ends(problem: Problem) -> NDArray[np.int64]:
    ends = [problem.internal.number_of[end] for link in problem.links for end in link[:2]]
    return np.array(ends, np.int64).reshape(-1, 2)


def layout(problem: Problem) -> Points:
    """A point for each node, with y upward, in a box from the origin whose longer side is at most 1."""
    size, ends = len(problem.nodes), link_ends(problem)
    graph = sparse.csr_matrix((np.ones(len(ends)), ends.T), shape=(size, size))
    graph += graph.T
    points = np.array([_point(node.position) for node in problem.nodes], dtype=float)
    known = np.isfinite(points).all(axis=1)
    if 2 * known.sum() >= size and np.ptp(points[known], axis=0).any():
        points = _completed(_projected(points, known), known, graph)
    else:
        points = _by_distances(graph)
    return _unit(_fanned_out(_unit(points)))


def _point(position: object) -> list[float | None]:
    if isinstance(position, tuple | list | np.ndarray) and len(position) >= 2:
        return [coordinate(position[0]), coordinate(position[1])]
    return [None, None]


def _unit(points: Points) -> Points:
    return (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)


def look_like_degrees(points: Points) -> bool:
    """Whole numbers, and those up to 1, are more likely a drawing."""
    return bool((np.abs(points) <= (180, 90)).all() and (points % 1).any() and np.abs(points).max() > 1)


def _projected(points: Points, known: NDArray[np.bool_]) -> Points:
    """A degree of longitude is shorter away from the equator."""
    given = points[known]
    return points * (max(0.3, math.cos(math.radians(given[:, 1].mean()))), 1) if look_like_degrees(given) else points


def _completed(points: Points, known: NDArray[np.bool_], graph: sparse.csr_matrix) -> Points:
    """Nodes without coordinates settle between their neighbours."""
    points[~known] = points[known].mean(axis=0)
    degree = np.asarray(graph.sum(axis=1))
    free = np.flatnonzero(~known & (degree[:, 0] > 0))
    neighbours = graph[free]
    for _ in range(100):
        points[free] = (points[free] + neighbours @ points / degree[free]) / 2
    return points


def _by_distances(graph: sparse.csr_matrix) -> Points:
    """Pivot MDS (Brandes and Pich), then stress majorisation where the network is small enough."""
    size = graph.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    graph = _joined(graph)
    rows = [csgraph.dijkstra(graph, indices=0)]
    while len(rows) < min(size, _PIVOTS):
        rows.append(csgraph.dijkstra(graph, indices=np.min(rows, axis=0).argmax()))
    squares = np.square(rows).T
    squares += squares.mean() - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True)
    points = _unit(squares @ np.linalg.eigh(squares.T @ squares)[1][:, :-3:-1]) * np.max(rows)
    points += np.random.default_rng(0).normal(0, 0.1, points.shape)  # parts the leaves of one hub
    if size > _MOST_REFINED:
        return points
    inverse = (1 / (csgraph.dijkstra(graph) + np.diag(np.full(size, np.inf)))).astype(np.float32)
    weights, points = inverse**2, points.astype(np.float32)
    total = weights.sum(axis=1, keepdims=True)
    for _ in range(300 if size < 300 else 80):
        x, y = points.T
        push = inverse / np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 + 1e-6)
        points = (weights @ points + push.sum(axis=1, keepdims=True) * points - push @ points) / total
    points = points - points.mean(axis=0)
    return (points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]).astype(float)  # the long side lies flat


def _joined(graph: sparse.csr_matrix) -> sparse.csr_matrix:
    """Islands hang off the rim of the largest part by longer, unseen links."""
    part = csgraph.connected_components(graph)[1]
    firsts, largest = np.unique(part, return_index=True)[1], np.bincount(part).argmax()
    rim = csgraph.breadth_first_order(graph, firsts[largest], return_predecessors=False)[-1]
    islands = np.delete(firsts, largest)
    bridges = sparse.csr_matrix((np.full(len(islands), 2.0), (islands, np.full(len(islands), rim))), shape=graph.shape)
    return graph + bridges + bridges.T


def _fanned_out(points: Points) -> Points:
    """Nodes on one spot go on a small spiral around it."""
    spacing, seen = min(0.03, 0.3 / math.sqrt(len(points))), dict[tuple[float, ...], int]()
    for row, spot in enumerate(map(tuple, np.round(points / spacing * 8).tolist())):
        if turn := seen.get(spot, 0):
            angle = turn * _GOLDEN_ANGLE
            points[row] += spacing * math.sqrt(turn) * np.array([math.cos(angle), math.sin(angle)])
        seen[spot] = turn + 1
    return points
