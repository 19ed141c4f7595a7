"""Reading a plan back: its order of repairs, the progress that is marked in it, and what it was made with.

The file is one that gnnpr wrote, as a spreadsheet may have saved it, or a list of the user's own.
"""

import json
import math
import os
import re
import reprlib
from collections.abc import Hashable, Iterator, Sequence
from datetime import timedelta
from fractions import Fraction
from itertools import zip_longest
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import cells, jobs
from gnnpr.formats.columns import ELEMENT, ID, LINK_ID, drop_totals
from gnnpr.formats.file import File, read_tables
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.limits import check_version
from gnnpr.formats.lookup import grouped
from gnnpr.formats.notices import held, notice
from gnnpr.formats.plans import ID_COLUMNS, KEPT_COLUMN, NEWEST_VERSION, PAST, TIMES, marks_checksum
from gnnpr.formats.tables import Rows, Table, fold, numbered
from gnnpr.formats.work import spread_of, work_in
from gnnpr.formats.writing import is_at_risk, original_cell
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, Stage
from gnnpr.model.revision import DONE, DONE_EARLIER, EN_ROUTE, NOT_STARTED, SENT, UNDER_WAY, Ends, PlanRow
from gnnpr.model.timing import timetable_of
from gnnpr.options import Options, Source
from gnnpr.printable import printable

# The cells that are not empty, by the names of _HEADERS; and the row's `number`, and `where` it is.
Cells = dict[str, Any]

_ELEMENT = ("element", *ID, "source", *ELEMENT, "job", "repair")
_CREW = ("crew", "team", "crew_name")
_AS_NAMED = ("start_step", "finish_step", "demand", *TIMES, "finish_at", "crews", "service", "format_version")
_HEADERS = {
    "element": _ELEMENT,
    "link_to": ("link_to", "target"),
    "link_id": ("link_id", *LINK_ID),
    "crew": _CREW,
    "turn": ("start", "order", "turn", "sequence", "stop"),
} | {name: (name,) for name in (*_AS_NAMED, *PAST, "stage", "restored", "made_with", KEPT_COLUMN)}
# A dispatcher may add a column of their own, such as `Done`, beside the plan's. Each of these is read.
_MARKS = {"status": ("status", "done", "progress"), "work_left": ("work_left", "left", "remaining", "work_remaining")}
_OTHERS = ("name", "utility_restored", "optimal", "first_restored", "estimated", "task", *jobs.HEADERS)  # of a plan
_OF_A_JOB = {"element", "link_to", "link_id", "crew", "demand", *_MARKS}
_SHEETS = {"Plan", "Summary", "Returns"}  # of a workbook, beside those of the crews
_CREW_SHEET = ("Order", "Asset", "Place", "Leave", "Arrive", "Start", "Finish", "Steps", "Work", "Brings back")
_BLANK = (None, "")

_WORDS = {
    DONE: "done, x, yes, y, true, 1, ok, finished, complete, completed, fixed, repaired, closed, ja, oui, wahr, vrai",
    DONE_EARLIER: DONE_EARLIER,
    SENT: SENT,
    UNDER_WAY: "under way, started, begun, in progress, ongoing, working, wip, partial, partly, partly done, on site",
    EN_ROUTE: "en route, on route, on the way, travelling, traveling, driving, dispatched, unterwegs",
    NOT_STARTED: "not started, not done, not yet, no, n, open, to do, waiting, pending, planned, new, nein, non",
    "": "false, 0, falsch, faux",  # an empty tick box says nothing
}
_STATUS_OF = {fold(word): status for status, words in _WORDS.items() for word in words.split(", ")}
_TICKS = "✓✔✅☑☒×"
_NUMBER = re.compile(r"\d*[.,]?\d+(?:e[+-]?\d{1,3})?", re.IGNORECASE)
_STAGE = re.compile(r"(?i)(?:stage|step)?\W*([1-9]\d?)\b")  # its task may follow
_FINEST_TIME = 10**7  # parts of a step. A time such as 1/3 is saved with some 15 digits, and taken back to its fraction


class PlanFile:
    """The rows of a plan or an order. Raises InputError if the file is malformed, or of a later release."""

    def __init__(self, source: Source, encoding: str | None = None, with_routes: bool = False) -> None:
        self.name = os.fspath(source)
        self.file = File(self.name, options=Options(encoding=encoding))
        self.table = _json_table(self.file, with_routes) if self.file.suffix == ".json" else _sheet_table(self.file)
        self.rows = self._rows()
        check_version(self.name, self.stated("format_version"), NEWEST_VERSION)

    def _rows(self) -> list[Cells]:
        table = self.table
        columns = [(name, table.column(*words)) for name, words in _HEADERS.items()]
        columns += [(name, table.column(word)) for name, words in _MARKS.items() for word in words]
        rows: list[Cells] = [{"where": table.where(number), "number": number} for number in table.rows]
        for name, column in columns:
            for row, cell in zip(rows, column.values if column else (), strict=False):
                if cell not in _BLANK:
                    row.setdefault(name, cell)
        return [row for row in rows if row.keys() & _OF_A_JOB]

    def stated(self, name: str) -> Any:
        """What a plan says of itself, in every row that it wrote."""
        return next((row[name] for row in self.rows if name in row), None)

    @property
    def made_with(self) -> dict[str, Any]:
        """As `plans.made_with` gave it. A plan of an earlier release tells only its rule; a mere list, nothing."""
        stated = _json_cell(self.stated("made_with"))
        if self.file.suffix == ".json" and isinstance(self.file.json, dict):
            stated = _json_cell(json.dumps(self.file.json.get("made_with")))
        options = {name: value for name, value in stated.items() if name not in ("marks", "sheets")}
        service = self.stated("service") or (self.stated("format_version") and CONNECTED)
        return options or ({"service": service} if service else {})

    @property
    def has_progress(self) -> bool:
        """Whether it has marks, be they only those that a re-plan filled in."""
        return any(row.keys() & _MARKS for row in self.rows)

    @property
    def is_marked(self) -> bool:
        """Whether someone has worked in it: on progress or crews, or by adding rows, columns or sheets."""
        as_made = _json_cell(self.stated("made_with"))
        checksum = as_made.get("marks")
        if self.has_progress if checksum is None else checksum != marks_checksum(self.rows):
            return True
        if self.stated("format_version") and self.stated("start_step"):  # a plan, whose rows and columns are known
            added = {header.removesuffix("_at") for header in self.table.headers} - {*_HEADERS, *_MARKS, *_OTHERS}
            own = {title for title, rows in self._sheets.items() if not any(_CREW_SHEET[-1] in row for _, row in rows)}
            own = {title for title in own - _SHEETS if fold(title) not in as_made.get("sheets", ())}
            if added or own or any("format_version" not in row for row in self.rows):
                return True
        return any(self.on_crew_sheets()) or any(self.struck_through())

    @property
    def _sheets(self) -> dict[str, Rows]:
        return self.file.sheets if self.file.is_workbook else {}

    def struck_through(self) -> Iterator[str]:
        """The place of each row that is struck through, and has no status that says why."""
        explained = {row["where"] for row in self.rows if "status" in row}
        for title, rows in self._sheets.items():
            struck = (place for place, _ in rows if (place, True) in self.file.all_sheets[title].marks)
            yield from sorted({f"{self.name}, sheet {title!r}, row {place}" for place in struck} - explained)

    def on_crew_sheets(self) -> Iterator[tuple[str, Any]]:
        """The place and the content of each cell that has been typed on the sheet of a crew."""
        for title, rows in self._sheets.items():
            header: list[Any] = []
            for place, row in rows:
                for heading, cell in zip_longest(header, row) if header else ():
                    ours = cells.is_number(cell) if heading == "Order" else heading in _CREW_SHEET
                    if cell not in _BLANK and not ours:
                        yield f"{self.name}, sheet {title!r}, row {place}", cell
                if _CREW_SHEET[-1] in row:
                    header = row

    def names_in(self, problem: Problem) -> JobNames:
        """What the rows may name. It drops rows of totals, and puts back the ids that a spreadsheet has changed."""
        names = JobNames(problem)
        drop_totals(self.table, (word for pair in names.nodes.names.items() for word in pair))
        self.rows = self._rows()
        known = {*map(str, names.nodes.names), *(str(link.id) for link in problem.circuits)}
        known |= {crew.name for crew in problem.roster}
        for row in self.rows:
            kept = _json_cell(row.get(KEPT_COLUMN))
            for name in row.keys() & ID_COLUMNS if self.table.separator is not None else ():
                cell = original_cell(str(row[name]))
                if name in kept and _came_from(cell, str(kept[name]), known):
                    row[name] = str(kept[name])
                elif cell in known and cell != str(row[name]):
                    row[name] = cell
        return names


def _json_table(file: File, with_routes: bool) -> Table:
    data = file.json if isinstance(file.json, dict) else {"order": file.json}
    check_version(file.name, data.get("format_version"), NEWEST_VERSION)
    routes = data.get("routes", None if "order" in data else data)
    if with_routes and isinstance(routes, dict) and all(isinstance(route, list) for route in routes.values()):
        return numbered(file.name, "entry", (_entry(job) | {"crew": crew} for crew in routes for job in routes[crew]))
    if not isinstance(data.get("order"), list):
        raise InputError(f'{file.name} holds no order; it needs a list of ids, alone or under "order".')
    return numbered(file.name, "entry", map(_entry, data["order"]))


def _entry(job: object) -> Cells:
    """An earlier stage has an `element` and a `stage`."""
    return job if isinstance(job, dict) and "element" in job else {"element": job}


def _sheet_table(file: File) -> Table:
    """Below the first row, a lone `node` or `source` is more likely a node's name than a header."""
    for table in read_tables(file, [fold(name) for name in (*_ELEMENT, *_CREW, "link_id", "start_step", "status")]):
        if table.headers[1:] or len(table.rows) + 1 == len(file.sheets[table.title if file.is_workbook else ""]):
            return table
    title, rows = next(iter(file.sheets.items()), ("", []))
    table = file.table(title)
    for place, row in rows:
        if any(cell != "" for cell in row[2:]):
            raise InputError(
                f"{table.file}, {table.unit} {place}: expected one node, or the two ends of a cut link; "
                "put each repair on its own line, or head the column of ids `element`."
            )
        table.add(dict(zip(("element", "link_to"), row, strict=False)), place)
    return table


def _json_cell(text: object) -> dict[str, Any]:
    try:
        return json.loads(text) if isinstance(text, str) and text.startswith('{"') else {}
    except (ValueError, RecursionError):
        return {}


def _came_from(cell: str, kept: str, known: set[str]) -> bool:
    """Whether a cell can be what a spreadsheet has made of `kept`. An id that the user has typed over one stays."""
    if cell == printable(kept):
        return True
    if _NUMBER.fullmatch(cell) and _NUMBER.fullmatch(kept):
        now, before = (float(text.replace(",", ".")) for text in (cell, kept))
        if math.isclose(now, before, rel_tol=1e-5 if "e" in cell.lower() else 1e-14):
            return True
    return cell not in known and not kept.isdecimal() and (is_at_risk(cell) or cell.isdecimal())


def _in_stages(rows: list[Cells], names: list[Any]) -> list[PlanRow]:
    """A bare PlanRow for each, which `names` has the element of. One without a `stage` is the repair itself."""
    stages = [int(found[1]) if (found := _STAGE.match(str(row.get("stage")))) else None for row in rows]
    of_element = grouped(zip(names, stages, strict=True))
    last = {ends: max(stage or 0 for stage in own) + (None in own) for ends, own in of_element.items()}
    return [
        PlanRow(ends, stages_after=last[ends] - stage if stage else 0)
        for ends, stage in zip(names, stages, strict=True)
    ]


def _is_further_winding(row: Cells, ends: Ends) -> bool:
    """Early plans have a row for each winding of a transformer, which is one repair."""
    return "link_to" in row and len(ends) == 1


@held()
def read_order(
    source: Source, problem: Problem, *, encoding: str | None = None
) -> list[Hashable] | dict[str, list[Hashable]]:
    """The order in a file, for `score`. Under a roster, the routes, if the file gives each job's crew.

    Args:
        source: a plan that gnnpr wrote, a table, a JSON list, or a text file with an id or name on each line.
            A cut link is named by its two ends, or by its own id.
        problem: the problem that the plan is for.
        encoding: the code page of a file that is not Unicode.

    Raises InputError unless the file names each failed element once.
    """
    plan = PlanFile(source, encoding, bool(problem.roster))
    names, failed = plan.names_in(problem), {job.id for job in problem.internal.jobs}
    rows: dict[Hashable, Cells] = {}
    for row, job in zip(plan.rows, _in_stages(plan.rows, list(map(names.in_row, plan.rows))), strict=True):
        ends, element = job.ends, names.job(job)
        if element in failed and element not in rows:
            rows[element] = row
        elif element not in rows or not _is_further_winding(row, ends):
            fault = "comes twice" if element in rows else "needs no repair, or cannot be reached"
            raise InputError(f"{row['where']}: {' – '.join(map(repr, ends))} {fault}; remove this entry.")
    try:
        repairs = problem.internal.repairs(list(rows))
    except InputError as error:
        raise InputError(f"{plan.name}: {error}") from error
    order: Any = list(dict.fromkeys([*rows, *problem.failed]))
    if plan.has_progress:
        notice(f"{plan.name}: only the order is read, not the progress marked in it. `gnnpr replan` reads that.")
    if plan.stated("crew") is None:
        if problem.roster:
            notice(f"{plan.name} names no crews, so each repair goes to the first free crew that may do it.")
    elif problem.roster:
        order = _routes(rows, names)
    else:
        _tell_of_other_crews(plan, timetable_of(problem, repairs).crews)
    return order


def _routes(rows: dict[Hashable, Cells], names: JobNames) -> dict[str, list[Hashable]]:
    """Rows may be in any order where a column of times or numbers gives their turn."""
    crews = [crew.name for crew in names.problem.roster]
    routes: dict[str, list[Hashable]] = {crew: [] for crew in crews}
    turns: dict[Hashable, Any] = {job: cells.coordinate(row.get("turn")) for job, row in rows.items()}
    for job in rows if None in turns.values() else sorted(rows, key=turns.__getitem__):
        crew = rows[job].get("crew")
        if not (found := names.crews(crew)):
            fault = "is missing" if crew is None else f"{crew!r} is not in the roster"
            raise InputError(f"{rows[job]['where']}: the crew {fault}; give one of {listed(crews, 12)}.")
        routes[crews[found[0] - 1]].append(job)
    return routes


def _tell_of_other_crews(plan: PlanFile, dealt: Sequence[int]) -> None:
    """A notice where the file shares out the work otherwise than the rules do, whatever it calls its crews."""
    pairs = {(str(row["crew"]), crew) for row, crew in zip(plan.rows, dealt, strict=False) if "crew" in row}
    names, crews = len({name for name, _ in pairs}), len({crew for _, crew in pairs})
    if names == crews == len(pairs):
        return
    hint = f" It names {names} crews and this plan has {crews}; set them with --crews." if names > crews else ""
    notice(f"{plan.name}: only the order is read, and each repair goes to the crew that is free first.{hint}")


def marked_plan(source: Source, encoding: str | None) -> PlanFile:
    """Raises InputError for a kind of file that has no marks, and for marks on the sheet of a crew."""
    if Path(source).suffix.lower() in (".json", ".geojson", ".html"):
        raise InputError(f"{source} has no place for marks; write the plan with --out plan.csv, and mark it there.")
    plan = PlanFile(source, encoding)
    if plan.table.rows and plan.stated("element") is None and plan.stated("link_id") is None:
        raise InputError(f"{source} has no column `element`; give a plan that gnnpr wrote.")
    for where in plan.struck_through():
        raise InputError(
            f"{where} is struck through, which may mean done or given up. On the sheet Plan, write done under its "
            "status; or take the line away."
        )
    for where, cell in plan.on_crew_sheets():
        words = [str(cell), *str(cell).split()]
        if len(words) < 3 or any(map(str.isdigit, str(cell))) or any(_status(word) for word in words):
            raise InputError(
                f"{where}: {reprlib.repr(cell)} may be a mark of progress, but a crew's own sheet is not read. "
                "Mark that job on the sheet Plan, under status or work_left, and clear this cell."
            )
        notice(f"{where}: the note {reprlib.repr(cell)} is not read.")
    return plan


@held()
def read_marks(
    plan: PlanFile, problem: Problem, decimal: str | None, step: timedelta, now: Amount
) -> tuple[list[PlanRow], list[PlanRow]]:
    """The plan's jobs, and those of them that the network lacks, as the rows name them.

    Raises InputError for a cell that cannot be understood.
    """
    names, mark = plan.names_in(problem), plan.table.decimal_mark(decimal)
    wanted = jobs.readable(bool(problem.roster), problem.service) - {"crew", "stage"}
    terms = jobs.TermReader(plan.table, problem.clock, step, mark, now).terms(wanted)
    known, gone, open_jobs, later_stages = [], [], set(), dict[Ends, str]()
    for row, bare in zip(plan.rows, _in_stages(plan.rows, [_ends(row, names) for row in plan.rows]), strict=True):
        job = _job(row, bare._replace(terms=terms[row["number"]]), names, mark, step)
        if not job.ends:
            typed = tuple(row[name] for name in ("element", "link_to") if name in row)
            gone.append(job._replace(ends=typed or (row["link_id"],)))
        elif job.done or job.key not in open_jobs:
            known.append(job)
            open_jobs.update([] if job.done else [job.key])
        elif not _is_further_winding(row, job.ends):
            raise InputError(
                f"{row['where']}: {' – '.join(map(repr, job.ends))} comes twice; remove one row, mark it done, or "
                "number them under `stage`."
            )
        stage = _STAGE.match(str(row.get("stage")))
        if stage and int(stage[1]) > 1 and not (job.start_step or job.done):
            later_stages[job.ends] = row["where"]
    for job in known:
        if job.start_step and not job.done and job.ends in later_stages:
            raise InputError(
                f"{later_stages[job.ends]}: a new row can only add a stage 1, before the planned work. "
                "Add a later stage to the damage list."
            )
    return known, gone


def _ends(row: Cells, names: JobNames) -> Ends | None:
    """None for a planned repair that the network no longer has. In a row that was typed by hand, that is a slip."""
    try:
        return names.in_row(row)
    except InputError:
        if "start_step" not in row or not row.keys() & {"element", "link_id"}:
            raise
    nodes = [] if "link_to" in row else names.nodes.by_id(row.get("element"))
    return (nodes[0],) if nodes else None  # a plan gives a link both its ends, so an id alone is the node's


def _job(row: Cells, job: PlanRow, names: JobNames, mark: str, step: timedelta) -> PlanRow:
    """The job, which has its element and its terms, with the rest of its row."""
    where, problem, in_network = row["where"], names.problem, job.ends and names.demand(job)
    start, finish = _count(row, "start_step"), _count(row, "finish_step")
    demand = None if cells.is_blank(row.get("demand")) else cells.amount(row["demand"], f"{where}: demand", mark)
    status, work_left = _progress(row, mark, demand or in_network or 0, problem.resources[-1], step)
    if work_left is None and start is None and status not in (DONE, DONE_EARLIER):  # a row of new damage
        if not demand and not in_network:
            raise InputError(f"{where}: the network has no damage here; give the work it needs under work_left.")
        work_left = demand
    written = [Fraction(cells.amount(row[name], f"{where}: {name}", mark)) for name in TIMES if name in row]
    times = tuple(exact(time.limit_denominator(_FINEST_TIME), "a time") for time in written)
    terms = {**job.terms, **spread_of(row.get("work_left"))}
    terms |= {name: cells.amount(row[name], f"{where}: {name}", mark) for name in PAST if name in row}
    names.listed(terms.get("after", ""), f"{where}, under after")
    restored = list(map(original_cell, str(row.get("restored", "")).split("; ")))
    job = PlanRow(job.ends, None, start, finish, demand, status, work_left, None, job.stages_after, terms, restored)
    if not problem.roster:
        if "arrive" in row:
            raise InputError(f"{where}: this is a plan for named crews; give their --roster again.")
        return job._replace(crew=_count(row, "crew"), times=times if len(times) == 2 else None)
    # A planned row's crew may have left the roster since, but one that is typed in must be there.
    crew = min(names.crews(row.get("crew")), default=None)
    if crew is None and "crew" in row and start is None and not job.done:
        raise InputError(f"{where}: the crew {row['crew']!r} is not in the roster; correct it, or leave it empty.")
    if "skill" in terms:
        terms["skill"] = jobs.spelled_as_roster(Stage(0, terms["skill"]), problem.roster).skill
    return job._replace(crew=crew, times=times if times[3:] else None)


def _progress(row: Cells, mark: str, whole: Amount, pace: Amount, step: timedelta) -> tuple[str, Amount | None]:
    """The status and the work left. That is an amount, a share of the `whole`, or a time such as `90 min`."""
    typed, left, what = row.get("status"), row.get("work_left"), f"{row['where']}: work_left"
    status, work_left = _status(typed), None
    if (share := _share(typed, f"{row['where']}: the share done", mark)) is not None:
        status = UNDER_WAY if share else NOT_STARTED
        work_left = whole * (1 - share) if share < 1 else 0
    if status is None:
        raise InputError(
            f"{row['where']}: the status is {reprlib.repr(typed)}; write done, under way, en route or not started, or "
            "leave it empty. An amount of work goes under work_left."
        )
    if (share := _share(left, what, mark)) is not None:
        work_left = whole * share
    elif not any(map(str.isdigit, str(left))) and (word := _status(left)) is not None:
        status = word or status
    elif (work_left := work_in(left, step, pace)) is None:
        work_left = cells.amount(left, what, mark)
    return DONE if work_left == 0 and status != DONE_EARLIER else status, work_left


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


def _count(row: Cells, name: str) -> int | None:
    if cells.is_blank(typed := row.get(name)):
        return None
    found = re.fullmatch(r"(?:crew)?\s*0*([1-9]\d{0,29})(?:\.0)?", str(typed).casefold().strip())
    if not found:
        raise InputError(
            f"{row['where']}: {name} is {reprlib.repr(typed)}; it must be a whole number from 1, or empty."
        )
    return int(found[1])
