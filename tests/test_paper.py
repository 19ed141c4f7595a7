"""The worked examples of Ishigaki, Devic, Gour and Jue, "DeepPR" (2019)."""

import pytest

import gnnpr
from gnnpr import Link, Node, Problem

DEMANDS = {"v1": 2, "v2": 3, "v3": 1, "v4": 1}
LINKS = [Link("v2", "v3"), Link("v3", "v4")]


def table_1():
    return Problem([Node(v, 1, demand, v in ("v1", "v2")) for v, demand in DEMANDS.items()], LINKS)


def figure_1():
    nodes = [Node(v, 1, demand, layer="infrastructure") for v, demand in DEMANDS.items()]
    nodes += [Node(f, 0, 0, layer="function") for f in ("f1", "f2")]
    return Problem(nodes, [*LINKS, Link("f1", "v1"), Link("f2", "v2")])


@pytest.mark.parametrize("example", [table_1, figure_1])
def test_table_1(example):
    problem = example()
    assert gnnpr.score(problem, ["v1", "v2", "v3", "v4"]).total_utility == 12
    assert gnnpr.score(problem, ["v4", "v3", "v2", "v1"]).total_utility == 10
    best = gnnpr.solve(problem, "exact")
    assert (best.order, best.total_utility, best.optimal) == (["v2", "v3", "v4", "v1"], 13, True)


@pytest.mark.parametrize("x", [1, 2, 10, 10**6])
def test_figure_9_misleads_ratio(x):
    nodes = [Node("O", 0, 0, True), Node("A", 1, x), Node("B", 1, x + 1), Node("C", 10, x)]
    problem = Problem(nodes, [Link("O", "A"), Link("O", "B"), Link("B", "C")])
    assert gnnpr.solve(problem, "ratio").total_utility == 3 * x + 13
    assert gnnpr.solve(problem, "exact").total_utility == 12 * x + 12
