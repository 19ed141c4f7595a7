"""The teacher under simulated rules, for any crews: the annealing of the method `search`, behind a few candidates."""

from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gnnpr.learning.teacher import Outlook, RegretEpisode, candidate_labels, urgencies
from gnnpr.model.records import DC
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.ticks import in_ticks
from gnnpr.service.base import TOLERANCE
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.general import Tools
from gnnpr.solvers.instance import instance_of
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.order_search import Search

_FAVOURITES = 2  # candidates that the network scores highest, behind which an order is annealed
_FIRST_MOVES, _LATER_MOVES = 250, 20  # for each unit of effort: at the start, and behind a candidate
_MANY_JOBS = 40  # with more, the first search grows in proportion
# Times those: where each simulation is a linear program or a user's function, a DC power flow, or anything quicker.
_UNCOMPILED, _DC, _QUICK = 0.15, 1, 4
_HOT, _WARM, _COLD = 0.3, 0.05, 0.006  # temperatures
_RUNS_SCORED = 4  # runs of repairs at the head of a plan whose move to the front is simulated
_TURNS_SCORED = 2  # of the other crews, whose jobs' move to the front is simulated
_LEAST_SCALE = 0.02  # of the whole plan's loss, so that the small gains of a long tail count for little
_LEAST_CREW_SCALE = 0.012  # of the loss to come, so that the late states of an episode teach as much as the first


class _Estimate(NamedTuple):
    """What one plan tells of the candidates, without a search."""

    lost: float
    losses: Floats  # with each candidate moved to the front
    plans: dict[int, Ints]  # the plans behind those, for the rows that were asked for
    scale: float
    urgencies: Floats


class FlowEpisode(RegretEpisode):
    """Its plan lists all the jobs, with those that have begun first. Job j is the node j + 1 of the recovery.

    Without a teacher, the plan is the greedy rule's.
    """

    def first_plan(self) -> Ints:
        ticked = in_ticks(self.problem)
        self._instance, self._jobs = instance_of(ticked), Jobs(ticked)
        self._tools = Tools(self._jobs)
        self._search = self._tools.search
        order = self._tools.greedy(self._search.served, Budget())
        budget = self._budget(_FIRST_MOVES * max(1, len(order) / _MANY_JOBS))
        return self._search.run(order, budget, _HOT, _COLD, self.rng(), damped=True)[0]

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if len(state["plan"]) == len(self.plan):  # or else it was under pressure, and another starts in its place
            super().load_state_dict(state)

    def outlook(self, state: Any, taken: int) -> Outlook:
        done, candidates = len(state.order), state.frontier() - 1
        # One plan makes its close rivals look like blunders, and a search behind every candidate is too dear.
        favourites = np.argsort(np.negative(state.cached("scores", list)), kind="stable")[:_FAVOURITES]
        rows = list(dict.fromkeys([taken, *favourites.tolist()]))
        known = self._estimate(self.plan, done, candidates, rows)
        losses, plans = known.losses, known.plans
        for row in rows:
            if self.effort and losses[row] > known.lost:
                plans[row], losses[candidates == candidates[row]] = self._search_behind(plans[row], done + 1)

        # A search may have mended the plan's tail, which is no merit of the candidate at its head.
        best = min(rows, key=lambda row: losses[row])
        if self.effort and losses[best] < known.lost:
            known = self._estimate(plans[best], done, candidates, [taken])
            if known.losses[taken] < losses[taken]:
                plans[taken] = known.plans[taken]
            losses = np.minimum(losses, known.losses)
        return Outlook(losses, known.scale, plans[taken], candidate_labels(state, known.urgencies))

    def _estimate(self, plan: Ints, done: int, candidates: Ints, rows: list[int]) -> _Estimate:
        finished, rest, instance = plan[:done], plan[done:], self._instance
        lost, gains, crews = self._search.lost(plan), self._gains(plan, done), self.problem.crews[-1]
        work = instance.demand[rest + 1] / instance.rate / crews
        position = np.empty(len(plan), np.int64)
        position[rest] = np.arange(len(rest))
        positions = position[candidates]

        def with_first(*moved: int) -> Ints:
            head = list(dict.fromkeys(moved))
            return np.concatenate([finished, rest[head], np.delete(rest, head)])

        # A repair that is moved to the front delays each gain that came before it.
        losses = lost + (work * (np.cumsum(gains) - gains))[positions]
        plans = {row: with_first(positions[row]) for row in rows}
        # Among crews that is too rough for the next few, whose order may matter much or not at all.
        for near in {*positions[positions < _TURNS_SCORED * (crews - 1)], *positions[rows]} if crews > 1 else ():
            losses[positions == near] = self._search.lost(with_first(near))
        # A whole run may bring its own gain.
        for start, end in pairwise(np.flatnonzero(gains)[: _RUNS_SCORED + 1] + 1):
            moved = self._search.lost(with_first(*range(start, end)))
            better = (start <= positions) & (positions < (end if crews == 1 else start + 1)) & (moved < losses)
            losses[better] = moved
            plans |= {row: with_first(positions[row], *range(start, end)) for row in rows if better[row]}

        needed = np.flatnonzero(gains).max(initial=0) + 1
        least = _LEAST_SCALE * lost if crews == 1 else float(_LEAST_CREW_SCALE * gains @ np.cumsum(work))
        scale = max(gains.sum() / needed * max(work[:needed].mean(), 0.5), least) or 1.0
        return _Estimate(lost, losses, plans, scale, np.sqrt(urgencies(gains, work)[positions]))

    def _search_behind(self, plan: Ints, fixed: int) -> tuple[Ints, float]:
        """The best plan found with the same first repairs, and its loss."""
        jobs = copy(self._jobs)
        jobs.under_way, jobs.crews = plan[:fixed].tolist(), [(clock, []) for clock, _ in jobs.crews]
        free = [clock for clock, _ in jobs.crews]
        for job in jobs.under_way:
            crew = free.index(min(free))
            free[crew] += jobs.work[job]
            jobs.crews[crew][1].append(job)
        search = Search(jobs, self._tools.layout, self._search.simulator, memo=self._search.memo)
        return search.run(plan, self._budget(_LATER_MOVES), _WARM, _COLD, self.rng(), damped=True)

    def _gains(self, plan: Ints, done: int) -> Floats:
        """What each of a plan's remaining repairs adds to the best service so far."""
        failed, rest = np.zeros(len(plan) + 1, bool), plan[done:]
        full = self._search.served(failed)
        least = full * TOLERANCE
        failed[rest] = True
        level, gains = self._search.served(failed), np.zeros(len(rest))
        for position, job in enumerate(rest.tolist()):
            if level >= full - least:
                break
            failed[job] = False
            if (gain := min(self._search.served(failed), full) - level) > least:
                gains[position] = gain
                level += gain
        return gains

    def _budget(self, moves: float) -> Budget:
        factor = _UNCOMPILED if self._search.simulator is None else _DC if self.problem.service == DC else _QUICK
        return Budget(iterations=round(factor * moves * self.effort))
