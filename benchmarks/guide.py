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
from gnnpr.learning.guide import paced_order
from gnnpr.scenarios.random_graphs import planar
from gnnpr.scenarios.stream import SupplyStream
from gnnpr.service import service_of
from gnnpr.solvers.budget import Budget
from gnnpr.solvers.methods import optimise, solver_for

SHORT, LONG, CALL_SECONDS = 2.0, 10.0, 0.02
_FRESH = 3  # the first word of a stream's key; training and validation have 1 and 2


def unguided(problem: Problem, budget: Budget) -> Result:
    """`auto` without the network."""
    return optimise(solver_for(problem), "auto", budget, 0)


def from_network(problem: Problem, budget: Budget) -> Result:
    """`auto` from the network's plan, also where it would not ask for one."""
    return optimise(solver_for(problem), "auto", budget, 0, paced_order(problem, budget.part(0.5)))


def alone(problem: Problem, budget: Budget) -> Result:
    return gnnpr.score(problem, [problem.elements[element] for element in paced_order(problem, budget)])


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


class Backbones(NamedTuple):
    """Synthetic meshes after a storm, whose links can just carry all their traffic."""

    min_nodes: int
    max_nodes: int

    def problem(self, *key: int) -> Problem:
        rng = np.random.default_rng(key)
        return gnnpr.generate(planar(int(rng.integers(*self, endpoint=True)), rng), "capacity", seed=key[-1])


class Column(NamedTuple):
    title: str
    stream: SupplyStream | Backbones
    scenarios: int
    slow: bool = False


COLUMNS = {
    "medium": Column("dc, 120–240 buses", SupplyStream(120, 240, ["dc"]), 6),
    "large": Column("dc, 500–800", SupplyStream(500, 800, ["dc"]), 4),
    "slow": Column("Slow dc, 60–120", SupplyStream(60, 120, ["dc"]), 8, slow=True),
    "traffic": Column("Traffic within capacities, 20–40 sites", Backbones(20, 40), 6),
}


def measure(column: Column, methods: dict[str, Callable[[Problem], Result]]) -> dict[str, str]:
    small = (Backbones(12, 12) if isinstance(column.stream, Backbones) else SupplyStream(60, 60, ["dc"])).problem(0)
    for warm_up in alone, unguided:  # load the kernels
        warm_up(small.replace(service=SlowSimulator(small)) if column.slow else small, Budget(SHORT))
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
    methods: dict[str, Callable[[Problem], Result]] = {
        "`auto`, 10 s": lambda problem: gnnpr.solve(problem, time_limit=LONG),
        "Without the network, 10 s": lambda problem: unguided(problem, Budget(LONG)),
        "`auto`, 2 s": lambda problem: gnnpr.solve(problem, time_limit=SHORT),
        "Without the network, 2 s": lambda problem: unguided(problem, Budget(SHORT)),
        "From the network's plan, 2 s": lambda problem: from_network(problem, Budget(SHORT)),
        "The network alone, 2 s": lambda problem: alone(problem, Budget(SHORT)),
    }
    columns = [COLUMNS[name] for name in arguments.columns]
    cells = [measure(column, methods) for column in columns]
    print(f"| Excess loss, % | {' | '.join(column.title for column in columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name in methods:
        print(f"| {name} | {' | '.join(own[name] for own in cells)} |")


if __name__ == "__main__":
    main()
