"""Plans and bounds of `auto` beside RATIO's, from 36 to 3,815 nodes."""

import argparse
import time
from statistics import mean

import gnnpr
from gnnpr.scenarios import KINDS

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
    gnnpr.solve(gnnpr.generate("TataNld", resources=3), time_limit=0.5)  # load the kernels
    print("| Topology | Nodes | Resources | RATIO / `auto` | Gap to quick bound | Gap of `auto` | Proven | Longest |")
    print("|---" + "|--:" * 7 + "|")
    for topology, resources in CASES:
        rows = []
        for kind in KINDS:
            problem = gnnpr.generate(topology, kind, resources)
            started = time.perf_counter()
            best = gnnpr.solve(problem, time_limit=limit)
            seconds = time.perf_counter() - started
            ratio = gnnpr.solve(problem, "ratio").total_utility / best.total_utility
            rows.append((ratio, gnnpr.score(problem, best.order).gap, best.gap, best.optimal, seconds))
        ratios, quick_gaps, gaps, proofs, times = zip(*rows, strict=True)
        print(
            f"| {topology} | {len(problem.nodes):,} | {resources} | {mean(ratios):.1%} | {mean(quick_gaps):.1%} "
            f"| {mean(gaps):.2%} | {sum(proofs)} of {len(rows)} | {max(times):.2f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
