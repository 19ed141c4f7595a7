"""What a re-plan knows of the plan before it."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gnnpr.model.amounts import Amount

Ends = tuple[Hashable, ...]  # a node alone, or a link as `Problem.elements` names it
DONE, DONE_EARLIER, UNDER_WAY, NOT_STARTED = "done", "done earlier", "under way", "not started"


class PlanRow(NamedTuple):
    """A row of a plan, with the progress that is marked in it. None stands for an empty cell."""

    ends: Ends
    crew: int | None = None
    start_step: int | None = None
    finish_step: int | None = None
    demand: Amount | None = None
    status: str = ""
    work_left: Amount | None = None
    times: tuple[Amount, ...] | None = None  # start and finish in steps from 0; under a roster, after leave and arrive
    skill: Any = None
    not_before: Amount | None = None

    @property
    def element(self) -> Hashable:
        return self.ends[0] if len(self.ends) == 1 else self.ends

    @property
    def done(self) -> bool:
        return self.status in (DONE, DONE_EARLIER)


class History(NamedTuple):
    """All that has happened before a re-plan, for a rule of service to replay. Times are steps gone by.

    Elements go by their numbers in a problem that has all the damage, mended or not, and that begins with step 1.
    """

    now: Amount
    found: dict[int, Amount]  # when each was reported, for the damage that the first plan did not know
    started: dict[int, Amount]  # when a crew began on each that is mended or begun
    mended: dict[int, Amount]  # in the order in which they were


@dataclass(frozen=True)
class Revision:
    """What a re-plan changed. An element is a node's id, or the two ends of a link.

    Attributes:
        step: the first step of the re-plan.
        done: every repair that has ended, with its `element`, `crew`, `start_step` and `finish_step` where known.
        work_left: the work left on each element, where that is not the network's demand.
        new: the elements to repair that the plan before lacked.
        moved: for each element whose crew or last step has changed, the crew and the last step that it had.
        old_order_loses: the utility lost from `step` on by keeping to the old order, with new damage last.
        changes: all this in sentences.
        terms: the `skill` and `not_before` of each job for which the plan's rows give them.
    """

    step: int
    done: tuple[PlanRow, ...]
    work_left: dict[Hashable, Amount]
    new: tuple[Hashable, ...]
    moved: dict[Hashable, tuple[int | None, int]]
    old_order_loses: int | float
    changes: tuple[str, ...] = ()
    terms: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
