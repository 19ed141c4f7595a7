"""Best-first search over partial plans (A*), which assumes nothing of the rule of service.

The crew that is free first takes a job. No later job can end before the next crew is free, so the loss of all earlier
steps is settled. Partial plans with the same jobs begun, the same jobs in hand and the same best service so far have
the same future, and only the cheapest is kept.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gnnpr.model.rules import Ints
from gnnpr.service.base import TOLERANCE
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.jobs import Jobs, Served

_MOST_STATES = 1_000_000  # about 500 MB
_ITERATIONS_A_STATE = 8  # one takes about as long as so many moves of the search
_LEVELS_A_TOLERANCE = 10  # that count as different
_NO_JOB = 0

Crews = tuple[tuple[int, int], ...]  # each one's clock and the bit of the job that it ends then, the earliest first


class _Partial(NamedTuple):
    least_lost: float  # of any plan that begins so
    lost: float  # in the steps before `step`
    step: int
    level: float
    begun: int  # a bit for each job
    crews: Crews
    path: Any  # (job, the path before it), or ()


def prove(
    jobs: Jobs, incumbent: Incumbent, served: Served, remaining: Callable[[int], float], budget: Budget
) -> tuple[Ints, float] | None:
    """Raise the bound until it meets the best plan, the budget is over or memory would run short.

    Returns the order that is best under `served`, with its loss, if that is less than the incumbent's.
    """
    tree = _Tree(jobs, served, remaining)
    waiting = [tree.root()]
    cheapest: dict[tuple[Any, ...], float] = {}
    while waiting and not incumbent.is_met_by(waiting[0].least_lost):
        incumbent.raise_bound(waiting[0].least_lost)
        partial = heapq.heappop(waiting)
        if partial.lost > cheapest.get(tree.key(partial), math.inf):
            continue
        if not partial.crews:  # nothing more can be lost
            return tree.order(partial), partial.lost
        for child in tree.children(partial):
            budget.charge(_ITERATIONS_A_STATE)
            if budget.over or len(cheapest) > _MOST_STATES:
                return None
            key = tree.key(child)
            if not incumbent.is_met_by(child.least_lost) and child.lost < cheapest.get(key, math.inf):
                cheapest[key] = child.lost
                heapq.heappush(waiting, child)
    incumbent.raise_bound(math.inf)
    return None


class _Tree:
    def __init__(self, jobs: Jobs, served: Served, remaining: Callable[[int], float]) -> None:
        self._jobs, self._full, self._all = jobs, jobs.service.full, 2 ** len(jobs) - 1
        self._step, self._remaining = lru_cache(2**16)(jobs.step), lru_cache(2**16)(remaining)
        self._tolerance = TOLERANCE * abs(self._full)

        @cache
        def served_after(repaired: int) -> float:
            bits = np.frombuffer((self._all ^ repaired).to_bytes(len(jobs) // 8 + 1, "little"), np.uint8)
            failed = np.unpackbits(bits, count=len(jobs) + 1, bitorder="little").view(bool)
            return jobs.service.capped(served(failed))

        self._served = served_after

    def root(self) -> _Partial:
        jobs, crews = self._jobs, []
        for clock, in_hand in jobs.crews:
            for job in in_hand:
                clock += jobs.work[job]
                bit = 1 << job
                crews.append((clock, bit if job == in_hand[-1] else -bit))  # negative: it has another
            if not in_hand:
                crews.append((clock, _NO_JOB))
        begun = sum(1 << job for job in jobs.under_way)
        return self._moved_on(_Partial(0.0, 0.0, 1, self._served(0), begun, (), ()), begun, tuple(sorted(crews)), ())

    def key(self, partial: _Partial) -> tuple[Any, ...]:
        level = round(partial.level / self._tolerance * _LEVELS_A_TOLERANCE) if self._tolerance else partial.level
        # Which job the first crew has just ended makes no difference.
        return partial.begun, level, partial.crews and partial.crews[0][0], partial.crews[1:]

    def children(self, partial: _Partial) -> Iterator[_Partial]:
        clock, others = partial.crews[0][0], partial.crews[1:]
        for job, work in enumerate(self._jobs.work):
            if not partial.begun >> job & 1:
                crews = tuple(sorted([*others, (clock + work, 1 << job)]))
                yield self._moved_on(partial, partial.begun | 1 << job, crews, (job, partial.path))

    def order(self, partial: _Partial) -> Ints:
        chosen, path = [], partial.path
        while path:
            job, path = path
            chosen.append(job)
        return np.array(list(dict.fromkeys([*self._jobs.under_way, *chosen[::-1], *range(len(self._jobs))])))

    def _moved_on(self, before: _Partial, begun: int, crews: Crews, path: Any) -> _Partial:
        """Settle the steps up to the next choice."""
        lost, step, level = before.lost, before.step, before.level
        while crews:
            clock, job_bit = crews[0]
            following = self._step(clock)
            if following > step and level < self._full:
                level = max(level, self._served(begun - sum(abs(bit) for _, bit in crews)))
                lost += (self._full - level) * (following - step)
                step = following
            if begun != self._all and job_bit >= 0:
                break
            crews = crews[1:]
        least = lost + (self._remaining(step) if crews and level < self._full else 0.0)
        return _Partial(least, lost, step, level, begun, crews if level < self._full else (), path)
