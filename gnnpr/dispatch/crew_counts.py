"""compare_crews(): what each further crew is worth."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count as counting
from itertools import islice
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats.notices import notice
from gnnpr.model.amounts import checked_crews
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result, with_bound_of
from gnnpr.model.roster import Crew
from gnnpr.planner import checked_problem, solve_many, solve_within, tell_what_is_left_out
from gnnpr.scoring import result_of
from gnnpr.service.returns import SHARES, back_at
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import Progress, check_supported

MOST_COUNTS = 200
_SECONDS_FOR_FIRST_PLANS = 2  # which are made however short the limit, and after Ctrl-C
_NOISE_MARGIN = 2  # a saving must be so many times what the searches for one roster differ by
_LEAST_NOISE = Fraction(1, 50)  # of the loss that may be avoidable, since short searches can all stop at one plan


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
        clear: False where there was no time to tell what the further crew saves from the luck of the search. Under a
            roster, the plan then leaves that crew idle.
        tried: False where no time was left to plan with that further crew at all.
    """

    crews: int
    result: Result
    half: int
    ninety: int
    full: int
    like: Crew | None = None
    clear: bool = True
    tried: bool = True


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

    The arguments not listed are those of `solve_many`. The limit is for each row, and all rows share their time.

    Args:
        problem: with a roster, the first plan is for that, and each further one has one more crew of one kind.
        counts: without a roster, the numbers of crews to plan for in place of the problem's own, fewest first.

    Raises InputError for a bad argument.
    """
    solve_many([], method, time_limit, seed, max_iterations=max_iterations, progress=progress)  # checks the arguments
    seconds = math.inf if time_limit is None or max_iterations is not None else time_limit
    if not checked_problem(problem).roster:
        numbers = _checked_counts(problem, counts)
        planner = _Planner(method, seconds * len(numbers), len(numbers), max_iterations, progress)
        return _by_count(problem, numbers, planner, seed)
    if counts is not None:
        raise InputError("a roster is compared with one more crew of each kind, so it takes no counts; leave them out.")
    rows = 1 + len(kinds_of(problem))
    return _by_kind(problem, _Planner(method, seconds * rows, rows + 1, max_iterations, progress), seed)


def kinds_of(problem: Problem) -> list[Crew]:
    """The first crew of each kind in a roster. Crews of one kind differ only in their names."""
    kinds: dict[Crew, Crew] = {}
    for crew in problem.roster:
        kinds.setdefault(replace(crew, name=""), crew)
    return list(kinds.values())


def _checked_counts(problem: Problem, counts: Any) -> list[int]:
    if isinstance(counts, str) or not isinstance(counts, Iterable):
        raise InputError(f"the counts are {counts!r}; give a list or a range, such as range(1, 9).")
    given = list(islice(counts, MOST_COUNTS + 1))
    if not 0 < len(given) <= MOST_COUNTS:
        raise InputError(f"give from 1 to {MOST_COUNTS} numbers of crews; for a wide range, pick a few.")
    numbers = sorted({checked_crews([count])[0] for count in given})
    if numbers[0] < (busy := max(problem.under_way.values(), default=1)):
        raise InputError(f"crew {busy} has a repair under way, so the counts must start from {busy}.")
    return numbers


class _Planner:
    """Makes so many plans in so many seconds. What one takes beyond its share, the later ones make up for."""

    def __init__(self, method: str, seconds: float, plans: int, iterations: int | None, progress: Any) -> None:
        self.method, self.plans, self.iterations, self.progress = method, plans, iterations, progress
        self.searching, self.whole = Budget(seconds), Budget(max(seconds, _SECONDS_FOR_FIRST_PLANS))
        self.overrun = 0.0  # the seconds that the last plan took beyond its share

    @property
    def has_time(self) -> bool:
        return self.whole.seconds_left > self.overrun

    def __call__(self, problem: Problem, seed: int) -> Result:
        check_supported(self.method, problem)
        budget = Budget(max(self.searching.seconds_left, 0) / self.plans, self.iterations)
        result = solve_within(problem, self.method, budget, int(seed), progress=self.progress)
        tell_what_is_left_out([problem])
        self.plans -= 1
        self.overrun = max(budget.elapsed - budget.seconds, 0)
        if budget.interrupted:
            self.searching, self.whole, self.iterations = Budget(0), Budget(_SECONDS_FOR_FIRST_PLANS), None
        return result

    def scored(self, problem: Problem, plan: Any) -> Result:
        return result_of(problem, plan, 0, self.method, rough_bound=True, seconds_left=self.whole.seconds_to_score)

    def best_of(self, found: Result, plan: Any) -> Result:
        """`found`, or another plan for its problem if that is better."""
        other = self.scored(found.problem, plan)
        return with_bound_of(other, found) if other.rank < found.rank and not other.estimated else found


def _by_count(problem: Problem, numbers: list[int], planner: _Planner, seed: int) -> list[CrewCount]:
    """Neighbouring counts try each other's orders, so that a lucky search does not pass for the worth of a crew."""
    results = [planner(problem.replace(crews=numbers[0]), seed)]
    for number in numbers[1:]:
        more, order = problem.replace(crews=number), results[-1].timetable.plan
        if not planner.has_time:
            results.append(planner.scored(more, order))
            continue
        results.append(planner.best_of(planner(more, seed), order))
        for fewer in reversed(range(len(results) - 1)):
            before = results[fewer]
            results[fewer] = planner.best_of(before, results[fewer + 1].timetable.plan)
            if results[fewer] is before:
                break
    clear = not any(result.estimated for result in results)
    return [_crew_count(number, result, None, clear) for number, result in zip(numbers, results, strict=True)]


def _by_kind(problem: Problem, planner: _Planner, seed: int) -> list[CrewCount]:
    """Several plans for the roster as it is show how far searches differ: a second one, and each further crew's with
    that crew's jobs dealt out to the others. A saving counts if it is proven, or well beyond that.
    """
    first = planner(problem, seed)
    second = first if first.optimal or not planner.has_time else planner(problem, seed + 1)
    best, worst = sorted((first, second), key=lambda result: result.rank)
    best = with_bound_of(with_bound_of(best, first), second)
    taken, larger, found = {crew.name for crew in problem.roster}, {}, {}
    for crew in kinds_of(problem):
        name = next(name for copy in counting(2) if (name := f"{crew.name} ({copy})") not in taken)
        larger[crew] = problem.replace(roster=[*problem.roster, replace(crew, name=name)])
        if planner.has_time:
            found[crew] = planner(larger[crew], seed)
            best = planner.best_of(best, found[crew].timetable.plan[:-1])
    if untried := len(larger) - len(found):
        notice(f"No time was left for {untried} kinds of crew; raise the time limit.")
    luck = max(
        _NOISE_MARGIN * (_lost(worst) - _lost(best)),
        _LEAST_NOISE * (_lost(best) - best.least_lost),
        *(_lost(result) - _lost(best) for result in found.values()),  # only bad luck loses more with one more crew
    )
    beyond_luck = max(best.least_lost, _lost(best) - luck)
    rows = [_crew_count(len(problem.roster), best)]
    for crew, more in larger.items():
        result = found.get(crew)
        clear = result is not None and not result.estimated and _lost(result) < beyond_luck
        if result is None or not clear:
            idle = replace(best, timetable=replace(best.timetable, problem=more), least_lost=0, rough_bound=True)
            result = with_bound_of(idle, result or idle)
        rows.append(_crew_count(len(more.roster), result, crew, clear or result.optimal, crew in found))
    return rows


def _lost(result: Result) -> Any:
    return result.restoration.lost


def _crew_count(crews: int, result: Result, *further: Any) -> CrewCount:
    def step_of(time: Any) -> int:
        if time is None:
            return 0
        return math.ceil(time) if result.problem.real_time else time + 1  # a step serves from its beginning

    half, ninety, whole = (step_of(back_at(result, share)) for share in SHARES.values())
    return CrewCount(crews, result, half, ninety, whole, *further)
