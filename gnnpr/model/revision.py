"""What a re-plan knows of the plan before it."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gnnpr.model.amounts import Amount

Ends = tuple[Hashable, ...]  # a node alone, or a link as `Problem.elements` names it
JobKey = tuple[Ends, int]  # an element, and how many of its stages are still to follow the job
DONE, DONE_EARLIER, UNDER_WAY, EN_ROUTE, NOT_STARTED = "done", "done earlier", "under way", "en route", "not started"
SENT = "sent earlier"  # as a re-plan writes `en route`, so that the next can tell it from a new mark


class PlanRow(NamedTuple):
    """A row of a plan, with the progress that is marked in it. None stands for an empty cell.

    Stages count from the last, since a damage list loses those that are done, and gains new ones, at the front.
    """

    ends: Ends
    crew: int | None = None
    start_step: int | None = None
    finish_step: int | None = None
    demand: Amount | None = None
    status: str = ""
    work_left: Amount | None = None
    times: tuple[Amount, ...] | None = None  # start and finish in steps from 0; under a roster, after leave and arrive
    stages_after: int = 0
    terms: Mapping[str, Any] = {}  # such as `skill`, where the row gives them and not the network
    restored: Sequence[str] = ()  # the labels of the nodes that its end was to bring back

    @property
    def key(self) -> JobKey:
        return self.ends, self.stages_after

    @property
    def span(self) -> tuple[Any, ...]:
        """The times of its start and its end, to a step where the row has no others; infinite if it has neither."""
        if self.times:
            return self.times[-2:]
        return (self.start_step or self.finish_step or math.inf) - 1, self.finish_step or math.inf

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


class Slot(NamedTuple):
    """Who does a job, by the crew's name or number, and from when to when, in steps gone by."""

    crew: Hashable
    start: Amount
    end: Amount


class Move(NamedTuple):
    """A job whose crew or end has changed. `name` is for people to read, and `before` is None for new damage."""

    name: str
    before: Slot | None
    after: Slot
    element: Hashable
    stage: int | None


class Slip(NamedTuple):
    """A place that is back later than the plan before said, in steps gone by."""

    node: Hashable
    promised: Amount
    expected: Amount


@dataclass(frozen=True)
class Revision:
    """What a re-plan changed. An element is a node's id, or the two ends of a link; an earlier stage is a `StageOf`.

    Attributes:
        step: the first step of the re-plan.
        done: every repair that has ended, with its `element`, `crew`, `start_step` and `finish_step` where known.
        work_left: the work left on each element, where that is not the network's demand.
        new: the elements to repair that the plan before lacked.
        moved: for each element whose crew or last step has changed, the crew and the last step that it had.
        old_order_loses: the utility lost from `step` on by keeping to the old order, with new damage last.
        changes: all this in sentences.
        terms: the `skill`, `priority` and the like of each job for which the plan's rows give them.
        moves: each job that is new or has changed, with its `name`, and the `crew`, `start` and `end` that it had
            `before` and has `after`.
        slipped: each `node` that is `expected` back later than it was `promised`, the longest delay first.
        notes: those of the `changes` that are about neither one job nor one place.
        en_route: the jobs that their crews are on the way to.
    """

    step: int
    done: tuple[PlanRow, ...]
    work_left: dict[Hashable, Amount]
    new: tuple[Hashable, ...]
    moved: dict[Hashable, tuple[int | None, int]]
    old_order_loses: int | float
    changes: tuple[str, ...] = ()
    terms: dict[Hashable, Mapping[str, Any]] = field(default_factory=dict)
    moves: tuple[Move, ...] = ()
    slipped: tuple[Slip, ...] = ()
    notes: tuple[str, ...] = ()
    en_route: tuple[Hashable, ...] = ()

    @property
    def by_crew(self) -> dict[Hashable, dict[str, list[Move]]]:
        """The `moves` that each crew has `gained`, `lost` to another, or only `moved` in time."""
        crews: dict[Hashable, dict[str, list[Move]]] = defaultdict(lambda: {"gained": [], "lost": [], "moved": []})
        for move in self.moves:
            had, has = move.before and move.before.crew, move.after.crew
            crews[has]["moved" if had == has else "gained"].append(move)
            if had not in (None, has):
                crews[had]["lost"].append(move)
        return dict(crews)
