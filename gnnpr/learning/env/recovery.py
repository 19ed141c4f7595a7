"""A recovery in progress, advanced by the paper's action: an ordered pair of nodes."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled
from gnnpr.model.rules import Ints, arrived_by, step_of
from gnnpr.solvers.instance import Instance

HIDDEN, FRONTIER, WORKING = range(3)
NONE = -1
Status = NDArray[np.int8]


class Pair(NamedTuple):
    """`first` is worked on, and `second` takes what that step has left. It is NONE where nothing would be left."""

    first: int
    second: int = NONE


class Recovery:
    """The state of an Instance part-way through its repairs. A node once started comes first in the next pair."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.status: Status = np.full(len(instance.demand), HIDDEN, np.int8)
        self.order: list[int] = []
        self.work = 0  # in finished repairs
        self.spent = 0  # that, and what the started node has had
        self.started = NONE
        self.lost = 0
        self.repairs_left = int(np.count_nonzero(instance.demand))
        self._arrived: list[int] = instance.arrived.tolist()
        bring_back(instance, self.status, 0)

    @property
    def done(self) -> bool:
        return not self.repairs_left

    def step_of(self, work: int) -> int:
        return step_of(work, self._arrived, self.instance.rate)

    def frontier(self) -> Ints:
        return np.flatnonzero(self.status == FRONTIER)

    def first_choices(self) -> Ints:
        return self.frontier() if self.started == NONE else np.array([self.started])

    def second_choices(self, first: int, one_step: bool = False) -> Ints:
        """The nodes that can take the leftover of `first`, those that it opens up included; none without a leftover.

        With `one_step`, there is a leftover only if `first` ends within the current step.
        """
        if not self.leaves_resources(first, one_step) or self.repairs_left == 1:
            return np.empty(0, np.int64)
        status = self.status.copy()
        bring_back(self.instance, status, first)
        return np.flatnonzero(status == FRONTIER)

    def leaves_resources(self, first: int, one_step: bool = False) -> bool:
        return self.work + int(self.instance.demand[first]) < self._horizon(first, one_step)

    def can_repair(self, node: int) -> bool:
        return self.status[node] == FRONTIER

    def play(self, pair: Pair, one_step: bool = False) -> None:
        """Spend resources down the pair until the end of the step in which its first node is repaired.

        With `one_step`, stop at the end of the current step. Resources that outlast both nodes wait for the next pair.
        """
        horizon = self._horizon(pair.first, one_step)
        for node in pair:
            if node == NONE or self.spent == horizon or self.done:
                break
            if not self.can_repair(node) or self.started not in (NONE, node):
                raise ValueError(f"{pair} is not a legal action")
            if self.work + int(self.instance.demand[node]) > horizon:
                self.started, self.spent = node, horizon
            else:
                self.repair(node)
        if not one_step and self.started != NONE and not len(self.second_choices(self.started)):
            self.repair(self.started)  # nothing is left to decide about it

    def repair(self, node: int) -> None:
        """Finish one frontier node."""
        back = bring_back(self.instance, self.status, node)
        self.order += back.tolist()
        self.work = self.spent = self.work + int(self.instance.demand[node])
        self.lost += int(self.instance.utility[back].sum()) * (self.step_of(self.work) - 1)
        self.started = NONE
        self.repairs_left -= 1

    def copy(self) -> Self:
        other = copy(self)
        other.status, other.order = self.status.copy(), list(self.order)
        return other

    def after(self, node: int) -> Self:
        """A copy in which `node` is repaired."""
        later = self.copy()
        later.repair(node)
        return later

    def committed(self) -> Self:
        """The state in which the next free choice is made: this one, with any started repair finished."""
        return self if self.started == NONE else self.after(self.started)

    def _horizon(self, first: int, one_step: bool) -> int:
        work = self.spent + 1 if one_step else self.work + int(self.instance.demand[first])
        return arrived_by(self.step_of(work), self._arrived, self.instance.rate)


@compiled
def bring_back(instance: Instance, status: Status, node: int) -> Ints:
    """Mark `node` and the undamaged groups behind it as working, and return them."""
    back = np.empty(1 + instance.indptr[node + 1] - instance.indptr[node], np.int64)
    back[0], status[node] = node, WORKING
    scanned, count = 0, 1
    while scanned < count:
        v = back[scanned]
        scanned += 1
        for w in instance.indices[instance.indptr[v] : instance.indptr[v + 1]]:
            if status[w] == HIDDEN:
                status[w] = FRONTIER if instance.demand[w] else WORKING
                if not instance.demand[w]:
                    back[count] = w
                    count += 1
    return back[:count]
