"""A problem whose damage may be unseen, and what a policy may know of it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.chances import UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.records import Link, Node
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of

Floats = NDArray[np.float64]
Status = NDArray[np.int8]
UNSEEN, FRONTIER, WORKING = range(3)


class Outage(NamedTuple):
    """An Instance, each of whose nodes needs its demand only with some chance. Those without a demand have chance 0."""

    instance: Instance
    chance: Floats
    is_link: NDArray[np.bool_]


class Sight(NamedTuple):
    """All that a policy is given. It holds nothing of the world, so a policy cannot know what is not in sight."""

    outage: Outage
    status: Status  # of each node of the instance; those on the frontier are damaged
    work: int = 0  # done so far

    @property
    def frontier(self) -> Ints:
        return np.flatnonzero(self.status == FRONTIER)

    @property
    def dark(self) -> int:
        """How many nodes are out, an undamaged group counting as one."""
        return int(np.count_nonzero((self.status != WORKING) & ~self.outage.is_link))


# For each sight, in which some node is still dark: nodes of its frontier, best first. It may leave out the worst.
Policy = Callable[[Sequence[Sight]], list[Ints]]


def outage_of(problem: Problem) -> Outage:
    """Raises InputError for two layers, several crews, or a chance that could not be read."""
    if problem.two_layers:
        raise InputError(
            "unseen damage is defined for one layer, and this network has two; use plan (solve), which takes all that "
            "has a demand as damaged."
        )
    if problem.crews != (1,):
        raise InputError(
            f"advice is for one crew, and this problem has {problem.crews[-1]}; ask with --crews 1 (crews=1), or use "
            "plan (solve), which takes all that has a demand as damaged."
        )
    for item in _items(problem):
        if isinstance(item.chance, UnreadChance):
            raise InputError(item.chance.message)
    elements = reduction_of(problem).elements
    return Outage(
        instance_of(problem),
        np.where(elements < 0, 0, chances_of(problem)[elements]),
        elements >= len(problem.nodes),
    )


def chances_of(problem: Problem) -> Floats:
    """The chance that each of `problem.elements` is damaged."""
    items: list[Node | Link] = [*problem.nodes, *(link for link in problem.links if link.demand)]
    return np.array([item.chance if item.demand else 0 for item in items], np.float64)


def has_chances(problem: Problem) -> bool:
    """Whether something that a plan would repair may be intact. An unreadable chance does not count."""
    items = _items(problem)
    return any(item.demand and not isinstance(item.chance, UnreadChance) and item.chance < 1 for item in items)


def _items(problem: Problem) -> list[Node | Link]:
    return [*problem.nodes, *problem.links]
