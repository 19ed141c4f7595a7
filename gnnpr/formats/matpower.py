"""MATPOWER cases, with the switches, storage and damage that PowerModels adds to the format.

The file is a program, which is never run: only its literal matrices are read.
"""

import re
from math import inf, radians, sqrt

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate
from gnnpr.formats.file import File, line_at
from gnnpr.formats.grid import BASE_MVA, Branch, Grid, elements, ratio
from gnnpr.formats.limits import check_count
from gnnpr.formats.lookup import loose
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.records import DC

# The columns of each matrix, as far as the last that is read, and how many of them a row must have.
_MATRICES = {
    "bus": ("bus type pd qd gs bs area vm va base_kv", 3),
    "gen": ("bus pg qg qmax qmin vg mbase status pmax pmin", 1),
    "branch": ("fbus tbus r x b rate_a rate_b rate_c tap shift status angmin angmax", 2),
    "dcline": ("fbus tbus status pf pt qf qt vf vt pmin pmax", 3),
    "switch": ("fbus tbus psw qsw state rate_a status", 5),
    "storage": ("bus ps qs energy capacity charge pmax eta_in eta_out rating qmin qmax r x p_loss q_loss status", 7),
}
_DEFAULTS = {"status": 1, "vg": 1, "pmax": inf}
_DEFAULTS |= dict.fromkeys(("pd", "qd", "bs", "pg", "qg", "pmin", "tap", "shift", "angmin", "angmax"), 0)
_REFERENCE, _ISOLATED = 3, 4  # types of bus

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
    code = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), file.text)
    matrices = {name: _matrix(file, code, name, *form) for name, form in _MATRICES.items()}
    if not matrices["bus"].rows or not matrices["branch"].rows:
        raise InputError(f"{file.name} has no matrix mpc.bus or mpc.branch; in MATPOWER, write it out with savecase.")
    check_count(file.name, len(matrices["bus"].rows), "nodes")
    grid = Grid(file, "MATPOWER", Table(file.name, key="id", title="bus"), matrices, _DEFAULTS)

    changes = ["".join(change[0].split()) for change in _CHANGE.finditer(code)]
    in_kw, in_ohms = (list(filter(form.fullmatch, changes)) for form in (_LOADS_IN_KW, _BRANCHES_IN_OHMS))
    if len(changes) > len(in_kw + in_ohms):
        grid.say("code that changes the matrices is not run; write the case out with savecase.")
    grid.network.unit, scale = ("kW", 1000) if in_kw else ("MW", 1)  # all but the loads is in MW

    for bus, place in zip(grid["bus"], matrices["bus"].places, strict=True):
        grid.buses.add({"id": _id(bus.bus), "in service (type is not 4)": bus.type != _ISOLATED}, place)
        grid.loads[loose(bus.bus)] = bus.pd
    found = re.search(r"\.bus_name\s*=\s*\{([^}]*)\}", code)
    quoted = re.findall(r"'((?:[^'\n]|'')*)'", found[1]) if found else []
    if len(quoted) == len(grid["bus"]):
        grid.buses.put("name", (" ".join(name.replace("''", "'").split()) for name in quoted))
    damaged = {name: _damaged(file, code, name) for name in ("bus", "branch", "gen", "storage")}
    _add_sources(grid, damaged, scale)
    stated = re.search(r"\bbaseMVA\s*=\s*([^\s;,]+)", code)
    base = (stated and coordinate(_worked_out(stated[1]))) or BASE_MVA
    links = _add_links(grid, scale, grid["bus"][0].base_kv ** 2 if in_ohms else base)

    for bus in grid["bus"] if grid.as_feeder else ():
        grid.attached.append(Attached("shunt", _id(bus.bus), _id(bus.bus), reactive_load=bus.qd / scale - bus.bs))
    if any(damaged.values()):
        for table, rows in (grid.buses, damaged["bus"]), (links, damaged["branch"]):
            table.put("demand (damaged)", (int(row + 1 in rows) for row in table.rows))
        grid.say("whatever is marked as damaged needs 1 of work; a list given with --damage replaces all the marks.")
    if not in_ohms:
        _name_tight_angles(grid, base)
    if unread := [name for name in dict.fromkeys(_FILLED.findall(code)) if not _KNOWN.fullmatch(name)]:
        grid.say(f"the matrix {listed(unread)} is not read, so what it adds to the grid is left out.")
    return grid.finished("utility (Pd)")


def _matrix(file: File, code: str, name: str, columns: str, width: int) -> Table:
    """The last one assigned to that name, with its rows numbered from 1. Raises InputError if it is not whole."""
    table, carried = Table(file.name, key="row"), ""
    assigned = list(re.finditer(rf"(?m)(?:^|;)[ \t]*(?:\w+\.)?{name}\s*=\s*\[([^\]=]*)(\])?", code))
    if not assigned:
        return table
    text, closed = assigned[-1].groups()
    first, headers = line_at(code, assigned[-1].start(1)), columns.split()
    if not closed:
        raise InputError(f"{file.name}, line {first}: the matrix {name} is never closed; export the case again.")
    for place, line in enumerate(text.split("\n"), first):
        line, continued, _ = line.partition("...")
        carried += " " + line.replace(",", " ")
        if continued:
            continue
        for words in filter(None, map(str.split, carried.split(";"))):
            if len(words) < width:
                raise InputError(f"{file.name}, line {place}: a row of {name} needs {width} numbers; complete it.")
            table.add(dict(zip(headers, map(_worked_out, words), strict=False), row=len(table.rows) + 1), place)
        carried = ""
    return table


def _worked_out(word: str) -> str | float:
    if "/" in word and (parts := _QUOTIENT.fullmatch(word)):
        above, below, root = map(coordinate, parts.groups())
        if above is not None and (below or root):
            return above / (below or sqrt(root or 0))
    return word


def _id(number: float) -> float:
    return int(number) if number.is_integer() else number


def _damaged(file: File, code: str, name: str) -> set[int]:
    """The rows that PowerModelsRestoration marks as damaged, in a matrix whose columns a comment names."""
    named = re.search(rf"%column_names%(.*\bdamaged)\b.*\s*\w+\.{name}_damage\b", file.text)
    columns = named[1] if named else "damaged"
    marks = elements(_matrix(file, code, f"{name}_damage", columns, len(columns.split())), {})
    return {mark.id for mark in marks if mark.damaged > 0}


def _add_sources(grid: Grid, damaged: dict[str, set[int]], scale: float) -> None:
    """A generator that can give no active power is a condenser, or else a dispatchable load."""
    # A case for power flow alone may leave Pmax at 0. Its reference bus then gives what the others cannot.
    is_short = sum(max(gen.pmax, 0) for gen in grid["gen"]) * scale <= sum(grid.loads.values())
    references = {bus.bus for bus in grid["bus"] if bus.type == _REFERENCE}
    for kind in "gen", "storage":
        for unit in grid[kind]:
            marked = int(unit.id in damaged[kind])
            part = Attached(kind, unit.id, _id(unit.bus), demand=marked, in_service=unit.status > 0)
            if unit.bus in references and kind == "gen":
                part = part._replace(voltage=unit.vg or 1)
            else:
                part = part._replace(generation=unit.pg, reactive_load=-unit.qg)
            most = unit.pmax
            if kind == "gen" and most <= 0 <= unit.pmin:
                most = inf if is_short and part.voltage else unit.pg
            grid.attach(part, unit.pmin * scale, most * scale, feeds_islands=kind == "gen" or unit.energy > 0)
    grid.name_stores("storage")


def _add_links(grid: Grid, scale: float, base: float) -> Table:
    """A rating of 0 is no limit. In a DC power flow, a tap ratio scales the reactance, and a ratio of 0 is 1.

    Impedances are per unit on `base` MVA. Ohms are that too, on the square of the voltage in kV.
    """
    grid.has_switches = bool(grid["switch"])
    table, branches = Table(grid.file.name, key="id"), []
    for kind in "branch", "dcline", "switch":
        for line, place in zip(grid[kind], grid.frames[kind].places, strict=True):
            name, a, b = f"{kind} {line.id}", _id(line.fbus), _id(line.tbus)
            if kind == "dcline":
                least, most = line.number("pmin", -inf), line.pmax
                branch = Branch(max(most, -least) * scale, controllable=True, one_way=not least < 0 < most)
                if most <= 0:
                    a, b = b, a
            elif kind == "switch":
                branch = Branch(line.rate_a * scale or inf, 0, impedance=0)
            else:
                tap, impedance = line.tap or 1, complex(line.r, line.x) * ratio(BASE_MVA, base)
                branch = Branch(line.rate_a * scale or inf, line.x * tap, shift=line.shift, impedance=impedance)
                branch = branch._replace(susceptance=line.b * base / BASE_MVA, ratio=tap)
            is_closed = line.number("state", 1) > 0
            row = {"id": line.id if kind == "branch" else name, "element_type": kind, "source": a, "target": b}
            table.add(
                row | {"in service (status)": line.status > 0, "closed": is_closed if kind == "switch" else None}, place
            )

            branches.append(branch)
            grid.connect(name, a, b, branch, line.status > 0 and is_closed)
    grid.add_branches(table, branches)
    return table


def _name_tight_angles(grid: Grid, base: float) -> None:
    """Those that bind before the branch's rating. Limits of 0, or of 360 degrees, are none."""
    tight = []
    for line in grid["branch"]:
        degrees = min(abs(line.angmin) or 360, abs(line.angmax) or 360)
        if degrees < 360 and abs(line.x) * line.rate_a / base > radians(degrees) * _ANGLE_SLACK:
            tight.append(line.id)
    if tight:
        grid.say(f"branch {listed(tight, 3)} has an angle limit that is tighter than its rating, and left out.", DC)
