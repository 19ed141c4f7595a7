"""What a family of solvers offers to the table of methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gnnpr.model.amounts import Utility
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.scoring import result_of
from gnnpr.solvers.budget import Budget, Incumbent

Guide = Callable[[Problem, Budget], Ints]  # a learned order of the failed elements, which a search may start from


class Solver(ABC):
    """The solvers for one problem. They may keep plans and losses in forms of their own: see `plan` and `utility`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.guide: Guide | None = None

    @abstractmethod
    def greedy(self) -> Ints:
        """The order of a sensible dispatcher, who repairs what brings the most for the work."""

    @abstractmethod
    def quick_bound(self) -> Any:
        """A loss that no plan goes below, found in about the time of one greedy plan."""

    @abstractmethod
    def optimise(self, method: str, incumbent: Incumbent, rng: np.random.Generator, start: Plan | None) -> None:
        """Offer plans and bounds to the incumbent until its budget is over. It gets a plan even with no budget."""

    def plan(self, found: Any) -> Plan:
        """The plan behind one that `optimise` has offered."""
        return found

    def utility(self, loss: Any) -> Utility:
        """The utility behind a loss or a bound of this solver's."""
        return loss

    def result(self, plan: Plan, bound: Any, method: str, *, rough_bound: bool = False) -> Result:
        return result_of(self.problem, plan, self.utility(bound), method, rough_bound=rough_bound)
