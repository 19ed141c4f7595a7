"""A plan as records and tables: a row for each repair, and one for each node's return.

The CSV, the JSON, the workbook and the map are all made from these. Columns and keys stand in the order in which
they were introduced, since programs may rely on it.
"""

import json
import math
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.errors import SimulationError
from gnnpr.formats.cells import coordinate, rounded
from gnnpr.formats.lookup import grouped, label
from gnnpr.formats.notices import notice
from gnnpr.formats.scenario_file import json_value
from gnnpr.formats.tables import fold
from gnnpr.formats.writing import csv_text, id_cell, is_at_risk, safe_cell
from gnnpr.model.amounts import Amount, Utility, exact, plain
from gnnpr.model.details import Listing
from gnnpr.model.problem import Problem
from gnnpr.model.records import CONNECTED, FEEDER, TRAFFIC, Job, Link, Node, ParallelLink, StageOf
from gnnpr.model.result import NEVER, Result
from gnnpr.model.revision import SENT, UNDER_WAY, Ends, PlanRow, Slot
from gnnpr.printable import number
from gnnpr.service.returns import FIRST, FOR_GOOD, once_for_each, outlook, return_times

Columns = dict[str, list[Any]]  # None is an empty cell, and a list holds several names
ID_COLUMNS = ("element", "link_to", "link_id", "crew", "crews", "node")
KEPT_COLUMN = "as_written"
TIMES = ("leave", "arrive", "start", "finish")
PAST = ("found", "began")  # when new damage was reported, and when a job in hand began, for a rule that replays them
NEWEST_VERSION, RETURNS_VERSION = 4, 1
_KIND_AND_NUMBER = re.compile("[a-z][a-z0-9]+ [0-9]+")
_FIGURES = ("method", "total_utility", "lost_utility", "steps", "upper_bound", "optimal", "gap")

_GALLON, _IMPERIAL_GALLON, _CUBIC_FOOT = Fraction("0.003785411784"), Fraction("0.00454609"), Fraction("0.3048") ** 3
# Cubic metres an hour, by EPANET's keyword and the other ways to write it.
_FLOWS: dict[str, Amount] = {
    "cfs ft3/s": _CUBIC_FOOT * 3600,
    "gpm gal/min": _GALLON * 60,
    "mgd mgal/d mgal/day": _GALLON * 10**6 / 24,
    "imgd": _IMPERIAL_GALLON * 10**6 / 24,
    "afd acre-ft/d acre-ft/day": _CUBIC_FOOT * 43560 / 24,
    "lps l/s": Fraction("3.6"),
    "lpm l/min": Fraction("0.06"),
    "mld ml/d ml/day": Fraction(1000, 24),
    "cms m3/s": 3600,
    "cmh m3/h": 1,
    "cmd m3/d m3/day": Fraction(1, 24),
}
_CUBIC_METRES = {name: amount for names, amount in _FLOWS.items() for name in names.split()}
_SINGULAR = {"people": "person", "population": "person", "properties": "property", "premises": "premises"}


def has_crews(result: Result) -> bool:
    return result.problem.crews != (1,) or bool(result.problem.roster)


def is_simulated(result: Result) -> bool:
    """Whether a node may get a part of its service."""
    return result.service != CONNECTED


def tells_returns(result: Result) -> bool:
    """Whether a table of each node's return says more than the schedule does."""
    return is_simulated(result) or result.problem.real_time or bool(result.problem.roster)


def crew_name(problem: Problem, crew: int | None) -> Hashable:
    """The name of a roster's crew; any other goes by its number."""
    return problem.roster[crew - 1].name if problem.roster and crew else crew


def node_text(node: Node) -> str:
    """`HOS (Hospital)`, or `node 14`: a bare number would read as an amount."""
    text = label(node.id, node.name)
    return text if any(map(str.isalpha, text)) else f"node {text}"


def element_text(ends: Sequence[Hashable], link_id: Hashable | None, problem: Problem) -> str:
    """A node alone, or `link P-7: Mill – Harbour`. Where the link has an id, its ends need only their names."""
    nodes = [problem.nodes[problem.internal.number_of[end]] for end in ends[:2]]
    if link_id is None:
        return "link " * (len(nodes) > 1) + " – ".join(map(node_text, nodes))
    names = (node.name if node.name and not str(node.name).isdecimal() else node_text(node) for node in nodes)
    kind = "" if _KIND_AND_NUMBER.fullmatch(str(link_id)) else "link "  # `trafo 3` says itself what it is
    return f"{kind}{link_id}: {' – '.join(map(str, names))}"


def _name_of(ends: Ends, names: Mapping[Hashable, str | None]) -> str | None:
    """The name of a node, or those of a link's ends; None where they have only ids."""
    return " - ".join(names[end] or str(end) for end in ends) if any(map(names.get, ends)) else None


def made_with(problem: Problem) -> dict[str, Any]:
    """The rule with its terms, and the pace, clock, spread and travel, as keywords of `read`. A re-plan keeps them."""
    options: dict[str, Any] = {"service": problem.service_name}
    paces = problem.resources
    if paces != (1,) and all(exact(plain(pace), "resources") == pace for pace in paces):  # as no decimal holds 1/3
        past = paces[:1] * (problem.first_step - 1) if paces[1:] else ()
        options["resources"] = ",".join(str(plain(pace)) for pace in past + paces)
    if problem.clock or problem.step_length:
        seconds = int(problem.step.total_seconds())
        options["step_length"] = f"{seconds}s" if seconds % 60 else f"{seconds // 60}min"
    if problem.clock:
        options["clock"] = problem.clock.start.isoformat()
        options["timezone"] = getattr(problem.clock.start.tzinfo, "key", None)
    if problem.spread:
        options["spread"] = problem.spread
    if problem.service == FEEDER:
        options["least_voltage"] = problem.least_voltage
        if problem.unit == "customers" and any(node.customers for node in problem.nodes):
            options["objective"] = "customers"
    if problem.travel:
        options |= getattr(problem.travel.measure, "options", {})
    return options


def plan_version(result: Result) -> int:
    """The lowest version that holds the plan, so that only a release that would misread it refuses it."""
    problem = result.problem
    is_ordered = problem.internal.ordered or any(job.terms or job.stages_after for job in _done(result))
    if is_ordered or (result.revision and result.revision.terms) or problem.service in (FEEDER, TRAFFIC):
        return NEWEST_VERSION
    done_beside = any(isinstance(job.ends, ParallelLink) for job in _done(result))
    if is_simulated(result) or problem.roster or done_beside or _parallel_ids(problem):
        return 3
    return 2 if has_crews(result) or result.revision else 1


def _done(result: Result) -> Sequence[PlanRow]:
    return result.revision.done if result.revision else ()


def _parallel_ids(problem: Problem) -> dict[Hashable, Hashable]:
    """The id of each cut link that its ends do not tell from one beside it."""
    beside = Counter(frozenset(link[:2]) for link in problem.links)
    return {
        element: item.id
        for element, item in zip(problem.elements, problem.internal.items, strict=True)
        if isinstance(item, Link) and item.id is not None and beside[frozenset(item[:2])] > 1
    }


class Units(NamedTuple):
    """Those of service and its loss: MW and MWh, customers and customer-hours, L/s and m³. Empty if none is named."""

    service: str
    loss: str
    factor: Amount = 1  # from utility × steps to the unit of loss

    @property
    def title(self) -> str:
        """The heading of a column of utilities."""
        return self.service.capitalize() if re.fullmatch("[a-z]{5,}", self.service) else self.service or "Utility"

    def of_service(self, amount: Utility) -> str:
        return _with_unit(plain(amount), self.service)

    def of_loss(self, amount: Utility) -> str:
        """Utility that is summed over steps, in words."""
        return _with_unit(self.converted(amount), self.loss)

    def converted(self, amount: Utility) -> int | float:
        return plain(amount * self.factor)


def units_of(problem: Problem) -> Units:
    """Only in real time does a step have a length, so otherwise a loss stays in steps."""
    unit = str(problem.unit or "")
    if not unit or not problem.real_time:
        return Units(unit, unit and f"{unit} × steps")
    hours, folded = problem.hours_a_step, unicodedata.normalize("NFKC", unit).casefold().replace(" ", "")
    if folded in _CUBIC_METRES:
        return Units(unit, "m³", hours * _CUBIC_METRES[folded])
    if re.fullmatch("[kmg]?(w|va)", folded):
        return Units(unit, f"{unit}h", hours)
    if folded in _SINGULAR or re.fullmatch("[a-z]{4,}s", unit):
        return Units(unit, f"{_SINGULAR.get(folded, unit[:-1])}-hours", hours)
    return Units(unit, f"{unit} × hours", hours)


def _with_unit(amount: int | float, unit: str) -> str:
    if not unit:
        return number(amount)
    decimals = 0 if amount >= 10_000 else 1 if amount >= 100 else 9
    return f"{number(round(amount, decimals))} {unit}"


class Returns(NamedTuple):
    """For each node, the number of finished repairs from which it gets some service, and all of it; or NEVER."""

    first: Sequence[int]
    full: Sequence[int]

    @property
    def known(self) -> bool:
        """A simulator of the user's may give only totals."""
        return any(moment != NEVER for moment in self.first)


@once_for_each
def returns_of(result: Result) -> Returns:
    """They may take more simulations. A simulator that breaks down meanwhile, or Ctrl-C, does not cost the plan."""
    try:
        return Returns(result.restoration.first_return, result.restoration.full_return)
    except (SimulationError, KeyboardInterrupt) as error:
        cause = "The simulator failed" if isinstance(error, SimulationError) else "Interrupted"
        notice(f"{cause}, so the plan lacks each node's return.")
        unknown = [NEVER] * len(result.problem.nodes)
        return Returns(unknown, unknown)


def times_of_return(result: Result) -> Iterator[list[Any]]:
    """Each node's first return, and then its full one, as `return_times` gives them."""
    for moments, which in zip(returns_of(result), (FIRST, FOR_GOOD), strict=True):
        yield return_times(result.timetable, result.restoration, moments, which)


def return_columns(result: Result) -> Columns:
    """A row for each node. Step 0 means that it has that service as the plan begins; None, never or not known."""
    problem, (first, full) = result.problem, times_of_return(result)
    columns: Columns = {
        "node": [node.id for node in problem.nodes],
        "name": [node.name for node in problem.nodes],
        "utility": [plain(node.utility) for node in problem.nodes],
    }
    columns |= _when(problem, first=first, full=full)
    if expected := outlook(result):
        columns |= _when(problem, p50=expected.likely, p90=expected.cautious)
    return columns


def _when(problem: Problem, **times: Sequence[Any]) -> Columns:
    """Each kind of time as a step; in real time also as a date, or else in steps gone by."""
    columns = {f"{name}_step": [None if at is None else math.ceil(at) for at in times[name]] for name in times}
    later = {name: [time or None for time in times[name]] for name in times if problem.real_time}
    return columns | _dated(problem, **later)


def _dated(problem: Problem, /, **times: Iterable[Any]) -> Columns:
    """Columns of dates, or without a clock of steps gone by."""
    kind, convert = ("at", problem.clock.at) if problem.clock else ("time", plain)
    return {f"{name}_{kind}": [None if time is None else convert(time) for time in times[name]] for name in times}


def detail_tables(result: Result) -> dict[str, Columns]:
    """What the rule of service tells of a plan, such as its switching, by title."""
    problem, details = result.problem, result.restoration.details
    tables: dict[str, Columns] = {}
    for title, names, rows in details.tables + [
        Listing(series.name, ["when_at", *series.lines], list(zip(series.times, *series.lines.values(), strict=True)))
        for series in details.series
    ]:
        columns = tables[title] = {}
        for name, values in zip(names, zip(*rows, strict=True), strict=False):
            if name.endswith("_at"):
                columns |= _dated(problem, **{name.removesuffix("_at"): values})
            else:
                columns[name] = [crew_name(problem, cell) if name == "crew" else _plain(cell) for cell in values]
    return tables


def _plain(cell: Any) -> Any:
    return plain(cell) if isinstance(cell, Fraction) else cell


class Entry(NamedTuple):
    """A job, with what a reader of the schedule wants beside it."""

    job: Job
    ends: Ends  # a node alone, or the two ends of a cut link; a further parallel link is its ParallelLink
    link_id: Hashable | None
    stages_after: int
    crew: int
    start_step: int
    finish_step: int
    times: dict[str, Amount]  # all of TIMES; whole steps, unless time is real or there is a roster
    utility_restored: int | float | None  # None where the plan's service is only estimated
    restored: list[Hashable]  # the nodes that are wholly back when it ends
    first_restored: list[Hashable]  # those that get their first service then


def entries(result: Result) -> Iterator[Entry]:
    """The jobs, in the plan's order. An earlier stage brings nothing back."""
    problem, timetable, levels = result.problem, result.timetable, result.restoration.levels
    moment_of = {position: moment for moment, position in enumerate(timetable.finishing, 1)}
    ids = [node.id for node in problem.nodes]
    first, full = (grouped(zip(moments, ids, strict=True)) for moments in returns_of(result))
    for position, job in enumerate(timetable.job_at):
        item, element = problem.internal.items[job.mends], problem.elements[job.mends]
        ends, link_id = ((element,), None) if isinstance(item, Node) else (element, item.id)
        start_step, finish_step = timetable.steps_of(position)
        start, finish = timetable.times_of(position) if problem.real_time else (start_step - 1, finish_step)
        visit = timetable.visits[position] if problem.roster else (start, start, start, finish)
        moment: Any = moment_of.get(position)
        gain = levels[moment] - levels[moment - 1] if moment else 0
        gain = rounded(gain) if isinstance(gain, float) else plain(gain)
        yield Entry(
            job,
            ends,  # type: ignore[arg-type]
            link_id,
            len(item.earlier_stages) + 1 - (job.stage or 1),
            timetable.crews[position],
            start_step,
            finish_step,
            dict(zip(TIMES, visit, strict=True)),
            None if result.estimated else gain,
            full[moment],
            first[moment],
        )


def jobs_of(result: Result, planned: Iterable[Entry] = ()) -> list[PlanRow]:
    """The rows of a plan's CSV. Those of a re-plan begin with what is done, so that it can be re-planned in turn.

    `planned` are the plan's `entries`, from a caller that has them already.
    """
    problem, revision, jobs = result.problem, result.revision, list(_done(result))
    labels = {node.id: label(node.id, node.name) for node in problem.nodes}
    for entry in planned or entries(result):
        job = PlanRow(
            *(entry.ends, entry.crew, entry.start_step, entry.finish_step, entry.job.record.demand),
            times=tuple(entry.times[name] for name in time_names(problem)) or None,
            stages_after=entry.stages_after,
            restored=[labels[node] for node in entry.restored],
        )
        if revision:
            own = entry.job.id
            status = SENT if own in revision.en_route else UNDER_WAY if own in problem.under_way else ""
            job = job._replace(status=status, work_left=revision.work_left.get(own), terms=revision.terms.get(own, {}))
        jobs.append(job)
    return jobs


def plan_columns(result: Result, may_change: Callable[[Any], bool] = is_at_risk) -> Columns:
    """A row for each repair. A cut link has one end in `element` and the other in `link_to`.

    Ids that `may_change` when the table is saved stand once more under `as_written`, in a form that stays text.
    """
    problem, planned, done = result.problem, list(entries(result)), _done(result)
    names, jobs = {node.id: node.name for node in problem.nodes}, jobs_of(result, planned)

    def always(value: object) -> list[Any]:
        return [value] * len(jobs)

    def of_planned(field: str) -> list[Any]:
        return [None] * len(done) + [getattr(entry, field) for entry in planned]

    def labelled(field: str) -> list[Any]:
        return [nodes and [label(node, names[node]) for node in nodes] for nodes in of_planned(field)]

    columns: Columns = {
        "element": [job.ends[0] for job in jobs],
        "link_to": [job.ends[1] if len(job.ends) > 1 else None for job in jobs],
        "name": [_name_of(job.ends, names) for job in jobs],
        "start_step": [job.start_step for job in jobs],
        "finish_step": [job.finish_step for job in jobs],
        "demand": [job.demand and plain(job.demand) for job in jobs],
        "utility_restored": of_planned("utility_restored"),
        "restored": labelled("restored"),
        "format_version": always(plan_version(result)),
        "crew": [crew_name(problem, job.crew) for job in jobs],
        "status": [job.status for job in jobs],  # these two are the dispatcher's to fill in
        "work_left": [job.work_left and plain(job.work_left) for job in jobs],
    }
    id_of: dict[Ends, Hashable] = {link[:2]: link.id for link in reversed(problem.links)}  # an intact one comes first
    link_ids = [getattr(job.ends, "id", id_of.get(job.ends)) for job in done] + [job.link_id for job in planned]
    if any(link_id is not None for link_id in link_ids):
        columns["link_id"] = link_ids
    columns |= {"service": always(result.service), "optimal": always("yes" if result.optimal else "no")}
    if is_simulated(result):
        columns["first_restored"] = labelled("first_restored")
    times = _time_columns(problem, jobs)
    columns |= {name: values for name, values in times.items() if problem.roster or name not in TIMES}
    if not problem.roster and (has_crews(result) or result.revision):
        columns["crews"] = always(",".join(map(str, problem.crews)) if problem.crews[1:] else problem.crews[0])
    kept = [
        {name: str(cell) for name, cell in row.items() if may_change(cell)}
        for row in rows_of({name: columns[name] for name in ID_COLUMNS if name in columns})
    ]
    if any(kept):
        columns[KEPT_COLUMN] = [json.dumps(cells) if cells else "" for cells in kept]
    columns |= times
    for name in sorted({name for job in jobs for name in job.terms}):
        columns[name] = [_term_cell(name, job.terms.get(name)) for job in jobs]
    if result.estimated:
        columns["estimated"] = always("yes")
    sheets = list(map(fold, detail_tables(result)))
    # By these two, a later run tells what the user has added to the file from what it came with.
    as_made = {"marks": marks_checksum(rows_of(columns))} | ({"sheets": sheets} if sheets else {})
    columns["made_with"] = always(json.dumps(made_with(problem) | as_made))
    earlier = {job.ends: job.stages_after for job in sorted(jobs, key=lambda job: job.stages_after)}
    earlier |= {entry.ends: entry.job.stage + entry.stages_after - 1 for entry in planned if entry.job.stage}
    if any(earlier.values()):
        columns["stage"] = [earlier[job.ends] + 1 - job.stages_after if earlier[job.ends] else None for job in jobs]
        columns["task"] = [job and job.record.task for job in of_planned("job")]
    return columns


def _term_cell(name: str, term: Any) -> Any:
    """A time has its unit, since a bare 1400 may be an hour."""
    if term is not None and name in ("not_before", "deadline"):
        return f"{plain(term)} steps"
    return list(term) if isinstance(term, tuple) else _plain(term)


def time_names(problem: Problem) -> Sequence[str]:
    """Which times of a job a schedule gives. With none, it gives steps."""
    return TIMES if problem.roster else TIMES[2:] if problem.real_time else ()


def _time_columns(problem: Problem, jobs: Sequence[PlanRow]) -> Columns:
    """As dates with a clock, and in steps gone by."""
    names = time_names(problem)
    times = {name: [job.times[number] if job.times else None for job in jobs] for number, name in enumerate(names)}
    steps: Columns = {name: [time and plain(time) for time in times[name]] for name in names}
    dates = _dated(problem, **times) if problem.clock else {}
    return steps | dates if problem.roster else dates | steps


def marks_checksum(rows: Iterable[Mapping[str, Any]]) -> int:
    """Of the cells that a dispatcher changes, in a form that outlasts sorting the rows and saving them again."""

    def written(row: Mapping[str, Any]) -> list[str]:
        *words, left = map(row.get, ("element", "crew", "status", "work_left"))
        words.append(f"{amount:.8e}" if (amount := coordinate(left)) else left)
        return ["" if word is None else fold(str(word)) for word in words]

    return zlib.crc32(ascii(sorted(map(written, rows))).encode())


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def named_csv(result: Result, name: str) -> str:
    """The plan; or the table that the file's name asks for, as `plan.returns.csv` and `plan.switching.csv` do."""
    kind = fold(Path(Path(name).stem).suffix)
    if kind == "returns":
        rows = len(result.problem.nodes)
        last: Columns = {"service": [result.service] * rows, "format_version": [RETURNS_VERSION] * rows}
        return _csv(return_columns(result) | last)
    tables = {fold(title): columns for title, columns in detail_tables(result).items()} if kind else {}
    if kind in {"switching", "outages"} - tables.keys():
        notice(f"{name} is empty, as this plan has no {kind}.")
        return ""
    return _csv(tables.get(kind) or plan_columns(result))


def _csv(columns: Columns) -> str:
    cells = (map(id_cell if name in ID_COLUMNS else _cell, values) for name, values in columns.items())
    return csv_text(list(columns), zip(*cells, strict=True))


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "; ".join(str(safe_cell(name)) for name in value)
    return value.isoformat(" ") if isinstance(value, datetime) else safe_cell(value)


def plan_json(result: Result, **extra: object) -> str:
    return json.dumps(plan_record(result, **extra), default=json_cell) + "\n"


def json_cell(value: object) -> object:
    """JSON for the dates, fractions and ids that `json` does not know."""
    if isinstance(value, Fraction):
        return plain(value)
    return value.isoformat() if isinstance(value, datetime) else json_value(value)


def plan_record(result: Result, **extra: object) -> dict[str, Any]:
    problem, ids = result.problem, _parallel_ids(result.problem)

    def name(element: Any) -> object:
        """A link that has another beside it gets its id as a third item."""
        if isinstance(element, StageOf):
            return {"element": name(element.element), "stage": element.stage}
        link_id = element.id if isinstance(element, ParallelLink) else ids.get(element)
        return element if link_id is None else [*element, link_id]

    record = {"format_version": plan_version(result)} | {figure: getattr(result, figure) for figure in _FIGURES}
    record |= {"order": list(map(name, result.order)), "unreachable": result.unreachable}
    record |= {"schedule": _schedule(result, name), "loss_gap": result.loss_gap, "horizon": result.horizon}
    if problem.crews != (1,):
        record["crews"] = problem.crews
    if revision := result.revision:
        moved = revision.moved.items()
        record["revision"] = {
            "step": revision.step,
            "done": [name(job.element) for job in revision.done if not job.stages_after],
            "new": list(map(name, revision.new)),
            "moved": [{"element": name(job), "crew": crew, "finish_step": end} for job, (crew, end) in moved],
            "old_order_loses": revision.old_order_loses,
            "changes": revision.changes,
            "moves": [_record(move._replace(element=name(move.element))) for move in revision.moves],
            "slipped": list(map(_record, revision.slipped)),
        }
    record |= extra | {"service": result.service}
    if problem.unit:
        record["unit"] = problem.unit
    if problem.clock:
        record["clock"] = {"start": problem.clock.start, "step_hours": float(problem.hours_a_step)}
    if problem.real_time and problem.unit:
        units = units_of(problem)
        record["loss"] = {"amount": units.converted(result.restoration.lost), "unit": units.loss}
    if problem.roster:
        record["routes"] = {crew: list(map(name, route)) for crew, route in result.routes.items()}
    if tells_returns(result) or outlook(result):
        record["returns"] = rows_of(return_columns(result))
    record |= {"estimated": result.estimated, "made_with": made_with(problem)}
    if problem.internal.urgent:
        record |= {"priority_cost": result.priority_cost, "missed_deadlines": list(map(name, result.missed_deadlines))}
    if expected := outlook(result):
        record["lost_utility_p10"], record["lost_utility_p90"] = expected.loss
    return record | _details(result)


def _record(value: Any) -> Any:
    """A named tuple, and the slots in it, as dictionaries. Times stay in steps gone by."""
    fields = value._asdict()
    return fields | {name: part._asdict() for name, part in fields.items() if isinstance(part, Slot)}


def _details(result: Result) -> dict[str, Any]:
    """`switching` has the records of `Result.switching`, and `details` all that the rule tells."""
    details, tables = result.restoration.details, detail_tables(result)
    told = {
        "figures": list(map(_record, details.figures)),
        "tables": {title: rows_of(tables[title]) for title in tables},
        "notes": details.notes,
    }
    return {"switching": list(map(_record, details.switching)), "details": told} if any(told.values()) else {}


def _schedule(result: Result, name: Callable[[Hashable], object]) -> list[dict[str, Any]]:
    problem, planned, schedule = result.problem, list(entries(result)), []
    times = _time_columns(problem, jobs_of(result, planned))
    for position, entry in enumerate(planned, len(_done(result))):
        job = entry.job
        row = {"element": name(problem.elements[job.mends])}
        row |= {"start_step": entry.start_step, "finish_step": entry.finish_step, "restored": entry.restored}
        if has_crews(result):
            row["crew"] = crew_name(problem, entry.crew)
        if entry.link_id is not None:
            row["link_id"] = entry.link_id
        if is_simulated(result):
            row |= {"utility_restored": entry.utility_restored, "first_restored": entry.first_restored}
        row |= {column: values[position] for column, values in times.items()}
        schedule.append(row | {"stage": job.stage, "task": job.record.task} if job.stage else row)
    return schedule
