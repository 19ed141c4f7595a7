"""What `gnnpr evaluate suite=hard` takes too long to find itself.

    python benchmarks/suite.py best-known --time-limit 20    # improves the losses and bounds in the suite's file
    python benchmarks/suite.py mlp                           # trains the paper's MLP on each scenario that it can learn

Changed losses or rows make a new version of the suite.
"""

import argparse
import math
from pathlib import Path

import yaml

import gnnpr
from gnnpr.experiments.cells import MlpTraining
from gnnpr.experiments.comparison import interval
from gnnpr.experiments.config.command import CONFIGS, shipped

SUITE = Path(CONFIGS, "suite/hard.yaml")
SCENARIOS = 4  # of each row
MOST_MLP_NODES = 40  # it has an output for each pair


def problems_of(row):
    for seed in range(SCENARIOS):
        yield gnnpr.generate(row["topology"], row["kind"], row.get("resources", 1), seed).replace(
            crews=row.get("crews", 1)
        )


def best_known(rows, time_limit, seed):
    head = SUITE.read_text(encoding="utf-8").partition("  rows:\n")[0]
    for row in rows:
        losses, bounds = row.setdefault("best_known", [math.inf] * SCENARIOS), row.setdefault("bounds", [0] * SCENARIOS)
        for number, problem in enumerate(problems_of(row)):
            if losses[number] > bounds[number]:
                plan = gnnpr.solve(problem, time_limit=time_limit, seed=seed, start="gnn" if seed % 2 else None)
                lost = gnnpr.score(problem, plan).lost_utility
                losses[number] = min(losses[number], round(lost, 6))
                bound = losses[number] if plan.optimal else math.floor(lost * (1 - plan.loss_gap))
                bounds[number] = max(bounds[number], bound)
        print(row, flush=True)
        lines = (f"    - {yaml.safe_dump(row, default_flow_style=True, sort_keys=False, width=999)}" for row in rows)
        SUITE.write_text(f"{head}  rows:\n{''.join(lines)}", encoding="utf-8")


def mlp(rows):
    for row in rows:
        excesses, seconds = [], []
        for seed, (problem, least) in enumerate(zip(problems_of(row), row["best_known"], strict=True)):
            if problem.service == "connected" and problem.crews == (1,) and len(problem.elements) <= MOST_MLP_NODES:
                outcome, any_plan = (
                    MlpTraining(problem, shipped("model/mlp"), seed).run(),
                    gnnpr.solve(problem, "ratio"),
                )
                lost = any_plan.total_utility + any_plan.lost_utility - outcome["greedy"]
                excesses.append(100 * (lost / least - 1))
                seconds.append(outcome["seconds"])
        if excesses:
            mean, each = sum(excesses) / len(excesses), sum(seconds) / len(seconds)
            print(f"{row['topology']} {row['kind']}: {mean:.1f} ± {interval(excesses):.1f}% in {each:.0f} s each")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["best-known", "mlp"])
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0, help="of the search; an odd one starts from the GNN's plan")
    options = parser.parse_args()
    suite_rows = yaml.safe_load(SUITE.read_bytes())["suite"]["rows"]
    if options.task == "mlp":
        mlp(suite_rows)
    else:
        best_known(suite_rows, options.time_limit, options.seed)
