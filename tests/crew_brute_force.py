"""Crews played out step by step, sharing no code with the product, and random problems to compare it on."""

from functools import cache
from itertools import count, permutations

from brute_force import demands, problems, service
from hypothesis import strategies as st

from gnnpr import Problem


def played(problem, order):
    """The crew, first step and last step of each repair."""
    left, waiting = demands(problem), [element for element in order if element not in problem.under_way]
    in_hand, runs = {}, {}
    for element, crew in problem.under_way.items():
        in_hand.setdefault(crew, []).append(element)
    for turn in count():
        if len(runs) == len(order) and not any(in_hand.values()):
            return runs
        supply, crews = (amounts[min(turn, len(amounts) - 1)] for amounts in (problem.resources, problem.crews))
        step, used = problem.first_step + turn, dict.fromkeys(range(1, crews + 1), 0)
        while ready := [
            (spent, crew) for crew, spent in used.items() if spent < supply and (in_hand.get(crew) or waiting)
        ]:
            crew = min(ready)[1]
            if not in_hand.get(crew):
                in_hand[crew] = [waiting.pop(0)]
            element = in_hand[crew][0]
            work = min(left[element], supply - used[crew])
            left[element] -= work
            used[crew] += work
            runs[element] = crew, runs.get(element, (crew, step))[1], step
            if not left[element]:
                in_hand[crew].pop(0)


def scorer(problem):
    """A function from an order to its loss."""
    level = cache(lambda repaired: service(problem, repaired))

    def lost(order):
        ends = {element: run[2] for element, run in played(problem, order).items()}
        return sum(
            level(frozenset(ends)) - level(frozenset(element for element, end in ends.items() if end <= step))
            for step in range(problem.first_step, max(ends.values(), default=0))
        )

    return lost


def least_loss(problem):
    """The least loss over all orders."""
    free = [element for element in problem.failed if element not in problem.under_way]
    return min(map(scorer(problem), ([*problem.under_way, *order] for order in permutations(free))))


@st.composite
def crew_problems(draw, most_failed=5):
    """Small problems under all the rules, in one layer or two."""
    both = problems(most_failed) | problems(most_failed, two_layers=True)
    problem = draw(both.filter(lambda problem: 2 <= len(problem.failed) <= most_failed))
    crews = draw(st.sampled_from([2, 2, 3, [1, 2], [1, 1, 3], [2, 2, 2, 4], 9]))
    return Problem(problem.nodes, problem.links, problem.resources, crews=crews)
