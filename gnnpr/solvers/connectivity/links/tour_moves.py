"""Annealing over the tours of a Network, scored by the rules themselves, so that it sees where steps end."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.links.network import Network, entries, tour_loss
from gnnpr.solvers.connectivity.search.orders import pick_window, shuffle_window

_LONGEST_SHIFT = 256  # a move that changes the work must score all later sites again; no more than these
_WAITING = 2**62  # as a place


class ScoredTour(NamedTuple):
    tour: Ints
    best: Ints
    losses: Ints  # the current and the best
    place: Ints  # of each site; -1 for the root
    work: Ints  # done before each place
    scratch: Ints


def scored_tour_of(network: Network, tour: Ints) -> ScoredTour:
    place, work = np.full(len(tour) + 1, -1), np.append(0, network.cost[entries(network, tour)[tour]].cumsum())
    place[tour] = np.arange(len(tour))
    losses = np.full(2, tour_loss(network, tour))
    return ScoredTour(tour.copy(), tour.copy(), losses, place, work, np.zeros((3, len(tour)), np.int64))


@kernel
def anneal_tour(
    network: Network, scored: ScoredTour, moves: int, temperature: float, reach: int, rng: np.random.Generator
) -> None:
    """Shuffle windows of up to `reach` sites. Sites after a window keep their arcs, as the same ones precede them."""
    tour, work, losses, window, ends = scored.tour, scored.work, scored.losses, scored.scratch[1], scored.scratch[2]
    for _ in range(moves):
        first, end = pick_window(len(tour), reach, rng)
        while first and work[first + 1] == work[first]:
            first -= 1
        while end < len(tour) and work[end + 1] == work[end]:
            end += 1
        shuffle_window(tour, first, end, scored.scratch[0], rng)
        _follow(network, scored, first, end)

        shift, change = ends[end - first - 1] - work[end], 0
        last = len(tour) if shift else end
        if last - end <= _LONGEST_SHIFT:
            for at in range(first, last):
                v, done = (window[at - first], ends[at - first]) if at < end else (tour[at], work[at + 1] + shift)
                change += network.utility[v] * step_of(done, network.arrived, network.rate)
                change -= network.utility[tour[at]] * step_of(work[at + 1], network.arrived, network.rate)
            if change <= 0 or change <= -temperature * np.log(1 - rng.random()):
                for at in range(first, end):
                    tour[at], work[at + 1] = window[at - first], ends[at - first]
                for at in range(end, last):
                    work[at + 1] += shift
                losses[0] += change
                if losses[0] < losses[1]:
                    losses[1] = losses[0]
                    for at in range(len(tour)):
                        scored.best[at] = tour[at]
        for at in range(first, end):
            scored.place[tour[at]] = at


@kernel
def _follow(network: Network, scored: ScoredTour, first: int, end: int) -> None:
    """Lay out a window as wished, but hold each site back until a neighbour works, and take free sites at once.

    The rows of `scratch` are the wish, the window, and the work done after each of its sites. This moves `place`.
    """
    wish, window, ends, place = scored.scratch[0], scored.scratch[1], scored.scratch[2], scored.place
    for at in range(end - first):
        place[wish[at]] = _WAITING
    count, head, at = 0, 0, 0  # the wish is met up to `head`
    while count < end - first:
        v, arc = wish[at], network.indptr[wish[at]]
        while place[v] == _WAITING and arc < network.indptr[v + 1] and place[network.tail[arc]] >= end:
            arc += 1
        if place[v] != _WAITING or arc == network.indptr[v + 1]:
            head += at == head and place[v] != _WAITING
            at += 1
            continue
        done = network.cost[arc] + (ends[count - 1] if count else scored.work[first])
        window[count], ends[count], place[v], count = v, done, first + count, count + 1
        for arc in range(network.indptr[v], network.indptr[v + 1]):
            w = network.tail[arc]
            if network.link[arc]:  # the arcs without a link come first
                break
            if place[w] == _WAITING and not network.cost[network.reverse[arc]]:
                window[count], ends[count], place[w], count = w, done, first + count, count + 1
        at = head
