"""Moves within a sequence, scored by the rules themselves. They see where steps end, which Horn's rule does not."""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.annealing import BEST, CURRENT, accepts
from gnnpr.solvers.connectivity.graph import Graph
from gnnpr.solvers.connectivity.search.windows import pick_window, rearrange
from gnnpr.solvers.connectivity.sequences import entry_arcs, sequence_loss, work_in_tree

_LONGEST_SHIFT = 256  # a move that changes the work must score all later nodes again; no more than these
# In place of a position: about to get one; proposed before any neighbour worked; not yet proposed.
_STACKED, _HELD, _AHEAD = range(2**62, 2**62 + 3)


class ScoredSequence(NamedTuple):
    sequence: Ints
    best: Ints
    losses: Ints  # CURRENT and BEST
    position: Ints  # of each node; -1 for the root
    work: Ints  # done before each position
    proposal: Ints  # a move's window, as proposed
    window: Ints  # the same, with each node after a neighbour
    window_work: Ints  # done after each of these
    stack: Ints


def scored_sequence_of(graph: Graph, sequence: Ints) -> ScoredSequence:
    position = np.full(len(graph.node), -1)
    position[sequence] = np.arange(len(sequence))
    work = np.append(0, work_in_tree(graph, entry_arcs(graph, sequence))[sequence].cumsum())
    losses, scratch = np.full(2, sequence_loss(graph, sequence)), np.zeros((4, len(sequence)), np.int64)
    return ScoredSequence(sequence.copy(), sequence.copy(), losses, position, work, *scratch)


@kernel
def try_sequence_moves(
    graph: Graph, scored: ScoredSequence, longest: int, moves: int, temperature: float, rng: np.random.Generator
) -> None:
    """Rearrange windows of up to `longest` nodes. Later nodes keep their arcs, as the same ones precede them."""
    sequence, work, window, window_work = scored.sequence, scored.work, scored.window, scored.window_work
    for _ in range(moves):
        first, end = pick_window(len(sequence), longest, rng)
        while first and work[first + 1] == work[first]:  # free nodes stay with the repair that brings them back
            first -= 1
        while end < len(sequence) and work[end + 1] == work[end]:
            end += 1
        rearrange(sequence, first, end, scored.proposal, rng)
        _make_feasible(graph, scored, first, end)

        shift = window_work[end - first - 1] - work[end]
        changed_end = len(sequence) if shift else end
        if changed_end - end <= _LONGEST_SHIFT:
            increase = 0
            for at in range(first, changed_end):
                v = window[at - first] if at < end else sequence[at]
                done = window_work[at - first] if at < end else work[at + 1] + shift
                increase += graph.utility[v] * step_of(done, graph.arrived, graph.rate)
                increase -= graph.utility[sequence[at]] * step_of(work[at + 1], graph.arrived, graph.rate)
            if accepts(increase, temperature, rng):
                if increase > 0:
                    _keep_if_best(scored)
                for at in range(first, end):
                    sequence[at], work[at + 1] = window[at - first], window_work[at - first]
                for at in range(end, changed_end):
                    work[at + 1] += shift
                scored.losses[CURRENT] += increase
        for at in range(first, end):
            scored.position[sequence[at]] = at
    _keep_if_best(scored)


@inline_subroutine
def _make_feasible(graph: Graph, scored: ScoredSequence, first: int, end: int) -> None:
    """Follow the proposal, but hold each node back until a neighbour works, and take free nodes at once."""
    position, stack = scored.position, scored.stack
    for offset in range(end - first):
        position[scored.proposal[offset]] = _AHEAD
    count, work, any_held = 0, scored.work[first], False
    for offset in range(end - first):
        stack[0] = scored.proposal[offset]
        stacked = int(position[stack[0]] == _AHEAD)
        while stacked:
            stacked -= 1
            v = stack[stacked]
            entry, arcs_end = graph.indptr[v], graph.indptr[v + 1]
            while entry < arcs_end and position[graph.neighbour[entry]] >= end:
                entry += 1
            if entry == arcs_end:
                position[v], any_held = _HELD, True
                break
            work += graph.link_work[entry] + graph.demand[v]
            position[v], scored.window[count], scored.window_work[count] = first + count, v, work
            count += 1

            for arc in range(graph.indptr[v], arcs_end if any_held else 0):
                w = graph.neighbour[arc]
                if position[w] == _HELD and (graph.link_work[arc] or graph.demand[w]):
                    position[w], stack[stacked] = _STACKED, w
                    stacked += 1
            for arc in range(graph.indptr[v], arcs_end):  # free nodes go on top of the stack
                w = graph.neighbour[arc]
                if graph.link_work[arc]:
                    break
                if not graph.demand[w] and position[w] > _STACKED:
                    position[w], stack[stacked] = _STACKED, w
                    stacked += 1


@inline_subroutine
def _keep_if_best(scored: ScoredSequence) -> None:
    if scored.losses[CURRENT] < scored.losses[BEST]:
        scored.losses[BEST] = scored.losses[CURRENT]
        for at in range(len(scored.sequence)):
            scored.best[at] = scored.sequence[at]
