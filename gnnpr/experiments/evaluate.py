"""`gnnpr evaluate`: models beside the baselines and the optimum, on the same scenarios."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gnnpr.errors import InputError
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Config, Job, as_list, show
from gnnpr.experiments.config.datasets import read_dataset
from gnnpr.experiments.config.scenario_source import Source
from gnnpr.experiments.grids import grid
from gnnpr.experiments.grids.comparison import Comparison, Row, for_display, shown_first, summarise, table
from gnnpr.experiments.grids.differences import difference_table, differences
from gnnpr.experiments.grids.models import Models, read_models
from gnnpr.experiments.grids.work_units import Model
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.dashboard import Dashboard
from gnnpr.experiments.schemas.checking import checked
from gnnpr.experiments.schemas.commands import EvaluateConfig
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED
from gnnpr.scenarios import KINDS, UNSEEN_KINDS

_AS_GIVEN = "as given"


class _Scenarios(NamedTuple):
    """Those of one topology and kind, or of the user's dataset under one rule of service."""

    problems: list[Problem]
    files: tuple[str, ...] = ()


_Settings = dict[tuple[str, str], _Scenarios]


def main(argv: list[str]) -> list[list[Row]]:
    """The summary's rows, for each job that ran. Raises InputError for a bad config, topology or model."""
    return command.run("evaluate", EvaluateConfig, _evaluate, argv)


def _evaluate(job: Job) -> list[Row]:
    config = checked(EvaluateConfig, job.config)
    job, unseen = replace(job, config=config), _asks_for_unseen(config)
    own = None if config["dataset"] is None else _own_scenarios(job)
    models = [model for seeds in read_models(config, unseen=unseen).values() for model in seeds]
    # The shipped models belong to the release, as its code does, so a run's folder records only the default one.
    config["model_sha256"] = " ".join(model.sha256 for model in (models if config["checkpoint"] else models[-1:]))
    if any(model.kind == "advisor" for model in models):
        from gnnpr.experiments.unseen.comparison import compare

        if len(models) > 1:
            raise InputError("checkpoint: give a model for unseen damage alone; the same seeds give the same worlds.")
        problems = {name: setting.problems for name, setting in (own or _generated(config, UNSEEN_KINDS)).items()}
        return compare(job, problems, models[0], Path(models[0].path))
    return _transfer(job, own or _generated(config, KINDS))


def _transfer(job: Job, settings: _Settings) -> list[Row]:
    config, comparisons = job.config, {}
    by_rule: dict[str, Models] = {}
    for name, (problems, _) in settings.items():
        rule = problems[0].service_name
        models = by_rule[rule] = by_rule.get(rule) or read_models(config, problems[0])
        _check_mlps([model for seeds in models.values() for model in seeds], problems)
        limit = config["max_iterations" if rule == CONNECTED else "simulated_iterations"]
        comparisons[name] = Comparison(problems, config["scenario"]["seed"], config["baselines"], models, limit)

    with grid.open_grid(config, EvaluateConfig, "evaluate") as runner:
        outcomes = runner.run([cell for comparison in comparisons.values() for cell in comparison.cells], "Evaluating")
        rows = []
        for (topology, kind), comparison in comparisons.items():
            files = settings[topology, kind].files
            for row in comparison.rows(outcomes):
                file = {"file": files[row["seed"] - comparison.seed]} if files else {}
                rows.append({"topology": topology, "kind": kind} | row | file)
        return _report(job, runner.folder, rows, models)


def _report(job: Job, folder: Path, rows: list[Row], models: Models) -> list[Row]:
    from gnnpr.report import experiment_plots

    summary, paired = summarise(rows, "topology", "kind"), differences(rows, list(models))
    _add_differences(summary, paired, next(iter(models)))
    folders.write_csv(folder / "scenarios.csv", rows)
    folders.write_csv(folder / "transfer.csv", summary)
    plot = folders.write_plot(folder / "transfer.png", experiment_plots.transfer(for_display(summary)))
    show(*table(for_display(summary), "topology", "kind"))
    if paired:
        folders.write_csv(folder / "differences.csv", paired)
        show("", *difference_table(for_display(paired)))
    show(f"transfer.csv, transfer.png{', differences.csv' * bool(paired)} and scenarios.csv are in {folder}")

    *others, last = (model for seeds in models.values() for model in seeds)
    with Dashboard(job, folder, "evaluate", last.kind) as dashboard:
        dashboard.table("tables/transfer", shown_first(summary))
        if paired:
            dashboard.table("tables/differences", paired)
        dashboard.image("plots/transfer", plot)
        named = {f"{row['topology']}/{row['kind']}/{row['method']}": row for row in summary}
        for measure, column in ("excess", "mean_excess"), ("transfer", "mean_percent"):
            dashboard.summary({f"{measure}/{name}": row[column] for name, row in named.items()})
        if not others or job.config["checkpoint"] is None:
            dashboard.model(Path(last.path), last.kind)
    show(*dashboard.viewing)
    return summary


def _add_differences(summary: list[Row], paired: list[Row], first: str) -> None:
    """With several models, each later one's row also says how it differs from the first."""
    found = {(row["topology"], row["kind"], row["method"]): row for row in paired if row["versus"] == first}
    for row in summary if paired else ():
        pair = found.get((row["topology"], row["kind"], row["method"]), {})
        row.update(
            versus=pair.get("versus"), difference=pair.get("difference"), difference_interval=pair.get("interval")
        )


def _check_mlps(models: list[Model], problems: list[Problem]) -> None:
    from gnnpr.learning import saved

    for path in (Path(model.path) for model in models if model.kind == "mlp"):
        network = saved.load(path)
        try:
            for problem in problems:
                network.new_recovery(problem)  # which refuses any scenario but its own
        except InputError as error:
            raise InputError(f"{error} Its own is scenario.topology={path.with_name('scenario.json')}") from error


def _asks_for_unseen(config: Config) -> bool | None:
    """None if no kind is named, so that the model decides."""
    sorts = {kind in UNSEEN_KINDS for kind in as_list(config["scenario"]["kind"] or [])}
    if len(sorts) > 1:
        raise InputError("scenario.kind mixes known and unseen damage, which need different models; run each alone.")
    return sorts.pop() if sorts else None


def _own_scenarios(job: Job) -> _Settings:
    config = job.config
    for key in {"scenarios", "scenario.topology", "scenario.kind", "scenario.nodes"} & set(job.typed):
        raise InputError(f"{key} is for generated scenarios, and dataset gives your own as they are; leave one out.")
    options = {"service": config["service"], "resources": config["scenario"]["resources"]}
    by_rule: dict[str, dict[str, Problem]] = {}
    for file, problem in read_dataset("dataset", config["dataset"], **options).items():
        by_rule.setdefault(problem.service_name, {})[file] = problem
    first, *others = as_list(config["dataset"])
    name = "dataset" if others else str(Path(*Path(first).parts[-2:]) if "*" in first else Path(first).name or first)
    return {
        (name, rule if len(by_rule) > 1 else _AS_GIVEN): _Scenarios(list(dataset.values()), tuple(dataset))
        for rule, dataset in by_rule.items()
    }


def _generated(config: Config, kinds: tuple[str, ...]) -> _Settings:
    if config["service"] is not None:
        raise InputError("service is the rule under which the files of dataset are read; give them with dataset=.")
    scenario, settings = config["scenario"], {}
    seeds = range(scenario["seed"], scenario["seed"] + config["scenarios"])
    sources = [Source(name, scenario["nodes"], scenario["resources"]) for name in as_list(scenario["topology"])]
    for source in sources:
        name = source.topology if [other.name for other in sources].count(source.name) > 1 else source.name
        if scenario["kind"] is None and source.has_own_scenario:
            settings[name, _AS_GIVEN] = _Scenarios([source.problem(None, 0)])
            continue
        for kind in as_list(scenario["kind"] or list(kinds)):
            settings[name, kind] = _Scenarios([source.problem(kind, seed) for seed in seeds])
    return settings
