"""`solve` under a roster, against a brute force."""

from datetime import timedelta
from fractions import Fraction

import pytest
from route_brute_force import Referee, hurting_service, random_problem

import gnnpr
from gnnpr import Crew, InputError, Link, Node, Problem, Shift, SimulationError, Travel

KINDS = {"one layer": {}, "steady": {"steady": True}, "two layers": {"two_layers": True}, "re-plan": {"replan": True}}
KINDS |= {f"{name} in real time": kind | {"real_time": True} for name, kind in KINDS.items()}


def routes_of(result):
    return list(result.routes.values())


def assert_proven_best(result, referee):
    assert result.optimal
    assert result.lost_utility == pytest.approx(referee.loss(routes_of(result)), rel=1e-6)
    assert result.lost_utility == pytest.approx(referee.least_loss(), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_exact_proves_the_best_routes(seed, kind):
    problem = random_problem(seed, jobs=4 + seed % 2, **KINDS[kind])
    assert_proven_best(gnnpr.solve(problem, "exact", time_limit=None), Referee(problem))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(100, 110))
def test_exact_proves_the_best_of_longer_routes(seed, kind):
    problem = random_problem(seed, jobs=7 - seed % 2, crews=1 + seed % 2, **KINDS[kind])
    assert_proven_best(gnnpr.solve(problem, "exact", time_limit=None), Referee(problem))


@pytest.mark.parametrize("seed", range(12))
def test_auto_proves_the_best_routes_where_a_repair_can_hurt(seed):
    problem = random_problem(seed, jobs=4, replan=seed % 3 == 0, real_time=seed % 2)
    function, served = hurting_service(problem, seed)
    assert_proven_best(gnnpr.solve(problem.replace(service=function), time_limit=None), Referee(problem, served))


def test_routes_may_hold_a_harmful_repair_back_for_longer_than_any_order():
    def served(failed):
        return 10 if not failed else 0 if 1 not in failed else 9 if 2 not in failed else 1

    nodes = [Node(0, 0, 0, True), Node(1, 1, 1), Node(2, 1, 2), Node(3, 1, 30)]
    problem = Problem(nodes, [Link(0, v) for v in (1, 2, 3)], service=served, roster=[Crew(name) for name in "abc"])
    by_order = gnnpr.solve(problem.replace(roster=None, crews=3), time_limit=None)
    result = gnnpr.solve(problem, time_limit=None)
    assert_proven_best(result, Referee(problem, lambda repaired: served({1, 2, 3} - repaired)))
    assert result.lost_utility < by_order.lost_utility


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(20, 24))
def test_the_search_alone_finds_the_best_routes_and_a_valid_bound(seed, kind):
    problem = random_problem(seed, **KINDS[kind])
    result, referee = gnnpr.solve(problem, "search", max_iterations=20_000), Referee(problem)
    least, allowed = referee.least_loss(), 1.05 if problem.two_layers else 1  # two layers get far fewer moves
    assert result.least_lost <= least <= referee.loss(routes_of(result)) == result.restoration.lost <= allowed * least


@pytest.mark.parametrize("seed", range(4))
def test_the_search_alone_finds_the_best_routes_under_a_function(seed):
    problem = random_problem(seed, jobs=4, crews=2, replan=seed == 0, real_time=seed > 1)
    function, served = hurting_service(problem, seed)
    result, least = (
        gnnpr.solve(problem.replace(service=function), "search", max_iterations=20_000),
        Referee(problem, served).least_loss(),
    )
    assert result.least_lost <= result.lost_utility == pytest.approx(least)


def limited(problem, service):
    links = [
        link._replace(capacity=3 + number % 4 * 4, reactance=1 + number % 3)
        for number, link in enumerate(problem.links)
    ]
    return problem.replace(links=links, service=service)


@pytest.mark.parametrize("service", ["flow", "dc"])
@pytest.mark.parametrize("seed", range(1, 4))
def test_proofs_and_bounds_under_flows(seed, service):
    problem = limited(random_problem(seed, jobs=4, crews=2, real_time=seed % 2), service)
    rule, number = gnnpr.service.service_of(problem), problem.elements.index
    referee = Referee(problem, lambda repaired: rule.total(rule.failed_after([*map(number, repaired)])))
    assert_proven_best(gnnpr.solve(problem, "exact", time_limit=None), referee)
    assert 0 < gnnpr.solve(problem, "search", max_iterations=20_000).least_lost <= referee.least_loss() * (1 + 1e-6)


@pytest.mark.parametrize(("arrivals", "crews"), [((0, 0, 0), 3), ((0, 2, 0), [2, 2, 3]), ((0,), 1)])
def test_like_crews_give_what_a_number_of_crews_gives(arrivals, crews):
    problem = random_problem(3, jobs=12).replace(roster=None, travel=None)
    nodes, links = (
        [item._replace(crew=None, not_before=0) for item in items] for items in (problem.nodes, problem.links)
    )
    counted = problem.replace(nodes=nodes, links=links, crews=crews)
    named = counted.replace(crews=1, roster=[Crew(f"crew {n}", available_from=time) for n, time in enumerate(arrivals)])
    expected, result = (gnnpr.solve(each, "search", max_iterations=500) for each in (counted, named))
    assert (result.lost_utility, result.loss_gap) == (expected.lost_utility, expected.loss_gap)
    assert gnnpr.solve(named, start=result, time_limit=0).lost_utility <= result.lost_utility


@pytest.fixture(scope="module")
def hard():
    return random_problem(1, jobs=60, crews=3)


def test_a_seed_and_an_iteration_limit_give_one_plan(hard):
    first, again = (gnnpr.solve(hard, seed=4, max_iterations=3000) for _ in range(2))
    assert (first.routes, first.least_lost) == (again.routes, again.least_lost)
    assert first.restoration.lost == Referee(hard).loss(routes_of(first))
    assert first.lost_utility < gnnpr.solve(hard, time_limit=0).lost_utility
    assert gnnpr.solve(hard, start=first.routes, max_iterations=1).lost_utility <= first.lost_utility


def test_ctrl_c_gives_the_best_routes_so_far(hard):
    seen = []

    def press_ctrl_c(progress):
        seen.append(progress)
        raise KeyboardInterrupt

    result = gnnpr.solve(hard, time_limit=None, progress=press_ctrl_c)
    assert Referee(hard).loss(routes_of(result)) == result.restoration.lost <= seen[0].lost_utility


def test_a_failing_simulator_leaves_the_best_routes_so_far():
    problem, calls = random_problem(2, jobs=12, crews=2), []

    def served(failed):
        calls.append(failed)
        return (12 - len(failed)) / (len(calls) < 60)

    with pytest.raises(SimulationError) as raised:
        gnnpr.solve(problem.replace(service=served), time_limit=None)
    assert sum(map(len, routes_of(raised.value.result))) == 12


def line(demands, **settings):
    nodes = [Node(0, 0, 0, True), *(Node(v, v, demand) for v, demand in enumerate(demands, 1))]
    return Problem(nodes, [Link(0, v) for v in range(1, len(nodes))], **settings)


@pytest.mark.parametrize("method", ["auto", "search", "greedy"])
def test_nothing_to_choose(method):
    crew = Crew("a", shift=Shift(1, 2, 5))
    assert gnnpr.solve(line([0], roster=[crew]), method).routes == {"a": []}
    in_hand = line([3], roster=[crew])
    in_hand.under_way = {1: 1}
    result = gnnpr.solve(in_hand, method, time_limit=None)
    assert (result.routes, result.lost_utility, result.optimal) == ({"a": [1]}, 6, True)


@pytest.mark.parametrize("step", [None, timedelta(hours=1)])
def test_times_with_all_their_digits_are_still_proven(step):
    drives = [[(a * 7 + b * 3) % 11 / 7 for b in range(4)] for a in range(4)]
    crew = Crew("a", 0, available_from=2**0.5, shift=Shift(1 / 3, 10 / 3, 100 / 13))
    problem = line([1000 / 3, 2 / 7, 3**0.5], roster=[crew], travel=Travel(range(4), drives), step_length=step)
    orders = [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]]
    result = gnnpr.solve(problem, time_limit=None)
    assert result.optimal
    assert result.lost_utility == min(gnnpr.score(problem, order).lost_utility for order in orders)


def test_work_beyond_counting_is_refused():
    problem = line([1, 2], roster=[Crew("a", shift=Shift(0, Fraction(1, 10**10), 10**10))])
    with pytest.raises(InputError, match="too many steps"):
        gnnpr.solve(problem)
