"""PyPSA networks: its folder of CSV tables, or its workbook.

An export leaves out each column that is all at its default, and keeps series and types apart. Branches get the
ratings, reactances and directions that PyPSA's own linear optimal power flow gives them.
"""

import csv
import re
from importlib.util import find_spec
from math import inf, nan, sqrt
from pathlib import Path
from statistics import fmean

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate, is_blank, yes_or_no
from gnnpr.formats.equipment import WINDINGS, Winding
from gnnpr.formats.file import File
from gnnpr.formats.grid import (
    BASE_MVA,
    FLOWS,
    Branch,
    Frames,
    Grid,
    Row,
    frames_in,
    header_of,
    indexed,
    is_off,
    limit,
    names,
    number,
    ratio,
)
from gnnpr.formats.lookup import loose
from gnnpr.formats.sheets import Book
from gnnpr.formats.tables import Attached, Network, Table
from gnnpr.model.records import DC

_BRANCHES = {"lines": "line", "transformers": "transformer", "links": "link", "processes": "process"}
_READ = (
    "buses|loads|generators|storage_units|stores|lines|transformers|links|processes|snapshots|investment_periods"
    r"|(line|transformer)_types|\w+-(p_set|[sp]_m(in|ax)_pu|marginal_cost|inflow|efficiency|rate[01])"
)
_DRAWN_ON = r"x|type|length|num_parallel|tap_(ratio|position)|[sp]_(nom(_opt|_extendable)?|m(in|ax)_pu)"
_SHEDDING = re.compile(r"(?i)shedding|(?<![a-z])((load)?shed|voll)(?![a-z])|unserved|unmet|lost.?load")
_VALUE_OF_LOST_LOAD = 1000  # a MWh: the least that a model is taken to charge for shedding
_FAR_DEARER = 5  # times the next cost
_ELECTRIC = re.compile(r"(?i)|AC|DC|.*(electric|voltage|power|batter).*")


def pypsa_in(file: File, book: Book) -> Network | None:
    """None unless the tables are PyPSA's. Raises InputError if the network has scenarios."""
    # Older versions head the names with their kind, as `Bus`. Tables with a column of ids are someone's own.
    header = header_of(book, "buses")
    is_named = header[:1] in (["name"], ["bus"]) or ("name" in header and not {"", "id", "bus_id"} & set(header))
    if not is_named or not any("bus0" in header_of(book, title) for title in _BRANCHES):
        return None
    if header[0] == "scenario":
        raise InputError(f"{file.name} holds several scenarios; in PyPSA, export one with n.get_scenario(name).")
    frames = frames_in(book, _READ)
    if "buses" not in frames:
        raise InputError(f"{file.name} has no buses; export the network again.")
    for table in frames.values():
        table.key = "name" if "name" in table.headers else table.key
    grid = Grid(file, frames["buses"], f"PyPSA {book.format}")
    _leave_out_time(grid, frames)
    for name, row in indexed(frames.get("loads")):
        taken = -number(row, "p_set", 0) * number(row, "sign", -1)
        grid.attached.append(_part("load", name, row)._replace(utility=limit(taken) or 0))
    grid.size_loads(frames.get("loads"), "active", "p_set", "name|bus|sign|active|q_set|q")
    if "generators" in frames:
        _add_generators(grid, frames["generators"])
    _add_storage(grid, frames)
    _add_branches(grid, frames)
    carriers = {str(row.get("carrier") or "") for row in grid.buses.rows}
    if len(carriers) > 1 and (others := sorted(carrier for carrier in carriers if not _ELECTRIC.fullmatch(carrier))):
        grid.say(f"buses that carry {listed(others)} count as one network with the others, and their loads as MW.")
    grid.name_unread(frames, f"{_READ}|shunt_impedances|sub_networks")
    return grid.finished()


def _leave_out_time(grid: Grid, frames: Frames) -> None:
    """Keep what stands in the first investment period, and put the weighted mean of each series in its row."""
    period = next((coordinate(year) for year, _ in indexed(frames.get("investment_periods"))), None)
    if period is not None:
        grid.say(f"the network is taken as it stands in its first investment period, {period:g}.")
        for row in (row for title, table in frames.items() if "-" not in title for row in table.rows):
            if not 0 <= period - number(row, "build_year", 0) < number(row, "lifetime", inf):
                row["active"] = False
    weights = [
        number(row, "generators", number(row, "weightings", 1))
        * (period is None or number(row, "period", period) == period)
        for _, row in indexed(frames.get("snapshots"))
    ]
    for title, series in frames.items():
        owners, _, attribute = title.partition("-")
        own_weights = weights if len(weights) == len(series.rows) and sum(weights) > 0 else None
        for name, row in indexed(frames.get(owners)) if attribute else ():
            if str(name) in series.rows[0]:
                row[attribute] = fmean([number(moment, str(name), 0) for moment in series.rows], own_weights)


def _part(kind: str, name: object, row: Row) -> Attached:
    return Attached(kind, name, row.get("bus"), in_service=not is_off(row, "active"))


def _is_extendable(row: Row) -> bool:
    return any(yes_or_no(row.get(f"{size}_nom_extendable")) for size in "pse")


def _sized(table: Table | None, nominal: str) -> list[tuple[str, Row, float]]:
    """Each name and row with what stands today, such as `p_nom`; or what the optimiser built, if it has run."""
    rows = indexed(table)
    solved = any(number(row, f"{nominal}_opt", 0) for _, row in rows)
    return [
        (name, row, number(row, f"{nominal}_opt" if solved and _is_extendable(row) else nominal, 0))
        for name, row in rows
    ]


def _add_generators(grid: Grid, table: Table) -> None:
    shedding = _load_shedding(grid, table)
    real = [(name, row, size) for name, row, size in _sized(table, "p_nom") if name not in shedding]
    any_sized, unbuilt = any(size for *_, size in real), []
    for name, row, size in real:
        part, sign = _part("generator", name, row), number(row, "sign", 1)
        if _is_extendable(row) and not any_sized:  # nothing is built yet, so all that may be built counts
            size = number(row, "p_nom_max", inf)
        if size:
            shares = number(row, "p_min_pu", 0), number(row, "p_max_pu", 1)
            least, most = sorted(share and share * size * sign for share in shares)
        elif _is_extendable(row):
            least = most = 0
            unbuilt.append(part)
        else:  # as in a power flow, which knows no sizes
            stated = number(row, "p_set", 0 if any_sized else inf) * sign
            least = most = inf if row.get("control") == "Slack" and not any_sized else stated
        grid.attach(part, least, most)
    if shedding:
        grid.say(f"generator {listed(shedding, 3)} is taken to stand for load shedding, and no source; see --control.")
    if unbuilt:
        grid.say(f"{names(unbuilt)} is extendable but has the size 0, so it is no source; --control names others.")
    if sinks := [part for part in grid.attached if part.kind == "generator" and part.utility and part.in_service]:
        grid.say(f"{names(sinks)} only takes power, so it counts as a load of its full size.")


def _load_shedding(grid: Grid, table: Table) -> dict[str, Row]:
    """The generators that are named so; or the dearest by far, where every bus with a load has one."""
    rows = dict(indexed(table))
    named = {
        name: row
        for name, row in rows.items()
        if _SHEDDING.search(f"{name} {row.get('carrier')}") or row.get("carrier") in ("load", "Load")
    }
    costs = {name: number(row, "marginal_cost", 0) / (number(row, "sign", 1) or 1) for name, row in rows.items()}
    highest, *lower = sorted(set(costs.values()), reverse=True)
    dearest = {name: row for name, row in rows.items() if costs[name] == highest}
    loaded = {loose(part.node) for part in grid.attached if part.utility > 0 and part.in_service}
    everywhere = loaded and loaded <= {loose(row.get("bus")) for row in dearest.values()}
    by_far = lower and highest >= max(_VALUE_OF_LOST_LOAD, _FAR_DEARER * lower[0])
    return named or (dearest if everywhere and by_far else {})


def _add_storage(grid: Grid, frames: Frames) -> None:
    """Storage feeds an island if it starts with energy of its own or gains some. A store has no limit on its power."""
    for name, row, size in _sized(frames.get("storage_units"), "p_nom"):
        feeds = number(row, "state_of_charge_initial") > 0 or number(row, "inflow") > 0
        grid.attach(_part("storage unit", name, row), 0, size * number(row, "p_max_pu", 1), feeds)
    for name, row, size in _sized(frames.get("stores"), "e_nom"):
        grid.attach(_part("store", name, row), 0, size and inf, number(row, "e_initial") > 0)
    grid.name_stores("storage unit", "store")


def _add_branches(grid: Grid, frames: Frames) -> None:
    _apply_types(grid, frames)
    buses = {loose(name): row for name, row in indexed(grid.buses)}
    sized = {
        title: _sized(frames.get(title), "p_nom" if title in ("links", "processes") else "s_nom") for title in _BRANCHES
    }
    rated = {title for title, rows in sized.items() if any(size for *_, size in rows)}
    ideal, lossy = [], []
    for title in filter(frames.get, _BRANCHES):
        table, branches, serving = frames[title], [], []
        for name, row, size in sized[title]:
            # A network for power flow alone has no ratings. Among rated branches, one of size 0 is not there.
            rating = size or (0 if title in rated or (rated and _is_extendable(row)) else inf)
            share = number(row, "s_max_pu", 1)
            if title == "lines":  # between DC buses, the resistances share out the flow
                bus = buses.get(loose(row.get("bus0")), {})
                unstated = 0 if {"x", "r", "type"} & set(table.headers) else nan
                ohms = number(row, "r" if bus.get("carrier") == "DC" else "x", unstated)
                branch = Branch(share and share * rating, ratio(ohms * BASE_MVA, number(bus, "v_nom", 1) ** 2))
            elif title == "transformers":  # its reactance is per unit of the size that it was given
                reactance = ratio(number(row, "x") * number(row, "tap_ratio", 1), number(row, "s_nom", 0))
                branch = Branch(share and share * rating, reactance * BASE_MVA, shift=number(row, "phase_shift", 0))
            else:
                branch = _link(row, rating)
                if number(row, "efficiency", number(row, "rate1", 1)) != -number(row, "rate0", -1):
                    lossy.append(repr(name))
            branches.append(branch)
            serving.append(not is_off(row, "active") and branch.capacity != 0 and number(row, "num_parallel", 1) != 0)
            ends = [row[port] for port in ("bus0", "bus1", "bus2", "bus3", "bus4") if row.get(port) not in (None, "")]
            for end in ends[1:] if serving[-1] else ():
                grid.connect(f"{_BRANCHES[title]} {name!r}", ends[0], end, branch)
            if len(ends) > 2:
                row[WINDINGS] = [Winding(end, limit(branch.capacity), None) for end in ends]
            if serving[-1] and branch.reactance == 0:
                ideal.append(repr(name))
        if not all(serving):
            table.put("active" if "active" in table.headers else "in service (active and built)", serving)
        grid.add_branches(table, branches, _DRAWN_ON)
    if ideal:
        grid.say(f"branch {listed(ideal, 3)} has the reactance 0, so it acts as a closed switch.", DC)
    if lossy:
        grid.say(f"link {listed(lossy, 3)} has an efficiency other than 1, which is left out.", *FLOWS)


def _link(row: Row, rating: float) -> Branch:
    """A process is a link whose rates say what it takes from each bus and gives to it."""
    forwards, backwards = number(row, "p_max_pu", 1), -number(row, "p_min_pu", 0)
    if not rating and not _is_extendable(row):  # in a power flow, it carries what it is set to
        forwards, backwards, rating = number(row, "p_set", 0), -number(row, "p_set", 0), 1
    if forwards <= 0 < backwards:
        row["bus0"], row["bus1"] = row.get("bus1"), row.get("bus0")
    share = max(forwards, backwards, 0) * abs(number(row, "rate0", -1))
    return Branch(share and share * rating, controllable=True, one_way=min(forwards, backwards) <= 0)


def _apply_types(grid: Grid, frames: Frames) -> None:
    """Write what a type says into each line and transformer that has one, as PyPSA does."""
    for kind in "line", "transformer":
        typed = [row for _, row in indexed(frames.get(f"{kind}s")) if not is_blank(row.get("type"))]
        types = _standard_types(kind) if typed else {}
        types |= {str(name): row for name, row in indexed(frames.get(f"{kind}_types"))}
        for row in typed:
            own, parallel = types.get(str(row["type"]), {}), number(row, "num_parallel", 1)
            if kind == "transformer":
                row["s_nom"] = number(own, "s_nom", number(row, "s_nom", 0) or inf)
            if own and kind == "line":
                for part in "xr":
                    row[part] = ratio(number(own, f"{part}_per_length") * number(row, "length", 0), parallel)
            elif own:
                steps = number(row, "tap_position", 0) - number(own, "tap_neutral", 0)
                row["x"] = ratio(sqrt(abs(number(own, "vsc") ** 2 - number(own, "vscr", 0) ** 2)) / 100, parallel)
                row["tap_ratio"] = 1 + steps * number(own, "tap_step", 0) / 100
                row["phase_shift"] = number(own, "phase_shift", 0)
            elif not number(row, "x", 0):
                lack = (
                    f"{grid.file.name}: the {kind} type {row['type']!r} is not in the export; "
                    "in PyPSA, export the network again with export_standard_types=True."
                )
                grid.network.lacks |= dict.fromkeys(FLOWS if kind == "transformer" else [DC], lack)


def _standard_types(kind: str) -> dict[str, Row]:
    """An export lacks them, so they come from PyPSA's own file where that is installed."""
    package = find_spec("pypsa")
    paths = (
        Path(package.origin).parent.glob(f"**/standard_types/{kind}_types.csv") if package and package.origin else ()
    )
    return {row["name"]: row for path in paths for row in csv.DictReader(path.read_text("utf-8").splitlines())}
