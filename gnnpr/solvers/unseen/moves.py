"""Local search on a forest. A move gives a node another parent, and may reverse some of its former path to the root."""

from gnnpr.compiling import inline_subroutine, subroutine
from gnnpr.solvers.unseen.forest import ENTRY, LINK_CHANCE, LINK_WORK, LOSS, parent_of, reparent
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.residual import Prices, Residual

_REVERSALS = 5
_MOST_PASSES = 6
_NOISE = 1e-9  # of the loss


@subroutine
def search(residual: Residual, prices: Prices, forest: Floats) -> None:
    """Try every link outside the forest until none helps. In the same time, annealing finds no better forests."""
    for _ in range(_MOST_PASSES):
        change = 0.0
        for v in range(1, len(forest)):
            if residual.repair[v]:
                change += try_parent(prices, forest, v, 0, residual.entry[v], 1.0, _REVERSALS)
            change += adopt_neighbours(residual, prices, forest, v, _REVERSALS)
        if change > -_NOISE * forest[0, LOSS]:
            return


@subroutine
def adopt_neighbours(residual: Residual, prices: Prices, forest: Floats, v: int, reversals: int) -> float:
    """Make `v` the parent of each neighbour for which that lowers the loss. Returns the change in the loss."""
    graph, change = residual.graph, 0.0
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        work, chance = float(graph.link_work[arc]), residual.link_chance[arc]
        change += try_parent(prices, forest, graph.neighbour[arc], v, work, chance, reversals)
    return change


@subroutine
def try_parent(
    prices: Prices, forest: Floats, v: int, parent: int, link_work: float, link_chance: float, reversals: int
) -> float:
    """Give `v` another parent; then make its former parent its child, and so on up, for at most `reversals` links.

    Keeps the best of these forests, or the original if none is better. Returns the change in the loss.
    """
    if parent_of(forest, v) == parent and forest[v, LINK_WORK] == link_work and forest[v, LINK_CHANCE] == link_chance:
        return 0.0
    start = forest[0, LOSS]
    made, kept, least = 0, 0, start * (1 - _NOISE)
    while made <= reversals and _may_have_parent(forest, v, parent):
        former, link_work, link_chance = _swap_parent(prices, forest, v, parent, link_work, link_chance)
        v, parent = former, v
        made += 1
        if forest[0, LOSS] < least:
            kept, least = made, forest[0, LOSS]
    for _ in range(made - kept):  # the next move, with its ends exchanged, undoes the last
        former, link_work, link_chance = _swap_parent(prices, forest, parent, v, link_work, link_chance)
        v, parent = parent, former
    return forest[0, LOSS] - start


@inline_subroutine
def _may_have_parent(forest: Floats, v: int, parent: int) -> bool:
    """No cycle may close. A node in sight, whose entry is 0, keeps the root as its parent, and so does the root."""
    if not forest[v, ENTRY]:
        return False
    while parent and parent != v:
        parent = parent_of(forest, parent)
    return parent == 0


@inline_subroutine
def _swap_parent(
    prices: Prices, forest: Floats, v: int, parent: int, link_work: float, link_chance: float
) -> tuple[int, float, float]:
    """Re-parent `v`, and return its former parent and link."""
    former = parent_of(forest, v), forest[v, LINK_WORK], forest[v, LINK_CHANCE]
    reparent(prices, forest, v, parent, link_work, link_chance)
    return former
