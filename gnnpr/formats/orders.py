"""A user's order of repairs, read from a plan that gnnpr wrote or from a list of their own."""

import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats import loading
from gnnpr.formats.job_names import JobNames
from gnnpr.formats.kept_ids import restore_ids
from gnnpr.formats.limits import check_version
from gnnpr.formats.lookup import loose
from gnnpr.formats.reading import tell
from gnnpr.formats.tables import cells, delimited, headers
from gnnpr.formats.tables.headers import Columns, Rows
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.table import Column, Table, fold, numbered
from gnnpr.formats.writing import original_cell
from gnnpr.model.problem import Problem
from gnnpr.options import Source
from gnnpr.timing import timetable_of

ELEMENT = ("element", *headers.ID, "source", *headers.ELEMENT, "job", "repair")
_LINK_ID = ("link_id", *headers.LINK_ID)
_CREW, _TURN = ("crew", "team", "crew_name"), ("start", "order", "turn", "sequence", "stop")
STATUS, WORK_LEFT = ("status", "done", "progress"), ("work_left", "left", "remaining", "work_remaining")
BLANK = (None, "")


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
    file, notices = os.fspath(source), list[str]()
    table, names = plan_table(file, problem, encoding, notices)
    order = _elements(table, names)
    try:
        repairs = problem.internal.repairs(order)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    crews = table.column(*_CREW)
    if crews and not problem.roster:
        notices += _other_crews(file, crews.values, timetable_of(problem, repairs).crews)
    if any(
        cell not in BLANK for words in (STATUS, WORK_LEFT) if (marks := table.column(*words)) for cell in marks.values
    ):
        notices.append(f"{file}: only the order is read, not the progress marked in it. `gnnpr replan` reads that.")
    routes = _routes(table, crews.values, order, problem) if crews and problem.roster else None
    if problem.roster and not routes:
        notices.append(f"{file} names no crews, so each repair goes to the first free crew that may do it.")
    tell(notices)
    return routes or [problem.elements[element] for element in repairs]


def plan_table(file: str, problem: Problem, encoding: str | None, notices: list[str]) -> tuple[Table, JobNames]:
    """The rows of an order or a plan, and the nodes and links that they may name."""
    table = _order_table(file, loading.content_of(file, encoding, notices), notices, bool(problem.roster))
    restore_ids(table, problem)
    names = JobNames(problem, escaped=table.separator is not None)
    headers.drop_totals(table, (word for pair in names.nodes.names.items() for word in pair), notices)
    if version := table.column("format_version"):
        for value in set(version.values):
            check_version(file, value)
    return table, names


def crew_number(typed: object, problem: Problem) -> int | None:
    """The number, from 1, of the roster's crew with that name; None if it has none."""
    numbers = {crew.name: number for number, crew in enumerate(problem.roster, 1)}
    name = str(typed) if str(typed) in numbers else original_cell(str(typed))
    return numbers.get(name) or next((numbers[known] for known in numbers if loose(known) == loose(name)), None)


def _elements(table: Table, names: JobNames) -> list[Hashable]:
    columns = table.column(*ELEMENT), table.column("link_to", "target"), table.column(*_LINK_ID)
    failed, order = set(names.problem.failed), dict[Hashable, None]()
    for row in range(len(table.rows) if columns[0] or columns[2] else 0):
        where = table.where(row)
        first, second, link_id = (_cell(column, row) for column in columns)
        if isinstance(first, list) and len(first) in (2, 3) and not names.nodes.by_id(first):
            first, second, link_id = (*first, None)[:3]
        ends = names.in_row(first, second, link_id, where)
        if second is not None and len(ends) == 1 and ends[0] in order:
            continue  # a further winding of one transformer
        if (element := names.element(ends)) in order or element not in failed:
            fault = "comes twice" if element in order else "needs no repair, or cannot be reached"
            raise InputError(f"{where}: {' – '.join(map(repr, ends))} {fault}; remove this entry.")
        order[element] = None
    return list(order)


def _cell(column: Column | None, row: int) -> Any:
    return None if column is None or column.values[row] in BLANK else column.values[row]


def _routes(
    table: Table, crews: Sequence[object], order: list[Hashable], problem: Problem
) -> dict[str, list[Hashable]]:
    """Empty if no row names a crew. Rows may be in any order where a column of times or numbers gives their turn."""
    if all(crew in BLANK for crew in crews):
        return {}
    routes: dict[str, list[Hashable]] = {crew.name: [] for crew in problem.roster}
    starts = [cells.coordinate(start) for start in column.values] if (column := table.column(*_TURN)) else [None]
    for row in range(len(order)) if None in starts else sorted(range(len(order)), key=lambda row: starts[row] or 0):
        if (number := crew_number(crews[row], problem)) is None:
            fault = "is missing" if crews[row] in BLANK else f"{crews[row]!r} is not in the roster"
            raise InputError(f"{table.where(row)}: the crew {fault}; give one of {listed(routes, 12)}.")
        routes[problem.roster[number - 1].name].append(order[row])
    return routes


def _other_crews(file: str, named: Sequence[object], dealt: Sequence[int]) -> list[str]:
    """A notice where the file shares out the work otherwise than the rules do, whatever it calls its crews."""
    pairs = {(str(name), crew) for name, crew in zip(named, dealt, strict=False) if name not in BLANK}
    names, crews = len({name for name, _ in pairs}), len({crew for _, crew in pairs})
    if names == crews == len(pairs):
        return []
    hint = f" It names {names} crews and this plan has {crews}; set them with --crews." if names > crews else ""
    return [f"{file}: only the order is read, and each repair goes to the crew that is free first.{hint}"]


def _order_table(file: str, content: str | dict[str, Rows], notices: list[str], with_routes: bool) -> Table:
    if isinstance(content, dict):
        tables = list(content.values())
        rows = next((rows for rows in tables if _order_header(rows)), tables[0] if tables else [])
        table = Table(file, "row", "")
    elif Path(file).suffix.lower() == ".json":
        data = load_json(file, content)
        check_version(file, data.get("format_version") if isinstance(data, dict) else None)
        routes = data.get("routes", None if "order" in data else data) if isinstance(data, dict) else None
        if with_routes and isinstance(routes, dict) and all(isinstance(route, list) for route in routes.values()):
            return numbered(file, "entry", ({"element": job, "crew": crew} for crew in routes for job in routes[crew]))
        if not isinstance(order := data.get("order") if isinstance(data, dict) else data, list):
            raise InputError(f'{file} holds no order; it needs a list of ids, alone or under "order".')
        return numbered(file, "entry", ({"element": item} for item in order))
    else:
        separator = max(",;\t", key=content[:10_000].replace("; ", "").count)
        rows, separator = delimited.split(file, f"{content}\n", Columns(), separator)  # rows may differ in length
        table = Table(file, separator=separator)
    if header := _order_header(rows):
        return headers.fill(table, rows, header, notices)
    for place, row in rows:
        if any(cell != "" for cell in row[2:]):
            raise InputError(
                f"{file}, {table.unit} {place}: expected one node, or the two ends of a cut link; "
                "put each repair on its own line, or head the column of ids `element`."
            )
        table.add(dict(zip(("element", "link_to"), row, strict=False)), place)
    return table


def _order_header(rows: Rows) -> headers.Header | None:
    """Below the first row, a lone `node` or `source` is more likely a node's name than a header."""
    header = headers.node_header(rows, Columns(), [fold(name) for name in (*ELEMENT, "link_id")])
    with_crews = headers.node_header(rows, Columns(), [fold(name) for name in _CREW])
    if not header and with_crews and len(rows[with_crews.row][1]) > 1:  # beside a column such as `pipe`
        header = with_crews
    return header if header and (header.row == 0 or len(rows[header.row][1]) > 1) else None
