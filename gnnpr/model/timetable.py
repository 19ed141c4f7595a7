"""What a timing makes of a plan: when each repair runs, and by which crew. It knows nothing of service."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints

Routes = Sequence[Ints]  # the elements that each crew of a roster repairs, in turn
Plan = Ints | Routes  # an order of the failed elements, or routes


@dataclass(frozen=True, eq=False)
class Timetable(ABC):
    """A *position* is an index into `repairs`. A *moment* is a number of finished repairs, from 0 to all of them.

    A *time* is in steps gone by, so that 2.5 is the middle of step 3.
    """

    problem: Problem
    repairs: tuple[int, ...]  # the element at each position; each crew's come in the order in which it does them
    crews: tuple[int, ...]  # the crew at each position, from 1
    finishing: tuple[int, ...]  # the positions in the order in which their repairs end
    step_at: tuple[int, ...]  # the step of each moment; for moment 0, the step before the first
    horizon: int  # the steps over which totals are summed; the same for every plan of the problem

    @cached_property
    def time_at(self) -> tuple[Amount, ...]:
        """The time from which each moment counts: in real time its repair's end, else the beginning of that step.

        Moment m lasts until `time_at[m + 1]`, and the loss is the sum of what each moment lacks times its length.
        """
        if self.problem.real_time:
            return (self.step_at[0], *(self.times_of(position)[1] for position in self.finishing))
        return (self.step_at[0], *(step - 1 for step in self.step_at[1:]))

    @property
    @abstractmethod
    def plan(self) -> Plan:
        """The plan that gives this timetable."""

    @abstractmethod
    def steps_of(self, position: int) -> tuple[int, int]:
        """The first and the last step in which a repair gets work."""

    @abstractmethod
    def times_of(self, position: int) -> tuple[Amount, Amount]:
        """The times at which the work on a repair starts and ends."""

    @abstractmethod
    def work_by_step(self, position: int) -> Iterator[tuple[int, Amount]]:
        """Steps, each with work that the repair gets in it. A step may come more than once."""
