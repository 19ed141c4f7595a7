"""Which method runs when, and for how long, for one crew on one layer."""

from contextlib import suppress
from functools import partial

from numpy.random import Generator

from gnnpr.model.rules import Ints
from gnnpr.solvers.baselines import greedy_order, order_starting_with, ratio_order
from gnnpr.solvers.best_first import BestFirstSearch, cuts_of
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.cut_bounds import arc_cut_bounds, cut_bounds
from gnnpr.solvers.graph import graph_of, horn_on, order_of, sequence_loss, sequence_of, shallow_tree
from gnnpr.solvers.instance import Instance, failed_count, loss
from gnnpr.solvers.quick_bounds import quick_bound, relaxed_instance
from gnnpr.solvers.subsets import MOST_FAILED, best_order
from gnnpr.solvers.tree_search import descend, mostly_links, search
from gnnpr.solvers.workers import share, try_all

_FEW_FAILED = 18  # up to so many, trying all sets takes milliseconds, and needs little compiling
_OFTEN_EASY = 75  # nodes up to which a proof is tried before any search
_MOST_PROVEN = {"auto": 1000, "exact": 2000, "search": 0}  # nodes up to which a proof is tried at all
_SEARCH_MENDS_ANY_START = 2000  # nodes
_RUN_SECONDS_A_NODE = 0.005  # with cut links, several runs of this length find more than one long one


def plan_one_layer(instance: Instance, incumbent: Incumbent, method: str, rng: Generator, start: Ints | None) -> None:
    """Offer plans and bounds until the incumbent's budget is over. No plan is worse than greedy's, or than `start`."""
    budget, failed = incumbent.budget, failed_count(instance)
    starts = [greedy_order(instance)]
    if start is not None:
        starts.insert(0, order_starting_with(instance, start))
    if method != "search" and failed <= _FEW_FAILED:
        try_all(partial(best_order, instance, starts[0]), incumbent, budget.part(0.5))
        if incumbent.has_plan:
            return

    methods = _Methods(instance, incumbent, method)
    methods.make_first_plan(starts)
    if method != "search" and methods.size <= _OFTEN_EASY:
        methods.prove(budget.part(0.25, most_seconds=0.1), rng)
    # Where a proof is certain, a search beside it would only compete for the processor.
    certain = method == "auto" and failed <= MOST_FAILED
    share(incumbent, "exact" if certain else method, methods.search, methods.bound, rng, methods.size)


class _Methods:
    """The methods that work on a graph and its sequences, for an incumbent that holds orders of the instance."""

    def __init__(self, instance: Instance, incumbent: Incumbent, method: str) -> None:
        self.instance, self.incumbent, self.method, self.graph = instance, incumbent, method, graph_of(instance)
        self.relaxed, self.size = relaxed_instance(self.graph), len(self.graph.node)
        self.mostly_links = mostly_links(self.graph)

    def make_first_plan(self, starts: list[Ints]) -> None:
        graph, incumbent = self.graph, self.incumbent
        sequences = [sequence_of(graph, order) for order in starts]
        if not self.mostly_links:
            sequences.append(sequence_of(graph, ratio_order(self.instance)))
        elif self.size > _SEARCH_MENDS_ANY_START:
            sequences.append(horn_on(graph, shallow_tree(graph))[0])
        sequences = [descend(graph, sequence, incumbent.budget) for sequence in sequences]
        incumbent.offer(*self._scored(min(sequences, key=partial(sequence_loss, graph))))
        incumbent.raise_bound(quick_bound(self.relaxed))

    def search(self, order: Ints, budget: Budget, rng: Generator) -> tuple[Ints, int]:
        if self.mostly_links:
            budget = budget.part(most_seconds=self.size * _RUN_SECONDS_A_NODE)
        return self._scored(search(self.graph, sequence_of(self.graph, order), budget, rng))

    def bound(self, budget: Budget, rng: Generator) -> None:
        """The cut bound, and then a proof where one may be in reach."""
        if budget.over:
            return
        incumbent, failed = self.incumbent, failed_count(self.instance)
        proving = self.size <= _MOST_PROVEN[self.method]
        if self.mostly_links:
            part = budget.part(0.3 if proving else 0.8)
            bounds = arc_cut_bounds(self.graph, self.relaxed, sequence_of(self.graph, incumbent.order), part, rng)
        else:
            part = budget.part(0.8, most_seconds=(self.size / 200) ** 2 / 3)  # about what it needs to settle
            bounds = cut_bounds(self.instance, incumbent.order, part, rng)
        for least in bounds:
            incumbent.raise_bound(least)

        if self.method != "search" and failed <= MOST_FAILED:
            self.prove(budget.part(0.1, most_seconds=2**failed / 3e7), rng)
            try_all(partial(best_order, self.instance, incumbent.order), incumbent, budget.part())
        elif proving:
            self.prove(budget.part(), rng)

    def prove(self, budget: Budget, rng: Generator) -> None:
        if budget.over:
            return
        graph, incumbent = self.graph, self.incumbent
        with suppress(MemoryError):
            cuts = cuts_of(graph, self.relaxed, sequence_of(graph, incumbent.order), budget, rng)
            exact = BestFirstSearch(graph, self.relaxed.demand, cuts)
            for expansions in budget.slices():
                if (sequence := exact.run(expansions, incumbent.lost)) is not None:
                    incumbent.offer(*self._scored(sequence))
                incumbent.raise_bound(exact.bound)
                if exact.out_of_memory:
                    return

    def _scored(self, sequence: Ints) -> tuple[Ints, int]:
        order = order_of(self.instance, self.graph, sequence)
        return order, loss(self.instance, order)
