"""PyPSA networks: its folder of CSV tables, or its workbook."""

import math
import re
from collections.abc import Callable, Mapping

from gnnpr.errors import InputError, listed
from gnnpr.formats.lookup import loose
from gnnpr.formats.readers.power import pypsa_branches
from gnnpr.formats.readers.power.frames import Frames
from gnnpr.formats.readers.power.grid import Grid, Row, limit, names, number
from gnnpr.formats.readers.power.pypsa_tables import Export, is_extendable, sizes
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Attached, Network, Table

_SHEDDING = re.compile(r"(?i)shedding|(?<![a-z])((load)?shed|voll)(?![a-z])|unserved|unmet|lost.?load")
_VALUE_OF_LOST_LOAD = 1000  # a MWh: the least that a model is taken to charge for shedding
_ELECTRIC = re.compile(r"(?i)|AC|DC|.*(electric|voltage|power|batter).*")
_LOAD_COLUMNS = ("name", "bus", "sign", "active", "q_set", "q")
_KNOWN = ("buses", "loads", "generators", "storage_units", "stores", "shunt_impedances", "sub_networks")


def is_export(frames: Frames) -> bool:
    """Older versions head the names with their kind, as `Bus`. Tables with a column of ids are someone's own."""
    header = frames.header("buses")
    named = header[:1] in (["name"], ["bus"]) or ("name" in header and not {"", "id", "bus_id"} & set(header))
    return named and any("bus0" in frames.header(title) for title in pypsa_branches.KINDS)


def assemble(file: File, table_of: Callable[[str], Table | None], headers: Mapping[str, list[str]]) -> Network:
    """From its tables by title, and the headers of all that have rows. Raises InputError if it has scenarios."""
    export = Export(table_of)
    if not (buses := export.table("buses")):
        raise InputError(f"{file.name} has no buses; export the network again.")
    if buses.headers[0] == "scenario":
        raise InputError(f"{file.name} holds several scenarios; in PyPSA, export one with n.get_scenario(name).")
    grid = Grid(file, buses, "PyPSA")
    if export.period is not None:
        grid.say(f"the network is taken as it stands in its first investment period, {export.period:g}.")
    if loads := export.table("loads"):
        for row in loads.rows:
            taken = -export.value(loads, row, "p_set", 0) * number(row, "sign", -1) * export.is_active(row)
            grid.attached.append(_part("load", loads, row)._replace(utility=limit(taken) or 0))
        if not grid.sum_chosen_utility(loads, "active"):
            grid.name_unsized_loads([loads], "p_set", _LOAD_COLUMNS)
    if generators := export.table("generators"):
        _add_generators(grid, export, generators)
    _add_storage(grid, export)
    pypsa_branches.add(grid, export)
    carriers = {str(row.get("carrier") or ""): None for row in buses.rows}
    if len(carriers) > 1 and (others := [carrier for carrier in carriers if not _ELECTRIC.fullmatch(carrier)]):
        grid.say(f"buses that carry {listed(others)} count as one network with the others, and their loads as MW.")
    unread = [
        title
        for title, columns in headers.items()
        if title not in (*_KNOWN, *pypsa_branches.KINDS) and "-" not in title and {"bus", "bus0"} & set(columns)
    ]
    if unread:
        grid.say(f"the table {listed(map(repr, unread))} is not read, so what it adds to the grid is left out.")
    return grid.finished()


def _part(kind: str, table: Table, row: Row) -> Attached:
    return Attached(kind, row[str(table.key)], row.get("bus"))


def _add_generators(grid: Grid, export: Export, table: Table) -> None:
    shedding = _load_shedding(grid, export, table)
    real = [pair for at, pair in enumerate(zip(table.rows, sizes(table, "p_nom"), strict=True)) if at not in shedding]
    sized, unbuilt, sinks = any(size for _, size in real), [], []
    for row, size in real:
        part, sign = _part("generator", table, row), number(row, "sign", 1)
        if not export.is_active(row):
            grid.attached.append(part)
            continue
        if is_extendable(row, "p_nom") and not sized:  # nothing is built yet, so all that may be built counts
            size = number(row, "p_nom_max", math.inf)
        if size:
            shares = export.value(table, row, "p_min_pu", 0), export.value(table, row, "p_max_pu", 1)
            least, most = sorted(share and share * size * sign for share in shares)
        elif is_extendable(row, "p_nom"):
            least = most = 0
            unbuilt.append(part)
        else:  # as in a power flow, which knows no sizes
            stated = export.value(table, row, "p_set", 0 if sized else math.inf) * sign
            least = most = math.inf if row.get("control") == "Slack" and not sized else stated
        if most > 0:
            part = part._replace(supply=limit(most), control=True)
        elif least < 0:
            sinks.append(part := part._replace(utility=limit(-least) or 0))
        grid.attached.append(part)
    if shedding:
        dummies = names(_part("generator", table, table.rows[at]) for at in sorted(shedding))
        grid.say(f"{dummies} is taken to stand for load shedding, so it is no source; --control names others.")
    if unbuilt:
        grid.say(f"{names(unbuilt)} is extendable but has the size 0, so it is no source; --control names others.")
    if sinks:
        grid.say(f"{names(sinks)} only takes power, so it counts as a load of its full size.")


def _load_shedding(grid: Grid, export: Export, table: Table) -> set[int]:
    """The rows that are named so; or the dearest by far, where every bus with a load has one."""
    named = {
        at
        for at, row in enumerate(table.rows)
        if _SHEDDING.search(f"{row[str(table.key)]} {row.get('carrier')}") or row.get("carrier") in ("load", "Load")
    }
    costs = [export.value(table, row, "marginal_cost", 0) / (number(row, "sign", 1) or 1) for row in table.rows]
    highest, *lower = sorted(set(costs), reverse=True)
    dearest = {at for at, cost in enumerate(costs) if cost == highest}
    loaded = {loose(part.node) for part in grid.attached if part.utility > 0}
    everywhere = bool(loaded) and loaded <= {loose(table.rows[at].get("bus")) for at in dearest}
    by_far = bool(lower) and highest >= max(_VALUE_OF_LOST_LOAD, 5 * lower[0])
    return named or (dearest if everywhere and by_far else set())


def _add_storage(grid: Grid, export: Export) -> None:
    """Storage feeds an island if it starts with energy of its own or gains some. A store has no limit on its power."""
    sources = []
    for title, kind, nominal in ("storage_units", "storage unit", "p_nom"), ("stores", "store", "e_nom"):
        if not (table := export.table(title)):
            continue
        for row, size in zip(table.rows, sizes(table, nominal), strict=True):
            part = _part(kind, table, row)
            if export.is_active(row) and size:
                energy = number(row, "state_of_charge_initial", 0) + number(row, "e_initial", 0)
                feeds = energy > 0 or export.value(table, row, "inflow", 0) > 0
                most = size * export.value(table, row, "p_max_pu", 1) if nominal == "p_nom" else math.inf
                part = part._replace(supply=limit(most), control=feeds and most > 0)
            grid.attached.append(part)
            sources += [part] * part.control
    if sources:
        grid.say(f"{names(sources)} is taken as a source that never runs empty; see --control.")
