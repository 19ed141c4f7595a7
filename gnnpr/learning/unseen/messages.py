"""What the links outside a forest are worth: sums over walks that never turn back, which are exact on a tree."""

from functools import partial

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.forest import profit_before
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.residual import Residual

PRICES = (1e9, 1.0, 0.6)  # times the highest index; at the first, only what is intact is taken
LIMITS = (0.0, 0.35, 0.7, 1.1)  # on the work of a link, times the mean
_REACH, _SWEEPS = 3, 4
_FLOOR = 1e-4  # keeps a product of chances divisible by each
_unchecked = partial(compiled, error_model="numpy")  # for division by zero


@compiled
def messages(residual: Residual, price: float) -> tuple[Floats, Floats, float]:
    """For each node: its expected profit at each of `PRICES` if all within `_REACH` links is its own; and the chance
    that nothing but its own entry connects it through links within each of `LIMITS`. Last, the mean work of a link."""
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    back, link_work, links = np.zeros(len(graph.link), np.int64), 0.0, 0  # `back` is the reverse of each arc
    for v in range(1, size):
        for arc in range(indptr[v], indptr[v + 1]):
            w = graph.neighbour[arc]
            if indptr[w + 1] - indptr[w] <= indptr[v + 1] - indptr[v]:  # search the shorter list
                for other in range(indptr[w], indptr[w + 1]):
                    if graph.neighbour[other] == v and graph.link[other] == graph.link[arc]:
                        back[arc], back[other] = other, arc
            link_work += graph.link_work[arc]
            links += graph.link[arc] > 0
        if 0 < residual.entry[v] < np.inf:
            link_work, links = link_work + residual.entry[v], links + 1
    link_work /= max(links, 1)
    return _profits(residual, back, price), _alone(residual, back, link_work, _SWEEPS if links else 0), link_work


@_unchecked
def _profits(residual: Residual, back: Ints, price: float) -> Floats:
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    shape = len(back), len(PRICES)
    profit, beyond, sent = np.empty((size, len(PRICES))), np.zeros(shape), np.zeros(shape)
    for sweep in range(_REACH + 1):
        for v in range(1, size):
            profit[v] = graph.utility[v]
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(PRICES)):
                    profit[v, k] += beyond[arc, k]
            if sweep == _REACH or not residual.entry[v]:  # a node in sight is no other's own
                continue
            work, chance = graph.demand[v], residual.chance[v]
            for arc in range(indptr[v], indptr[v + 1]):
                link_work, link_chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(PRICES)):
                    rest = profit_before(profit[v, k] - beyond[arc, k], price * PRICES[k] * work, chance)
                    sent[to, k] = profit_before(rest, price * PRICES[k] * link_work, link_chance)
        beyond, sent = sent, beyond
    return profit


@_unchecked
def _alone(residual: Residual, back: Ints, link_work: float, sweeps: int) -> Floats:
    graph, indptr, size = residual.graph, residual.graph.indptr, len(residual.entry)
    alone, unreached = np.zeros((size, len(LIMITS))), np.ones((len(graph.neighbour), len(LIMITS)))
    for sweep in range(sweeps):
        for position in range(1, size):
            v = size - position if sweep % 2 else position
            alone[v] = 1.0
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(LIMITS)):
                    alone[v, k] *= unreached[arc, k]
            entry = residual.entry[v]
            for arc in range(indptr[v], indptr[v + 1]):
                work, chance, to = graph.link_work[arc], residual.link_chance[arc], back[arc]
                for k in range(len(LIMITS)):
                    limit = LIMITS[k] * link_work
                    way = 1 - (entry > limit) * alone[v, k] / unreached[arc, k]
                    unreached[to, k] = 1 - way * (1 - (work > limit) * chance) * (1 - _FLOOR)
    return alone
