"""The scenarios on which training picks its best weights."""

from collections.abc import Sequence
from statistics import fmean

from gnnpr.learning.hybrid.single_features import best_rules
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.rollout import greedy_orders
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.scoring import result_of
from gnnpr.solvers.connectivity.baselines import ratio_order
from gnnpr.solvers.connectivity.reduction import instance_of, reduction_of

EXCESS, PERCENT = "validation/excess", "validation/percent_of_optimum"


class Validation:
    """`optima` holds each problem's best total utility, or the best known where none is proven.

    With `single_feature`, the best greedy rule on one of the GNN's features is a reference beside RATIO.
    """

    def __init__(self, problems: Sequence[Problem], optima: Sequence[float], single_feature: bool = False) -> None:
        self.problems, self.optima = problems, optima
        self._instances = [instance_of(problem) for problem in problems]
        self.ratio, ratio_excess = self._figures([ratio_order(instance) for instance in self._instances])
        self._references = {"validation/ratio_percent_of_optimum": self.ratio, "validation/ratio_excess": ratio_excess}
        if single_feature:
            (rule,) = best_rules(self._instances, 1)
            self._references["validation/feature_excess"] = self._figures(list(map(rule, self._instances)))[1]

    def measure(self, network: QNetwork) -> dict[str, float]:
        """Means over the problems, in %: of the greedy policy, and of the references."""
        percent, excess = self._figures(greedy_orders(network, self._instances))
        return {EXCESS: excess, PERCENT: percent} | self._references

    def _figures(self, orders: Sequence[Ints]) -> tuple[float, float]:
        """The % of the optimum, and the excess loss."""
        percents, excesses = [], []
        for problem, order, optimum in zip(self.problems, orders, self.optima, strict=True):
            result = result_of(problem, reduction_of(problem).repairs(order))
            shortfall = optimum - result.total_utility
            percents.append(100 * result.total_utility / optimum if optimum else 100)
            excesses.append(100 * shortfall / (result.lost_utility - shortfall or 1))
        return fmean(percents), fmean(excesses)
