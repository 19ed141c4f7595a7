"""MATPOWER cases, with the switches, storage and damage that PowerModels adds to the format.

The file is a program, which is never run: only its literal matrices are read.
"""

import re
from collections.abc import Iterator
from math import inf, nan, radians, sqrt
from typing import NamedTuple

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate
from gnnpr.formats.file import File, line_at
from gnnpr.formats.grid import Branch, Grid
from gnnpr.formats.limits import check_count
from gnnpr.formats.lookup import loose
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.records import DC

# Columns from 0, under MATPOWER's names.
BUS_TYPE, PD = 1, 2
PG, GEN_STATUS, PMAX, PMIN = 1, 7, 8, 9
BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 3, 5, 8, 9, 10, 11, 12
DC_STATUS, DC_PMIN, DC_PMAX = 2, 9, 10
SWITCH_STATE, SWITCH_RATING, SWITCH_STATUS = 4, 5, 6
ENERGY, DISCHARGE_RATING, STORAGE_STATUS = 3, 6, 16
REFERENCE, ISOLATED = 3, 4

_COMMENT = re.compile(r"(?m)^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|('[^'\n]*')|[%#].*")
_QUOTIENT = re.compile(r"([-+\d.e]+)/(?:([\d.e]+)|sqrt\(([\d.]+)\))")  # as in 135/sqrt(3)
_FILLED = re.compile(r"(?m)(?:^|;)[ \t]*\w+\.([\w.]+)\s*=\s*\[\s*[^\s\]]")
# What is read; and costs, areas, reserves and candidates for building, which have no bearing on what is served.
_KNOWN = re.compile(
    r"(bus|branch|gen|dcline|switch|storage)(_damage)?"
    r"|\w*cost|areas?|reserves\..*|softlims\..*|ne_\w+|\w+_ne|[ANHz]\w?|[lu]|fparm|Cw"
)
_CHANGE = re.compile(r"(?m)^[ \t]*(\w+\.(bus|branch|gen|dcline)\s*(\(.*=|=\s*[^\s\[])|mpc\s*=\s*\w+\(\s*\w)[^;\n]*")
# The distribution cases that come with MATPOWER are written in kW and ohms, and end with these two conversions.
_LOADS_IN_KW = re.compile(r"(\w+\.bus\(:,\[PD,?QD\]\))=\1/(1e3|1000)")
_BRANCHES_IN_OHMS = re.compile(r"(\w+\.branch\(:,\[BR_R,?BR_X\]\))=\1/\(Vbase\^2/Sbase\)")
_ANGLE_SLACK = 1.02  # an angle limit that was worked out from the rating has been rounded


def read_matpower(file: File) -> Network:
    """Raises InputError unless the case has whole matrices of buses and branches."""
    case = _Case(file)
    buses, branches = case.matrix("bus", 3), case.matrix("branch", 2)
    if not buses or not branches:
        raise InputError(f"{file.name} has no matrix mpc.bus or mpc.branch; in MATPOWER, write it out with savecase.")
    check_count(file.name, len(buses), "nodes")
    grid, in_ohms = Grid(file, Table(file.name, key="id", title="bus"), "MATPOWER"), False
    for change in _CHANGE.finditer(case.code):
        statement = "".join(change[0].split())
        if _LOADS_IN_KW.fullmatch(statement):
            grid.network.unit = "kW"
        elif _BRANCHES_IN_OHMS.fullmatch(statement):
            in_ohms = True
        else:
            grid.say("code that changes the matrices is not run; write the case out with savecase.")
    scale = 1000 if grid.network.unit == "kW" else 1  # all but the loads is in MW
    for line in buses:
        grid.buses.add({"id": line.id(0), "in service (type is not 4)": line.get(BUS_TYPE) != ISOLATED}, line.place)
        grid.loads[loose(line.id(0))] = line.get(PD, 0)
    if len(bus_names := case.texts("bus_name")) == len(buses):
        grid.buses.put("name", bus_names)
    _add_sources(grid, case, {line.id(0) for line in buses if line.get(BUS_TYPE) == REFERENCE}, scale)
    links = _add_links(grid, case, branches, scale)

    # PowerModelsRestoration marks damage with no amount of work.
    marked = {grid.buses: case.damaged("bus"), links: case.damaged("branch")}
    if any(marked.values()) or any(part.demand for part in grid.attached):
        for table, rows in marked.items():
            table.put("demand (damaged)", (int(row + 1 in rows) for row in range(len(table.rows))))
        grid.say("whatever is marked as damaged needs 1 of work; a list given with --damage replaces all the marks.")
    if not in_ohms and (tighter := list(_tight_angles(case, branches))):
        grid.say(f"branch {listed(tighter, 3)} has an angle limit that is tighter than its rating, and left out.", DC)
    if unread := [name for name in dict.fromkeys(_FILLED.findall(case.code)) if not _KNOWN.fullmatch(name)]:
        grid.say(f"the matrix {listed(unread)} is not read, so what it adds to the grid is left out.")
    return grid.finished("utility (Pd)")


class _Line(NamedTuple):
    """A row of a matrix."""

    file: str
    place: int
    words: list[str]

    def get(self, column: int, default: float = nan) -> float:
        """The default is for a row that is too short, and for NaN. Raises InputError for what is no number."""
        if column >= len(self.words) or (text := self.words[column].casefold()) == "nan":
            return default
        if (number := coordinate(text)) is not None:
            return number
        if text in ("inf", "+inf", "-inf"):
            return float(text)
        if parts := _QUOTIENT.fullmatch(text):
            above, below, root = map(coordinate, parts.groups())
            if above is not None and (below or root):
                return above / (below or sqrt(root or 0))
        raise InputError(f"{self.file}, line {self.place}: {text[:40]!r} is not a number; write it out with savecase.")

    def id(self, column: int) -> int | float:
        number = self.get(column)
        return int(number) if number.is_integer() else number


class _Case:
    def __init__(self, file: File) -> None:
        self.file = file
        self.code = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), file.text)

    def matrix(self, name: str, width: int) -> list[_Line]:
        """The last one assigned to that name; empty if there is none. Raises InputError if it is not whole."""
        assigned = list(re.finditer(rf"(?m)(?:^|;)[ \t]*(?:\w+\.)?{name}\s*=\s*\[([^\]=]*)(\])?", self.code))
        if not assigned:
            return []
        file, (text, closed), first = self.file.name, assigned[-1].groups(), line_at(self.code, assigned[-1].start(1))
        if not closed:
            raise InputError(f"{file}, line {first}: the matrix {name} is never closed; export the case again.")
        matrix, carried = [], ""
        for place, line in enumerate(text.split("\n"), first):
            line, continued, _ = line.partition("...")
            carried += " " + line.replace(",", " ")
            if not continued:
                matrix += [_Line(file, place, row.split()) for row in carried.split(";") if row.split()]
                carried = ""
        for row in matrix:
            if len(row.words) < width:
                raise InputError(f"{file}, line {row.place}: a row of {name} needs {width} numbers; complete it.")
        return matrix

    def damaged(self, name: str) -> set[int]:
        """The rows, from 1, that PowerModelsRestoration marks as damaged in a matrix of its own."""
        before = re.search(rf"%column_names%(.*)\bdamaged\b.*\s*\w+\.{name}_damage\b", self.file.text)
        at = len(before[1].split()) if before else 0
        return {row for row, line in enumerate(self.matrix(f"{name}_damage", at + 1), 1) if line.get(at) > 0}

    def texts(self, name: str) -> list[str]:
        found = re.search(rf"\.{name}\s*=\s*\{{([^}}]*)\}}", self.code)
        quoted = re.findall(r"'((?:[^'\n]|'')*)'", found[1]) if found else []
        return [" ".join(text.replace("''", "'").split()) for text in quoted]


def _add_sources(grid: Grid, case: _Case, references: set[float], scale: float) -> None:
    """A generator that can give no active power is a condenser, or else a dispatchable load."""
    generators, damaged = case.matrix("gen", 1), case.damaged("gen")
    # A case for power flow alone may leave Pmax at 0. Its reference bus then gives what the others cannot.
    unlimited = sum(max(line.get(PMAX, inf), 0) for line in generators) * scale <= sum(grid.loads.values())
    for row, line in enumerate(generators, 1):
        part = Attached("gen", row, line.id(0), demand=int(row in damaged), in_service=line.get(GEN_STATUS, 1) > 0)
        least, most = line.get(PMIN, 0), line.get(PMAX, inf)
        if most <= 0 <= least:
            most = inf if unlimited and part.node in references else line.get(PG, 0)
        grid.attach(part, least * scale, most * scale)
    damaged = case.damaged("storage")
    for row, line in enumerate(case.matrix("storage", DISCHARGE_RATING + 1), 1):
        is_on = line.get(STORAGE_STATUS, 1) > 0
        part = Attached("storage", row, line.id(0), demand=int(row in damaged), in_service=is_on)
        grid.attach(part, 0, line.get(DISCHARGE_RATING, inf) * scale, feeds_islands=line.get(ENERGY) > 0)
    grid.name_stores("storage")


def _add_links(grid: Grid, case: _Case, branches: list[_Line], scale: float) -> Table:
    """A rating of 0 is no limit. In a DC power flow, a tap ratio scales the reactance, and a ratio of 0 is 1."""
    table, flows = Table(grid.file.name, key="id"), []

    def add(kind: str, row: int, line: _Line, working: bool, branch: Branch, turned: bool = False) -> None:
        a, b = (line.id(1), line.id(0)) if turned else (line.id(0), line.id(1))
        ends = {"source": a, "target": b, "in service (status)": working}
        table.add({"id": row if kind == "branch" else f"{kind} {row}", "element_type": kind} | ends, line.place)
        flows.append(branch)
        if working:
            grid.connect(f"{kind} {row}", a, b, branch)

    for row, line in enumerate(branches, 1):
        reactance = line.get(BR_X) * (line.get(TAP, 0) or 1)
        branch = Branch(line.get(RATE_A) * scale or inf, reactance, shift=line.get(SHIFT, 0))
        add("branch", row, line, line.get(BR_STATUS, 1) > 0, branch)
    for row, line in enumerate(case.matrix("dcline", 3), 1):
        least, most = line.get(DC_PMIN, -inf), line.get(DC_PMAX, inf)
        branch = Branch(max(most, -least) * scale, controllable=True, one_way=not least < 0 < most)
        add("dcline", row, line, line.get(DC_STATUS) > 0, branch, turned=most <= 0)
    for row, line in enumerate(case.matrix("switch", SWITCH_STATE + 1), 1):
        closed = line.get(SWITCH_STATE) > 0 and line.get(SWITCH_STATUS, 1) > 0
        add("switch", row, line, closed, Branch(line.get(SWITCH_RATING) * scale or inf, 0))
    grid.add_branches(table, flows)
    return table


def _tight_angles(case: _Case, branches: list[_Line]) -> Iterator[int]:
    """The rows whose angle limit binds before their rating. Limits of 0, or of 360 degrees, are none."""
    stated = re.search(r"\bbaseMVA\s*=\s*([1-9]\d*\.?\d*)", case.code)
    base = float(stated[1]) if stated else 100
    for row, line in enumerate(branches, 1):
        degrees = min(abs(line.get(column, 0)) or 360 for column in (ANGMIN, ANGMAX))
        if degrees < 360 and abs(line.get(BR_X)) * line.get(RATE_A) / base > radians(degrees) * _ANGLE_SLACK:
            yield row
