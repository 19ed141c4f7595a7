"""A plan's CSV or workbook, with the progress that a dispatcher has typed into it."""

import os
import reprlib
from datetime import timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.job_names import Ends
from gnnpr.formats.orders import BLANK, ELEMENT, STATUS, WORK_LEFT, crew_number, plan_table
from gnnpr.formats.reading import Source, tell
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table, fold
from gnnpr.formats.times import HOUR, duration, in_steps
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE, DONE_EARLIER, NOT_STARTED, UNDER_WAY, Job
from gnnpr.model.service_rules import DESCRIPTIONS

_WORDS = {
    DONE: "done, x, yes, y, true, 1, ok, finished, complete, completed, fixed, repaired, closed, ja, oui, wahr, vrai",
    DONE_EARLIER: DONE_EARLIER,
    UNDER_WAY: "under way, started, begun, in progress, ongoing, working, wip, partial, partly, partly done",
    NOT_STARTED: "not started, not done, not yet, no, n, open, to do, waiting, pending, planned, new, nein, non",
    "": "false, 0, falsch, faux",  # an empty tick box says nothing
}
_STATUS_OF = {fold(word): status for status, words in _WORDS.items() for word in words.split(", ")}
_TICKS = set("✓✔✅☑☒×")
_TIMES = ("leave", "arrive", "start", "finish")
_COLUMNS = {
    "first": ELEMENT,
    "second": ("link_to", "target"),
    **{name: (name,) for name in ("link_id", "crew", "start_step", "finish_step", "demand", *_TIMES)},
}


class Marks(NamedTuple):
    jobs: list[Job]
    gone: list[str]  # the names in rows whose node or link is no longer in the network
    crews: tuple[int, ...] | None  # those that the plan was made for, where it says so


def read_marks(
    source: Source, problem: Problem, encoding: str | None = None, decimal: str | None = None, step: timedelta = HOUR
) -> Marks:
    """Raises InputError for a cell that cannot be understood, or a plan of another network."""
    file, notices = os.fspath(source), list[str]()
    if Path(file).suffix.lower() in (".json", ".html"):
        raise InputError(f"{file} has no place for marks; write the plan with --out plan.csv, and mark progress there.")
    table, names = plan_table(file, problem, encoding, notices)
    columns = {name: column.values for name, headers in _COLUMNS.items() if (column := table.column(*headers))}
    columns |= {"status": _marks(table, STATUS), "work_left": _marks(table, WORK_LEFT)}
    if table.rows and not columns.keys() & {"first", "link_id"}:
        raise InputError(f"{file} has no column `element`; give a plan that gnnpr wrote.")
    if columns.keys() >= set(_TIMES) and not problem.roster:
        raise InputError(f"{file} is a plan for named crews; give their --roster, and their travel, again.")
    if (service := _stated(table, "service")) in DESCRIPTIONS and service != problem.service_name:
        notices.append(
            f"{file} was planned {DESCRIPTIONS[service]}, and this plan is {DESCRIPTIONS[problem.service_name]}; "
            "--service sets the rule."
        )
    proven = cells.decimal_marks(cell for name in ("demand", "work_left", *_TIMES) for cell in columns.get(name, []))
    mark = decimal or (proven.pop() if len(proven) == 1 else "," if table.separator == ";" else ".")
    step = problem.clock.step if problem.clock else step
    work_a_second = problem.resources[-1] * in_steps(timedelta(seconds=1), step)
    jobs, gone, open_jobs = [], [], set()
    for number in range(len(table.rows)):
        row = {name: values[number] for name, values in columns.items() if values[number] not in BLANK}
        where = table.where(number)
        if not row:
            continue
        try:
            ends = names.in_row(row.get("first"), row.get("second"), row.get("link_id"), where)
        except InputError:
            if "start_step" not in row or not row.keys() & {"first", "link_id"}:  # typed by hand, so a slip
                raise
            if "second" in row or not names.nodes.by_id(row.get("first")):
                gone.append(" – ".join(str(row[name]) for name in ("first", "second") if name in row) or row["link_id"])
                continue
            ends = (names.nodes.by_id(row["first"])[0],)  # a plan gives a link both its ends, so this is the node
        job = _job(ends, row, where, mark, names.demands[ends], work_a_second)
        jobs.append(job := job._replace(crew=_crew(row, where, problem), times=_times(row, where, mark, problem)))
        if not job.done and ends in open_jobs and "second" in row and len(ends) == 1:
            jobs.pop()  # a further winding of one transformer
        elif not job.done and ends in open_jobs:
            raise InputError(f"{where}: {' – '.join(map(repr, ends))} comes twice; remove one row, or mark it done.")
        open_jobs.update([] if job.done else [ends])
    if len(gone) > len(jobs):
        raise InputError(f"{file} is a plan for another network: this one lacks {listed(gone)}.")
    tell(notices)
    return Marks(jobs, list(map(str, gone)), _crews_stated(table))


def _stated(table: Table, header: str) -> Any:
    """What a plan says of itself, in every row that it wrote."""
    column = table.column(header)
    return next((cell for cell in column.values if cell not in BLANK), None) if column else None


def _crews_stated(table: Table) -> tuple[int, ...] | None:
    try:
        return cells.crews(_stated(table, "crews"))
    except InputError:  # absent, or a list that a spreadsheet took for a number; the rows tell the crews too
        return None


def _crew(row: dict[str, Any], where: str, problem: Problem) -> int | None:
    """A planned row's crew may have left the roster since, but one that is typed in must be there."""
    if not problem.roster:
        return _count(row.get("crew"), f"{where}: crew")
    number = crew_number(row["crew"], problem) if "crew" in row else None
    if number is None and "crew" in row and "start_step" not in row:
        raise InputError(f"{where}: the crew {row['crew']!r} is not in the roster; correct it, or leave it empty.")
    return number


def _times(row: dict[str, Any], where: str, mark: str, problem: Problem) -> tuple[Amount, ...] | None:
    """A time such as 1/3 was written with 16 digits, or saved with fewer, and is taken back to its fraction."""
    if not problem.roster or not row.keys() >= set(_TIMES):
        return None
    written = (Fraction(cells.amount(row[name], f"{where}: {name}", mark)) for name in _TIMES)
    return tuple(exact(time.limit_denominator(10**7), "a time") for time in written)


def _marks(table: Table, headers: tuple[str, ...]) -> list[Any]:
    """A dispatcher may add a column of their own, such as `Done`, beside the plan's."""
    found = [column.values for header in headers if (column := table.column(header))]
    rows = zip(*found, [None] * len(table.rows), strict=True)
    return [next((cell for cell in row if cell not in (None, "")), None) for row in rows]


def _job(ends: Ends, row: dict[str, Any], where: str, mark: str, in_network: Amount, work_a_second: Amount) -> Job:
    start, finish = (_count(row.get(name), f"{where}: {name}") for name in ("start_step", "finish_step"))
    demand = None if cells.is_blank(row.get("demand")) else cells.amount(row["demand"], f"{where}: demand", mark)
    whole, typed, left = demand or in_network, row.get("status"), row.get("work_left")
    status, work_left = _status(typed), None
    if (share := _share(typed, f"{where}: the share done", mark)) is not None:
        status, work_left = UNDER_WAY if share else NOT_STARTED, whole * (1 - share) if share < 1 else 0
    if status is None:
        raise InputError(
            f"{where}: the status is {reprlib.repr(typed)}; write done, under way or not started, or leave it empty. "
            "An amount of work goes under work_left."
        )
    if (share := _share(left, f"{where}: work_left", mark)) is not None:
        work_left = whole * share
    elif not any(map(str.isdigit, str(left))) and (word := _status(left)) is not None:
        status = word or status
    else:
        work_left = _work(left, f"{where}: work_left", mark, work_a_second)
    if work_left is None and start is None and status not in (DONE, DONE_EARLIER):  # a row of new damage
        if not whole:
            raise InputError(f"{where}: the network has no damage here; give the work it needs under work_left.")
        work_left = demand
    return Job(
        ends, None, start, finish, demand, DONE if work_left == 0 and status != DONE_EARLIER else status, work_left
    )


def _work(typed: object, what: str, mark: str, work_a_second: Amount) -> Amount:
    """A number, or the time that a crew still needs, as in `90 min`."""
    if (span := duration(typed)) is None:
        return cells.amount(typed, what, mark)
    return exact(in_steps(span, timedelta(seconds=1)) * work_a_second, what)


def _status(typed: object) -> str | None:
    """None for what is no word for a status."""
    if cells.is_blank(typed):
        return ""
    text = str(typed).strip().removesuffix(".0")
    if text[0] in _TICKS:
        return DONE
    # Folding drops the point, and 0.1 or .1 is no tick.
    return _STATUS_OF.get(fold(text)) if text.isdecimal() or not any(map(str.isdigit, text)) else None


def _share(typed: object, what: str, mark: str) -> Fraction | None:
    if not isinstance(typed, str) or not typed.strip().endswith("%"):
        return None
    return Fraction(cells.amount(typed.strip()[:-1], what, mark), 100)


def _count(typed: object, what: str) -> int | None:
    if cells.is_blank(typed):
        return None
    text = str(typed).casefold().strip().removeprefix("crew").strip().removesuffix(".0")
    if not text.isdecimal() or len(text) > 30 or not int(text):
        raise InputError(f"{what} is {reprlib.repr(typed)}; it must be a whole number from 1, or empty.")
    return int(text)
