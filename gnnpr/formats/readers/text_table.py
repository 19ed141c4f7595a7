"""A table or an edge list in text."""

import re
from pathlib import Path

from gnnpr.errors import InputError
from gnnpr.formats.tables import delimited, edge_lists, headers
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.headers import Header, Rows
from gnnpr.formats.tables.table import Network, Table


def claims(file: File) -> bool:
    """Nothing in the content marks a table, so this is also the reader of what no other claims."""
    return False


def parse(file: File) -> Network:
    """Raises InputError unless the text has a header, or two ends on each line."""
    rows, separator = delimited.split(file.name, file.text, file.chosen)
    if not rows:
        raise InputError(f"{file.name} has no rows; export it again.")
    if separator not in f"{delimited.SEPARATORS} ":
        file.notices.append(
            f"{file.name}: {separator!r} is taken as the separator; a first line sep=; would set another."
        )
    table = Table(file.name, separator=separator, title=Path(file.name).stem)

    def under(header: Header) -> Table:
        return headers.fill(table, rows, header, file.notices, packed=True)

    if file.role == "damage":
        header = headers.damage_header(rows, file.chosen, loosely=True)
        return Network(None, [under(header) if header else _bare_list(table, rows)], format="table")
    nodes, links = headers.node_header(rows, file.chosen), headers.link_header(rows[:1000], file.chosen)
    if file.role == "nodes" and (nodes or not links):
        header = nodes or headers.node_header(rows, file.chosen, headers.MORE_IDS) or headers.widest_header(rows)
        return Network(under(header), [], format="table")
    if not links and re.search(
        r"(LINESTRING|CIRCULARSTRING|COMPOUNDCURVE|MULTICURVE)\s*Z?M?\s*\(", file.head, re.IGNORECASE
    ):
        links = headers.widest_header(rows)
    if links:
        return Network(None, [under(links)], format="table")
    edge_lists.refuse_adjacency(file.name, rows)
    if nodes and (nodes.row == 0 or nodes.known > 1):
        alone = file.role == "network" and not (file.chosen.source or file.chosen.target)
        return Network(under(nodes), [], format="table") if alone else Network(None, [under(nodes)], format="table")
    if file.chosen.source or file.chosen.target or _is_headed(rows, separator):
        return Network(None, [under(headers.widest_header(rows))], format="table")
    if "read_adjlist" in file.head[:300] or (file.head.startswith("#") and file.suffix == ".adj"):
        raise edge_lists.adjacency_list(file.name)
    return Network(None, [edge_lists.edge_list(table, rows, file.notices)], format="edge list")


def _is_headed(rows: Rows, separator: str) -> bool:
    """Whether the first row has words where an edge list has numbers, and the rows below are as wide."""
    first, *others = (cells for _, cells in rows[:100])
    words = [cell for cell in first[2:] if cell and not delimited.NUMBER.fullmatch(cell) and cell[0] != "{"]
    if not words or not others or first[0].startswith(("#", "%")):
        return False
    return separator != " " or all(len(cells) == len(first) for cells in others)


def _bare_list(table: Table, rows: Rows) -> Table:
    """An id on each line."""
    for place, cells in rows:
        if cells[0].startswith("#"):
            continue
        if any(cells[1:]):
            raise InputError(
                f"{table.file}: no header row says what is damaged; head the columns id and demand, or source, target "
                "and demand."
            )
        table.add({"id": cells[0]}, place)
    return table
