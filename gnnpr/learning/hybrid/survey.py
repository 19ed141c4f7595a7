"""What the GNN sees of a state: the places near the frontier, described free of scale and of numbering."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.learning.hybrid.columns import COLUMNS, InForest, Overall, Own, Singles, View
from gnnpr.learning.hybrid.forests import Forest, cheapest_entries
from gnnpr.learning.hybrid.growing import grow_forests
from gnnpr.learning.hybrid.places import DarkGraph
from gnnpr.learning.hybrid.trials import (
    ALONE,
    BLOCK,
    PACKED,
    REORDERED,
    Floats,
    has_leftovers,
    reorder_behind,
    try_candidates,
    unlocked_savings,
)
from gnnpr.model.rules import Ints, arrived_by, step_of

_OWN_WIDTH, _FOREST_WIDTH = len(Own), len(InForest)
_REACH = 3  # hops in view; what lies farther is seen through the forests alone
_HEARD = 2  # a link outside the forests carries messages if it is at most this many times its head's cheapest
# Caps, so that a network of any size or amounts looks like one that training has seen.
_MOST_AMOUNT, _MOST_LOSS, _MOST_COUNT = 50.0, 30.0, 64
_LEAST_DENSITY = 0.02  # of the price; keeps logarithms finite
# Slopes at 0 of the squashed columns. Close calls decide a plan, so they get much of the range.
_DENSITY_SLOPE, _LEAD_SLOPE, _LOSS_SLOPE, _FINER = 4.0, 20.0, 10.0, 15.0


class Survey(NamedTuple):
    """A view, and what rewards and the teacher take from the same forests. Losses are the dark graph's."""

    view: View
    orders: Ints  # of each forest
    trials: Floats  # the least loss found for each forest and candidate, or inf
    block_utilities: Ints  # for each forest and candidate
    scale: float  # about what one repair out of place loses


@compiled
def survey(dark: DarkGraph, version: int) -> Survey:
    """The dark graph must have a place."""
    size, candidates = len(dark.utility), len(dark.moves)
    forests = grow_forests(dark, version)
    count, rows = len(forests), 0
    while rows + 1 < size and dark.hops[rows + 1] <= _REACH:
        rows += 1
    total_work = forests[0].work.sum()
    mean_utility, mean_work = max(dark.utility.sum(), 1) / (size - 1), total_work / (size - 1)
    scale = mean_utility * max(step_of(total_work, dark.arrived, dark.rate) / (size - 1), 0.5)

    losses, own_losses = np.empty((count, REORDERED + 1, candidates)), np.empty(count)
    orders, trials = np.empty((count, size - 1), np.int64), np.empty((count, candidates))
    blocks = np.empty((count, candidates), np.int64)
    losses[:] = np.inf
    price = 1e-9 * mean_utility / mean_work
    for f, forest in enumerate(forests):
        own_losses[f] = try_candidates(dark, forest, losses[f])
        price = max(price, _density(forest, forest.order[0], 0))
        for at in range(size - 1):
            orders[f, at] = forest.order[at]
        for row in range(candidates):
            blocks[f, row] = forest.block_utility[row + 1]
            trials[f, row] = min(losses[f, ALONE, row], losses[f, BLOCK, row], losses[f, PACKED, row])

    x = np.zeros((rows, COLUMNS[version - 2]), np.float32)
    if version > 2:
        reorder_behind(dark, orders, trials, losses)
        _add_reordered(x[:, _OWN_WIDTH + count * _FOREST_WIDTH :], trials, losses, scale)
    cheapest, least = cheapest_entries(dark), trials.min()
    _describe_places(x, dark, cheapest, mean_utility, mean_work, price)
    for f, forest in enumerate(forests):
        part = x[:, _OWN_WIDTH + f * _FOREST_WIDTH :]
        _describe_blocks(part, dark, forest, mean_work, price)
        part[:, InForest.LAG.value] = _loss_column(own_losses[f] - own_losses.min(), scale)
        for row, saved in enumerate(unlocked_savings(dark, forest, rows)):
            part[row, InForest.UNLOCKS.value] = _loss_column(saved, scale)
        for row in range(candidates):
            part[row, InForest.RISE.value] = _loss_column(losses[f, ALONE, row] - own_losses[f], scale)
            part[row, InForest.BLOCK_RISE.value] = _loss_column(losses[f, BLOCK, row] - own_losses[f], scale)
            part[row, InForest.PACKED_RISE.value] = _loss_column(losses[f, PACKED, row] - own_losses[f], scale)
            part[row, InForest.TRIAL.value] = _loss_column(trials[f, row] - least, scale)
    sources, degrees, shares = _arcs(dark, forests, cheapest, rows)
    return Survey(View(x, sources, degrees, shares, dark.moves, candidates), orders, trials, blocks, scale)


@inline_kernel
def _squash(value: float) -> float:
    return np.log1p(value) if value >= 0 else -np.log1p(-value)


@kernel
def _loss_column(loss: float, scale: float) -> float:
    return _squash(_LOSS_SLOPE * max(min(loss / scale, _MOST_LOSS), -_MOST_LOSS)) / 2


@kernel
def _amount_column(amount: float, mean: float) -> float:
    return np.log1p(min(amount / mean, _MOST_AMOUNT))


@kernel
def _density_column(density: float, price: float, slope: float) -> float:
    return _squash(slope * np.log((min(density / price, _MOST_AMOUNT) + _LEAST_DENSITY) / (1 + _LEAST_DENSITY))) / 2


@inline_kernel
def _density(forest: Forest, place: int, more_work: int) -> float:
    return forest.block_utility[place] / (forest.block_work[place] + more_work + 1e-9)


@compiled
def _add_reordered(x: Singles, trials: Floats, losses: Floats, scale: float) -> None:
    """Write the Overall columns, and lower `trials` to what reordering has found."""
    moved, reordered = trials.min(), losses[:, REORDERED].min()
    for row in range(trials.shape[1]):
        x[row, Overall.LEAST_MOVED.value] = _loss_column(trials[:, row].min() - moved, scale)
        x[row, Overall.LEAST_REORDERED.value] = _loss_column(losses[:, REORDERED, row].min() - reordered, scale)
        for f in range(len(trials)):
            trials[f, row] = min(trials[f, row], losses[f, REORDERED, row])
        above = trials[:, row].min() - min(moved, reordered)
        x[row, Overall.LEAST_TRIAL.value] = _loss_column(above, scale)
        x[row, Overall.FINE_TRIAL.value] = _loss_column(_FINER * above, scale)


@kernel
def _describe_places(
    x: Singles, dark: DarkGraph, cheapest: Ints, mean_utility: float, mean_work: float, price: float
) -> None:
    arrived, rate, candidates = dark.arrived, dark.rate, len(dark.moves)
    for row in range(len(x)):
        v = row + 1
        entry = dark.link[row] if row < candidates else cheapest[v]
        work = entry + dark.demand[v]
        x[row, Own.CANDIDATE.value] = row < candidates
        x[row, Own.UNDAMAGED.value] = dark.demand[v] == 0
        x[row, Own.HOPS.value] = (dark.hops[v] - 1) / 2
        x[row, Own.UTILITY.value] = _amount_column(dark.utility[v], mean_utility)
        x[row, Own.DEMAND.value] = _amount_column(dark.demand[v], mean_work)
        x[row, Own.ENTRY.value] = _amount_column(entry, mean_work)
        x[row, Own.RATIO.value] = _density_column(dark.utility[v] / (work + 1e-9), price, _DENSITY_SLOPE)
        x[row, Own.CHEAPER_ENTRY.value] = _amount_column(entry - cheapest[v], mean_work / 4)
        x[row, Own.DEGREE.value] = np.log1p(min(dark.indptr[v + 1] - dark.indptr[v], _MOST_COUNT)) / 2
        x[row, Own.PRICE.value] = _amount_column(price, mean_utility / mean_work)
        x[row, Own.PLACES.value] = np.log(min(len(cheapest) - 1, _MOST_COUNT)) / 2 - 1
        x[row, Own.CANDIDATES.value] = np.log(min(candidates, _MOST_COUNT / 4)) / 2 - 1
        if has_leftovers(dark):
            x[row, Own.HAS_LEFTOVERS.value] = 1
            for step in range(3):
                supply = arrived_by(step + 1, arrived, rate) - arrived_by(step, arrived, rate)
                x[row, Own.SUPPLY_NOW.value + step] = _amount_column(supply, mean_work)
            if row < candidates:
                step = step_of(work, arrived, rate)
                x[row, Own.ENDS_THIS_STEP.value] = step == 1
                x[row, Own.LEFTOVER.value] = _amount_column(arrived_by(step, arrived, rate) - work, mean_work)


@kernel
def _describe_blocks(x: Singles, dark: DarkGraph, forest: Forest, mean_work: float, price: float) -> None:
    best = max(_density(forest, forest.order[0], 0), price * _LEAST_DENSITY)
    for at in range(len(forest.order)):
        v = forest.order[at]
        row = v - 1
        if row >= len(x):
            continue
        more_work = dark.link[row] + dark.demand[v] - forest.work[v] if row < len(dark.moves) else 0
        density = _density(forest, v, more_work)
        utility, work = forest.block_utility[v], forest.block_work[v] + more_work + 1e-9
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w = dark.heads[arc]
            rival_work = forest.block_work[w] + dark.link[arc] + dark.demand[w] - forest.work[w]
            if v != forest.parent[w] and w != forest.parent[v] and forest.block_utility[w] > density * rival_work:
                utility, work = utility + forest.block_utility[w], work + rival_work
        x[row, InForest.DENSITY.value] = _density_column(density, price, _DENSITY_SLOPE)
        x[row, InForest.LEAD.value] = _density_column(density, best, _LEAD_SLOPE)
        x[row, InForest.DENSITY_WITH_RIVALS.value] = _density_column(utility / work, price, _DENSITY_SLOPE)
        x[row, InForest.BLOCK_WORK.value] = _amount_column(forest.block_work[v] + more_work, mean_work) / 2
        x[row, InForest.POSITION.value] = np.log1p(min(at, _MOST_COUNT)) / 2
        x[row, InForest.HANGS_ELSEWHERE.value] = row < len(dark.moves) and forest.parent[v] != 0


@compiled
def _arcs(
    dark: DarkGraph, forests: list[Forest], cheapest: Ints, rows: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], Singles]:
    """A place hears those that it opens, and one behind a candidate hears that candidate too."""
    receivers, senders = np.empty(2 * len(dark.heads), np.int64), np.empty(2 * len(dark.heads), np.int64)
    weights, degrees, count = np.zeros(len(senders)), np.zeros(rows, np.int32), 0
    for v in range(1, rows + 1):
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w, share = dark.heads[arc], 0.0
            for forest in forests:
                share += (forest.parent[w] == v and forest.work[w] == dark.link[arc] + dark.demand[w]) / len(forests)
            if w <= rows and (share or dark.link[arc] <= _HEARD * cheapest[w]):
                receivers[count], senders[count], weights[count] = v - 1, w - 1, share
                receivers[count + 1], senders[count + 1] = w - 1, v - 1
                count += 2 if v <= len(dark.moves) < w else 1
    for arc in range(count):
        degrees[receivers[arc]] += 1
    ends, sources, shares = np.cumsum(degrees), np.empty(count, np.int32), np.empty(count, np.float32)
    for arc in range(count):
        ends[receivers[arc]] -= 1
        sources[ends[receivers[arc]]], shares[ends[receivers[arc]]] = senders[arc], weights[arc]
    return sources, degrees, shares
