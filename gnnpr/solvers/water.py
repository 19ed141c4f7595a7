"""The family for the rule `pressure`, under which a plan has no score but a run of its own.

Runs are dear, so the first work is done by the greedy order, which needs only single states. It judges them with the
tanks empty: that is how they end up after an earthquake, and it shows which leaks take water from customers. Two
kinds of break stand apart. One whose shut zone is *vital* comes first, since shutting it costs the least while the
network is down anyway. One whose shut zone stalls a pump that the break itself leaves running comes last: EPANET alone
never starts that pump again, so only then is the plan as good when its user runs it there. Here the pump does start
again, and on the one network where this was measured the caution cost 4% of the loss.

The search then moves jobs at times when the plan is losing water, and gives up on a run as soon as it falls behind.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, LEAK, Link, Node
from gnnpr.model.rules import Ints
from gnnpr.model.timing import Plan, Timetable, horizon_of, timetable_of
from gnnpr.service import rule_of
from gnnpr.service.hydraulics import HOUR, JUNCTION, Hydraulics, Spell
from gnnpr.service.pressure import DAY
from gnnpr.solvers.annealing import rearrange
from gnnpr.solvers.any_rule import ITERATIONS_A_STATE
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import solver_for, without_roster
from gnnpr.solvers.strategy import Solver, connected_greedy

_NO_CHANGE = Spell(0, 0, [], {})
_FEW = 6  # jobs, for a proof by running every plan
_VITAL = 0.05  # of all service
_GREEDY_SHARE = 0.6  # of the budget that is left
_HEAT = 0.005  # of the loss
_STILL_TO_LOSE = 0.7  # a changed plan is taken to lose at least this share of what its original has yet to
_TRICKLE = 0.01  # of a demand; less passes a shut link


class Water(Solver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.origin or problem)  # a run needs real times, not ticks
        self.budget = Budget()  # unless it optimises
        self.rule, self._work = rule_of(problem), problem.internal.counts.demand
        self._faults = {element: self.rule.fault(site) for site, element in self.rule.elements.items()}

    def biggest_first(self) -> Ints:
        """A rule of thumb: breaks before leaks, and the biggest pipe first."""
        return self._sorted(lambda fault, _: (fault.kind == LEAK, -fault.diameter))

    def largest_opening(self) -> Ints:
        """Another: the largest opening for the work first."""
        return self._sorted(lambda fault, work: -sum(fault.openings.values()) / work)

    def greedy(self, busy: float = 0.5, stored: float = 0.5) -> Ints:
        """The most gain for the work, in the hour of the first day that is busier than a share `busy` of them.

        Water that goes into a tank is worth a share `stored` of water that is delivered. If the budget ends, the last
        known gains decide.
        """
        rule, engine, budget = self.rule, Hydraulics(self.problem), self.budget.part(_GREEDY_SHARE)
        asked = {state.time // HOUR: state.asked.sum() for state in engine.run([], DAY)}
        for _ in engine.run([], sorted(asked, key=asked.__getitem__)[int(busy * DAY)] + 1):
            pass  # timers have then set the pumps
        engine.empty_tanks()
        wanted = rule.network.utility.sum()
        stored *= wanted / (engine.demands.clip(0).sum() or 1)

        def served(spell: Spell = _NO_CHANGE, begins: bool = True) -> float:
            """With this one change."""
            budget.charge(ITERATIONS_A_STATE)
            engine.apply(spell, begins)
            state = engine.solve()
            engine.apply(spell, not begins)
            return stored * state.stored.sum() - state.short @ rule.worth

        whole, harms, spells, last = served(), {}, {}, []
        for job in self.largest_opening().tolist():
            kind, _, blocked, openings, _, shut = self._faults[job]
            spells[job] = Spell(0, 0, blocked if kind else shut, openings)
            if kind != LEAK and not budget.over:
                harms[job] = whole - served(Spell(0, 0, shut, {}))
                if engine.stalled():
                    served(spells[job])
                    last += [job] * (not engine.stalled())
        by_harm = sorted(harms, key=harms.__getitem__, reverse=True)
        order = [job for job in by_harm if harms[job] > _VITAL * wanted and job not in last]
        gains = {job: math.inf for job in spells if job not in order + last}  # for the work
        for job in *gains, *last:
            engine.apply(spells[job], True)
        level, fresh = served(), dict[int, float]()
        while gains and not budget.over:  # a gain is simulated again only when it would win
            job = max(gains, key=gains.__getitem__)
            if job in fresh:
                engine.apply(spells[job], False)
                level, fresh = fresh[job], {}
                order.append(job)
                del gains[job]
            else:
                fresh[job] = served(spells[job], False)
                gains[job] = (fresh[job] - level) / self._work[job]
        return np.array(order + sorted(gains, key=lambda job: -gains[job] if gains[job] < math.inf else 0) + last)

    def quick_bound(self) -> float:
        """That of connectivity, for the least that each node ever takes, with no leaks and tanks that never empty."""
        rule, problem = self.rule, without_roster(self.problem)
        rule.usual(DAY)
        items = [*problem.nodes, *problem.circuits]
        work = {site: items[site].demand for site in rule.elements if rule.fault(site).kind != LEAK}
        utility, sources = rule.surely.clip(0) * rule.worth, (rule.engine.kinds != JUNCTION) | (rule.surely < 0)
        if not (work and rule.engine.complete):
            return 0
        nodes = [Node(node.id, utility[at], work.get(at, 0), sources[at]) for at, node in enumerate(problem.nodes)]
        links = [Link(*link[:2], work.get(at, 0), id=link.id) for at, link in enumerate(problem.circuits, len(nodes))]
        easier = problem.replace(nodes=nodes, links=links, service=CONNECTED, step_length=problem.step)
        solver = solver_for(easier)
        # What is lacking only falls, so the steps that are known hold at least their share of the loss.
        known = (rule.hours_known / problem.hours_a_step - problem.start_time) / max(horizon_of(easier), 1)
        return (1 - _TRICKLE) * float(min(known, 1) * solver.real(solver.quick_bound()))

    @property
    def provable(self) -> bool:
        return super().provable and (self.size <= _FEW or self.method == "exact")

    def first_plans(self, starts: list[Plan]) -> None:
        """The other first plans are left to the search, whose two workers share them."""
        at_the_peak = partial(self.greedy, busy=0.8, stored=0)
        rules: list[Callable[[], Ints]] = [self.greedy, at_the_peak, self.largest_opening, self.biggest_first]
        self._untried = iter(rules)
        for plan in starts or [next(self._untried)()]:
            self.offer(plan)

    def search(self, budget: Budget, rng: Generator) -> None:
        timetable = timetable_of(self.problem, self.incumbent.order)
        losses = list(self.rule.restoration(timetable).losing())
        if rule := next(self._untried, None):
            self._try(rule(), losses, 0, budget)
        elif self.problem.roster:
            super().search(budget, rng)
        else:
            while not budget.over:
                allowed = -_HEAT * (1 - budget.fraction) * losses[-1] * math.log(1 - rng.random())
                order = self._neighbour(timetable, losses, rng)
                timetable, losses = self._try(order, losses, allowed, budget) or (timetable, losses)

    def _sorted(self, key: Any) -> Ints:
        """Ties keep the order that is best for connectivity."""
        return np.array(sorted(connected_greedy(self.problem), key=lambda job: key(self._faults[job], self._work[job])))

    def _neighbour(self, timetable: Timetable, losses: list[float], rng: Generator) -> Ints:
        """With a window rearranged, one or both of whose ends are jobs that begin shortly before some of the loss."""
        problem, order, held = self.problem, np.array(timetable.repairs), len(self.problem.under_way)
        starts = sorted(start for start, _ in timetable.spans.values())

        def to_blame() -> int:
            hours = bisect_left(losses, rng.random() * losses[-1]) + 1
            begun = bisect_left(starts, problem.start_time + hours / problem.hours_a_step)
            return held + int(max(begun - held, 1) * rng.random() ** 0.5)

        first = last = to_blame()
        while first == last:
            last = to_blame() if rng.random() < 0.5 else held + int((len(order) - held) * rng.random() ** 2)
        first, last = sorted((first, last))
        rearrange(order.copy(), first, last + 1, order[first:], rng)
        return order

    def _try(self, order: Ints, rival: list[float], allowed: float, budget: Budget) -> Any:
        """The order's timetable and its losses by the hour; None if it loses more than `allowed` over its rival's."""
        timetable, losses = timetable_of(self.problem, order), []
        for hour, lost in enumerate(self.rule.restoration(timetable).losing()):
            losses.append(lost)
            budget.charge(ITERATIONS_A_STATE)
            ahead = rival[-1] - rival[min(hour, len(rival) - 1)]
            if self.budget.over or lost + _STILL_TO_LOSE * ahead > rival[-1] + allowed:
                return None
        self.incumbent.offer(order, lost)
        return timetable, losses
