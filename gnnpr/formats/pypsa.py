"""PyPSA networks: its folder of CSV tables, or its workbook.

An export leaves out each column that is all at its default, and keeps series and types apart. Branches get the
ratings, reactances and directions that PyPSA's own linear optimal power flow gives them.
"""

import re
from importlib.util import find_spec
from math import inf, nan, sqrt
from pathlib import Path
from statistics import fmean

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import BLANK, coordinate, is_blank, yes_or_no
from gnnpr.formats.file import File
from gnnpr.formats.grid import BASE_MVA, Branch, Element, Grid, elements, frames_in, header_of, limit, names, ratio
from gnnpr.formats.lookup import loose
from gnnpr.formats.sheets import Book
from gnnpr.formats.tables import Attached, Network
from gnnpr.model.records import DC, FLOW

_ZERO = "p_set q_set p_min_pu s_nom marginal_cost build_year length phase_shift tap_position tap_neutral tap_step vscr"
_ONE = "p_max_pu s_max_pu sign v_nom num_parallel tap_ratio weightings rate1"
_DEFAULTS = dict.fromkeys(_ZERO.split(), 0.0) | dict.fromkeys(_ONE.split(), 1.0)
_DEFAULTS |= {"rate0": -1, "p_nom_max": inf, "lifetime": inf}
_BRANCHES = {"lines": "line", "transformers": "transformer", "links": "link", "processes": "process"}
_CONTROLLED = "links", "processes"
_READ = (
    "buses|loads|generators|storage_units|stores|lines|transformers|links|processes|snapshots|investment_periods"
    r"|(line|transformer)_types|\w+-([pq]_set|[sp]_m(in|ax)_pu|marginal_cost|inflow|efficiency|rate[01])"
)
_DRAWN_ON = r"x|r|type|length|num_parallel|tap_(ratio|position)|[sp]_(nom(_opt|_extendable)?|m(in|ax)_pu)"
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
        table.key = "name" if "name" in table.cells else table.key
    grid = Grid(file, f"PyPSA {book.format}", frames["buses"], frames, _DEFAULTS)
    _leave_out_time(grid)
    customers = grid.customers_in(frames.get("loads"))
    for load in grid["loads"]:
        power = -complex(load.p_set, load.q_set) * load.number("sign", -1)
        part = _part("load", load)._replace(customers=load.number(customers, 0))
        grid.attached.append(part._replace(utility=limit(power.real) or 0, reactive_load=power.imag))
    grid.size_loads("loads", "active", "p_set", "name|bus|sign|active|q_set|q")
    if grid["generators"]:
        _add_generators(grid)
    _add_storage(grid)
    _add_branches(grid)
    carriers = {str(carrier or "") for carrier in grid.buses.values("carrier")}
    if len(carriers) > 1 and (others := sorted(carrier for carrier in carriers if not _ELECTRIC.fullmatch(carrier))):
        grid.say(f"buses that carry {listed(others)} count as one network with the others, and their loads as MW.")
    grid.name_unread(f"{_READ}|shunt_impedances|sub_networks")
    return grid.finished()


def _leave_out_time(grid: Grid) -> None:
    """Keep what stands in the first investment period, and put the weighted mean of each series in its row."""
    period = next((coordinate(year.id) for year in grid["investment_periods"]), None)
    if period is not None:
        grid.say(f"the network is taken as it stands in its first investment period, {period:g}.")
        for unit in (unit for title in grid.frames if "-" not in title for unit in grid[title]):
            if not 0 <= period - unit.build_year < unit.lifetime:
                unit.set(active=False)
    weights = [
        moment.number("generators", moment.weightings) * (period is None or moment.number("period", period) == period)
        for moment in grid["snapshots"]
    ]
    for title in grid.frames:
        series = grid[title]
        owners, _, attribute = title.partition("-")
        own_weights = weights if len(weights) == len(series) and sum(weights) > 0 else None
        for unit in grid[owners] if attribute else ():
            if (name := str(unit.id)) in grid.frames[title].cells:
                unit.set(**{attribute: fmean([moment.number(name, 0) for moment in series], own_weights)})


def _part(kind: str, unit: Element) -> Attached:
    return Attached(kind, unit.id, unit.get("bus"), in_service=unit.is_on("active"))


def _is_extendable(unit: Element) -> bool:
    return any(yes_or_no(unit.get(f"{size}_nom_extendable")) for size in "pse")


def _sizes(units: list[Element], nominal: str) -> dict[Element, float]:
    """What stands today, such as `p_nom`; or what the optimiser built, if it has run."""
    solved = any(unit.number(f"{nominal}_opt", 0) for unit in units)
    return {unit: unit.number(f"{nominal}_opt" if solved and _is_extendable(unit) else nominal, 0) for unit in units}


def _add_generators(grid: Grid) -> None:
    shedding = _load_shedding(grid)
    sizes = {gen: size for gen, size in _sizes(grid["generators"], "p_nom").items() if gen not in shedding}
    any_sized, unbuilt = any(sizes.values()), []
    set_points = {loose(bus.id): bus.number("v_mag_pu_set", 1) for bus in grid["buses"]}
    slacks = [gen for gen in sizes if gen.get("control") == "Slack"] or list(sizes)[:1]  # as PyPSA picks one
    for gen, size in sizes.items():
        part = _part("generator", gen)._replace(generation=gen.p_set, reactive_load=-gen.q_set)
        if gen in slacks:
            part = _part("generator", gen)._replace(voltage=set_points.get(loose(gen.get("bus")), 1))
        if _is_extendable(gen) and not any_sized:  # nothing is built yet, so all that may be built counts
            size = gen.p_nom_max
        if size:
            least, most = sorted(share and share * size * gen.sign for share in (gen.p_min_pu, gen.p_max_pu))
        elif _is_extendable(gen):
            least = most = 0
            unbuilt.append(part)
        else:  # as in a power flow, which knows no sizes
            stated = gen.number("p_set", 0 if any_sized else inf) * gen.sign
            least = most = inf if gen.get("control") == "Slack" and not any_sized else stated
        grid.attach(part, least, most)
    if shedding:
        shown = listed(shedding.values(), 3)
        grid.say(f"generator {shown} is taken to stand for load shedding, and no source; see --control.")
    if unbuilt:
        grid.say(f"{names(unbuilt)} is extendable but has the size 0, so it is no source; --control names others.")
    if sinks := [part for part in grid.attached if part.kind == "generator" and part.utility and part.in_service]:
        grid.say(f"{names(sinks)} only takes power, so it counts as a load of its full size.")


def _load_shedding(grid: Grid) -> dict[Element, str]:
    """The generators that are named so; or the dearest by far, where every bus with a load has one."""
    costs = {gen: gen.marginal_cost / (gen.sign or 1) for gen in grid["generators"]}
    named = {
        gen: gen.id
        for gen in costs
        if _SHEDDING.search(f"{gen.id} {gen.get('carrier')}") or gen.get("carrier") in ("load", "Load")
    }
    highest, *lower = sorted(set(costs.values()), reverse=True)
    dearest = {gen: gen.id for gen in costs if costs[gen] == highest}
    loaded = {loose(part.node) for part in grid.attached if part.utility > 0 and part.in_service}
    everywhere = loaded and loaded <= {loose(gen.get("bus")) for gen in dearest}
    by_far = lower and highest >= max(_VALUE_OF_LOST_LOAD, _FAR_DEARER * lower[0])
    return named or (dearest if everywhere and by_far else {})


def _add_storage(grid: Grid) -> None:
    """Storage feeds an island if it starts with energy of its own or gains some. A store has no limit on its power."""
    for unit, size in _sizes(grid["storage_units"], "p_nom").items():
        feeds = unit.state_of_charge_initial > 0 or unit.inflow > 0
        grid.attach(_part("storage unit", unit), 0, size * unit.p_max_pu, feeds)
    for store, size in _sizes(grid["stores"], "e_nom").items():
        grid.attach(_part("store", store), 0, size and inf, store.e_initial > 0)
    grid.name_stores("storage unit", "store")


def _add_branches(grid: Grid) -> None:
    for kind in "line", "transformer":
        _apply_types(grid, kind)
    voltages = {loose(bus.id): bus.v_nom for bus in grid["buses"]}
    direct = {loose(bus.id) for bus in grid["buses"] if bus.get("carrier") == "DC"}
    sizes = {title: _sizes(grid[title], "p_nom" if title in _CONTROLLED else "s_nom") for title in _BRANCHES}
    rated = {title for title in sizes if any(sizes[title].values())}
    ideal, lossy = [], []
    for title in filter(sizes.get, _BRANCHES):
        table, branches, serving = grid.frames[title], [], []
        for link, size in sizes[title].items():
            # A network for power flow alone has no ratings, and one that is yet to be optimised has none either.
            # Among rated branches of its kind, one of size 0 is not there; nor is a link that may be added to a grid.
            is_unbuilt = title in rated or (rated and title in _CONTROLLED and _is_extendable(link))
            rating = size or (0 if is_unbuilt else link.number("s_nom_max", link.p_nom_max))
            capacity = link.s_max_pu and link.s_max_pu * rating
            if title == "lines":  # between DC buses, the resistances share out the flow
                bus = loose(link.get("bus0"))
                unstated = 0 if {"x", "r", "type"} & set(table.headers) else nan
                ohms = link.number("r" if bus in direct else "x", unstated)
                kv = voltages.get(bus, 1)
                per_unit = ratio(BASE_MVA, kv * kv)
                branch = Branch(capacity, ohms * per_unit, impedance=complex(link.number("r", 0), ohms) * per_unit)
                branch = branch._replace(susceptance=ratio(link.b, per_unit))
            elif title == "transformers":  # its reactance is per unit of the size that it was given
                impedance, tap = complex(link.number("r", 0), link.x) * ratio(BASE_MVA, link.s_nom), link.tap_ratio
                branch = Branch(capacity, impedance.imag * tap, shift=link.phase_shift, impedance=impedance, ratio=tap)
            else:
                branch = _link(link, rating)
                if link.number("efficiency", link.rate1) != -link.rate0:
                    lossy.append(repr(link.id))
            branches.append(branch)
            serving.append(link.is_on("active") and branch.capacity != 0 and link.num_parallel != 0)
            for end in (link.get(port) for port in ("bus1", "bus2", "bus3", "bus4")):
                if end not in BLANK and branch.capacity != 0:
                    grid.connect(f"{_BRANCHES[title]} {link.id!r}", link.get("bus0"), end, branch, serving[-1])
            if serving[-1] and branch.reactance == 0:
                ideal.append(repr(link.id))
        if not all(serving):
            table.put("active" if "active" in table.headers else "in service (active and built)", serving)
        grid.add_branches(table, branches, _DRAWN_ON)
    if ideal:
        grid.say(f"branch {listed(ideal, 3)} has the reactance 0, so it acts as a closed switch.", DC)
    if lossy:
        grid.say(f"link {listed(lossy, 3)} has an efficiency other than 1, which is left out.", FLOW, DC)


def _link(link: Element, rating: float) -> Branch:
    """A process is a link whose rates say what it takes from each bus and gives to it."""
    forwards, backwards = link.p_max_pu, -link.p_min_pu
    if not rating and not _is_extendable(link):  # in a power flow, it carries what it is set to
        forwards, backwards, rating = link.p_set, -link.p_set, 1
    if forwards <= 0 < backwards:
        link.set(bus0=link.get("bus1"), bus1=link.get("bus0"))
    share = max(forwards, backwards, 0) * abs(link.rate0)
    return Branch(share and share * rating, controllable=True, one_way=min(forwards, backwards) <= 0)


def _apply_types(grid: Grid, kind: str) -> None:
    """Write what a type says into each line or transformer that has one, as PyPSA does."""
    typed = [link for link in grid[f"{kind}s"] if not is_blank(link.get("type"))]
    types = {str(own.id): own for own in _standard_types(kind) + grid[f"{kind}_types"]} if typed else {}
    for link in typed:
        own = types.get(str(link.get("type")))
        if kind == "transformer":
            link.set(s_nom=(own and own.s_nom) or link.s_nom or inf)
        if own and kind == "line":
            length = ratio(link.length, link.num_parallel)
            link.set(x=own.x_per_length * length, r=own.r_per_length * length)
        elif own:
            link.set(
                x=ratio(sqrt(abs(own.vsc * own.vsc - own.vscr * own.vscr)) / 100, link.num_parallel),
                r=ratio(own.vscr / 100, link.num_parallel),
                tap_ratio=1 + (link.tap_position - own.tap_neutral) * own.tap_step / 100,
                phase_shift=own.phase_shift,
            )
        elif not link.number("x", 0):
            grid.network.lacks |= dict.fromkeys(
                [FLOW, DC] if kind == "transformer" else [DC],
                f"{grid.file.name}: the {kind} type {link.get('type')!r} is not in the export; "
                "in PyPSA, export the network again with export_standard_types=True.",
            )


def _standard_types(kind: str) -> list[Element]:
    """An export lacks them, so they come from PyPSA's own file where that is installed."""
    package = find_spec("pypsa")
    if not package or not package.origin:
        return []
    paths = Path(package.origin).parent.glob(f"**/standard_types/{kind}_types.csv")
    return [own for path in paths for own in elements(File(str(path)).filled("", 0), _DEFAULTS)]
