"""Labels from rollouts: what each of a few repairs loses against the best, over worlds that they share.

Each candidate starts a run that follows the indexes of its forest and mends the forest as damage comes into sight. A
forest's loss already holds the mean over all luck on its own links. So a run adds up only what it gains by leaving the
forest, which varies far less between worlds than what it loses. Runs that come to the same state go on as one.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import compiled, subroutine
from gnnpr.learning.features import (
    FeatureGraph,
    Float32Array,
    arcs_of,
)
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.unseen.advisor_inputs import FeatureConfig, graph_of, regret_unit
from gnnpr.unseen.forests import (
    CHANCE,
    ENTRY,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    PARENT,
    Prices,
    Residual,
    adopt_neighbours,
    copy_into,
    expected_link_work,
    own_index,
    parent_of,
    pass_up,
    reparent,
    try_parent,
)
from gnnpr.unseen.index_policy import REVERSALS, Evaluation, evaluate, put_first
from gnnpr.unseen.outage import Floats, Worlds, draw, outage_of

_BACK = -1  # the parent of a node that has come to work
_REVERSALS_IN_A_RUN = 1


def rollout_regrets(found: Evaluation, candidates: Ints, worlds: int, rng: np.random.Generator) -> Floats:
    """Each candidate's expected loss above the least of them, in utility × work."""
    residual, prices, forest, _ = found
    graph = residual.graph
    # A Latin hypercube: each element is damaged in its due share of the worlds.
    size = max(graph.node.max(), graph.link[graph.indptr[1] :].max(initial=0)) + 1
    draws = rng.permuted(np.tile(np.arange(worlds), (size, 1)), axis=1).T + rng.random((worlds, size))
    losses = _rollouts(residual, prices, forest, candidates, np.ascontiguousarray(draws / worlds))
    return losses - losses.min()


@compiled
def _rollouts(residual: Residual, prices: Prices, forest: Floats, candidates: Ints, draws: Floats) -> Floats:
    starts, losses = np.zeros((len(candidates), *forest.shape)), np.zeros(len(candidates))
    for run, v in enumerate(candidates):
        copy_into(starts[run], forest, False)
        losses[run] = put_first(residual, prices, starts[run], v)
        losses[run] += adopt_neighbours(residual, prices, starts[run], v, REVERSALS)
    for world in range(len(draws)):
        losses += _changes_in_world(residual, prices, starts.copy(), candidates, draws[world]) / len(draws)
    return losses


@compiled
def _changes_in_world(residual: Residual, prices: Prices, runs: Floats, candidates: Ints, draws: Floats) -> Floats:
    """What each run's loss changes by, until all have come to one state. `runs` has the forest of each."""
    count, room = len(runs), runs.shape[1] + len(residual.link_chance)
    change, state, follows = np.zeros(count), np.zeros(count, np.int64), np.arange(count)
    stack, met = np.empty(room, np.int64), np.empty(room, np.int64)
    for run, v in enumerate(candidates):
        change[run] = _reveal(residual, prices, runs[run], draws, v, stack, met)
        state[run] = _signature(runs[run])
    while True:
        last, apart = -1, 0  # the run that has brought back least goes next, so that runs do not pass each other
        for run in range(count):
            for other in range(run):
                if follows[run] == run and follows[other] == other and state[run] == state[other]:
                    change[run] += runs[other, 0, LOSS] - runs[run, 0, LOSS] - change[other]
                    follows[run] = other
            if follows[run] == run:
                apart += 1
                if state[run] and (last < 0 or runs[run, 0, 0] > runs[last, 0, 0]):
                    last = run
        if apart < 2:
            break
        v = _best_candidate(prices, runs[last])
        put_first(residual, prices, runs[last], v)
        change[last] += _reveal(residual, prices, runs[last], draws, v, stack, met)
        state[last] = _signature(runs[last])
    for run in range(count):
        if follows[run] != run:
            change[run] += change[follows[run]]
    return change


@subroutine
def _reveal(residual: Residual, prices: Prices, forest: Floats, draws: Floats, v: int, stack: Ints, met: Ints) -> float:
    """See what lies behind a repair. Returns the change in the loss that is not luck on the forest's own links."""
    graph, root, change = residual.graph, 0, 0.0
    stack[0], waiting, count = v, 1, 0
    while waiting:
        waiting -= 1
        v = stack[waiting]
        damaged = draws[graph.node[v]] < forest[v, CHANCE]
        forest[v, CHANCE] = damaged
        pass_up(prices, forest, v, v, 0.0)
        if damaged:
            met[count], count = v, count + 1
            continue
        for arc in arcs_of(graph, v):
            w, work, chance = graph.neighbour[arc], float(graph.link_work[arc]), residual.link_chance[arc]
            if not forest[w, ENTRY]:
                continue
            former, former_work, former_chance = parent_of(forest, w), forest[w, LINK_WORK], forest[w, LINK_CHANCE]
            planned = former == v and former_work == work and former_chance == chance
            cut = draws[graph.link[arc]] < chance
            if not cut or (chance < 1 and not planned):  # a way round the plan counts at its mean, whether open or not
                change += reparent(prices, forest, w, root, 0.0, 0.0) * (0.0 if planned else 1 - chance)
                if cut:
                    reparent(prices, forest, w, former, former_work, former_chance)
            if cut:
                forest[w, ENTRY] = min(forest[w, ENTRY], work)
                met[count], count = w, count + 1
                if planned:
                    reparent(prices, forest, w, root, work, 1.0)
            else:
                forest[w, ENTRY] = 0
                stack[waiting], waiting = w, waiting + 1
        pass_up(prices, forest, root, v, -1.0)
        forest[v, PARENT] = _BACK
    for v in met[:count]:
        change += _mend(residual, prices, forest, v)
    return change


@subroutine
def _mend(residual: Residual, prices: Prices, forest: Floats, v: int) -> float:
    """Try the moves that news of the way to `v` may have made worth while."""
    graph, change, reversals = residual.graph, 0.0, np.int64(_REVERSALS_IN_A_RUN)
    if forest[v, PARENT] == _BACK:
        return change
    if forest[v, ENTRY] and not forest[v, PARENT]:
        for arc in arcs_of(graph, v):
            work, chance = float(graph.link_work[arc]), residual.link_chance[arc]
            if forest[graph.neighbour[arc], PARENT] != _BACK and work * chance < expected_link_work(forest, v):
                change += try_parent(prices, forest, v, graph.neighbour[arc], work, chance, 0)
    change += try_parent(prices, forest, v, 0, forest[v, ENTRY], 1.0, reversals)
    return change if forest[v, ENTRY] else change + adopt_neighbours(residual, prices, forest, v, reversals)


@subroutine
def _best_candidate(prices: Prices, forest: Floats) -> int:
    """The child of the root with the highest index."""
    best, highest = 0, -np.inf
    for v in range(1, len(forest)):
        index = own_index(prices, forest, v) if forest[v, PARENT] == 0 else -np.inf
        if index > highest:
            best, highest = v, index
    return best


@subroutine
def _signature(forest: Floats) -> int:
    """A hash of which nodes are out, and which of them are in sight; 0 if there are none."""
    signature = 0
    for v in range(1, len(forest)):
        if forest[v, PARENT] != _BACK:
            signature = signature * 1_000_003 + 2 * v + (forest[v, ENTRY] == 0)
    return signature


# One recovery, turned into training samples.


_LABELLED = 16  # decisions in a recovery, about; those that follow each other are much alike


class Sample(NamedTuple):
    graph: FeatureGraph
    regrets: Float32Array  # of the shortlist, in `regret_unit`s


def samples_of(problem: Problem, config: FeatureConfig, worlds: int, rng: np.random.Generator) -> list[Sample]:
    """Play one world. A labelled decision gives a sample on the quick forest and one on the searched, and follows the
    teacher. The others follow the index, whose mistakes widen the states that are met."""
    outage, samples = outage_of(problem), []
    world = Worlds(outage, draw(outage, 1, rng))
    share = 2 * _LABELLED / max(world.nodes_out()[0], 1)
    while world.nodes_out()[0]:
        quick = evaluate(outage, world.status[0], config.quick)
        repair = quick.lookahead.repairs[quick.lookahead.regret.argmin()]
        if len(quick.lookahead.repairs) > 1 and rng.random() < share:
            searched = evaluate(outage, world.status[0], config.searched)
            candidates = np.union1d(quick.shortlist, searched.shortlist)
            regrets = rollout_regrets(searched, candidates, worlds, rng)
            repair = searched.residual.repair[candidates[regrets.argmin()]]
            for found, effort in (quick, config.quick), (searched, config.searched):
                labels = regrets[np.searchsorted(candidates, found.shortlist)] / regret_unit(found.prices, found.forest)
                samples.append(Sample(graph_of(found, effort.searched, config.rows), labels.astype(np.float32)))
        world.repair(np.array([0]), np.array([repair]))
    return samples
