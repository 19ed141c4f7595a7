"""What every output of a plan lists: its repairs, and the return of each node."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from gnnpr.errors import SimulationError
from gnnpr.formats.tables.cells import rounded
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.model.restoration import NEVER
from gnnpr.model.result import Result
from gnnpr.model.service_rules import CONNECTED
from gnnpr.timing.roster import RouteTimetable, Visit


class Returns(NamedTuple):
    """For each node, the number of finished repairs from which it gets some service, and all of it; or NEVER."""

    first: Sequence[int]
    full: Sequence[int]

    @property
    def known(self) -> bool:
        """A simulator of the user's may give only totals."""
        return any(moment != NEVER for moment in self.first)


class Entry(NamedTuple):
    """A repair, with what a reader of the schedule wants beside it."""

    element: Hashable
    item: Node | Link
    start_step: int
    finish_step: int
    crew: int
    utility_restored: int | float
    restored: list[Hashable]  # the nodes that are wholly back when it ends
    first_restored: list[Hashable]  # those that get their first service then
    visit: Visit | None  # under a roster

    @property
    def ends(self) -> tuple[Hashable, ...]:
        """A node alone, or the two ends of a cut link. A further parallel link is its ParallelLink."""
        return (self.element,) if isinstance(self.item, Node) else self.element  # type: ignore[return-value]

    @property
    def link_id(self) -> Hashable | None:
        return None if isinstance(self.item, Node) else self.item.id

    @property
    def demand(self) -> int | float:
        return plain(self.item.demand)


_returns: WeakKeyDictionary[Result, Returns] = WeakKeyDictionary()


def returns_of(result: Result) -> Returns:
    """They may take more simulations. A simulator that breaks down meanwhile, or Ctrl-C, does not cost the plan."""
    if result not in _returns:
        try:
            _returns[result] = Returns(result.restoration.first_return, result.restoration.full_return)
        except (SimulationError, KeyboardInterrupt) as error:
            cause = "The simulator failed" if isinstance(error, SimulationError) else "Interrupted"
            logging.getLogger("gnnpr").warning("%s, so the plan lacks each node's return.", cause)
            unknown = [NEVER] * len(result.problem.nodes)
            _returns[result] = Returns(unknown, unknown)
    return _returns[result]


def entries(result: Result) -> Iterator[Entry]:
    """The repairs, in the plan's order."""
    timetable, items, levels = result.timetable, result.problem.internal.items, result.restoration.levels
    moment_of = {position: moment for moment, position in enumerate(timetable.finishing, 1)}
    first, full = (_nodes_by_moment(result.problem, moments) for moments in returns_of(result))
    for position, element in enumerate(result.order):
        moment = moment_of[position]
        gain = levels[moment] - levels[moment - 1]
        yield Entry(
            element,
            items[timetable.repairs[position]],
            *timetable.steps_of(position),
            timetable.crews[position],
            rounded(gain) if isinstance(gain, float) else plain(gain),
            full.get(moment, []),
            first.get(moment, []),
            timetable.visits[position] if isinstance(timetable, RouteTimetable) else None,
        )


def _nodes_by_moment(problem: Problem, moments: Sequence[int]) -> dict[int, list[Hashable]]:
    nodes: dict[int, list[Hashable]] = {}
    for node, moment in zip(problem.nodes, moments, strict=True):
        if moment > 0:
            nodes.setdefault(moment, []).append(node.id)
    return nodes


def moment_times(result: Result) -> list[Amount]:
    """When the plan begins, and then when each repair ends, earliest first; in steps from 0."""
    timetable = result.timetable
    return [timetable.step_at[0], *(timetable.times_of(position)[1] for position in timetable.finishing)]


def has_crews(result: Result) -> bool:
    return result.problem.crews != (1,) or bool(result.problem.roster)


def is_simulated(result: Result) -> bool:
    """Whether a node may get a part of its service."""
    return result.service != CONNECTED


def tells_returns(result: Result) -> bool:
    """Whether a table of each node's return says more than the schedule does."""
    return is_simulated(result) or bool(result.problem.roster or result.problem.clock)


def crew_name(problem: Problem, crew: int | None) -> Hashable:
    """The name of a roster's crew; any other goes by its number."""
    return problem.roster[crew - 1].name if problem.roster and crew else crew


def shared_ends(links: Sequence[Link]) -> set[frozenset[Hashable]]:
    """The pairs of nodes between which a link with an id runs beside another."""
    named = {frozenset(link[:2]) for link in links if link.id is not None}
    counts = Counter(ends for link in links if (ends := frozenset(link[:2])) in named) if named else {}
    return {ends for ends, count in counts.items() if count > 1}


def plan_version(result: Result) -> int:
    """The lowest version that holds the plan, so that only a release that would misread it refuses it."""
    problem = result.problem
    done_beside = any(hasattr(job.ends, "id") for job in result.revision.done) if result.revision else False
    if is_simulated(result) or problem.roster or done_beside or shared_ends(problem.links):
        return 3
    return 2 if has_crews(result) or result.revision else 1
