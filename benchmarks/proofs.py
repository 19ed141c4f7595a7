"""Time to a proven optimum: gnnpr beside the paper's Algorithm 2 and an integer program on HiGHS."""

import argparse
import time
from statistics import median

from peers import algorithm_2, integer_program

import gnnpr
from gnnpr.scenarios import KINDS

TIME_OUT = 30
MOST_FOR_ALGORITHM_2 = 20  # failed nodes; it stores every subset


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="scenarios of each kind on each topology")
    seeds = parser.parse_args().seeds
    gnnpr.solve(gnnpr.generate("bt", seed=seeds))  # load the kernels
    print("| Topology | gnnpr | Algorithm 2 | HiGHS | HiGHS time-outs | HiGHS / gnnpr |\n|---|--:|--:|--:|--:|--:|")
    for topology in "ibm", "bt":
        ours, paper, highs = [], [], []
        for problem in (gnnpr.generate(topology, kind, seed=seed) for kind in KINDS for seed in range(seeds)):
            started = time.perf_counter()
            result = gnnpr.solve(problem, time_limit=TIME_OUT)
            ours.append(time.perf_counter() - started)
            highs.append(integer_program(problem, TIME_OUT))
            if len(problem.failed) <= MOST_FOR_ALGORITHM_2:
                paper.append(algorithm_2(problem))
            totals = {total for total, _ in highs[-1:] + paper[-1:]} - {None}
            if not result.optimal or totals - {result.total_utility}:
                raise SystemExit(f"{problem}: the peers prove {totals}, but gnnpr gives {result}")
        paper_time = f"{median(seconds for _, seconds in paper):.2f} s" if paper else f"2^{len(problem.failed)} sets"
        highs_time, time_outs = median(seconds for _, seconds in highs), sum(total is None for total, _ in highs)
        print(
            f"| {topology} | {1000 * median(ours):.1f} ms | {paper_time} | {highs_time:.2f} s "
            f"| {time_outs} of {len(highs)} | {highs_time / median(ours):,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
