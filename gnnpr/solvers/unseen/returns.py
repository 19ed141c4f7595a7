"""Which nodes one repair would bring back, over many worlds."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import arcs
from gnnpr.solvers.unseen.outage import chances_of

_MOST_WORLDS, _FEWEST_WORLDS, _ELEMENTS_IN_ALL = 4000, 50, 1_000_000


def return_chances(problem: Problem, frontier: Ints, rng: np.random.Generator) -> sparse.csr_array:
    """For each element of the whole frontier, a row with the chance that repairing it alone brings each node back.

    The worlds lie side by side as one graph, in which a repair brings back the intact groups that it touches.
    """
    wiring, chance = problem.internal.wiring, chances_of(problem)
    size, links = len(chance), arcs(wiring.indptr, wiring.indices)
    count = int(np.clip(_ELEMENTS_IN_ALL // (size + len(links)), _FEWEST_WORLDS, _MOST_WORLDS))
    sure = _groups(size, links[(chance[links] == 0).all(axis=1)])
    working = np.isin(sure, sure[wiring.control & (chance == 0)])
    # A Latin hypercube, so that what depends on one element alone gets its exact chance.
    whole = chance <= rng.permuted(np.tile((np.arange(count) + 0.5) / count, (size, 1)), axis=1).T
    whole[:, working] = whole[:, frontier] = False

    world, link = np.nonzero(whole[:, links[:, 0]] & whole[:, links[:, 1]])
    group = _groups(count * size, links[link] + size * world[:, None]).reshape(count, size)
    row_of = np.full(size, -1)
    row_of[frontier] = np.arange(len(frontier))
    onward = links[row_of[links[:, 0]] >= 0]
    world, link = np.nonzero(whole[:, onward[:, 1]])
    touched = _marks(row_of[onward[link, 0]], group[world, onward[link, 1]], (len(frontier), count * size))
    world, element = np.nonzero(whole)
    behind = touched @ _marks(group[world, element], element, (count * size, size))
    itself = _marks(row_of[frontier], frontier, (len(frontier), size))
    return sparse.csr_array((behind + count * itself)[:, : len(problem.nodes)] / count)


def _groups(size: int, links: Ints) -> Ints:
    return connected_components(_marks(links[:, 0], links[:, 1], (size, size)), directed=False)[1]


def _marks(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """1 at each of these positions, however often it is named."""
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape).astype(np.int64)
