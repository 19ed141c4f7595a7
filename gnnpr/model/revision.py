"""What a re-plan knows of the plan before it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gnnpr.model.amounts import Amount

DONE, DONE_EARLIER, UNDER_WAY, NOT_STARTED = "done", "done earlier", "under way", "not started"


class Job(NamedTuple):
    """A row of a plan, with the progress that is marked in it. None stands for an empty cell."""

    ends: tuple[Hashable, ...]  # a node, or a link as `Problem.elements` names it
    crew: int | None = None
    start_step: int | None = None
    finish_step: int | None = None
    demand: Amount | None = None
    status: str = ""
    work_left: Amount | None = None
    times: tuple[Amount, ...] | None = None  # under a roster: leave, arrive, start and finish, in steps from 0

    @property
    def element(self) -> Hashable:
        return self.ends[0] if len(self.ends) == 1 else self.ends

    @property
    def done(self) -> bool:
        return self.status in (DONE, DONE_EARLIER)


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
    """

    step: int
    done: tuple[Job, ...]
    work_left: dict[Hashable, Amount]
    new: tuple[Hashable, ...]
    moved: dict[Hashable, tuple[int | None, int]]
    old_order_loses: int | float
    changes: tuple[str, ...] = ()

    def record(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "done": [job.element for job in self.done],
            "new": self.new,
            "moved": [
                {"element": element, "crew": crew, "finish_step": end} for element, (crew, end) in self.moved.items()
            ],
            "old_order_loses": self.old_order_loses,
            "changes": self.changes,
        }
