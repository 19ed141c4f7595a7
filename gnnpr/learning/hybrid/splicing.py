"""One forest from several. On a large network each goes wrong somewhere, but seldom all at the same stage."""

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.learning.residual.forests import Forest, forest_along, order_loss
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph

_MOST_CUTS = 8  # of one order: after half of its nodes, a quarter, and so on


@compiled
def splice(graph: Graph, forests: list[Forest]) -> Forest:
    """The best forest, joined in one pass to each of the others: the head of one's order, then the other's."""
    size = len(graph.utility)
    scratch, joined, losses = np.empty(size, np.int64), np.empty(size - 1, np.int64), np.empty(len(forests))
    for f, forest in enumerate(forests):
        losses[f] = order_loss(graph, forest.order, scratch)
    best, least, last = forests[losses.argmin()], losses.min(), losses.min()
    for _ in range(len(forests)):
        f = int(losses.argmin())
        own, other, alike = best.order, forests[f].order, losses[f] == last
        last, losses[f] = losses[f], np.inf
        for cut in range(0 if alike else 2 * _MOST_CUTS):
            head, rest = (own, other) if cut % 2 else (other, own)
            halvings = 1 + cut // 2
            if _join(head[: len(head) >> halvings], rest, joined, scratch):
                forest = forest_along(graph, joined)
                lost = order_loss(graph, forest.order, scratch)
                if lost < least:
                    best, least = forest, lost
    return best


@kernel
def _join(head: Ints, rest: Ints, joined: Ints, taken: Ints) -> bool:
    """Fill `joined` with `head`, then what it leaves of `rest`. Returns whether that differs from `rest`."""
    for v in range(len(taken)):
        taken[v] = 0
    differs, count = False, len(head)
    for at, v in enumerate(head):
        joined[at], taken[v] = v, 1
        differs |= v != rest[at]
    for v in rest:
        if not taken[v]:
            joined[count], count = v, count + 1
    return differs
