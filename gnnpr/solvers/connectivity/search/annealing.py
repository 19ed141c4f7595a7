"""The search for one crew: good plans at any size, with no proof.

Every plan connects the nodes by a spanning tree, and Horn's rule orders a tree best at one resource a step. So the
search anneals over trees. Under other resources it then anneals the sequence itself, to fit repairs to ends of steps.
"""

from functools import partial

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.solvers.annealing import CURRENT, Schedule, anneal
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.connectivity.bounds.quick import is_linear
from gnnpr.solvers.connectivity.graph import Graph, graph_of
from gnnpr.solvers.connectivity.instance import Instance, most_work_a_step
from gnnpr.solvers.connectivity.search.sequence_moves import scored_sequence_of, try_sequence_moves
from gnnpr.solvers.connectivity.search.tree_moves import best_entry_arcs, tree_of, try_tree_moves
from gnnpr.solvers.connectivity.sequences import entry_arcs, horn_on, order_of, sequence_loss, sequence_of


def improve(instance: Instance, order: Ints, iterations: int, seed: int) -> Ints:
    """The best order found in so many moves. Repeatable, and never worse than `order`."""
    graph, budget = graph_of(instance), Budget(iterations=iterations)
    sequence = descend(graph, sequence_of(graph, order), budget)
    return order_of(instance, graph, search(graph, sequence, budget, np.random.default_rng(seed)))


def search(graph: Graph, sequence: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    """One run from hot to cold that takes the whole budget, unless there is nothing to choose. Never worse."""
    if len(sequence) < 2:
        return sequence
    if is_linear(graph):
        return _anneal_tree(graph, sequence, budget, rng)
    sequence = _anneal_tree(graph, sequence, budget.part(0.5 if mostly_links(graph) else 0.3), rng)
    return _anneal_sequence(graph, sequence, budget.part(), rng)


def descend(graph: Graph, sequence: Ints, budget: Budget) -> Ints:
    """Apply Horn's rule to the sequence's own tree, while that helps and time is left."""
    lost = sequence_loss(graph, sequence)
    while len(sequence) > 1:
        other = horn_on(graph, entry_arcs(graph, sequence))[0]
        if (other_lost := sequence_loss(graph, other)) >= lost:
            break
        sequence, lost = other, other_lost
        if budget.iterations is None and budget.over:
            break
    return sequence


def mostly_links(graph: Graph) -> bool:
    """Whether the choice of links matters more than that of nodes, since much of the work is on them."""
    return 4 * int(np.count_nonzero(graph.link)) > len(graph.link)


def _anneal_tree(graph: Graph, sequence: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    is_tree = len(graph.neighbour) == 2 * len(sequence)
    if is_tree or budget.over:
        return sequence
    tree, size = tree_of(graph, sequence), len(sequence)
    unit = tree.costs[CURRENT] / size**1.5  # about what one move changes
    if mostly_links(graph):
        hottest = min(0.4 * size**0.5, 12.0)
        schedule = Schedule(hottest * unit, 0.04 * unit, tree.chance.sum() * hottest / 3 + 1)
    else:
        schedule = Schedule(6.0 * unit, 0.3 * unit, len(tree.spare))
    anneal(partial(try_tree_moves, graph, tree), schedule, budget, rng)
    found = descend(graph, horn_on(graph, best_entry_arcs(graph, tree))[0], budget)
    return min(found, sequence, key=partial(sequence_loss, graph))


def _anneal_sequence(graph: Graph, sequence: Ints, budget: Budget, rng: np.random.Generator) -> Ints:
    scored, size = scored_sequence_of(graph, sequence), len(sequence)
    nodes_a_step = size * most_work_a_step(graph.arrived, graph.rate) / max(int(scored.work[-1]), 1)
    longest_window = min(size, 20 + int(3 * nodes_a_step))
    unit = graph.utility.mean()
    schedule = Schedule(unit, (0.05 if mostly_links(graph) else 0.1) * unit, 20 * size)
    anneal(partial(try_sequence_moves, graph, scored, longest_window), schedule, budget, rng)
    return scored.best
