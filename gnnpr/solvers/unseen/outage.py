"""A problem whose damage may be unseen, and what a policy may know of it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError
from gnnpr.model.chances import UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.problem import has_chances as has_chances  # released here
from gnnpr.model.rules import Ints
from gnnpr.model.service_rules import CONNECTED
from gnnpr.solvers.connectivity.instance import Instance
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of

Floats = NDArray[np.float64]
Status = NDArray[np.int8]
UNSEEN, FRONTIER, WORKING = range(3)
_OR_PLAN = "use plan (solve), which takes all that has a demand as damaged."


class Outage(NamedTuple):
    """An Instance, each of whose nodes needs its demand only with some chance. Those without a demand have chance 0."""

    instance: Instance
    chance: Floats
    is_link: NDArray[np.bool_]


class Observation(NamedTuple):
    """All that a policy is given. It holds nothing of the world, so a policy cannot know what is not in sight."""

    outage: Outage
    status: Status  # of each node of the instance; those on the frontier are damaged
    work: int = 0  # done so far
    last_plan: Ints | None = None  # the policy's own answer before the last repair

    @property
    def frontier(self) -> Ints:
        return np.flatnonzero(self.status == FRONTIER)

    @property
    def nodes_out(self) -> int:
        """How many nodes do not work, an undamaged group counting as one."""
        return int(np.count_nonzero((self.status != WORKING) & ~self.outage.is_link))


# For each observation, in which some node is still out: nodes of the instance, starting with the one to repair now.
# The answer may leave out the worst of the frontier, and may go on beyond the frontier.
Policy = Callable[[Sequence[Observation]], list[Ints]]


def outage_of(problem: Problem) -> Outage:
    """Raises InputError for another rule of service, a roster, two layers, several crews or an unreadable chance."""
    if problem.service != CONNECTED:
        raise InputError(
            f"advice is for the service connected, and this problem has the service {problem.service_name}; ask with "
            f'--service connected (service="connected"), or {_OR_PLAN}'
        )
    if problem.roster:
        raise InputError(
            f"advice is for one crew that does not travel, and this problem has a roster; leave it out, or {_OR_PLAN}"
        )
    if problem.two_layers:
        raise InputError(f"unseen damage is defined for one layer, and this network has two; {_OR_PLAN}")
    if problem.crews != (1,):
        raise InputError(
            f"advice is for one crew, and this problem has {problem.crews[-1]}; ask with --crews 1 (crews=1), or "
            + _OR_PLAN
        )
    for item in problem.nodes + problem.links:
        if isinstance(item.chance, UnreadChance):
            raise InputError(item.chance.message)
    elements = reduction_of(problem).elements
    chance = np.where(elements < 0, 0, chances_of(problem)[elements])
    return Outage(instance_of(problem), chance, is_link=elements >= len(problem.nodes))


def chances_of(problem: Problem) -> Floats:
    """The chance that each of `problem.elements` is damaged."""
    return np.array([item.chance if item.demand else 0 for item in problem.internal.items], np.float64)
