"""`gnnpr reproduce`: the paper's figures, with the GNNs and the optimum added."""

from dataclasses import replace
from pathlib import Path

import gnnpr
from gnnpr.errors import InputError
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Config, Job, as_list, show
from gnnpr.experiments.grids import grid
from gnnpr.experiments.grids.comparison import Row, for_display, shown_first, summarise, table
from gnnpr.experiments.grids.models import read_models
from gnnpr.experiments.grids.work_units import Outcome
from gnnpr.experiments.paper import figures
from gnnpr.experiments.runs import folders
from gnnpr.experiments.runs.dashboard import Dashboard
from gnnpr.experiments.schemas.checking import checked
from gnnpr.experiments.schemas.commands import ReproduceConfig

_FIGURES = {6: 13, 7: 13} | {number: number for number in range(10, 16)}
_QUOTED_SIZES = {11: ("15-20", range(15, 21)), 14: ("23", range(23, 24))}  # those that the paper gives numbers for


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config or model."""
    command.run("reproduce", ReproduceConfig, _reproduce, argv)


def _reproduce(job: Job) -> None:
    config = _checked(job.config)
    models = read_models(config)
    files = [model for seeds in models.values() for model in seeds]
    for model in files:
        if model.kind != "gnn":
            raise InputError(f"checkpoint: {model.path} holds an MLP; give a GNN, since the MLPs are trained here.")
    numbers = sorted({_FIGURES[number] for number in as_list(config["figures"])})
    planned = {number: list(figures.settings(number, config, models)) for number in numbers}

    with grid.open_grid(config, ReproduceConfig, "reproduce") as runner:
        folder = runner.folder
        cells = [cell for settings in planned.values() for setting in settings for cell in setting.cells]
        outcomes = runner.run(sorted(cells, key=lambda cell: cell.cost), "Reproducing")
        summary = [row for number in planned for row in _write_figure(number, planned[number], outcomes, folder)]
        folders.write_csv(folder / "summary.csv", summary)
        show(*table(for_display(summary), "figure", "setting", "sample"), f"The plots and CSV files are in {folder}")
        job = replace(job, config=config | {"model_sha256": files[-1].sha256})
        with Dashboard(job, folder, "reproduce", "mlp") as dashboard:
            for setting in planned.get(10, []):  # under a training run's names, so that it overlays with them
                for row in outcomes[setting.trainings[0].key]["history"]:
                    dashboard.log(row)
            dashboard.table("tables/reproduction", shown_first(summary))
            for number in planned:
                dashboard.image(f"plots/figure_{number}", folder / f"figure_{number}.png")
            dashboard.model(Path(files[-1].path), "gnn")
        show(*dashboard.viewing)


def _checked(config: Config) -> Config:
    if isinstance(config.get("model"), dict) and config["model"].get("name") == "gnn":
        raise InputError("reproduce trains the paper's MLP; give a trained GNN as checkpoint=FILE.")
    config = checked(ReproduceConfig, config)

    from gnnpr.experiments.config.agents import build_mlp

    build_mlp(config["model"], gnnpr.generate(nodes=3), 0)  # it refuses what the schema lets through
    return config


def _write_figure(
    number: int, settings: list[figures.Setting], outcomes: dict[str, Outcome], folder: Path
) -> list[Row]:
    """Write its plot and CSV files, and return its rows of the summary."""
    from gnnpr.report import experiment_plots as plots

    rows = [row for setting in settings for row in setting.rows(outcomes)]
    paired = [row for row in rows if row["with_mlp"]]
    unpaired = [row for row in rows if not row["method"].startswith("MLP")]
    folders.write_csv(folder / f"figure_{number}.csv", rows)
    if number in (10, 15):
        episodes = [row for setting in settings for row in setting.episodes(outcomes)]
        folders.write_csv(folder / f"figure_{number}_episodes.csv", episodes)
        figure = (plots.learning_curve if number == 10 else plots.exploration)(episodes, for_display(rows))
    elif number in _QUOTED_SIZES:
        figure = plots.by_size(*(summarise(for_display(own), "kind", "nodes") for own in (paired, unpaired)))
    else:
        figure = plots.by_kind(*(summarise(for_display(own), "topology", "kind") for own in (paired, unpaired)))
    folders.write_plot(folder / f"figure_{number}.png", figure)

    samples = {"MLP's": paired} if number in (10, 15) else {"MLP's": paired, "all": unpaired}
    labelled = [
        row | {"figure": number, "setting": setting, "sample": sample}
        for sample, chosen in samples.items()
        for row in chosen
        for setting in _setting_names(number, row)
    ]
    positions = {name: at for at, name in enumerate(dict.fromkeys(row["setting"] for row in labelled))}
    return summarise(sorted(labelled, key=lambda row: positions[row["setting"]]), "figure", "setting", "sample")


def _setting_names(number: int, row: Row) -> list[str]:
    name = f"{row['topology']} {row['kind']}"
    if number in _QUOTED_SIZES:
        label, sizes = _QUOTED_SIZES[number]
        return [name, f"{name} {label}"] if row["nodes"] in sizes else [name]
    if number in (10, 15):
        return [f"{name} {row['nodes']}" + f" ω={row['omega']:g}" * (number == 15)]
    return [name]
