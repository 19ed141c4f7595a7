"""Whether the plain GNN helps `auto` under flows, on fresh synthetic networks. Run it on a quiet machine.

Each time includes the network's own passes. A column's best plan is the best of any row.
"""

import argparse
import math
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

import gnnpr
from gnnpr import Problem, Result
from gnnpr.learning.flow_inputs import FlowRecovery
from gnnpr.learning.guide import paced_order, shipped_network
from gnnpr.scenarios.stream import SupplyStream
from gnnpr.service import service_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.ceiling import rrr_order
from gnnpr.solvers.general import Tools
from gnnpr.solvers.jobs import Jobs
from gnnpr.solvers.methods import optimise, solver_for

SHORT, LONG, CALL_SECONDS = 2.0, 10.0, 0.02
SURE = 0.3  # of each program's work, at each end of the network's order
PROPOSED = 6  # repairs in one move
_FRESH = 3  # the first word of a stream's key; training and validation have 1 and 2


def unguided(problem: Problem, budget: Budget, start: Result | None = None) -> Result:
    """`auto` without the network."""
    first = None if start is None else start.timetable.plan
    return optimise(solver_for(problem), "auto", budget.part(), 0, first, None)


def alone(problem: Problem, budget: Budget) -> Result:
    jobs = Jobs(problem)
    return _scored(jobs, jobs.numbers(paced_order(problem, budget)))


def as_start(problem: Problem) -> Result:
    budget = Budget(SHORT)
    return unguided(problem, budget, alone(problem, budget.part(0.5)))


def fixing(problem: Problem) -> Result:
    budget, jobs = Budget(SHORT), Jobs(problem)
    own, network = alone(problem, budget.part(0.5)), Tools(jobs).network
    assert network is not None
    order = rrr_order(jobs, network, jobs.numbers(own.timetable.repairs), budget.part(0.6), SURE)
    return unguided(problem, budget, min(own, _scored(jobs, order), key=lambda result: result.lost_utility))


def proposing(problem: Problem) -> Result:
    """Between two spells of search, the network picks the next few repairs from random points of the best plan."""
    budget, jobs, rng = Budget(SHORT), Jobs(problem), np.random.default_rng(0)
    order = jobs.numbers(unguided(problem, budget.part(0.4)).timetable.repairs)
    search, proposals = Tools(jobs).search, budget.part(0.5)
    least, untouched = search.lost(order), FlowRecovery(problem)
    while not proposals.over:
        recovery = untouched.copy()
        recovery.repair_all(order[: int(search.useful * rng.random() ** 2)] + 1)
        for _ in range(PROPOSED):
            if not recovery.done:
                recovery.repair(int(recovery.frontier()[shipped_network().scores(recovery.observation).argmax()]))
        moved = np.array(list(dict.fromkeys([*(node - 1 for node in recovery.order), *order.tolist()])))
        if (lost := search.lost(moved, proposals)) < least:
            order, least = moved, lost
    return unguided(problem, budget, _scored(jobs, order))


def _scored(jobs: Jobs, order: np.ndarray) -> Result:
    return gnnpr.score(jobs.problem, [jobs.problem.elements[element] for element in jobs.elements[order]])


class SlowSimulator:
    """A problem's own rule as a user's function, which takes CALL_SECONDS more and counts its calls."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.calls = problem, 0

    def __call__(self, failed: frozenset[Hashable]) -> dict[Hashable, float]:
        self.calls += 1
        time.sleep(CALL_SECONDS)
        state = service_of(self.problem).state(np.array([element in failed for element in self.problem.elements]))
        assert state.served is not None
        return {node.id: served for node, served in zip(self.problem.nodes, state.served.tolist(), strict=True)}


class Column(NamedTuple):
    title: str
    stream: SupplyStream
    scenarios: int
    slow: bool = False


COLUMNS = {
    "medium": Column("dc, 120–240 buses", SupplyStream(120, 240, ["dc"]), 6),
    "large": Column("dc, 500–800", SupplyStream(500, 800, ["dc"]), 4),
    "pressure": Column("pressure, 100–200 junctions", SupplyStream(200, 400, ["pressure"]), 4),
    "slow": Column("Slow dc, 60–120", SupplyStream(60, 120, ["dc"]), 8, slow=True),
}


def measure(column: Column, methods: dict[str, Callable[[Problem], Result]]) -> dict[str, str]:
    small = SupplyStream(60, 60, column.stream.services).problem(_FRESH, 0)
    for warm_up in as_start, proposing:  # load the kernels
        warm_up(small.replace(service=SlowSimulator(small)) if column.slow else small)
    lost, seconds, calls = np.zeros((3, len(methods), column.scenarios))
    for number in range(column.scenarios):
        for row, method in enumerate(methods.values()):
            problem = column.stream.problem(_FRESH, number)  # anew, with no state remembered
            simulator, began = SlowSimulator(problem), time.perf_counter()
            lost[row, number] = method(problem.replace(service=simulator) if column.slow else problem).lost_utility
            seconds[row, number], calls[row, number] = time.perf_counter() - began, simulator.calls
    least, cells = lost.min(axis=0), {}
    for row, name in enumerate(methods):
        excess = 100 * (lost[row] - least) / np.where(least, least, 1)
        interval = 1.96 * excess.std(ddof=1) / math.sqrt(column.scenarios)
        cost = f"{calls[row].mean():.0f} calls" if column.slow else f"{seconds[row].mean():.1f} s"
        cells[name] = f"{excess.mean():.1f} ± {interval:.1f} ({cost})"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", nargs="+", choices=COLUMNS, default=list(COLUMNS))
    arguments = parser.parse_args()
    anywhere: dict[str, Callable[[Problem], Result]] = {
        "`auto`, 10 s": lambda problem: gnnpr.solve(problem, time_limit=LONG),
        "Without the network, 10 s": lambda problem: unguided(problem, Budget(LONG)),
        "`auto`, 2 s": lambda problem: gnnpr.solve(problem, time_limit=SHORT),
        "Without the network, 2 s": lambda problem: unguided(problem, Budget(SHORT)),
        "The network alone, 2 s": lambda problem: alone(problem, Budget(SHORT)),
        "Always as the start, 2 s": as_start,
        "Proposing moves, 2 s": proposing,
    }
    with_programs = anywhere | {"Fixing repairs in RRR, 2 s": fixing}
    columns = [COLUMNS[name] for name in arguments.columns]
    cells = [measure(c, anywhere if c.slow or "dc" not in c.stream.services else with_programs) for c in columns]
    print(f"| Excess loss, % | {' | '.join(column.title for column in columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name in with_programs:
        print(f"| {name} | {' | '.join(own.get(name, '') for own in cells)} |")


if __name__ == "__main__":
    main()
