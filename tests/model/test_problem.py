"""A problem keeps its network as it was given."""

import pickle
from datetime import datetime, timedelta
from fractions import Fraction

import networkx as nx
import pytest

import gnnpr
from gnnpr import Clock, Crew, InputError, Link, Node, Problem
from gnnpr.formats import read_order
from gnnpr.report import write


def twin_lines(**settings):
    nodes = [Node("plant", 0, 0, True, supply=9), Node("town", 6, 0, load=Fraction(25, 3)), Node("farm", 1, 0)]
    links = [
        Link("plant", "town", 3, id="old", capacity=5),
        Link("town", "plant", 2, id="new", capacity=4.5, skill="line"),
        Link("town", "farm", 1, id="spur"),
        Link("town", "farm", 0, id="spare"),
    ]
    return Problem(nodes, links, **settings)


def ids(result):
    return [result.problem.internal.items[element].id for element in result.timetable.repairs]


def test_each_cut_link_with_an_id_is_a_repair_and_still_a_pair():
    problem = twin_lines()
    assert [(a, b) for a, b in problem.failed] == [("town", "plant"), ("plant", "town"), ("town", "farm")]
    assert len(set(problem.failed)) == 3
    best = gnnpr.solve(problem, "exact", None)
    assert (ids(best)[0], best.lost_utility, best.steps) == ("new", 7, 6)
    assert ids(gnnpr.score(problem, best.order[::-1])) == ids(best)[::-1]
    assert ids(gnnpr.score(problem, [("town", "plant", "old"), ("farm", "town"), ("plant", "town")])) == [
        *("old", "spur", "new")
    ]


def test_parallel_links_without_ids_count_as_the_cheapest():
    problem = Problem(twin_lines().nodes, [link._replace(id=None) for link in twin_lines().circuits])
    assert [link.demand for link in problem.links] == [2, 0]
    assert len(problem.circuits) == 4


def test_a_plan_that_lacks_a_parallel_repair_gets_it_last(caplog, tmp_path):
    (tmp_path / "plan.json").write_text('{"format_version": 1, "order": [["town", "plant"]]}')
    problem = twin_lines()
    assert ids(gnnpr.score(problem, read_order(tmp_path / "plan.json", problem))) == ["new", "old", "spur"]
    assert "'old', 'spur'" in caplog.text
    with pytest.raises(InputError, match="leaves out"):
        gnnpr.score(problem, [("town", "farm")])


def test_parallel_repairs_keep_their_marks_from_plan_to_plan(tmp_path):
    problem, path = twin_lines(), tmp_path / "plan.csv"
    plan = gnnpr.score(problem, problem.failed)
    for step, left in (3, {"old": 3, "spur": 1}), (4, {"old": 2, "spur": 1}), (5, {"old": 1, "spur": 1}):
        write(plan, path)
        plan = gnnpr.replan(problem, path, step, as_planned=True, time_limit=None)
        assert {link.id: link.demand for link in plan.problem.circuits if link.demand} == left


def test_networkx_gives_the_problem_back():
    problem = twin_lines(roster=[Crew("a", "farm")], clock=Clock(datetime(2026, 1, 1)), unit="MW", resources=0.1)
    back = Problem.from_networkx(problem.to_networkx())
    for name in "nodes", "resources", "roster", "clock", "unit", "service":
        assert getattr(back, name) == getattr(problem, name)
    assert {link.id: (*link[2:4], link.capacity, link.skill) for link in back.circuits} == {
        link.id: (*link[2:4], link.capacity, link.skill) for link in problem.circuits
    }


def test_a_graphs_own_attributes_count_only_under_a_rule_that_uses_them():
    graph = nx.Graph(service="premium", roster="see the office")
    graph.add_node(0, control=True, utility=0, demand=0)
    graph.add_node(1, utility=4, demand=1, load="high", crew=["x"])
    graph.add_edge(0, 1, capacity=3)
    assert Problem.from_networkx(graph).circuits == (Link(0, 1),)
    with pytest.raises(InputError, match="the load of node 1"):
        Problem.from_networkx(graph, service="flow")


def test_what_is_no_networkx_graph_is_refused():
    with pytest.raises(InputError, match="from_pyg"):
        Problem.from_networkx({0: [1]})


def test_a_copy_with_another_rule_leaves_the_first_as_it_was():
    problem = twin_lines()
    order = problem.failed
    assert gnnpr.score(problem, order).lost_utility == 7
    assert gnnpr.score(problem.replace(service=lambda failed: 10 - len(failed)), order).lost_utility == 3 + 2 * 3 + 1
    assert gnnpr.score(pickle.loads(pickle.dumps(problem)), order).lost_utility == 7
    with pytest.raises(InputError, match="Did you mean flow"):
        problem.replace(service="flows")


def test_a_method_refuses_a_rule_that_it_cannot_plan_for():
    with pytest.raises(InputError, match="rrr plans under the service flow or dc"):
        gnnpr.solve(twin_lines(), "rrr")


def test_networkx_keeps_the_direction_of_a_one_way_link_and_the_step_length():
    links = [Link("town", "plant", one_way=True)]
    problem = Problem([Node("plant", control=True), Node("town")], links, step_length=timedelta(minutes=15))
    back = Problem.from_networkx(problem.to_networkx())
    assert (back.circuits, back.step, back.real_time) == (problem.circuits, timedelta(minutes=15), True)
