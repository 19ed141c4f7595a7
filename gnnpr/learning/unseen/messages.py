"""What the links outside a forest are worth: sums over walks that never turn back, which are exact on a tree."""

from functools import partial

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import Dark
from gnnpr.solvers.unseen.forest import before
from gnnpr.solvers.unseen.outage import Floats

PRICES = (1e9, 1.0, 0.6)  # times the highest index; at the first, only what is intact is taken
LIMITS = (0.0, 0.35, 0.7, 1.1)  # on the work of a link, times the mean
_REACH, _SWEEPS = 3, 4
_FLOOR = 1e-4  # keeps a product of chances divisible by each
_unchecked = partial(compiled, error_model="numpy")  # for division by zero


@compiled
def messages(dark: Dark, price: float) -> tuple[Floats, Floats, float]:
    """For each node: its expected profit at each of `PRICES` if all within `_REACH` links is its own; and the chance
    that nothing but its own entry connects it through links within each of `LIMITS`. Last, the mean work of a link."""
    size, arcs, indptr = len(dark.node), len(dark.near), dark.indptr
    back, link_work, links = np.zeros(arcs, np.int64), 0.0, 0
    for v in range(1, size):
        for arc in range(indptr[v], indptr[v + 1]):
            w = dark.near[arc]
            if indptr[w + 1] - indptr[w] <= indptr[v + 1] - indptr[v]:  # search the shorter list
                for other in range(indptr[w], indptr[w + 1]):
                    if dark.near[other] == v and dark.link[other] == dark.link[arc]:
                        back[arc], back[other] = other, arc
            link_work, links = link_work + dark.link_work[arc], links + (dark.link[arc] > 0)
        if 0 < dark.entry[v] < np.inf:
            link_work, links = link_work + dark.entry[v], links + 1
    link_work /= max(links, 1)
    return _profits(dark, back, price), _alone(dark, back, link_work, _SWEEPS if links else 0), link_work


@_unchecked
def _profits(dark: Dark, back: Ints, price: float) -> Floats:
    size, indptr, shape = len(dark.node), dark.indptr, (len(dark.near), len(PRICES))
    profit, beyond, sent = np.empty((size, len(PRICES))), np.zeros(shape), np.zeros(shape)
    for sweep in range(_REACH + 1):
        for v in range(1, size):
            for k in range(len(PRICES)):
                profit[v, k] = dark.utility[v]
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(PRICES)):
                    profit[v, k] += beyond[arc, k]
            if sweep == _REACH or not dark.entry[v]:  # a node in sight is no other's own
                continue
            work, chance = dark.work[v], dark.chance[v]
            for arc in range(indptr[v], indptr[v + 1]):
                link_work, link_chance, to = dark.link_work[arc], dark.link_chance[arc], back[arc]
                for k in range(len(PRICES)):
                    rest = before(profit[v, k] - beyond[arc, k], price * PRICES[k] * work, chance)
                    sent[to, k] = before(rest, price * PRICES[k] * link_work, link_chance)
        beyond, sent = sent, beyond
    return profit


@_unchecked
def _alone(dark: Dark, back: Ints, link_work: float, sweeps: int) -> Floats:
    size, indptr = len(dark.node), dark.indptr
    alone, unreached = np.zeros((size, len(LIMITS))), np.ones((len(dark.near), len(LIMITS)))
    for sweep in range(sweeps):
        for place in range(1, size):
            v = size - place if sweep % 2 else place
            for k in range(len(LIMITS)):
                alone[v, k] = 1.0
            for arc in range(indptr[v], indptr[v + 1]):
                for k in range(len(LIMITS)):
                    alone[v, k] *= unreached[arc, k]
            entry = dark.entry[v]
            for arc in range(indptr[v], indptr[v + 1]):
                work, chance, to = dark.link_work[arc], dark.link_chance[arc], back[arc]
                for k in range(len(LIMITS)):
                    limit = LIMITS[k] * link_work
                    way = 1 - (entry > limit) * alone[v, k] / unreached[arc, k]
                    unreached[to, k] = 1 - way * (1 - (work > limit) * chance) * (1 - _FLOOR)
    return alone
