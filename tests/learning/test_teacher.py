import brute_force
import numpy as np
from hypothesis import given

from gnnpr import Link, Node, Problem
from gnnpr.learning.env.recovery import Pair, Recovery
from gnnpr.learning.training.exploration import RANDOM, explore
from gnnpr.learning.training.teacher import TaughtEpisode, _losses_after
from gnnpr.model.instance import loss
from gnnpr.solvers.baselines import ratio_order


@given(brute_force.problems().filter(lambda problem: problem.failed))
def test_each_label_is_the_true_loss_of_a_plan_that_starts_with_its_candidate(problem):
    instance = problem.internal.instance
    recovery, rng = Recovery(instance), np.random.default_rng(0)
    while not recovery.done:
        plan = np.array([v for v in ratio_order(instance) if v not in recovery.order])
        losses, plans = _losses_after(instance, recovery.status, recovery.work, plan, recovery.frontier())
        assert plans[:, 0].tolist() == recovery.frontier().tolist()
        assert (recovery.lost + losses).tolist() == [loss(instance, np.array([*recovery.order, *p])) for p in plans]
        recovery.repair(explore(recovery, RANDOM, rng).first)


def test_the_trap_of_figure_9_is_regretted():
    nodes = [Node("O", 0, 0, True), Node("A", 1, 2), Node("B", 1, 3), Node("C", 10, 2)]
    episode = TaughtEpisode(Problem(nodes, [Link("O", "A"), Link("O", "B"), Link("B", "C")]), effort=10)
    feedback = episode.step(Pair(1))
    regret, scale = (12 * 2 + 12) - (3 * 2 + 13), 12 / 3 * 7 / 3
    np.testing.assert_allclose(feedback.first_regrets, [np.log1p(regret / scale), 0], rtol=1e-6)
    assert feedback.reward == -feedback.first_regrets[0]
