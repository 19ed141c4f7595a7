"""`gnnpr plan` and `gnnpr score`."""

import logging
import os
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from gnnpr.cli import options
from gnnpr.cli.console import progress_line, show
from gnnpr.errors import InputError

_log = logging.getLogger("gnnpr")


@options.with_reading
def plan(
    source: options.Source,
    *,
    reading: dict[str, Any],
    out: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Write the plan as .csv, .json, .html or .geojson; repeat for several."),
    ] = None,
    json: options.Json = False,
    method: Annotated[
        str, Option(metavar="NAME", help="auto, exact, search, greedy, ratio, random, gnn or mlp.")
    ] = "auto",
    time_limit: options.TimeLimit = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
    start: Annotated[
        str | None, Option(metavar="FILE|gnn", help="Improve on this order, or on the GNN's; the plan is never worse.")
    ] = None,
    model: Annotated[str | None, Option(metavar="FILE", help="A trained model.safetensors, for gnn and mlp.")] = None,
) -> None:
    """Find the best order of repairs.

    Prints a summary, with how far from the best the plan can be, and the schedule. Ctrl-C gives the best plan so far.
    """
    from gnnpr import planner
    from gnnpr.formats import read, read_order
    from gnnpr.formats.plans import plan_json
    from gnnpr.report import files, terminal

    for path in out or []:
        files.check(path)
        check_not_input(path, source, *options.input_files(reading))
    problem = read(source, **reading)
    first = start if start is None or start == "gnn" else read_order(start, problem, encoding=reading["encoding"])
    with progress_line() as progress:
        result = planner.solve(
            problem, method, time_limit, seed, model, max_iterations=max_iterations, start=first, progress=progress
        )
    deliver(plan_json(result) if json else terminal.plan_text(result), partial(files.write, result), out)


@options.with_reading
def score(
    source: options.Source,
    order: Annotated[
        str,
        Argument(metavar="ORDER", help="A plan's CSV or JSON, or a text file with one repair (id or name) a line."),
    ],
    *,
    reading: dict[str, Any],
    json: options.Json = False,
    time_limit: options.TimeLimit = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
) -> None:
    """Rate your own order of repairs against the best plan."""
    from gnnpr import planner
    from gnnpr.formats import read, read_order
    from gnnpr.formats.plans import plan_json, plan_record
    from gnnpr.model.result import with_bound_of
    from gnnpr.report import terminal

    problem = read(source, **reading)
    given = planner.score(problem, read_order(order, problem, encoding=reading["encoding"]))
    with progress_line() as progress:
        best = planner.solve(
            problem, time_limit=time_limit, seed=seed, max_iterations=max_iterations, start=given, progress=progress
        )
    given = with_bound_of(given, best)
    show(plan_json(given, best=plan_record(best)) if json else terminal.score_text(given, best))


def deliver(text: str, write: Callable[[str], None], paths: list[str] | None) -> None:
    """Write each file and print the text. Raises InputError afterwards for the files that failed."""
    failures = []
    for path in paths or []:
        try:
            write(path)
            _log.info("Wrote %s", path)
        except InputError as error:  # a full disk must not cost the plan, or the other files
            failures.append(error)
    show(text)
    if failures:
        raise InputError("\n".join(map(str, failures)))


def check_not_input(path: str, *inputs: str | None) -> None:
    if any(file and os.path.exists(file) and os.path.exists(path) and os.path.samefile(file, path) for file in inputs):
        raise InputError(f"--out {path} would overwrite the network that is being read; choose another name.")
