"""Local search."""

from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints
from gnnpr.solvers.trees import reorder


def improve(instance: Instance, order: Ints, iterations: int, seed: int) -> Ints:
    """An order that is never worse than `order`."""
    return reorder(instance, order)
