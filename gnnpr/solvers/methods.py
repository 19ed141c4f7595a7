"""The one table of methods. A new rule is a function from an Instance to an order, and a line here."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import random_order, ratio_order
from gnnpr.solvers.greedy import greedy_order

Rule = Callable[[Instance, np.random.Generator], Ints]


class Method(NamedTuple):
    """A `searching` method runs the portfolio under a limit, a `learned` one a saved network, and a `rule` itself."""

    kind: Literal["searching", "learned", "rule"]
    rule: Rule | None = None


METHODS = {
    "auto": Method("searching"),
    "exact": Method("searching"),
    "search": Method("searching"),
    "ratio": Method("rule", lambda instance, _: ratio_order(instance)),
    "random": Method("rule", random_order),
    "gnn": Method("learned"),
    "mlp": Method("learned"),
    "greedy": Method("rule", lambda instance, _: greedy_order(instance)),
}
