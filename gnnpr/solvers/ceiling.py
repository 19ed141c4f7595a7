"""What integer programs tell of a network with flows: a ceiling on service, a bound on the loss, and RRR's order."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from gnnpr.model.problem import Problem
from gnnpr.model.rules import Floats, Ints, arrived_by
from gnnpr.model.timing import timetable_of
from gnnpr.service.base import TOLERANCE
from gnnpr.service.flow import relaxed_rule
from gnnpr.service.flow_network import FlowNetwork
from gnnpr.service.shedding import Program, add_state, time_limit
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.instance import sums_to_end
from gnnpr.solvers.jobs import Jobs

# Under an iteration limit, HiGHS is charged what the search would do in about the same time.
_ITERATIONS_A_SOLVE, _ITERATIONS_A_PIVOT, _NODES_A_SECOND = 5000, 20, 300
_TANGENTS, _ITERATIONS_A_TANGENT = 16, 500
_EARLY_BIAS = 1.5  # an exponent; above 1, more tangents touch at small amounts
_PROGRAM_SHARE = 0.3  # of the budget that is left, for each integer program of the ceiling
_ROUNDING = 1 + 1e-9  # work that fits exactly must still fit as a float
# What is wanted is the dual bound, and the search has a good solution already.
_OPTIONS: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_OPTIONS |= {"mip_heuristic_effort": 0.0, "mip_rel_gap": 0.0, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
_SLACK = 1e-9  # the share of full service by which a state may pass what its relaxation serves
_SOME_WORK = 1e-300  # so that what is free has the highest ratio
_MOST_PERIODS = 600
_SPLIT_SHARE, _LATER_WEIGHT = 0.4, 0.25  # for RRR: of its part's time for one split; of a later job beside an early one
_GAP = 1e-3  # of what is lacking before a program's repairs
_THRIFT = 1e-4  # the price of a repair of mean size, in typical utilities, so that useless ones are left for later


# Integer programs in which each repair is a switch, and how they are run under a budget.


def add_switched_state(program: Program, network: FlowNetwork, elements: Ints) -> Ints:
    """Add one state of the network, and return for each of the failed `elements` the column that repairs it."""
    state, unit = add_state(program, network), network.typical_load
    switches = program.columns(len(elements), 0, 1, whole=True)
    switch_of = network.by_element(elements, switches, -1)
    nodes = elements[elements < len(network.load)]
    program.at_most(state.shares[nodes], switch_of[nodes])

    gates = switch_of[np.array([network.elements, network.tails, network.heads])]
    cut = np.flatnonzero((gates >= 0).any(axis=0))
    limit = np.minimum(network.capacity, network.load.sum()) / unit
    # Each direction takes its own share of a switch, which makes the linear relaxation much closer.
    forward, backward = program.columns(len(cut), 0, 1), program.columns(len(cut), 0, 1)
    for direction, sign in (forward, 1), (backward, -1):
        rows = program.rows(len(cut), -np.inf, 0)
        program.add(rows, state.flows[cut], sign)
        program.add(rows, direction, -limit[cut])
    for gate in gates[:, cut]:
        program.add(program.at_most(forward[gate >= 0], gate[gate >= 0]), backward[gate >= 0], 1)

    # An intact part gets no more than its own supply and what its repaired circuits bring, up to its deficit.
    parts = network.islands((gates < 0).all(axis=0))
    supply = np.bincount(parts, network.supply) / unit
    deficit = np.maximum(np.bincount(parts, network.load) / unit - supply, 0)
    rows = program.rows(len(supply), -np.inf, supply)
    program.add(rows[parts], state.shares, network.load / unit)
    for direction, into in (forward, parts[network.heads[cut]]), (backward, parts[network.tails[cut]]):
        program.add(rows[into], direction, -np.minimum(limit[cut], deficit[into]))

    passive = ~np.isnan(network.reactance)
    if passive.any():
        spans = np.abs(network.reactance[passive]) / network.typical_reactance * limit[passive]
        widest = np.sort(spans)[::-1][: len(network.load) - 1].sum()  # no path spans a wider angle
        _free_laws(program, state.laws, gates[:, passive], widest)
    return switches


def _most_for_work(network: FlowNetwork | None, jobs: Jobs, work: Floats) -> tuple[highspy.Highs, Ints, int]:
    """The program that serves most within a limit on work, with its switches and the row of that limit.

    Without a network, it is the rule's own.
    """
    program = Program()
    switches = add_switched_state(program, network, jobs.elements) if network else jobs.rule.add_switched_state(program)
    row = int(program.rows(1, -np.inf, 0)[0])
    program.add(row, switches, work)
    return program.highs(), switches, row


def _run_within(highs: highspy.Highs, budget: Budget) -> None:
    """Run an integer program until it is solved or the budget is over."""

    def check(event: highspy.HighsCallbackEvent) -> None:
        event.interrupt(budget.over)

    if budget.iterations is None:
        highs.setOptionValue("time_limit", max(budget.seconds_left, 0.0))
    else:
        highs.setOptionValue("mip_max_nodes", min(math.ceil(budget.seconds_left * _NODES_A_SECOND), 2**30))
    highs.cbMipInterrupt.subscribe(check)
    try:
        highs.run()
    finally:
        highs.cbMipInterrupt.unsubscribe(check)
    budget.charge(_ITERATIONS_A_SOLVE + _ITERATIONS_A_PIVOT * max(highs.getInfo().simplex_iteration_count, 0))


def chosen(highs: highspy.Highs, switches: Ints) -> Ints | None:
    """The positions of the switches that are on in the best solution; None if there is none."""
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.flatnonzero(np.array(highs.getSolution().col_value)[switches] > 0.5)


def _free_laws(program: Program, laws: Ints, gates: Ints, widest: float) -> None:
    """Let the angles across a circuit differ freely while any of its switches is off."""
    cut = np.flatnonzero((gates >= 0).any(axis=0))
    gaps = program.columns(len(cut), -np.inf, np.inf)
    program.add(laws[cut], gaps, 1)
    for sign in 1, -1:
        rows = program.rows(len(cut), -np.inf, widest * (gates[:, cut] >= 0).sum(axis=0))
        program.add(rows, gaps, sign)
        for gate in gates[:, cut]:
            program.add(rows[gate >= 0], gate[gate >= 0], widest)


# The most that any set of repairs can serve for a given amount of work.
#
# It is worked out under the rule `flow` on the service's relaxation, where a repair never hurts. Three ever dearer
# arguments lower it: a knapsack over the intact parts, tangents of a linear program, and one integer program at a time.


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
        self._reached = np.full(len(self._amounts), jobs.served([]))  # no argument here can go below these
        fits_no_job = self._amounts < self._sizes.min(initial=np.inf)
        self.most = np.where(fits_no_job, np.minimum(self._reached, self._full), self._full)
        self._open = np.ones(len(self.most), bool)
        if len(jobs):
            self._lower(jobs.rule.most_served(self._sizes, self._amounts))
        if self._network is not None and len(jobs):
            self._lower(self._by_knapsack(self._network))
        if jobs.rule.add_switched_state:
            self._network, self._unit = None, self._full
        else:  # the unit of the programs' gains; 0 if there are no programs
            self._unit = self._network.typical_utility if self._network else 0.0

    def note(self, amount_served: Floats) -> None:
        """Take in what some plan serves with each amount, so that effort goes where the ceiling can fall."""
        self._reached = np.maximum(self._reached, amount_served)

    def lower_by_tangents(self, budget: Budget) -> None:
        """The linear relaxation is concave in the work, so each of its tangents holds for all amounts."""
        if not self._unit or budget.over or not len(self.most):
            return
        highs, _, row = _most_for_work(self._network, self._jobs, self._sizes)
        highs.setOptionValue("solve_relaxation", True)
        useful = max(int((self._reached < self._full).sum()), 1)
        positions = np.linspace(0, 1, _TANGENTS, endpoint=False) ** _EARLY_BIAS * useful
        for amount in np.unique(self._amounts[positions.astype(int)]):
            highs.changeRowBounds(row, -np.inf, amount)
            with time_limit(highs, budget.seconds_left if budget.iterations is None else np.inf):
                highs.run()
            budget.charge(_ITERATIONS_A_TANGENT)
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or budget.over:
                return
            line = highs.getObjectiveValue() + highs.getSolution().row_dual[row] * (self._amounts - amount)
            self._lower(line * self._unit)

    def lower_by_program(self, budget: Budget) -> bool:
        """Solve the integer program that promises most. Returns False if none is left that could help."""
        if not self._unit:
            return False
        # What each program could take off the ceiling, at its own amount and all smaller ones.
        above = np.tril(np.maximum(self.most - self._reached[:, None], 0)) @ self._weights * self._open
        lacking = self._weights @ (self._full - self._reached).clip(0)
        if not above.any() or above.max() <= TOLERANCE * lacking:
            return False
        index, unit = int(above.argmax()), self._unit
        highs, switches, row = self._integer_model
        highs.changeRowBounds(row, -np.inf, self._amounts[index])
        _run_within(highs, budget)
        self._open[index] = False
        if highs.getModelStatus().name in ("kOptimal", "kTimeLimit", "kInterrupt", "kSolutionLimit"):
            self._lower(np.where(self._amounts <= self._amounts[index], highs.getInfo().mip_dual_bound * unit, np.inf))
            jobs = chosen(highs, switches)
            if jobs is not None:
                self.note(np.where(self._amounts >= self._sizes[jobs].sum(), highs.getObjectiveValue() * unit, -np.inf))
        return True

    def _lower(self, most: Floats) -> None:
        most = most + _SLACK * abs(self._full)
        self.most = np.where(most < self._full * (1 - TOLERANCE), np.minimum(self.most, most), self.most)

    @cached_property
    def _integer_model(self) -> tuple[highspy.Highs, np.ndarray, int]:
        model = _most_for_work(self._network, self._jobs, self._sizes)
        for name, value in _OPTIONS.items():
            model[0].setOptionValue(name, value)
        return model

    def _by_knapsack(self, network: FlowNetwork) -> Floats:
        """An intact part gains only from circuits that are mended into it, each of which brings its capacity at most.

        A failed node is a part of its own. Its work is shared among its circuits and itself.
        """
        jobs, size = self._jobs, len(network.load)
        failed, work = jobs.service.damaged, np.zeros(len(jobs.problem.elements) + 1)
        work[jobs.elements] = self._sizes
        work[:size] /= 1 + np.bincount(np.concatenate([network.tails, network.heads]), minlength=size)
        now = relaxed_rule(jobs.service).state(failed)
        assert now.served is not None
        whole = network.in_service(failed)
        parts = network.islands(whole)
        lacking = np.bincount(parts, network.utility - now.served)
        worth = np.zeros(len(lacking))
        np.maximum.at(worth, parts, network.worth)
        ends = np.array([network.tails[~whole], network.heads[~whole]])
        nodes = np.flatnonzero(failed[:size] & (work[:size] > 0))
        # The items: each cut circuit into the part at either end, and then each failed node.
        brought = np.minimum(network.capacity[~whole], network.load.sum()) * worth[parts[ends]]
        mending = work[network.elements[~whole]] + work[ends].sum(axis=0)
        into = parts[np.append(ends, nodes)]
        gains = np.minimum(np.append(brought, network.utility[nodes]), lacking[into])
        costs = np.concatenate([mending, mending, work[nodes]])
        order = np.argsort(-gains / np.maximum(costs, _SOME_WORK))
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
        while not budget.over and ceiling.lower_by_program(budget.part(_PROGRAM_SHARE)):
            pass
    return ceiling.most


# A bound on the loss: no step serves more than the ceiling for the work that the crews can have done by its end.


class StepBound(Ceiling):
    """Steps are grouped into periods where there are many, and each period gets the ceiling of its last step.

    A period's weight is its length.
    """

    def __init__(self, jobs: Jobs) -> None:
        counts = jobs.counts
        idle = jobs.step(min(jobs.work)) - 1  # the steps in which no repair can end
        span = counts.steps - idle
        periods = range(1, _MOST_PERIODS + 1)
        graded = (period + max(span - _MOST_PERIODS, 0) * period**2 // _MOST_PERIODS**2 for period in periods)
        self._lasts = sorted({idle, *(idle + min(last, span) for last in graded)})
        clocks = np.array([arrived_by(last, counts.arrived, counts.rate) for last in self._lasts], float)
        amounts = np.sum([np.maximum(clocks - float(joining), 0) for joining, _ in jobs.crews], axis=0)
        amounts[0] = 0  # the idle steps
        super().__init__(jobs, jobs.work, amounts, np.diff(np.array([0, *self._lasts], float)))

    @property
    def least_lost(self) -> float:
        return float(self._weights @ (self._full - self.most))

    def note_plan(self, order: Ints) -> None:
        """Take in a good plan, whose states the service remembers."""
        jobs = self._jobs
        timetable = timetable_of(jobs.problem, jobs.elements[order])
        steps = np.array(timetable.step_at, float) - timetable.step_at[0]
        moments = np.searchsorted(steps, np.array(self._lasts, float), side="right") - 1
        self.note(np.array(jobs.service.restoration(timetable).levels)[moments])

    def remaining(self) -> Callable[[int], float]:
        """From a step to the least that is lost in it and in all later ones."""
        lacking, lasts = self._full - self.most, self._lasts
        by_step = lacking.tolist()
        later = (sums_to_end(lacking * self._weights) - lacking * self._weights).tolist()

        def least(step: int) -> float:
            period = bisect_left(lasts, step)
            return later[period] + by_step[period] * (lasts[period] - step + 1) if period < len(lasts) else 0.0

        return least


# Recursive Restoration Refinement (Rhodes, Coffrin and Roald).
#
# An integer program picks the repairs that serve most in half of the work. Each half is then split in the same way,
# with the earlier repairs made and the later ones left out. Here the halves are of work, since repairs differ in size.


def rrr_order(jobs: Jobs, network: FlowNetwork, fallback: Ints, budget: Budget) -> Ints:
    """Where a program finds nothing in its time, its repairs are split as `fallback` has them."""
    work = np.array(jobs.work, float) / np.mean(jobs.work, dtype=float)
    highs, switches, row = _most_for_work(network, jobs, work)
    highs.changeColsCost(len(jobs), switches, -_THRIFT * work)
    highs.setOptionValue("mip_rel_gap", 0.0)
    order, waiting = list(jobs.under_way), [fallback[len(jobs.under_way) :]]
    while waiting:
        part = waiting.pop()
        lacking = 0 if len(part) < 2 or budget.over else jobs.service.full - jobs.served(order)
        if lacking <= TOLERANCE * jobs.service.full:
            order += part.tolist()
            continue
        half = max(work[part].sum() / 2, work[part].min()) * _ROUNDING
        made = np.isin(np.arange(len(jobs)), order)
        allowed = made | np.isin(np.arange(len(jobs)), part)
        highs.changeColsBounds(len(jobs), switches, made.astype(float), allowed.astype(float))
        highs.changeRowBounds(row, -np.inf, work[made].sum() + half)
        highs.setOptionValue("mip_abs_gap", _GAP * lacking / network.typical_utility)
        later = _LATER_WEIGHT * sum(map(len, waiting))
        _run_within(highs, budget.part(_SPLIT_SHARE * len(part) / (len(part) + later)))
        picked = chosen(highs, switches)
        early = np.isin(part, [] if picked is None else picked)
        if early.all() or not early.any():
            early = np.arange(len(part)) < len(part) // 2
        waiting += [part[~early], part[early]]
    return np.array(order, np.int64)
