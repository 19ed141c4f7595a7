"""The timing, the moves and the bounds on routes, each against the brute force."""

import random

import numpy as np
import pytest
from route_brute_force import PARTS, Referee, random_problem

import gnnpr
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.routes.bounds import first_bound, relaxation_of
from gnnpr.solvers.routes.moves import Run, adopt_trial, is_move, least_change, write_trial
from gnnpr.solvers.routes.routing import Routing, as_jobs, completed, ends_of, routes_of
from gnnpr.solvers.routes.search import Annealer
from gnnpr.solvers.routes.surrogates import gains_along, needed_parents


def random_routes(routing, seed):
    rng, problem = random.Random(seed), routing.problem
    routes = [[] for _ in problem.roster]
    for job in rng.sample(range(1, routing.jobs + 1), routing.jobs):
        if len(crews := np.flatnonzero(routing.data.may_do[:, job])):
            routes[rng.choice(crews)].append(job)
    return [np.array(route, np.int64) for route in routes]


def named(problem, routes):
    in_hand = [[job for job, crew in problem.under_way.items() if crew == n + 1] for n in range(len(routes))]
    return [(*first, *(problem.failed[job - 1] for job in route)) for first, route in zip(in_hand, routes, strict=True)]


@pytest.mark.parametrize("seed", range(60))
def test_ticks_agree_with_the_clock(seed):
    problem = random_problem(seed, jobs=10, replan=seed % 2)
    routing, referee = Routing(problem), Referee(problem)
    routes = random_routes(routing, seed)
    ends, ticks = ends_of(routing.data, routes), routing.data.ticks
    for crew, route in enumerate(named(problem, routes)):
        found = [(ends[problem.failed.index(job) + 1] + (problem.first_step - 1) * ticks) * PARTS for job in route]
        assert found == [end * ticks for end in referee.ends(crew, route)]
    assert routing.restoration(routes)[1].lost == referee.loss(named(problem, routes))


@pytest.mark.parametrize("kicks", [False, True])
@pytest.mark.parametrize("seed", range(9))
def test_the_search_keeps_its_books(seed, kicks):
    problem = random_problem(seed, jobs=25, steady=seed % 3 == 0, replan=seed % 2)
    routing, referee, rng = Routing(problem), Referee(problem), np.random.default_rng(seed)
    start = random_routes(routing, seed)
    annealer = Annealer(routing.data, routing.network, routing.nearest, start)
    for heat in 1, 0.1, 0.01:
        annealer.run(3000, heat, rng, kicks=kicks)
        state = annealer.state
        routes = routes_of(state.crew_of, state.position, len(start))
        assert [route.tolist() for route in routes] == [
            row[:size].tolist() for row, size in zip(state.jobs, state.length, strict=True)
        ]
        assert state.end[1 : routing.jobs + 1].tolist() == ends_of(routing.data, routes)[1:].tolist()
    best, lost = annealer.best
    assert (
        referee.loss(named(problem, completed(routing.data, best)))
        <= routing.utility(lost)
        < routing.restoration(start)[1].lost
    )


def test_the_search_runs_where_floats_cannot_tell_a_wait_from_the_next():
    routing = Routing(random_problem(0, jobs=6, steady=True))
    data = routing.data._replace(ticks=1, work=routing.data.work * (2**58 // routing.data.work.sum()))
    annealer = Annealer(data, routing.network, routing.nearest, random_routes(routing, 0))
    before = annealer.best[1]
    annealer.run(3000, 0.01, np.random.default_rng(0))
    assert annealer.best[1] < before


@pytest.mark.parametrize("seed", range(4))
def test_a_move_is_scored_in_constant_time(seed):
    routing, rng = Routing(random_problem(seed, jobs=14, crews=2, steady=True)), random.Random(seed)
    data = routing.data._replace(ticks=1)  # so that nothing is rounded
    annealer, moves = Annealer(data, routing.network, routing.nearest, random_routes(routing, seed)), 0
    annealer.run(0, 1, np.random.default_rng(0))
    for _ in range(300):
        state = type(annealer.state)._make(array.copy() for array in annealer.state)
        crews = rng.randrange(2), rng.randrange(2)
        one, other = (Run(c, *sorted(rng.choices(range(state.length[c] + 1), k=2)), rng.random() < 0.5) for c in crews)
        if is_move(one, other):
            expected, moves = least_change(data, state, one, other), moves + 1
            adopt_trial(state, write_trial(state, one, other))
            delays = ends_of(data, routes_of(state.crew_of, state.position, 2)) - annealer.state.end[: routing.jobs + 1]
            assert expected == annealer.tree.weight[1 : routing.jobs + 1] @ delays[1:]
    assert moves > 50


def test_bounds_are_valid_and_prices_close_most_of_the_gap():
    first, priced, least = 0, 0, 0
    for seed in range(40):
        problem = random_problem(seed, jobs=8, steady=seed % 3 == 0, replan=seed % 4 == 1, real_time=seed % 5 < 2)
        routing, best = Routing(problem), gnnpr.solve(problem, "exact", time_limit=None)
        bounds = [first_bound(routing)]
        guide = as_jobs(problem, routing.data, best.timetable.plan) if seed % 2 else random_routes(routing, seed)
        if relaxation := relaxation_of(routing, guide):
            found = relaxation.bounds(Budget(iterations=4000), np.random.default_rng(seed))
            bounds += map(routing.real, map(routing.utility, found))
        assert max(bounds) <= best.restoration.lost
        first, priced, least = first + bounds[0], priced + max(bounds), least + best.restoration.lost
    assert least - priced < 0.5 * (least - first)


def test_bisection_finds_what_each_gain_needs():
    problem = random_problem(0, jobs=6)
    a, b, c, d, e, f = problem.failed
    needs = [({a, c}, 5), ({b}, 2), ({a, c, e}, 3), ({d, f}, 1)]
    routing = Routing(problem.replace(service=lambda failed: sum(gain for jobs, gain in needs if not jobs & failed)))
    order = np.arange(1, 7)
    gains = gains_along(routing, order)
    assert gains.tolist() == [0, 2, 5, 0, 3, 1]
    assert needed_parents(routing, order, gains, Budget()).tolist() == [-1, -1, 0, -1, 2, 3]
