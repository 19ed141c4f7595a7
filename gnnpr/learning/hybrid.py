"""The hybrid: a small GNN on a planner's features, which learns when to trust each of seven quick plans.

It is frozen, since stored models depend on its features, its heads and its windows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.utils import scatter

from gnnpr.compiling import compiled
from gnnpr.learning.encoders import build_encoder, embed
from gnnpr.learning.features import (
    FeatureGraph,
    Float32Array,
    arcs_of,
    candidate_count,
    run_starts,
    side_by_side,
)
from gnnpr.learning.hybrid_features import (
    NODE_FEATURES,
    RAW_FEATURES,
    Evaluation,
    evaluate_grown,
    grow_forests,
)
from gnnpr.learning.q_network import PairQNetwork, Ranking, Scores
from gnnpr.learning.residual import (
    Forest,
    PrunedRecovery,
    block_end,
    next_repair,
    position_of,
)
from gnnpr.learning.state import WORKING, Episode, Feedback, Pair, Recovery, Status, bring_back
from gnnpr.learning.teacher import ConnectivityEpisode
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Instance

_LARGE = 300  # nodes
_EFFORT_UNIT = 4  # so many units of its `teacher_effort` make one of the plain GNN's
_WINDOW, _LARGEST_WINDOW = 36, 600  # nodes; a window grows to hold whole blocks, and then their neighbours
_MARGIN = 0.05  # of Q, within which a candidate may share a pass with the best

# Rules drop out in rounds, since most are poor: after so many instances, so many go on.
_SURVIVORS = {3: 48, 10: 16, 32: 6}


class HybridRecovery(PrunedRecovery):
    @property
    def evaluation(self) -> Evaluation:
        return self.cached("evaluation", lambda: self.evaluate(self.residual))

    @property
    def observation(self) -> FeatureGraph:
        return self.evaluation.observation

    def evaluate(self, graph: Graph) -> Evaluation:
        """Of the residual graph, or of a window of it."""
        return evaluate_grown(graph)

    def guiding_forests(self) -> list[Forest]:
        """The forests along which windows move through a large network: the spliced one."""
        return grow_forests(self.residual)[-1:]

    def window_pace(self) -> tuple[int, int]:
        """The picks of a pass, and about how often all is planned anew. Close calls weigh less in a larger network."""
        size = len(self.folded.members)
        return min(max(size // 400, 1), 8), min(max(50_000 // size, 14), 40)


class HybridEpisode(ConnectivityEpisode):
    """The teacher's labels, and as the reward the fall in the expected loss: that so far, and the least cost to come.

    This removes the large part of the return that no action affects. Values are in each state's own scale, and the
    discount converts between them. Rewards are on a log scale, so that a few blunders do not drown the close calls.
    """

    def __init__(self, problem: Problem, recovery: HybridRecovery, gamma: float, effort: int) -> None:
        super().__init__(problem, recovery, gamma, math.ceil(effort / _EFFORT_UNIT))

    def loss_scale(self, state: HybridRecovery) -> float:
        return state.evaluation.scale

    def step(self, pair: Pair) -> Feedback:
        expected, scale = self.expected_loss()
        if self.effort:
            taught = super().step(pair)
            regrets = [taught.first_regrets, taught.second_regrets]
        else:
            self.play(pair)
            regrets = []
        next_expected, next_scale = self.expected_loss()
        fall = (expected - next_expected) / scale
        return Feedback(math.copysign(math.log1p(abs(fall)), fall), self.gamma * next_scale / scale, *regrets)

    def expected_loss(self) -> tuple[float, float]:
        """In the instance's units, with the scale of this state's values, which is 0 at the end."""
        state = self.recovery.committed()
        if state.done:
            return state.lost, 0.0
        so_far = state.lost + state.remaining_utility * state.steps_ended()
        unit = state.folded.utility_unit
        return so_far + unit * state.evaluation.costs.min(), unit * state.evaluation.scale


class Encoded(NamedTuple):
    embeddings: Tensor
    offsets: Ints  # each observation's first row of those
    context: Tensor  # a row for each state
    terms: Tensor  # one for each candidate, state after state
    states: Tensor  # the state of each term


class HybridGnn(PairQNetwork):
    """With `features="raw"` it sees only the scenario's own amounts, and nothing of the forests."""

    format_version = 3
    recovery_type: ClassVar[type[Recovery]] = HybridRecovery
    episode_type: ClassVar[type[Episode]] = HybridEpisode
    observation_type = FeatureGraph
    ranking = Ranking(0.05, 0.02, 3.0, 0.2)  # fine, since the features leave only close calls to learn
    columns = len(NODE_FEATURES)

    def __init__(self, width: int, encoder: dict[str, Any], features: str = "all") -> None:
        super().__init__()
        self.arguments = {"width": width, "encoder": dict(encoder), "features": features}
        columns = {"all": self.columns, "raw": len(RAW_FEATURES)}[features]
        self.encoder = build_encoder(encoder, columns, width)
        self.skip, self.pool = nn.Linear(columns, width), nn.Linear(2 * width, width)
        self.value_head, self.first_head = head(width, width), head(2 * width, width)

    def play_large(self, recovery: Any) -> None:
        work_through(lambda seen: self.advantages([seen])[0], recovery)

    def score(self, observations: Sequence[FeatureGraph]) -> Scores:
        encoded = self.encode(observations)
        return Scores(self.value_head(encoded.context).squeeze(1), encoded.terms, encoded.states)

    def encode(self, observations: Sequence[FeatureGraph]) -> Encoded:
        offsets, arrays = side_by_side(observations)
        x, edges, batch, weights = map(self.tensor, arrays)
        if self.arguments.get("features") == "raw":
            x, weights = x[:, : len(RAW_FEATURES)], torch.ones_like(weights)
        h = embed(self.encoder, x, edges, batch, edge_weight=weights) + self.skip(x)

        counts = [seen.candidates for seen in observations]
        owners = np.repeat(np.arange(len(counts)), counts)
        rows = np.arange(len(owners)) + (offsets - run_starts(counts))[owners]
        candidates, states = h.index_select(0, self.tensor(rows)), self.tensor(owners)
        pooled = [scatter(candidates, states, dim_size=len(observations), reduce=how) for how in ("max", "mean")]
        context = self.pool(torch.cat(pooled, dim=1))
        terms = self.first_head(torch.cat([candidates, context.index_select(0, states)], dim=1))
        return Encoded(h, offsets, context, terms.squeeze(1), states)


def head(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))


def work_through(advantages: Callable[[FeatureGraph], Float32Array], recovery: HybridRecovery) -> None:
    """Play a large network until about a window is left, in time that grows as n log n; and a small one not at all.

    Each pass reads a *window* of bounded size: the blocks that the best forest of the whole network would take next,
    and their neighbours. It gives the few candidates that are rated highest, and each is repaired with its block.
    """
    whole, members, _ = recovery.folded
    status = recovery.status
    if len(members) <= _LARGE:
        return
    picks, replans = recovery.window_pace()
    while not recovery.done and len(recovery.residual.node) > _WINDOW + 1:
        queue, ranks = _queue(recovery)
        head, until = 0, min(len(queue) - _WINDOW, len(members) // replans)
        while head < until and not recovery.done:
            window, head = _window(whole, status, queue, ranks, head, _WINDOW, _LARGEST_WINDOW)
            graph = recovery.window(window)
            if not candidate_count(graph):
                break
            evaluation = recovery.evaluate(graph)
            rated = advantages(evaluation.observation) if candidate_count(graph) > 1 else np.zeros(1, np.float32)
            best = np.argsort(-rated, kind="stable")[:picks]
            rows = best[rated[best] - rated.max() >= -_MARGIN]
            for node in _repairs(recovery.instance, whole, status, graph, evaluation, rows).tolist():
                if not recovery.done:
                    recovery.repair(node)


def _queue(recovery: HybridRecovery) -> tuple[Ints, Ints]:
    """The nodes by the earliest start of their block in a guiding forest, then by their position; and those starts."""
    graph, size = recovery.residual, len(recovery.residual.node)
    starts, positions = np.full(size, size), np.zeros(size, np.int64)
    for forest in recovery.guiding_forests():
        _note_earlier_blocks(graph, forest, starts, positions)
    order = np.lexsort((positions, starts))[:-1]  # the root is last
    return graph.node[order], starts[order]


@compiled
def _note_earlier_blocks(graph: Graph, forest: Forest, starts: Ints, positions: Ints) -> None:
    start = end = 0
    for at, v in enumerate(forest.order):
        if at == end:
            start, end = at, block_end(graph, forest.order, at, forest.block_utility[v])
        if (start, at) < (starts[v], positions[v]):
            starts[v], positions[v] = start, at


@compiled
def _window(
    whole: Graph, status: Status, queue: Ints, ranks: Ints, head: int, least: int, most: int
) -> tuple[Ints, int]:
    """The window's nodes, and the queue's new head. What the window takes of the queue moves up to close its gaps."""
    members, member_ranks = np.empty(most, np.int64), np.empty(most, np.int64)
    taken, count = np.zeros(len(status), np.bool_), 0
    while head < len(queue) and count < most and (count < least or ranks[head] == member_ranks[count - 1]):
        if status[queue[head]] != WORKING:
            members[count], member_ranks[count], taken[queue[head]] = queue[head], ranks[head], True
            count += 1
        head += 1
    head -= count
    for at in range(count):
        v = members[at]
        queue[head + at], ranks[head + at] = v, member_ranks[at]
        for arc in arcs_of(whole, v):
            w = whole.neighbour[arc]
            if status[w] != WORKING and not taken[w] and count < most:
                members[count], taken[w] = w, True
                count += 1
    return members[:count], head


@compiled
def _repairs(
    instance: Instance, whole: Graph, status: Status, graph: Graph, evaluation: Evaluation, rows: Ints
) -> Ints:
    """Each row's block in the forest that suits it best, unless an earlier row's block has taken a part of it."""
    status, repairs, count = status.copy(), np.empty(2 * len(graph.node), np.int64), 0
    for row in rows:
        forest = evaluation.costs[:, row].argmin()
        order = evaluation.orders[forest]
        start = position_of(order, row + 1)
        block = order[start : block_end(graph, order, start, evaluation.block_utilities[forest, row])]
        untouched = True
        for v in block:
            untouched &= status[graph.node[v]] != WORKING
        if not untouched:
            continue
        for v in block:
            while status[graph.node[v]] != WORKING:
                repairs[count] = next_repair(whole, status, graph.node[v])
                bring_back(instance, instance.demand, status, repairs[count])
                count += 1
    return repairs[:count]


@dataclass(frozen=True)
class FeatureRule:
    """Always repair the candidate with the most (`sign` 1) or the least (-1) of a feature.

    The network must beat the best such rule for its learning to have paid.
    """

    feature: str
    sign: int

    def __call__(self, instance: Instance) -> Ints:
        recovery = HybridRecovery(instance)
        work_through(self.advantages, recovery)
        return np.array(self.played(recovery).order, np.int64)

    def __str__(self) -> str:
        return f"the {'most' if self.sign > 0 else 'least'} {self.feature}"

    def advantages(self, observation: FeatureGraph) -> Float32Array:
        return self.sign * observation.features[: observation.candidates, NODE_FEATURES.index(self.feature)]

    def played(self, start: HybridRecovery) -> HybridRecovery:
        """A finished copy of `start`. Rules that are played from one start share their work where they agree."""
        recovery = start.copy()
        while not recovery.done:
            observation = recovery.observation
            recovery.repair(int(observation.nodes[self.advantages(observation).argmax()]))
        return recovery


def best_rules(instances: Sequence[Instance], count: int) -> list[FeatureRule]:
    """The `count` rules on a single feature with the least excess loss, best first. `count` is at most 6."""
    excess = {FeatureRule(feature, sign): 0.0 for feature in NODE_FEATURES for sign in (1, -1)}
    for done, instance in enumerate(instances, 1):
        start = HybridRecovery(instance)
        losses = {rule: rule.played(start).lost for rule in excess}
        least = min(losses.values()) or 1
        excess = {rule: excess[rule] + lost / least for rule, lost in losses.items()}
        excess = {rule: excess[rule] for rule in sorted(excess, key=excess.__getitem__)[: _SURVIVORS.get(done)]}
    return list(excess)[:count]
