"""Plans and bounds of `auto` beside the greedy rule's and RATIO's, from 36 to 3,815 nodes."""

import argparse
import time
from statistics import mean

import gnnpr
from gnnpr.scenarios import KINDS, LINK_KINDS

CASES = [
    ("bt", 3),
    ("germany50", 1),
    ("Uninett2010", 1),
    ("TataNld", 1),
    ("TataNld", 3),
    ("backbone/europe", 1),
    ("backbone/world", 1),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=10)
    limit = parser.parse_args().time_limit
    for kind in "heavy", "storm":
        gnnpr.solve(gnnpr.generate("TataNld", kind, resources=3), time_limit=0.5)  # load the kernels
    print("| Topology | Nodes | Resources | Damage | Excess, greedy | Excess, RATIO | Loss gap | Proven | Longest |")
    print("|---|--:|--:|---" + "|--:" * 5 + "|")
    for topology, resources in CASES:
        for damage, kinds in ("nodes", KINDS), ("links", LINK_KINDS):
            problems = [gnnpr.generate(topology, kind, resources) for kind in kinds]
            greedy, ratio, gaps, proofs, times = zip(*(measure(problem, limit) for problem in problems), strict=True)
            print(
                f"| {topology} | {len(problems[0].nodes):,} | {resources} | {damage} | {mean(greedy):.0%} "
                f"| {mean(ratio):.0%} | {mean(gaps):.2%} | {sum(proofs)} of {len(kinds)} | {max(times):.2f} s |",
                flush=True,
            )


def measure(problem: gnnpr.Problem, limit: float) -> tuple[float, float, float, bool, float]:
    """The excess of each rule over `auto`, and `auto`'s loss gap, proof and seconds."""
    started = time.perf_counter()
    best = gnnpr.solve(problem, time_limit=limit)
    seconds = time.perf_counter() - started
    greedy, ratio = (gnnpr.solve(problem, rule).lost_utility / best.lost_utility - 1 for rule in ("greedy", "ratio"))
    return greedy, ratio, best.loss_gap, best.optimal, seconds


if __name__ == "__main__":
    main()
