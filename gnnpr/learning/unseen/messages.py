"""What the links outside a forest are worth: sums over walks that never turn back, which are exact on a tree."""

import numpy as np

from gnnpr.compiling import compiled
from gnnpr.solvers.unseen.dark import Dark
from gnnpr.solvers.unseen.forest import before
from gnnpr.solvers.unseen.outage import Floats

PRICES = (1e9, 1.0, 0.6)  # times the highest index; at the first, only what is intact is taken
LIMITS = (0.0, 0.35, 0.7, 1.1)  # on the work of a link, times the mean
_REACH, _SWEEPS = 3, 4
_FLOOR = 1e-4  # keeps a product of chances divisible by each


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

    profit, beyond = np.zeros((size, len(PRICES)), np.float64), np.zeros((arcs, len(PRICES)), np.float64)
    sent = np.zeros(beyond.shape, np.float64)
    for sweep in range(_REACH + 1):
        for v in range(1, size):
            for k in range(len(PRICES)):
                total, cost = dark.utility[v], price * PRICES[k]
                for arc in range(indptr[v], indptr[v + 1]):
                    total += beyond[arc, k]
                profit[v, k] = total
                for arc in range(indptr[v], indptr[v + 1] if sweep < _REACH else 0):
                    rest = before(total - beyond[arc, k], cost * dark.work[v], dark.chance[v]) if dark.entry[v] else 0.0
                    sent[back[arc], k] = before(rest, cost * dark.link_work[arc], dark.link_chance[arc])
        beyond, sent = sent, beyond

    alone, reached = np.zeros((size, len(LIMITS)), np.float64), np.zeros((arcs, len(LIMITS)), np.float64)
    for sweep in range(_SWEEPS if links else 0):
        for place in range(1, size):
            v = size - place if sweep % 2 else place
            for k in range(len(LIMITS)):
                total, limit = 1.0, LIMITS[k] * link_work
                for arc in range(indptr[v], indptr[v + 1]):
                    total *= 1 - reached[arc, k]
                alone[v, k] = total
                for arc in range(indptr[v], indptr[v + 1]):
                    way = 1.0 if dark.entry[v] <= limit else 1 - total / (1 - reached[arc, k])
                    closed = dark.link_chance[arc] if dark.link_work[arc] > limit else 0.0
                    reached[back[arc], k] = way * (1 - closed) * (1 - _FLOOR)
    return profit, alone, link_work
