"""The repairs of a problem under a simulated rule: their timing, which lie next to which, and the greedy order."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints, adjacency, step_of
from gnnpr.model.timing import jobs_in_hand, joining_clocks
from gnnpr.service import rule_of, service_of
from gnnpr.service.base import TOLERANCE, SimulatedService
from gnnpr.service.flow_network import Flags, contracted
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import all_links

Served = Callable[[Flags], float]  # from a flag for each job that is still failed, and a False after them
_SMALL_PART = 8  # neighbours
_LEAST_WORK, _NO_WORK = 1e-12, 1e-15  # of the longest job: for any job, and for what is whole, since 0 means no arc
_REVIEW_BELOW = 0.4  # of the best gain for the work when all were last simulated
_LEAST_GAIN = 10 * TOLERANCE  # of full service


class Jobs:
    """Job j is the element `elements[j]`. Work and clocks are in the unit of the problem's Counts."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.service = problem, cast(SimulatedService, service_of(problem))
        self.rule = rule_of(problem)  # which knows nothing of what was served before a re-plan
        self.elements, self.counts = problem.internal.failed, problem.internal.counts
        self.work = [self.counts.demand[element] for element in self.elements.tolist()]
        self.under_way = [job - 1 for job in jobs_in_hand(problem)]

    def __len__(self) -> int:
        return len(self.work)

    @cached_property
    def crews(self) -> list[tuple[int, list[int]]]:
        """For each crew, the clock at which it can start, and the jobs that it has in hand."""
        clocks = joining_clocks(self.problem.crews, self.counts, len(self))
        crews: dict[int, tuple[int, list[int]]] = {crew: (clock, []) for crew, clock in enumerate(clocks, 1)}
        for job, crew in zip(self.under_way, self.problem.under_way.values(), strict=True):
            crews.setdefault(crew, (0, []))[1].append(job)
        return list(crews.values())

    def step(self, clock: int) -> int:
        """Counted from 1, in a re-plan too."""
        return step_of(clock, self.counts.arrived, self.counts.rate)

    def numbers(self, elements: object) -> Ints:
        """An order of elements as one of jobs, with those under way first."""
        jobs = np.searchsorted(self.elements, np.asarray(elements, np.int64)).tolist()
        return np.array(list(dict.fromkeys([*self.under_way, *jobs])), np.int64)

    def served(self, jobs: object) -> float:
        return self.service.total_after(self.elements[np.asarray(jobs, np.int64)])

    def served_unless(self, failed: Flags) -> float:
        """The same, from a flag for each job that is still failed."""
        return self.served(np.flatnonzero(~failed[: len(self)]))


# Which repairs lie next to which: a graph of the jobs, and of the intact parts of the network between them.


class Layout(NamedTuple):
    """Its vertices are the jobs, and then the intact parts."""

    starts: Ints
    neighbours: Ints
    cover: Floats  # the share of a vertex's own load that it can supply, up to 1
    elements: Ints  # of each job
    element_starts: Ints  # the network itself, for walks that find a job close to another
    element_neighbours: Ints
    element_jobs: Ints  # -1 for what is no job


def layout_of(jobs: Jobs) -> Layout:
    wiring, pairs = jobs.problem.internal.wiring, all_links(jobs.problem.internal.wiring)
    vertex_of = contracted(jobs.problem, pairs)
    job_of = np.where(vertex_of < len(jobs), vertex_of, -1)
    vertices = int(vertex_of.max()) + 1
    cover = np.zeros(vertices)
    if (network := jobs.service.relaxation) is not None:
        nodes = vertex_of[: len(network.load)]
        supply, load = (np.bincount(nodes, amounts, vertices) for amounts in (network.supply, network.load))
        np.divide(supply, np.maximum(supply, load), out=cover, where=supply > 0)
    else:
        cover[vertex_of[wiring.control | jobs.problem.two_layers]] = 1
    return Layout(*adjacency(vertices, vertex_of[pairs]), cover, jobs.elements, *adjacency(len(job_of), pairs), job_of)


# The greedy rule: make the repairs that bring the most service for their work.
#
# Often nothing comes back until several links are mended, so each repair is judged together with the cheapest path that
# joins it to a source, and also with such a path from each of its sides. A gain is simulated again only when it would
# win, when a repair next to it is made, or when the best gain has fallen far.


def greedy_by_gain(
    jobs: Jobs, layout: Layout, served: Served, fallback: Ints, first: Sequence[int], budget: Budget
) -> Ints:
    """An order that begins with `first`. At the budget's end or at full service, the last known gains decide the rest.

    Args:
        jobs: what to put in order.
        layout: of the same jobs.
        served: the rule of service, or a stand-in for it.
        fallback: an order to follow where no path gains anything.
        first: jobs that are settled.
        budget: each simulation is an iteration.
    """
    paths, order, count = _Paths(jobs, layout), list(first), len(jobs)
    failed = np.arange(count + 1) < count
    full = served(np.zeros_like(failed))
    failed[order] = False
    level, least_gain = served(failed), _LEAST_GAIN * abs(full)
    ratios = np.zeros((count, 2))  # of gain to work, for each job with one path and with one from each side
    fresh: dict[frozenset[int], float] = {}
    reviewed = np.inf
    paths.update(failed)

    def simulate(job: int, side: int) -> None:
        bundle = paths.bundle(job, side)
        if (key := frozenset(bundle)) not in fresh:
            budget.charge(1)
            trial = failed.copy()
            trial[bundle] = False
            gain = min(served(trial), full) - level
            fresh[key] = gain / paths.work[bundle].sum() if gain > least_gain else 0.0
        ratios[job, side] = fresh[key]

    def review(candidates: Ints) -> None:
        for job in candidates.tolist():
            for side in range(2):
                if not budget.over:
                    simulate(job, side)

    while len(order) < count and level < full - least_gain and not budget.over:
        job, side = divmod(int(ratios.argmax()), 2)
        if ratios[job, side] < _REVIEW_BELOW * reviewed:
            review(np.flatnonzero(failed))
            reviewed = ratios.max()
            continue
        if not ratios[job, side]:
            job, side = fallback[failed[fallback]][0], 0
            reviewed = np.inf
        elif fresh.get(frozenset(paths.bundle(job, side))) != ratios[job, side]:
            simulate(job, side)
            continue
        bundle = paths.bundle(job, side)
        order += bundle
        failed[bundle] = False
        ratios[bundle] = 0
        level = max(level, served(failed))
        fresh.clear()
        paths.update(failed)
        review(paths.beside(bundle))
    rest = fallback[np.argsort(-ratios.max(axis=1)[fallback], kind="stable")]
    for job in rest[failed[rest]].tolist():
        order += paths.bundle(job, 0) if ratios[job].any() else [job]
    return np.array(list(dict.fromkeys(order)), np.int64)


class _Paths:
    """The cheapest way from a source to every vertex of a layout."""

    def __init__(self, jobs: Jobs, layout: Layout) -> None:
        most = max(jobs.work, default=1)
        self.work = np.array([max(work / most, _LEAST_WORK) for work in jobs.work])
        self._neighbours = [part.tolist() for part in np.split(layout.neighbours, layout.starts[1:-1])]
        self._ways = jobs.rule.ways
        self._sources, size = np.flatnonzero(layout.cover), len(layout.cover)
        self._graph = csr_array((np.ones(len(layout.neighbours)), layout.neighbours, layout.starts), (size, size))

    def update(self, failed: Flags) -> None:
        costs = np.full(len(self._neighbours), _NO_WORK)
        costs[: len(self.work)] += np.where(failed[:-1], self.work, 0)
        self._graph.data = costs[self._graph.indices]
        _, before, _ = dijkstra(self._graph, indices=self._sources, return_predecessors=True, min_only=True)
        self._before, self._failed = before.tolist(), set(np.flatnonzero(failed).tolist())
        self._way_through: dict[int, list[int]] = {}
        for source, *groups in self._ways(failed):
            lengths, before = dijkstra(self._graph, indices=source, return_predecessors=True)
            way = self._walk([], [int(group[lengths[group].argmin()]) for group in groups], before.tolist())
            self._way_through = dict.fromkeys(way, way) | self._way_through

    def bundle(self, job: int, every_side: int) -> list[int]:
        """The job and the failed jobs on its way, from the source on."""
        if not every_side and job in self._way_through:
            return self._way_through[job]
        return self._walk([job], self._neighbours[job] if every_side else [self._before[job]], self._before)

    def _walk(self, found: list[int], ends: list[int], before: list[int]) -> list[int]:
        for vertex in ends:
            while vertex >= 0:
                if vertex in self._failed:
                    found.append(vertex)
                vertex = before[vertex]
        return list(dict.fromkeys(reversed(found)))

    def beside(self, repaired: list[int]) -> Ints:
        """The failed jobs next to these, or across a small intact part from them."""
        near = {vertex for job in repaired for vertex in self._neighbours[job]}
        for vertex in list(near):
            if len(self._neighbours[vertex]) <= _SMALL_PART:
                near.update(self._neighbours[vertex])
        return np.array(sorted(near & self._failed), np.int64)
