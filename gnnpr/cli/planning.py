"""`gnnpr plan` and `gnnpr score`."""

import logging
import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gnnpr.cli import options
from gnnpr.cli.console import progress_line, show
from gnnpr.errors import InputError, SimulationError

if TYPE_CHECKING:
    from gnnpr.model.result import Result

_log = logging.getLogger("gnnpr")


@options.with_reading
def plan(
    source: options.Source,
    *,
    reading: dict[str, Any],
    out: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Write the plan as .csv, .json, .html, .xlsx or .geojson, or each node's return as .returns.csv; "
            "repeat for several.",
        ),
    ] = None,
    json: options.Json = False,
    method: Annotated[
        str, Option(metavar="NAME", help="auto, exact, search, rrr, greedy, ratio, random, gnn or mlp.")
    ] = "auto",
    time_limit: options.TimeLimit = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
    start: Annotated[
        str | None, Option(metavar="FILE|gnn", help="Improve on this order, or on the GNN's; the plan is never worse.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="plain, hybrid or a trained model.safetensors, for gnn and mlp.")
    ] = None,
) -> None:
    """Find the best order of repairs.

    Prints a summary, with how far from the best the plan can be, and the schedule. Ctrl-C gives the best plan so far.
    """
    from gnnpr import planner
    from gnnpr.formats import read, read_order

    _check_out(out, source, *options.input_files(reading))
    problem = read(source, **reading)
    first = start if start is None or start == "gnn" else read_order(start, problem, encoding=reading["encoding"])
    solve = partial(planner.solve, problem, method, time_limit, seed, model, max_iterations=max_iterations, start=first)
    solve_then(solve, partial(deliver_plan, json=json, out=out))


@options.with_reading
def score(
    source: options.Source,
    order: Annotated[
        str,
        Argument(
            metavar="ORDER", help="A plan's CSV, workbook or JSON, or a text file with one repair (id or name) a line."
        ),
    ],
    *,
    reading: dict[str, Any],
    out: Annotated[
        list[str] | None, Option(metavar="FILE", help="Write your plan as `gnnpr plan` does; repeat for several.")
    ] = None,
    json: options.Json = False,
    time_limit: options.TimeLimit = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
) -> None:
    """Rate your own order of repairs, or your crews' routes, against the best plan.

    With --service, it also shows what planning by connectivity alone costs.
    """
    from gnnpr import planner
    from gnnpr.formats import read, read_order
    from gnnpr.formats.plans import plan_json, plan_record
    from gnnpr.model.result import with_bound_of
    from gnnpr.report import files, terminal

    _check_out(out, source, *options.input_files(reading))
    for path in out or []:
        check_not_input(path, order, what="your plan")
    problem = read(source, **reading)
    given = planner.score(problem, read_order(order, problem, encoding=reading["encoding"]))

    def rate(found: "Result") -> None:
        rated = with_bound_of(given, found)
        best = min(found, rated, key=lambda result: result.restoration.lost)  # a search that failed may be behind
        text = plan_json(rated, best=plan_record(best)) if json else terminal.score_text(rated, best)
        deliver(text, partial(files.write, rated), out)

    solve_then(
        partial(planner.solve, problem, "auto", time_limit, seed, max_iterations=max_iterations, start=given), rate
    )


def solve_then(solve: Callable[..., "Result"], report: Callable[["Result"], None]) -> None:
    """Call `solve` with a line of `progress`, and report its plan.

    Where a simulator fails, the best plan so far is reported, and then the error is raised.
    """
    try:
        with progress_line() as progress:
            result = solve(progress=progress)
    except SimulationError as error:
        if error.result is not None:
            _log.warning("The simulator failed. This is the best plan so far.")
            try:
                report(error.result)
            except InputError as unwritten:
                raise InputError(f"{error}\n{unwritten}") from error
        raise
    report(result)


def deliver_plan(result: "Result", json: bool, out: list[str] | None) -> None:
    """Print a plan, and write it to each file."""
    from gnnpr.formats.plans import plan_json
    from gnnpr.report import files, terminal

    deliver(plan_json(result) if json else terminal.plan_text(result), partial(files.write, result), out)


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


def _check_out(paths: list[str] | None, *inputs: str) -> None:
    from gnnpr.report import files

    for path in paths or []:
        files.check(path)
        check_not_input(path, *inputs)


def check_not_input(path: str, *inputs: str | None, what: str = "the network") -> None:
    if any(file and os.path.exists(file) and os.path.exists(path) and os.path.samefile(file, path) for file in inputs):
        raise InputError(f"--out {path} would overwrite {what} that is being read; choose another name.")
