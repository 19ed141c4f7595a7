"""The families for the rule `connected` with like crews: one crew, one crew on two layers, and several crews.

Their plans are orders of the reduction's Instance, and their losses are in its unit.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan
from gnnpr.solvers.baselines import greedy_order, order_starting_with, ratio_order
from gnnpr.solvers.best_first import BestFirstSearch, cuts_of
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crew_proofs import MOST_JOBS_PROVEN, Proof, best_in_layers
from gnnpr.solvers.crews import (
    crew_instance_of,
    jobs_in,
    long_ones_dearer,
    long_ones_early,
    pooled,
    pooled_span,
    quick_crew_bound,
    raise_by_prices,
    sweep,
)
from gnnpr.solvers.crews import loss as crew_loss
from gnnpr.solvers.cut_bounds import arc_cut_bounds, cut_bounds
from gnnpr.solvers.graph import graph_of, horn_on, order_of, sequence_loss, sequence_of, shallow_tree
from gnnpr.solvers.instance import KERNEL_LIMIT, Instance, failed_count, in_layers, loss, reduction_of
from gnnpr.solvers.quick_bounds import loss_in_steps, quick_bound, relaxed_instance
from gnnpr.solvers.strategy import Solver
from gnnpr.solvers.subsets import MOST_FAILED, best_order
from gnnpr.solvers.tree_search import descend, mostly_links, search

# One crew. Sizes are in nodes of the Graph, and a share is of the budget that is left at the time.
_FEW_FAILED = 18  # up to so many, trying all sets takes milliseconds, and needs little compiling
_MOST_NODES_PROVEN = {"auto": 1000, "exact": 2000}
_OFTEN_EASY_NODES, _EASY_SHARE, _EASY_SECONDS = 75, 0.25, 0.1  # a best-first search is tried before any annealing
_SEARCH_MENDS_ANY_START = 2000
_RUN_SECONDS_A_NODE = 0.005  # with cut links, several runs of this length find more than one long one
_BOUND_SHARE, _ARC_BOUND_SHARE_BEFORE_PROOF = 0.8, 0.3
_SETTLED_IN_A_SECOND = 346  # nodes; the time that the cut bound needs grows with their square
_SHARE_BEFORE_TABLE, _SECONDS_A_SET = 0.1, 1 / 3e7  # for a best-first search, where the table of all sets will do

# Where the plan and the bound of one crew come first.
_LAYERS_SHARE, _LAYERS_SECONDS_A_JOB = 0.2, 0.01
_POOLED_SHARE, _SWEEP_SHARE, _POOLED_SECONDS_A_JOB = 0.3, 0.1, 0.0025

# Several crews.
_LEADS = (0, 0.5, 0.75, 1)  # for `long_ones_early`; 0 keeps the order
_POWERS, _POWER_SHARE = (1.5, 2), 0.1  # for `long_ones_dearer`, and the budget of each
_FEW_TURNS = 30  # for each crew; with more, the wait for one long repair is little of the loss
_PRICES_SHARE_BEFORE_PROOF, _PRICES_SECONDS_BEFORE_PROOF = 0.1, 0.2


class _OnReduction(Solver):
    def __init__(self, problem: Problem, instance: Instance | None = None) -> None:
        """Another `instance` on the same nodes may stand in for the problem's."""
        super().__init__(problem)
        self.reduction = reduction_of(problem)
        self.instance = instance or self.reduction.instance
        self.failed = failed_count(self.instance)

    def plan(self, found: Ints) -> Ints:
        return self.reduction.repairs(found)

    def own(self, plan: Plan) -> Ints:
        return self.reduction.nodes(np.asarray(plan))

    def utility(self, loss: int) -> Amount:
        return int(loss) * self.reduction.loss_unit * self.problem.internal.counts.utility_unit

    def _try_all(self, best: Callable[[Ints, Budget], tuple[Ints, int] | None], budget: Budget) -> None:
        """Run an exhaustive method, which gives the best order and its loss, or None if the budget ends first."""
        with suppress(MemoryError):
            if not budget.over and (found := best(self.incumbent.order, budget)):
                self.incumbent.offer(*found)
                self.incumbent.raise_bound(found[1])

    def _as_one_crew(self, instance: Instance, method: str, budget: Budget, rng: Generator) -> Incumbent:
        alone = Incumbent(budget)
        OneCrew(self.problem, instance).optimise(method, alone, rng)
        return alone


class OneCrew(_OnReduction):
    """Its search and its bounds work on the Graph, and on sequences of that."""

    def __init__(self, problem: Problem, instance: Instance | None = None) -> None:
        super().__init__(problem, instance)
        self.graph = graph_of(self.instance)
        self.size, self.mostly_links = len(self.graph.node), mostly_links(self.graph)

    @cached_property
    def relaxed(self) -> Instance:
        return relaxed_instance(self.graph)

    @property
    def provable(self) -> bool:
        return self.method != "search" and (self.failed <= MOST_FAILED or self.size <= _MOST_NODES_PROVEN[self.method])

    @property
    def easy(self) -> bool:
        return self.provable and self.failed <= _FEW_FAILED

    @property
    def searches_beside_proof(self) -> bool:
        """Where a proof is certain, a search beside it would only compete for the processor."""
        return self.method == "search" or (self.method == "auto" and self.failed > MOST_FAILED)

    def quick_bound(self) -> int:
        return quick_bound(self.relaxed)

    def first_plans(self, starts: list[Ints]) -> None:
        self._starts = [*(order_starting_with(self.instance, start) for start in starts), greedy_order(self.instance)]
        for order in self._starts:
            self.offer(order)

    def offer(self, found: Ints) -> None:
        self.incumbent.offer(found, loss(self.instance, found))

    def warm_up(self, rng: Generator) -> None:
        graph, budget = self.graph, self.budget
        sequences = [sequence_of(graph, order) for order in self._starts]
        if not self.mostly_links:
            sequences.append(sequence_of(graph, ratio_order(self.instance)))
        elif self.size > _SEARCH_MENDS_ANY_START:
            sequences.append(horn_on(graph, shallow_tree(graph))[0])
        sequences = [descend(graph, sequence, budget) for sequence in sequences]
        self._offer_sequence(min(sequences, key=partial(sequence_loss, graph)))
        if self.provable and self.size <= _OFTEN_EASY_NODES and not budget.over:
            self._best_first(budget.part(_EASY_SHARE, _EASY_SECONDS), rng)

    def search(self, budget: Budget, rng: Generator) -> None:
        if self.mostly_links:
            budget = budget.part(most_seconds=self.size * _RUN_SECONDS_A_NODE)
        self._offer_sequence(search(self.graph, self._best_sequence(), budget, rng))

    def bound(self, budget: Budget, rng: Generator) -> None:
        if self.mostly_links:
            part = budget.part(_ARC_BOUND_SHARE_BEFORE_PROOF if self.provable else _BOUND_SHARE)
            bounds = arc_cut_bounds(self.graph, self.relaxed, self._best_sequence(), part, rng)
        else:
            part = budget.part(_BOUND_SHARE, (self.size / _SETTLED_IN_A_SECOND) ** 2)
            bounds = cut_bounds(self.instance, self.incumbent.order, part, rng)
        for least in bounds:
            self.incumbent.raise_bound(least)

    def prove(self, budget: Budget, rng: Generator) -> None:
        if self.failed > MOST_FAILED:
            self._best_first(budget, rng)
            return
        if not self.easy:
            self._best_first(budget.part(_SHARE_BEFORE_TABLE, _SECONDS_A_SET * 2**self.failed), rng)
        self._try_all(partial(best_order, self.instance), budget)

    def _best_first(self, budget: Budget, rng: Generator) -> None:
        with suppress(MemoryError):
            cuts = cuts_of(self.graph, self.relaxed, self._best_sequence(), budget, rng)
            exact = BestFirstSearch(self.graph, self.relaxed.demand, cuts)
            for expansions in budget.slices():
                if (sequence := exact.run(expansions, self.incumbent.lost)) is not None:
                    self._offer_sequence(sequence)
                self.incumbent.raise_bound(exact.bound)
                if exact.out_of_memory:
                    return

    def _best_sequence(self) -> Ints:
        return sequence_of(self.graph, self.incumbent.order)

    def _offer_sequence(self, sequence: Ints) -> None:
        self.offer(order_of(self.instance, self.graph, sequence))


class LikeCrews(_OnReduction):
    """For several crews, or one with jobs under way. Its orders list only the jobs that are to choose."""

    often_easy, easy_seconds = 14, 0.2

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.crewed = crew_instance_of(problem)

    @property
    def provable(self) -> bool:
        return self.size <= MOST_JOBS_PROVEN[self.method]

    def quick_bound(self) -> int:
        return quick_crew_bound(self.crewed)

    def first_plans(self, starts: list[Ints]) -> None:
        for order in [*starts, greedy_order(self.instance), ratio_order(self.instance)]:
            self.offer(order)

    def offer(self, found: Ints) -> None:
        order = jobs_in(self.crewed, found)
        self.incumbent.offer(order, crew_loss(self.crewed, order))

    def warm_up(self, rng: Generator) -> None:
        """One crew as fast as all gives an order and a bound. Its solvers do best where a step is one unit of work."""
        crewed, seconds = self.crewed, _POOLED_SECONDS_A_JOB * self.size
        together = pooled(crewed)
        everything = int(together.utility.sum())
        in_units = everything * (int(together.demand.sum()) + 1) < KERNEL_LIMIT
        instance = together._replace(arrived=np.zeros(1, np.int64), rate=1) if in_units else together
        alone = self._as_one_crew(instance, "search", self.budget.part(_POOLED_SHARE, seconds), rng)
        weighted_work = alone.bound + everything  # a loss leaves out the step in which a node comes back
        least = loss_in_steps(together, weighted_work) if in_units else alone.bound
        self.incumbent.raise_bound(least * pooled_span(crewed))
        self._offer_dealt_out(alone.order, seconds, rng)
        # Crews can share a way of short repairs round a long one, but no small move finds it.
        crews = len(crewed.arrivals)
        for power in _POWERS if in_units and crews > 1 and self.size <= _FEW_TURNS * crews else ():
            if not (budget := self.budget.part(_POWER_SHARE, seconds / 2)).over:
                other = self._as_one_crew(long_ones_dearer(instance, power), "search", budget, rng)
                self._offer_dealt_out(other.order, seconds, rng)

    def _offer_dealt_out(self, order: Ints, seconds: float, rng: Generator) -> None:
        """An order for one crew shows what it is worth to several only after a sweep."""
        crewed = self.crewed
        leading = (long_ones_early(crewed, jobs_in(crewed, order), lead) for lead in _LEADS)
        self.offer(start := min(leading, key=partial(crew_loss, crewed)))
        self.offer(sweep(crewed, start, self.budget.part(_SWEEP_SHARE, seconds / 2), rng))

    def search(self, budget: Budget, rng: Generator) -> None:
        if in_layers(self.problem):
            super().search(budget, rng)
        else:
            self.offer(sweep(self.crewed, self.incumbent.order, budget, rng))

    def bound(self, budget: Budget, rng: Generator) -> None:
        limits = (_PRICES_SHARE_BEFORE_PROOF, _PRICES_SECONDS_BEFORE_PROOF) if self.provable else (_BOUND_SHARE,)
        raise_by_prices(self.crewed, self.incumbent, budget.part(*limits), rng)

    def prove(self, budget: Budget, rng: Generator) -> None:
        for _, jobs in self._proof.better_plans(self.incumbent, budget):
            self.offer(jobs)

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self.problem, self.timing)


class TwoLayers(LikeCrews):
    """For one crew. The reduction to one layer only relaxes these, so it gives a first order and the bound."""

    easy_seconds = np.inf

    @property
    def provable(self) -> bool:
        return self.method != "search" and self.size <= MOST_FAILED

    def warm_up(self, rng: Generator) -> None:
        part = self.budget.part(_LAYERS_SHARE, _LAYERS_SECONDS_A_JOB * self.size)
        relaxed = self._as_one_crew(self.instance, self.method, part, rng)
        self.incumbent.raise_bound(relaxed.bound)
        self.offer(relaxed.order)

    def bound(self, budget: Budget, rng: Generator) -> None:
        """The reduction has given its bound."""

    def prove(self, budget: Budget, rng: Generator) -> None:
        self._try_all(partial(best_in_layers, self.crewed), budget)
