"""A plan, its worth under the rules, and how far from the best it can be."""

from collections.abc import Hashable
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints, arrived_by, step_of, works_from

_MOST_MATRIX_CELLS = 10**8


class Repair(NamedTuple):
    """One repair, and the nodes that begin to work when it ends."""

    element: Hashable
    start_step: int
    finish_step: int
    restored: list[Hashable]


class Result:
    """A plan, scored exactly. Made by `solve` and `score`; the constructor is private.

    Attributes:
        order: the ids of the failed nodes in repair order; a cut link is a (source, target) pair.
        total_utility: the utility of working nodes, summed over all steps.
        lost_utility: what a network that works from the first step would give on top of that.
        steps: the step in which the last repair ends.
        unreachable: the nodes that cannot work whatever is repaired.
        upper_bound: no plan has a higher total.
        optimal: the plan is proven best; `upper_bound` then equals `total_utility`.
    """

    def __init__(self, problem: Problem, repairs: Ints, least_loss: int = 0, method: str = "given") -> None:
        """`repairs` indexes `problem.elements`. No plan loses less than `least_loss`, in the instance's unit."""
        counts = problem.internal.counts
        self.problem, self.method = problem, method
        self._repairs: list[int] = repairs.tolist()
        self.order: list[Hashable] = [problem.elements[element] for element in self._repairs]
        self.unreachable = list(problem.unreachable)

        ready_at = np.zeros(len(problem.elements), np.int64)
        ready_at[repairs] = np.arange(1, len(repairs) + 1)
        self._works_at: list[int] = works_from(problem.internal.wiring, ready_at).tolist()
        self._work_done = [0, *accumulate(counts.demand[element] for element in self._repairs)]
        self._ends = [step_of(work, counts.arrived, counts.rate) for work in self._work_done]
        self.steps = self._ends[-1]

        waits = [(worth, self._ends[at] - 1) for worth, at in zip(counts.utility, self._works_at, strict=True) if worth]
        lost = sum(worth * wait for worth, wait in waits if wait > 0)
        unit = problem.internal.reduction.loss_unit
        least = int(least_loss) * unit
        # Utilities with more digits than the kernels hold were rounded down by less than one unit each.
        self.optimal = lost <= least + (unit - 1) * sum(wait for _, wait in waits if wait > 0)
        everything = self.steps * sum(counts.utility)
        self.lost_utility = plain(lost * counts.utility_unit)
        self.total_utility = plain((everything - lost) * counts.utility_unit)
        self.upper_bound = plain((everything - (lost if self.optimal else least)) * counts.utility_unit)

    @property
    def gap(self) -> float:
        """The most by which the plan can lie below the best possible, as a share of the bound, from 0 to 1."""
        return (self.upper_bound - self.total_utility) / self.upper_bound if self.upper_bound else 0.0

    @cached_property
    def schedule(self) -> list[Repair]:
        counts = self.problem.internal.counts
        restored: list[list[Hashable]] = [[] for _ in self._ends]
        for node, at in zip(self.problem.nodes, self._works_at, strict=False):
            if at < len(restored):
                restored[at].append(node.id)
        starts = [step_of(work + 1, counts.arrived, counts.rate) for work in self._work_done[:-1]]
        return [Repair(*row) for row in zip(self.order, starts, self._ends[1:], restored[1:], strict=True)]

    def matrix(self) -> NDArray[Any]:
        """The work that each repair gets in each step: a row for each step from 1, a column for each item of `order`.

        Raises InputError past 100 million cells; `schedule` holds the same facts at any size.
        """
        if self.steps * len(self.order) > _MOST_MATRIX_CELLS:
            raise InputError(f"a matrix of {self.steps} steps × {len(self.order)} repairs is too large; use schedule.")
        counts = self.problem.internal.counts
        whole = counts.work_unit.denominator == 1 and self._work_done[-1] * counts.work_unit < 2**63
        matrix = np.zeros((self.steps, len(self.order)), np.int64 if whole else np.float64)
        for column, repair in enumerate(self.schedule):
            given, needed = self._work_done[column : column + 2]
            for step in range(repair.start_step, repair.finish_step + 1):
                until = min(needed, arrived_by(step, counts.arrived, counts.rate))
                matrix[step - 1, column], given = plain((until - given) * counts.work_unit), until
        return matrix

    def verdict(self) -> str:
        """How good the plan is known to be, in words. The gap is rounded up, so that the words stay true."""
        if self.optimal:
            return "proven optimal"
        return f"at most {max(0.01, np.ceil(self.gap * 10_000) / 100):.2f}% below the best possible"

    def summary(self) -> str:
        return (
            f"{len(self.order):,} repairs in {self.steps:,} steps: total utility {self.total_utility:,}, "
            f"lost utility {self.lost_utility:,}; {self.verdict()}"
        )

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.summary()}>"
