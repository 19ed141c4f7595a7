"""compare_crews(): what each further crew is worth."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.crews import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, with_bound_of
from gnnpr.planner import checked_problem, solve_many
from gnnpr.scoring import result_of
from gnnpr.solvers.portfolio import Progress

MOST_COUNTS = 200


@dataclass(frozen=True)
class CrewCount:
    """The plan for one number of crews.

    Attributes:
        half, ninety, full: the first step with 50%, 90% and all of the reachable utility; 0 if there is from the start.
    """

    crews: int
    result: Result
    half: int
    ninety: int
    full: int


def compare_crews(
    problem: Problem,
    counts: Iterable[int],
    method: str = "auto",
    time_limit: float | None = 10,
    seed: int = 0,
    *,
    max_iterations: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[CrewCount]:
    """Plan for each number of crews, fewest first, in place of the problem's own. More crews never lose more.

    The other arguments are those of `solve_many`, so the limit is for each count. Raises InputError for a bad one.
    """
    checked_problem(problem)
    if isinstance(counts, str) or not isinstance(counts, Iterable):
        raise InputError(f"the counts are {counts!r}; give a list or a range, such as range(1, 9).")
    given = list(islice(counts, MOST_COUNTS + 1))
    if not 0 < len(given) <= MOST_COUNTS:
        raise InputError(f"give from 1 to {MOST_COUNTS} numbers of crews; for a wide range, pick a few.")
    counts = sorted({checked_crews([count])[0] for count in given})
    if counts[0] < (busy := max(problem.under_way.values(), default=1)):
        raise InputError(f"crew {busy} has a repair under way, so the counts must start from {busy}.")
    problems = [problem.replace(crews=count) for count in counts]
    results = solve_many(problems, method, time_limit, seed, max_iterations=max_iterations, progress=progress)
    for place in range(1, len(results)):
        # The order of fewer crews ends no repair later with more.
        found, order = results[place], np.array(results[place - 1].timetable.repairs, np.int64)
        if (
            dealt := result_of(found.problem, order, 0, method, rough_bound=True)
        ).restoration.lost < found.restoration.lost:
            results[place] = with_bound_of(dealt, found)
    shares = Fraction(1, 2), Fraction(9, 10), Fraction(1)
    return [CrewCount(count, result, *_steps_to(result, shares)) for count, result in zip(counts, results, strict=True)]


def _steps_to(result: Result, shares: Iterable[Fraction]) -> list[int]:
    levels, full = result.restoration.levels, result.restoration.full
    moments = [bisect_left(levels, share * full) for share in shares]
    return [result.timetable.step_at[moment] if moment else 0 for moment in moments]
