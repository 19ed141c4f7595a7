"""What a version 1 GNN sees of a state: the nodes near the frontier, described free of scale and of numbering.

The numbers within the formulas only bring each column near the range -1 to 1. Stored models depend on every one.
"""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compat.version1.columns import (
    BRANCH_AT,
    BRANCH_WIDTH,
    NODE_WIDTH,
    STATE_AT,
    SUPPLY_AT,
    TIMING_AT,
    Branch,
    Own,
    State,
)
from gnnpr.compat.version1.knapsack import Floats, Knapsack, knapsack
from gnnpr.compat.version1.lookahead import grow_forest, sum_branches, walks
from gnnpr.compat.version1.timing import supply_features, timing_features
from gnnpr.compiling import compiled
from gnnpr.learning.env.recovery import FRONTIER, HIDDEN, NONE, WORKING, Recovery, Status
from gnnpr.learning.hybrid.columns import Float32Array, Observation
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Instance

_REACH = 3  # links from the frontier; what lies farther is seen through the branch features alone
_WIDE_PRICES = np.array([1.0, 1.15, 1.35, 1.7, 2.3, 3.5, 6.0, 12.0])
_NEAR_PRICES = np.array([0.5, 0.7, 0.8, 0.9, 0.96, 1.0, 1.1, 1.3])


def observe(recovery: Recovery, candidates: Ints | None = None) -> Observation:
    """The view outward from `candidates`, which are the whole frontier unless given.

    A started node is as good as repaired, so the view is of the state after it, with that node as a lone row.
    """
    state = recovery.committed()
    frontier = state.frontier() if candidates is None else candidates
    return _view(state.instance, state.status, state.work, recovery.started, frontier)


@compiled
def _squash(value: float) -> float:
    return np.log1p(value) if value >= 0 else -np.log1p(-value)


@compiled
def _view(instance: Instance, status: Status, work: int, started: int, frontier: Ints) -> Observation:
    indptr, indices = instance.indptr, instance.indices
    left = knapsack(instance, status, work)
    utility, demand = instance.utility / left.mean_utility, instance.demand / left.mean_demand
    nodes, hops, row_of = _near_frontier(indptr, indices, status, started, frontier)
    x = np.zeros((len(nodes), NODE_WIDTH), np.float32)
    lone = 0 if started == NONE else 1

    # The first sweep finds the going price: the density of the best branch. The others look closely around it.
    price, guide = 1.0, np.zeros(len(indices))
    utilities, demands = np.empty((len(status), len(_WIDE_PRICES))), np.empty((len(status), len(_WIDE_PRICES)))
    for sweep in range(3):
        cost = demand - utility / (1.5 if sweep == 0 else price)
        forest = grow_forest(indptr, indices, status, (cost if sweep == 2 else np.maximum(cost, 0)) + 0.1 * demand)
        prices = _WIDE_PRICES.copy() if sweep == 0 else price * _NEAR_PRICES
        sum_branches(utilities, demands, indptr, indices, forest, utility, demand, prices)
        at = BRANCH_AT + sweep * BRANCH_WIDTH
        price = _describe_branches(x[lone:, at:], nodes[lone:], len(frontier), utilities, demands, price, sweep == 0)
        for row in range(lone, len(nodes)):
            x[row, at + Branch.DISTANCE.value] = _squash(forest.distance[nodes[row]])
        if sweep:
            guide += forest.share / 2

    best_ratio = 0.0
    for v in frontier:
        best_ratio = max(best_ratio, left.gain[v] / left.mean_utility / demand[v])
    rise = _potential_rise(left, demand)
    surplus = utility / price - demand
    sources, degrees, shares = _arcs(indptr, indices, status, nodes, row_of, guide)
    hidden_rows = status[nodes] == HIDDEN
    ahead = walks(sources, degrees, hidden_rows, surplus[nodes], _REACH)
    cheaper_ahead = walks(sources, degrees, hidden_rows, utility[nodes] / (0.75 * price) - demand[nodes], _REACH)
    supply = supply_features(instance, work, left)
    for row, v in enumerate(nodes):
        gain = max(left.gain[v] / left.mean_utility, utility[v])
        ratio = gain / demand[v] if demand[v] else best_ratio
        x[row, Own.FRONTIER.value] = status[v] == FRONTIER
        x[row, Own.STARTED.value] = v == started
        x[row, Own.UNDAMAGED.value] = demand[v] == 0
        x[row, Own.UTILITY.value] = np.log1p(utility[v])
        x[row, Own.GAIN.value] = np.log1p(gain)
        x[row, Own.DEMAND.value] = np.log(demand[v] + 0.05)
        x[row, Own.RATIO.value] = np.log(ratio + 0.05) / 2
        x[row, Own.RATIO_TO_BEST.value] = _squash(4 * np.log((ratio + 0.02) / (best_ratio + 0.02)))
        x[row, Own.RATIO_TO_PRICE.value] = _squash(4 * np.log((ratio + 0.02) / (price + 0.02)))
        x[row, Own.SURPLUS.value] = _squash(2 * surplus[v])
        x[row, Own.POTENTIAL_RISE.value] = np.log1p(rise[v]) / 2
        hidden = exposed = 0
        for w in indices[indptr[v] : indptr[v + 1]]:
            hidden += status[w] == HIDDEN
            exposed += status[w] == FRONTIER
        x[row, Own.HIDDEN_DEGREE.value] = np.log1p(hidden)
        x[row, Own.FRONTIER_DEGREE.value] = np.log1p(exposed)
        x[row, Own.HOPS.value] = hops[row] / 2
        for hop in range(_REACH):
            x[row, Own.BEST_WALK_1.value + hop] = _squash(2 * (surplus[v] + ahead[hop, row]))
            x[row, Own.CHEAPER_WALK_1.value + hop] = _squash(2 * cheaper_ahead[hop, row])
        x[row, STATE_AT + State.PRICE.value] = np.log(price)
        x[row, STATE_AT + State.BEST_RATIO.value] = np.log((best_ratio + 0.02) / (price + 0.02))
        # Capped, so that a network of any size looks like one that training has seen.
        x[row, STATE_AT + State.REPAIRS_LEFT.value] = np.log(min(len(left.ranked), 100)) / 2 - 1
        x[row, STATE_AT + State.FRONTIER_SIZE.value] = np.log(min(len(frontier), 24)) / 2 - 1
        for column in range(len(supply)):
            x[row, SUPPLY_AT + column] = supply[column]
    timing_features(x[lone:, TIMING_AT:], instance, status, work, left, frontier)
    return Observation(x, sources, degrees, shares, nodes, 1 if lone else len(frontier))


@compiled
def _near_frontier(
    indptr: Ints, indices: Ints, status: Status, started: int, frontier: Ints
) -> tuple[Ints, Ints, Ints]:
    """The nodes in view, nearest first, their links from the frontier, and each node's row or -1."""
    nodes, hops = np.empty(len(status), np.int64), np.zeros(len(status), np.int64)
    row_of = np.full(len(status), -1, np.int64)
    nodes[0] = started
    rows = row = 0 if started == NONE else 1
    for v in frontier:
        nodes[rows], row_of[v] = v, rows
        rows += 1
    while row < rows and hops[row] < _REACH:
        for w in indices[indptr[nodes[row]] : indptr[nodes[row] + 1]]:
            if status[w] == HIDDEN and row_of[w] < 0:
                nodes[rows], row_of[w], hops[rows] = w, rows, hops[row] + 1
                rows += 1
        row += 1
    return nodes[:rows].copy(), hops, row_of


@compiled
def _describe_branches(
    x: Float32Array, nodes: Ints, frontier: int, utilities: Floats, demands: Floats, price: float, set_price: bool
) -> float:
    """Fill in each node's densest branch. Returns the price, which `set_price` makes the frontier's best density."""
    density, size = np.zeros(len(nodes)), np.zeros(len(nodes))
    for row, v in enumerate(nodes):
        for k in range(utilities.shape[1] - 1, -1, -1):
            if utilities[v, k] / (demands[v, k] + 1e-9) > density[row] * (1 + 1e-6) or not size[row]:
                density[row], size[row] = utilities[v, k] / (demands[v, k] + 1e-9), demands[v, k]
    best = density[:frontier].max()
    if set_price:
        price = max(best, 0.5)
    for row, v in enumerate(nodes):
        capped = min(density[row], 50 * price) + 0.02
        x[row, Branch.DENSITY.value] = _squash(4 * np.log(capped / (price + 0.02)))
        x[row, Branch.DENSITY_LEAD.value] = _squash(20 * np.log(capped / (best + 0.02))) / 2
        x[row, Branch.DEMAND.value] = np.log(min(size[row], 100.0) + 0.3) / 2
        x[row, Branch.CHEAP_SURPLUS.value] = _squash(min(utilities[v, 1] / (0.7 * price) - demands[v, 1], 30.0))
        x[row, Branch.SURPLUS.value] = _squash(min(utilities[v, 3] / (0.9 * price) - demands[v, 3], 30.0) * 2)
    return price


@compiled
def _potential_rise(left: Knapsack, demand: Floats) -> Floats:
    """What moving each node to the head of the ranking would lose, capped like the other sums over all nodes."""
    rise = np.zeros(len(demand))
    utility_before = demand_before = 0.0
    for v in left.ranked:
        worth = left.worth[v] / left.mean_utility
        rise[v] = max(demand[v] * utility_before - worth * demand_before, 0.0) * min(1.0, 100 / len(left.ranked))
        utility_before += worth
        demand_before += demand[v]
    return rise


@compiled
def _arcs(
    indptr: Ints, indices: Ints, status: Status, nodes: Ints, row_of: Ints, guide: Floats
) -> tuple[NDArray[np.int32], NDArray[np.int32], Float32Array]:
    """The links in view, by receiver. Those between frontier nodes open nothing and are left out."""
    degrees, place = np.zeros(len(nodes), np.int32), np.zeros(len(nodes) + 1, np.int64)
    for row, v in enumerate(nodes):
        for w in indices[indptr[v] : indptr[v + 1]]:
            degrees[row] += status[v] != WORKING and row_of[w] >= 0 and HIDDEN in (status[v], status[w])
        place[row + 1] = place[row] + degrees[row]
    sources, shares = np.empty(place[-1], np.int32), np.empty(place[-1], np.float32)
    for row, v in enumerate(nodes):
        for arc in range(indptr[v], indptr[v + 1]):
            w = indices[arc]
            if status[v] != WORKING and row_of[w] >= 0 and HIDDEN in (status[v], status[w]):
                sources[place[row_of[w]]], shares[place[row_of[w]]] = row, guide[arc]
                place[row_of[w]] += 1
    return sources, degrees, shares
