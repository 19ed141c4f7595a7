"""The scenarios on which training is measured."""

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.rollout import greedy_repairs
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.scoring import result_of
from gnnpr.solvers.methods import METHODS, solver_for

EXCESS, PERCENT = "validation/excess", "validation/percent_of_optimum"


class Validation:
    """A network's greedy policy, beside RATIO and the greedy rule.

    Args:
        problems: under any rule of service.
        optima: each problem's best total utility, or the best known where none is proven.
        references: by a name, the order of elements that a further rule gives each problem.
        transfer: by a name, other scenarios whose excess is logged, and never used to pick weights.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        optima: Sequence[float],
        references: Mapping[str, Sequence[Ints]] | None = None,
        transfer: Mapping[str, "Validation"] | None = None,
    ) -> None:
        self.problems, self.optima, self.transfer = problems, optima, transfer or {}
        rules = {name: [_order_by(name, problem) for problem in problems] for name in ("ratio", "greedy")}
        figures = {name: self._figures(orders) for name, orders in (rules | dict(references or {})).items()}
        self.ratio = figures["ratio"][0]
        self._references = {"validation/ratio_percent_of_optimum": self.ratio}
        self._references |= {f"validation/{name}_excess": excess for name, (_, excess) in figures.items()}

    def measure(self, network: QNetwork) -> dict[str, float]:
        """Means over the problems, in %."""
        percent, excess = self._figures(greedy_repairs(network, self.problems))
        transfer = {f"transfer/{name}_excess": other.measure(network)[EXCESS] for name, other in self.transfer.items()}
        return {EXCESS: excess, PERCENT: percent} | self._references | transfer

    def _figures(self, orders: Sequence[Ints]) -> tuple[float, float]:
        """The % of the optimum, and the excess loss."""
        percents, excesses = [], []
        for problem, order, optimum in zip(self.problems, orders, self.optima, strict=True):
            result = result_of(problem, order)
            shortfall = optimum - result.total_utility
            percents.append(100 * result.total_utility / optimum if optimum else 100)
            excesses.append(100 * shortfall / (result.lost_utility - shortfall or 1))
        return fmean(percents), fmean(excesses)


def _order_by(method: str, problem: Problem) -> Ints:
    rule = METHODS[method].rule
    assert rule is not None
    return rule(solver_for(problem), np.random.default_rng(0))
