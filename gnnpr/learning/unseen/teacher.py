"""Labels from rollouts: what each of a few repairs loses against the best, over worlds that they share.

Each candidate starts a run that follows the indexes of its forest and mends the forest as damage comes into sight. A
forest's loss already holds the mean over all luck on its own links. So a run adds up only what it gains by leaving the
forest, which varies far less between worlds than what it loses. Runs that come to the same state go on as one.
"""

import numpy as np

from gnnpr.compiling import compiled, kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import Dark, Prices
from gnnpr.solvers.unseen.forest import (
    CHANCE,
    ENTRY,
    LINK_CHANCE,
    LINK_WORK,
    LOSS,
    PARENT,
    best_root,
    copy_into,
    hang,
    parent_of,
    pass_up,
)
from gnnpr.solvers.unseen.lookahead import TURNS, put_first
from gnnpr.solvers.unseen.moves import draw_in, try_hanging
from gnnpr.solvers.unseen.outage import Floats

_BACK = -1  # the parent of a node that has come to work
_TURNS_IN_A_RUN = 1


def regrets(
    dark: Dark, prices: Prices, forest: Floats, candidates: Ints, worlds: int, rng: np.random.Generator
) -> Floats:
    """Each candidate's expected loss above the least of them, in utility × work."""
    # A Latin hypercube: each element is damaged in its due share of the worlds.
    size = max(dark.node.max(), dark.link.max(initial=0)) + 1
    draws = rng.permuted(np.tile(np.arange(worlds), (size, 1)), axis=1).T + rng.random((worlds, size))
    losses = _rollouts(dark, prices, forest, candidates, np.ascontiguousarray(draws / worlds))
    return losses - losses.min()


@compiled
def _rollouts(dark: Dark, prices: Prices, forest: Floats, candidates: Ints, draws: Floats) -> Floats:
    count, (size, columns) = len(candidates), forest.shape
    forests, figures = np.zeros((2 * count, size, columns), np.float64), np.zeros((2, count), np.float64)
    starts, runs, losses, change = forests[:count], forests[count:], figures[0], figures[1]
    marks, scratch = np.zeros((2, count), np.int64), np.zeros((2, size + len(dark.near)), np.int64)
    state, follows = marks[0], marks[1]
    for run in range(count):
        copy_into(starts[run], forest)
        losses[run] = put_first(dark, prices, starts[run], candidates[run])
        losses[run] += draw_in(dark, prices, starts[run], candidates[run], np.int64(TURNS))
    for world in range(len(draws)):
        for run in range(count):
            copy_into(runs[run], starts[run])
            change[run] = _look(dark, prices, runs[run], draws[world], candidates[run], scratch[0], scratch[1])
            state[run], follows[run] = _signature(runs[run]), run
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
            v = best_root(prices, runs[last])
            put_first(dark, prices, runs[last], v)
            change[last] += _look(dark, prices, runs[last], draws[world], v, scratch[0], scratch[1])
            state[last] = _signature(runs[last])
        for run in range(count):
            change[run] += change[follows[run]] if follows[run] != run else 0.0
            losses[run] += change[run] / len(draws)
    return losses


@kernel
def _look(dark: Dark, prices: Prices, forest: Floats, draws: Floats, v: int, stack: Ints, met: Ints) -> float:
    """See what lies behind a repair. Returns the change in the loss that is not luck on the forest's own links."""
    stack[0], waiting, count, change, root = v, 1, 0, 0.0, np.int64(0)
    while waiting:
        waiting -= 1
        v = stack[waiting]
        damaged = draws[dark.node[v]] < forest[v, CHANCE]
        forest[v, CHANCE] = damaged
        pass_up(prices, forest, v, v, 0.0)
        if damaged:
            met[count], count = v, count + 1
            continue
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            w, work, chance = dark.near[arc], dark.link_work[arc], dark.link_chance[arc]
            if not forest[w, ENTRY]:
                continue
            former, former_work, former_chance = parent_of(forest, w), forest[w, LINK_WORK], forest[w, LINK_CHANCE]
            planned = former == v and former_work == work and former_chance == chance
            cut = draws[dark.link[arc]] < chance
            if not cut or (chance < 1 and not planned):  # a way round the plan counts at its mean, whether open or not
                change += hang(prices, forest, w, root, 0.0, 0.0) * (0.0 if planned else 1 - chance)
                if cut:
                    hang(prices, forest, w, former, former_work, former_chance)
            if cut:
                forest[w, ENTRY], met[count], count = min(forest[w, ENTRY], work), w, count + 1
                if planned:
                    hang(prices, forest, w, root, work, 1.0)
            else:
                forest[w, ENTRY], stack[waiting], waiting = 0, w, waiting + 1
        pass_up(prices, forest, root, v, -1.0)
        forest[v, PARENT] = _BACK
    for v in met[:count]:
        change += _mend(dark, prices, forest, v)
    return change


@kernel
def _mend(dark: Dark, prices: Prices, forest: Floats, v: int) -> float:
    """Try the moves that news of the way to `v` may have made worth while."""
    change, turns = 0.0, np.int64(_TURNS_IN_A_RUN)
    if forest[v, PARENT] == _BACK:
        return change
    if forest[v, ENTRY] and not forest[v, PARENT]:
        for arc in range(dark.indptr[v], dark.indptr[v + 1]):
            work, chance = dark.link_work[arc], dark.link_chance[arc]
            if (
                forest[dark.near[arc], PARENT] != _BACK
                and work * chance < forest[v, LINK_WORK] * forest[v, LINK_CHANCE]
            ):
                change += try_hanging(prices, forest, v, dark.near[arc], work, chance, np.int64(0))
    change += try_hanging(prices, forest, v, np.int64(0), forest[v, ENTRY], 1.0, turns)
    return change if forest[v, ENTRY] else change + draw_in(dark, prices, forest, v, turns)


@kernel
def _signature(forest: Floats) -> int:
    """A hash of which dark nodes there are, and which of them are in sight; 0 if there are none."""
    signature = 0
    for v in range(1, len(forest)):
        if forest[v, PARENT] != _BACK:
            signature = signature * 1_000_003 + 2 * v + (forest[v, ENTRY] == 0)
    return signature
