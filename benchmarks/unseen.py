"""Under unseen damage: loss against time, for the GNN and for re-planning at several efforts.

`loss` plays all policies through the same worlds. `forecast` times whole forecasts of 200 worlds on 143 nodes.
`network` sets the GNN beside its best feature, on more worlds than re-planning has time for.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gnnpr
from gnnpr.experiments.comparison import share_of
from gnnpr.scenarios import UNSEEN_KINDS

SIZES = {"germany50": (60, 2), "TataNld": (30, 2), "backbone/europe": (6, 2)}  # scenarios, and worlds of each
EFFORTS = (100, 1000, 10_000)  # the last is the reference
FORECASTS, FORECAST_WORLDS = 2, 200
NETWORK_SCENARIOS, NETWORK_WORLDS = {"germany50": 100, "TataNld": 80, "backbone/europe": 6}, 50
POLICIES = [(method, None) for method in ("auto", "gnn", "index", "greedy")] + [("search", n) for n in EFFORTS]


def name(method: str, iterations: int | None) -> str:
    return f"search, {iterations:,}" if iterations else method


def played(problem: gnnpr.Problem, worlds: int, seed: int, method: str, iterations: int | None) -> tuple[float, float]:
    """The mean loss, and the CPU seconds that a world takes."""
    began = time.process_time()
    lost = gnnpr.forecast(problem, worlds, 1000 + seed, method, max_iterations=iterations).expected_loss
    return lost, (time.process_time() - began) / worlds


def with_interval(share: float, error: float | None, digits: int = 3) -> str:
    return f"{share:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "")


def loss(topologies: list[str], kinds: list[str], scale: int, plot: Path | None) -> None:
    print("| Network | Kind | Worlds | " + " | ".join(name(*policy) for policy in POLICIES) + " |")
    print("|---|---" + "|--:" * (len(POLICIES) + 1) + "|")
    figure = Figure((4.3 * len(topologies), 6.5), layout="constrained")
    for topology, axes in zip(topologies, figure.subplots(2, len(topologies), squeeze=False).T, strict=True):
        scenarios, worlds = SIZES[topology]
        for kind, ax in zip(kinds, axes, strict=False):
            problems = [gnnpr.generate(topology, kind, seed=seed) for seed in range(scale * scenarios)]
            runs = np.array([[played(p, worlds, k, *policy) for policy in POLICIES] for k, p in enumerate(problems)])
            runs = runs.swapaxes(0, 1)
            shares, errors = np.array([share_of(run[:, 0], runs[-1, :, 0]) for run in runs]).T
            times = runs[:, :, 1].mean(axis=1)
            cells = [
                f"{with_interval(share, error)}, {1000 * seconds:,.0f} ms"
                for share, error, seconds in zip(shares, errors, times, strict=True)
            ]
            size = len(problems[0].nodes)
            print(f"| {topology} ({size}) | {kind} | {len(problems) * worlds} | {' | '.join(cells)} |", flush=True)
            for number in range(3):
                ax.errorbar(
                    times[number], shares[number], errors[number], fmt="o", capsize=3, label=POLICIES[number][0]
                )
            efforts = slice(-len(EFFORTS), None)
            label = f"search at {', '.join(f'{n:,}' for n in EFFORTS)} iterations"
            ax.errorbar(
                times[efforts], shares[efforts], errors[efforts], fmt="s-", color="grey", capsize=3, label=label
            )
            ax.set(xscale="log", title=f"{size} nodes, {kind}")
            ax.tick_params(which="minor", labelbottom=False)
    figure.supxlabel("CPU seconds a world", fontsize="medium")
    figure.supylabel(f"Loss ÷ that of the search at {EFFORTS[-1]:,} iterations", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    if plot:
        figure.savefig(plot, dpi=90)


def forecast(kinds: list[str], efforts: list[int], scale: int) -> None:
    print("| Kind | Method | CPU seconds | ÷ gnn's | Expected loss ÷ gnn's |\n|---|---|--:|--:|--:|")
    policies = [("gnn", None), ("index", None), ("auto", None), *(("search", n) for n in efforts)]
    for kind in kinds:
        problems = [gnnpr.generate("TataNld", kind, seed=seed) for seed in range(scale * FORECASTS)]
        # Scenario by scenario, so that a change in the machine's speed falls on all policies alike.
        runs = np.array([[played(p, FORECAST_WORLDS, k, *one) for one in policies] for k, p in enumerate(problems)])
        seconds = FORECAST_WORLDS * runs[:, :, 1].mean(axis=0)
        for number, policy in enumerate(policies):
            share = with_interval(*share_of(runs[:, number, 0], runs[:, 0, 0]))
            figures = f"{seconds[number]:.2f} | {seconds[number] / seconds[0]:.1f} | {share}"
            print(f"| {kind} | {name(*policy)} | {figures} |", flush=True)


def network(topologies: list[str], scale: int) -> None:
    print(f"| Network | Worlds | {' | '.join(UNSEEN_KINDS)} |\n|---|--:|--:|--:|")
    for topology in topologies:
        seeds, cells = range(scale * NETWORK_SCENARIOS[topology]), []
        for kind in UNSEEN_KINDS:
            problems = [gnnpr.generate(topology, kind, seed=seed) for seed in seeds]
            learned, index = (
                [played(p, NETWORK_WORLDS, k, method, None)[0] for k, p in enumerate(problems)]
                for method in ("gnn", "index")
            )
            cells.append(with_interval(*share_of(learned, index), digits=4))
        print(f"| {topology} | {len(seeds) * NETWORK_WORLDS:,} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["loss", "forecast", "network"])
    parser.add_argument("--topologies", nargs="+", choices=SIZES, default=list(SIZES)[:2])
    parser.add_argument("--scale", type=int, default=1, help="times as many scenarios")
    parser.add_argument("--plot", type=Path, help="a PNG of loss against time")
    parser.add_argument("--efforts", nargs="*", type=int, default=[1000], help="of the search, for forecast")
    parser.add_argument("--kinds", nargs="+", choices=UNSEEN_KINDS, default=list(UNSEEN_KINDS), help="not for network")
    options = parser.parse_args()
    for kind in UNSEEN_KINDS:  # load the kernels and the model
        for policy in POLICIES:
            played(gnnpr.generate("bt", kind), 2, 0, *policy)
    if options.part == "loss":
        loss(options.topologies, options.kinds, options.scale, options.plot)
    elif options.part == "forecast":
        forecast(options.kinds, options.efforts, options.scale)
    else:
        network(options.topologies, options.scale)


if __name__ == "__main__":
    main()
