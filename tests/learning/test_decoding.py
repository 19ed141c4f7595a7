"""`decode=`: the best of several samples, and beam search."""

from pathlib import Path

import pytest

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem
from gnnpr.learning import saved
from gnnpr.learning.q_network import PairQNetwork

STORED = Path(__file__).with_name("stored")
POOR = STORED / "gnn-v4.safetensors"  # it has hardly trained


def lost(problems, decode, model=POOR, seed=0):
    return [result.lost_utility for result in gnnpr.solve_many(problems, "gnn", None, seed, model, decode=decode)]


@pytest.mark.parametrize("decode", ["sample:6", "beam:6"])
def test_it_is_never_worse_than_greedy_and_sometimes_better(decode):
    problems = [gnnpr.generate(kind="heavy", seed=seed, nodes=10, resources=1 + seed % 3) for seed in range(5)]
    problems.append(problems[0].replace(roster=[Crew("first"), Crew("late", available_from=3)]))
    greedy, found = lost(problems, "greedy"), lost(problems, decode)
    assert all(map(float.__le__, map(float, found), map(float, greedy)))
    assert sum(found) < sum(greedy)


def test_a_beam_that_holds_every_set_of_repairs_finds_the_optimum():
    """Orders of 8 repairs would not fit in it, were those that reach one state not merged."""
    problems = [gnnpr.generate(kind="heavy", seed=seed, nodes=9) for seed in range(3)]
    best = [result.lost_utility for result in gnnpr.solve_many(problems, "exact", None)]
    assert lost(problems, "beam:70") == best != lost(problems, "greedy")


def test_a_wide_beam_finds_the_best_order_under_flows():
    nodes = [Node("plant", 0, 0, True), Node("a", 50, 0), Node("b", 20, 0), Node("c", 35, 0)]
    rows = ("plant", "a", 4, 40), ("plant", "b", 1, 30), ("plant", "c", 3, 90), ("a", "b", 2, 60), ("b", "c", 1, 25)
    problem = Problem(nodes, [Link(*row[:3], capacity=row[3]) for row in rows], service="flow")
    best, model = gnnpr.solve(problem, "exact").lost_utility, STORED / "gnn-flows-v4.safetensors"
    assert lost([problem], "beam:10", model) == [pytest.approx(best)] != lost([problem], "greedy", model)


def test_samples_follow_the_seed_and_share_their_passes(monkeypatch):
    problem, sizes, advantages = gnnpr.generate(kind="heavy", nodes=12), [], PairQNetwork.advantages
    monkeypatch.setattr(PairQNetwork, "advantages", lambda own, seen: sizes.append(len(seen)) or advantages(own, seen))
    first, again, *others = (lost([problem], "sample:5", seed=seed)[0] for seed in (0, 0, 1, 2))
    assert first == again and len({first, *others}) > 1
    assert sizes.count(5) == 4 * len(problem.failed)


def test_it_gives_a_search_its_start():
    problem = gnnpr.generate("ibm", "heavy")
    result = gnnpr.solve(problem, "search", model=saved.PRETRAINED, start="gnn", decode="beam:4", max_iterations=0)
    assert result.lost_utility <= lost([problem], "beam:4", saved.PRETRAINED)[0]


@pytest.mark.parametrize(
    ("method", "decode", "words"),
    [
        ("gnn", "beam", "such as beam:16"),
        ("gnn", "sample:0", "such as beam:16"),
        ("gnn", "beam:5000", "1 to 1,024"),
        ("gnn", 16, "such as beam:16"),
        ("auto", "beam:16", "is for the method gnn"),
        ("mlp", "beam:16", "is for the method gnn"),
    ],
)
def test_a_wrong_one_is_refused(method, decode, words):
    with pytest.raises(InputError, match=words):
        gnnpr.solve(gnnpr.generate(), method, decode=decode)
