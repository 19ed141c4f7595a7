import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning.dqn import RANDOM, RATIO, SOURCES, Exploration, explore
from gnnpr.learning.hybrid import HybridEpisode, HybridRecovery
from gnnpr.learning.mlp import ServiceEpisode, StepRecovery
from gnnpr.learning.state import NONE, Pair, Recovery
from gnnpr.solvers.instance import instance_of, reduction_of

damaged = brute_force.problems().filter(lambda problem: problem.failed)


def play(episode, source, seed=0):
    rng, feedback = np.random.default_rng(seed), []
    while not episode.recovery.done:
        feedback.append(episode.step(explore(episode.recovery, source, rng)))
    repairs = reduction_of(episode.problem).repairs(np.array(episode.recovery.order))
    return feedback, gnnpr.score(episode.problem, [episode.problem.elements[element] for element in repairs])


def papers_episode(problem, gamma):
    return ServiceEpisode(problem, StepRecovery(instance_of(problem)), gamma, 0)


def chain(demands, resources):
    nodes = [Node(0, 0, 0, control=True)] + [Node(v, 1, demand) for v, demand in enumerate(demands, 1)]
    return Recovery(instance_of(Problem(nodes, [Link(v, v + 1) for v in range(len(demands))], resources)))


@settings(max_examples=50)
@given(damaged, st.integers(0, 99))
def test_the_papers_rewards_add_up_to_the_score(problem, seed):
    episode = papers_episode(problem, gamma=0.6)
    feedback, result = play(episode, RANDOM, seed)
    assert sum(given.reward for given in feedback) == pytest.approx(result.total_utility)
    assert episode.total_utility() == result.total_utility == brute_force.total(problem, result.order)


@settings(max_examples=50)
@given(damaged.filter(lambda problem: instance_of(problem).utility.any()), st.integers(0, 99))
def test_the_shaped_return_is_the_score_up_to_a_constant(problem, seed):
    episode = HybridEpisode(problem, HybridRecovery(instance_of(problem)), gamma=1.0, effort=0)
    expected, scale = episode.expected_loss()
    feedback, result = play(episode, RANDOM, seed)
    value = 0.0
    for reward, discount, *_ in reversed(feedback):
        value = np.sign(reward) * np.expm1(abs(reward)) + discount * value
    assert (expected - value * scale) * problem.internal.counts.utility_unit == pytest.approx(
        result.lost_utility, abs=1e-6
    )


@settings(max_examples=50)
@given(damaged)
def test_ratio_exploration_plays_the_ratio_method(problem):
    assert play(papers_episode(problem, 1.0), RATIO)[1].order == gnnpr.solve(problem, method="ratio").order


def test_the_paper_discounts_once_a_time_step():
    nodes = [Node(0, 0, 0, control=True), Node(1, 5, 1), Node(2, 1, 1), Node(3, 1, 1), Node(4, 1, 7)]
    feedback, _ = play(papers_episode(Problem(nodes, [Link(v, v + 1) for v in range(4)], 4), 0.6), RATIO)
    assert [given[:2] for given in feedback] == [(0, 1), (7, 0.6), (7, 0.6), (8, 0)]


def test_the_second_node_may_be_opened_by_the_first_and_then_comes_first():
    recovery = chain([1, 3, 1], resources=3)
    assert recovery.second_choices(1).tolist() == [2]
    recovery.play(Pair(1, 2))
    assert (recovery.order, recovery.spent, recovery.first_choices().tolist()) == ([1], 3, [2])


def test_without_a_leftover_there_is_no_second_node():
    recovery = chain([2, 1], resources=2)
    assert explore(recovery, RANDOM, np.random.default_rng(0)) == Pair(1, NONE)


def test_a_hidden_node_is_refused():
    with pytest.raises(ValueError, match="not a legal action"):
        chain([1, 1], resources=1).play(Pair(2))


def test_exploration_mixes_its_sources_as_the_paper_says():
    exploration, rng = Exploration(omega=0.25), np.random.default_rng(0)
    drawn = [exploration.source(0.4, rng) for _ in range(10_000)]
    assert [drawn.count(source) / 10_000 for source in SOURCES] == pytest.approx([0.6, 0.1, 0.3], abs=0.02)
    assert [exploration.epsilon(updates, 0) for updates in (0, 5000, 10**6)] == [1, 0.5, 0.1]
    assert Exploration(per="episode").epsilon(10**6, 1000) == 0.9
