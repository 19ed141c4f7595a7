"""A plan's CSV or workbook, with the progress that a dispatcher has typed into it."""

import os
import reprlib
from collections.abc import Hashable
from fractions import Fraction
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import Lookup
from gnnpr.formats.orders import ELEMENT, STATUS, WORK_LEFT, named_node, plan_table
from gnnpr.formats.plans import demands_of
from gnnpr.formats.reading import Source, tell
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.table import Table, fold
from gnnpr.model.amounts import Amount
from gnnpr.model.problem import Problem
from gnnpr.model.revision import DONE, DONE_EARLIER, NOT_STARTED, UNDER_WAY, Job

_WORDS = {
    DONE: "done, x, yes, y, true, 1, ok, finished, complete, completed, fixed, repaired, closed, ja, oui, wahr, vrai",
    DONE_EARLIER: DONE_EARLIER,
    UNDER_WAY: "under way, started, begun, in progress, ongoing, working, wip, partial, partly, partly done",
    NOT_STARTED: "not started, not done, not yet, no, n, open, to do, waiting, pending, planned, new, nein, non",
    "": "false, 0, falsch, faux",  # an empty tick box says nothing
}
_STATUS_OF = {fold(word): status for status, words in _WORDS.items() for word in words.split(", ")}
_TICKS = set("✓✔✅☑☒×")
_COLUMNS = {
    "first": ELEMENT,
    "second": ("link_to", "target"),
    **{name: (name,) for name in ("link_id", "crew", "start_step", "finish_step", "demand")},
}


def read_marks(
    source: Source, problem: Problem, encoding: str | None = None, decimal: str | None = None
) -> tuple[list[Job], list[str]]:
    """The rows of a plan, and the names in those whose node or link is no longer in the network.

    Raises InputError for a cell that cannot be understood, or a plan of another network.
    """
    file, notices = os.fspath(source), list[str]()
    if Path(file).suffix.lower() in (".json", ".html"):
        raise InputError(f"{file} has no place for marks; write the plan with --out plan.csv, and mark progress there.")
    table, lookup = plan_table(file, problem, encoding, notices)
    columns = {name: column.values for name, headers in _COLUMNS.items() if (column := table.column(*headers))}
    columns |= {"status": _marks(table, STATUS), "work_left": _marks(table, WORK_LEFT)}
    if table.rows and not columns.keys() & {"first", "link_id"}:
        raise InputError(f"{file} has no column `element`; give a plan that gnnpr wrote.")
    proven = cells.decimal_marks([*columns.get("demand", []), *columns["work_left"]])
    mark = decimal or (proven.pop() if len(proven) == 1 else "," if table.separator == ";" else ".")
    network, jobs, gone, open_jobs = _Network(problem, lookup, table), [], [], set()
    for number in range(len(table.rows)):
        row = {name: values[number] for name, values in columns.items() if values[number] not in (None, "")}
        where = table.where(number)
        if not row:
            continue
        try:
            ends = network.ends(row, where)
        except InputError:
            if "start_step" not in row or not row.keys() & {"first", "link_id"}:  # typed by hand, so a slip
                raise
            gone.append(" – ".join(str(row[name]) for name in ("first", "second") if name in row) or row["link_id"])
            continue
        jobs.append(job := _job(ends, row, where, mark, network.demands[ends]))
        if not job.done and ends in open_jobs:
            raise InputError(f"{where}: {' – '.join(map(repr, ends))} comes twice; remove one row, or mark it done.")
        open_jobs.update([] if job.done else [ends])
    if len(gone) > len(jobs):
        raise InputError(f"{file} is a plan for another network: this one lacks {listed(gone)}.")
    tell(notices)
    return jobs, list(map(str, gone))


def _marks(table: Table, headers: tuple[str, ...]) -> list[Any]:
    """A dispatcher may add a column of their own, such as `Done`, beside the plan's."""
    found = [column.values for header in headers if (column := table.column(header))]
    rows = zip(*found, [None] * len(table.rows), strict=True)
    return [next((cell for cell in row if cell not in (None, "")), None) for row in rows]


class _Network:
    def __init__(self, problem: Problem, lookup: Lookup, table: Table) -> None:
        self.demands, self._nodes, self._table = demands_of(problem), lookup, table
        self._links = {link.id: link[:2] for link in problem.links if link.id is not None}
        self._link_ids = Lookup(self._links, [None] * len(self._links))

    def ends(self, row: dict[str, Any], where: str) -> tuple[Hashable, ...]:
        """Raises InputError unless the row names a node or a link."""
        typed = [row[name] for name in ("first", "second") if name in row]
        is_node = "first" in row and (self._nodes.by_id(typed[0]) or self._nodes.by_name(typed[0]))
        link = self._link_ids.by_id(row.get("first", row.get("link_id")))
        if len(link) == 1 and len(typed) < 2 and not is_node:
            return self._links[link[0]]
        if "first" not in row:
            fault = f"{row['link_id']!r} is not the id of a link" if "link_id" in row else "the element is missing"
            raise InputError(f"{where}: {fault}; correct or remove this row.")
        ends = tuple(named_node(self._nodes, end, self._table, where) for end in typed)
        if ends not in self.demands and ends[::-1] not in self.demands:
            raise InputError(f"{where}: no link joins {ends[0]!r} and {ends[1]!r}; correct or remove this row.")
        return ends if ends in self.demands else ends[::-1]


def _job(ends: tuple[Hashable, ...], row: dict[str, Any], where: str, mark: str, in_network: Amount) -> Job:
    crew, start, finish = (_count(row.get(name), f"{where}: {name}") for name in ("crew", "start_step", "finish_step"))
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
        work_left = cells.amount(left, f"{where}: work_left", mark)
    if work_left is None and start is None and status not in (DONE, DONE_EARLIER):  # a row of new damage
        if not whole:
            raise InputError(f"{where}: the network has no damage here; give the work it needs under work_left.")
        work_left = demand
    return Job(ends, crew, start, finish, demand, DONE if work_left == 0 else status, work_left)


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
