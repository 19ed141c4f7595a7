"""With a clock or a step length the loss is the integral of what is lacking, for every solver of like crews."""

from datetime import datetime, timedelta
from fractions import Fraction
from functools import cache
from itertools import count, pairwise, permutations

import pytest
from brute_force import demands, problems, service
from hypothesis import given, settings
from hypothesis import strategies as st

import gnnpr
from gnnpr import Clock, Crew, Link, Node, Problem, Shift

HOUR = timedelta(hours=1)


def end_of(problem, time, work):
    """When one crew, which starts at `time`, has done so much work."""
    for step in count(int(time)):
        rate = problem.resources[min(step, len(problem.resources) - 1)]
        if work <= rate * (step + 1 - time):
            return time + Fraction(work) / rate
        time, work = step + 1, work - rate * (step + 1 - time)


def integral(problem, order, served):
    joining = [max(sum(on_hand <= crew for on_hand in problem.crews), problem.lag) for crew in range(problem.crews[-1])]
    free, ends = dict(enumerate(joining)), {}
    for element in [*problem.under_way, *(element for element in order if element not in problem.under_way)]:
        crew = problem.under_way[element] - 1 if element in problem.under_way else min(free, key=free.get)
        free[crew] = ends[element] = end_of(problem, free[crew], demands(problem)[element])
    full, level, lost = served(frozenset(ends)), 0, 0
    for time, following in pairwise(sorted({problem.lag, *ends.values()})):
        level = max(level, served(frozenset(element for element in ends if ends[element] <= time)))
        lost += max(full - level, 0) * (following - time)
    return lost


@st.composite
def timed_problems(draw):
    both = problems(5) | problems(5, two_layers=True)
    problem = draw(both.filter(lambda problem: 2 <= len(problem.failed) <= 5))
    problem = problem.replace(crews=draw(st.sampled_from([1, 1, 2, 3, [1, 2], [1, 1, 3]])), step_length=HOUR)
    if draw(st.integers(0, 3)) == 3:
        problem.first_step, problem.under_way = 4, {problem.failed[-1]: 1}
    problem.lag = draw(st.sampled_from([0, 0, Fraction(1, 12), Fraction(5, 7)]))
    return problem


@settings(max_examples=50)
@given(timed_problems())
def test_scores_bounds_and_proofs_are_of_the_real_loss(problem):
    served = cache(lambda repaired: service(problem, repaired))
    least = min(integral(problem, order, served) for order in permutations(problem.failed))
    given = gnnpr.score(problem, problem.failed)
    assert given.least_lost <= least <= given.restoration.lost == integral(problem, problem.failed, served)
    exact = gnnpr.solve(problem, "exact", time_limit=None)
    assert exact.least_lost == exact.restoration.lost == least
    searched = gnnpr.solve(problem, "search", max_iterations=3000)
    assert searched.least_lost <= searched.restoration.lost == least


@settings(max_examples=15)
@given(timed_problems())
def test_a_function_is_proven_in_real_time_where_a_repair_can_hurt(problem):
    def served(repaired):
        return 3 * len(repaired) + (len(repr(sorted(map(repr, repaired)))) * 7 % 9 if failed - repaired else 5)

    failed = frozenset(problem.failed)
    result = gnnpr.solve(problem.replace(service=lambda still: served(failed - still)), time_limit=None)
    assert result.optimal
    assert result.lost_utility == pytest.approx(min(integral(problem, order, served) for order in permutations(failed)))


def star(works, **settings):
    nodes = [Node(0, 0, 0, True), *(Node(v, 500 * v, work) for v, work in enumerate(works, 1))]
    return Problem(nodes, [Link(0, node.id) for node in nodes[1:]], **settings)


@pytest.mark.parametrize("crews", [{}, {"crews": 2}, {"roster": [Crew("a", available_from=0.25)]}])
@pytest.mark.parametrize("minutes", [15, 60, 480])
def test_the_customer_hours_do_not_depend_on_the_step(minutes, crews):
    step, wait = timedelta(minutes=minutes), Fraction(minutes, 240) if "roster" in crews else 0
    for timed in {"step_length": step}, {"clock": Clock(datetime(2026, 6, 1), step)}:
        result = gnnpr.solve(star([Fraction(60, minutes)], **timed, **crews))
        assert result.optimal
        assert result.lost_utility * result.problem.hours_a_step == pytest.approx(500 * (1 + wait))


@pytest.mark.parametrize("crews", [1, [1, 1, 2]])
@pytest.mark.parametrize("resources", [1, 1 / 3, [0.37, 1.91, 0, 2.33]])
@pytest.mark.parametrize("lag", [0, Fraction(1234, 86400)])
def test_times_too_fine_to_count_still_get_the_best_plan_and_a_valid_bound(resources, crews, lag):
    problem = star([1000 / 3, 2 / 7, 3**0.5, 2**0.5], resources=resources, crews=crews, step_length=HOUR)
    problem.lag = lag
    least = min(gnnpr.score(problem, order).restoration.lost for order in permutations(problem.failed))
    result = gnnpr.solve(problem, time_limit=None)
    assert result.restoration.lost == least
    assert result.loss_gap < 1e-4
    assert 0.3 * least < gnnpr.score(problem, problem.failed).least_lost <= least


@pytest.mark.parametrize("shift", [None, Shift(0, 2, 3)])
@pytest.mark.parametrize("service", ["connected", "flow"])
def test_a_roster_that_begins_within_a_step_is_one_that_waits_until_then(shift, service):
    lag, settings = Fraction(5, 12), {"step_length": HOUR, "service": service}
    late = star([2, 0.5, 1.25], roster=[Crew("a", shift=shift), Crew("b", available_from=1)], **settings)
    late.lag = lag
    waiting = star([2, 0.5, 1.25], roster=[Crew("a", shift=shift, available_from=lag), late.roster[1]], **settings)
    result, expected = gnnpr.solve(late, time_limit=None), gnnpr.solve(waiting, time_limit=None)
    assert result.optimal and result.schedule == expected.schedule
    assert result.timetable.visits == expected.timetable.visits
    assert result.lost_utility == pytest.approx(expected.lost_utility - 3000 * lag)
