"""A problem whose damage may be unseen, what a policy may know of it, and its rules played in many worlds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.errors import InputError
from gnnpr.learning.features import (
    step_for,
)
from gnnpr.learning.state import FRONTIER, HIDDEN, WORKING, Status, bring_back
from gnnpr.model.amounts import UnreadChance
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.model.rules import Floats, Ints
from gnnpr.solvers.instance import Instance, instance_of, reduction_of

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
        if item.demand and (item.earlier_stages or item.after or item.priority or item.deadline is not None):
            raise InputError(f"advice knows no stages, `after`, priorities or deadlines; leave them out, or {_OR_PLAN}")
    elements = reduction_of(problem).elements
    chance = np.where(elements < 0, 0, chances_of(problem)[elements])
    return Outage(instance_of(problem), chance, is_link=elements >= len(problem.nodes))


def chances_of(problem: Problem) -> Floats:
    """The chance that each of `problem.elements` is damaged."""
    return np.array([item.chance if item.demand else 0 for item in problem.internal.items], np.float64)


# The rules of unseen damage, played in many worlds at once. A *world* is one draw of what is damaged.


Damage = NDArray[np.bool_]  # a row for each world, a column for each node of the instance


def draw(outage: Outage, count: int, rng: np.random.Generator) -> Damage:
    return rng.random((count, len(outage.chance))) < outage.chance


def first_observation(outage: Outage) -> Observation:
    """The start, if all that comes into sight and can be damaged is."""
    return Worlds(outage, outage.chance[None] > 0).observe(0)


class Worlds:
    """Recoveries of one outage, each under its own damage."""

    def __init__(self, outage: Outage, damaged: Damage) -> None:
        self.outage, self.damaged = outage, damaged
        self.status = np.full(damaged.shape, HIDDEN, np.int8)
        self.back_at = np.zeros(damaged.shape, np.int64)  # the step from which a node works; 0 for the start
        self.work = np.zeros(len(damaged), np.int64)
        self._plans: dict[int, Ints] = {}
        self.repair(np.arange(len(damaged)), np.zeros(len(damaged), np.int64))  # the root, which needs no work

    def observe(self, world: int) -> Observation:
        return Observation(self.outage, self.status[world].copy(), int(self.work[world]), self._plans.get(world))

    def nodes_out(self) -> Ints:
        """How many nodes are out in each world. A recovery ends with the last of them, even if links are still cut."""
        return np.count_nonzero((self.status != WORKING) & ~self.outage.is_link, axis=1)

    def lost(self) -> Ints:
        """The utility that the nodes which are back have lost, in each world."""
        return np.maximum(self.back_at - 1, 0) @ self.outage.instance.utility

    def repair(self, worlds: Ints, nodes: Ints) -> None:
        """In each of `worlds`, a node of its frontier."""
        _repair(self.outage.instance, self.damaged, self.status, self.back_at, self.work, worlds, nodes)

    def play(self, policy: Policy, report: Callable[[float], None] | None = None) -> "Worlds":
        """Follow a policy to the end. Worlds that look the same are asked about once. `report` gets the share done."""
        total = self.nodes_out().sum()
        while (out := self.nodes_out()).any():
            if report:
                report(1 - out.sum() / total)
            unfinished = np.flatnonzero(out)
            states = {world: (self.status[world].tobytes(), self.work[world]) for world in unfinished.tolist()}
            asked = {state: world for world, state in states.items()}
            answers = dict(zip(asked, policy([self.observe(world) for world in asked.values()]), strict=True))
            self._plans = {world: answers[state] for world, state in states.items()}
            self.repair(unfinished, np.array([plan[0] for plan in self._plans.values()], np.int64))
        return self


@compiled
def _repair(
    instance: Instance, damaged: Damage, status: Status, back_at: Ints, work: Ints, worlds: Ints, nodes: Ints
) -> None:
    for position, world in enumerate(worlds):
        work[world] += instance.demand[nodes[position]]
        for v in bring_back(instance, damaged[world], status[world], nodes[position]):
            back_at[world, v] = step_for(instance, work[world])
