"""Plans as CSV and JSON, and orders read back from them."""

import csv
import io
import json
import os
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.limits import FORMAT_VERSION, check_version
from gnnpr.formats.lookup import Lookup, label
from gnnpr.formats.readers.node_link import json_value, load_json
from gnnpr.formats.reading import Source, tell
from gnnpr.formats.tables import delimited, headers
from gnnpr.formats.tables.headers import Columns, Rows
from gnnpr.formats.tables.table import Table, numbered
from gnnpr.formats.writing import original_cell, safe_cell
from gnnpr.model.amounts import plain
from gnnpr.model.problem import Problem
from gnnpr.model.records import Repair
from gnnpr.model.result import Result

_FIELDS = ("method", "total_utility", "lost_utility", "steps", "upper_bound", "optimal", "gap", "order", "unreachable")
_ELEMENT = ("element", *headers.ID, "source")
_CSV_HEADER = ("element", "link_to", "name", "start_step", "finish_step", "demand", "utility_restored", "restored")


class Entry(NamedTuple):
    """A repair with what a reader of the schedule wants beside it."""

    repair: Repair
    ends: tuple[Hashable, ...]  # a node, or the two ends of a cut link
    demand: int | float
    utility_restored: int | float


def entries(result: Result) -> Iterator[Entry]:
    nodes = {node.id: node for node in result.problem.nodes}
    cut = {link[:2]: link for link in result.problem.links if link.demand}
    for repair, index in zip(result.schedule, result.timing.repairs, strict=True):
        element: Any = repair.element
        ends, demand = ((element,), nodes[element].demand) if index < len(nodes) else (element, cut[element].demand)
        yield Entry(repair, ends, plain(demand), plain(sum(nodes[node].utility for node in repair.restored)))


def plan_record(result: Result) -> dict[str, Any]:
    record = {"format_version": FORMAT_VERSION} | {name: getattr(result, name) for name in _FIELDS}
    return record | {"schedule": [repair._asdict() for repair in result.schedule]}


def plan_json(result: Result, **extra: object) -> str:
    return json.dumps(plan_record(result) | extra, default=json_value) + "\n"


def plan_csv(result: Result) -> str:
    """A row for each repair, in order. A cut link has one end in `element` and the other in `link_to`."""
    names = {node.id: node.name for node in result.problem.nodes}
    stream = io.StringIO()
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    stream.write(",".join([*_CSV_HEADER, "format_version"]) + "\r\n")
    for repair, ends, demand, gain in entries(result):
        name = " - ".join(names[end] or str(end) for end in ends) if any(map(names.get, ends)) else ""
        restored = "; ".join(str(safe_cell(label(node, names[node]))) for node in repair.restored)
        ids = [end if type(end) is int else safe_cell(str(end)) for end in (*ends, "")[:2]]
        writer.writerow([*ids, safe_cell(name), *repair[1:3], demand, gain, restored, FORMAT_VERSION])
    text = stream.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel takes UTF-8 for a code page


def read_order(source: Source, problem: Problem, *, encoding: str | None = None) -> list[Hashable]:
    """The order in a plan that gnnpr wrote, a table, a JSON list, or a text file with an id or name on each line.

    Raises InputError unless it names each failed element of `problem` once.
    """
    file, notices = os.fspath(source), list[str]()
    table = _order_table(file, loading.content_of(file, encoding, notices), notices)
    lookup = Lookup((node.id for node in problem.nodes), (node.name for node in problem.nodes))
    headers.drop_totals(table, (word for pair in lookup.names.items() for word in pair), notices)
    if version := table.column("format_version"):
        for value in set(version.values):
            check_version(file, value)
    firsts, seconds = table.column(*_ELEMENT), table.column("link_to", "target")
    failed, order = set(problem.failed), dict[Hashable, None]()
    for row, first in enumerate(firsts.values if firsts else []):
        where, second = table.where(row), seconds.values[row] if seconds else None
        if first in (None, ""):
            raise InputError(f"{where}: the node to repair is missing; fill it in, or remove this entry.")
        if isinstance(first, list) and len(first) == 2 and not lookup.by_id(first):
            first, second = first
        ends = tuple(_node(lookup, end, table, where) for end in ([first] if second in (None, "") else [first, second]))
        element = ends[0] if len(ends) == 1 else ends if ends in failed else ends[::-1]
        if element in order or element not in failed:
            fault = "comes twice" if element in order else "needs no repair, or cannot be reached"
            raise InputError(f"{where}: {' – '.join(map(repr, ends))} {fault}; remove this entry.")
        order[element] = None
    try:
        problem.internal.repairs(order)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    tell(notices)
    return list(order)


def _node(lookup: Lookup, typed: object, table: Table, where: str) -> Hashable:
    if isinstance(typed, str) and table.separator is not None and lookup.by_id(original_cell(typed)):
        typed = original_cell(typed)
    return lookup.find(typed, f"{where}:")


def _order_table(file: str, content: str | dict[str, Rows], notices: list[str]) -> Table:
    if isinstance(content, dict):
        tables = list(content.values())
        rows = next((rows for rows in tables if _order_header(rows)), tables[0] if tables else [])
        table = Table(file, "row", "")
    elif Path(file).suffix.lower() == ".json":
        data = load_json(file, content)
        if not isinstance(order := data.get("order") if isinstance(data, dict) else data, list):
            raise InputError(f'{file} holds no order; it needs a list of ids, alone or under "order".')
        return numbered(file, "entry", ({"element": item} for item in order))
    else:
        separator = max(",;\t", key=content[:10_000].replace("; ", "").count)
        rows, separator = delimited.split(file, f"{content}\n", Columns(), separator)  # rows may differ in length
        table = Table(file, separator=separator)
    if header := _order_header(rows):
        return headers.fill(table, rows, header, notices)
    for place, cells in rows:
        if any(cell != "" for cell in cells[2:]):
            raise InputError(
                f"{file}, {table.unit} {place}: expected one node, or the two ends of a cut link; "
                "put each repair on its own line, or head the column of ids `element`."
            )
        table.add(dict(zip(("element", "link_to"), cells, strict=False)), place)
    return table


def _order_header(rows: Rows) -> headers.Header | None:
    """Below the first row, a lone `node` or `source` is more likely a node's name than a header."""
    header = headers.node_header(rows, Columns(), _ELEMENT)
    return header if header and (header.row == 0 or len(rows[header.row][1]) > 1) else None
