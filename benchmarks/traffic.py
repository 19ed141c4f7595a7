"""Lost traffic: `auto` in one second beside a multi-period integer program on HiGHS in sixty, and the greedy rule.

The program follows Wang, Qiao and Yu (2011): a multicommodity flow for each period, and repairs that stay made. For a
few pairs it gets the closer formulation of gnnpr's own bound. With --large it plans full matrices instead: on 500
nodes, and within capacities on 65.
"""

import argparse
import resource
import time
from itertools import permutations

import numpy as np
from flows import integer_program

import gnnpr
from gnnpr.scenarios import topologies
from gnnpr.service import rule_of
from gnnpr.service.multiflow import Multiflow

# The topology, the kind, and the periods of the integer program.
CASES = [("bt", "pairs", 10), ("ibm", "chains", 12), ("ibm", "capacity", 20)]
MORE_CASES = [("sndlib/germany50", "pairs", 12), ("bt", "chains", 8), ("sndlib/nobel-eu", "capacity", 12)]


def compare(cases: list[tuple[str, str, int]], seeds: int, peer_seconds: float) -> None:
    print("| Network | Kind | Repairs | `auto`, 1 s | Program ÷ `auto` | Its seconds | `greedy` ÷ `auto` |")
    print("|---|---" + "|--:" * 5 + "|")
    for topology, kind, periods in cases:
        for seed in range(seeds):
            problem = gnnpr.generate(topology, kind, seed=seed)
            lost, greedy = gnnpr.solve(problem, time_limit=1).lost_utility, gnnpr.solve(problem, "greedy")
            rule, started = rule_of(problem), time.process_time()
            add_state = (Multiflow(rule) if kind == "chains" else rule).add_switched_state
            peer = integer_program(problem, periods, add_state, peer_seconds)
            print(
                f"| {topology} | {kind} | {len(problem.failed)} | {lost:,.0f} | {peer.lost_utility / lost:.3f} "
                f"| {time.process_time() - started:.0f} | {greedy.lost_utility / lost:.3f} |",
                flush=True,
            )


def large() -> None:
    graph = topologies.load("sndlib/ta2")
    del graph.graph["traffic"]  # its own matrix has gaps
    storm, sizes = gnnpr.generate("gabriel/500/0", "storm"), np.random.default_rng(0).lognormal(0, 1, 500).tolist()
    matrix = [(a, b, sizes[a] * sizes[b]) for a, b in permutations(range(500), 2)]
    for problem in gnnpr.generate(graph, "capacity"), storm.replace(service="traffic", traffic=matrix):
        started = time.perf_counter()
        result = gnnpr.solve(problem)
        print(f"{len(problem.nodes)} nodes, {len(problem.traffic):,} flows: {result.summary()}")
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"  {time.perf_counter() - started:.1f} s for a limit of 10; peak memory {megabytes:,.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--more", action="store_true", help="also larger backbones")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--peer-seconds", type=float, default=60)
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    for kind in "chains", "capacity":  # load the kernels
        gnnpr.solve(gnnpr.generate("ibm", kind), max_iterations=1000)
    if arguments.large:
        large()
    else:
        compare(CASES + MORE_CASES * arguments.more, arguments.seeds, arguments.peer_seconds)


if __name__ == "__main__":
    main()
