"""MATPOWER cases. The file is a program, which is never run: only its literal matrices are read."""

import re
from collections.abc import Iterator
from typing import Any

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import check_count
from gnnpr.formats.tables import cells
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network, Table
from gnnpr.formats.tables.text import line_at

Matrix = list[tuple[int, list[str]]]
_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|('[^'\n]*')|[%#].*", re.MULTILINE)
_ISOLATED = 4
_UTILITY, _CONTROL, _DAMAGED = "utility (Pd)", "control (generator)", "demand (damaged)"


def claims(file: File) -> bool:
    return bool(re.search(r"^[ \t]*(function\s+mpc\b|\w+\.bus\s*=\s*\[)", file.head, re.MULTILINE))


def parse(file: File) -> Network:
    """Raises InputError unless the case has whole matrices of buses and branches."""
    code = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), file.text)
    buses, branches = _matrix(file, code, "bus", 3), _matrix(file, code, "branch", 2)
    if not buses or not branches:
        raise InputError(f"{file.name} has no matrix mpc.bus or mpc.branch; in MATPOWER, write it out with savecase.")
    check_count(file.name, len(buses), "nodes")
    if changed := re.search(r"^[ \t]*\w+\.(bus|branch|gen)\s*\(.*=", code, re.MULTILINE):
        file.notices.append(
            f"{file.name}, line {line_at(code, changed.end())}: code that changes the matrices is not run. "
            "If it does more than convert units, write the case out with savecase."
        )
    nodes, links = _buses(file, code, buses), Table(file.name, key="id")
    for name, matrix, status in ("branch", branches, 10), ("dcline", _matrix(file, code, "dcline", 3), 2):
        for number, (place, row) in enumerate(matrix, 1):
            ends = {"source": _whole(file, place, row[0]), "target": _whole(file, place, row[1])}
            working = len(row) <= status or _number(file, place, row[status]) > 0
            link = number if name == "branch" else f"dcline {number}"
            links.add({"id": link, "type": name, **ends, "in service (status)": working}, place)
    _add_damage(file, code, nodes, links)
    return Network(nodes, [links], multigraph=True)


def _buses(file: File, code: str, buses: Matrix) -> Table:
    generating = {
        _whole(file, place, row[0])
        for place, row in _matrix(file, code, "gen", 1)
        if len(row) < 8 or _number(file, place, row[7]) > 0
    }
    table, feeding = Table(file.name, key="id"), []
    for place, row in buses:
        bus, load = _whole(file, place, row[0]), _number(file, place, row[2])
        feeding += [bus] * (load < 0)
        record: dict[str, Any] = {"id": bus, _UTILITY: cells.rounded(max(load, 0)), _CONTROL: bus in generating}
        table.add(record | {"in service (type is not 4)": _whole(file, place, row[1]) != _ISOLATED}, place)
    if feeding:
        file.notices.append(f"{file.name}: bus {listed(feeding)} has a load below 0, so its utility is 0.")
    names = re.search(r"\.bus_name\s*=\s*\{([^}]*)\}", code)
    if names and len(found := re.findall(r"'((?:[^'\n]|'')*)'", names[1])) == len(buses):
        table.put("name", (" ".join(name.replace("''", "'").split()) for name in found))
    return table


def _add_damage(file: File, code: str, nodes: Table, links: Table) -> None:
    """PowerModelsRestoration marks damage in matrices of its own, with no amount of work."""
    marks: dict[str, list[int]] = {}
    for name in "bus", "branch", "gen":
        columns = re.search(rf"%column_names%(.*)\s*\w+\.{name}_damage\b", file.text)
        at = names.index("damaged") if "damaged" in (names := columns[1].split() if columns else []) else 0
        matrix = _matrix(file, code, f"{name}_damage", at + 1)
        marks[name] = [int(_number(file, place, row[at]) > 0) for place, row in matrix]
    if any(marks["bus"] + marks["branch"]):
        for table, flags in (nodes, marks["bus"]), (links, marks["branch"]):
            table.put(_DAMAGED, (flags + [0] * len(table.rows))[: len(table.rows)])
        file.notices.append(f"{file.name}: each bus or branch marked as damaged needs 1 of work; see --damage.")
    if any(marks["gen"]):
        file.notices.append(f"{file.name}: damage to generators is ignored; give it to their buses with --damage.")


def _matrix(file: File, code: str, name: str, width: int) -> Matrix:
    """The last one assigned to that name; empty if there is none."""
    starts = list(re.finditer(rf"(?:^|;)[ \t]*(?:\w+\.)?{name}\s*=\s*\[", code, re.MULTILINE))
    if not starts:
        return []
    start, first = starts[-1].end(), line_at(code, starts[-1].end())
    if (end := code.find("]", start)) < 0 or "=" in code[start:end]:
        raise InputError(f"{file.name}, line {first}: the matrix {name} is never closed; export the case again.")
    matrix = list(_rows(code[start:end], first))
    for place, row in matrix:
        if len(row) < width:
            raise InputError(f"{file.name}, line {place}: a row of {name} needs {width} numbers or more; complete it.")
    return matrix


def _rows(text: str, first: int) -> Iterator[tuple[int, list[str]]]:
    carried = ""
    for place, line in enumerate(text.split("\n"), first):
        line, dots, _ = line.partition("...")
        carried += f" {line}"
        if not dots:
            yield from ((place, row) for part in carried.split(";") if (row := part.replace(",", " ").split()))
            carried = ""


def _number(file: File, place: int, text: str) -> float:
    if (number := cells.coordinate(text)) is None:
        raise InputError(f"{file.name}, line {place}: {text[:40]!r} is not a number; write the case out with savecase.")
    return number


def _whole(file: File, place: int, text: str) -> int | float:
    return int(number) if (number := _number(file, place, text)).is_integer() else number
