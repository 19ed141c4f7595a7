"""Sharing a budget between a search and the work on bounds and proofs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.incumbent import Incumbent

Lane = Callable[[Budget, Generator], None]
Run = Callable[[Ints, Budget, Generator], tuple[Ints, int]]


def share(incumbent: Incumbent, method: str, run: Run, bound: Lane, rng: Generator, size: int) -> None:
    """Give the budget to a search and to the work on bounds: side by side, unless the result must be repeatable.

    `size` is the number of things that the search puts in order.
    """
    budget, improve = incumbent.budget, partial(_restart, run, size, incumbent)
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


def _restart(run: Run, size: int, incumbent: Incumbent, budget: Budget, rng: Generator) -> None:
    """Ever longer runs from the best order: a good one comes early, and the last run gets most of the time."""
    seconds = first = (size + 10) / 10_000
    while not budget.over:
        part = budget.part() if budget.seconds_left < 3 * seconds else budget.part(most_seconds=seconds)
        incumbent.offer(*run(incumbent.order, part, rng))
        if not part.used and not part.over:  # there was nothing to choose
            return
        seconds = min(4 * seconds, 256 * first)


def try_all(best: Callable[[Budget], tuple[Ints, int] | None], incumbent: Incumbent, budget: Budget) -> None:
    with suppress(MemoryError):
        if not budget.over and (found := best(budget)):
            incumbent.offer(*found)
            incumbent.raise_bound(found[1])
