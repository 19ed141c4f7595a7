"""The most that any set of repairs can serve for a given amount of work.

It is worked out under the rule `flow` on the service's relaxation, where a repair never hurts. Three ever dearer
arguments lower it: a knapsack over the intact parts, tangents of a linear program, and one integer program at a time.
"""

from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from gnnpr.model.problem import Problem
from gnnpr.model.restoration import Floats
from gnnpr.service.network import FlowNetwork
from gnnpr.service.program import Program
from gnnpr.service.simulated import TOLERANCE
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.general.jobs import Jobs
from gnnpr.solvers.general.switching import add_switched_state, add_work_limit, chosen, run_within

_TANGENTS = 16
_ROUNDING = 1 + 1e-9  # work that fits exactly must still fit as a float
# What is wanted is the dual bound, and the search has a good solution already.
_OPTIONS: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_OPTIONS |= {"mip_heuristic_effort": 0.0, "mip_rel_gap": 0.0, "mip_allow_restart": False, "mip_pscost_minreliable": 0}


class Ceiling:
    """`most[i]` is never below what is served by any jobs whose `sizes` sum to at most `amounts[i]`, nor above full.

    Args:
        jobs: the repairs and their rule of service.
        sizes: the work of each job.
        amounts: of work, in rising order.
        weights: how much each amount matters, such as the steps for which it holds.
    """

    def __init__(self, jobs: Jobs, sizes: ArrayLike, amounts: ArrayLike, weights: ArrayLike = 1) -> None:
        self._jobs, self._full, self._network = jobs, jobs.service.full, jobs.service.relaxation
        given = np.asarray(sizes, float)
        unit = given.mean() if len(jobs) else 1.0
        self._sizes = given / unit
        self._amounts = np.asarray(amounts, float) / unit * _ROUNDING
        self._weights = np.broadcast_to(np.asarray(weights, float), self._amounts.shape)
        self.most = np.where(
            self._amounts < self._sizes.min(initial=np.inf), min(jobs.served([]), self._full), self._full
        )
        self._reached = np.full(len(self.most), jobs.served([]))  # no argument here can go below these
        self._open = np.ones(len(self.most), bool)
        if self._network is not None and len(jobs):
            self._lower(self._by_knapsack(self._network))

    def note(self, amount_served: Floats) -> None:
        """Take in what some plan serves with each amount, so that effort goes where the ceiling can fall."""
        self._reached = np.maximum(self._reached, amount_served)

    def lower_by_tangents(self, budget: Budget) -> None:
        """The linear relaxation is concave in the work, so each of its tangents holds for all amounts."""
        if self._network is None or budget.over or not len(self.most):
            return
        highs, _, row = self._model(self._network)
        highs.setOptionValue("solve_relaxation", True)
        useful = max(int((self._reached < self._full).sum()), 1)
        for amount in np.unique(self._amounts[(np.linspace(0, 1, _TANGENTS, False) ** 1.5 * useful).astype(int)]):
            highs.changeRowBounds(row, -np.inf, amount)
            if budget.iterations is None:
                highs.setOptionValue("time_limit", highs.getRunTime() + max(budget.seconds_left, 0.0))
            highs.run()
            budget.charge(500)
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or budget.over:
                return
            line = highs.getObjectiveValue() + highs.getSolution().row_dual[row] * (self._amounts - amount)
            self._lower(line * self._network.typical_utility)

    def lower_by_program(self, budget: Budget) -> bool:
        """Solve the integer program that promises most. Returns False if none is left that could help."""
        if self._network is None:
            return False
        above = np.tril(np.maximum(self.most - self._reached[:, None], 0)) @ self._weights * self._open
        lacking = self._weights @ (self._full - self._reached).clip(0)
        if not above.any() or above.max() <= TOLERANCE * lacking:
            return False
        index, unit = int(above.argmax()), self._network.typical_utility
        highs, switches, row = self._integer_model
        highs.changeRowBounds(row, -np.inf, self._amounts[index])
        run_within(highs, budget)
        self._open[index] = False
        finished = highspy.HighsModelStatus
        if highs.getModelStatus() in (
            finished.kOptimal,
            finished.kTimeLimit,
            finished.kInterrupt,
            finished.kSolutionLimit,
        ):
            self._lower(np.where(self._amounts <= self._amounts[index], highs.getInfo().mip_dual_bound * unit, np.inf))
            if (jobs := chosen(highs, switches)) is not None:
                self.note(np.where(self._amounts >= self._sizes[jobs].sum(), highs.getObjectiveValue() * unit, -np.inf))
        return True

    def _lower(self, most: Floats) -> None:
        most = most + self._jobs.service.slack * abs(self._full)
        self.most = np.where(most < self._full * (1 - TOLERANCE), np.minimum(self.most, most), self.most)

    def _model(self, network: FlowNetwork) -> tuple[highspy.Highs, np.ndarray, int]:
        program = Program()
        switches = add_switched_state(program, network, self._jobs.elements)
        row = add_work_limit(program, switches, self._sizes, 0)
        return program.highs(), switches, row

    @cached_property
    def _integer_model(self) -> tuple[highspy.Highs, np.ndarray, int]:
        assert self._network is not None
        model = self._model(self._network)
        for name, value in _OPTIONS.items():
            model[0].setOptionValue(name, value)
        return model

    def _by_knapsack(self, network: FlowNetwork) -> Floats:
        """An intact part gains only from circuits that are mended into it, each of which brings its capacity at most.

        A failed node is a part of its own. Its work is shared among its circuits and itself.
        """
        jobs, size = self._jobs, len(network.load)
        failed, work = jobs.failed_after([]), np.zeros(len(jobs.problem.elements) + 1)
        work[jobs.elements] = self._sizes
        work[:size] /= 1 + np.bincount(np.concatenate([network.tails, network.heads]), minlength=size)
        if (now := jobs.service.relaxed_state(failed)) is None or now.served is None:
            return np.full(len(self._amounts), np.inf)
        whole = network.in_service(failed)
        parts = network.islands(whole)
        lacking = np.bincount(parts, network.utility - now.served)
        worth = np.zeros(len(lacking))
        np.maximum.at(
            worth, parts, np.divide(network.utility, network.load, out=np.zeros(size), where=network.load > 0)
        )
        ends = np.array([network.tails[~whole], network.heads[~whole]])
        capacity = np.tile(np.minimum(network.capacity[~whole], network.load.sum()), 2)
        nodes = np.flatnonzero(failed[:size] & (work[:size] > 0))
        into = parts[np.concatenate([ends.ravel(), nodes])]
        gains = np.minimum(
            np.concatenate([capacity * worth[parts[ends.ravel()]], network.utility[nodes]]), lacking[into]
        )
        costs = np.concatenate([np.tile(work[network.elements[~whole]] + work[ends].sum(axis=0), 2), work[nodes]])
        order = np.argsort(-gains / np.maximum(costs, 1e-300))
        for item in order.tolist():
            taken = max(min(gains[item], lacking[into[item]]), 0)
            costs[item] *= taken / gains[item] if taken else 0
            gains[item] = taken
            lacking[into[item]] -= taken
        return now.total + np.interp(self._amounts, np.cumsum([0, *costs[order]]), np.cumsum([0, *gains[order]]))


def most_served(problem: Problem, sizes: ArrayLike, amounts: ArrayLike, budget: Budget | None = None) -> Floats:
    """For each of the rising `amounts`, a bound on what any repairs serve whose `sizes` sum to no more.

    `sizes` has an entry for each of `problem.internal.failed`. With a budget, the bound is closer.
    """
    ceiling = Ceiling(Jobs(problem), sizes, amounts)
    if budget is not None:
        ceiling.lower_by_tangents(budget)
        while not budget.over and ceiling.lower_by_program(budget.part(0.3)):
            pass
    return ceiling.most
