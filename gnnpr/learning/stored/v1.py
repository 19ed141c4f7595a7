"""The GNN of model files of version 1, with its features and its rewards. The plans that it gives must not change."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numba.extending import register_jitable
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.compiling import compiled, inline_subroutine
from gnnpr.learning.features import (
    FeatureGraph,
    Float32Array,
    arcs_of,
    feature_graph,
    has_leftovers,
    put,
    run_starts,
    squash,
    step_for,
    work_by,
)
from gnnpr.learning.hybrid import Encoded, HybridGnn, head
from gnnpr.learning.q_network import QValues, Ranking, Scores
from gnnpr.learning.residual import folded_graph, residual_graph
from gnnpr.learning.state import (
    FRONTIER,
    HIDDEN,
    NONE,
    WORKING,
    Episode,
    Feedback,
    Pair,
    Recovery,
    Status,
)
from gnnpr.learning.teacher import anneal_order, searched, within_graph
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Floats, Instance

# A node's row: its own columns, its branch in each of three forests, the state, the supply, and its timing.
_BRANCH_AT, _BRANCH_WIDTH, _STATE_AT, _TIMING_AT, _NODE_WIDTH = 20, 6, 38, 47, 54
_SECOND_WIDTH = 10  # a second node's row: its timing, and three columns more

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


@register_jitable(forceinline=True)
def _neighbours(instance: Instance, v: Any) -> Ints:
    return instance.indices[instance.indptr[v] : instance.indptr[v + 1]]


@compiled
def knapsack(instance: Instance, status: Status, work: int) -> Knapsack:
    utility, demand, out = instance.utility, instance.demand, status != WORKING
    failed = np.flatnonzero(out & (demand > 0))
    total_utility, total_demand = (utility * out).sum(), (demand * out).sum()
    worth, gain = np.zeros(len(status)), np.zeros(len(status))
    for v in failed:
        worth[v] = gain[v] = utility[v]
        for group in _neighbours(instance, v):
            if not demand[group] and out[group]:
                worth[v] += utility[group] / len(arcs_of(instance, group))
                gain[v] += utility[group]
    ranked = failed[np.argsort(-(worth[failed] + 1e-12) / demand[failed] * (1 + 1e-7 * demand[failed] / total_demand))]

    potential, end = 0.0, work
    for v in ranked:
        end += demand[v]
        potential += worth[v] * (step_for(instance, end) - 1)
    steps = step_for(instance, end) - step_for(instance, work + 1) + 1
    count = max(len(failed), 1)
    return Knapsack(
        ranked, worth, gain, max(total_utility, 1) / count, max(total_demand, 1) / count, steps / count, potential
    )


def _left_in(state: Recovery) -> Knapsack:
    return knapsack(state.instance, state.status, state.work)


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
def _grow_forest(instance: Instance, status: Status, cost: Floats) -> Forest:
    """A best-first sweep outward from the frontier, on a bucket queue. Costs may be negative."""
    size, indices = len(status), instance.indices
    head = np.full(_BUCKETS, -1, np.int32)
    following, queued = np.empty(size + len(indices), np.int32), np.empty(size + len(indices), np.int32)
    bucket, wave_of = np.full(size, _BUCKETS, np.int64), np.zeros(size, np.int64)
    ticks = np.floor(cost.clip(-8, 32) * _TICKS + 0.37).astype(np.int64)  # off the halves that amounts hit
    order = np.empty(np.count_nonzero(status != WORKING), np.int64)
    entries = settled = wave = 0
    for v in np.flatnonzero(status == FRONTIER):
        bucket[v] = _ORIGIN + ticks[v]
        queued[entries], following[entries], head[bucket[v]] = v, head[bucket[v]], entries
        entries += 1
    at = bucket.min()
    while settled < len(order):
        while head[at] < 0:
            at += 1
        # A whole bucket settles at once, so that no node gets ahead of its equals.
        entry, head[at] = head[at], -1
        first, here = settled, at
        wave += 1
        while entry >= 0:
            v, entry = queued[entry], following[entry]
            if not wave_of[v]:
                wave_of[v], order[settled] = wave, v
                settled += 1
        for v in order[first:settled]:
            for w in _neighbours(instance, v):
                due = min(max(here + ticks[w], 0), _BUCKETS - 1)
                if status[w] == HIDDEN and not wave_of[w] and due < bucket[w]:
                    bucket[w] = due
                    queued[entries], following[entries], head[due] = w, head[due], entries
                    entries += 1
                    at = min(at, due)

    share = np.zeros(len(indices))
    for v in order:
        if status[v] == HIDDEN:
            nearest, parents = _BUCKETS, 0
            for w in _neighbours(instance, v):
                if 0 < wave_of[w] < wave_of[v] and bucket[w] <= nearest:
                    parents = parents + 1 if bucket[w] == nearest else 1
                    nearest = bucket[w]
            for arc in arcs_of(instance, v):
                if 0 < wave_of[indices[arc]] < wave_of[v] and bucket[indices[arc]] == nearest:
                    share[arc] = 1 / parents
    return Forest(order, share, (bucket - _ORIGIN) / _TICKS)


@compiled
def _sum_branches(
    instance: Instance, forest: Forest, utility: Floats, demand: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """For each node and price, the utility and demand of its branch once the parts without a surplus are cut off."""
    utilities, demands = np.empty((2, len(utility), len(prices)))
    for v in forest.order:
        utilities[v], demands[v] = utility[v], demand[v]
    for v in forest.order[::-1]:
        for arc in arcs_of(instance, v):
            parent, share = instance.indices[arc], forest.share[arc]
            if share:
                for k, price in enumerate(prices):
                    if utilities[v, k] > price * demands[v, k] * (1 + 1e-9):
                        utilities[parent, k] += share * utilities[v, k]
                        demands[parent, k] += share * demands[v, k]
    return utilities, demands


@compiled
def _walks(graph: FeatureGraph, status: Status, surplus: Floats) -> Floats:
    """For 1 to `_REACH` links, the most surplus on a walk from each row into hidden ones that never turns back.

    Unlike a forest, this lets several nodes count the same prize.
    """
    nodes, shape = graph.nodes, (_REACH + 1, len(graph.nodes))
    best, runner_up, via = np.zeros(shape), np.zeros(shape), np.full(shape, -1)
    for hop in range(1, _REACH + 1):
        end = 0
        for v, degree in enumerate(graph.degrees):
            end += degree
            for w in graph.sources[end - degree : end]:
                if status[nodes[w]] == HIDDEN:
                    value = surplus[nodes[w]] + (runner_up[hop - 1, w] if via[hop - 1, w] == v else best[hop - 1, w])
                    if value > best[hop, v]:
                        runner_up[hop, v], best[hop, v], via[hop, v] = best[hop, v], value, w
                    elif value > runner_up[hop, v]:
                        runner_up[hop, v] = value
    return best[1:].T


# What a version 1 GNN sees of a state: the nodes near the frontier, described free of scale and of numbering.
#
# The numbers within the formulas only bring each column near the range -1 to 1. Stored models depend on every one.


def observe(recovery: Recovery, candidates: Ints | None = None) -> FeatureGraph:
    """The view outward from `candidates`, which are the whole frontier unless given.

    A started node is as good as repaired, so the view is of the state after it, with that node as a lone row.
    """
    state = recovery.committed()
    frontier = state.frontier() if candidates is None else candidates
    return _view(state.instance, state.status, state.work, recovery.started, frontier)


@compiled
def _view(instance: Instance, status: Status, work: int, started: int, frontier: Ints) -> FeatureGraph:
    left = knapsack(instance, status, work)
    utility, demand = instance.utility / left.mean_utility, instance.demand / left.mean_demand
    nodes, hops, row_of = _near_frontier(instance, status, started, frontier)
    x, lone = np.zeros((len(nodes), _NODE_WIDTH), np.float32), 0 if started == NONE else 1

    # The first sweep finds the going price: the density of the best branch. The others look closely around it.
    price, guide = 1.0, np.zeros(len(instance.indices))
    for sweep in range(3):
        cost = demand - utility / (price if sweep else 1.5)
        forest = _grow_forest(instance, status, (cost if sweep == 2 else np.maximum(cost, 0)) + 0.1 * demand)
        prices = price * (_NEAR_PRICES if sweep else _WIDE_PRICES)
        utilities, demands = _sum_branches(instance, forest, utility, demand, prices)
        branches = [_densest(utilities[v], demands[v]) for v in nodes[lone:]]
        best = max(branches[: len(frontier)])[0]
        if sweep:
            guide += forest.share / 2
        else:
            price = max(best, 0.5)
        for row, (density, size) in enumerate(branches, lone):
            v, capped = nodes[row], min(density, 50 * price) + 0.02
            branch = (
                squash(4 * np.log(capped / (price + 0.02))),
                squash(20 * np.log(capped / (best + 0.02))) / 2,
                np.log(min(size, 100.0) + 0.3) / 2,
                squash(min(utilities[v, 1] / (0.7 * price) - demands[v, 1], 30.0)),  # its surplus at two lower prices
                squash(min(utilities[v, 3] / (0.9 * price) - demands[v, 3], 30.0) * 2),
                squash(forest.distance[v]),
            )
            put(x[row], _BRANCH_AT + sweep * _BRANCH_WIDTH, branch)

    # Links between frontier nodes open nothing, and are left out.
    arcs = []
    for row in range(lone, len(nodes)):
        for arc in arcs_of(instance, nodes[row]):
            w = instance.indices[arc]
            if row_of[w] >= 0 and HIDDEN in (status[nodes[row]], status[w]):
                arcs.append((row_of[w], row, guide[arc]))
    graph = feature_graph(x, arcs, nodes, lone or len(frontier))

    best_ratio = (left.gain[frontier] / left.mean_utility / demand[frontier]).max()
    rise, surplus = _potential_rise(left, demand), utility / price - demand
    ahead, cheaper_ahead = _walks(graph, status, surplus), _walks(graph, status, utility / (0.75 * price) - demand)
    state = (
        np.log(price),
        np.log((best_ratio + 0.02) / (price + 0.02)),
        np.log(min(len(left.ranked), 100)) / 2 - 1,  # capped, so that any network looks like one that training has seen
        np.log(min(len(frontier), 24)) / 2 - 1,
        *_supply(instance, work, left),
    )
    for row, v in enumerate(nodes):
        gain = max(left.gain[v] / left.mean_utility, utility[v])
        ratio = gain / demand[v] if demand[v] else best_ratio
        hidden = exposed = 0
        for w in _neighbours(instance, v):
            hidden += status[w] == HIDDEN
            exposed += status[w] == FRONTIER
        own = (
            1.0 * (status[v] == FRONTIER),
            1.0 * (v == started),
            1.0 * (demand[v] == 0),
            np.log1p(utility[v]),
            np.log1p(gain),
            np.log(demand[v] + 0.05),
            np.log(ratio + 0.05) / 2,
            squash(4 * np.log((ratio + 0.02) / (best_ratio + 0.02))),
            squash(4 * np.log((ratio + 0.02) / (price + 0.02))),
            squash(2 * surplus[v]),
            np.log1p(rise[v]) / 2,
            np.log1p(hidden),
            np.log1p(exposed),
            hops[row] / 2,
        )
        end = put(x[row], 0, own)
        for hop in range(_REACH):
            x[row, end + hop] = squash(2 * (surplus[v] + ahead[row, hop]))
            x[row, end + _REACH + hop] = squash(2 * cheaper_ahead[row, hop])
        put(x[row], _STATE_AT, state)
    _write_timing(x[lone:, _TIMING_AT:], instance, status, work, left, frontier)
    return graph


@compiled
def _near_frontier(instance: Instance, status: Status, started: int, frontier: Ints) -> tuple[Ints, Status, Ints]:
    """The nodes in view, nearest first, their links from the frontier, and each node's row or -1."""
    nodes, hops, row_of = np.full(len(status), started), np.zeros_like(status), np.full(len(status), -1)
    rows = row = 0 if started == NONE else 1
    for v in frontier:
        nodes[rows], row_of[v] = v, rows
        rows += 1
    while row < rows and hops[row] < _REACH:
        for w in _neighbours(instance, nodes[row]):
            if status[w] == HIDDEN and row_of[w] < 0:
                nodes[rows], row_of[w], hops[rows] = w, rows, hops[row] + 1
                rows += 1
        row += 1
    return nodes[:rows].copy(), hops, row_of


@inline_subroutine
def _densest(utilities: Floats, demands: Floats) -> tuple[float, float]:
    """The density and the demand of a node's densest branch at any price."""
    density = size = 0.0
    for k in range(len(utilities) - 1, -1, -1):
        other = utilities[k] / (demands[k] + 1e-9)
        if other > density * (1 + 1e-6) or not size:
            density, size = other, demands[k]
    return density, size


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


# Features of how a repair falls across the steps, which matter once a step's resources can outlast it.


@compiled
def _supply(instance: Instance, work: int, left: Knapsack) -> tuple[float, ...]:
    """Whether there are leftovers, the repairs that a step holds, and the work of this step and the next two."""
    if not has_leftovers(instance):
        return 0.0, 0.0, 0.0, 0.0, 0.0
    step, mean = step_for(instance, work + 1), left.mean_demand
    now, then, later = work_by(instance, step), work_by(instance, step + 1), work_by(instance, step + 2)
    repairs = _capped(1, left.steps_a_repair)
    return 1.0, repairs, _capped(now - work, mean), _capped(then - now, mean), _capped(later - then, mean)


@inline_subroutine
def _capped(amount: float, unit: float) -> float:
    return np.log1p(min(amount / unit, 20.0))


@compiled
def _write_timing(x: Float32Array, instance: Instance, status: Status, work: int, left: Knapsack, nodes: Ints) -> None:
    """Fill the leading rows of `x` with how each of `nodes` would end, and what of the frontier fits its leftover."""
    if not has_leftovers(instance):
        return
    fillers = left.ranked[status[left.ranked] == FRONTIER][: _FILLERS + 1]
    now = step_for(instance, work + 1)
    for row, v in enumerate(nodes):
        end = work + instance.demand[v]
        step = step_for(instance, end)
        step_end = work_by(instance, step)
        room, filled, tried = step_end - end, left.gain[v], 0
        for w in fillers:
            tried += w != v
            if w != v and tried <= _FILLERS and instance.demand[w] <= room:
                room -= instance.demand[w]
                filled += left.worth[w]
        filled /= left.mean_utility
        steps = min(step - now + 1, 50)
        timing = (
            1.0 * (step == now),
            np.log(steps) / 2,
            np.log1p(filled / steps),
            _capped(step_end - end, left.mean_demand),
            np.log1p(filled),
            np.log(filled * left.mean_demand / (step_end - work) + 0.05) / 2,
            _capped(room, left.mean_demand),
        )
        put(x[row], 0, timing)


def _second_features(recovery: Recovery, first: int, seconds: Ints) -> Float32Array:
    """A row for each node that could take the leftover of `first`."""
    x = np.zeros((len(seconds), _SECOND_WIDTH), np.float32)
    if len(seconds):
        later = recovery.after(first)
        left = _left_in(later)
        _write_timing(x, later.instance, later.status, later.work, left, seconds)
        gain = left.gain[seconds] / left.mean_utility
        ratio = gain * left.mean_demand / later.instance.demand[seconds] + 0.02
        opened = (recovery.status[seconds] != FRONTIER) & (first != recovery.started)
        x.T[-3:] = opened, np.log1p(gain), -np.log1p(4 * np.log(ratio.max() / ratio))
    return x


class Choice(NamedTuple):
    """A pair as rows of its FeatureGraph, with every second node that its first allows."""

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
            scale = _left_in(state).loss_scale
            labels.append(np.log1p((losses - losses.min()) / scale).astype(np.float32))
            reward -= float(labels[-1][candidates.index(node)])
            state = state.after(node)
            self.plan = self._best_known(state, self.plan, min(self.effort, _UPKEEP))[1]
        self.play(pair)
        return Feedback(reward, 0.0, *labels)

    def _expected_loss(self) -> tuple[float, float]:
        """The loss so far plus the potential, and the scale of this state's values."""
        state = self.recovery.committed()
        left = _left_in(state)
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
    columns = _NODE_WIDTH

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__(width, encoder)
        del self.arguments["features"]  # which its files lack
        self.pair_head = head(3 * width + _SECOND_WIDTH, width)

    def learns_from(self, problem: Problem) -> bool:
        return True

    def observe(self, recovery: Recovery) -> FeatureGraph:
        return observe(recovery)

    def encode(self, observations: Sequence[FeatureGraph]) -> Encoded:
        encoded = super().encode(observations)
        means = scatter(encoded.terms, encoded.states, reduce="mean")
        return encoded._replace(terms=encoded.terms - means[encoded.states])

    def score(self, observations: Sequence[FeatureGraph]) -> Scores:
        scores = super().score(observations)
        return scores._replace(values=scores.values + scatter(scores.candidates, scores.states, reduce="max"))

    def action(self, recovery: Recovery, observation: FeatureGraph, pair: Pair) -> Choice:
        seconds = recovery.second_choices(pair.first)
        row_of = np.empty(len(recovery.status), np.int64)
        row_of[observation.nodes] = np.arange(len(observation.nodes))
        second = int(np.searchsorted(seconds, pair.second)) if len(seconds) else NONE
        return Choice(int(row_of[pair.first]), row_of[seconds], _second_features(recovery, pair.first, seconds), second)

    def greedy(self, recoveries: Sequence[Recovery], observations: Sequence[FeatureGraph]) -> list[Pair]:
        encoded = self.encode(observations)
        rows = _best_positions(encoded.terms, [view.candidates for view in observations])
        pairs = [Pair(int(view.nodes[row])) for view, row in zip(observations, rows, strict=True)]
        choices = list(map(self.action, recoveries, observations, pairs))
        places = _best_positions(self._pair_terms(encoded, choices), [len(choice.seconds) for choice in choices])
        return [
            pair if place == NONE else Pair(pair.first, int(view.nodes[choice.seconds[place]]))
            for pair, view, choice, place in zip(pairs, observations, choices, places, strict=True)
        ]

    def q_values(self, observations: Sequence[FeatureGraph], actions: Sequence[Choice]) -> QValues:
        encoded = self.encode(observations)
        seconds = self._pair_terms(encoded, actions)
        first_at = run_starts([view.candidates for view in observations]) + [choice.first for choice in actions]
        second = np.array([choice.second for choice in actions])
        second_at = np.where(second == NONE, len(seconds), run_starts([len(c.seconds) for c in actions]) + second)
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
                    set_aside[candidates[_SHORTLIST * fewest :]] = True
                    whole = False
                nearly_best = np.count_nonzero(terms >= terms.max() - _MARGIN)
                candidates = candidates[: max(fewest, min(nearly_best, len(terms) // 4))]
            for node in candidates.tolist():
                recovery.repair(node)
            candidates = np.flatnonzero((recovery.status == FRONTIER) & ~set_aside)


def _best_positions(values: Tensor, counts: Sequence[int]) -> list[int]:
    """The position of the highest value within each run of `counts` values, or NONE for an empty run."""
    return [int(run.argmax()) if len(run) else NONE for run in values.split(list(counts))]
