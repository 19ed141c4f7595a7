"""The rules of unseen damage, played in many worlds at once. A *world* is one draw of what is damaged."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import kernel
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.instance import Instance, step_at
from gnnpr.solvers.unseen.outage import FRONTIER, UNSEEN, WORKING, Observation, Outage, Policy, Status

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
        self.status = np.full(damaged.shape, UNSEEN, np.int8)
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
        stack = np.empty(len(self.outage.chance), np.int64)
        _repair(self.outage.instance, self.damaged, self.status, self.back_at, self.work, worlds, nodes, stack)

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


@kernel
def _repair(
    instance: Instance,
    damaged: Damage,
    status: Status,
    back_at: Ints,
    work: Ints,
    worlds: Ints,
    nodes: Ints,
    stack: Ints,
) -> None:
    for position, world in enumerate(worlds):
        v = nodes[position]
        work[world] += instance.demand[v]
        step = step_at(instance, work[world])
        status[world, v] = WORKING
        stack[0], waiting = v, 1
        while waiting:
            waiting -= 1
            v = stack[waiting]
            back_at[world, v] = step
            for arc in range(instance.indptr[v], instance.indptr[v + 1]):
                w = instance.indices[arc]
                if status[world, w] == UNSEEN:
                    status[world, w] = FRONTIER if damaged[world, w] else WORKING
                    if not damaged[world, w]:
                        stack[waiting] = w
                        waiting += 1
