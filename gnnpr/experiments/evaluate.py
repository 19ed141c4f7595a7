"""`gnnpr evaluate`: a model beside the baselines and the optimum, on topologies that it has not seen."""

from dataclasses import replace

from gnnpr.errors import InputError
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Config, Job, show
from gnnpr.experiments.config.scenario_source import Source
from gnnpr.experiments.grids import grid
from gnnpr.experiments.grids.comparison import Comparison, shown_first, summarise, table
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.dashboard import Dashboard
from gnnpr.experiments.schemas.checking import checked
from gnnpr.experiments.schemas.commands import EvaluateConfig
from gnnpr.model.problem import Problem
from gnnpr.scenarios import KINDS, UNSEEN_KINDS


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config, topology or model."""
    command.run("evaluate", EvaluateConfig, _evaluate, argv)


def _evaluate(job: Job) -> None:
    config = checked(EvaluateConfig, job.config)
    job = replace(job, config=config)
    unseen = _asks_for_unseen(config)
    model, path = grid.read_model(config, unseen)
    settings = _settings(config, UNSEEN_KINDS if model.kind == "advisor" else KINDS)
    if model.kind == "advisor":
        from gnnpr.experiments.unseen.comparison import compare

        return compare(replace(job, config=config | {"model_sha256": model.sha256}), settings, model, path)
    if model.kind == "mlp":
        from gnnpr.learning import saved

        network = saved.load(path)
        try:
            for problems in settings.values():
                for problem in problems:
                    network.check(problem)  # type: ignore[operator]
        except InputError as error:
            raise InputError(f"{error} Its own is scenario.topology={path.with_name('scenario.json')}") from error
    config["model_sha256"] = model.sha256
    options = config["scenario"]["seed"], config["baselines"], model, config["max_iterations"]
    comparisons = {setting: Comparison(problems, *options) for setting, problems in settings.items()}

    with grid.open_grid(config, EvaluateConfig, "evaluate") as runner:
        from gnnpr.report import experiment_plots

        folder = runner.folder
        outcomes = runner.run([cell for comparison in comparisons.values() for cell in comparison.cells], "Evaluating")
        rows = [
            {"topology": topology, "kind": kind} | row
            for (topology, kind), comparison in comparisons.items()
            for row in comparison.rows(outcomes)
        ]
        summary = summarise(rows, "topology", "kind")
        folders.write_csv(folder / "scenarios.csv", rows)
        folders.write_csv(folder / "transfer.csv", summary)
        plot = folders.write_plot(folder / "transfer.png", experiment_plots.transfer(summary))
        show(*table(summary, "topology", "kind"), f"transfer.csv, transfer.png and scenarios.csv are in {folder}")
        with Dashboard(job, folder, "evaluate", model.kind) as dashboard:
            dashboard.table("tables/transfer", shown_first(summary))
            dashboard.image("plots/transfer", plot)
            named = {f"{row['topology']}/{row['kind']}/{row['method']}": row for row in summary}
            for measure, column in ("excess", "mean_excess"), ("transfer", "mean_percent"):
                dashboard.summary({f"{measure}/{name}": row[column] for name, row in named.items()})
            dashboard.model(path, model.kind)
        show(*dashboard.viewing)


def _asks_for_unseen(config: Config) -> bool | None:
    """None if no kind is named, so that the model decides."""
    sorts = {kind in UNSEEN_KINDS for kind in _listed(config["scenario"]["kind"] or [])}
    if len(sorts) > 1:
        raise InputError("scenario.kind mixes known and unseen damage, which need different models; run each alone.")
    return sorts.pop() if sorts else None


def _settings(config: Config, kinds: tuple[str, ...]) -> dict[tuple[str, str], list[Problem]]:
    """The problems of each topology and kind."""
    scenario, settings = config["scenario"], {}
    seeds = range(scenario["seed"], scenario["seed"] + config["scenarios"])
    sources = [Source(name, scenario["nodes"], scenario["resources"]) for name in _listed(scenario["topology"])]
    for source in sources:
        name = source.topology if [other.name for other in sources].count(source.name) > 1 else source.name
        if scenario["kind"] is None and source.has_own_scenario:
            settings[name, "as given"] = [source.problem(None, 0)]
            continue
        for kind in _listed(scenario["kind"] or list(kinds)):
            settings[name, kind] = [source.problem(kind, seed) for seed in seeds]
    return settings


def _listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(dict.fromkeys(value))
