"""The traffic between sites, as a matrix or from-to rows, the functions that sites host, and SNDlib's native format."""

import os
import re
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import count
from typing import Any

from gnnpr.errors import InputError
from gnnpr.formats import cells
from gnnpr.formats.columns import drop_totals, end_headers, widest_row
from gnnpr.formats.file import File, read_tables
from gnnpr.formats.lookup import loose
from gnnpr.formats.network import Settings
from gnnpr.formats.notices import notice
from gnnpr.formats.tables import Column, Network, Numbers, Table, fold, unit_of
from gnnpr.model.amounts import Amount, plain
from gnnpr.model.records import TRAFFIC
from gnnpr.model.traffic import Flow, checked_traffic, hosted_chain

SNDLIB_SIGN = r"\A\s*\?SNDlib native format; *type: *network"
_ENDS = r"(?P<id>\S+?)\s*\(\s*(?P<source>\S+)\s+(?P<target>[^\s)]+)\s*\)\s*"
_SNDLIB_ROWS = {
    "NODES": r"(?P<id>[^\s(]+)\s*(?:\(\s*(?P<x>\S+)\s+(?P<y>[^\s)]+)\s*\))?",
    "LINKS": _ENDS + r"(?P<capacity>\S+).*",
    "DEMANDS": _ENDS + r"\S+\s+(?P<amount>\S+).*",
}

_AMOUNT = re.compile(r"(?i)^(?!.*(id|name|no|type|class)$).*(amount|traffic|demand|volume|bandwidth|rate|value|bps|/s)")
_CHAIN = re.compile("(?i)chain|sfc|function|vnf")
_HOSTS = ("hosts", "host", "functions", "vnfs")
_BETWEEN_FUNCTIONS = re.compile(r"->|[>→,;|]")
_BIT_RATE, _PREFIXES = re.compile(r"(?i)([kmgt])b(?:it)?(?:ps|/s)"), "kmgt"


def read_sndlib(file: File) -> Network:
    """Its demands are the attribute `traffic`. Costs, further modules and admissible paths are left out.

    Raises InputError for a line that it cannot read.
    """
    tables, section = {name: Table(file.name) for name in _SNDLIB_ROWS}, ""
    for place, line in enumerate(file.text.split("\n"), 1):
        text = line.partition("#")[0].strip()
        if opening := re.fullmatch(r"([A-Z_]+)\s*\(", text):
            section = opening[1]
        elif section in tables and text == ")":
            section = ""
        elif section in tables and text:
            if not (row := re.fullmatch(_SNDLIB_ROWS[section], text)):
                raise InputError(f"{file.name}, line {place}: this is not a line of SNDlib's {section}.")
            tables[section].add(row.groupdict(), place)
    if section in tables:
        raise InputError(f"{file.name} ends within its {section}; it may be cut short.")
    nodes, links, demands = tables.values()
    if not any(map(cells.coordinate, links.values("capacity"))):  # it is a problem of design, with nothing installed
        links.cells.pop("capacity", None)
    return Network(nodes, [links], {"traffic": demands if demands.rows else None}, multigraph=True)


def add_traffic(arguments: dict[str, Any], places: Any, settings: Settings) -> None:
    """Give the arguments of a Problem the user's traffic, or else the network's own, and its nodes their hosts."""
    options, nodes, flows = settings.options, places.index.nodes, settings.traffic
    if not flows:
        return
    spelled: dict[str, str] = {}

    def functions_in(cell: Any) -> tuple[str, ...]:
        """Each function keeps the spelling that it had first."""
        names = cell if isinstance(cell, list | tuple) else _BETWEEN_FUNCTIONS.split(str(cell))
        return tuple(spelled.setdefault(loose(name), str(name).strip()) for name in names if not cells.is_blank(name))

    for row, cell in enumerate(nodes.table.use("hosts", nodes.table.column(*_HOSTS))):
        arguments["nodes"][row] = arguments["nodes"][row]._replace(hosts=functions_in(cell))
    hosted = set(spelled.values())
    usual = hosted_chain(functions_in(options.chain), hosted)
    capacity = "".join(
        name for links in settings.network.links for name, use in links.used.items() if use == "capacity"
    )
    if settings.service == TRAFFIC and not (capacity or settings.network.ours):
        notice(f"{settings.source}: no link has a capacity, so nothing limits the traffic; see --capacity-column.")
    if not isinstance(flows, str | os.PathLike | Table):
        own = checked_traffic(flows, arguments["nodes"]) if usual else ()
        arguments["traffic"] = [flow._replace(chain=flow.chain or usual) for flow in own] or flows
        return

    table = flows if isinstance(flows, Table) else _table_in(File(os.fspath(flows), options=options))
    columns, title, entries = _entries(table)
    numbers = Numbers(columns, options.decimal)
    arguments["unit"], scale = _unit(title, capacity)
    site = cache(lambda typed: nodes.lookup.find(typed, "the site"))
    amount = cache(lambda typed: plain(numbers.amount(table, typed, "the amount") * scale))
    chain = cache(lambda typed: hosted_chain(functions_in(typed), hosted) or usual)
    arguments["traffic"] = []
    for row, source, target, typed, functions in entries:
        try:
            flow = Flow(site(source), site(target), amount(typed), chain(functions))
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from error
        if flow.amount and (flow.source != flow.target or functions):  # a matrix's diagonal crosses no link
            arguments["traffic"].append(flow)
    if not arguments["traffic"]:
        raise InputError(f"{table.file} has no traffic between two sites.")


def _table_in(file: File) -> Table:
    if not file.is_workbook and re.search(SNDLIB_SIGN, file.head):
        return read_sndlib(file).attributes["traffic"] or Table(file.name)
    for table in read_tables(file, ()):
        if end_headers(table.headers):
            return table
    for title, rows in file.sheets.items():
        if rows:
            return file.filled(title, widest_row(rows))
    return Table(file.name)


def _entries(table: Table) -> tuple[list[Column], str, Iterable[tuple[Any, ...]]]:
    """The columns of amounts, the header that may name their unit, and each flow's row, ends, amount and chain."""
    if not table.rows:
        return [], "", ()
    if ends := end_headers(table.headers):
        sources, targets = map(table.values, ends[0])
        drop_totals(table, targets)
        chains = next((column for column in table.columns() if _CHAIN.search(column.header)), None)
        found = [column for column in table.columns() if _AMOUNT.search(column.header) and column != chains]
        found = [column for column in found if fold(column.header) == "amount"] or found
        if len(found) != 1:
            raise InputError(f"{table.file} needs one column of traffic, such as `amount`. It has {table.listing}.")
        return found, found[0].header, zip(count(), sources, targets, found[0].values, table.use("chain", chains))
    drop_totals(table, ())
    (corner, sources), *columns = table.columns()
    if cells.is_number(corner):
        raise InputError(
            f"{table.file} needs the headers from, to and amount; or as a matrix, sites on its top and left."
        )
    columns = [column for column in columns if fold(column.header) not in ("total", "sum")]
    entries = (
        (row, source, target.strip(), values[row], None)
        for row, source in enumerate(sources)
        for target, values in columns
        if not cells.is_blank(values[row])
    )
    return columns, corner, entries


def _unit(title: str, capacity: str) -> tuple[str | None, Amount]:
    """From the headers of the traffic and of the capacities: their common unit, and the traffic's factor to it."""
    own, common = _BIT_RATE.search(title), _BIT_RATE.search(capacity)
    if own and common:
        return common[0], Fraction(1000) ** (_PREFIXES.find(own[1].lower()) - _PREFIXES.find(common[1].lower()))
    return (own or common or [unit_of(title) or None])[0], 1
