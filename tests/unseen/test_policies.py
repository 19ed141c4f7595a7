"""The classical policies and the teacher, against plain enumeration."""

import networkx as nx
import numpy as np
import pytest
from unseen_brute_force import Rules, outage

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.solvers.instance import loss, reduction_of
from gnnpr.unseen import advisor_teacher as teacher
from gnnpr.unseen.best_policy import BestPolicy
from gnnpr.unseen.forests import LOSS, PARENT
from gnnpr.unseen.index_policy import QUICK, THOROUGH, evaluate
from gnnpr.unseen.outage import Worlds, first_observation, outage_of
from gnnpr.unseen.policies import by_replanning


def evaluated(seen, effort=QUICK):
    return evaluate(seen.outage, seen.status, effort)


def best_losses(problem):
    """By the instance's nodes, in the problem's own utility."""
    losses = BestPolicy(first_observation(outage_of(problem))).losses()
    return {v: loss * float(problem.internal.counts.utility_unit) for v, loss in losses.items()}


@pytest.mark.parametrize("resources", [1, 3, [0, 2, 5, 2]])
def test_exact_is_the_best_policy(resources):
    compared = 0
    for seed in range(20):
        problem = outage(seed, resources=resources)
        if first_observation(outage_of(problem)).nodes_out:
            expected, elements = Rules(problem).losses(), reduction_of(problem).elements
            losses = {problem.elements[elements[v]]: loss for v, loss in best_losses(problem).items()}
            assert losses == pytest.approx({repair: expected[repair] for repair in losses})
            assert expected[gnnpr.advise(problem, "exact")[0]] == pytest.approx(min(expected.values()))
            compared += len(set(expected.values())) > 1
    assert compared >= 5


def test_on_a_tree_the_forest_has_the_loss_of_the_best_policy():
    for seed in range(12):
        problem = gnnpr.generate(nx.random_labeled_tree(9, seed=seed), ["unseen", "unseen-links"][seed % 2], seed=seed)
        found, losses = evaluated(first_observation(outage_of(problem))), best_losses(problem)
        unit, least = float(problem.internal.counts.utility_unit), min(losses.values())
        # The forest counts the step in which a repair ends as lost.
        assert (found.forest[0, LOSS] - found.residual.graph.utility.sum()) * unit == pytest.approx(least, rel=0.02)
        regrets = [losses[v] - least for v in found.residual.repair[found.shortlist]]
        assert found.lookahead.regret * unit == pytest.approx(regrets, abs=0.02 * least)


def test_the_search_keeps_a_forest_and_lowers_its_loss():
    gains = []
    for seed in range(10):
        seen = first_observation(outage_of(gnnpr.generate("gnp", "unseen-links", seed=seed, nodes=40)))
        quick, searched = evaluated(seen), evaluated(seen, THOROUGH)
        parents = searched.forest[1:, PARENT].astype(int).tolist()
        assert nx.is_tree(nx.Graph(enumerate(parents, 1))) and 0 in parents
        gains.append(1 - searched.forest[0, LOSS] / quick.forest[0, LOSS])
    assert min(gains) > -1e-9 and max(gains) > 0.005


def test_the_teacher_sees_what_links_outside_the_forest_are_worth():
    errors = {"teacher": [], "forest": []}
    for seed in range(8):
        problem = gnnpr.generate(nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 4)), "unseen-links", seed=seed)
        found, losses = evaluated(first_observation(outage_of(problem)), THOROUGH), best_losses(problem)
        true = np.array([losses[v] for v in found.residual.repair[found.shortlist]])
        taught = teacher.rollout_regrets(found, found.shortlist, 200, np.random.default_rng(0))
        for name, regrets in ("teacher", taught), ("forest", found.lookahead.regret):
            errors[name].append(np.std(regrets * float(problem.internal.counts.utility_unit) - true) / true.min())
    assert np.mean(errors["teacher"]) < min(0.01, np.mean(errors["forest"]) / 2)


def test_only_a_policy_that_may_walk_away_looks_behind_a_cheap_repair():
    """On expected work the prize is not worth 10.5 more, but half of the time it is there for nothing."""
    nodes = [Node("core", 0, 0, True), Node("gate", 0, 1), Node("prize", 10, 21, chance=0.5), Node("shop", 6, 3)]
    problem = Problem(nodes, [Link("core", "gate"), Link("gate", "prize"), Link("core", "shop")])
    firsts = {method: gnnpr.advise(problem, method)[0] for method in ("exact", "index", "search", "greedy", "ratio")}
    assert firsts == {"exact": "gate", "index": "gate", "search": "shop", "greedy": "shop", "ratio": "shop"}


@pytest.mark.parametrize("resources", [1, [1, 3]])
@pytest.mark.parametrize(("chance", "first"), [(0.05, "gate"), (0.95, "shop")])
def test_replanning_weighs_work_by_its_chance(chance, first, resources):
    nodes = [Node("core", 0, 0, True), Node("gate", 0, 1), Node("prize", 30, 40, chance=chance), Node("shop", 6, 6)]
    problem = Problem(nodes, [Link("core", "gate"), Link("gate", "prize"), Link("core", "shop")], resources)
    assert gnnpr.advise(problem, "search", max_iterations=200)[0] == gnnpr.advise(problem, "greedy")[0] == first


def test_replanning_goes_on_from_its_last_plan():
    """One iteration a repair cannot find a good plan, but keeps one that it is given."""
    kept = alone = planned = 0
    for seed in range(4):
        problem = gnnpr.generate("germany50", "storm", seed=seed)
        known = outage_of(problem)
        (good,) = by_replanning([first_observation(known)], 20_000)

        def play(last_plan, known=known):
            def policy(asked):
                return by_replanning([seen._replace(last_plan=last_plan(seen)) for seen in asked], 1)

            return Worlds(known, known.chance[None] > 0).play(policy).lost()[0]

        planned += loss(known.instance, good)
        kept += play(lambda seen, good=good: seen.last_plan if seen.work else good)
        alone += play(lambda _: None)
    assert kept <= planned < alone


def test_worlds_are_asked_about_once_only_if_the_same_work_is_done():
    nodes = [Node(v, v, v, v == 0, chance=0.5) for v in range(4)]
    damaged, asked = np.array([[0, 1, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]], bool), []
    worlds = Worlds(outage_of(Problem(nodes, [Link(v, v + 1) for v in range(3)])), damaged)
    worlds.play(
        lambda observations: (
            asked.append([seen.work for seen in observations]) or [seen.frontier for seen in observations]
        )
    )
    assert asked == [[0, 0], [1, 2]]


def test_exact_says_when_too_much_is_dark():
    with pytest.raises(gnnpr.InputError, match="too much is dark"):
        gnnpr.advise(gnnpr.generate(nx.path_graph(80), "unseen"), "exact")
    with pytest.raises(gnnpr.InputError, match="too much is dark"):
        BestPolicy(first_observation(outage_of(gnnpr.generate("ibm", "unseen"))), most_states=100).losses()
