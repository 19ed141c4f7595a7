"""Every link cut: gnnpr beside a strong integer program on HiGHS, each on one core."""

import argparse
import time
from itertools import combinations
from statistics import mean, median

import networkx as nx
import numpy as np
from pairwise import Answer, PairwiseProgram

import gnnpr
from gnnpr import Link, Node, Problem

TIME_OUT, EQUAL_TIME = 20, 10


def scenario(family: str, nodes: int, seed: int) -> Problem:
    """`plane` joins all pairs of random points, with their distance as the work. `mesh` has three links for a node."""
    if family == "mesh":
        return gnnpr.generate(nx.connected_watts_strogatz_graph(nodes, 6, 0.5, seed=seed), "cut", seed=seed)
    if family != "plane":
        return gnnpr.generate(family, "cut", seed=seed)
    rng = np.random.default_rng(seed)
    points, utility = rng.random((nodes, 2)) * 1000, rng.integers(1, 101, nodes).tolist()
    links = [Link(a, b, int(np.hypot(*points[a] - points[b])) + 1) for a, b in combinations(range(nodes), 2)]
    return Problem([Node(v, utility[v], 0, v == 0) for v in range(nodes)], links)


def race(problem: Problem, time_limit: float) -> tuple[Answer, Answer]:
    """Stops if either one's bound passes the other's plan."""
    started = time.process_time()
    result = gnnpr.solve(problem, "exact", time_limit)
    ours = Answer(result.lost_utility, result.lost_utility * (1 - result.loss_gap), time.process_time() - started)
    theirs = PairwiseProgram(problem).solve(time_limit)
    if max(ours.bound, theirs.bound) > min(ours.lost, theirs.lost) * (1 + 1e-6):
        raise SystemExit(f"{problem}: HiGHS gives {theirs}, but gnnpr {ours}")
    return ours, theirs


def proofs(seeds: int) -> None:
    print("| Network | Nodes | gnnpr | HiGHS | HiGHS time-outs | HiGHS / gnnpr |\n|---" + "|--:" * 5 + "|")
    for family, nodes in ("plane", 15), ("plane", 30), ("mesh", 30), ("nobel-eu", 28):
        ours, theirs = zip(*(race(scenario(family, nodes, seed), TIME_OUT) for seed in range(seeds)), strict=True)
        if any(answer.bound < answer.lost for answer in ours):
            raise SystemExit(f"gnnpr has no proof for {family}")
        our_time, their_time = (median(answer.seconds for answer in answers) for answers in (ours, theirs))
        print(
            f"| {family} | {nodes} | {1000 * our_time:.0f} ms | {their_time:.1f} s "
            f"| {sum(answer.seconds >= TIME_OUT for answer in theirs)} of {seeds} | {their_time / our_time:,.0f} |",
            flush=True,
        )


def equal_time(seeds: int) -> None:
    print("| Network | Nodes | Excess, gnnpr | Excess, HiGHS | Loss gap, gnnpr | Loss gap, HiGHS |")
    print("|---" + "|--:" * 5 + "|")
    for family, nodes in ("plane", 60), ("mesh", 100), ("TataNld", 143):
        rows = []
        for answers in (race(scenario(family, nodes, seed), EQUAL_TIME) for seed in range(seeds)):
            least = min(answer.lost for answer in answers)
            rows.append([a.lost / least - 1 for a in answers] + [1 - a.bound / a.lost for a in answers])
        figures = " | ".join(f"{mean(column):.2%}" for column in zip(*rows, strict=True))
        print(f"| {family} | {nodes} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["proofs", "equal-time"])
    parser.add_argument("--seeds", type=int, default=2, help="scenarios on each network")
    arguments = parser.parse_args()
    gnnpr.solve(scenario("mesh", 100, arguments.seeds), "exact", 0.5)  # load the kernels
    (proofs if arguments.table == "proofs" else equal_time)(arguments.seeds)


if __name__ == "__main__":
    main()
