"""`gnnpr evaluate`: models beside the baselines and the optimum, on the same scenarios."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gnnpr.errors import InputError
from gnnpr.experiments.cells import Comparison, Model, PolicyComparison
from gnnpr.experiments.comparison import (
    Row,
    columns,
    difference_table,
    differences,
    for_display,
    shown_first,
    summarise,
    summarise_policies,
    table,
)
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Job
from gnnpr.experiments.config.datasets import Source, read_dataset
from gnnpr.experiments.config.schema import Config, EvaluateConfig, checked
from gnnpr.experiments.dashboard import Dashboard
from gnnpr.experiments.folders import SCENARIO, write_csv
from gnnpr.experiments.grid import open_grid
from gnnpr.experiments.models import every_model, read_models
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, NAMED_RULES, ServiceRule
from gnnpr.report.experiment_plots import policies, transfer
from gnnpr.scenarios import KINDS, UNSEEN_KINDS

_AS_GIVEN = "as given"
_BASELINES = ("random", "ratio", "greedy", "best_path", "search", "auto")
_GENERATING = {"scenarios", "scenario.topology", "scenario.kind", "scenario.nodes"}


class _Setting(NamedTuple):
    """The scenarios of one topology and kind, or of the user's dataset under one rule of service."""

    topology: str
    kind: str
    problems: list[Problem]
    files: tuple[str, ...] = ()
    known: Sequence[tuple[float, float]] = ()  # of a suite: each problem's best-known loss, and its bound


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config, topology or model."""
    command.run("evaluate", evaluate, argv)


def evaluate(job: Job) -> list[Row]:
    """The summary's rows."""
    config = job.config = checked(EvaluateConfig, job.config)
    rule = config["service"] and command.named_or_own("service", config["service"], NAMED_RULES)
    own = _suite(job) if config["suite"] else _own_scenarios(job, rule) if config["dataset"] else None
    named = read_models(config, own[0].problems[0] if own else None, _asks_for_unseen(config))
    *others, last = models = every_model(named)
    # The shipped models belong to the release, as its code does, so a run's folder records only the default one.
    config["model_sha256"] = " ".join(model.sha256 for model in (models if config["checkpoint"] else [last]))
    unseen = any(model.kind == "advisor" for model in models)
    if unseen and others:
        raise InputError("checkpoint: give a model for unseen damage alone; the same seeds give the same worlds.")
    settings, seed = own or _generated(config, UNSEEN_KINDS if unseen else KINDS, rule), config["scenario"]["seed"]
    if callable(rule):
        for _, _, problems, *_ in settings:
            problems[:] = [problem.replace(service=partial(rule, problem)) for problem in problems]
    comparisons = [
        PolicyComparison(setting.problems, seed, config["unseen"], last) if unseen else _comparison(config, setting)
        for setting in settings
    ]

    with open_grid(config, EvaluateConfig, "evaluate") as grid:
        folder, rows = grid.folder, []
        outcomes = grid.run([cell for comparison in comparisons for cell in comparison.cells], "Evaluating")
        for (topology, kind, _, files, _), comparison in zip(settings, comparisons, strict=True):
            for row in comparison.rows(outcomes):
                file = {"file": files[row["seed"] - seed]} if files else {}
                rows.append({"topology": topology, "kind": kind} | row | file)
        write_csv(folder / "scenarios.csv", rows)
        with Dashboard(job, folder, "evaluate", last.kind) as dashboard:
            summary = _policies(rows, job, dashboard) if unseen else _transfer(rows, list(named), job, dashboard)
            name, plot = ("policies", policies) if unseen else ("transfer", transfer)
            write_csv(folder / f"{name}.csv", summary)
            dashboard.plot(name, plot(for_display(summary)))
            written = sorted(path.name for path in folder.iterdir() if path.suffix in (".csv", ".png"))
            job.show(f"{', '.join(written)} are in {folder}")
            if not others or config["checkpoint"] is None:
                dashboard.model(Path(last.path), last.kind)
    return summary


def _asks_for_unseen(config: Config) -> bool | None:
    """None if no kind is named, so that the model decides."""
    sorts = {kind in UNSEEN_KINDS for kind in config["scenario"]["kind"] or []}
    if len(sorts) > 1:
        raise InputError("scenario.kind mixes known and unseen damage, which need different models; run each alone.")
    return sorts.pop() if sorts else None


def _suite(job: Job) -> list[_Setting]:
    for key in {*_GENERATING, "scenario.resources", "scenario.seed", "dataset", "service"} & set(job.typed):
        raise InputError(f"a suite fixes its scenarios, so it does not go with {key}; leave one out.")
    settings = []
    for row in job.config["suite"]["rows"]:
        source, crews = Source(row["topology"], job.config["scenario"]["nodes"], row["resources"]), row["crews"]
        known = list(zip(row["best_known"], row["bounds"], strict=False))
        problems = [source.problem(row["kind"], seed).replace(crews=crews) for seed in range(len(known))]
        kind = row["kind"] + (f", {crews} crews" if crews > 1 else "")
        settings.append(_Setting(source.name, kind, problems, known=known))
    return settings


def _own_scenarios(job: Job, rule: ServiceRule | None) -> list[_Setting]:
    config = job.config
    for key in _GENERATING & set(job.typed):
        raise InputError(f"{key} is for generated scenarios, and dataset gives your own as they are; leave one out.")
    options = {"service": None if callable(rule) else rule, "resources": config["scenario"]["resources"]}
    by_rule: dict[str, dict[str, Problem]] = {}
    for file, problem in read_dataset("dataset", config["dataset"], **options).items():
        by_rule.setdefault(problem.service_name, {})[file] = problem
    first, *others = config["dataset"]
    name = "dataset" if others else str(Path(*Path(first).parts[-2:]) if "*" in first else Path(first).name or first)
    return [
        _Setting(name, rule if len(by_rule) > 1 else _AS_GIVEN, list(dataset.values()), tuple(dataset))
        for rule, dataset in by_rule.items()
    ]


def _generated(config: Config, kinds: tuple[str, ...], rule: ServiceRule | None) -> list[_Setting]:
    if isinstance(rule, str):
        raise InputError("service is the rule under which the files of dataset are read; give them with dataset=.")
    scenario, settings = config["scenario"], []
    seeds = range(scenario["seed"], scenario["seed"] + config["scenarios"])
    sources = [Source(name, scenario["nodes"], scenario["resources"]) for name in scenario["topology"]]
    for source in sources:
        name = source.topology if [other.name for other in sources].count(source.name) > 1 else source.name
        if scenario["kind"] is None and source.has_own_scenario:
            settings.append(_Setting(name, _AS_GIVEN, [source.problem(None, 0)]))
            continue
        for kind in scenario["kind"] or kinds:
            settings.append(_Setting(name, kind, [source.problem(kind, seed) for seed in seeds]))
    return settings


def _comparison(config: Config, setting: _Setting) -> Comparison:
    problems = setting.problems
    baselines = {
        name.upper() if name in _BASELINES else name: command.named_or_own("baselines", name, _BASELINES)
        for name in config["baselines"]
    }
    models = read_models(config, problems[0])
    for model in every_model(models):
        if model.kind == "mlp":
            _check_own_scenario(model, problems)
    limit = config["max_iterations" if problems[0].service == CONNECTED else "simulated_iterations"]
    return Comparison(problems, config["scenario"]["seed"], baselines, models, limit, setting.known)


def _check_own_scenario(mlp: Model, problems: list[Problem]) -> None:
    from gnnpr.learning import saved

    network = saved.load(mlp.path)
    try:
        for problem in problems:
            network.new_recovery(problem)  # which refuses any scenario but its own
    except InputError as error:
        raise InputError(f"{error} Its own is scenario.topology={Path(mlp.path).with_name(SCENARIO)}") from error


def _transfer(rows: list[Row], models: list[str], job: Job, dashboard: Dashboard) -> list[Row]:
    """Show and log the summary under known damage, and return it."""
    summary, paired = summarise(rows, "topology", "kind"), differences(rows, models)
    job.show(*table(for_display(summary), "topology", "kind"))
    if paired:  # each later model's row also says how it differs from the first
        against_first = {_key(row, "method"): row for row in paired if row["versus"] == models[0]}
        for row in summary:
            pair = against_first.get(_key(row, "method"), {})
            row |= {"versus": pair.get("versus"), "difference": pair.get("difference")}
            row["difference_interval"] = pair.get("interval")
        write_csv(dashboard.folder / "differences.csv", paired)
        job.show("", *difference_table(for_display(paired)))
        dashboard.table("tables/differences", paired)
    dashboard.table("tables/transfer", shown_first(summary))
    for name, mean in ("excess", "mean_excess"), ("transfer", "mean_percent"):
        dashboard.summary({f"{name}/{_key(row, 'method')}": row[mean] for row in summary})
    return summary


def _policies(rows: list[Row], job: Job, dashboard: Dashboard) -> list[Row]:
    """The same under unseen damage."""
    summary, keys = summarise_policies(rows), job.config["unseen"]
    words = {"topology": "Topology", "kind": "Kind", "policy": "Policy"}
    job.show(
        f"{keys['worlds']:,} shared worlds of each scenario; search plans anew with {keys['iterations']:,} iterations "
        "a repair.",
        *columns(summary, words, {"share": "Loss ÷ search's", "interval": "95% ±", "seconds": "Seconds"}, decimals=4),
    )
    dashboard.table("tables/policies", summary)
    dashboard.table("tables/policy_scenarios", rows)
    dashboard.summary({f"share/{_key(row, 'policy')}": row["share"] for row in summary})
    return summary


def _key(row: Row, column: str) -> str:
    return f"{row['topology']}/{row['kind']}/{row[column]}"
