"""The teacher of several crews under connectivity.

Any change to an order shifts which crew takes every later repair, and on a long order that noise drowns what one choice
is worth. So a candidate's loss is not simulated, but estimated: the repairs that it passes share the delay evenly.
"""

import heapq
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from gnnpr.compiling import compiled
from gnnpr.learning.residual import position_of
from gnnpr.learning.state import Crews
from gnnpr.learning.teacher import Outlook, RegretEpisode, candidate_labels, urgencies
from gnnpr.model.rules import Floats, Ints, works_from
from gnnpr.model.ticks import in_ticks
from gnnpr.solvers.budget import Budget, Incumbent
from gnnpr.solvers.crews import CrewInstance, loss, sweep
from gnnpr.solvers.instance import Instance, arc_owners, arcs_of, wiring_of
from gnnpr.solvers.specialists import LikeCrews

# Moves for each unit of effort: a job at the start; after a choice among the plan's next few jobs; and after any other.
_FIRST_MOVES, _NEAR_MOVES, _FAR_MOVES = 50, 100, 800
_SWEEPS = 5  # at the start; each has a temperature of its own
_NEAR_TURNS = 3  # for each crew


class CrewEpisode(RegretEpisode):
    """Its plan lists all the jobs, with those that have begun first. Job j is the node j + 1 of the recovery."""

    def first_plan(self) -> Ints:
        solver, rng = LikeCrews(in_ticks(self.problem)), self.rng()
        instance = solver.instance  # two layers are taught on their reduction, which is what the network sees
        self._crewed = solver.crewed._replace(
            wiring=wiring_of(instance), elements=np.arange(len(instance.demand)), utility=instance.utility
        )
        best = Incumbent(Budget(iterations=_FIRST_MOVES * self.effort * len(solver.crewed.jobs)))
        solver.incumbent, solver.budget = best, best.budget
        solver.first_plans([])
        if self.effort:
            solver.warm_up(rng)
        for left in range(_SWEEPS, 0, -1):
            solver.search(best.budget.part(1 / left), rng)
        return best.order - 1

    def outlook(self, state: Any, taken: int) -> Outlook:
        crewed, instance, crews, candidates = self._crewed, self._crewed.instance, state.crews, state.frontier()
        begun, rest = np.split(self.plan + 1, [len(state.order)])
        ends, gains = _ends(instance, crews, rest), _gains(crewed, rest)
        needed = rest[: np.flatnonzero(gains).max(initial=0) + 1]
        near = needed[: _NEAR_TURNS * len(crews.free)]

        losses, replaced = _losses_if_first(crewed, crews, rest, len(needed), ends, np.union1d(candidates, near))
        # A job that is not on offer yet lends its loss to those that lead to it, or it would wait for ever.
        if len(hidden := np.setdiff1d(near, candidates)):
            parent = _parents(instance, ends)
            for job in hidden:
                before = job
                while (before := parent[before]) > 0:
                    losses[before] = min(losses[before], losses[job])

        work, urgency = instance.demand[rest] / instance.rate, np.zeros(len(ends))
        urgency[rest] = np.sqrt(urgencies(gains, work))
        scale = gains.sum() / len(needed) * work[: len(needed)].mean() / np.sqrt(len(crews.free))
        job = candidates[taken]
        others = np.concatenate([rest[(rest != job) & (rest != replaced[job])], rest[rest == replaced[job]]])
        if job != rest[0]:
            others = self._mended(crews.starting(job, instance.demand[job]), others, job in near)
        plan = np.concatenate([begun, [job], others]) - 1
        return Outlook(losses[candidates], scale or 1.0, plan, candidate_labels(state, urgency[candidates]))

    def _mended(self, crews: Crews, order: Ints, is_near: bool) -> Ints:
        """The order of the jobs that have not begun, after a sweep of the method `search`."""
        begun = np.flatnonzero(crews.ends)
        clocks, events = np.append(crews.ends[begun], crews.free), np.append(-begun, 0 * crews.free)
        by_clock = np.argsort(clocks, kind="stable")
        later = self._crewed._replace(clocks=clocks[by_clock], events=events[by_clock])
        budget = Budget(iterations=self.effort * (_NEAR_MOVES if is_near else _FAR_MOVES))
        return min(order, sweep(later, order, budget, self.rng()), key=lambda found: loss(later, found))


def _ends(instance: Instance, crews: Crews, rest: Ints) -> Floats:
    """The clock at which each node's repair ends."""
    free, ends = crews.free.tolist(), crews.ends.astype(float)
    for job, work in zip(rest.tolist(), instance.demand[rest].tolist(), strict=True):
        ends[job] = free[0] + work
        heapq.heapreplace(free, ends[job])
    return ends


def _gains(crewed: CrewInstance, rest: Ints) -> Floats:
    """The utility that each of the `rest` would bring back, if the repairs ended in their order."""
    ready_at = np.zeros(len(crewed.utility), np.int64)
    ready_at[rest] = np.arange(1, len(rest) + 1)
    by_moment = np.bincount(works_from(crewed.wiring, ready_at), crewed.utility, len(rest) + 1)
    return by_moment[1 : len(rest) + 1].astype(float)


def _parents(instance: Instance, ends: Floats) -> Ints:
    """For each node, the one before it on the way by which it comes back soonest."""
    open_from = 1 + np.maximum(ends[arc_owners(instance.indptr)], ends[instance.indices])
    tree = minimum_spanning_tree(csr_array((open_from, instance.indices, instance.indptr), (len(ends), len(ends))))
    return breadth_first_order(tree, 0, directed=False)[1]


@compiled
def _losses_if_first(
    crewed: CrewInstance, crews: Crews, rest: Ints, needed: int, ends: Floats, jobs: Ints
) -> tuple[Floats, Ints]:
    """By node, the loss if each of `jobs` began now, and the job that it would replace, or 0.

    Only the first `needed` of the `rest` bring anything back. Any other job may replace one of those that has no
    utility and shares a neighbour with it, as another link to the same node does.
    """
    instance = crewed.instance
    is_needed = np.zeros(len(ends), np.bool_)
    is_needed[rest[:needed]] = True
    losses, replaced = np.full(len(ends), np.inf), np.zeros(len(ends), np.int64)
    for job in jobs:
        losses[job] = _loss_at(crewed, _ends_if_first(instance, crews, rest, ends, job, job))
        if is_needed[job]:
            continue
        for arc in arcs_of(instance, job):
            for onward in arcs_of(instance, instance.indices[arc]):
                rival = instance.indices[onward]
                if is_needed[rival] and not instance.utility[rival]:
                    lost = _loss_at(crewed, _ends_if_first(instance, crews, rest, ends, job, rival))
                    if lost < losses[job]:
                        losses[job], replaced[job] = lost, rival
    return losses, replaced


@compiled
def _ends_if_first(instance: Instance, crews: Crews, rest: Ints, ends: Floats, job: int, rival: int) -> Floats:
    """`job` takes the place of `rival`, which may be itself, and then moves to the front.

    Crews never idle, so the starts, weighted by their work, have a fixed sum. That tells the delay of those it passes.
    """
    demand, now, moved = instance.demand, crews.free[0], ends.copy()
    place = position_of(rest, rival)
    passed, later = rest[:place], rest[place:]
    moved[passed] += demand[job] * (ends[rival] - demand[rival] - now) / max(demand[passed].sum(), 1)
    moved[later] += (demand[job] - demand[rival]) / len(crews.free)
    moved[rival] = ends.max() + demand[rest].sum()
    moved[job] = now + demand[job]
    return moved


@compiled
def _loss_at(crewed: CrewInstance, ends: Floats) -> float:
    """If the repairs end at these clocks, and each serves at once."""
    by_end, moments = np.argsort(ends), np.zeros(len(crewed.utility), np.int64)
    for moment, node in enumerate(by_end):
        moments[node] = moment
    return (crewed.utility * ends[by_end[works_from(crewed.wiring, moments)]]).sum() / crewed.instance.rate
