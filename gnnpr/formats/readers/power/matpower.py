"""MATPOWER cases, with the switches, storage and damage that PowerModels adds to the format."""

import math
import re

from gnnpr.errors import InputError, listed
from gnnpr.formats.limits import check_count
from gnnpr.formats.lookup import loose
from gnnpr.formats.readers.power.grid import Branch, Grid, limit, names
from gnnpr.formats.readers.power.matrices import Case, Line
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Attached, Network, Table
from gnnpr.model.service_rules import DC

# Columns from 0, under MATPOWER's names.
BUS_TYPE, PD = 1, 2
PG, GEN_STATUS, PMAX, PMIN = 1, 7, 8, 9
BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 3, 5, 8, 9, 10, 11, 12
DC_STATUS, DC_PMIN, DC_PMAX = 2, 9, 10
SWITCH_STATE, SWITCH_RATING, SWITCH_STATUS = 4, 5, 6
ENERGY, DISCHARGE_RATING, STORAGE_STATUS = 3, 6, 16
REFERENCE, ISOLATED = 3, 4

_READ = re.compile(r"(bus|branch|gen|dcline|switch|storage)(_damage)?")
# Costs, areas, reserves and candidates for building have no bearing on what is served.
_BESIDE_THE_POINT = re.compile(r"\w*cost|areas?|reserves\..*|softlims\..*|ne_\w+|\w+_ne|[ANHz]\w?|[lu]|fparm|Cw")
# The distribution cases that come with MATPOWER are written in kW and ohms, and end with these two conversions.
_LOADS_IN_KW = re.compile(r"(\w+\.bus\(:,\[PD,?QD\]\))=\1/(1e3|1000)")
_BRANCHES_IN_OHMS = re.compile(r"(\w+\.branch\(:,\[BR_R,?BR_X\]\))=\1/\(Vbase\^2/Sbase\)")
_DAMAGED, _IN_SERVICE = "demand (damaged)", "in service (status)"


def claims(file: File) -> bool:
    return bool(re.search(r"^[ \t]*(function\s+mpc\b|\w+\.bus\s*=\s*\[)", file.head, re.MULTILINE))


def parse(file: File) -> Network:
    """Raises InputError unless the case has whole matrices of buses and branches."""
    case = Case(file)
    buses, branches = case.matrix("bus", 3), case.matrix("branch", 2)
    if not buses or not branches:
        raise InputError(f"{file.name} has no matrix mpc.bus or mpc.branch; in MATPOWER, write it out with savecase.")
    check_count(file.name, len(buses), "nodes")
    grid = Grid(file, Table(file.name, key="id", title="bus"), "MATPOWER")
    changes = list(case.changes())
    in_kw = any(_LOADS_IN_KW.fullmatch(code) for _, code in changes)
    grid.network.unit, scale = ("kW", 1000) if in_kw else ("MW", 1)
    if unrun := [at for at, code in changes if not (_LOADS_IN_KW.fullmatch(code) or _BRANCHES_IN_OHMS.fullmatch(code))]:
        file.notices.append(
            f"{file.name}, line {unrun[0]}: code that changes the matrices is not run; "
            "write the case out with savecase."
        )
    _add_buses(grid, case, buses)
    _add_generators(grid, case, {line.whole(0) for line in buses if line.whole(BUS_TYPE) == REFERENCE}, scale)
    _add_storage(grid, case, scale)
    _add_links(grid, case, branches, scale)
    _add_damage(grid, case)
    if not any(_BRANCHES_IN_OHMS.fullmatch(code) for _, code in changes):
        _name_angle_limits(grid, case, branches)
    if unread := [name for name in case.filled() if not (_READ.fullmatch(name) or _BESIDE_THE_POINT.fullmatch(name))]:
        grid.say(f"the matrix {listed(dict.fromkeys(unread))} is not read, so what it adds to the grid is left out.")
    return grid.finished("utility (Pd)")


def _add_buses(grid: Grid, case: Case, buses: list[Line]) -> None:
    for line in buses:
        row = {"id": line.whole(0), "in service (type is not 4)": line.whole(BUS_TYPE) != ISOLATED}
        grid.buses.add(row, line.place)
        grid.loads[loose(line.whole(0))] = line.number(PD, 0)
    if len(found := case.texts("bus_name")) == len(buses):
        grid.buses.put("name", found)


def _add_generators(grid: Grid, case: Case, references: set[float], scale: float) -> None:
    """One that can give no active power is a condenser, or else a dispatchable load."""
    generators, damaged = case.matrix("gen", 1), case.damaged("gen")
    # A case for power flow alone may leave Pmax at 0. Its reference bus then gives what the others cannot.
    unlimited = sum(max(line.number(PMAX, math.inf), 0) for line in generators) * scale <= sum(grid.loads.values())
    for row, line in enumerate(generators, 1):
        part = Attached("gen", row, line.whole(0))
        if line.number(GEN_STATUS, 1) > 0:
            most, least = line.number(PMAX, math.inf), line.number(PMIN, 0)
            if most <= 0 <= least:
                most = math.inf if unlimited and part.node in references else line.number(PG, 0)
            if most > 0:
                part = part._replace(supply=limit(most * scale), control=True)
            elif least < 0:
                part = part._replace(utility=limit(-least * scale) or 0)
            part = part._replace(demand=int(row in damaged))
        grid.attached.append(part)


def _add_storage(grid: Grid, case: Case, scale: float) -> None:
    damaged, stores = case.damaged("storage"), []
    for row, line in enumerate(case.matrix("storage", DISCHARGE_RATING + 1), 1):
        if line.number(STORAGE_STATUS, 1) > 0:
            supply, charged = limit(line.number(DISCHARGE_RATING) * scale), line.number(ENERGY) > 0
            stores.append(Attached("storage", row, line.whole(0), None, 0, supply, charged, int(row in damaged)))
    grid.attached += stores
    if charged_stores := [store for store in stores if store.control]:
        grid.say(f"{names(charged_stores)} is taken as a source that never runs empty; --control names others.")


def _add_links(grid: Grid, case: Case, branches: list[Line], scale: float) -> None:
    """A rating of 0 is no limit. In a DC power flow, a tap ratio scales the reactance, and a ratio of 0 is 1."""
    table, flows = Table(grid.file.name, key="id"), []

    def add(kind: str, link: object, line: Line, working: bool, flow: Branch) -> None:
        ends = {"source": line.whole(0), "target": line.whole(1)}
        table.add({"id": link, "element_type": kind, **ends, _IN_SERVICE: working}, line.place)
        flows.append(flow._replace(capacity=flow.capacity and flow.capacity * scale))
        if working:
            grid.connect(f"branch {link}" if kind == "branch" else str(link), line.whole(0), line.whole(1), flow)

    for row, line in enumerate(branches, 1):
        reactance = line.number(BR_X) * (line.number(TAP, 0) or 1)
        flow = Branch(line.number(RATE_A, 0) or None, reactance, shift=line.number(SHIFT, 0))
        add("branch", row, line, line.number(BR_STATUS, 1) > 0, flow)
    for row, line in enumerate(case.matrix("dcline", 3), 1):
        least, most = line.number(DC_PMIN, -math.inf), line.number(DC_PMAX, math.inf)
        flow = Branch(max(most, -least), controllable=True, one_way=least >= 0)
        add("dcline", f"dcline {row}", line, line.number(DC_STATUS) > 0, flow)
    for row, line in enumerate(case.matrix("switch", SWITCH_STATE + 1), 1):
        closed = line.number(SWITCH_STATE) > 0 and line.number(SWITCH_STATUS, 1) > 0
        add("switch", f"switch {row}", line, closed, Branch(line.number(SWITCH_RATING, 0) or None, 0))
    grid.add_branches(table, flows)


def _add_damage(grid: Grid, case: Case) -> None:
    """PowerModelsRestoration marks damage with no amount of work."""
    buses, branches = case.damaged("bus"), case.damaged("branch")
    if buses or branches or any(part.demand for part in grid.attached):
        for table, marked in (grid.buses, buses), (grid.network.links[0], branches):
            table.put(_DAMAGED, (int(row in marked) for row in range(1, len(table.rows) + 1)))
        grid.say("whatever is marked as damaged needs 1 of work; a list given with --damage replaces all the marks.")


def _name_angle_limits(grid: Grid, case: Case, branches: list[Line]) -> None:
    """MATPOWER's optimal power flow keeps to them. Limits of 0, or of 360 degrees, are none."""
    stated = re.search(r"\bbaseMVA\s*=\s*(\d+\.?\d*)", case.code)
    base, tighter = float(stated[1]) if stated else 100, []
    for row, line in enumerate(branches, 1):
        degrees = min(abs(line.number(column, 0)) or 360 for column in (ANGMIN, ANGMAX))
        at_rating = abs(line.number(BR_X, 0)) * line.number(RATE_A, 0) / (base or 100)
        if degrees < 360 and at_rating > math.radians(degrees) * 1.02:
            tighter.append(row)
    if tighter:
        grid.say(f"branch {listed(tighter, 3)} has an angle limit that is tighter than its rating, and left out.", DC)
