"""Node, Link and Repair keep their length, and Results do not change."""

import copy
import pickle
from dataclasses import FrozenInstanceError, replace
from decimal import Decimal

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem, Repair
from gnnpr.model.result import with_bound_of

EXTENDED = [
    (Node("a", 3, 2), 7, "chance", 0.4),
    (Link("a", "b", 1), 4, "chance", 0.7),
    (Repair("a", 1, 2, ["a"]), 4, "crew", 3),
]


@pytest.mark.parametrize(("plain", "length", "field", "value"), EXTENDED)
def test_an_added_field_is_outside_the_tuple_but_part_of_the_value(plain, length, field, value):
    record = plain._replace(**{field: value})
    assert len(record) == len(record._fields) == length and tuple(record) == tuple(plain) == plain
    assert (getattr(plain, field), getattr(record, field)) == (1, value)
    assert record != plain and not record == plain and record != tuple(plain)  # noqa: SIM201
    assert f"{field}={value}" in repr(record) and field not in repr(plain)
    pickled = [pickle.loads(pickle.dumps(record, protocol)) for protocol in range(pickle.HIGHEST_PROTOCOL + 1)]
    for same in copy.copy(record), copy.deepcopy(record), record._replace(), type(record)(**record._asdict()), *pickled:
        assert same == record and getattr(same, field) == value
    assert getattr(record._replace(**{record._fields[0]: "z"}), field) == value
    assert type(plain)._make(plain) == plain
    with pytest.raises(AttributeError):
        setattr(record, field, 1)


def test_a_links_id_is_kept_but_only_a_label():
    link = Link(1, 2, id="P-7")
    assert link == Link(1, 2) and hash(link) == hash(Link(1, 2))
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
