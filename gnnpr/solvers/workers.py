"""Sharing a budget between two workers: a search for plans, and the work on bounds and proofs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from numpy.random import Generator

from gnnpr.solvers.budget import Budget, Incumbent

Search = Callable[[Any, Budget, Generator], tuple[Any, Any]]  # from a plan to one that is no worse, and its loss
Worker = Callable[[Budget, Generator], None]


def share(incumbent: Incumbent, method: str, search: Search, bound: Worker, rng: Generator, size: int) -> None:
    """Spend the incumbent's budget: in two threads, or by turns where the result must be repeatable.

    Args:
        incumbent: Holds the budget and a first plan.
        method: `exact` searches only briefly, and leaves the rest to `bound`.
        search: One run, which takes the budget that it is given.
        bound: Raises the incumbent's bound. What it leaves of its budget goes to the search.
        rng: The source of all random choices.
        size: The number of things that the search puts in order.
    """
    budget, improve = incumbent.budget, partial(_restart, search, size, incumbent)
    if budget.over:
        return
    if method == "exact":
        improve(budget.part(0.1, most_seconds=size / 200), rng)
        bound(budget.part(), rng)
    elif budget.iterations is not None:
        improve(budget.part(0.4), rng)
        bound(budget.part(0.7), rng)
        improve(budget.part(), rng)
    else:
        with ThreadPoolExecutor(1) as pool:
            searching = pool.submit(improve, budget.part(), rng.spawn(1)[0])
            try:
                bound(budget.part(), rng)
                improve(budget.part(), rng)
            except BaseException:
                budget.stopped = True
                raise
        searching.result()


def _restart(search: Search, size: int, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """Ever longer runs from the best plan: a good one comes early, and the last run gets most of the time."""
    seconds = shortest = (size + 10) / 10_000
    while not budget.over:
        is_last = budget.seconds_left < 3 * seconds
        part = budget.part() if is_last else budget.part(most_seconds=seconds)
        incumbent.offer(*search(incumbent.order, part, rng))
        if not part.used and not part.over:  # there was nothing to choose
            return
        seconds = min(4 * seconds, 256 * shortest)


def try_all(best: Callable[[Budget], tuple[Any, Any] | None], incumbent: Incumbent, budget: Budget) -> None:
    """Run an exhaustive method, which gives the best plan and its loss, or None if the budget ends first."""
    with suppress(MemoryError):
        if not budget.over and (found := best(budget)):
            plan, lost = found
            incumbent.offer(plan, lost)
            incumbent.raise_bound(lost)
