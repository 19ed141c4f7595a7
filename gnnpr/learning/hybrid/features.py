"""What the hybrid GNN sees of a state: the nodes near the frontier, described free of scale and of numbering.

A few greedy forests each give a whole plan. A node's features say where those plans put it, and a candidate's what
each would lose if it went first. `columns` names them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.learning.hybrid.candidates import (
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
from gnnpr.learning.hybrid.columns import Float32Array, InForest, Observation, Overall, Own
from gnnpr.learning.hybrid.growing import grow_forests
from gnnpr.learning.residual.forests import Forest, cheapest_entries
from gnnpr.learning.residual.graph import candidate_repairs
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.graph import Graph

_OWN_WIDTH, _FOREST_WIDTH, _OVERALL_WIDTH = len(Own), len(InForest), len(Overall)
_REACH = 3  # hops that are observed; what lies farther is seen through the forests alone
_DEAREST_LINK = 2  # a link outside the forests carries messages if it is at most this many times its head's cheapest
# Caps, so that a network of any size or amounts looks like one that training has seen.
_MOST_AMOUNT, _MOST_LOSS, _MOST_COUNT = 50.0, 30.0, 64
_LEAST_DENSITY = 0.02  # of the price; keeps logarithms finite
# Slopes at 0 of the squashed columns. Close calls decide a plan, so they get much of the range.
_DENSITY_SLOPE, _LEAD_SLOPE, _LOSS_SLOPE, _FINER = 4.0, 20.0, 10.0, 15.0


class Evaluation(NamedTuple):
    """An observation, and what rewards and the teacher take from the same forests. Losses are the residual graph's."""

    observation: Observation
    orders: Ints  # of each forest
    costs: Floats  # the least loss found for each forest and candidate, or inf
    block_utilities: Ints  # for each forest and candidate
    scale: float  # about what one repair out of order loses


@compiled
def evaluate(graph: Graph) -> Evaluation:
    """The graph must have a candidate."""
    return evaluate_on(graph, grow_forests(graph), np.bool_(True))


@compiled
def evaluate_on(graph: Graph, forests: list[Forest], reorder: bool) -> Evaluation:
    """Without `reorder`, candidates are only moved, and the Overall columns are left out."""
    size, candidates, count, hops = len(graph.utility), graph.indptr[1], len(forests), _hops(graph)
    rows = 0
    while rows + 1 < size and hops[rows + 1] <= _REACH:
        rows += 1
    total_work = forests[0].work.sum()
    mean_utility, mean_work = max(graph.utility.sum(), 1) / (size - 1), total_work / (size - 1)
    scale = mean_utility * max(step_of(total_work, graph.arrived, graph.rate) / (size - 1), 0.5)

    losses, own_losses = np.empty((count, REORDERED + 1, candidates)), np.empty(count)
    orders, costs = np.empty((count, size - 1), np.int64), np.empty((count, candidates))
    blocks = np.empty((count, candidates), np.int64)
    losses[:] = np.inf
    price = 1e-9 * mean_utility / mean_work
    for f, forest in enumerate(forests):
        own_losses[f] = try_candidates(graph, forest, losses[f])
        price = max(price, _density(forest, forest.order[0], 0))
        for at in range(size - 1):
            orders[f, at] = forest.order[at]
        for row in range(candidates):
            blocks[f, row] = forest.block_utility[row + 1]
            costs[f, row] = min(losses[f, ALONE, row], losses[f, BLOCK, row], losses[f, PACKED, row])

    x = np.zeros((rows, _OWN_WIDTH + count * _FOREST_WIDTH + reorder * _OVERALL_WIDTH), np.float32)
    if reorder:
        reorder_behind(graph, orders, costs, losses)
        _add_reordered(x[:, _OWN_WIDTH + count * _FOREST_WIDTH :], costs, losses, scale)
    cheapest, least = cheapest_entries(graph), costs.min()
    _describe_nodes(x, graph, hops, cheapest, mean_utility, mean_work, price)
    for f, forest in enumerate(forests):
        part = x[:, _OWN_WIDTH + f * _FOREST_WIDTH :]
        _describe_blocks(part, graph, forest, mean_work, price)
        part[:, InForest.LAG.value] = _loss_column(own_losses[f] - own_losses.min(), scale)
        for row, saved in enumerate(unlocked_savings(graph, forest, rows)):
            part[row, InForest.UNLOCKS.value] = _loss_column(saved, scale)
        for row in range(candidates):
            part[row, InForest.RISE.value] = _loss_column(losses[f, ALONE, row] - own_losses[f], scale)
            part[row, InForest.BLOCK_RISE.value] = _loss_column(losses[f, BLOCK, row] - own_losses[f], scale)
            part[row, InForest.PACKED_RISE.value] = _loss_column(losses[f, PACKED, row] - own_losses[f], scale)
            part[row, InForest.COST.value] = _loss_column(costs[f, row] - least, scale)
    sources, degrees, shares = _arcs(graph, forests, cheapest, rows)
    observation = Observation(x, sources, degrees, shares, candidate_repairs(graph), candidates)
    return Evaluation(observation, orders, costs, blocks, scale)


@compiled
def _hops(graph: Graph) -> Ints:
    """The links between the root and each node, whose numbers are in breadth-first order."""
    hops = np.zeros(len(graph.utility), np.int64)
    for v in range(len(hops)):
        for w in graph.neighbour[graph.indptr[v] : graph.indptr[v + 1]]:
            hops[w] = hops[w] or hops[v] + 1
    return hops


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
    ratio = (min(density / price, _MOST_AMOUNT) + _LEAST_DENSITY) / (1 + _LEAST_DENSITY)
    return _squash(slope * np.log(ratio)) / 2


@inline_kernel
def _density(forest: Forest, node: int, more_work: int) -> float:
    return forest.block_utility[node] / (forest.block_work[node] + more_work + 1e-9)


@compiled
def _add_reordered(x: Float32Array, costs: Floats, losses: Floats, scale: float) -> None:
    """Write the Overall columns, and lower `costs` to what reordering has found."""
    moved, reordered = costs.min(), losses[:, REORDERED].min()
    for row in range(costs.shape[1]):
        x[row, Overall.LEAST_MOVED.value] = _loss_column(costs[:, row].min() - moved, scale)
        x[row, Overall.LEAST_REORDERED.value] = _loss_column(losses[:, REORDERED, row].min() - reordered, scale)
        for f in range(len(costs)):
            costs[f, row] = min(costs[f, row], losses[f, REORDERED, row])
        above = costs[:, row].min() - min(moved, reordered)
        x[row, Overall.LEAST_COST.value] = _loss_column(above, scale)
        x[row, Overall.FINE_COST.value] = _loss_column(_FINER * above, scale)


@kernel
def _describe_nodes(
    x: Float32Array, graph: Graph, hops: Ints, cheapest: Ints, mean_utility: float, mean_work: float, price: float
) -> None:
    arrived, rate, candidates = graph.arrived, graph.rate, graph.indptr[1]
    for row in range(len(x)):
        v = row + 1
        entry = graph.link_work[row] if row < candidates else cheapest[v]
        work = entry + graph.demand[v]
        x[row, Own.CANDIDATE.value] = row < candidates
        x[row, Own.UNDAMAGED.value] = graph.demand[v] == 0
        x[row, Own.HOPS.value] = (hops[v] - 1) / 2
        x[row, Own.UTILITY.value] = _amount_column(graph.utility[v], mean_utility)
        x[row, Own.DEMAND.value] = _amount_column(graph.demand[v], mean_work)
        x[row, Own.ENTRY.value] = _amount_column(entry, mean_work)
        x[row, Own.RATIO.value] = _density_column(graph.utility[v] / (work + 1e-9), price, _DENSITY_SLOPE)
        x[row, Own.CHEAPER_ENTRY.value] = _amount_column(entry - cheapest[v], mean_work / 4)
        x[row, Own.DEGREE.value] = np.log1p(min(graph.indptr[v + 1] - graph.indptr[v], _MOST_COUNT)) / 2
        x[row, Own.PRICE.value] = _amount_column(price, mean_utility / mean_work)
        x[row, Own.NODES.value] = np.log(min(len(cheapest) - 1, _MOST_COUNT)) / 2 - 1
        x[row, Own.CANDIDATES.value] = np.log(min(candidates, _MOST_COUNT / 4)) / 2 - 1
        if has_leftovers(graph):
            x[row, Own.HAS_LEFTOVERS.value] = 1
            for step in range(3):
                supply = arrived_by(step + 1, arrived, rate) - arrived_by(step, arrived, rate)
                x[row, Own.SUPPLY_NOW.value + step] = _amount_column(supply, mean_work)
            if row < candidates:
                step = step_of(work, arrived, rate)
                x[row, Own.ENDS_THIS_STEP.value] = step == 1
                x[row, Own.LEFTOVER.value] = _amount_column(arrived_by(step, arrived, rate) - work, mean_work)


@kernel
def _describe_blocks(x: Float32Array, graph: Graph, forest: Forest, mean_work: float, price: float) -> None:
    best = max(_density(forest, forest.order[0], 0), price * _LEAST_DENSITY)
    for at in range(len(forest.order)):
        v = forest.order[at]
        row = v - 1
        if row >= len(x):
            continue
        more_work = graph.link_work[row] + graph.demand[v] - forest.work[v] if row < graph.indptr[1] else 0
        density = _density(forest, v, more_work)
        utility, work = forest.block_utility[v], forest.block_work[v] + more_work + 1e-9
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w = graph.neighbour[arc]
            rival_work = forest.block_work[w] + graph.link_work[arc] + graph.demand[w] - forest.work[w]
            if v != forest.parent[w] and w != forest.parent[v] and forest.block_utility[w] > density * rival_work:
                utility, work = utility + forest.block_utility[w], work + rival_work
        x[row, InForest.DENSITY.value] = _density_column(density, price, _DENSITY_SLOPE)
        x[row, InForest.LEAD.value] = _density_column(density, best, _LEAD_SLOPE)
        x[row, InForest.DENSITY_WITH_RIVALS.value] = _density_column(utility / work, price, _DENSITY_SLOPE)
        x[row, InForest.BLOCK_WORK.value] = _amount_column(forest.block_work[v] + more_work, mean_work) / 2
        x[row, InForest.POSITION.value] = np.log1p(min(at, _MOST_COUNT)) / 2
        x[row, InForest.OTHER_PARENT.value] = row < graph.indptr[1] and forest.parent[v] != 0


@compiled
def _arcs(
    graph: Graph, forests: list[Forest], cheapest: Ints, rows: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], Float32Array]:
    """A node gets messages from those that it leads to, and from any candidate that leads to it."""
    receivers, senders = np.empty(2 * len(graph.neighbour), np.int64), np.empty(2 * len(graph.neighbour), np.int64)
    weights, degrees, count = np.zeros(len(senders)), np.zeros(rows, np.int32), 0
    for v in range(1, rows + 1):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            w, share = graph.neighbour[arc], 0.0
            for forest in forests:
                if forest.parent[w] == v and forest.work[w] == graph.link_work[arc] + graph.demand[w]:
                    share += 1 / len(forests)
            if w <= rows and (share or graph.link_work[arc] <= _DEAREST_LINK * cheapest[w]):
                receivers[count], senders[count], weights[count] = v - 1, w - 1, share
                receivers[count + 1], senders[count + 1] = w - 1, v - 1
                count += 2 if v <= graph.indptr[1] < w else 1  # the reverse arc stays only from a candidate
    for arc in range(count):
        degrees[receivers[arc]] += 1
    ends, sources, shares = np.cumsum(degrees), np.empty(count, np.int32), np.empty(count, np.float32)
    for arc in range(count):  # a counting sort by receiver
        ends[receivers[arc]] -= 1
        sources[ends[receivers[arc]]], shares[ends[receivers[arc]]] = senders[arc], weights[arc]
    return sources, degrees, shares
