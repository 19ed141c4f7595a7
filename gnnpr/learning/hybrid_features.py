"""What the hybrid GNN sees of a state: the nodes near the frontier, described free of scale and of numbering.

A few greedy forests each give a whole plan. A node's features say where those plans put it, and a candidate's what
each would lose if it went first. Model files depend on every column.

Amounts are in units of their mean over the nodes that are out, and losses in units of the state's loss scale. A
*density* is utility for each unit of work, and the *price* is the density of the best block that can be started.
"""

import heapq
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.learning.features import (
    FeatureGraph,
    Float32Array,
    arcs_of,
    candidate_count,
    feature_graph,
    has_leftovers,
    squash,
    step_for,
    work_by,
)
from gnnpr.learning.residual import (
    UNREACHED,
    Forest,
    block_end,
    candidate_repairs,
    cheapest_entries,
    forest_along,
    horn_after,
    open_arcs,
    order_loss,
    position_of,
    put_first,
    tree_along,
    work_through_arc,
)
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph, horn
from gnnpr.solvers.instance import Floats

_REACH = 3  # hops that are observed; what lies farther is seen through the forests alone
_DEAREST_LINK = 2  # a link outside the forests carries messages if it is at most this many times its head's cheapest
# Caps, so that a network of any size or amounts looks like one that training has seen.
_MOST_AMOUNT, _MOST_LOSS, _MOST_COUNT = 50.0, 30.0, 64
_LEAST_DENSITY = 0.02  # of the price; keeps logarithms finite
# Slopes at 0 of the squashed columns. Close calls decide a plan, so they get much of the range.
_DENSITY_SLOPE, _LEAD_SLOPE, _LOSS_SLOPE, _FINER = 4.0, 20.0, 10.0, 15.0

NO_PROSPECTS = 0.0  # in place of their price
FRICTION = 0.25  # the share of work that utility never pays for
_LONGEST_PATH, _MOST_PROSPECTS = 32, 24  # keep rings and hubs from taking quadratic time

_MOST_CUTS = 8  # of one order: after half of its nodes, a quarter, and so on

ALONE, BLOCK, PACKED, REORDERED = range(4)
_TRIED = 12  # the candidates that come first in the order
_BEST_FEW, _FORESTS_EACH, _PASSES = 8, 2, 2  # the best candidates, each in the forests that suit it best
_PACKED_NODES = 16


class Own(IntEnum):
    """The columns that come first. Those before RATIO are raw: they only restate the scenario."""

    CANDIDATE = 0
    UNDAMAGED = auto()
    HOPS = auto()  # links from what works
    UTILITY = auto()
    DEMAND = auto()
    ENTRY = auto()  # the work of a candidate's link from what works, or else of the node's cheapest link
    HAS_LEFTOVERS = auto()  # 0 where every repair ends with its step, and then so are all columns about steps
    SUPPLY_NOW = auto()  # the work that is left of this step
    SUPPLY_NEXT = auto()
    SUPPLY_LATER = auto()
    RATIO = auto()  # its own density, against the price
    CHEAPER_ENTRY = auto()  # the work that a candidate saves if it waits for its cheapest link
    DEGREE = auto()
    PRICE = auto()
    NODES = auto()
    CANDIDATES = auto()
    ENDS_THIS_STEP = auto()
    LEFTOVER = auto()  # of the step in which a candidate ends


class InForest(IntEnum):
    """The columns that follow, once for each of FORESTS. A candidate is always entered from what works."""

    DENSITY = 0  # of its block, against the price
    LEAD = auto()  # the same against this forest's best, finely
    DENSITY_WITH_RIVALS = auto()  # if it also took the blocks next to it that have another parent
    BLOCK_WORK = auto()
    POSITION = auto()  # in the forest's order
    OTHER_PARENT = auto()  # a candidate that the forest reaches by a later, cheaper link
    UNLOCKS = auto()  # the loss saved if those blocks, opened by it, could come as early as their density says
    LAG = auto()  # how much more the forest's order loses than the best forest's
    RISE = auto()  # what that order loses more if the candidate goes first
    BLOCK_RISE = auto()  # if its block goes first
    PACKED_RISE = auto()  # if it goes first, and leftovers go to what fits them
    COST = auto()  # its least loss in this forest, above the least of any candidate in any forest


class Overall(IntEnum):
    """The columns that come last. Each is a candidate's least loss in any forest, above that of the best candidate."""

    LEAST_MOVED = 0  # if it or its block only moves to the head
    LEAST_REORDERED = auto()  # if the rest is re-parented and reordered behind it
    LEAST_COST = auto()  # in either way
    FINE_COST = auto()  # the same, for the closest calls


FORESTS = ("paths", "direct_paths", "rich_paths", "long_paths", "short_paths", "prim", "spliced")
NODE_FEATURES = (
    *(column.name.lower() for column in Own),
    *(f"{forest}_{column.name.lower()}" for forest in FORESTS for column in InForest),
    *(column.name.lower() for column in Overall),
)
RAW_FEATURES = NODE_FEATURES[: Own.RATIO]


_OWN_WIDTH, _FOREST_WIDTH, _OVERALL_WIDTH = len(Own), len(InForest), len(Overall)


class Evaluation(NamedTuple):
    """An observation, and what rewards and the teacher take from the same forests. Losses are the residual graph's."""

    observation: FeatureGraph
    orders: Ints  # of each forest
    costs: Floats  # the least loss found for each forest and candidate, or inf
    block_utilities: Ints  # for each forest and candidate
    scale: float  # about what one repair out of order loses


@compiled
def evaluate_grown(graph: Graph) -> Evaluation:
    """In one compiled call, since handing the forests through Python takes longer than growing them."""
    return evaluate_on(graph, grow_forests(graph), np.bool_(True))


@compiled
def evaluate_on(graph: Graph, forests: list[Forest], reorder: bool) -> Evaluation:
    """Without `reorder`, candidates are only moved, and the Overall columns are left out."""
    size, candidates, count = len(graph.utility), candidate_count(graph), len(forests)
    hops, rows = _hops(graph), 0
    while rows + 1 < size and hops[rows + 1] <= _REACH:
        rows += 1
    total_work = forests[0].work.sum()
    mean_utility, mean_work = max(graph.utility.sum(), 1) / (size - 1), total_work / (size - 1)
    scale = mean_utility * max(step_for(graph, total_work) / (size - 1), 0.5)

    losses, own_losses = np.empty((count, REORDERED + 1, candidates)), np.empty(count)
    orders, costs = np.empty((count, size - 1), np.int64), np.empty((count, candidates))
    blocks = np.empty((count, candidates), np.int64)
    losses[:] = np.inf
    price = 1e-9 * mean_utility / mean_work
    for f, forest in enumerate(forests):
        own_losses[f] = try_candidates(graph, forest, losses[f])
        price = max(price, _density(forest, forest.order[0], 0))
        for at, v in enumerate(forest.order):
            orders[f, at] = v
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
    observation = feature_graph(x, _arcs(graph, forests, cheapest, rows), candidate_repairs(graph), candidates)
    return Evaluation(observation, orders, costs, blocks, scale)


@compiled
def _hops(graph: Graph) -> Ints:
    """The links between the root and each node, whose numbers are in breadth-first order."""
    hops = np.zeros(len(graph.utility), np.int64)
    for v in range(len(hops)):
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            hops[w] = hops[w] or hops[v] + 1
    return hops


@kernel
def _loss_column(loss: float, scale: float) -> float:
    return squash(_LOSS_SLOPE * max(min(loss / scale, _MOST_LOSS), -_MOST_LOSS)) / 2


@kernel
def _amount_column(amount: float, mean: float) -> float:
    return np.log1p(min(amount / mean, _MOST_AMOUNT))


@kernel
def _density_column(density: float, price: float, slope: float) -> float:
    ratio = (min(density / price, _MOST_AMOUNT) + _LEAST_DENSITY) / (1 + _LEAST_DENSITY)
    return squash(slope * np.log(ratio)) / 2


@inline_kernel
def _density(forest: Forest, node: int, more_work: int) -> float:
    return forest.block_utility[node] / (forest.block_work[node] + more_work + 1e-9)


@inline_kernel
def _block_work_by(graph: Graph, forest: Forest, arc: int) -> int:
    """The work of the block at the far end of an arc, if it is entered by that arc."""
    w = graph.neighbour[arc]
    return forest.block_work[w] + work_through_arc(graph, arc) - forest.work[w]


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
    candidates = candidate_count(graph)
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
        x[row, Own.DEGREE.value] = np.log1p(min(len(arcs_of(graph, v)), _MOST_COUNT)) / 2
        x[row, Own.PRICE.value] = _amount_column(price, mean_utility / mean_work)
        x[row, Own.NODES.value] = np.log(min(len(cheapest) - 1, _MOST_COUNT)) / 2 - 1
        x[row, Own.CANDIDATES.value] = np.log(min(candidates, _MOST_COUNT / 4)) / 2 - 1
        if has_leftovers(graph):
            x[row, Own.HAS_LEFTOVERS.value] = 1
            for step in range(3):
                supply = work_by(graph, step + 1) - work_by(graph, step)
                x[row, Own.SUPPLY_NOW.value + step] = _amount_column(supply, mean_work)
            if row < candidates:
                step = step_for(graph, work)
                x[row, Own.ENDS_THIS_STEP.value] = step == 1
                x[row, Own.LEFTOVER.value] = _amount_column(work_by(graph, step) - work, mean_work)


@kernel
def _describe_blocks(x: Float32Array, graph: Graph, forest: Forest, mean_work: float, price: float) -> None:
    best = max(_density(forest, forest.order[0], 0), price * _LEAST_DENSITY)
    for at, v in enumerate(forest.order):
        row = v - 1
        if row >= len(x):
            continue
        more_work = work_through_arc(graph, row) - forest.work[v] if row < candidate_count(graph) else 0
        density = _density(forest, v, more_work)
        utility, work = forest.block_utility[v], forest.block_work[v] + more_work + 1e-9
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            rival_work = _block_work_by(graph, forest, arc)
            if v != forest.parent[w] and w != forest.parent[v] and forest.block_utility[w] > density * rival_work:
                utility, work = utility + forest.block_utility[w], work + rival_work
        x[row, InForest.DENSITY.value] = _density_column(density, price, _DENSITY_SLOPE)
        x[row, InForest.LEAD.value] = _density_column(density, best, _LEAD_SLOPE)
        x[row, InForest.DENSITY_WITH_RIVALS.value] = _density_column(utility / work, price, _DENSITY_SLOPE)
        x[row, InForest.BLOCK_WORK.value] = _amount_column(forest.block_work[v] + more_work, mean_work) / 2
        x[row, InForest.POSITION.value] = np.log1p(min(at, _MOST_COUNT)) / 2
        x[row, InForest.OTHER_PARENT.value] = row < candidate_count(graph) and forest.parent[v] != 0


@compiled
def _arcs(graph: Graph, forests: list[Forest], cheapest: Ints, rows: int) -> list[tuple[int, int, float]]:
    """A node gets messages from those that it leads to, and from any candidate that leads to it.

    The weight is the share of the forests in which the receiver is the sender's parent.
    """
    arcs = []
    for v in range(1, rows + 1):
        for arc in arcs_of(graph, v):
            w, share = graph.neighbour[arc], 0.0
            for forest in forests:
                if forest.parent[w] == v and forest.work[w] == work_through_arc(graph, arc):
                    share += 1 / len(forests)
            if w <= rows and (share or graph.link_work[arc] <= _DEAREST_LINK * cheapest[w]):
                arcs.append((v - 1, w - 1, share))
                if v <= candidate_count(graph) < w:
                    arcs.append((w - 1, v - 1, 0.0))
    arcs.reverse()  # the order of a sum sways its last digits, and so a stored model's ties
    return arcs


# The forests behind the features. Each is grown greedily by another rule, and the last is spliced from the others.
#
# A path's *cost* is the work on it that its utility does not pay for, at some price of utility for a unit of work. A
# node's *prospects* are its neighbours that are worth more than their work.


@compiled
def grow_forests(graph: Graph) -> list[Forest]:
    """One for each of FORESTS. The rules were picked on synthetic graphs to go wrong in different cases."""
    mean = mean_density(graph)
    first = join_paths(graph, mean, 1.0, 0.05, np.inf)
    top = max(top_density(first), mean)
    forests = [
        first,
        join_paths(graph, 2 * top, 0.7, FRICTION, np.inf),
        join_paths(graph, mean, 1.4, FRICTION, top),
        join_paths(graph, np.inf, 1.4, FRICTION, mean),
        join_paths(graph, np.inf, 0.3, FRICTION, mean),
        sweep(graph, np.inf, 0.3),
    ]
    forests.append(splice(graph, forests))
    return forests


@compiled
def mean_density(graph: Graph) -> float:
    return (graph.utility.sum() + 1e-9) / (cheapest_entries(graph).sum() + graph.demand.sum())


@compiled
def top_density(forest: Forest) -> float:
    return forest.block_utility[forest.order[0]] / forest.block_work[forest.order[0]]


@inline_kernel
def _path_cost(work: int, utility: float, price: float, friction: float) -> float:
    return max(work - utility / price, 0.0) + friction * work


@compiled
def join_paths(graph: Graph, price: float, power: float, friction: float, prospect_price: float) -> Forest:
    """Join the path with the most utility ** `power` for its work to the tree, again and again.

    A node's path is its cheapest from the tree, and that cost only falls. An offer that differs from `offer` is
    out of date. A node counts with its prospects: those that need no work for every path through it, and the others
    for the path that ends at it.
    """
    size = len(graph.utility)
    parent, work, length = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    cost, path_utility, path_work, offer = np.empty(size), np.zeros(size), np.zeros(size), np.zeros(size)
    cost[:] = np.inf
    starts, prospects = _prospects(graph, prospect_price)
    joined, offers, reached = np.zeros(size, np.bool_), [(0.0, 0)], [(0.0, 0)]
    while offers:
        key, v = heapq.heappop(offers)
        if key != offer[v]:
            continue
        while not joined[v]:
            joined[v], length[v] = True, 0
            cost[v] = path_utility[v] = path_work[v] = 0.0
            heapq.heappush(reached, (0.0, v))
            v = parent[v]
        while reached:
            so_far, v = heapq.heappop(reached)
            if so_far > cost[v] or length[v] == _LONGEST_PATH:
                continue
            for arc in arcs_of(graph, v):
                w = graph.neighbour[arc]
                own = work_through_arc(graph, arc)
                if joined[w] or so_far + friction * own >= cost[w]:
                    continue
                free, surplus = _prospect_worth(graph, prospects[starts[w] : starts[w + 1]], prospect_price, joined, v)
                counted = prospect_price != NO_PROSPECTS and own == 0 and not joined[v]  # as a prospect of v
                utility = free + (0 if counted else graph.utility[w])
                new_cost = so_far + _path_cost(own, utility + surplus, price, friction)
                if new_cost < cost[w]:
                    cost[w], parent[w], work[w], length[w] = new_cost, v, own, length[v] + 1
                    path_utility[w], path_work[w] = path_utility[v] + utility, path_work[v] + own
                    offer[w] = -((path_utility[w] + surplus) ** power) / (path_work[w] + 1e-9)
                    heapq.heappush(offers, (offer[w], w))
                    heapq.heappush(reached, (new_cost, w))
    return forest_along(graph, horn(parent, graph.utility, work)[0])


@inline_kernel
def _prospect_worth(
    graph: Graph, arcs: Ints, price: float, joined: NDArray[np.bool_], parent: int
) -> tuple[float, float]:
    """The utility of the prospects that need no work, and what the others are worth beyond their work."""
    free = surplus = 0.0
    for arc in arcs:
        w = graph.neighbour[arc]
        work = work_through_arc(graph, arc)
        if w == parent or joined[w]:
            continue
        if work:
            surplus += graph.utility[w] - price * work
        else:
            free += graph.utility[w]
    return free, surplus


@compiled
def _prospects(graph: Graph, price: float) -> tuple[Ints, Ints]:
    """Where each node's arcs to its prospects at `price` start, and those arcs."""
    starts, arcs, count = np.zeros(len(graph.indptr), np.int64), np.empty(len(graph.neighbour), np.int64), 0
    for v in range(1, 0 if price == NO_PROSPECTS else len(graph.utility)):
        for arc in arcs_of(graph, v):
            work = work_through_arc(graph, arc)
            if count - starts[v] < _MOST_PROSPECTS and (not work or graph.utility[graph.neighbour[arc]] > price * work):
                arcs[count] = arc
                count += 1
        starts[v + 1] = count
    return starts, arcs


@compiled
def sweep(graph: Graph, price: float, memory: float) -> Forest:
    """A best-first sweep from the root.

    Coming from a node costs the link and `memory` times that node's path cost: 0 gives Prim's tree, and 1 Dijkstra's.
    """
    size = len(graph.utility)
    parent, work = np.zeros(size, np.int64), np.zeros(size, np.int64)
    cheapest, settled, waiting = np.empty(size), np.zeros(size, np.bool_), [(0.0, 0)]
    cheapest[:] = np.inf
    while waiting:
        so_far, v = heapq.heappop(waiting)
        if settled[v]:
            continue
        settled[v] = True
        for arc in arcs_of(graph, v):
            w, link = graph.neighbour[arc], graph.link_work[arc]
            if not settled[w] and memory * so_far + link < cheapest[w]:
                cheapest[w], parent[w], work[w] = memory * so_far + link, v, link + graph.demand[w]
                own_cost = _path_cost(work[w], float(graph.utility[w]), price, FRICTION)
                heapq.heappush(waiting, (memory * so_far + own_cost, w))
    return forest_along(graph, horn(parent, graph.utility, work)[0])


# One forest from several. On a large network each goes wrong somewhere, but seldom all at the same stage.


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
        if alike:
            continue
        for cut in range(2 * _MOST_CUTS):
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
    taken[:] = 0
    differs, count = False, len(head)
    for at, v in enumerate(head):
        joined[at], taken[v] = v, 1
        differs |= v != rest[at]
    for v in rest:
        if not taken[v]:
            joined[count] = v
            count += 1
    return differs


# The *cost* of a candidate in a forest: what the forest's order loses if that candidate moves to its head.
#
# There are four ways to move it: ALONE; with its BLOCK; alone, with the leftovers of steps PACKED; and alone, with the
# rest REORDERED behind it by Horn's rule.


@compiled
def try_candidates(graph: Graph, forest: Forest, losses: Floats) -> float:
    """Fill `losses[way, candidate - 1]`, which start at inf, for the early candidates. Returns the order's own loss."""
    order = forest.order
    entry, moved = np.empty(len(graph.utility), np.int64), np.empty(len(order), np.int64)
    tried = 0
    for start, v in enumerate(order):
        if v > candidate_count(graph) or tried == _TRIED:
            continue
        tried += 1
        end = block_end(graph, order, start, forest.block_utility[v])
        put_first(order, start, end, moved)
        losses[BLOCK, v - 1] = losses[ALONE, v - 1] = order_loss(graph, moved, entry)
        if end > start + 1 and start:
            put_first(order, start, start + 1, moved)
            losses[ALONE, v - 1] = order_loss(graph, moved, entry)
        losses[PACKED, v - 1] = losses[ALONE, v - 1]
        if has_leftovers(graph):
            _pack(graph, moved, entry)
            losses[PACKED, v - 1] = order_loss(graph, moved, entry)
    return order_loss(graph, order, entry)


@compiled
def reorder_behind(graph: Graph, orders: Ints, costs: Floats, losses: Floats) -> None:
    """Fill `losses[forest, REORDERED, candidate - 1]`: the loss if the rest is re-parented and reordered behind it."""
    entry, priority = np.empty(len(graph.utility), np.int64), np.empty(candidate_count(graph))
    for row in range(len(priority)):
        priority[row] = costs[:, row].min()
    for _ in range(min(len(priority), _BEST_FEW)):
        row = int(priority.argmin())
        priority[row], left = np.inf, costs[:, row].copy()
        for _ in range(_FORESTS_EACH):
            f = left.argmin()
            if left[f] == np.inf:
                break
            order, tried = np.empty(len(entry) - 1, np.int64), left[f]
            start = position_of(orders[f], row + 1)
            put_first(orders[f], start, start + 1, order)
            for _ in range(_PASSES):
                parent, work = tree_along(graph, order)
                order = horn_after(graph, parent, work, row + 1)
            lost = order_loss(graph, order, entry)
            if has_leftovers(graph):
                _pack(graph, order, entry)
                lost = min(lost, order_loss(graph, order, entry))
            for other in range(len(left)):  # forests that tie here are nearly always the same
                if left[other] == tried:
                    losses[other, REORDERED, row], left[other] = lost, np.inf


@compiled
def unlocked_savings(graph: Graph, forest: Forest, rows: int) -> Floats:
    """For each of the first nodes, what the blocks next to it that wait for another parent would gain from it."""
    size = len(graph.utility)
    position, densities = np.zeros(size, np.int64), np.empty(size - 1)  # of whole blocks, by position; they fall
    utility_before, work_before, end, density = np.zeros(size), np.zeros(size), 0, 0.0
    for at, v in enumerate(forest.order):
        if at == end:
            end = block_end(graph, forest.order, at, forest.block_utility[v])
            density = forest.block_utility[v] / (forest.block_work[v] + 1e-9)
        position[v], densities[at] = at, density
        utility_before[at + 1] = utility_before[at] + graph.utility[v]
        work_before[at + 1] = work_before[at] + forest.work[v]
    savings = np.zeros(rows)
    for v in range(1, rows + 1):
        for arc in arcs_of(graph, v):
            w = graph.neighbour[arc]
            utility = forest.block_utility[w]
            work = _block_work_by(graph, forest, arc)
            due, high = 0, position[w]  # bisect for the position that its density would earn it
            while due < high:
                middle = (due + high) // 2
                if densities[middle] * work >= utility:
                    due = middle + 1
                else:
                    high = middle
            saved = utility * (work_before[position[w]] - work_before[due])
            saved -= work * (utility_before[position[w]] - utility_before[due])
            saved -= (work - forest.block_work[w]) * (utility_before[-1] - utility_before[position[w]])
            if v != forest.parent[w] and w != forest.parent[v]:
                savings[v - 1] += max(saved, 0.0) / graph.rate
    return savings


@kernel
def _pack(graph: Graph, order: Ints, entry: Ints) -> None:
    """Where the next node does not fit what a step has left, bring forward the richest that does. `order[0]` stays.

    It comes forward only if that gains more than the node that it passes loses by it.
    """
    entry[:] = UNREACHED
    open_arcs(graph, 0, entry)
    work, near = 0, min(len(order), _PACKED_NODES)
    for at in range(near):
        if at:
            _bring_forward(graph, order, entry, at, near, work)
        v = order[at]
        work += entry[v] + graph.demand[v]
        open_arcs(graph, v, entry)


@kernel
def _bring_forward(graph: Graph, order: Ints, entry: Ints, start: int, near: int, work: int) -> None:
    room = work_by(graph, step_for(graph, work + 1)) - work
    due = entry[order[start]] + graph.demand[order[start]]
    if due <= room:
        return
    best, most = start, 0
    for at in range(start + 1, near):
        v = order[at]
        if entry[v] <= room - graph.demand[v]:
            delay = step_for(graph, work + due + entry[v] + graph.demand[v]) - step_for(graph, work + due)
            gain = graph.utility[v] - delay * graph.utility[order[start]]
            if gain > most:
                best, most = at, gain
    for at in range(best, start, -1):
        order[at], order[at - 1] = order[at - 1], order[at]
