"""The plain GNN's teacher, beside the exact solver."""

import numpy as np
import pytest

import gnnpr
from gnnpr.learning.plain import teacher
from gnnpr.learning.plain.connectivity import ConnectivityRecovery
from gnnpr.learning.residual.forests import order_loss
from gnnpr.solvers.instance import instance_of


def residual_graphs(kind, nodes, count):
    problems = (gnnpr.generate("gnp", kind, seed=seed, nodes=nodes) for seed in range(count))
    recoveries = (ConnectivityRecovery(instance_of(problem)) for problem in problems)
    return [recovery.residual for recovery in recoveries if not recovery.done]


def least_after_each(graph):
    """By dynamic programming over the sets of nodes that work."""
    size, known = len(graph.node), {}
    tails = np.repeat(np.arange(size), np.diff(graph.indptr))
    arcs = list(zip(tails.tolist(), graph.neighbour.tolist(), graph.link_work.tolist(), strict=True))

    def by_next(working):
        lacking, losses = sum(graph.utility[v] for v in range(size) if v not in working), {}
        for tail, head, link in arcs:
            if tail in working and head not in working:
                lost = lacking * (link + graph.demand[head]) + least(working | {head})
                losses[head] = min(lost, losses.get(head, lost))
        return losses

    def least(working):
        if working not in known:
            known[working] = min(by_next(working).values(), default=0)
        return known[working]

    losses = by_next(frozenset([0]))
    return np.array([losses[v] for v in sorted(losses)]) - graph.utility.sum()


def loss_of(graph, order):
    return order_loss(graph, order, np.empty(len(graph.node), np.int64))


@pytest.mark.parametrize("kind", ["heavy", "cut", "storm"])
def test_each_candidates_loss_is_that_of_a_real_plan_and_nearly_always_the_least(kind):
    rng, exact = np.random.default_rng(0), []
    for graph in residual_graphs(kind, 11, 12):
        least, plan = least_after_each(graph), teacher.first_plan(graph, 10, rng)
        exact.append(loss_of(graph, plan) == least.min())
        for taken in range(len(least)):
            losses, plans = teacher.best_after_each(graph, plan, taken, np.inf, 10, rng)
            assert plans[:, 0].tolist() == list(range(1, len(least) + 1))
            assert losses.tolist() == [loss_of(graph, order) for order in plans]
            assert (losses >= least).all()
            exact.append(losses[taken] == least[taken])
    assert np.mean(exact) > 0.9


def test_its_search_mends_most_of_what_the_descent_leaves():
    rng, graphs = np.random.default_rng(0), residual_graphs("cut", 20, 12)
    descent, searched, long = (
        sum(loss_of(graph, teacher.first_plan(graph, effort, rng)) for graph in graphs) for effort in (0, 10, 200)
    )
    assert searched - long < 0.1 * (descent - long)
