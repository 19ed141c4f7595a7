"""Better forests: hang a node elsewhere, and turn round some of the path that led to it."""

import numpy as np

from gnnpr.compiling import inline_kernel, kernel
from gnnpr.solvers.unseen.dark import Dark, Prices
from gnnpr.solvers.unseen.forest import ENTRY, LINK_CHANCE, LINK_WORK, LOSS, hang, parent_of
from gnnpr.solvers.unseen.outage import Floats

_MOST_SWEEPS, _TURNS = 6, 5
_NOISE = 1e-9  # of the loss


@kernel
def search(dark: Dark, prices: Prices, forest: Floats) -> None:
    """Try every link outside the forest until none helps. In the same time, annealing finds no better forests."""
    turns = np.int64(_TURNS)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for v in range(1, len(forest)):
            if dark.repair[v]:
                change += try_hanging(prices, forest, v, np.int64(0), dark.entry[v], 1.0, turns)
            change += draw_in(dark, prices, forest, v, turns)
        if change > -_NOISE * forest[0, LOSS]:
            return


@kernel
def draw_in(dark: Dark, prices: Prices, forest: Floats, v: int, turns: int) -> float:
    """Hang under `v` those of its neighbours that are better off there. Returns the change in the loss."""
    change = 0.0
    for arc in range(dark.indptr[v], dark.indptr[v + 1]):
        change += try_hanging(prices, forest, dark.near[arc], v, dark.link_work[arc], dark.link_chance[arc], turns)
    return change


@kernel
def try_hanging(
    prices: Prices, forest: Floats, v: int, under: int, link_work: float, link_chance: float, turns: int
) -> float:
    """Hang `v` under another node, its parent under it, and so on for up to `turns` more nodes.

    Keeps the best of these forests, or the first if none is better. Returns the change in the loss.
    """
    if parent_of(forest, v) == under and forest[v, LINK_WORK] == link_work and forest[v, LINK_CHANCE] == link_chance:
        return 0.0
    start = forest[0, LOSS]
    made, kept, least = 0, 0, start * (1 - _NOISE)
    while made <= turns and _can_hang(forest, v, under):
        moved = v
        v, link_work, link_chance = _swap_link(prices, forest, v, under, link_work, link_chance)
        under, made = moved, made + 1
        if forest[0, LOSS] < least:
            kept, least = made, forest[0, LOSS]
    for _ in range(made - kept):  # the next move, turned round, undoes the last
        moved = under
        under, link_work, link_chance = _swap_link(prices, forest, under, v, link_work, link_chance)
        v = moved
    return forest[0, LOSS] - start


@inline_kernel
def _can_hang(forest: Floats, v: int, under: int) -> bool:
    """A node in sight stays at the root, and so does the root itself, whose entry is 0."""
    if not forest[v, ENTRY]:
        return False
    while under and under != v:
        under = parent_of(forest, under)
    return under == 0


@inline_kernel
def _swap_link(
    prices: Prices, forest: Floats, v: int, under: int, link_work: float, link_chance: float
) -> tuple[int, float, float]:
    former = parent_of(forest, v), forest[v, LINK_WORK], forest[v, LINK_CHANCE]
    hang(prices, forest, v, under, link_work, link_chance)
    return former
