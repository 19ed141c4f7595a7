"""A problem's amounts as exact integers."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from gnnpr.model.amounts import Amount, in_common_unit
from gnnpr.model.rules import step_of


class Counts(NamedTuple):
    """Each element's amounts as whole multiples of a unit, unbounded; 0 for an element that is unreachable."""

    utility: list[int]
    utility_unit: Fraction
    demand: list[int]
    work_unit: Fraction
    arrived: list[int]  # with `rate`, one crew's resources as `step_of` takes them
    rate: int
    tick: Amount = 1  # the length of what is counted as a step; below 1 for a problem in ticks

    @property
    def steps(self) -> int:
        """The steps that one crew needs for all the work."""
        return step_of(sum(self.demand), self.arrived, self.rate)


def count(utility: Sequence[Amount], demand: Sequence[Amount], resources: Sequence[Amount]) -> Counts:
    utilities, utility_unit = in_common_unit(utility)
    work, work_unit = in_common_unit([*demand, *resources])
    demands, supply = work[: len(demand)], work[len(demand) :]
    return Counts(utilities, utility_unit, demands, work_unit, [0, *accumulate(supply[:-1])], supply[-1])
