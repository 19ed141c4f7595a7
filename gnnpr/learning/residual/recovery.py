"""The recovery that a GNN plays: it offers only the repairs that some best plan may take."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from gnnpr.learning.env.recovery import WORKING, Recovery
from gnnpr.learning.residual.graph import candidate_repairs, folded_graph, residual_graph
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import order_starting_with
from gnnpr.solvers.graph import Graph
from gnnpr.solvers.instance import Instance

T = TypeVar("T")


class PrunedRecovery(Recovery):
    """Of several cut links to one node, only the cheapest is offered, and none that leads nowhere new.

    Once all utility is back, the other repairs follow by themselves, since their order changes nothing.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.folded = folded_graph(instance)
        self.remaining_utility = int(instance.utility.sum())
        self._cache: dict[Hashable, Any] = {}  # by name; and by node, the cache of the state after that repair
        self._finish_if_all_is_back()

    def cached(self, name: str, make: Callable[[], T]) -> T:
        """What is worked out once for this state. Copies of a recovery share it for as long as they repair alike."""
        if name not in self._cache:
            self._cache[name] = make()
        return self._cache[name]

    @property
    def residual(self) -> Graph:
        whole, members, _ = self.folded
        return self.cached("residual", lambda: residual_graph(whole, self.status, self.work, members))

    def frontier(self) -> Ints:
        """In the order of the residual graph's candidates."""
        return self.cached("frontier", lambda: candidate_repairs(self.residual))

    def second_choices(self, first: int, one_step: bool = False) -> Ints:
        if not self.leaves_resources(first, one_step):
            return np.empty(0, np.int64)
        return self.after(first).frontier()

    def repair(self, node: int) -> None:
        done = len(self.order)
        super().repair(node)
        self.remaining_utility -= int(self.instance.utility[self.order[done:]].sum())
        self._cache = self._cache.setdefault(node, {})
        self._finish_if_all_is_back()

    def _finish_if_all_is_back(self) -> None:
        if not self.remaining_utility and not self.done:
            self.order = order_starting_with(self.instance, np.array(self.order, np.int64)).tolist()
            self.status[:], self.repairs_left = WORKING, 0
