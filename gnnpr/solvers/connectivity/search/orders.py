"""Annealing over orders, scored by the rules themselves: this sees where steps end, which Horn's rule does not."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance, loss, step_at

_AHEAD, _HELD, _PLACED = range(3)


class ScoredOrder(NamedTuple):
    order: Ints
    best: Ints
    losses: Ints  # the current and the best
    place: Ints  # of each node; -1 for the root
    work: Ints  # done before each place
    lost: Ints  # utility × step, of the node at each place
    scratch: Ints


def scored_order_of(instance: Instance, order: Ints) -> ScoredOrder:
    place, work, lost = np.zeros((3, len(order) + 1), np.int64)
    place[0] = -1
    scratch = np.zeros((4, len(place)), np.int64)
    scored = ScoredOrder(order.copy(), order.copy(), np.full(2, loss(instance, order)), place, work, lost, scratch)
    _write(instance, scored, order, 0, len(order))
    return scored


@kernel
def anneal_order(
    instance: Instance, scored: ScoredOrder, moves: int, temperature: float, reach: int, rng: np.random.Generator
) -> None:
    """Shuffle windows of up to `reach` nodes."""
    order, demand = scored.order, instance.demand
    wish, window, stack, state = scored.scratch[0], scored.scratch[1], scored.scratch[2], scored.scratch[3]
    for _ in range(moves):
        first, end = pick_window(len(order), reach, rng)
        while not demand[order[first]] and first:
            first -= 1
        while end < len(order) and not demand[order[end]]:
            end += 1
        shuffle_window(order, first, end, wish, rng)

        # Follow the wish, but hold each node back until a neighbour works, and bring undamaged ones back at once.
        for place in range(first, end):
            state[order[place]] = _AHEAD if demand[order[place]] else _HELD
        count, work, change = 0, scored.work[first], 0
        for wished in range(end - first):
            v = wish[wished]
            if state[v] == _PLACED:
                continue
            state[v], waiting = _HELD, 0
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if scored.place[w] < first or (scored.place[w] < end and state[w] == _PLACED):
                    state[v], stack[0], waiting = _PLACED, v, 1
                    break
            while waiting:
                waiting -= 1
                v = window[count] = stack[waiting]
                work += demand[v]
                change += instance.utility[v] * step_at(instance, work)
                change -= scored.lost[first + count]
                count += 1
                for undamaged in False, True:
                    for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                        w = instance.indices[arc]
                        if first <= scored.place[w] < end and state[w] == _HELD and (demand[w] == 0) == undamaged:
                            state[w], stack[waiting], waiting = _PLACED, w, waiting + 1

        if change <= 0 or change <= -temperature * np.log(1 - rng.random()):
            if change > 0:
                _keep_if_best(scored)
            _write(instance, scored, window, first, end)
            scored.losses[0] += change
    _keep_if_best(scored)


@kernel
def pick_window(size: int, reach: int, rng: np.random.Generator) -> tuple[int, int]:
    """The start and end of 2 to `reach` of `size` places, mostly few."""
    length = min(2 + int((min(reach, size) - 1) * rng.random() ** 2), size)
    first = int(rng.random() * (size - length + 1))
    return first, first + length


@kernel
def shuffle_window(order: Ints, first: int, end: int, wish: Ints, rng: np.random.Generator) -> None:
    """Copy a window to `wish`, with a run from one end moved to the other, or the runs at both ends exchanged."""
    length = end - first
    head = 1 + int((length - 1) * rng.random() ** 4)
    tail = int((length - head + 1) * rng.random() ** 4)
    if not tail and rng.random() < 0.5:
        tail = 1
    if rng.random() < 0.5:
        head, tail = tail, head
    for place in range(length):
        if place < tail:
            wish[place] = order[end - tail + place]
        elif place < length - head:
            wish[place] = order[first + head + place - tail]
        else:
            wish[place] = order[first + place - (length - head)]


@kernel
def _write(instance: Instance, scored: ScoredOrder, window: Ints, first: int, end: int) -> None:
    for place in range(first, end):
        v = scored.order[place] = window[place - first]
        scored.place[v] = place
        work = scored.work[place + 1] = scored.work[place] + instance.demand[v]
        scored.lost[place] = instance.utility[v] * step_at(instance, work)


@kernel
def _keep_if_best(scored: ScoredOrder) -> None:
    if scored.losses[0] < scored.losses[1]:
        scored.losses[1] = scored.losses[0]
        for place in range(len(scored.order)):
            scored.best[place] = scored.order[place]
