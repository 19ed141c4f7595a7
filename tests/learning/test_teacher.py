"""The teacher's labels and plans, beside brute force."""

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning.dqn import RANDOM, explore
from gnnpr.learning.hybrid import HybridEpisode, HybridRecovery
from gnnpr.learning.inputs import ConnectivityRecovery
from gnnpr.learning.residual import order_loss
from gnnpr.learning.state import NONE, Pair, Recovery
from gnnpr.learning.stored.v1 import Version1Episode, knapsack
from gnnpr.learning.teacher import best_after_each, searched
from gnnpr.solvers.instance import instance_of

worth_repairing = brute_force.problems().filter(lambda problem: instance_of(problem).utility.any())


def hybrids_episode(problem, gamma, effort):
    return HybridEpisode(problem, HybridRecovery(instance_of(problem)), gamma, effort)


def least_loss(recovery, node=None):
    """By brute force. A link is followed by its `node`, as the teacher has it."""
    if recovery.done:
        return recovery.lost
    moves = recovery.frontier().tolist()
    return min(least_loss(recovery.after(move)) for move in ([node] if node in moves else moves))


def true_regrets(state):
    moves = zip(state.frontier().tolist(), state.residual.node[1:].tolist(), strict=False)
    losses = np.array([least_loss(state.after(move), node) for move, node in moves])
    return np.log1p((losses - losses.min()) / state.folded.utility_unit / state.evaluation.scale)


@settings(max_examples=50)
@given(worth_repairing)
def test_on_small_problems_the_close_calls_of_both_slots_have_their_true_regrets(problem):
    episode, rng = hybrids_episode(problem, 1.0, 50), np.random.default_rng(0)
    while not episode.recovery.done:
        state, pair = episode.recovery, explore(episode.recovery, RANDOM, rng)
        states = [state.committed(), *[state.after(pair.first)] * (pair.second != NONE and state.started == NONE)]
        expected = [true_regrets(one) for one in states]
        feedback = episode.step(pair)
        assert len(feedback.second_regrets) == (len(expected[1]) if len(states) > 1 else 0)
        for labels, true in zip(feedback[2:], expected, strict=False):
            assert np.minimum(labels, 0.5) == pytest.approx(np.minimum(true, 0.5), abs=1e-5)


def test_the_teacher_leaves_the_reward_and_the_bootstrap_as_they_are():
    nodes = [Node("O", 0, 0, True), Node("A", 1, 2), Node("B", 1, 3), Node("C", 10, 2)]
    problem = Problem(nodes, [Link("O", "A"), Link("O", "B"), Link("B", "C")])
    taught, plain = hybrids_episode(problem, 0.9, 10).step(Pair(1)), hybrids_episode(problem, 0.9, 0).step(Pair(1))
    regret, scale, next_scale = (12 * 2 + 12) - (3 * 2 + 13), 12 / 3 * 7 / 3, 11 / 2 * 5 / 2
    assert taught[:2] == plain[:2] == pytest.approx((-np.log1p(regret / scale), 0.9 * next_scale / scale))
    assert sorted(taught.first_regrets) == pytest.approx([0, -taught.reward])
    assert not len(plain.first_regrets)


@pytest.mark.parametrize(("kind", "resources"), [("heavy", 1), ("compliant", 3), ("storm", [0, 2, 3])])
def test_the_first_gnn_gets_nearly_always_the_true_regret_of_every_frontier_node(kind, resources):
    rng, exact = np.random.default_rng(0), []
    for seed in range(8):
        problem = gnnpr.generate("gnp", kind, resources, seed, nodes=6)
        episode = Version1Episode(problem, Recovery(instance_of(problem)), 1.0, 10)
        while not episode.recovery.done:
            state, pair = episode.recovery, explore(episode.recovery, RANDOM, rng)
            losses = np.array([least_loss(state.after(node)) for node in state.first_choices().tolist()])
            true = np.log1p((losses - losses.min()) / knapsack(state.instance, state.status, state.work).loss_scale)
            taken = state.first_choices().tolist().index(pair.first)
            feedback = episode.step(pair)
            assert feedback.discount == 0 and feedback.reward <= -feedback.first_regrets[taken]
            exact += np.isclose(feedback.first_regrets, true, atol=1e-5).tolist()
    assert np.mean(exact) > 0.9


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


def first_plan(graph, effort, rng):
    return searched(graph, np.arange(1, len(graph.node)), effort, rng)[1]


def loss_of(graph, order):
    return order_loss(graph, order, np.empty(len(graph.node), np.int64))


@pytest.mark.parametrize("kind", ["heavy", "cut", "storm"])
def test_each_candidates_loss_is_that_of_a_real_plan_and_nearly_always_the_least(kind):
    rng, exact = np.random.default_rng(0), []
    for graph in residual_graphs(kind, 11, 12):
        least, plan = least_after_each(graph), first_plan(graph, 10, rng)
        exact.append(loss_of(graph, plan) == least.min())
        for taken in range(len(least)):
            losses, plans = best_after_each(graph, plan, taken, np.inf, 10, rng)
            assert plans[:, 0].tolist() == list(range(1, len(least) + 1))
            assert losses.tolist() == [loss_of(graph, order) for order in plans]
            assert (losses >= least).all()
            exact.append(losses[taken] == least[taken])
    assert np.mean(exact) > 0.9


def test_its_search_mends_most_of_what_the_descent_leaves():
    rng, graphs = np.random.default_rng(0), residual_graphs("cut", 20, 12)
    descent, short, long = (
        sum(loss_of(graph, first_plan(graph, effort, rng)) for graph in graphs) for effort in (0, 10, 200)
    )
    assert short - long < 0.1 * (descent - long)
