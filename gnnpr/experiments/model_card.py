"""The tables and plot of the model card: the GNNs, their ablations and the classical methods on real topologies."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import track

import gnnpr
from gnnpr.experiments.card import cases, study, tables
from gnnpr.experiments.card.cases import BACKBONES, Method, by_network, by_rule
from gnnpr.experiments.comparison import Row
from gnnpr.experiments.config.command import show
from gnnpr.experiments.folders import new_folder, write_csv, write_plot
from gnnpr.learning import saved
from gnnpr.learning.hybrid.ablations import SecondByRatio, untrained
from gnnpr.learning.hybrid.network import GnnQNetwork
from gnnpr.learning.shipped import FILES
from gnnpr.learning.threads import torch_threads
from gnnpr.report import size_plot
from gnnpr.solvers.baselines import greedy_order, ratio_order

_GNN, _FEATURE, _FEATURES = "GNN", "Best single feature", "Best single feature of each column"
_HYBRID = "Hybrid"
_PLOTTED = (_GNN, _HYBRID, "RATIO", "Search")


def main(argv: list[str]) -> None:
    """Raises InputError for a bad model, topology or folder."""
    options = _options(argv)
    network = saved.load(FILES.get(options.model, options.model))
    others = {_HYBRID: saved.load(FILES["hybrid"])} | {path: saved.load(path) for path in options.also}
    if any(model.kind != "gnn" or model.reads_flows for model in (network, *others.values())):
        raise gnnpr.InputError("a model card needs GNNs for connectivity; an MLP knows only one scenario.")
    groups = cases.cases_by_group(options.topologies, options.every)
    if not groups:
        raise gnnpr.InputError("none of these topologies is connected and has 3 nodes or more; name one that is.")

    with new_folder(options.run_dir, "model-card") as folder, torch_threads(1):
        runs = (
            study.trained_arms(options.ablations, options.seeds, options.set, options.arms) if options.ablations else {}
        )
        arms = {tables.run_name(*run): by_network(saved.load(path)) for run, path in runs.items()}
        features = {str(rule): by_rule(rule) for rule in cases.feature_rules()}

        networks = {_GNN: by_network(network)}
        if isinstance(network, GnnQNetwork):
            networks["GNN, second node by RATIO"] = by_network(SecondByRatio(network))
        networks["GNN, untrained"] = by_network(untrained(network))
        networks |= {name: by_network(one) for name, one in others.items()}
        classical = {
            "Best path": by_rule(cases.best_path_order),
            "Greedy": by_rule(greedy_order),
            "RATIO": by_rule(ratio_order),
            "Search": cases.by_search,
        }
        rows = _rows(groups, networks | features | classical, arms)
        rows += _best_of(rows, list(features), by_group=False) + _best_of(rows, list(features), by_group=True)

        write_csv(folder / "scenarios.csv", rows)
        plotted = [row for row in rows if row["group"] in ("1 a step", BACKBONES) and row["method"] in _PLOTTED]
        write_plot(folder / "quality-by-size.png", size_plot.quality_by_size(plotted))
        show(*tables.quality(tables.cells_of(rows), [*networks, _FEATURE, _FEATURES, *classical]), "")
        if runs and any(row["studied"] for row in rows):
            show(*tables.ablations([row for row in rows if row["studied"]], options.seeds, ["Best path", "Greedy"]), "")
        best = next(row["feature"] for row in rows if row["method"] == _FEATURE)
        show(f"The best single feature is {best}. The files are in {folder}")


def _options(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="model_card.py", description=__doc__)
    parser.add_argument("--model", default="plain", help="a model file, plain or hybrid")
    parser.add_argument("--also", nargs="+", default=[], metavar="MODEL", help="more models, a row each")
    parser.add_argument("--ablations", type=Path, metavar="FOLDER", help="train each arm there, unless it is there")
    parser.add_argument("--arms", nargs="+", choices=study.ARMS, default=list(study.ARMS), help="in place of all")
    parser.add_argument("--seeds", type=int, default=3, help="of each arm")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="settings for each arm's training")
    parser.add_argument("--topologies", nargs="+", metavar="NAME", help="in place of all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take one topology in N")
    parser.add_argument("--run-dir")
    options = parser.parse_args(argv)
    if min(options.seeds, options.every) < 1:
        parser.error("--seeds and --every must be 1 or more")
    return options


def _rows(groups: dict[str, list[cases.Case]], methods: dict[str, Method], arms: dict[str, Method]) -> list[Row]:
    warm_up = [gnnpr.generate("ibm", "storm", 3), gnnpr.generate("ibm"), gnnpr.generate("TataNld", "cut")]
    for method in methods.values():
        method(warm_up)  # loading compiled code is no part of a method's time
    rows = []
    for own in track(groups.values(), "Comparing", console=Console(stderr=True)):
        for studied, compared in (True, methods | arms), (False, methods):
            if part := [case for case in own if case.labels["studied"] == studied]:
                rows += cases.compare(part, compared)
    return rows


def _best_of(rows: Sequence[Row], features: Sequence[str], by_group: bool) -> list[Row]:
    """The rows of the feature that turns out best, overall or in each group, under a name of their own."""
    cells = tables.cells_of([row for row in rows if row["method"] in features])
    best = {
        group: min(features, key=lambda name: cells[name, group if by_group else tables.ALL]["mean_excess"])
        for _, group in cells
    }
    name = _FEATURES if by_group else _FEATURE
    return [row | {"method": name, "feature": row["method"]} for row in rows if row["method"] == best[row["group"]]]
