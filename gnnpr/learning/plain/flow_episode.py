"""The plain GNN's episodes under a simulated rule of service, and their teacher."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnnpr.learning.plain.episode import Outlook, RegretEpisode, urgencies
from gnnpr.learning.plain.flow_recovery import FlowRecovery, negligible
from gnnpr.model.rules import Floats, Ints
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.general import Tools
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.order_search import Search

_FIRST_MOVES, _LATER_MOVES = 250, 20  # for each unit of effort: at the start, and behind a candidate
_MANY_JOBS = 40  # with more, the first search grows in proportion
_UNCOMPILED_SHARE = 0.15  # of those, where each simulation is a call into EPANET or a user's function
_HOT, _WARM, _COLD = 0.3, 0.05, 0.006
_RUNS_SCORED = 4  # runs of repairs at the head of a plan whose move to the front is simulated
_LEAST_SCALE = 0.02  # of the whole plan's loss, so that the small gains of a long tail count for little


class _Estimate(NamedTuple):
    """What one plan tells of the candidates, without a search."""

    lost: float
    losses: Floats  # with each candidate moved to the front
    plans: dict[int, Ints]  # the plans behind those, for the rows that were asked for
    scale: float
    urgencies: Floats


class FlowEpisode(RegretEpisode):
    """The teacher is the annealing of the method `search`. Without it, the plan is the greedy rule's.

    A plan is an order of all the jobs, with the finished ones first.
    """

    favourites: Sequence[int] = ()  # rows of the candidates that the teacher searches behind, besides the one taken

    def new_recovery(self) -> FlowRecovery:
        return FlowRecovery(self.problem)

    def first_plan(self) -> Ints:
        self._jobs = Jobs(self.problem)
        self._jobs.under_way = []
        self._tools = Tools(self._jobs)
        self._search = self._tools.search_under(flow=False, one_crew=True)
        order = self._tools.greedy(self._search.served, Budget())
        budget = self._budget(_FIRST_MOVES * max(1, len(order) / _MANY_JOBS))
        return self._search.run(order, budget, _HOT, _COLD, self.rng(), damped=True)[0]

    def outlook(self, state: FlowRecovery, taken: int) -> Outlook:
        done, candidates = len(state.order), state.frontier() - 1
        rows, self.favourites = list(dict.fromkeys([taken, *self.favourites])), []
        known = self._estimate(self.plan, done, candidates, rows)
        losses, plans = known.losses, known.plans
        for row in rows if self.effort else ():
            if losses[row] > known.lost:
                plans[row], losses[row] = self._search_behind(plans[row], done + 1)

        # A search may have mended the plan's tail, which is no merit of the candidate at its head.
        best = min(rows, key=lambda row: losses[row])
        if self.effort and losses[best] < known.lost:
            known = self._estimate(plans[best], done, candidates, [taken])
            if known.losses[taken] < losses[taken]:
                plans[taken] = known.plans[taken]
            losses = np.minimum(losses, known.losses)

        urgency = np.full(len(state.observation.x), np.nan, np.float32)
        urgency[1 : len(candidates) + 1] = known.urgencies
        return Outlook(losses, known.scale, plans[taken], urgency)

    def _estimate(self, plan: Ints, done: int, candidates: Ints, rows: list[int]) -> _Estimate:
        finished, rest = plan[:done], plan[done:]
        lost, gains = self._search.lost(plan), self._gains(rest)
        work = self.recovery.instance.demand[rest + 1] / self.recovery.instance.rate
        position = np.empty(len(plan), np.int64)
        position[rest] = np.arange(len(rest))
        positions = position[candidates]

        def with_first(*moved: int) -> Ints:
            head = list(dict.fromkeys(moved))
            return np.concatenate([finished, rest[head], np.delete(rest, head)])

        # A repair that is moved to the front delays each gain that came before it. A whole run may bring its own gain.
        losses = lost + (work * (np.cumsum(gains) - gains))[positions]
        plans = {row: with_first(positions[row]) for row in rows}
        for start, end in pairwise(np.flatnonzero(gains)[: _RUNS_SCORED + 1] + 1):
            moved = self._search.lost(with_first(*range(start, end)))
            better = (start <= positions) & (positions < end) & (moved < losses)
            losses[better] = moved
            plans |= {row: with_first(positions[row], *range(start, end)) for row in rows if better[row]}

        needed = np.flatnonzero(gains).max(initial=0) + 1
        scale = max(gains.sum() / needed * max(work[:needed].mean(), 0.5), _LEAST_SCALE * lost) or 1.0
        return _Estimate(lost, losses, plans, scale, np.sqrt(urgencies(gains, work)[positions]))

    def _search_behind(self, plan: Ints, fixed: int) -> tuple[Ints, float]:
        """The best plan found with the same first repairs, and its loss."""
        self._jobs.under_way = plan[:fixed].tolist()
        search = Search(self._jobs, self._tools.layout, self._search.simulator, one_crew=True, memo=self._search.memo)
        return search.run(plan, self._budget(_LATER_MOVES), _WARM, _COLD, self.rng(), damped=True)

    def _gains(self, rest: Ints) -> Floats:
        """What each of a plan's remaining repairs adds to the best service so far."""
        failed = np.zeros(len(self.plan) + 1, bool)
        full = self._search.served(failed)
        least = full * negligible(self._jobs.service)
        failed[rest] = True
        level, gains = self._search.served(failed), np.zeros(len(rest))
        for position, job in enumerate(rest.tolist()):
            if level >= full - least:
                break
            failed[job] = False
            if (gain := min(self._search.served(failed), full) - level) > least:
                level, gains[position] = level + gain, gain
        return gains

    def _budget(self, moves: float) -> Budget:
        share = _UNCOMPILED_SHARE if self._search.simulator is None else 1
        return Budget(iterations=round(share * moves * self.effort))
