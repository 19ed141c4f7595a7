"""A rule of service that is a Python function of the user's."""

import math
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any, cast

import numpy as np

from gnnpr.model.restoration import State
from gnnpr.service.simulated import Failed, SimulatedService

_MOST_REMEMBERED = 2**24  # amounts of single nodes, over all states


class OwnFunction(SimulatedService):
    """The function is called by one thread at a time and, within the memory above, once for a state."""

    def simulate(self, failed: Failed, before: State | None) -> State:
        states: dict[bytes, State] = self.problem.internal.derived("states", dict)
        if (key := self.key(failed)) in states:
            return states[key]
        function = cast(Callable[[frozenset[Any]], Any], self.problem.service)
        try:
            answer = function(frozenset(self.names(failed)))
        except Exception as error:
            raise self.error(f"the function raised {type(error).__name__}: {error}", failed) from error
        state = self._by_node(answer, failed) if hasattr(answer, "items") else State(self._amount(answer, failed))
        if len(states) * len(self.problem.nodes) < _MOST_REMEMBERED:
            states[key] = state
        return state

    def _by_node(self, answer: Any, failed: Failed) -> State:
        number_of, served = self.problem.internal.number_of, np.zeros(len(self.problem.nodes))
        for node, amount in answer.items():
            if node not in number_of:
                raise self.error(f"the function returned an amount for {node!r}, which is not a node", failed)
            served[number_of[node]] = self._amount(amount, failed, f" for node {node!r}")
        return State(float(served.sum()), served)

    def _amount(self, value: Any, failed: Failed, whose: str = "") -> float:
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real | Decimal) or not math.isfinite(value):
            wanted = "a finite number" if whose else "a finite number, or {node: amount}"
            raise self.error(f"the function returned {value!r:.80}{whose}, and must return {wanted}", failed)
        return float(value)
