"""The GNN of model files of version 1, with its features and its rewards. The plans that it gives must not change."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.compiling import compiled
from gnnpr.learning.hybrid import Encoded, HybridGnn, head, starts
from gnnpr.learning.hybrid_features import Observation, squash
from gnnpr.learning.q_network import QValues, Ranking, Scores
from gnnpr.learning.residual import folded_graph, has_leftovers, residual_graph
from gnnpr.learning.state import (
    FRONTIER,
    HIDDEN,
    NONE,
    WORKING,
    Episode,
    Feedback,
    Float32Array,
    Pair,
    Recovery,
    Status,
)
from gnnpr.learning.teacher import anneal_order, searched, within_graph
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.instance import Floats, Instance

# The features. A node's row is Own, Branch for each of FORESTS, State, Supply and Timing.
Own = IntEnum(
    "Own",
    "FRONTIER STARTED UNDAMAGED UTILITY GAIN DEMAND RATIO RATIO_TO_BEST RATIO_TO_PRICE SURPLUS POTENTIAL_RISE "
    "HIDDEN_DEGREE FRONTIER_DEGREE HOPS BEST_WALK_1 BEST_WALK_2 BEST_WALK_3 CHEAPER_WALK_1 CHEAPER_WALK_2 "
    "CHEAPER_WALK_3",
    start=0,
)
FORESTS = ("wide", "near", "rich")
Branch = IntEnum("Branch", "DENSITY DENSITY_LEAD DEMAND CHEAP_SURPLUS SURPLUS DISTANCE", start=0)
State = IntEnum("State", "PRICE BEST_RATIO REPAIRS_LEFT FRONTIER_SIZE", start=0)
Supply = IntEnum("Supply", "HAS_LEFTOVERS REPAIRS_A_STEP NOW NEXT AFTER_NEXT", start=0)
Timing = IntEnum("Timing", "ENDS_THIS_STEP STEPS GAIN_A_STEP LEFTOVER FILLED_GAIN FILLED_RATIO UNFILLED", start=0)
Second = IntEnum("Second", "OPENED GAIN RATIO_TO_BEST", start=len(Timing))  # a second node's row begins with Timing

BRANCH_AT, BRANCH_WIDTH = len(Own), len(Branch)
STATE_AT = BRANCH_AT + len(FORESTS) * BRANCH_WIDTH
SUPPLY_AT, SUPPLY_WIDTH = STATE_AT + len(State), len(Supply)
TIMING_AT = SUPPLY_AT + SUPPLY_WIDTH
NODE_WIDTH, SECOND_WIDTH = TIMING_AT + len(Timing), len(Timing) + len(Second)

_TICKS = 48  # buckets for each mean demand
_BUCKETS = 96 * _TICKS
_ORIGIN = 8 * _TICKS  # rich paths go below their start

_REACH = 3  # links from the frontier; what lies farther is seen through the branch features alone
_WIDE_PRICES = np.array([1.0, 1.15, 1.35, 1.7, 2.3, 3.5, 6.0, 12.0])
_NEAR_PRICES = np.array([0.5, 0.7, 0.8, 0.9, 0.96, 1.0, 1.1, 1.3])

_FILLERS = 12  # the best frontier nodes, which may take a leftover

LARGE = 1000  # nodes
_SHORTLIST, _REPAIRS_A_SHORTLIST = 24, 24
_MOST_PASSES = 4000
_MARGIN = 0.1  # of Q
_UPKEEP = 1  # the teacher's effort after each repair
_VALUE_SCALE = 10  # loss scales


# What is left to repair with connectivity ignored: the scales of a state, and the potential that shapes rewards.


class Knapsack(NamedTuple):
    ranked: Ints  # the failed nodes, best worth/demand first, then the larger demand
    worth: Floats  # a node's utility, and its share of the cut-off undamaged groups next to it
    gain: Floats  # the utility that repairing it would bring back
    mean_utility: float
    mean_demand: float
    steps_a_repair: float
    potential: float  # the loss still to come if nodes could be repaired as ranked

    @property
    def loss_scale(self) -> float:
        """About what one repair out of place loses."""
        return self.mean_utility * max(self.steps_a_repair, 0.5)


@compiled
def knapsack(instance: Instance, status: Status, work: int) -> Knapsack:
    indptr, indices, utility, demand = instance.indptr, instance.indices, instance.utility, instance.demand
    size = len(status)
    worth, gain, key = np.zeros(size), np.zeros(size), np.empty(size)
    failed = np.empty(size, np.int64)
    count = total_utility = total_demand = 0
    for v in range(size):
        if status[v] == WORKING:
            continue
        total_utility += utility[v]
        total_demand += demand[v]
        if demand[v]:
            worth[v] = gain[v] = utility[v]
            for group in indices[indptr[v] : indptr[v + 1]]:
                if not demand[group] and status[group] != WORKING:
                    worth[v] += utility[group] / (indptr[group + 1] - indptr[group])
                    gain[v] += utility[group]
            failed[count] = v
            count += 1
    for place in range(count):
        v = failed[place]
        key[place] = -(worth[v] + 1e-12) / demand[v] * (1 + 1e-7 * demand[v] / total_demand)
    ranked = failed[np.argsort(key[:count])]

    potential, end = 0.0, work
    for v in ranked:
        end += demand[v]
        potential += worth[v] * (step_of(end, instance.arrived, instance.rate) - 1)
    steps = step_of(end, instance.arrived, instance.rate) - step_of(work + 1, instance.arrived, instance.rate) + 1
    count = max(count, 1)
    return Knapsack(
        ranked, worth, gain, max(total_utility, 1) / count, max(total_demand, 1) / count, steps / count, potential
    )


# Linear passes that tell a node what lies behind it.
#
# Amounts are in units of their means. At a price λ, a node's *surplus* is utility − λ × demand. Ties are shared out
# evenly and never broken by node number, so that features do not depend on the numbering.


class Forest(NamedTuple):
    """Every hidden node hangs under the neighbours through which it is cheapest to reach from the frontier."""

    order: Ints  # parents before children
    share: Floats  # for the arc v → w, the share of v that hangs under w
    distance: Floats


@compiled
def grow_forest(indptr: Ints, indices: Ints, status: Status, cost: Floats) -> Forest:
    """A best-first sweep outward from the frontier, on a bucket queue. Costs may be negative."""
    size = len(status)
    head = np.full(_BUCKETS, -1, np.int32)
    following, queued = np.empty(size + len(indices), np.int32), np.empty(size + len(indices), np.int32)
    bucket, wave_of = np.full(size, _BUCKETS, np.int64), np.zeros(size, np.int64)
    ticks, order = np.empty(size, np.int64), np.empty(size, np.int64)
    entries = waiting = settled = wave = 0
    at = _BUCKETS
    for v in range(size):
        ticks[v] = int(np.floor(min(max(cost[v], -8.0), 32.0) * _TICKS + 0.37))  # off the halves that amounts hit
        waiting += status[v] == FRONTIER or status[v] == HIDDEN
        if status[v] == FRONTIER:
            bucket[v] = _ORIGIN + ticks[v]
            queued[entries], following[entries], head[bucket[v]] = v, head[bucket[v]], entries
            entries += 1
            at = min(at, bucket[v])
    while settled < waiting:
        while head[at] < 0:
            at += 1
        # A whole bucket settles at once, so that no node gets ahead of its equals.
        entry, head[at] = head[at], -1
        first, here = settled, at
        wave += 1
        while entry >= 0:
            if not wave_of[queued[entry]]:
                wave_of[queued[entry]], order[settled] = wave, queued[entry]
                settled += 1
            entry = following[entry]
        for v in order[first:settled]:
            for w in indices[indptr[v] : indptr[v + 1]]:
                due = min(max(here + ticks[w], 0), _BUCKETS - 1)
                if status[w] == HIDDEN and not wave_of[w] and due < bucket[w]:
                    bucket[w] = due
                    queued[entries], following[entries], head[due] = w, head[due], entries
                    entries += 1
                    at = min(at, due)

    share, distance = np.zeros(len(indices)), np.zeros(size)
    for v in order[:settled]:
        distance[v] = (bucket[v] - _ORIGIN) / _TICKS
        if status[v] == HIDDEN:
            nearest, parents = _BUCKETS, 0
            for w in indices[indptr[v] : indptr[v + 1]]:
                if 0 < wave_of[w] < wave_of[v] and bucket[w] <= nearest:
                    parents = parents + 1 if bucket[w] == nearest else 1
                    nearest = bucket[w]
            for arc in range(indptr[v], indptr[v + 1]):
                if 0 < wave_of[indices[arc]] < wave_of[v] and bucket[indices[arc]] == nearest:
                    share[arc] = 1 / parents
    return Forest(order[:settled], share, distance)


@compiled
def sum_branches(
    utilities: Floats,
    demands: Floats,
    indptr: Ints,
    indices: Ints,
    forest: Forest,
    utility: Floats,
    demand: Floats,
    prices: Floats,
) -> None:
    """For each node and price, fill in the sums over its branch once the parts without a surplus are cut off."""
    for v in forest.order:
        for k in range(len(prices)):
            utilities[v, k], demands[v, k] = utility[v], demand[v]
    for v in forest.order[::-1]:
        for arc in range(indptr[v], indptr[v + 1]):
            if forest.share[arc]:
                for k in range(len(prices)):
                    if utilities[v, k] > prices[k] * demands[v, k] * (1 + 1e-9):
                        utilities[indices[arc], k] += forest.share[arc] * utilities[v, k]
                        demands[indices[arc], k] += forest.share[arc] * demands[v, k]


@compiled
def walks(
    neighbours: NDArray[np.int32], degrees: NDArray[np.int32], hidden: NDArray[np.bool_], surplus: Floats, hops: int
) -> Floats:
    """For 1 to `hops` links, the most surplus on a walk from each node into hidden ones that never turns straight back.

    Unlike a forest, this lets several nodes count the same prize.
    """
    size = len(degrees)
    best, runner_up = np.zeros((hops + 1, size)), np.zeros((hops + 1, size))
    via = np.full((hops + 1, size), -1, np.int64)
    for hop in range(1, hops + 1):
        end = 0
        for v in range(size):
            end += degrees[v]
            for w in neighbours[end - degrees[v] : end]:
                if hidden[w]:
                    value = surplus[w] + (runner_up[hop - 1, w] if via[hop - 1, w] == v else best[hop - 1, w])
                    if value > best[hop, v]:
                        runner_up[hop, v], best[hop, v], via[hop, v] = best[hop, v], value, w
                    elif value > runner_up[hop, v]:
                        runner_up[hop, v] = value
    return best[1:]


# What a version 1 GNN sees of a state: the nodes near the frontier, described free of scale and of numbering.
#
# The numbers within the formulas only bring each column near the range -1 to 1. Stored models depend on every one.


def observe(recovery: Recovery, candidates: Ints | None = None) -> Observation:
    """The view outward from `candidates`, which are the whole frontier unless given.

    A started node is as good as repaired, so the view is of the state after it, with that node as a lone row.
    """
    state = recovery.committed()
    frontier = state.frontier() if candidates is None else candidates
    return _view(state.instance, state.status, state.work, recovery.started, frontier)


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
            x[row, at + Branch.DISTANCE.value] = squash(forest.distance[nodes[row]])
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
        x[row, Own.RATIO_TO_BEST.value] = squash(4 * np.log((ratio + 0.02) / (best_ratio + 0.02)))
        x[row, Own.RATIO_TO_PRICE.value] = squash(4 * np.log((ratio + 0.02) / (price + 0.02)))
        x[row, Own.SURPLUS.value] = squash(2 * surplus[v])
        x[row, Own.POTENTIAL_RISE.value] = np.log1p(rise[v]) / 2
        hidden = exposed = 0
        for w in indices[indptr[v] : indptr[v + 1]]:
            hidden += status[w] == HIDDEN
            exposed += status[w] == FRONTIER
        x[row, Own.HIDDEN_DEGREE.value] = np.log1p(hidden)
        x[row, Own.FRONTIER_DEGREE.value] = np.log1p(exposed)
        x[row, Own.HOPS.value] = hops[row] / 2
        for hop in range(_REACH):
            x[row, Own.BEST_WALK_1.value + hop] = squash(2 * (surplus[v] + ahead[hop, row]))
            x[row, Own.CHEAPER_WALK_1.value + hop] = squash(2 * cheaper_ahead[hop, row])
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
        x[row, Branch.DENSITY.value] = squash(4 * np.log(capped / (price + 0.02)))
        x[row, Branch.DENSITY_LEAD.value] = squash(20 * np.log(capped / (best + 0.02))) / 2
        x[row, Branch.DEMAND.value] = np.log(min(size[row], 100.0) + 0.3) / 2
        x[row, Branch.CHEAP_SURPLUS.value] = squash(min(utilities[v, 1] / (0.7 * price) - demands[v, 1], 30.0))
        x[row, Branch.SURPLUS.value] = squash(min(utilities[v, 3] / (0.9 * price) - demands[v, 3], 30.0) * 2)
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


# Features of how a repair falls across the steps, which matter once a step's resources can outlast it.


@compiled
def supply_features(instance: Instance, work: int, left: Knapsack) -> Floats:
    """All 0 where every repair ends with its step."""
    x = np.zeros(SUPPLY_WIDTH)
    if has_leftovers(instance):
        x[Supply.HAS_LEFTOVERS.value] = 1.0
        x[Supply.REPAIRS_A_STEP.value] = np.log1p(min(1 / left.steps_a_repair, 20.0))
        now = step_of(work + 1, instance.arrived, instance.rate)
        for ahead in range(3):
            until = arrived_by(now + ahead, instance.arrived, instance.rate)
            x[Supply.NOW.value + ahead], work = np.log1p(min((until - work) / left.mean_demand, 20.0)), until
    return x


@compiled
def timing_features(
    x: Float32Array, instance: Instance, status: Status, work: int, left: Knapsack, candidates: Ints
) -> None:
    """Fill the leading rows of `x` with how each candidate would end, and what of the frontier fits its leftover."""
    if not has_leftovers(instance):
        return
    fillers, count = np.empty(_FILLERS + 1, np.int64), 0
    for v in left.ranked:
        if status[v] == FRONTIER and count <= _FILLERS:
            fillers[count] = v
            count += 1
    now = step_of(work + 1, instance.arrived, instance.rate)
    for row, v in enumerate(candidates):
        end = work + instance.demand[v]
        step = step_of(end, instance.arrived, instance.rate)
        step_end = arrived_by(step, instance.arrived, instance.rate)
        room, filled, tried = step_end - end, left.gain[v], 0
        for w in fillers[:count]:
            tried += w != v
            if w != v and tried <= _FILLERS and instance.demand[w] <= room:
                room -= instance.demand[w]
                filled += left.worth[w]
        filled /= left.mean_utility
        steps = min(step - now + 1, 50)
        x[row, Timing.ENDS_THIS_STEP.value] = step == now
        x[row, Timing.STEPS.value] = np.log(steps) / 2
        x[row, Timing.GAIN_A_STEP.value] = np.log1p(filled / steps)
        x[row, Timing.LEFTOVER.value] = np.log1p(min((step_end - end) / left.mean_demand, 20.0))
        x[row, Timing.FILLED_GAIN.value] = np.log1p(filled)
        x[row, Timing.FILLED_RATIO.value] = np.log(filled * left.mean_demand / (step_end - work) + 0.05) / 2
        x[row, Timing.UNFILLED.value] = np.log1p(min(room / left.mean_demand, 20.0))


def second_features(recovery: Recovery, first: int, seconds: Ints) -> Float32Array:
    """A row for each node that could take the leftover of `first`."""
    x = np.zeros((len(seconds), SECOND_WIDTH), np.float32)
    if len(seconds):
        later = recovery.after(first)
        left = knapsack(later.instance, later.status, later.work)
        timing_features(x, later.instance, later.status, later.work, left, seconds)
        gain = left.gain[seconds] / left.mean_utility
        ratio = gain * left.mean_demand / later.instance.demand[seconds] + 0.02
        x[:, Second.OPENED] = (recovery.status[seconds] != FRONTIER) & (first != recovery.started)
        x[:, Second.GAIN], x[:, Second.RATIO_TO_BEST] = np.log1p(gain), -np.log1p(4 * np.log(ratio.max() / ratio))
    return x


class Choice(NamedTuple):
    """A pair as rows of its Observation, with every second node that its first allows."""

    first: int
    seconds: Ints
    features: Float32Array
    second: int  # its place in `seconds`, or NONE


class Version1Episode(Episode):
    """A decision each repair.

    With a teacher, the reward is minus the action's regret. Its plan stands in for all later decisions, so nothing is
    bootstrapped. Without one, it is the fall in the knapsack potential less the utility lost meanwhile; values are then
    in each state's own scale, and the discount converts between them.
    """

    def first_plan(self) -> Ints:
        self._folded = folded_graph(self.recovery.instance)
        breadth_first = residual_graph(self._folded.graph, self.recovery.status, 0, self._folded.members).node
        return self._best_known(self.recovery, breadth_first, self.effort)[1]

    def step(self, pair: Pair) -> Feedback:
        if not self.effort:
            expected, scale = self._expected_loss()
            self.play(pair)
            next_expected, next_scale = self._expected_loss()
            discount = 0.0 if self.recovery.done else self.gamma * next_scale / scale
            return Feedback((expected - next_expected) / scale, discount)
        state, reward, labels = self.recovery, 0.0, []
        for node in pair:
            if node == NONE:
                break
            candidates = state.first_choices().tolist()
            losses = np.array([self._best_known(state.after(other), self.plan, 0)[0] for other in candidates], float)
            scale = knapsack(state.instance, state.status, state.work).loss_scale
            labels.append(np.log1p((losses - losses.min()) / scale).astype(np.float32))
            reward -= float(labels[-1][candidates.index(node)])
            state = state.after(node)
            self.plan = self._best_known(state, self.plan, min(self.effort, _UPKEEP))[1]
        self.play(pair)
        return Feedback(reward, 0.0, *labels)

    def _expected_loss(self) -> tuple[float, float]:
        """The loss so far plus the potential, and the scale of this state's values."""
        state = self.recovery.committed()
        left = knapsack(state.instance, state.status, state.work)
        return state.lost + left.potential, _VALUE_SCALE * left.loss_scale

    def _best_known(self, state: Recovery, plan: Ints, effort: int) -> tuple[float, Ints]:
        """The whole loss, and the nodes still to come, after searching on from `plan`."""
        whole, members, unit = self._folded
        graph = residual_graph(whole, state.status, state.work, members)
        if not graph.utility.any():
            return state.lost, plan
        lost, order = searched(graph, within_graph(graph, plan, len(state.status)), effort, self.rng())
        if has_leftovers(graph):
            lost, order = anneal_order(graph, order, self.effort, self.rng())
        return state.lost + unit * (lost + graph.utility.sum() * state.steps_ended()), graph.node[order]


class Version1Gnn(HybridGnn):
    """The hybrid's layers on the features above, and a head of its own for the second node.

    Q(a, b) = V + A(a) + P(a, b). The first-node term A has mean 0 over the frontier. The pair term P exists only where
    `a` leaves resources over, and is 0 for the best `b`. So the best pair is found one slot at a time.
    """

    format_version = 1
    recovery_type, episode_type, action_type = Recovery, Version1Episode, Choice
    ranking = Ranking()
    keeps_last_weights = False
    columns = NODE_WIDTH

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__(width, encoder)
        del self.arguments["features"]  # which its files lack
        self.pair_head = head(3 * width + SECOND_WIDTH, width)

    def learns_from(self, problem: Problem) -> bool:
        return True

    def observe(self, recovery: Recovery) -> Observation:
        return observe(recovery)

    def encode(self, observations: Sequence[Observation]) -> Encoded:
        encoded = super().encode(observations)
        means = scatter(encoded.terms, encoded.states, reduce="mean")
        return encoded._replace(terms=encoded.terms - means[encoded.states])

    def score(self, observations: Sequence[Observation]) -> Scores:
        scores = super().score(observations)
        return scores._replace(values=scores.values + scatter(scores.candidates, scores.states, reduce="max"))

    def action(self, recovery: Recovery, observation: Observation, pair: Pair) -> Choice:
        seconds = recovery.second_choices(pair.first)
        row_of = np.empty(len(recovery.status), np.int64)
        row_of[observation.nodes] = np.arange(len(observation.nodes))
        second = int(np.searchsorted(seconds, pair.second)) if len(seconds) else NONE
        return Choice(int(row_of[pair.first]), row_of[seconds], second_features(recovery, pair.first, seconds), second)

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[Observation]) -> list[Pair]:
        encoded = self.encode(observations)
        rows = _best_positions(encoded.terms, [view.candidates for view in observations])
        pairs = [Pair(int(view.nodes[row])) for view, row in zip(observations, rows, strict=True)]
        choices = list(map(self.action, recoveries, observations, pairs))
        places = _best_positions(self._pair_terms(encoded, choices), [len(choice.seconds) for choice in choices])
        return [
            pair if place == NONE else Pair(pair.first, int(view.nodes[choice.seconds[place]]))
            for pair, view, choice, place in zip(pairs, observations, choices, places, strict=True)
        ]

    def q_values(self, observations: Sequence[Observation], actions: Sequence[Choice]) -> QValues:
        encoded = self.encode(observations)
        seconds = self._pair_terms(encoded, actions)
        first_at = starts([view.candidates for view in observations]) + [choice.first for choice in actions]
        second = np.array([choice.second for choice in actions])
        second_at = np.where(second == NONE, len(seconds), starts([len(c.seconds) for c in actions]) + second)
        taken = (
            self.value_head(encoded.context).squeeze(1)
            + encoded.terms[self.tensor(first_at)]
            + nn.functional.pad(seconds, (0, 1))[self.tensor(second_at)]
        )
        return QValues(taken, encoded.terms, seconds)

    def _pair_terms(self, encoded: Encoded, choices: Sequence[Choice]) -> Tensor:
        """P for each choice's first node and every one of its seconds, state after state."""
        states = np.repeat(np.arange(len(choices)), [len(choice.seconds) for choice in choices])
        firsts = (encoded.offsets + [choice.first for choice in choices])[states]
        seconds = encoded.offsets[states] + np.concatenate([choice.seconds for choice in choices])
        owners = self.tensor(states)
        parts = [
            encoded.embeddings.index_select(0, self.tensor(firsts)),
            encoded.embeddings.index_select(0, self.tensor(seconds)),
            encoded.context.index_select(0, owners),
            self.tensor(np.concatenate([choice.features for choice in choices])),
        ]
        terms = self.pair_head(torch.cat(parts, dim=1)).squeeze(1)
        return terms - scatter(terms, owners, dim_size=len(choices), reduce="max")[owners]

    def play_large(self, recovery: Recovery) -> None:
        while len(recovery.status) > LARGE and not recovery.done:
            self._play_shortlist(recovery)

    def _play_shortlist(self, recovery: Recovery) -> None:
        """Rank a large network's whole frontier once, then for a few repairs only its best and what they open up.

        A pass gives all the repairs that the network rates as nearly its best. Taking more would interleave branches
        and put off the prize at the end of each, so that is done only as far as the number of passes demands.
        """
        fewest = math.ceil(len(recovery.status) / _MOST_PASSES)
        until = recovery.repairs_left - _REPAIRS_A_SHORTLIST * fewest
        set_aside = np.zeros(len(recovery.status), dtype=bool)
        candidates, whole = recovery.frontier(), True
        while len(candidates) and recovery.repairs_left > until:
            if len(candidates) > 1:
                (terms,) = self.advantages([observe(recovery, candidates)])
                candidates = candidates[np.argsort(-terms, kind="stable")]
                if whole:
                    set_aside[candidates[_SHORTLIST * fewest :]], whole = True, False
                nearly_best = np.count_nonzero(terms >= terms.max() - _MARGIN)
                candidates = candidates[: max(fewest, min(nearly_best, len(terms) // 4))]
            for node in candidates.tolist():
                recovery.repair(node)
            candidates = np.flatnonzero((recovery.status == FRONTIER) & ~set_aside)


def _best_positions(values: Tensor, counts: Sequence[int]) -> list[int]:
    """The position of the highest value within each run of `counts` values, or NONE for an empty run."""
    return [int(run.argmax()) if len(run) else NONE for run in values.split(list(counts))]
