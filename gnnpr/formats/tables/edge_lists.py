"""Links without a header, and the things that only look like them."""

import ast

from gnnpr.errors import InputError
from gnnpr.formats.tables.delimited import NUMBER
from gnnpr.formats.tables.headers import Rows
from gnnpr.formats.tables.table import Table

_SAVE = "networkx.write_graphml({}, 'network.graphml')"


def edge_list(table: Table, rows: Rows, notices: list[str]) -> Table:
    """Fill `table` from two ends a line, then numbers, or attributes as NetworkX writes them.

    Raises InputError for any other line.
    """
    rows = [(place, cells) for place, cells in rows if not cells[0].startswith(("#", "%"))]
    if (
        len(rows) > 2
        and len(rows[0][1]) == len(rows[1][1]) == 1
        and _is_counts([(0, rows[0][1] + rows[1][1]), *rows[2:]])
    ):
        rows[:2] = [(rows[0][0], rows[0][1] + rows[1][1])]
    if _is_counts(rows):
        notices.append(
            f"{table.file}, line {rows.pop(0)[0]}: left out, as it counts the nodes or links. "
            "If it is a link, head the file `source target`."
        )
    table.headless, weighted = True, False
    for place, cells in rows:
        row, rest = dict(zip(("source", "target"), cells, strict=False)), list(filter(None, cells[2:]))
        if len(rest) == 1 and rest[0].startswith("{"):
            row = _attributes(f"{table.file}, line {place}", rest[0]) | row
        elif len(cells) < 2 or not all(map(NUMBER.fullmatch, rest)):
            raise InputError(
                f"{table.file}, line {place}: expected the two ends of a link, not "
                f"{str(table.separator).join(cells)[:60]!r}. Put quotes around ids with spaces; a table needs a header "
                "with id, or with source and target (or --id-column, --source-column and --target-column). "
                "An adjacency list must be converted first."
            )
        else:
            weighted |= bool(rest)
        table.add(row, place)
    if weighted:
        other = (
            " An adjacency list must be converted first." if len({cells[0] for _, cells in rows}) == len(rows) else ""
        )
        notices.append(
            f"{table.file}: numbers after the two ends are ignored; "
            f"for cut links, head them source target demand.{other}"
        )
    return table


def refuse_adjacency(file: str, rows: Rows) -> None:
    """Raise InputError for an adjacency matrix or list, whose first two columns are no links."""
    lines = [cells for _, cells in rows if not str(cells[0]).startswith(("#", "%"))]
    counted = lines[1:] if lines and str(lines[0][0]) == str(len(lines) - 1) else []  # under a line of counts
    if _is_matrix(lines) or (len(counted) > 2 and len(lines[0]) < 3 and _is_matrix(counted)):
        graph = "networkx.from_numpy_array(matrix)"
        raise InputError(
            f"{file} is an adjacency matrix; list its links as source,target, or convert it with "
            f"{_SAVE.format(graph)}. If it is a list of links, head it `source target`."
        )
    if counted and _is_metis(lines[0], counted):
        raise InputError(f"{file} is a METIS adjacency list; list its links as source,target.")
    if _is_adjacency_list(lines):
        raise adjacency_list(file)


def adjacency_list(file: str) -> InputError:
    return InputError(
        f"{file} is an adjacency list; convert it with {_SAVE.format('networkx.read_adjlist(path)')}. "
        "If it is a list of links, head it `source target`."
    )


def _is_matrix(lines: list[list[str]]) -> bool:
    size = len(lines) - 1
    if size >= 2 and [cells[0] for cells in lines[1:]] == lines[0][-size:] and len(lines[1]) == size + 1:
        return all(NUMBER.fullmatch(str(cell) or "0") for cells in lines[1:] for cell in cells[1:])
    if size >= 3 and len(lines[0]) == size and len(set(lines[0])) == size:  # names, or pandas' 0, 1, 2, … on top
        lines = lines[1:]
    if len(lines) < 3 or any(len(cells) != len(lines) for cells in lines):
        return False
    if not all(NUMBER.fullmatch(str(cell)) for cells in lines for cell in cells):
        return False
    values = [[float(str(cell).replace(",", ".")) for cell in cells] for cells in lines]
    hollow = not any(cells[number] for number, cells in enumerate(values))
    return hollow or {value for cells in values for value in cells} <= {0, 1}


def _is_adjacency_list(lines: list[list[str]]) -> bool:
    """Each node heads one line, and what follows it are nodes too."""
    if len(lines) < 3 or all(len(cells) == 2 for cells in lines):
        return False
    neighbours = {str(cells[0]).rstrip(":"): [str(cell) for cell in cells[1:] if cell != ""] for cells in lines}
    if len(neighbours) < len(lines):
        return False
    widths = {len(others) for others in neighbours.values()}
    if all(str(cells[0]).endswith(":") for cells in lines):
        return True
    if all(other in neighbours for others in neighbours.values() for other in others) and max(widths) > 1:
        mutual = all(node in neighbours[other] for node, others in neighbours.items() for other in others)
        return mutual or 0 in widths or len(widths) > 2
    plain = all(other.isalnum() for others in neighbours.values() for other in others)
    return plain and len(widths) > 2


def _is_metis(counts: list[str], lines: list[list[str]]) -> bool:
    """Line n lists the neighbours of node n."""
    arcs = {(str(node), str(other)) for node, cells in enumerate(lines, 1) for other in cells}
    return counts[1:2] == [str(len(arcs) // 2)] and all(a != b and (b, a) in arcs for a, b in arcs)


def _is_counts(rows: Rows) -> bool:
    """Whether the first line is `nodes`, `links`, `nodes links` or `nodes nodes links`."""
    if len(rows) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in rows[0][1]):
        return False
    counts, links = list(map(int, rows[0][1])), len(rows) - 1
    if len(counts) > 1 and counts[-1] != links:
        return False
    ends = {end for _, cells in rows[1:] for end in cells[:2]}
    if len(counts) == 1:
        return counts[0] == links or counts[0] >= len(ends)
    highest = max((int(end) for end in ends if end.isdecimal() and len(end) < 10), default=0)
    fits = counts[0] == len(ends) or (counts[0] > len(ends) and counts[0] >= highest)
    return fits and len(set(counts[:-1])) == 1 and links > 1


def _attributes(where: str, text: str) -> dict[str, object]:
    try:
        return {str(key): value for key, value in ast.literal_eval(text[:10_000]).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, MemoryError, RecursionError) as error:
        raise InputError(f"{where}: cannot read the attributes; write them like {{'demand': 2}}.") from error
