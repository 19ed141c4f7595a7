import brute_force
import numpy as np
import pytest
from hypothesis import given

from gnnpr import Link, Node, Problem
from gnnpr.learning.env.recovery import NONE, Pair
from gnnpr.learning.hybrid.shaping import ShapedEpisode
from gnnpr.learning.hybrid.teacher import TaughtEpisode
from gnnpr.learning.training.exploration import RANDOM, explore
from gnnpr.solvers.instance import instance_of

worth_repairing = brute_force.problems().filter(lambda problem: instance_of(problem).utility.any())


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


@given(worth_repairing)
def test_on_small_problems_the_close_calls_of_both_slots_have_their_true_regrets(problem):
    episode, rng = TaughtEpisode(problem, 1.0, effort=50), np.random.default_rng(0)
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
    taught, plain = TaughtEpisode(problem, 0.9, effort=10).step(Pair(1)), ShapedEpisode(problem, 0.9).step(Pair(1))
    regret, scale, next_scale = (12 * 2 + 12) - (3 * 2 + 13), 12 / 3 * 7 / 3, 11 / 2 * 5 / 2
    assert taught[:2] == plain[:2] == pytest.approx((-np.log1p(regret / scale), 0.9 * next_scale / scale))
    assert sorted(taught.first_regrets) == pytest.approx([0, -taught.reward])
    assert not len(plain.first_regrets)
