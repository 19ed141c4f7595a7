"""The table and plot of the model card: the GNN, its ablations and the classical methods on real topologies."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean

import networkx as nx
from rich.console import Console
from rich.progress import track

import gnnpr
from gnnpr.experiments.config.command import show
from gnnpr.experiments.grids.comparison import Row, scored, summarise
from gnnpr.experiments.runs import folders
from gnnpr.learning import saved
from gnnpr.learning.ablations import SecondByRatio, feature_order, untrained
from gnnpr.learning.features.view import NODE_FEATURES
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.learning.rollout import greedy_orders
from gnnpr.learning.threads import torch_threads
from gnnpr.model.instance import Instance
from gnnpr.model.problem import Problem
from gnnpr.model.result import result_of
from gnnpr.model.rules import Ints
from gnnpr.report import experiment_plots, size_plot
from gnnpr.scenarios import KINDS, topologies
from gnnpr.scenarios.stream import Stream
from gnnpr.solvers.baselines import ratio_order
from gnnpr.solvers.trees import reorder

Rule = Callable[[Instance], Ints]
_GNN, _SECOND, _SEARCH = "GNN", "GNN, second node by RATIO", "Search, equal time"
_BACKBONES = ("backbone/north_america", "backbone/europe", "backbone/world")
_REFERENCE_ITERATIONS = 400  # a node
_RULE_TRIALS = 40


def main(argv: list[str]) -> None:
    """Raises InputError for a bad model, topology or folder."""
    parser = argparse.ArgumentParser(prog="model_card.py", description=__doc__)
    parser.add_argument("--model", help="in place of the shipped one")
    parser.add_argument("--also", nargs="+", default=[], metavar="MODEL", help="more models, a row each")
    parser.add_argument("--topologies", nargs="+", metavar="NAME", help="in place of all")
    parser.add_argument("--run-dir")
    options = parser.parse_args(argv)
    network, others = saved.load(options.model), {path: saved.load(path) for path in options.also}
    if any(model.kind != "gnn" for model in (network, *others.values())):
        raise gnnpr.InputError("a model card needs GNNs; an MLP knows only one scenario.")
    cases = list(_cases(options.topologies))

    with folders.new_folder(options.run_dir, "model-card") as folder, torch_threads(1):
        feature, sign = _best_feature()
        rules: dict[str, Rule] = {
            _GNN: _policy(network),
            _SECOND: _policy(SecondByRatio(network)),
            "GNN, untrained": _policy(untrained(network)),
            "Best single feature": lambda instance: feature_order(instance, feature, sign),
            "RATIO": ratio_order,
            "RATIO, tree reordering": lambda instance: reorder(instance, ratio_order(instance)),
        } | {path: _policy(model) for path, model in others.items()}
        _compare(gnnpr.generate("ibm", resources=3), rules)  # loading compiled code is no part of a method's time
        progress = track(cases, "Comparing", console=Console(stderr=True))
        rows = [labels | row for labels, problem in progress for row in _compare(problem, rules)]
        folders.write_csv(folder / "scenarios.csv", rows)
        plotted = [row for row in rows if row["resources"] == 1 and row["method"] not in others]
        experiment_plots.save(size_plot.quality_by_size(plotted), folder / "quality-by-size.png")
        show(*_table(summarise(rows, "group")), "")
        show(f"The best single feature is the {'most' if sign > 0 else 'least'} {feature}. The files are in {folder}")


def _cases(names: Sequence[str] | None) -> Iterator[tuple[Row, Problem]]:
    """Each connected network under each kind, with a seed of its own."""
    names = names or [*(name for name in topologies.names() if name.startswith(("topozoo/", "sndlib/"))), *_BACKBONES]
    graphs = [graph for graph in map(topologies.load, names) if len(graph) > 2 and nx.is_connected(graph)]
    for number, graph in enumerate(graphs):
        backbone = graph.name.startswith("backbone/")
        for resources in (1,) if backbone else (1, 3):
            group = "Backbones" if backbone else f"{resources} a step"
            for seed, kind in enumerate(KINDS, len(KINDS) * number):
                labels = {"group": group, "topology": graph.name, "nodes": len(graph), "kind": kind, "seed": seed}
                yield labels | {"resources": resources}, gnnpr.generate(graph, kind, resources, seed)


def _policy(network: QNetwork) -> Rule:
    return lambda instance: greedy_orders(network, [instance])[0]


def _total(problem: Problem, rule: Rule) -> float:
    return result_of(problem, problem.internal.reduction.repairs(rule(problem.internal.instance))).total_utility


def _best_feature() -> tuple[str, int]:
    """The feature and direction whose greedy rule does best on synthetic scenarios."""
    problems = [Stream(15, 120, supply=0, irregular=0).problem(3, number) for number in range(_RULE_TRIALS)]
    ratio = [_total(problem, ratio_order) for problem in problems]

    def worth(rule: tuple[str, int]) -> float:
        totals = (_total(problem, lambda instance: feature_order(instance, *rule)) for problem in problems)
        return fmean(total / base for total, base in zip(totals, ratio, strict=True))

    return max(((feature, sign) for feature in NODE_FEATURES for sign in (1, -1)), key=worth)


def _compare(problem: Problem, rules: dict[str, Rule]) -> list[Row]:
    outcomes = {}
    for name, rule in rules.items():
        if name != _SECOND or problem.resources != (1,):
            began = time.process_time()
            outcomes[name] = _total(problem, rule), time.process_time() - began
    seconds = outcomes[_GNN][1]
    outcomes[_SEARCH] = gnnpr.solve(problem, "search", time_limit=seconds).total_utility, seconds
    reference = gnnpr.solve(problem, max_iterations=_REFERENCE_ITERATIONS * max(len(problem.nodes), 250))
    optimum = max(reference.total_utility, *(total for total, _ in outcomes.values()))
    shared = {"optimum": optimum, "proven": reference.optimal}
    return [scored(shared, name, *outcome) for name, outcome in outcomes.items()]


def _table(summary: Sequence[Row]) -> list[str]:
    """Markdown: the mean % of the optimum for each method and group, with the worst case in brackets."""
    cells = {(row["method"], row["group"]): row for row in summary}
    methods, groups = (list(dict.fromkeys(part)) for part in zip(*cells, strict=True))
    lines = [["Method", *groups], ["---", *["---:"] * len(groups)]]
    for method in sorted(methods, key=lambda name: not name.startswith(_GNN)):
        rows = [cells.get((method, group)) for group in groups]
        lines.append([method, *(f"{r['mean_percent']:.2f} ({r['worst_percent']:.1f})" if r else "" for r in rows)])
    own = [cells[_GNN, group] for group in groups]
    lines.append(["Scenarios (proven)", *(f"{row['scenarios']} ({row['proven']})" for row in own)])
    return [f"| {' | '.join(line)} |" for line in lines]
