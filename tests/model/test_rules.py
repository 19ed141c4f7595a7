import brute_force
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.scoring import result_of
from gnnpr.solvers.baselines import random_order
from gnnpr.solvers.instance import instance_of, loss, reduction_of

any_problem = brute_force.problems() | brute_force.problems(two_layers=True)


def scored(problem, order):
    return result_of(problem, problem.internal.repairs(order))


def star(*leaves, resources=1):
    nodes = [Node("hub", 0, 0, control=True)] + [Node(v, *leaf) for v, leaf in enumerate(leaves)]
    return Problem(nodes, [Link("hub", v) for v in range(len(leaves))], resources)


@given(any_problem, st.data())
def test_any_order_scores_as_played_step_by_step(problem, data):
    order = data.draw(st.permutations(problem.failed))
    result = scored(problem, order)
    everything = set(problem.elements)
    assert result.total_utility == brute_force.total(problem, order)
    assert result.steps == len(brute_force.budgets(problem))
    assert result.total_utility + result.lost_utility == result.steps * brute_force.service(problem, everything)
    assert set(result.unreachable) == {node.id for node in problem.nodes} - brute_force.working(problem, everything)
    for place, repair in enumerate(result.schedule):
        before, after = (brute_force.working(problem, order[:end]) for end in (place, place + 1))
        assert set(repair.restored) == after - before


@given(any_problem)
def test_matrix_spends_each_steps_resources_down_the_order(problem):
    result = scored(problem, problem.failed)
    matrix, demand = result.matrix(), brute_force.demands(problem)
    assert matrix.sum(axis=0) == pytest.approx([float(demand[element]) for element in result.order])
    assert matrix.sum(axis=1).cumsum()[:-1] == pytest.approx(list(map(float, brute_force.budgets(problem)[:-1])))
    for column, repair in zip(matrix.T, result.schedule, strict=True):
        assert tuple(np.flatnonzero(column)[[0, -1]] + 1) == (repair.start_step, repair.finish_step)


@given(any_problem)
def test_the_reduction_never_loses_more_and_the_same_where_exact(problem):
    reduction = reduction_of(problem)
    order = random_order(reduction.instance, np.random.default_rng(0))
    result = result_of(problem, reduction.repairs(order))
    lost = loss(reduction.instance, order) * problem.internal.counts.utility_unit
    assert sorted(map(str, result.order)) == sorted(map(str, problem.failed))
    assert lost == result.lost_utility if reduction.exact else lost <= result.lost_utility


def test_decimal_work_is_counted_exactly():
    assert scored(star((1, 0.1), (1, 0.2), resources=0.3), [0, 1]).steps == 1


def test_algorithm_2_overcount_is_corrected():
    assert scored(star((1, 3), (1, 3), resources=2), [0, 1]).total_utility == 3


def test_integer_totals_stay_exact_past_floats():
    result = scored(star((10**6 + 1, 10**11 + 1), (3, 10**11)), [0, 1])
    assert result.total_utility == (10**6 + 1) * (10**11 + 1) + 3
    with pytest.raises(InputError, match="use schedule"):
        result.matrix()


def test_totals_past_the_kernels_are_refused():
    with pytest.raises(InputError, match="too large"):
        gnnpr.solve(star((10**12 + 1, 10**12), (1, 1)), "greedy")


def test_floats_with_all_their_digits_are_accepted():
    problem = star((1 / 3, 1000 / 3), (2000 / 7, 1 / 7), (0.1, 900), resources=100 / 3)
    assert scored(problem, [1, 0, 2]).total_utility == float(brute_force.total(problem, [1, 0, 2]))


@pytest.mark.parametrize(
    ("order", "cause"), [([0], "leaves out 1"), ([0, 0, 1], "twice"), ([0, 1, 7], "neither"), (["hub"], "undamaged")]
)
def test_a_wrong_order_is_refused(order, cause):
    with pytest.raises(InputError, match=cause):
        scored(star((1, 1), (1, 1)), order)


@pytest.mark.parametrize("amount", [-1, float("nan"), float("inf"), "3", True, None])
def test_a_bad_amount_names_its_node(amount):
    with pytest.raises(InputError, match="the demand of node 0"):
        star((1, amount))


@pytest.mark.parametrize("resources", [0, [], [1, 0], -1])
def test_resources_must_end_the_repairs(resources):
    with pytest.raises(InputError, match="resources"):
        star((1, 1), resources=resources)


def layered(*links):
    return Problem([Node("f", 1, 0, layer="function"), Node("i", 2, 0, layer="infrastructure")], links)


def test_nothing_works_through_a_cut_dependency():
    result = scored(layered(Link("f", "i", 3)), [("f", "i")])
    assert (result.lost_utility, result.schedule[0].restored) == (3 * 2, ["f", "i"])


def test_dependencies_in_opposite_directions_make_a_mutual_one():
    assert layered(Link("f", "i", 0, "f")).unreachable == ["f", "i"]
    assert layered(Link("f", "i", 0, "f"), Link("f", "i", 0, "i")).unreachable == []


@pytest.mark.parametrize("link_id", ["P1", None])
def test_a_link_that_is_listed_twice_needs_the_least_work_and_has_the_lower_chance(link_id):
    links = [Link(0, 1, 5, chance=0.25, id=link_id), Link(1, 0, 2, chance=0.5, id=link_id)]
    (link,) = Problem([Node(0, control=True), Node(1)], links).links
    assert (link.demand, link.chance, link.id) == (2, 0.25, link_id)


def test_an_undamaged_group_is_worth_the_sum_of_its_nodes():
    nodes = [Node(0, 0, 0, True), Node(1, 1, 3), Node(2, 2, 0), Node(3, 4, 0)]
    instance = instance_of(Problem(nodes, [Link(0, 1), Link(1, 2), Link(2, 3)]))
    assert instance.utility.tolist() == [0, 1, 6]


def test_rounded_demands_never_end_a_repair_later():
    problem = star((1, 1000 / 3), (1, 1 / 7), (1, 1000 - 1000 / 3), resources=1000)
    reduction, counts = reduction_of(problem), problem.internal.counts
    assert not reduction.exact
    for rounded, element in zip(reduction.instance.demand[1:].tolist(), reduction.elements[1:], strict=True):
        assert rounded * counts.rate <= counts.demand[element] * reduction.instance.rate


def test_with_crews_a_node_comes_back_with_the_repair_that_ends_last():
    nodes = [Node(0, 0, 0, True), Node("near", 1, 5), Node("far", 1, 1)]
    result = scored(Problem(nodes, [Link(0, "near"), Link("near", "far")], crews=2), ["near", "far"])
    assert [repair.restored for repair in result.schedule] == [["near", "far"], []]
