"""The commands that plan: `plan`, `score`, `replan`, `crews` and `advise`."""

import logging
import math
import re
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gnnpr
from gnnpr.cli.arguments import Json, MaxIterations, Outputs, Reading, Seed, Source, TimeLimit, flag, with_reading
from gnnpr.cli.console import progress_line, show
from gnnpr.errors import InputError, SimulationError
from gnnpr.options import Options

if TYPE_CHECKING:
    from gnnpr.model.problem import Problem
    from gnnpr.model.result import Result

PlanOut = Annotated[
    list[str] | None,
    Option(
        metavar="FILE",
        help="Write the plan as .csv, .json, .html, .xlsx or .geojson, each node's return as .returns.csv, or "
        "the switching as .switching.csv; repeat for several.",
    ),
]

_log = logging.getLogger("gnnpr")
_RANGE = re.compile(r"(\d{1,9})(?:\s*(?:-|–|\.\.|to)\s*(\d{1,9}))?")
_ALL_SAMPLES_UP_TO, _FEWEST_SAMPLES = 500, 20  # elements to repair, beyond which a world's cost grows as their square


@with_reading
def plan(
    source: Source,
    *,
    reading: Reading,
    out: PlanOut = None,
    json: Json = False,
    method: Annotated[
        str, Option(metavar="NAME", help="auto, exact, search, rrr, greedy, ratio, random, gnn or mlp.")
    ] = "auto",
    time_limit: TimeLimit = 10,
    max_iterations: MaxIterations = None,
    seed: Seed = 0,
    start: Annotated[
        str | None, Option(metavar="FILE|gnn", help="Improve on this order, or on the GNN's; the plan is never worse.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="plain, hybrid or a trained model.safetensors, for gnn and mlp.")
    ] = None,
    decode: Annotated[
        str, Option(metavar="WAY", help="For gnn: greedy, the best of N samples (sample:N), or a beam search (beam:N).")
    ] = "greedy",
) -> None:
    """Find the best order of repairs.

    Prints a summary, with how far from the best the plan can be, and the schedule. Ctrl-C gives the best plan so far.
    """
    from gnnpr.formats import read_order
    from gnnpr.report import files

    outputs = Outputs(out, files.SUFFIXES, reading, source, start, model)
    problem = gnnpr.read(source, **reading)
    first = start if start is None or start == "gnn" else read_order(start, problem, encoding=reading["encoding"])
    options: dict[str, Any] = {"max_iterations": max_iterations, "start": first, "decode": decode}
    solve = partial(gnnpr.solve, problem, method, time_limit, seed, model, **options)
    _solve_then(problem, solve, partial(_deliver, outputs, json))


@with_reading
def score(
    source: Source,
    order: Annotated[
        str,
        Argument(
            metavar="ORDER", help="A plan's CSV, workbook or JSON, or a text file with one repair (id or name) a line."
        ),
    ],
    *,
    reading: Reading,
    out: PlanOut = None,
    json: Json = False,
    time_limit: TimeLimit = 10,
    max_iterations: MaxIterations = None,
    seed: Seed = 0,
) -> None:
    """Rate your own order of repairs, or your crews' routes, against the best plan. --out writes yours.

    Under another rule than connectivity, it also shows what planning by connectivity alone costs.
    """
    from gnnpr.formats.orders import PlanFile, read_order
    from gnnpr.formats.plans import plan_json, plan_record
    from gnnpr.model.result import with_bound_of
    from gnnpr.report import files, terminal

    # The rule is the user's to choose, but the plan's times count only with its own clock and drives.
    made = PlanFile(order, reading["encoding"]).made_with | {"service": None}
    reading = _as_made(made if reading["roster"] else made | dict.fromkeys(("travel", "roads", "speed")), reading)
    outputs = Outputs(out, files.SUFFIXES, reading, source, order)
    problem = gnnpr.read(source, **reading)
    given = gnnpr.score(problem, read_order(order, problem, encoding=reading["encoding"]))

    def rate(found: "Result") -> None:
        rated = with_bound_of(given, found)
        best = min(found, rated, key=lambda result: result.rank)  # a search that failed may be behind
        text = plan_json(rated, best=plan_record(best)) if json else terminal.score_text(rated, best)
        outputs.deliver(text, partial(files.write, rated))

    solve = partial(gnnpr.solve, problem, "auto", time_limit, seed, max_iterations=max_iterations, start=given)
    _solve_then(problem, solve, rate)


@with_reading
def replan(
    source: Source,
    plan: Annotated[str, Argument(metavar="PLAN", help="The plan's CSV or workbook, with your marks.")],
    *,
    reading: Reading,
    step: Annotated[
        int | None, Option(metavar="N", help="The step that begins now. The marks are of the steps before it.")
    ] = None,
    now: Annotated[
        str | None, Option(metavar="DATE", help='With a clock, in place of --step: as in "2026-12-21 14:00".')
    ] = None,
    as_planned: Annotated[
        bool, Option("--as-planned", help="Repairs without a mark have gone as planned. Otherwise they have not begun.")
    ] = False,
    out: PlanOut = None,
    json: Json = False,
    time_limit: TimeLimit = 10,
    max_iterations: MaxIterations = None,
    seed: Seed = 0,
    min_saving: Annotated[
        str | None,
        Option(
            metavar="50|2%",
            help="What giving a job to another crew must save: in the unit of the loss, or as a share of it. "
            "Default: a tenth of the loss for each job that is left, and 0 without a roster.",
        ),
    ] = None,
) -> None:
    """Plan again midway, from a plan in which you have marked the progress.

    In the plan's CSV, write done (or x) or en route under status, or the work left under work_left. Put new damage in
    SOURCE, or in a new row with its work_left. A repair under way stays with its crew, and steps keep their numbers.
    The plan brings its own rule of service, resources, clock and travel.
    """
    from gnnpr.formats.cells import amount
    from gnnpr.formats.orders import marked_plan
    from gnnpr.formats.plans import units_of
    from gnnpr.formats.reading import read_for_plan
    from gnnpr.formats.times import moment, time_in_steps
    from gnnpr.report import files

    if (step is None) == (now is None):
        raise InputError("give --step, the step that begins now; or, with a clock, --now in its place.")
    marked = marked_plan(plan, reading["encoding"])
    service, reading = reading["service"], _as_made(marked.made_with, reading)
    outputs = Outputs(out, files.SUFFIXES, reading, source, plan, replanning=True)
    problem = read_for_plan(source, Options(**reading), marked.rows)
    begins: Any = step
    if step is None:
        if problem.clock is None or moment(now, "--now") is None:
            raise InputError('--now needs --clock, and a date with its hour, as in "2026-12-21 14:00".')
        begins = time_in_steps(now, problem.clock, problem.step, "--now") + 1
    saving: Any = min_saving
    if min_saving and not min_saving.endswith("%"):
        saving = Fraction(amount(min_saving, "--min-saving")) / units_of(problem).factor
    solve = partial(
        gnnpr.replan,
        problem,
        marked,
        begins,
        as_planned=as_planned,
        crews=reading["crews"] and problem.crews,
        time_limit=time_limit,
        seed=seed,
        max_iterations=max_iterations,
        decimal=reading["decimal"],
        service=service,
        min_saving=saving,
    )
    _solve_then(problem, solve, partial(_deliver, outputs, json))


def _as_made(made: dict[str, Any], reading: Reading) -> Reading:
    """The options of `read`, with those that a plan was `made` with where they are not given anew."""
    from gnnpr.dispatch.plan_before import options_to_keep

    kept = options_to_keep(made, reading)
    if kept not in ({}, {"service": "connected"}):
        _log.info("As the plan was made: %s", " ".join(f"{flag(name)} {value}" for name, value in kept.items()))
    return reading | kept


def _solve_then(problem: "Problem", solve: Callable[..., "Result"], report: Callable[["Result"], None]) -> None:
    """Call `solve` with a line of `progress`, and report its plan.

    Where a simulator fails, the best plan so far is reported, and then the error is raised.
    """
    from gnnpr.formats.plans import units_of

    def so_far(state: Any) -> str:
        lost, avoidable = units_of(problem).of_loss(state.lost_utility), math.ceil(state.loss_gap * 10_000) / 100
        return f"lost utility {lost}, of which at most {avoidable:.2f}% can be avoided. Ctrl-C takes this plan."

    try:
        with progress_line(so_far) as progress:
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


def _deliver(outputs: Outputs, json: bool, result: "Result") -> None:
    from gnnpr.formats.plans import plan_json
    from gnnpr.report import files, terminal

    outputs.deliver(plan_json(result) if json else terminal.plan_text(result), partial(files.write, result))


@with_reading
def crews(
    source: Source,
    *,
    reading: Reading,
    counts: Annotated[
        str | None, Option(metavar="1-8|2,4,8", help="The numbers of crews to plan for. Default: 1-8.")
    ] = None,
    out: Annotated[
        list[str] | None,
        Option(
            metavar="FILE", help="Write the table (.csv, .json) or the plot (.png, .svg, .pdf); repeat for several."
        ),
    ] = None,
    json: Json = False,
    time_limit: TimeLimit = 10,
    max_iterations: MaxIterations = None,
    seed: Seed = 0,
) -> None:
    """See how many crews you need.

    Plans for each number of crews, and shows the loss and the steps to 50%, 90% and full service. With a roster,
    it shows what one more crew of each kind is worth. All the plans share the time limit.
    """
    from gnnpr.dispatch.crew_counts import MOST_COUNTS, kinds_of
    from gnnpr.report import crew_counts

    if counts and reading["crews"]:
        raise InputError("--counts takes the place of --crews here; give one of them.")
    counts = counts or reading["crews"]
    numbers = _counts(counts or "1-8", MOST_COUNTS)
    outputs = Outputs(out, crew_counts.SUFFIXES, reading, source)
    problem, started = gnnpr.read(source, **reading | {"crews": None}), time.monotonic()
    by_kind = problem.roster and not counts
    rows = 1 + len(kinds_of(problem)) if by_kind else len(numbers)
    with progress_line(lambda _: f"making {rows} plans. Ctrl-C gives the rest a first plan.") as line:

        def progress(state: Any) -> None:
            seconds = time.monotonic() - started
            timed = max_iterations is None and time_limit
            line(state._replace(seconds=seconds, fraction=min(seconds / time_limit, 1) if timed else state.fraction))

        each = min(time_limit / rows, time_limit)  # a negative limit is refused as it was typed
        found = gnnpr.compare_crews(
            problem, None if by_kind else numbers, "auto", each, seed, max_iterations=max_iterations, progress=progress
        )
    text = crew_counts.counts_json(found) if json else crew_counts.counts_text(found)
    outputs.deliver(text, partial(crew_counts.write_counts, found))


def _counts(typed: str, most: int) -> set[int]:
    counts: set[int] = set()
    for part in typed.split(","):
        match = _RANGE.fullmatch(part.strip())
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise InputError(f"the counts are {typed!r}; give whole numbers from 1, as in 1-8 or 2,4,8.")
        counts.update(range(int(match[1]), int(match[2] or match[1]) + 1)[: most + 1])
    return counts


@with_reading
def advise(
    source: Source,
    *,
    reading: Reading,
    out: Annotated[
        list[str] | None, Option(metavar="FILE", help="Write the forecast as .csv, .json or .html; repeat for several.")
    ] = None,
    json: Json = False,
    method: Annotated[str, Option(metavar="NAME", help="auto, gnn, search, exact, index, greedy or ratio.")] = "auto",
    samples: Annotated[
        int | None,
        Option(metavar="N", help="Worlds in the forecast; 0 for none. Default: 200, and fewer on a large network."),
    ] = None,
    seed: Seed = 0,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="The effort of the method search before each repair. Default: 20000.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="FILE", help="A model.safetensors trained on unseen damage, for auto and gnn.")
    ] = None,
) -> None:
    """Choose the next repair while the damage is not all known, and forecast when service returns.

    Give each dark node or link its demand and its chance of damage, or use --default-chance. After a repair, update
    the file and ask again. Try: gnnpr advise example:blackout --out forecast.html
    """
    from gnnpr.unseen import advice
    from gnnpr.unseen.briefing import Briefing, advice_json, advice_text, forecast_text, write_advice
    from gnnpr.unseen.policies import check_whole

    outputs = Outputs(out, [".csv", ".json", ".html"], reading, source, model)
    for path in out or []:
        if samples == 0 and Path(path).suffix.lower() != ".json":
            raise InputError(f"{path} would hold the forecast, which --samples 0 leaves out.")
    if samples:
        check_whole("the number of samples", samples, 2)
    problem = gnnpr.read(source, **reading | {"service": reading["service"] or "connected"})
    ranking = advice.advise(problem, method, model, max_iterations=max_iterations, seed=seed)
    briefing = Briefing(problem, method, advice.prospects(problem, ranking, seed))
    if not json:
        show(advice_text(briefing))  # at once, since the crew need not wait for the forecast
    if samples is None:
        share = min(1.0, _ALL_SAMPLES_UP_TO / max(min(len(problem.failed), len(problem.nodes)), 1))
        samples = max(round(advice.SAMPLES * share**2), _FEWEST_SAMPLES)
    text = ""
    if samples:
        with progress_line(partial(_worlds_so_far, samples)) as progress:
            forecast = advice.forecast(
                problem, samples, seed, method, model, max_iterations=max_iterations, progress=progress
            )
        briefing, text = briefing._replace(forecast=forecast), forecast_text(forecast)
    outputs.deliver(advice_json(briefing) if json else text, partial(write_advice, briefing))


def _worlds_so_far(samples: int, state: Any) -> str:
    done = f"; {state.worlds:,} are done, and Ctrl-C takes those" if state.worlds else ""
    return f"playing {samples:,} worlds for the forecast{done}."
