"""Lost utility under a DC power flow: `auto` beside greedy, RRR, a multi-period integer program and connectivity.

The grids are synthetic. With --large it plans 10,000 buses with 1,000 cut lines instead.
"""

import argparse
import resource
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import gnnpr
from gnnpr import Link, Node
from gnnpr.service import service_of
from gnnpr.service.shedding import Program
from gnnpr.solvers.ceiling import add_switched_state, chosen

CASES = [(30, 20, 20), (120, 64, 12), (500, 170, 8)]  # buses, cut lines, and periods of the integer program
AUTO_SECONDS, PEER_SECONDS = 10, 60


def grid(buses: int, cuts: int, regional: bool, seed: int = 0) -> gnnpr.Problem:
    """A planar grid with 1.35 lines a bus and 30% spare supply, whose lines are rated from their normal flows."""
    rng = np.random.default_rng([seed, buses, regional])
    places = rng.random((buses, 2)) * buses**0.5
    pairs = np.unique(np.sort(Delaunay(places).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    tree = minimum_spanning_tree(coo_array((lengths, pairs.T), (buses, buses))).tocoo()
    in_tree = np.isin(pairs @ [buses, 1], np.sort([tree.row, tree.col], axis=0).T.astype(int) @ [buses, 1])
    kept = np.argsort(lengths * rng.lognormal(0, 0.7, len(pairs)) * ~in_tree)[: int(1.35 * buses)]
    pairs, reactance, lines = pairs[kept], np.round(0.01 + 0.05 * lengths[kept], 4), len(kept)
    load = np.round(rng.lognormal(3.3, 0.8, buses)) * (rng.random(buses) < 0.65)
    supply = rng.lognormal(0, 0.9, buses) * (rng.permutation(buses) < max(3, buses // 8))
    supply *= load.sum() / supply.sum()
    incidence = coo_array((np.tile([1.0, -1.0], lines), (np.repeat(np.arange(lines), 2), pairs.ravel()))).tocsc()[:, 1:]
    angles = spsolve((incidence.T @ (incidence / reactance[:, None])).tocsc(), (supply - load)[1:])
    capacity = np.ceil(np.maximum(np.abs(incidence @ angles / reactance) * rng.uniform(1.2, 2, lines), 60))
    distance = np.linalg.norm(places[pairs].mean(axis=1) - places[rng.integers(buses)], axis=1)
    demand = np.zeros(lines, int)
    demand[np.argsort(rng.lognormal(0, 0.4, lines) * (distance if regional else 1))[:cuts]] = rng.integers(1, 9, cuts)
    nodes = [Node(v, int(load[v]), 0, supply[v] > 0, supply=int(1.3 * supply[v]) + 1) for v in range(buses)]
    ends = zip(pairs.tolist(), demand.tolist(), capacity.tolist(), reactance.tolist(), strict=True)
    links = [Link(a, b, work, capacity=limit, reactance=x) for (a, b), work, limit, x in ends]
    return gnnpr.Problem(nodes, links, service="dc", unit="MW")


def integer_program(
    problem: gnnpr.Problem, periods: int, add_state: Callable | None = None, seconds: float = PEER_SECONDS
) -> gnnpr.Result:
    """One state for each period, on HiGHS, for so much CPU time. It is a DC state unless `add_state` adds another.

    To be fair to it, it starts from the greedy plan, and its periods span only the steps that this plan needs for full
    service. The greedy rule also orders the repairs within a period.
    """
    greedy, failed = gnnpr.solve(problem, "greedy"), problem.internal.failed
    work = np.array(problem.internal.counts.demand, float)[failed]
    position = np.argsort(greedy.timetable.repairs)
    ends = np.cumsum(work[np.argsort(position)])[position]
    span = greedy.timetable.step_at[np.argmax(np.array(greedy.restoration.levels) >= greedy.restoration.full)]
    limits, program, switches = np.ceil(np.linspace(0, span, periods + 1)[1:]), Program(), []
    network = service_of(problem).network
    for limit in limits:
        switches.append(add_state(program) if add_state else add_switched_state(program, network, failed))
        program.add(program.rows(1, -np.inf, limit)[0], switches[-1], work)
    stays = program.rows((periods - 1) * len(failed), 0, np.inf)
    program.add(stays, np.ravel(switches[1:]), 1)
    program.add(stays, np.ravel(switches[:-1]), -1)
    highs, columns, deadline = program.highs(), np.ravel(switches), time.process_time() + seconds
    highs.setSolution(len(columns), columns.astype(np.int32), 1.0 * (ends <= limits[:, None]).ravel())
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > deadline))
    highs.setOptionValue("time_limit", 1.25 * seconds)  # the callback cannot stop a long linear program
    highs.run()
    if (made := chosen(highs, columns)) is None:
        return greedy
    period = periods - np.bincount(made % len(failed), minlength=len(failed))
    return gnnpr.score(problem, [problem.elements[element] for element in failed[np.lexsort((position, period))]])


def by_connectivity(problem: gnnpr.Problem) -> gnnpr.Result:
    return gnnpr.score(problem, gnnpr.solve(problem.replace(service="connected"), max_iterations=200_000))


METHODS = {
    "auto": lambda problem, _: gnnpr.solve(problem, time_limit=AUTO_SECONDS),
    "rrr": lambda problem, _: gnnpr.solve(problem, "rrr", time_limit=PEER_SECONDS),
    "program": integer_program,
    "greedy": lambda problem, _: gnnpr.solve(problem, "greedy"),
    "connected": lambda problem, _: by_connectivity(problem),
}


def compare(methods: list[str]) -> None:
    print(
        "| Buses | Cut | Damage | Method | Lost utility | Loss gap | Seconds | CPU seconds |\n|--:|--:|---|---"
        + "|--:" * 4
        + "|"
    )
    for buses, cuts, periods in CASES:
        for regional in False, True:
            for method in methods:
                problem, started, cpu = grid(buses, cuts, regional), time.perf_counter(), time.process_time()
                result = METHODS[method](problem, periods)
                print(
                    f"| {buses} | {cuts} | {'regional' if regional else 'scattered'} | {method} "
                    f"| {result.lost_utility:,.0f} | {result.loss_gap:.0%} | {time.perf_counter() - started:.1f} "
                    f"| {time.process_time() - cpu:.1f} |",
                    flush=True,
                )


def large(time_limit: float) -> None:
    problem, started = grid(10_000, 1_000, regional=False), time.perf_counter()
    result = gnnpr.solve(problem, time_limit=time_limit)
    planned = time.perf_counter()
    restored = sum(len(repair.restored) for repair in result.schedule)
    print(f"auto loses {result.lost_utility:,.0f} ({result.verdict()}) after {planned - started:.1f} s")
    print(f"the return of {restored:,} buses takes {time.perf_counter() - planned:.1f} s more")
    print(f"peak memory is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB", flush=True)
    print(f"simulated in full, it loses {gnnpr.score(problem, result).lost_utility:,.0f}", flush=True)
    print(f"the connectivity plan loses {by_connectivity(problem).lost_utility:,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--large", type=float, nargs="?", const=AUTO_SECONDS, metavar="SECONDS")
    arguments = parser.parse_args()
    gnnpr.solve(grid(400, 30, regional=True), max_iterations=20_000).schedule  # noqa: B018 (load the kernels)
    if arguments.large:
        large(arguments.large)
    else:
        compare(arguments.methods)


if __name__ == "__main__":
    main()
