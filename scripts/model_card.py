"""The tables and the plot of the model card: the GNNs, their ablations and the classical methods on real topologies."""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import pairwise
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import torch
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

import gnnpr
from gnnpr.cli import guard
from gnnpr.experiments.comparison import Row, interval, scored, summarise
from gnnpr.experiments.config.command import show
from gnnpr.experiments.folders import new_folder, write_csv, write_plot
from gnnpr.learning import saved
from gnnpr.learning.blocks import CONNECTIVITY
from gnnpr.learning.hybrid import FeatureRule, HybridGnn, best_rules
from gnnpr.learning.q_network import QNetwork, greedy_repairs, torch_threads
from gnnpr.learning.shipped import FILES
from gnnpr.learning.state import NONE, Pair
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.report.experiment_plots import Rows, excess_axis
from gnnpr.scenarios import KINDS, LINK_KINDS, topologies
from gnnpr.scenarios.stream import Stream
from gnnpr.scoring import result_of
from gnnpr.solvers.baselines import best_path_order, greedy_order, ratio_order
from gnnpr.solvers.instance import Instance, instance_of, reduction_of

_GNN, _FEATURE, _FEATURES = "GNN", "Best single feature", "Best single feature of each column"
_HYBRID = "Hybrid"
_PLOTTED = (_GNN, _HYBRID, "RATIO", "Search")

Method = Callable[[Sequence[Problem]], list[float]]  # the total utility of each plan
BACKBONES = "Backbones"
_GROUPS = {"1 a step": (KINDS, 1), "3 a step": (KINDS, 3), "Cut links": (LINK_KINDS, 1)}
_BACKBONES = ("backbone/north_america", "backbone/europe", "backbone/world")
_REFERENCE_ITERATIONS, _SEARCH_ITERATIONS = 400, 100  # a node
_STUDIED_EVERY = 3  # topologies, of which the many models of the ablation study plan one
_RULE_TRIALS = 60
_RULE_STREAMS = Stream(15, 60, 0, 0), Stream(15, 60, 1, 0), Stream(15, 60, 0, 0, cuts=1)  # like the groups

DEFAULT = "default"
ARMS = {
    DEFAULT: "Default: 6 layers, both losses, ω = 0.5",
    "no_messages": "No message passing",
    "shallow": "2 layers",
    "deep": "12 layers",
    "no_sweeps": "No sweeps",
    "teacher_alone": "The teacher alone",
    "q_learning_alone": "Q-learning alone",
    "random_exploration": "ω = 0",
    "no_paths": "No inputs from shortest paths",
}
RULE_ARMS = {"all_rules": "Trained on every rule", "without_traffic": "Traffic left out"}  # judged rule by rule
_ADDITIONS = {"Q-learning": "teacher_alone", "RATIO-mixed exploration": "random_exploration"}  # and the arm without

ALL = "All"
Cells = dict[tuple[str, str], Row]  # by method and group

_EDGES = (0, 12, 20, 30, 45, 70, 120, 220, 500, 1500, float("inf"))
_COLOURS = ("#0072B2", "#999999", "#009E73", "#E69F00", "#CC79A7", "#D55E00")


class Case(NamedTuple):
    labels: Row
    problem: Problem


def main(argv: list[str]) -> None:
    """Raises InputError for a bad model, topology or folder."""
    options = _options(argv)
    network = saved.load(FILES.get(options.model, options.model))
    others = {_HYBRID: saved.load(FILES["hybrid"])} | {path: saved.load(path) for path in options.also}
    if any(model.kind != "gnn" or CONNECTIVITY not in model.views for model in (network, *others.values())):
        raise gnnpr.InputError("a model card needs GNNs for connectivity; an MLP knows only one scenario.")
    groups = cases_by_group(options.topologies, options.every)
    if not groups:
        raise gnnpr.InputError("none of these topologies is connected and has 3 nodes or more; name one that is.")

    with new_folder(options.run_dir, "model-card") as folder, torch_threads(1):
        runs = trained_arms(options.ablations, options.seeds, options.set, options.arms) if options.ablations else {}
        arms = {run_name(*run): by_network(saved.load(path)) for run, path in runs.items() if run[0] in ARMS}
        features = {str(rule): by_rule(rule) for rule in feature_rules()}

        networks = {_GNN: by_network(network)}
        if isinstance(network, HybridGnn):
            networks["GNN, second node by RATIO"] = by_network(second_by_ratio(network))
        networks["GNN, untrained"] = by_network(untrained(network))
        networks |= {name: by_network(one) for name, one in others.items()}
        classical = {
            "Best path": by_rule(best_path_order),
            "Greedy": by_rule(greedy_order),
            "RATIO": by_rule(ratio_order),
            "Search": by_search,
        }
        rows = _rows(groups, networks | features | classical, arms)
        rows += _best_of(rows, list(features), by_group=False) + _best_of(rows, list(features), by_group=True)

        write_csv(folder / "scenarios.csv", rows)
        plotted = [row for row in rows if row["group"] in ("1 a step", BACKBONES) and row["method"] in _PLOTTED]
        write_plot(folder / "quality-by-size.png", quality_by_size(plotted))
        show(*quality(cells_of(rows), [*networks, _FEATURE, _FEATURES, *classical]), "")
        if arms and any(row["studied"] for row in rows):
            show(*ablations([row for row in rows if row["studied"]], options.seeds, ["Best path", "Greedy"]), "")
        if by_rules := {run: path for run, path in runs.items() if run[0] in RULE_ARMS}:
            show(*carry_over(by_rules), "")
        best = next(row["feature"] for row in rows if row["method"] == _FEATURE)
        show(f"The best single feature is {best}. The files are in {folder}")


def _options(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="model_card.py", description=__doc__)
    parser.add_argument("--model", default="plain", help="a model file, plain or hybrid")
    parser.add_argument("--also", nargs="+", default=[], metavar="MODEL", help="more models, a row each")
    parser.add_argument("--ablations", type=Path, metavar="FOLDER", help="train each arm there, unless it is there")
    parser.add_argument(
        "--arms", nargs="+", choices=ARMS | RULE_ARMS, default=[*ARMS, *RULE_ARMS], help="in place of all"
    )
    parser.add_argument("--seeds", type=int, default=3, help="of each arm")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="settings for each arm's training")
    parser.add_argument("--topologies", nargs="+", metavar="NAME", help="in place of all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take one topology in N")
    parser.add_argument("--run-dir")
    options = parser.parse_args(argv)
    if min(options.seeds, options.every) < 1:
        parser.error("--seeds and --every must be 1 or more")
    return options


def _rows(groups: dict[str, list[Case]], methods: dict[str, Method], arms: dict[str, Method]) -> list[Row]:
    warm_up = [gnnpr.generate("ibm", "storm", 3), gnnpr.generate("ibm"), gnnpr.generate("TataNld", "cut")]
    for method in methods.values():
        method(warm_up)  # loading compiled code is no part of a method's time
    rows = []
    for own in track(groups.values(), "Comparing", console=Console(stderr=True)):
        for studied, compared in (True, methods | arms), (False, methods):
            if part := [case for case in own if case.labels["studied"] == studied]:
                rows += compare(part, compared)
    return rows


def _best_of(rows: Sequence[Row], features: Sequence[str], by_group: bool) -> list[Row]:
    """The rows of the feature that turns out best, overall or in each group, under a name of their own."""
    cells = cells_of([row for row in rows if row["method"] in features])
    best = {
        group: min(features, key=lambda name: cells[name, group if by_group else ALL]["mean_excess"])
        for _, group in cells
    }
    name = _FEATURES if by_group else _FEATURE
    return [row | {"method": name, "feature": row["method"]} for row in rows if row["method"] == best[row["group"]]]


def cases_by_group(names: Sequence[str] | None, every: int = 1) -> dict[str, list[Case]]:
    """Each connected network under each kind, with a seed of its own; or one in `every` of them."""
    names = names or [*(name for name in topologies.names() if name.startswith(("topozoo/", "sndlib/"))), *_BACKBONES]
    graphs = [graph for graph in map(topologies.load, names) if len(graph) > 2 and nx.is_connected(graph)]
    groups: dict[str, list[Case]] = {}
    for number, graph in list(enumerate(graphs))[::every]:
        own = {BACKBONES: (KINDS, 1)} if graph.name.startswith("backbone/") else _GROUPS
        for group, (kinds, resources) in own.items():
            for seed, kind in enumerate(kinds, len(KINDS) * number):
                labels = {"group": group, "topology": graph.name, "nodes": len(graph), "kind": kind, "seed": seed}
                problem = gnnpr.generate(graph, kind, resources, seed)
                studied = group != BACKBONES and (every >= _STUDIED_EVERY or number % _STUDIED_EVERY == 0)
                labels |= {"resources": resources, "studied": studied}
                groups.setdefault(group, []).append(Case(labels, problem))
    return groups


def feature_rules() -> list[FeatureRule]:
    """The best single feature for each group, on synthetic scenarios, and the one that sums up all the trials."""
    rules = [FeatureRule("least_cost", -1)]
    for stream in _RULE_STREAMS:
        rules += best_rules([instance_of(stream.problem(3, number)) for number in range(_RULE_TRIALS)], 1)
    return list(dict.fromkeys(rules))


def by_network(network: QNetwork) -> Method:
    return lambda problems: _totals(problems, greedy_repairs(network, problems))


def by_rule(rule: Callable[[Instance], Ints]) -> Method:
    return lambda problems: _totals(problems, [reduction_of(one).repairs(rule(instance_of(one))) for one in problems])


def untrained(network: QNetwork) -> QNetwork:
    """The same shape, with the weights that training starts from."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return type(network)(**network.arguments)


def second_by_ratio(network: QNetwork) -> QNetwork:
    """A copy whose leftover goes where RATIO would put it."""

    def greedy(recoveries: Sequence[Any], observations: Sequence[Any]) -> list[Pair]:
        return [
            Pair(first, NONE if second == NONE else recovery.best_ratio(recovery.second_choices(first)))
            for recovery, (first, second) in zip(recoveries, network.greedy(recoveries, observations), strict=True)
        ]

    changed = copy(network)
    changed.greedy = greedy  # type: ignore[method-assign]
    return changed


def by_search(problems: Sequence[Problem]) -> list[float]:
    return [gnnpr.solve(p, "search", max_iterations=_SEARCH_ITERATIONS * len(p.nodes)).total_utility for p in problems]


def compare(cases: Sequence[Case], methods: dict[str, Method]) -> list[Row]:
    """A row for each case and method. Its time is the mean over the cases, which a network plans as one batch."""
    problems, totals, seconds = [case.problem for case in cases], {}, {}
    for name, method in methods.items():
        began = time.process_time()
        totals[name], seconds[name] = method(problems), (time.process_time() - began) / len(problems)
    rows = []
    for place, (labels, problem) in enumerate(cases):
        reference = gnnpr.solve(problem, max_iterations=_REFERENCE_ITERATIONS * max(len(problem.nodes), 100))
        optimum = max(reference.total_utility, *(column[place] for column in totals.values()))
        shared = labels | {"optimum": optimum, "proven": reference.optimal}
        rows += [scored(shared, name, totals[name][place], seconds[name], problem) for name in methods]
    return rows


def _totals(problems: Sequence[Problem], orders: Sequence[Ints]) -> list[float]:
    return [result_of(problem, order).total_utility for problem, order in zip(problems, orders, strict=True)]


def trained_arms(
    folder: Path, seeds: int, overrides: Sequence[str], arms: Sequence[str] = tuple(ARMS)
) -> dict[tuple[str, int], Path]:
    """The model file of each arm and seed. Runs that are in `folder` are reused, or resumed if they were stopped."""
    models = {}
    for seed in range(seeds):
        for arm in arms:
            run = folder.resolve() / f"{arm}-{seed}"
            models[arm, seed] = run / "model.safetensors"
            if (run / "summary.json").is_file():
                continue
            if (run / "config.yaml").is_file():
                gnnpr.train(f"resume={run}")
            else:
                experiment = [] if arm == DEFAULT else [f"experiment={arm}"]
                gnnpr.train(*experiment, f"seed={seed}", f"run_dir={run}", "logger=csv", *overrides)
    return models


def cells_of(rows: Sequence[Row]) -> Cells:
    summary = summarise([*rows, *(row | {"group": ALL} for row in rows)], "group")
    for cell in summary:
        own = [row for row in rows if row["method"] == cell["method"]] if cell["group"] == ALL else []
        cell["mean_cpu_ms"] = fmean(row["cpu_ms"] for row in own) if own else None
    return {(cell["method"], cell["group"]): cell for cell in summary}


def quality(cells: Cells, methods: Sequence[str]) -> list[str]:
    """The mean for each method and group, with the worst case in brackets."""
    groups = _groups(cells)[:-1]
    lines = []
    for method in methods:
        own, whole = [cells[method, group] for group in groups], cells[method, ALL]
        line = [method, *(f"{cell['mean_excess']:.2f} ({cell['worst_excess']:,.1f})" for cell in own)]
        line.append(f"{whole['mean_excess']:.3f} ± {whole['excess_interval'] or 0:.3f}")
        lines.append([*line, f"{whole['mean_percent']:.2f}", f"{whole['mean_cpu_ms']:.1f}"])
    counts = [cells[methods[0], group] for group in (*groups, ALL)]
    lines.append(["Scenarios (proven)", *(f"{cell['scenarios']} ({cell['proven']})" for cell in counts), "", ""])
    return _markdown(["Excess loss, %", *groups, ALL, "% of the total", "CPU ms"], lines)


def ablations(rows: Sequence[Row], seeds: int, references: Sequence[str]) -> list[str]:
    """The mean over the seeds for each arm and group, with its 95% interval."""
    cells = cells_of(rows)
    groups, lines = _groups(cells), []
    for arm, label in ARMS.items():
        if (run_name(arm, 0), ALL) not in cells:
            continue
        line = [label, "" if arm == DEFAULT else f"`{arm}`"]
        for group in groups:
            means = [cells[run_name(arm, seed), group]["mean_excess"] for seed in range(seeds)]
            line.append(_mean(means))
        lines.append(line)
    lines += [[name, "", *(f"{cells[name, group]['mean_excess']:.3f}" for group in groups)] for name in references]
    lines.append(["Scenarios", "", *(str(cells[references[0], group]["scenarios"]) for group in groups)])
    return [*_markdown(["Excess loss, %", "`experiment=`", *groups], lines), "", *additions(cells, seeds)]


def additions(cells: Cells, seeds: int) -> list[str]:
    """What each of the paper's parts adds beside the teacher, from the differences between runs of one seed."""
    sentences = []
    for part, arm in _ADDITIONS.items():
        if all((run_name(name, 0), ALL) in cells for name in (arm, DEFAULT)):
            without, default = (
                [cells[run_name(name, seed), ALL]["mean_excess"] for seed in range(seeds)] for name in (arm, DEFAULT)
            )
            gains = np.subtract(without, default).tolist()
            verdict = "helps" if fmean(gains) > 0 else "hurts"
            if seeds == 1 or abs(fmean(gains)) <= (interval(gains) or 0):
                verdict = "adds nothing that these seeds can show"
            sentences.append(f"Beside the teacher, {part} {verdict}: it lowers the excess by {_mean(gains)} points.")
    return sentences


def carry_over(models: dict[tuple[str, int], Path]) -> list[str]:
    """The last excess of each arm under each rule, on synthetic scenarios that all arms share and none trains on."""
    summaries: dict[str, list[Row]] = {}
    for (arm, _), path in models.items():
        summaries.setdefault(arm, []).append(json.loads(path.with_name("summary.json").read_text(encoding="utf-8")))
    keys = [key for key in next(iter(summaries.values()))[0] if key.startswith("rules/")]
    lines = [
        [RULE_ARMS[arm], f"`{arm}`", *(_mean([summary[key] for summary in own]) for key in keys)]
        for arm, own in summaries.items()
    ]
    tasks = (key.removeprefix("rules/").removesuffix("_excess") for key in keys)
    return _markdown(["Excess loss, %", "`experiment=`", *tasks], lines)


def _mean(by_seed: Sequence[float]) -> str:
    return f"{fmean(by_seed):.3f}" + (f" ± {interval(by_seed):.3f}" if len(by_seed) > 1 else "")


def run_name(arm: str, seed: int) -> str:
    return f"{arm}, seed {seed}"


def _groups(cells: Cells) -> list[str]:
    return list(dict.fromkeys(group for _, group in cells))


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> list[str]:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return [f"| {' | '.join(line)} |" for line in (header, rule, *lines)]


def quality_by_size(rows: Rows) -> Figure:
    """Each method's mean excess loss in bands of size."""
    figure = Figure((9, 4.4), layout="constrained")
    ax = figure.subplots()
    for method, colour in zip(dict.fromkeys(row["method"] for row in rows), _COLOURS, strict=False):
        own = [row for row in rows if row["method"] == method and row["excess"] is not None]
        bands = [band for low, high in pairwise(_EDGES) if (band := [r for r in own if low < r["nodes"] <= high])]
        sizes = [geometric_mean(row["nodes"] for row in band) for band in bands]
        ax.plot(sizes, [fmean(row["excess"] for row in band) for band in bands], ".-", color=colour, label=method)
    ax.set(xscale="log", xlabel="Nodes")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    excess_axis(ax)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


if __name__ == "__main__":
    guard(lambda: main(sys.argv[1:]))
