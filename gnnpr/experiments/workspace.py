"""`gnnpr workspace`: a saved Weights & Biases view of what train, evaluate and reproduce log."""

from typing import Any

from gnnpr.errors import InputError
from gnnpr.experiments.config import command
from gnnpr.experiments.config.command import Job
from gnnpr.experiments.config.schema import WorkspaceConfig, checked
from gnnpr.experiments.dashboard import import_wandb, logged_in, project_of, reason
from gnnpr.experiments.printing import show
from gnnpr.report.experiment_plots import PANELS, axis
from gnnpr.scenarios.stream import RULES, WITH_CREWS

_TASKS = [rule + crews for rule in RULES for crews in ("", WITH_CREWS)]
_TRANSFERS = [f"{name}_{task}".removesuffix("_connected") for name in ("ibm", "bt") for task in _TASKS]
_CURVES = {
    **PANELS,
    "Validation, % of optimum": ["validation/percent_of_optimum", "validation/ratio_percent_of_optimum"],
    "Validation by rule, excess loss %": [f"rules/{task}_excess" for task in _TASKS],
    "Transfer, excess loss %": [f"transfer/{name}_excess" for name in _TRANSFERS],
}
_RESULTS = {
    "Result, excess loss %": [f"result/{name}_excess" for name in ("best_episode", "greedy", "feature", "ratio")],
    "Result, % of optimum": [f"result/{name}_percent_of_optimum" for name in ("best_episode", "greedy", "ratio")],
}


def main(argv: list[str]) -> None:
    """Raises InputError for a bad config, without a login, or if the server refuses."""
    command.run("workspace", _save, argv)


def _save(job: Job) -> None:
    config = job.config = checked(WorkspaceConfig, job.config)
    wandb, logger = import_wandb(), config["logger"]
    try:
        import wandb_workspaces  # noqa: F401
    except ImportError:
        raise InputError("a workspace needs wandb-workspaces; install gnnpr with its extra `dashboards`.") from None
    if not logged_in(wandb):
        raise InputError("a workspace is kept on the wandb server; run `wandb login`, or view runs with `wandb leet`.")
    project = project_of(wandb, job)
    try:
        view = _layout(config["name"], logger["entity"] or wandb.Api().default_entity, project)
        view.save()
        show(f"Workspace: {view.url}")
    except Exception as error:
        raise InputError(
            f"wandb did not save the workspace ({reason(error)}); check the connection and logger.entity, "
            f"and that the project {project!r} has a run."
        ) from error


def _layout(name: str, entity: str, project: str) -> Any:
    import wandb_workspaces.reports.v2 as panels
    from wandb_workspaces.workspaces import Section, Workspace

    def results(table: str, plots: list[str]) -> list[Any]:
        images = [panels.MediaBrowser(media_keys=[f"plots/{plot}"]) for plot in plots]
        return [panels.WeavePanelSummaryTable(table_name=f"tables/{table}"), *images]

    curves = [panels.LinePlot(title=title, x=axis(min(keys)), y=list(keys)) for title, keys in _CURVES.items()]
    bars = [panels.BarPlot(title=title, metrics=list(keys)) for title, keys in _RESULTS.items()]
    sections = {
        "Learning": [*curves, *bars],
        "Transfer": results("transfer", ["transfer"]),
        "The paper": results("reproduction", [f"figure_{number}" for number in range(10, 16)]),
    }
    shown = [Section(name=title, panels=content, is_open=True) for title, content in sections.items()]
    return Workspace(entity=entity, project=project, name=name, sections=shown)
