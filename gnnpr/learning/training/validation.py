"""The scenarios on which training picks its best weights."""

from collections.abc import Sequence
from statistics import fmean

from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.rollout import greedy_orders
from gnnpr.model.problem import Problem
from gnnpr.model.result import result_of
from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import ratio_order


class Validation:
    """`optima` holds each problem's best total utility, or the best known where none is proven."""

    def __init__(self, problems: Sequence[Problem], optima: Sequence[float]) -> None:
        self.problems, self.optima = problems, optima
        self._instances = [problem.internal.instance for problem in problems]
        self.ratio = self._percent([ratio_order(instance) for instance in self._instances])

    def percent_of_optimum(self, network: QNetwork) -> float:
        """The mean over the problems, for the greedy policy."""
        return self._percent(greedy_orders(network, self._instances))

    def _percent(self, orders: Sequence[Ints]) -> float:
        return fmean(
            100 * result_of(problem, problem.internal.reduction.repairs(order)).total_utility / optimum
            if optimum
            else 100
            for problem, order, optimum in zip(self.problems, orders, self.optima, strict=True)
        )
