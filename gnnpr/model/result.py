"""What a plan is worth: the service that it restores, and how far from the best it can be."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError, listed
from gnnpr.model.amounts import Utility, plain
from gnnpr.model.details import Details, Operation
from gnnpr.model.problem import Problem
from gnnpr.model.records import DESCRIPTIONS, Repair
from gnnpr.model.revision import Revision
from gnnpr.model.rules import Floats
from gnnpr.model.timing import Timetable, horizon_of
from gnnpr.printable import number

NEVER = -1

_MOST_MATRIX_CELLS = 10**8


class State(NamedTuple):
    """The service under one set of finished repairs."""

    total: float
    served: Floats | None = None  # the utility that each node gives; None where a simulator tells only the total
    flows: Floats | None = None  # through each of the problem's circuits, from its source to its target


class Restoration(ABC):
    """Service over the moments of a timetable. Each lasts from its `time_at` to the next."""

    full: Utility  # what the wholly repaired network serves in a step
    lost: Utility
    estimated: bool = False  # there was no time to simulate every state, so some `levels`, and `lost`, are estimates

    @property
    @abstractmethod
    def levels(self) -> Sequence[Utility]:
        """The utility served from each moment on. It never falls, and never passes `full`."""

    @property
    @abstractmethod
    def first_return(self) -> Sequence[int]:
        """For each node, the first moment at which it gets any service; NEVER if it gets none, or is not known to."""

    @property
    @abstractmethod
    def full_return(self) -> Sequence[int]:
        """For each node, the moment from which it always gets all that it gets in the end; or NEVER."""

    @abstractmethod
    def state(self, moment: int) -> State:
        """The state that gives the service of a moment."""

    @property
    def details(self) -> Details:
        """What else the rule knows of the plan. It is worked out only when it is asked for."""
        return Details()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A scored plan, with a bound on all plans. It cannot be changed.

    Made by `solve` and `score`. The constructor, `timetable`, `restoration`, `least_lost` and `rough_bound` are
    private.

    Attributes:
        method: the method that made the plan, or `given`.
        revision: for a plan from `replan`, what changed; otherwise None.
        priority_cost: how much more it loses than the method's plan without priorities and deadlines. None where
            there are none, or the plan was given.
    """

    timetable: Timetable
    restoration: Restoration
    least_lost: Utility  # no plan loses less
    method: str
    rough_bound: bool = field(kw_only=True)  # no time went into the bound, so a wide gap says little about the plan
    revision: Revision | None = field(default=None, kw_only=True)
    priority_cost: int | float | None = field(default=None, kw_only=True)

    @property
    def problem(self) -> Problem:
        """The problem that the plan is for."""
        return self.timetable.problem

    @property
    def service(self) -> str:
        """The rule of service under which the plan is scored and bounded."""
        return self.problem.service_name

    @cached_property
    def routes(self) -> dict[Hashable, list[Hashable]]:
        """Each crew's repairs in turn, by its name; by its number where there is no roster."""
        roster, crews = self.problem.roster, self.timetable.crews
        names: list[Hashable] = [crew.name for crew in roster] if roster else list(range(1, max(crews, default=1) + 1))
        routes: dict[Hashable, list[Hashable]] = {name: [] for name in names}
        for element, crew in zip(self.order, crews, strict=True):
            routes[names[crew - 1]].append(element)
        return routes

    @cached_property
    def order(self) -> list[Hashable]:
        """The ids of the failed nodes in repair order. A cut link is (source, target), an earlier stage a `StageOf`."""
        return [job.id for job in self.timetable.job_at]

    @property
    def missed_deadlines(self) -> list[Hashable]:
        """The items of `order` that end after their deadlines."""
        return [self.order[position] for position in self.timetable.late]

    @cached_property
    def rank(self) -> tuple[Any, ...]:
        """Of two plans the lower is better: by priorities, deadlines, and the loss with what changes of crew cost."""
        return *self.timetable.faults, self.restoration.lost + self.timetable.change_cost

    @cached_property
    def unreachable(self) -> list[Hashable]:
        """The nodes that cannot work whatever is repaired."""
        return list(self.problem.unreachable)

    @property
    def steps(self) -> int:
        """The step in which the last repair ends."""
        return self.timetable.step_at[-1]

    @cached_property
    def horizon(self) -> int:
        """The steps over which totals are summed: those that one crew would need, the same for every plan."""
        return horizon_of(self.problem)

    @property
    def lost_utility(self) -> int | float:
        """The service that is missed: what is lacking of full service, summed over time, in utility × steps."""
        return plain(self.restoration.lost)

    @property
    def estimated(self) -> bool:
        """Whether the loss and the total are estimates, because there was no time to simulate every state."""
        return self.restoration.estimated

    @property
    def total_utility(self) -> int | float:
        """The utility served, summed over the `horizon`."""
        return plain(self._everything - self.restoration.lost)

    @property
    def upper_bound(self) -> int | float:
        """No plan has a higher total."""
        return plain(self._everything - self.least_lost)

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven best; `upper_bound` then equals `total_utility`."""
        return not self.estimated and self.restoration.lost == self.least_lost

    @property
    def loss_gap(self) -> float:
        """No plan avoids more than this share of the plan's lost utility, from 0 to 1."""
        lost = self.restoration.lost
        return float(1 - Fraction(self.least_lost) / Fraction(lost)) if self.least_lost < lost else 0.0

    @property
    def gap(self) -> float:
        """The most by which the total can lie below the best possible, as a share of the bound, from 0 to 1."""
        return (self.upper_bound - self.total_utility) / self.upper_bound if self.upper_bound else 0.0

    @cached_property
    def schedule(self) -> list[Repair]:
        """A Repair for each item of `order`."""
        timetable, elements = self.timetable, self.problem.elements
        restored: list[list[Hashable]] = [[] for _ in timetable.repairs]
        for node, moment in zip(self.problem.nodes, self.restoration.full_return, strict=True):
            if moment > 0:
                restored[timetable.finishing[moment - 1]].append(node.id)
        return [
            Repair(elements[job.mends], *timetable.steps_of(at), restored[at], timetable.crews[at], job.stage)
            for at, job in enumerate(timetable.job_at)
        ]

    @property
    def switching(self) -> list[Operation]:
        """The switches or valves to operate, in turn. Empty under a rule that has none."""
        return list(self.restoration.details.switching)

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
        matrix = np.zeros((steps, len(self.order)), np.int64 if whole and not self.problem.roster else np.float64)
        for position in range(len(self.order)):
            for step, work in self.timetable.work_by_step(position):
                matrix[step - before - 1, position] += plain(work)
        return matrix

    def verdict(self) -> str:
        """How good the plan is known to be, in words. The gap is rounded up, so that the words stay true."""
        if self.optimal:
            return "proven optimal"
        if self.estimated:
            return "the loss is an estimate, as there was no time to simulate the whole plan"
        if self.rough_bound:
            share = math.ceil(100 * self.loss_gap)
            rough = f"; a rough bound shows only that none avoids over {share}% of this loss" if share < 100 else ""
            return f"not compared with the best plan{rough}"
        if self.loss_gap > 0.995:
            return "not proven optimal, and no useful bound was found"
        return f"no plan avoids more than {max(0.01, math.ceil(self.loss_gap * 10_000) / 100):.2f}% of this loss"

    def summary(self) -> str:
        """The result in a line of words, with the rule under which it holds."""
        first = self.problem.first_step
        steps = f"steps {first:,}–{self.steps:,}" if first > 1 and self.order else f"{self.steps - first + 1:,} steps"
        late = [self.problem.internal.name_of(self.timetable.job_at[at]) for at in self.timetable.late]
        cost = "" if self.priority_cost is None else f"; urgent jobs first cost {number(self.priority_cost)}"
        return (
            f"{len(self.problem.failed):,} repairs in {steps}: lost utility {number(self.lost_utility)}, "
            f"total utility {number(self.total_utility)}; {self.verdict()} {DESCRIPTIONS[self.service]}{cost}"
        ) + (f"; past the deadline: {listed(late)}" if late else "")

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.summary()}>"

    def _repr_html_(self) -> str:
        """How Jupyter shows it. Reports build on this module, so they load only now."""
        return str(import_module("gnnpr.report.page").result_html(self))

    @cached_property
    def _everything(self) -> Utility:
        return self.horizon * self.restoration.full


def with_bound_of(result: Result, other: Result) -> Result:
    """What is proven beside one plan holds for every plan of the same problem."""
    least = min(max(result.least_lost, other.least_lost), result.restoration.lost)
    return replace(result, least_lost=least, rough_bound=result.rough_bound and other.rough_bound)
