"""compare_crews(): what each further crew is worth."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count as counting
from itertools import islice
from typing import Any

from gnnpr.errors import InputError
from gnnpr.model.amounts import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, with_bound_of
from gnnpr.model.roster import Crew
from gnnpr.planner import checked_problem, solve_many
from gnnpr.scoring import result_of
from gnnpr.solvers.methods import Progress

MOST_COUNTS = 200


@dataclass(frozen=True)
class CrewCount:
    """The plan for one number of crews.

    Attributes:
        crews: how many there are.
        result: their plan.
        half: the first step with 50% of full service; 0 if there is from the start.
        ninety: likewise, with 90%.
        full: likewise, with all of it.
        like: under a roster, the crew of which this plan has one more; None for the roster as it is.
    """

    crews: int
    result: Result
    half: int
    ninety: int
    full: int
    like: Crew | None = None


def compare_crews(
    problem: Problem,
    counts: Iterable[int] | None = None,
    method: str = "auto",
    time_limit: float | None = 10,
    seed: int = 0,
    *,
    max_iterations: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> list[CrewCount]:
    """What each further crew is worth.

    The arguments not listed are those of `solve_many`, so the limit is for each plan.

    Args:
        problem: with a roster, the first plan is for that, and each further one has one more crew of one kind.
        counts: without a roster, the numbers of crews to plan for in place of the problem's own, fewest first.

    Raises InputError for a bad argument.
    """
    options = {"time_limit": time_limit, "seed": seed, "max_iterations": max_iterations, "progress": progress}
    if not checked_problem(problem).roster:
        return _by_count(problem, counts, method, options)
    if counts is not None:
        raise InputError("a roster is compared with one more crew of each kind, so it takes no counts; leave them out.")
    return _by_kind(problem, method, options)


def kinds_of(problem: Problem) -> list[Crew]:
    """The first crew of each kind in a roster. Crews of one kind differ only in their names."""
    kinds: dict[Crew, Crew] = {}
    for crew in problem.roster:
        kinds.setdefault(replace(crew, name=""), crew)
    return list(kinds.values())


def _by_count(problem: Problem, counts: Any, method: str, options: dict[str, Any]) -> list[CrewCount]:
    if isinstance(counts, str) or not isinstance(counts, Iterable):
        raise InputError(f"the counts are {counts!r}; give a list or a range, such as range(1, 9).")
    given = list(islice(counts, MOST_COUNTS + 1))
    if not 0 < len(given) <= MOST_COUNTS:
        raise InputError(f"give from 1 to {MOST_COUNTS} numbers of crews; for a wide range, pick a few.")
    numbers = sorted({checked_crews([count])[0] for count in given})
    if numbers[0] < (busy := max(problem.under_way.values(), default=1)):
        raise InputError(f"crew {busy} has a repair under way, so the counts must start from {busy}.")
    results = solve_many([problem.replace(crews=number) for number in numbers], method, **options)
    for at in range(1, len(results)):
        # The order of fewer crews ends no repair later with more.
        results[at] = _no_worse_than(results[at - 1].timetable.plan, results[at])
    return [_crew_count(number, result) for number, result in zip(numbers, results, strict=True)]


def _by_kind(problem: Problem, method: str, options: dict[str, Any]) -> list[CrewCount]:
    kinds, taken = kinds_of(problem), {crew.name for crew in problem.roster}
    problems = [problem]
    for crew in kinds:
        name = next(name for copy in counting(2) if (name := f"{crew.name} ({copy})") not in taken)
        problems.append(problem.replace(roster=[*problem.roster, replace(crew, name=name)]))
    first, *more = solve_many(problems, method, **options)
    idle: list[Any] = [*first.timetable.plan, []]
    size = len(problem.roster)
    return [
        _crew_count(size, first),
        *(_crew_count(size + 1, _no_worse_than(idle, result), crew) for crew, result in zip(kinds, more, strict=True)),
    ]


def _no_worse_than(plan: Any, found: Result) -> Result:
    other = result_of(found.problem, plan, 0, found.method, rough_bound=True)
    return with_bound_of(other, found) if other.restoration.lost < found.restoration.lost else found


def _crew_count(crews: int, result: Result, like: Crew | None = None) -> CrewCount:
    levels, full = result.restoration.levels, result.restoration.full
    moments = [bisect_left(levels, share * full) for share in (Fraction(1, 2), Fraction(9, 10), 1)]
    half, ninety, whole = (result.timetable.step_at[moment] if moment else 0 for moment in moments)
    return CrewCount(crews, result, half, ninety, whole, like)
