"""A user's order of repairs, read from a plan that gnnpr wrote or from a list of their own."""

import os
from collections.abc import Hashable, Sequence
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.formats import loading
from gnnpr.formats.limits import check_version
from gnnpr.formats.lookup import Lookup
from gnnpr.formats.meaning.options import Source
from gnnpr.formats.reading import tell
from gnnpr.formats.tables import delimited, headers
from gnnpr.formats.tables.headers import Columns, Rows
from gnnpr.formats.tables.nested import load_json
from gnnpr.formats.tables.table import Table, numbered
from gnnpr.formats.writing import original_cell
from gnnpr.model.problem import Problem
from gnnpr.timing import timetable_of

ELEMENT = ("element", *headers.ID, "source")
STATUS, WORK_LEFT = ("status", "done", "progress"), ("work_left", "left", "remaining", "work_remaining")
_BLANK = (None, "")


def read_order(source: Source, problem: Problem, *, encoding: str | None = None) -> list[Hashable]:
    """The order in a plan that gnnpr wrote, a table, a JSON list, or a text file with an id or name on each line.

    A cut link is named by its two ends, or by its own id.
    Raises InputError unless the order names each failed element of `problem` once.
    """
    file, notices = os.fspath(source), list[str]()
    table, lookup = plan_table(file, problem, encoding, notices)
    firsts, seconds, link_ids = table.column(*ELEMENT), table.column("link_to", "target"), table.column("link_id")
    failed, order = set(problem.failed), dict[Hashable, None]()
    cut = {link.id: link[:2] for link in problem.links if link.id is not None and link.demand}
    cut_by_id = Lookup(cut, [None] * len(cut))
    for row in range(len(listed.values) if (listed := firsts or link_ids) else 0):
        where = table.where(row)
        first, second, link_id = (column.values[row] if column else None for column in (firsts, seconds, link_ids))
        if isinstance(first, list) and len(first) == 2 and not lookup.by_id(first):
            first, second = first
        # A node and a link may share an id, as in water models. Alone, it means the node if that has failed.
        if first not in _BLANK and second in _BLANK and failed.isdisjoint(lookup.by_id(first) + lookup.by_name(first)):
            first, link_id = (None, first) if cut_by_id.by_id(first) else (first, None)
        if first not in _BLANK:
            ends = tuple(
                named_node(lookup, end, table, where) for end in ([first] if second in _BLANK else [first, second])
            )
        elif link_id in _BLANK:
            raise InputError(f"{where}: the node to repair is missing; fill it in, or remove this entry.")
        elif len(found := cut_by_id.by_id(link_id)) == 1:
            ends = cut[found[0]]
        else:
            raise InputError(f"{where}: {link_id!r} is not the id of a cut link.{cut_by_id.suggestion(link_id)}")
        element = ends[0] if len(ends) == 1 else ends if ends in failed else ends[::-1]
        if element in order or element not in failed:
            fault = "comes twice" if element in order else "needs no repair, or cannot be reached"
            raise InputError(f"{where}: {' – '.join(map(repr, ends))} {fault}; remove this entry.")
        order[element] = None
    try:
        repairs = problem.internal.repairs(order)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    if crews := table.column("crew"):
        notices += _other_crews(file, crews.values, timetable_of(problem, repairs).crews)
    if any(
        cell not in _BLANK for names in (STATUS, WORK_LEFT) if (marks := table.column(*names)) for cell in marks.values
    ):
        notices.append(f"{file}: only the order is read, not the progress marked in it. `gnnpr replan` reads that.")
    tell(notices)
    return list(order)


def plan_table(file: str, problem: Problem, encoding: str | None, notices: list[str]) -> tuple[Table, Lookup]:
    """The rows of an order or a plan, and the nodes that they may name."""
    table = _order_table(file, loading.content_of(file, encoding, notices), notices)
    lookup = Lookup((node.id for node in problem.nodes), (node.name for node in problem.nodes))
    headers.drop_totals(table, (word for pair in lookup.names.items() for word in pair), notices)
    if version := table.column("format_version"):
        for value in set(version.values):
            check_version(file, value)
    return table, lookup


def _other_crews(file: str, named: Sequence[object], dealt: Sequence[int]) -> list[str]:
    """A notice where the file shares out the work otherwise than the rules do, whatever it calls its crews."""
    pairs = {(str(name), crew) for name, crew in zip(named, dealt, strict=True) if name not in _BLANK}
    names, crews = len({name for name, _ in pairs}), len({crew for _, crew in pairs})
    if names == crews == len(pairs):
        return []
    hint = f" It names {names} crews and this plan has {crews}; set them with --crews." if names > crews else ""
    return [f"{file}: only the order is read, and each repair goes to the crew that is free first.{hint}"]


def named_node(lookup: Lookup, typed: object, table: Table, where: str) -> Hashable:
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
        check_version(file, data.get("format_version") if isinstance(data, dict) else None)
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
    header = headers.node_header(rows, Columns(), (*ELEMENT, "link_id"))
    return header if header and (header.row == 0 or len(rows[header.row][1]) > 1) else None
