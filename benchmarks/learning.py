"""Training and planning speed of the GNN, each beside a peer in the same run. Run it on a quiet machine.

Arguments name the parts to run: training, planning, flows, tasks, growth, memory, warm_start. Without any, all run.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import fmean, median
from typing import Any

import networkx as nx
import numpy as np

import gnnpr
from gnnpr.experiments.config import agents
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.fitting import fit, new_trainer
from gnnpr.learning.q_network import torch_threads
from gnnpr.learning.shipped import FILES
from gnnpr.scenarios.random_graphs import long_haul
from gnnpr.scenarios.stream import Stream, SupplyStream

UPDATES, SCENARIOS = 200, 20
TASKS = "connected", "connected+crews", "dc", "dc+crews", "feeder+crews", "traffic"
_FRESH = 3  # the first word of a stream's key; training and validation have 1 and 2
SAGE = {"_target_": "torch_geometric.nn.GraphSAGE", "num_layers": 6, "aggr": ["max", "mean"]}


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    """Of CPU time, which other work on the machine changes least."""
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def training() -> None:
    short = {"updates": UPDATES, "episodes": None, "warm_up": 1, "validate_every": UPDATES}
    gnn = shipped("model/gnn") | short | {"validation": {"scenarios": 1, "iterations": 1}}
    gnn["exploration"]["start"] = gnn["exploration"]["end"]  # as in most of a run
    builders = {
        "GNN, default": lambda: agents.build_gnn(gnn, 0),
        "GNN with PyG's GraphSAGE": lambda: agents.build_gnn(gnn | {"encoder": SAGE}, 0),
        "MLP, 19 nodes": lambda: agents.build_mlp(shipped("model/mlp") | short, gnnpr.generate(), 0),
    }
    with torch_threads(1):
        fit(new_trainer("cpu"), agents.build_gnn(gnn | {"updates": 5}, 0))
        rates = {name: UPDATES / seconds(fit, new_trainer("cpu"), build()) for name, build in builders.items()}
    print("| Training | Updates a second | × default GNN |\n| --- | ---: | ---: |")
    for name, rate in rates.items():
        print(f"| {name} | {rate:.0f} | {rate / rates['GNN, default']:.2f} |")


def planning() -> None:
    print("\n| Planning | Model | Seconds each | × RATIO's time |\n| --- | --- | ---: | ---: |")
    for topology, count in ("bt", 100), ("backbone/world", 1):
        problems = [gnnpr.generate(topology, gnnpr.scenarios.KINDS[seed % 3], seed=seed) for seed in range(count)]
        gnnpr.solve(problems[0], "ratio")
        ratio = median(seconds(gnnpr.solve, problem, "ratio") for problem in problems)
        for model in "plain", "hybrid":
            gnnpr.solve(gnnpr.generate(nx.cycle_graph(450)), "gnn", model=model)  # load the kernels
            plan = partial(gnnpr.solve_many, method="gnn", model=model)
            times = {"one at a time": median(seconds(plan, [problem]) for problem in problems[:10])}
            if count > 1:
                times[f"{count} as a batch"] = seconds(plan, problems) / count
            for way, each in times.items():
                print(f"| {topology}, {way} | {model} | {each:.4f} | {each / ratio:.0f} |", flush=True)


def flows() -> None:
    """On fresh synthetic networks: the network alone, and as the start of the search with a tenth of the moves."""
    few, many = {"max_iterations": 2_000}, {"max_iterations": 20_000}
    methods: dict[str, dict[str, Any]] = {
        "Plain GNN": {"method": "gnn"},
        "Hybrid": {"method": "gnn", "model": "hybrid"},
        "Greedy": {"method": "greedy"},
        "Search, 2,000 moves": {"method": "search", **few},
        "The same from the GNN's plan": {"method": "search", "start": "gnn", **few},
        "Search, 20,000 moves": {"method": "search", **many},
    }
    streams = {
        "dc, 30–100 buses": (SupplyStream(30, 100, ["dc"]), 24),
        "flow, 30–100": (SupplyStream(30, 100, ["flow"]), 24),
        "dc, 200–400": (SupplyStream(200, 400, ["dc"]), 4),
    }
    cells: dict[str, list[str]] = {name: [] for name in methods}
    for stream, count in streams.values():
        for options in methods.values():
            gnnpr.solve(stream.problem(_FRESH, count), **options | few if "max_iterations" in options else options)
        lost, times = np.empty((2, len(methods), count))
        for (row, options), number in product(enumerate(methods.values()), range(count)):
            problem, began = stream.problem(_FRESH, number), time.process_time()  # anew, with no state remembered
            lost[row, number] = gnnpr.solve(problem, **options).lost_utility
            times[row, number] = time.process_time() - began
        least = lost.min(axis=0)
        for name, excess, own in zip(methods, 100 * (lost - least) / np.where(least, least, 1), times, strict=True):
            interval = 1.96 * excess.std(ddof=1) / math.sqrt(count)
            cells[name].append(f"{excess.mean():.1f} ± {interval:.1f} ({own.mean():.2f} s)")
    print(f"\n| Excess loss, % (CPU time) | {' | '.join(streams)} |\n| --- |{' ---: |' * len(streams)}")
    for name, row_cells in cells.items():
        print(f"| {name} | {' | '.join(row_cells)} |")


def tasks() -> None:
    """Each shipped network alone on fresh synthetic scenarios of each task, against the best plan of any row."""
    graphs, columns = Stream(12, 44, supply=0.08, irregular=0.1, cuts=0.15), {}
    rows: dict[str, dict[str, Any]] = {
        "`general`": {"method": "gnn", "model": "general"},
        "The same, `sample:16`": {"method": "gnn", "model": "general", "decode": "sample:16"},
        "The same, `beam:16`": {"method": "gnn", "model": "general", "decode": "beam:16"},
        "`plain` or `flows`, as for one crew": {"method": "gnn"},
        "Greedy": {"method": "greedy"},
        "Search": {"method": "search"},
    }
    for task in TASKS:
        problems = [SupplyStream(30, 80, [task], 0.05, graphs).problem(_FRESH, number) for number in range(SCENARIOS)]
        connected = task.startswith("connected")
        rows["`plain` or `flows`, as for one crew"]["model"] = FILES["plain" if connected else "flows"]
        limit: dict[str, Any] = {"max_iterations": 100_000 if connected else 5_000}
        lost = np.array(
            [[float(gnnpr.solve(one, **row, **limit).lost_utility) for one in problems] for row in rows.values()]
        )
        excess = 100 * (lost - lost.min(axis=0)) / np.where(lost.min(axis=0), lost.min(axis=0), 1)
        columns[task] = [f"{own.mean():.1f} ± {1.96 * own.std(ddof=1) / math.sqrt(SCENARIOS):.1f}" for own in excess]
    print(f"\n| Excess loss, % | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, *cells in zip(rows, *columns.values(), strict=True):
        print(f"| {name} | {' | '.join(cells)} |")


def growth() -> None:
    """Of the hybrid. A last column that stays level means that time grows as n log n."""
    print("\n| Shape | Nodes | Seconds | × RATIO's time | µs ÷ (n log₂ n) |\n| --- | ---: | ---: | ---: | ---: |")
    shapes = {"Long-haul mesh": lambda nodes: long_haul(nodes, np.random.default_rng(0)), "Ring": nx.cycle_graph}
    gnnpr.solve(gnnpr.generate(nx.cycle_graph(500)), "gnn")  # load the kernels
    for shape, build in shapes.items():
        for nodes in 2_500, 10_000, 40_000:
            problem = gnnpr.generate(build(nodes))
            ratio, own = (seconds(gnnpr.solve, problem, method) for method in ("ratio", "gnn"))
            each = 1e6 * own / (nodes * math.log2(nodes))
            print(f"| {shape} | {nodes:,} | {own:.2f} | {own / ratio:.0f} | {each:.1f} |", flush=True)


def warm_start() -> None:
    """Whether `auto` gains from the GNN's plan, even when that plan and the loading of torch cost it no time."""
    print("\n| Topology | Nodes | `auto` from the GNN's plan / `auto` |\n| --- | ---: | ---: |")
    gnnpr.solve(gnnpr.generate("TataNld"), time_limit=0.5)  # load the kernels
    for topology in "TataNld", "backbone/europe", "backbone/world":
        problems = [gnnpr.generate(topology, kind) for kind in gnnpr.scenarios.KINDS]
        warm, cold = (gnnpr.solve_many(problems, start=start) for start in ("gnn", None))
        ratio = fmean(ours.total_utility / peer.total_utility for ours, peer in zip(warm, cold, strict=True))
        print(f"| {topology} | {len(problems[0].nodes):,} | {ratio:.3%} |", flush=True)


def memory() -> None:
    """Of the hybrid: the peak of numpy's and numba's arrays. The network itself reads only windows of bounded size."""
    print("\n| Links | Peak bytes a link, GNN | RATIO |\n| ---: | ---: | ---: |")
    gnnpr.solve(gnnpr.generate(nx.cycle_graph(500)), "gnn")
    for nodes in 2_000, 8_000:
        problem, peaks = gnnpr.generate(long_haul(nodes, np.random.default_rng(0))), []
        for method in "gnn", "ratio":
            tracemalloc.start()
            gnnpr.solve(problem, method)
            peaks.append(tracemalloc.get_traced_memory()[1] / len(problem.links))
            tracemalloc.stop()
        print(f"| {len(problem.links):,} | {peaks[0]:,.0f} | {peaks[1]:,.0f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (training, planning, flows, tasks, growth, memory, warm_start)}
    for name in sys.argv[1:] or parts:
        parts[name]()
