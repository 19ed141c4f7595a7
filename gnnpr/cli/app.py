"""The commands, put together."""

import gc
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from gnnpr import __version__
from gnnpr.cli import catalogue, inspecting, planning
from gnnpr.cli.console import guard, show
from gnnpr.cli.precompiling import compile_solvers

_EXPERIMENTS = {
    "train": "Train a Q-network (model=mlp or model=gnn).",
    "evaluate": "Compare trained models with the baselines.",
    "reproduce": "Run the DeepPR paper's experiments.",
    "workspace": "Set up the Weights & Biases dashboard.",
}

# Plain help needs no rich, whose import alone would double the wait.
app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def main(argv: list[str] | None = None) -> None:
    """Run a command line, by default the process's own. Raises SystemExit unless it succeeds."""
    arguments = sys.argv[1:] if argv is None else argv
    if argv is None:
        gc.set_threshold(100_000)  # by default, a third of the time on a large network goes to looking for garbage
    try:
        guard(lambda: app(args=arguments or ["--help"], prog_name="gnnpr"))
    except SystemExit as stop:
        if stop.code:
            raise


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"gnnpr {__version__}\n")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Progressive network recovery: the order of repairs that keeps the most service running.

    Try: gnnpr plan example:outage --out plan.html
    """


def _handed_to(experiment: str) -> Callable[[typer.Context], None]:
    def command(context: typer.Context) -> None:
        import_module(f"gnnpr.experiments.{experiment}").main(list(context.args))

    return command


for _command in (
    planning.plan,
    inspecting.inspect,
    planning.score,
    planning.replan,
    planning.crews,
    planning.advise,
    catalogue.scenario,
    catalogue.topologies,
    catalogue.examples,
):
    app.command()(_command)
app.command("compile")(compile_solvers)
for _name, _help in _EXPERIMENTS.items():
    _raw = {"allow_extra_args": True, "ignore_unknown_options": True, "allow_interspersed_args": False}
    app.command(_name, help=_help, add_help_option=False, context_settings=_raw)(_handed_to(_name))
