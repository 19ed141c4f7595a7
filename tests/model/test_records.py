"""Records compare by what they mean, and Results do not change."""

import copy
import pickle
from dataclasses import FrozenInstanceError, replace
from decimal import Decimal

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.model.records import ParallelLink
from gnnpr.model.result import with_bound_of


def test_a_parallel_link_is_a_pair_that_its_id_tells_from_the_others():
    link = ParallelLink("a", "b", "P-7")
    assert tuple(link) == ("a", "b") and link != ("a", "b") and link != ParallelLink("a", "b", "P-8")
    assert len({link, ("a", "b"), copy.deepcopy(link), pickle.loads(pickle.dumps(link))}) == 2


def test_a_links_id_is_kept_but_only_a_label():
    link = Link(1, 2, id="P-7")
    assert link == Link(1, 2) and link != Link(1, 2, 3, id="P-7") and hash(link) == hash(Link(1, 2))
    assert pickle.loads(pickle.dumps(link._replace(demand=3))).id == "P-7"


def with_chance(chance):
    return Problem([Node("core", control=True), Node("east", chance=chance)], [Link("core", "east", 1, chance=chance)])


@pytest.mark.parametrize(("given", "read"), [(0, 0), (0.4, 0.4), ("40%", 0.4), (Decimal("0.25"), 0.25), (1.0, 1)])
def test_a_chance_is_a_number_or_a_percentage(given, read):
    problem = with_chance(given)
    assert (problem.nodes[1].chance, problem.links[0].chance) == (read, read)


@pytest.mark.parametrize("chance", [-0.1, 1.5, 40, "likely", "140%", float("nan"), True])
def test_a_wrong_chance_names_its_node(chance):
    with pytest.raises(InputError, match="the chance of node 'east'"):
        with_chance(chance)


def test_a_result_and_its_schedule_are_frozen_and_can_be_pickled():
    result = gnnpr.score(gnnpr.read("example:figure1"), ["v4", "v3", "v2", "v1"])
    for owner, name in (result, "upper_bound"), (result, "method"), (result.timetable, "repairs"):
        with pytest.raises(FrozenInstanceError):
            setattr(owner, name, 0)
    again = pickle.loads(pickle.dumps(result))
    assert (again.schedule, again.upper_bound) == (result.schedule, result.upper_bound)


def test_the_loss_gap_is_the_share_of_the_loss_that_the_bound_leaves_open():
    problem = gnnpr.read("example:figure1")
    given, best = gnnpr.score(problem, ["v4", "v3", "v2", "v1"]), gnnpr.solve(problem)
    rated = with_bound_of(given, best)
    assert (rated.lost_utility, rated.loss_gap, rated.gap, best.loss_gap) == (18, 3 / 18, 3 / 13, 0)
    assert rated.verdict() == "no plan avoids more than 16.67% of this loss"
    assert given.verdict().startswith("not compared with the best plan")
    assert replace(given, least_lost=0).verdict() == "not compared with the best plan"
    assert gnnpr.solve(Problem([Node("core", control=True)], [])).loss_gap == 0
