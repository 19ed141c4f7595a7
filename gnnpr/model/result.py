"""A schedule's worth, and how far from the best it can be."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import Repair
from gnnpr.model.revision import Revision
from gnnpr.model.rules import Ints, arrived_by
from gnnpr.model.schedule import Schedule, schedule_of
from gnnpr.printable import number

_MOST_MATRIX_CELLS = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A plan, scored exactly, with a bound on all plans. It cannot be changed.

    Made by `solve` and `score`. The constructor, `timing`, `least_lost` and `rough_bound` are private.

    Attributes:
        method: the method that made the plan, or `given`.
        revision: for a plan from `replan`, what changed; otherwise None.
    """

    timing: Schedule
    least_lost: int  # no plan loses less, in the unit of `timing.lost`
    method: str
    rough_bound: bool = field(kw_only=True)  # no time went into the bound, so a wide gap says little about the plan
    revision: Revision | None = field(default=None, kw_only=True)

    @property
    def problem(self) -> Problem:
        """The problem that the plan is for."""
        return self.timing.problem

    @cached_property
    def order(self) -> list[Hashable]:
        """The ids of the failed nodes in repair order; a cut link is a (source, target) pair."""
        return [self.problem.elements[element] for element in self.timing.repairs]

    @cached_property
    def unreachable(self) -> list[Hashable]:
        """The nodes that cannot work whatever is repaired."""
        return list(self.problem.unreachable)

    @property
    def steps(self) -> int:
        """The step in which the last repair ends."""
        return self.timing.step_at[-1]

    @cached_property
    def horizon(self) -> int:
        """The steps over which totals are summed: those that one crew would need."""
        return self.problem.internal.counts.steps

    @property
    def lost_utility(self) -> int | float:
        """The service that is missed while nodes wait: each node's utility, for every step before it works."""
        return self._utility(self.timing.lost)

    @property
    def total_utility(self) -> int | float:
        """The utility of working nodes, summed over the `horizon`."""
        return self._utility(self._everything - self.timing.lost)

    @property
    def upper_bound(self) -> int | float:
        """No plan has a higher total."""
        return self._utility(self._everything - self.least_lost)

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven best; `upper_bound` then equals `total_utility`."""
        return self.timing.lost == self.least_lost

    @property
    def loss_gap(self) -> float:
        """No plan avoids more than this share of the plan's lost utility, from 0 to 1."""
        return 0.0 if self.optimal else (self.timing.lost - self.least_lost) / self.timing.lost

    @property
    def gap(self) -> float:
        """The most by which the total can lie below the best possible, as a share of the bound, from 0 to 1."""
        return (self.upper_bound - self.total_utility) / self.upper_bound if self.upper_bound else 0.0

    @cached_property
    def schedule(self) -> list[Repair]:
        """A Repair for each item of `order`."""
        timing = self.timing
        restored: list[list[Hashable]] = [[] for _ in timing.repairs]
        for node, moment in zip(self.problem.nodes, timing.works_at, strict=False):
            if 0 < moment <= len(restored):
                restored[timing.finishing[moment - 1]].append(node.id)
        return [
            Repair(element, *timing.steps_of(place), restored[place], timing.crews[place])
            for place, element in enumerate(self.order)
        ]

    def matrix(self) -> NDArray[Any]:
        """The work that each repair gets in each step: a row for each step, a column for each item of `order`.

        Raises InputError past 100 million cells; `schedule` holds the same facts at any size.
        """
        before = self.problem.first_step - 1
        steps = self.steps - before
        if steps * len(self.order) > _MOST_MATRIX_CELLS:
            raise InputError(f"a matrix of {steps} steps × {len(self.order)} repairs is too large; use schedule.")
        counts = self.problem.internal.counts
        whole = counts.work_unit.denominator == 1 and sum(counts.demand) * counts.work_unit < 2**63
        matrix = np.zeros((steps, len(self.order)), np.int64 if whole else np.float64)
        for column, repair in enumerate(self.schedule):
            given, needed = self.timing.clocks(column)
            for step in range(repair.start_step - before, repair.finish_step - before + 1):
                until = min(needed, arrived_by(step, counts.arrived, counts.rate))
                matrix[step - 1, column], given = plain((until - given) * counts.work_unit), until
        return matrix

    def verdict(self) -> str:
        """How good the plan is known to be, in words. The gap is rounded up, so that the words stay true."""
        if self.optimal:
            return "proven optimal"
        if self.rough_bound:
            share = math.ceil(100 * self.loss_gap)
            rough = f"; a rough bound shows only that none avoids over {share}% of this loss" if share < 100 else ""
            return f"not compared with the best plan{rough}"
        return f"no plan avoids more than {max(0.01, math.ceil(self.loss_gap * 10_000) / 100):.2f}% of this loss"

    def summary(self) -> str:
        """The result in a line of words."""
        first = self.problem.first_step
        steps = f"steps {first:,}–{self.steps:,}" if first > 1 and self.order else f"{self.steps - first + 1:,} steps"
        return (
            f"{len(self.order):,} repairs in {steps}: lost utility {number(self.lost_utility)}, "
            f"total utility {number(self.total_utility)}; {self.verdict()}"
        )

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.summary()}>"

    @cached_property
    def _everything(self) -> int:
        return self.horizon * sum(self.problem.internal.counts.utility)

    def _utility(self, count: int) -> int | float:
        return plain(count * self.problem.internal.counts.utility_unit)


def result_of(
    problem: Problem, repairs: Ints, least_loss: int = 0, method: str = "given", *, rough_bound: bool = False
) -> Result:
    """`repairs` indexes `problem.elements`. No plan loses less than `least_loss`, in the instance's unit."""
    timing, unit = schedule_of(problem, repairs), problem.internal.reduction.loss_unit
    least = int(least_loss) * unit
    # Utilities with more digits than the kernels hold were rounded down by less than one unit each.
    proven = timing.lost <= least + (unit - 1) * sum(wait for _, wait in timing.waits)
    return Result(timing, timing.lost if proven else least, method, rough_bound=rough_bound)


def with_bound_of(result: Result, other: Result) -> Result:
    """What is proven beside one plan holds for every plan of the same problem."""
    least = min(max(result.least_lost, other.least_lost), result.timing.lost)
    return replace(result, least_lost=least, rough_bound=result.rough_bound and other.rough_bound)
