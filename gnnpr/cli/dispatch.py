"""`gnnpr replan` and `gnnpr crews`."""

import math
import os
import re
import time
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from gnnpr.cli import options
from gnnpr.cli.console import progress_line
from gnnpr.cli.planning import check_not_input, deliver, deliver_plan, solve_then
from gnnpr.errors import InputError

_RANGE = re.compile(r"(\d{1,9})(?:\s*(?:-|–|\.\.|to)\s*(\d{1,9}))?")


@options.with_reading
def replan(
    source: options.Source,
    plan: Annotated[str, Argument(metavar="PLAN", help="The plan's CSV or workbook, with your marks.")],
    *,
    reading: dict[str, Any],
    step: Annotated[
        int | None, Option(metavar="N", help="The step that begins now. The marks are of the steps before it.")
    ] = None,
    now: Annotated[
        str | None, Option(metavar="DATE", help='With a clock, in place of --step: as in "2026-12-21 14:00".')
    ] = None,
    as_planned: Annotated[
        bool, Option("--as-planned", help="Repairs without a mark have gone as planned. Otherwise they have not begun.")
    ] = False,
    out: Annotated[
        list[str] | None, Option(metavar="FILE", help="Write the new plan as `gnnpr plan` does; repeat for several.")
    ] = None,
    json: options.Json = False,
    time_limit: options.TimeLimit = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
) -> None:
    """Plan again midway, from a plan in which you have marked the progress.

    In the plan's CSV, write done (or x) under status, or the work left under work_left. Put new damage in SOURCE, or
    in a new row with its work_left. A repair under way stays with its crew, and steps keep their numbers.
    """
    from gnnpr.dispatch import replanning
    from gnnpr.formats import read
    from gnnpr.formats.times import moment, step_of, time_in_steps
    from gnnpr.options import Options
    from gnnpr.report import files

    for path in out or []:
        files.check(path)
        check_not_input(path, source, *options.input_files(reading))
        if os.path.exists(path) and os.path.exists(plan) and os.path.samefile(path, plan):
            raise InputError(f"--out {path} would overwrite the plan with your marks; choose another name.")
    if (step is None) == (now is None):
        raise InputError("give --step, the step that begins now; or, with a clock, --now in its place.")
    problem = read(source, **reading)
    step_length = problem.clock.step if problem.clock else step_of(Options(step_length=reading["step_length"]))
    if step is None:
        if problem.clock is None or moment(now, "--now") is None:
            raise InputError('--now needs --clock, and a date with its hour, as in "2026-12-21 14:00".')
        step = math.ceil(time_in_steps(now, problem.clock, step_length, "--now")) + 1
    planner = partial(
        replanning.replan,
        problem,
        plan,
        step,
        as_planned=as_planned,
        crews=None if reading["crews"] is None else problem.crews,
        time_limit=time_limit,
        seed=seed,
        max_iterations=max_iterations,
        encoding=reading["encoding"],
        decimal=reading["decimal"],
        step_length=step_length,
    )
    solve_then(planner, partial(deliver_plan, json=json, out=out))


@options.with_reading
def crews(
    source: options.Source,
    *,
    reading: dict[str, Any],
    counts: Annotated[
        str | None, Option(metavar="1-8|2,4,8", help="The numbers of crews to plan for. Default: 1-8.")
    ] = None,
    out: Annotated[
        list[str] | None,
        Option(
            metavar="FILE", help="Write the table (.csv, .json) or the plot (.png, .svg, .pdf); repeat for several."
        ),
    ] = None,
    json: options.Json = False,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="Shared equally among the counts.")] = 10,
    max_iterations: options.MaxIterations = None,
    seed: options.Seed = 0,
) -> None:
    """See how many crews you need.

    Plans for each number of crews, and shows the loss and the steps to 50%, 90% and full service. With a roster,
    it shows what one more crew of each kind is worth.
    """
    from gnnpr.dispatch.crew_counts import MOST_COUNTS, compare_crews, kinds_of
    from gnnpr.formats import read
    from gnnpr.report import crew_counts

    if counts and reading["crews"]:
        raise InputError("--counts takes the place of --crews here; give one of them.")
    numbers = _counts(counts or reading["crews"] or "1-8", MOST_COUNTS)
    for path in out or []:
        crew_counts.check_counts_file(path)
        check_not_input(path, source, *options.input_files(reading))
    problem, started = read(source, **reading | {"crews": None}), time.monotonic()
    by_kind = bool(problem.roster) and not counts and not reading["crews"]
    plans = 1 + len(kinds_of(problem)) if by_kind else len(numbers)
    each = time_limit / plans if time_limit > 0 else time_limit
    with progress_line(lambda _: f"making {plans} plans. Ctrl-C gives the rest a first plan.") as line:

        def progress(state: Any) -> None:
            seconds = time.monotonic() - started
            whole = max_iterations is None and time_limit
            line(state._replace(seconds=seconds, fraction=min(seconds / time_limit, 1) if whole else state.fraction))

        wanted = None if by_kind else numbers
        found = compare_crews(problem, wanted, "auto", each, seed, max_iterations=max_iterations, progress=progress)
    text = crew_counts.counts_json(found) if json else crew_counts.counts_text(found)
    deliver(text, partial(crew_counts.write_counts, found), out)


def _counts(typed: str, most: int) -> set[int]:
    counts: set[int] = set()
    for part in typed.split(","):
        match = _RANGE.fullmatch(part.strip())
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise InputError(f"the counts are {typed!r}; give whole numbers from 1, as in 1-8 or 2,4,8.")
        counts.update(range(int(match[1]), int(match[2] or match[1]) + 1)[: most + 1])
    return counts
