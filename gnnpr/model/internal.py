"""What gnnpr's own packages know of a Problem. Not public: it may change in any release."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.errors import InputError, listed
from gnnpr.model.instance import Instance
from gnnpr.model.reduction import Counts, Reduction
from gnnpr.model.rules import Ints, Wiring


class Internal(NamedTuple):
    """A problem with its elements numbered: the nodes, then the cut links."""

    elements: tuple[Hashable, ...]
    number_of: dict[Hashable, int]  # each node, by its id
    wiring: Wiring
    reachable: NDArray[np.bool_]
    counts: Counts
    reduction: Reduction

    @property
    def instance(self) -> Instance:
        return self.reduction.instance

    def repairs(self, order: Iterable[Any]) -> Ints:
        """A user's order as numbers of elements. Raises InputError unless it names each failed element once."""
        numbers, demand = dict(self.number_of), self.counts.demand
        for number, ends in enumerate(self.elements[len(self.number_of) :], len(self.number_of)):
            numbers.setdefault(ends, number)
            numbers.setdefault(ends[::-1], number)  # type: ignore[index]
        repairs: dict[int, None] = {}
        for item in order:
            key = tuple(item) if isinstance(item, list) else item
            if not isinstance(key, Hashable) or key not in numbers:
                raise InputError(f"the order names {item!r}, which is neither a node nor a cut link of this network.")
            if not demand[numbers[key]]:
                state = "undamaged" if self.reachable[numbers[key]] else "unreachable"
                raise InputError(f"the order names {item!r}, which is {state}; leave it out.")
            if numbers[key] in repairs:
                raise InputError(f"the order names {item!r} twice; keep one.")
            repairs[numbers[key]] = None
        if missing := [repr(item) for at, item in enumerate(self.elements) if demand[at] and at not in repairs]:
            raise InputError(f"the order leaves out {listed(missing)}; it must name everything that has failed.")
        return np.array(list(repairs), np.int64)
