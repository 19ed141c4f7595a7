"""OpenDSS scripts, through OpenDSSDirect.py, as a balanced equivalent of their phases.

A script can write files, start programs and load libraries, so the engine never sees one. Each line is parsed here,
with its abbreviations. Only commands, classes and properties that are listed below are written out again for the
engine, under their full names and with their values in quotes. The files that a script names are opened here too.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir, suppress
from functools import cache
from math import sqrt
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.formats.cells import coordinate, point, signed
from gnnpr.formats.file import File
from gnnpr.formats.grid import BASE_MVA, Branch, Grid, ratio
from gnnpr.formats.limits import MOST_LINKS, MOST_NESTING
from gnnpr.formats.lookup import grouped
from gnnpr.formats.notices import notice
from gnnpr.formats.states import SWITCHED, is_closed
from gnnpr.formats.tables import WGS84, Attached, Network, Table, numbered
from gnnpr.model.records import CONNECTED, FEEDER, Switch

Parameters = list[tuple[str, str]]  # each name, or nothing where it goes by its position, and its value
_BRANCHES = "line", "transformer", "autotrans", "reactor", "capacitor"
_PARTS = "vsource", "load", "generator", "pvsystem"
_CODES = "linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"
_RUN = *_BRANCHES, *_PARTS, *_CODES, "regcontrol"
_DEVICES = "swtcontrol", "fuse", "recloser", "relay"  # only their places and positions are read, so that none trips
_PROPERTIES = re.compile(
    r"like|enabled|bus(es|1|2)?|n?phases|conns?|basefreq|frequency|kvs?|kvas?|kw|kvar|pf|model|v(min|max|low)?pu"
    r"|length|units|switch|linecode|geometry|spacing|wires?|(cn|ts)cables?|earthmodel|[rxcbz][012]|[rxc]matrix|[rx]g"
    r"|rho|kron|neutral|(norm|emerg)(amps|hkva)|n?conds?|[xhkrz]|reduce|r(dc|ac|units)|gmr(ac|units)|rad(ius|units)"
    r"|diam|(dia|gmr|r)strand|epsr|inslayer|dia(ins|cable|shield)|tape(layer|lap)|capradius"
    r"|windings|wdg|taps?|%rs?|[rx]neut|x(hl|ht|lt|hx|xt|12|13|23|scarray)|%(no)?loadloss|%imag|ppm_antifloat"
    r"|(max|min)tap|numtaps|xfmrcode|leadlag|cuf|numsteps|states|parallel|rp|lmh"
    r"|basekv|pu|angle|(mva|i)sc[13]|x[01]r[01]|puz[012]|basemva|xfkva|allocationfactor|kwh(days)?|cfactor|numcust"
    r"|zipv|status|mva|(max|min)kvar|pmpp|irradiance"
    r"|transformer|(tap)?winding|vreg|band|(remote)?ptratio|ctprim|delay|maxtapchange|vlimit|ptphase|tapnum|ldc_z"
)
_OPTIONS = re.compile("voltagebases|loadmult|(default)?basefrequency|earthmodel|controlmode|(allocation|c)factors")
_COUNTS = re.compile("n?phases|n?conds?|(tap)?windings?|wdg|numsteps")  # the engine sizes and indexes arrays by these
_MOST_COUNTED = 99
_QUOTES: Any = '""', "''", "[]", "()", "{}"
_WORD = r""""[^"]*"?|'[^']*'?|\[[^\]]*\]?|\([^)]*\)?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"""
_PARAMETER = re.compile(rf"(!|//).*|(?:([^\s,=!\"'\[({{]+)\s*=\s*)?({_WORD})")
_BLOCK_COMMENT = re.compile(r"(?m)^[ \t]*/\*(?s:.*?)(\*/.*|\Z)")
_OPEN = re.compile(r"(?i)\b[ot]")  # open or trip, for any phase; the engine reads only the first letter
_LIVE = 0.5  # per unit


def read_opendss(file: File) -> Network:
    """Raises InputError, with the file and the line, for what the engine refuses."""
    try:
        import opendssdirect
    except ImportError as error:
        raise InputError(
            f'{file.name}: an OpenDSS script needs the extra opendss; in gnnpr\'s folder, run: pip install ".[opendss]"'
        ) from error
    script = _Script(opendssdirect)
    script.run(file)
    if script.passed_over:
        notice(f"{file.name}: only the OpenDSS circuit is read; left out: {listed(script.passed_over, 12)}.")
    try:
        return _network(file, script)
    except opendssdirect.DSSException as error:
        reason = error.args[-1]
        raise InputError(f"{file.name}: OpenDSS says: {reason} Give the script that builds the circuit.") from error


class _Script:
    """Builds the circuit in an engine of its own."""

    def __init__(self, library: Any) -> None:
        self.dss = _engine(library)
        names = self.dss.Executive
        self._commands = [names.Command(number + 1).lower() for number in range(names.NumCommands())]
        self._options = [names.Option(number + 1).lower() for number in range(names.NumOptions())]
        self._properties = _properties_in(library)
        self.devices: dict[str, dict[str, str]] = defaultdict(dict)
        self.places: dict[str, Any] = {}
        self.system: str | None = None
        self.stated: set[str] = set()  # the options and properties that it has set
        self.passed_over: dict[str, None] = {}
        self._variables: dict[str, str] = {}
        self._kind = self._name = ""  # of the active element
        self._folder, self._lines = Path(), 0
        self._running: list[Path] = []

    def run(self, file: File) -> None:
        own, self._folder = Path(file.name).resolve(), Path(file.name).parent
        if own in self._running or len(self._running) > MOST_NESTING or self._lines > MOST_LINKS:
            raise InputError("the scripts redirect to each other without end; remove that Redirect.")
        self._running.append(own)
        for place, words in _lines_of(file):
            self._lines += 1
            try:
                self._obey([(name, self._variables.get(text.lower(), text)) for name, text in words], file)
            except (InputError, self.dss.DSSException) as error:
                raise InputError(f"{file.name}, line {place}: {' '.join(error.args[-1].split())}") from error
        self._running.pop()

    def _obey(self, words: Parameters, file: File) -> None:
        (assigned, typed), *rest = words
        if assigned:  # as in Line.a.length=2, or length=2 for the active element
            element, _, name = assigned.rpartition(".")
            command, rest = ("edit", [("", element)]) if element else ("more", [])
            rest += [(name, typed), *words[1:]]
        else:
            command = _in_full(typed, self._commands, "command")
        first = rest[0][1] if rest else ""
        if command in ("redirect", "compile"):
            if not (path := self._find(first)):
                raise InputError(f"there is no file {first!r} for this OpenDSS script; put it beside the script.")
            folder = self._folder
            self.run(File(str(path), options=file.options))
            if command == "redirect":  # Compile stays in the other file's folder
                self._folder = folder
        elif command in ("buscoords", "latlongcoords") and (path := self._find(first)):
            self._read_places(path, command == "latlongcoords")
        elif command in ("new", "edit", "batchedit", "select", "open", "close", "enable", "disable"):
            kind, dot, name = first.lower().partition(".")
            self._kind, self._name = (kind, name) if dot else (self._kind, kind)
            self._change(command, rest[1:])
        elif command in ("more", "m", "~"):
            self._change("edit", rest)
        elif command in ("set", "solve"):
            self._send("set", _named(rest, self._options), _OPTIONS)
        elif command == "var":
            self._variables |= {name.lower(): value for name, value in rest}
        elif command in ("clear", "clearall"):
            self.dss.Text.Command("clear")
            self.devices.clear()
        elif command not in ("calcvoltagebases", "setkvbase", "makebuslist"):
            self.passed_over[f"{command} {first}" if command.endswith("coords") else command] = None

    def _change(self, command: str, words: Parameters) -> None:
        """The active element."""
        element = f"{self._kind}.{self._name}"
        if self._kind == "circuit":  # whose properties are those of its source
            self._kind, self._name = "vsource", "source"
            element = element if command == "new" else "vsource.source"
        if self._kind not in self._properties:
            self.passed_over[f"{self._kind}.*"] = None
        elif self._kind in _DEVICES:
            said = {"open": "state", "close": "state", "enable": "enabled", "disable": "enabled"}.get(command)
            stated = {said: command} if said else dict(_named(words, self._properties[self._kind]))
            self.devices[element] |= self.devices.get(f"{self._kind}.{stated.get('like', '').lower()}", {}) | stated
        elif command in ("open", "close"):  # then the numbers of a terminal and of a conductor
            self.dss.Text.Command(" ".join([command, *map(_quoted, [element, *(value for _, value in words)])]))
        else:
            self._send(f"{command} {_quoted(element)}", _named(words, self._properties[self._kind]), _PROPERTIES)

    def _send(self, command: str, words: Parameters, allowed: re.Pattern[str]) -> None:
        words = [(name, value) for name, value in words if allowed.fullmatch(name)]
        for name, value in words:
            self.stated.add(name)
            counts = range(2 if name == "windings" else 1, _MOST_COUNTED + 1)
            if "=" in value or (_COUNTS.fullmatch(name) and coordinate(value) not in counts):
                raise InputError(
                    f"{name} is {value[:40]!r}; write the value itself, and a count from {counts[0]} to {counts[-1]}."
                )
        if words or command != "set":
            self.dss.Text.Command(" ".join([command, *(f"{name}={_quoted(value)}" for name, value in words)]))

    def _find(self, name: str) -> Path | None:
        """Scripts come from Windows, with its separator and in any letter case."""
        path = self._folder
        with suppress(OSError, ValueError):
            for part in Path(name.replace("\\", "/")).parts:
                fitting = (
                    other for other in path.iterdir() if other.name.lower() in (part.lower(), f"{part.lower()}.dss")
                )
                path = path / part if (path / part).exists() else next(fitting, path / part)
            if path.is_file():
                return path
        return None

    def _read_places(self, path: Path, latitude_first: bool) -> None:
        self.system = WGS84 if latitude_first else None
        for _, words in _lines_of(File(str(path))):
            bus, *axes = (value for _, value in words[:3])
            self.places[bus.lower()] = point(axes[::-1] if latitude_first else axes)


def _engine(library: Any) -> Any:
    """One apart from any that the caller uses."""
    with chdir("."):  # a new one goes back to the folder in which the library was imported
        return library.NewContext()


@cache
def _properties_in(library: Any) -> dict[str, list[str]]:
    """Of each class that is read, in the engine's order, which gives positions and abbreviations their meaning."""
    dss, found = _engine(library), {}
    dss.Text.Command("new circuit.blank")
    for kind in *_RUN, *_DEVICES:
        with suppress(library.DSSException):  # a control complains that it has nothing to control
            dss.Text.Command(f"new {kind}.blank")
        found[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
    return found


def _lines_of(file: File) -> Iterator[tuple[int, Parameters]]:
    text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), file.text if file.data.strip() else "")
    for place, line in enumerate(text.split("\n"), 1):
        found = _PARAMETER.findall(re.sub(r"^\s*~", "~ ", re.sub(r"[\0-\x1f]", " ", line)))
        if words := [(name, _unquoted(word)) for _, name, word in found if word]:
            yield place, words


def _unquoted(word: str) -> str:
    return next((word[1:].removesuffix(closing) for opening, closing in _QUOTES if word[0] == opening), word)


def _quoted(value: str) -> str:
    """So that the engine takes all of it for one value."""
    for opening, closing in _QUOTES:
        if closing not in value:
            return opening + value + closing
    raise InputError(f"{value[:40]!r} holds every kind of quote; rename it.")


def _in_full(typed: str, names: Sequence[str], kind: str) -> str:
    """As the engine does: the name itself, or else the first that begins so."""
    word = typed.lower()
    if found := word if word in names else next((name for name in names if word and name.startswith(word)), None):
        return found
    raise InputError(f"OpenDSS has no {kind} {typed[:40]!r} here; correct it, or put ! before the line.")


def _named(words: Parameters, names: list[str]) -> Parameters:
    """A value without a name is for the one after the last."""
    found, at = [], -1
    for name, value in words:
        at = names.index(_in_full(name, names, "property or option")) if name else at + 1
        found += [(full, value) for full in names[at : at + 1]]
    return found


# From the engine's circuit to a network.


def _network(file: File, script: _Script) -> Network:
    dss = script.dss
    switches, ties = _place_devices(script)
    rows = {name: _state(dss) | {"normally_open": name in ties} for name in _each(dss, _BRANCHES)}
    volts = _solve(file, dss)
    kv = _nominal_voltages(script)

    buses = numbered(file.name, "bus", ({"id": bus, "pos": script.places.get(bus)} for bus in kv), key="id")
    buses.system = script.system
    grid = Grid(file, "OpenDSS", buses, {}, {})
    grid.network.unit = "kW"
    links, branches = Table(file.name, "branch", key="id"), []
    for name in _each(dss, _BRANCHES):
        kind, _, own = name.partition(".")
        ends, row = _buses(dss), rows[name]
        if kind == "capacitor" and len(set(ends)) == 1 and row["in_service"]:
            grid.attached.append(Attached(kind, own, ends[0], name, reactive_load=-sum(_numbers(dss, "kvar")) / 1000))
        for number, end in enumerate(list(dict.fromkeys(ends))[1:]):
            if "trans" in kind:
                branch = _transformer(dss, ends, ends.index(end), kv, not volts or volts.get(end, 0) > _LIVE * kv[end])
            else:
                branch = _line(dss, kv[end])
            branches.append(branch)
            links.switches[len(links.rows)] = switches[name]
            conducts = all(map(is_closed, switches[name]))
            naming = {"id": f"{name} to {end}" if number else name, "name": own, "bus1": ends[0], "bus2": end}
            links.add(naming | row | {SWITCHED: conducts}, len(links.rows) + 1)
            grid.connect(name, ends[0], end, branch, conducts and row["in_service"] and row["status"] != "open")
            grid.has_switches |= bool(switches[name]) or "switch" in str(row["element_type"])
    # The units of a bank lie side by side. With taps that differ, they would drive a current round between them.
    pairs = list(zip(links.values("bus1"), links.values("bus2"), strict=True))
    ratios = grouped(zip(pairs, (branch.ratio for branch in branches), strict=True))
    evened = [branch._replace(ratio=fmean(ratios[pair])) for branch, pair in zip(branches, pairs, strict=True)]
    grid.add_branches(links, evened)
    for name in _each(dss, _PARTS):
        _attach(grid, script, name, volts, kv)

    if grid.as_feeder:
        for switch in (switch for own in switches.values() for switch in own):
            kind, own = str(switch.id).split(" ", 1)
            grid.attached.append(Attached(kind, own, switch.node, f"{kind}.{own}"))
    elif not file.options.service:
        grid.network.attributes["service"] = CONNECTED
        grid.say("it has a loop, or no switch, so no switching is planned; see --service feeder.")
    grid.say("the phases are taken as balanced, and regulators as fixed at the taps of this state.", FEEDER)
    return grid.finished()


def _each(dss: Any, kinds: Iterable[str]) -> Iterator[str]:
    """Make each element of these classes the active one, disabled or not, and give its name."""
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        if name.partition(".")[0] in kinds:
            dss.Circuit.SetActiveElement(name)
            yield name


def _buses(dss: Any) -> list[str]:
    """Of the active element, without their phases."""
    return [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]


def _number(dss: Any, name: str) -> float:
    return _numbers(dss, name)[0]


def _is_switch(dss: Any) -> bool:
    return dss.CktElement.Name().lower().startswith("line.") and dss.Properties.Value("switch")[:1] in "YyTt"


def _state(dss: Any) -> dict[str, Any]:
    """Of the active branch. One open phase opens it, and a switch that is disabled is open too."""
    element, is_switch = dss.CktElement, _is_switch(dss)
    is_open = any(element.IsOpen(end + 1, 0) for end in range(element.NumTerminals()))
    return {
        "element_type": element.Name().lower().partition(".")[0] + " switch" * is_switch,
        "in_service": element.Enabled() or is_switch,
        "status": "open" if is_open or (is_switch and not element.Enabled()) else "closed",
    }


def _place_devices(script: _Script) -> tuple[dict[str, list[Switch]], set[str]]:
    """The switches on each branch, and the lines that are ties. On a line that is a switch, a device only sets it."""
    dss, switches, ties = script.dss, defaultdict(list), set()
    for name, own in script.devices.items():
        branch = own.get("switchedobj", own.get("monitoredobj", "")).lower()
        if re.match("(?i)[nfd]", own.get("enabled", "")):
            continue
        if dss.Circuit.SetActiveElement(branch) < 0:
            notice(f"{name} is left out, as the circuit has no element {branch!r} for it to switch.")
            continue
        terminal = 2 if own.get("switchedterm", own.get("monitoredterm")) == "2" else 1
        if not _is_switch(dss) and dss.CktElement.IsOpen(terminal, 0):  # then it is the device that is open
            dss.CktElement.Close(terminal, 0)
            own["state"] = "open"
        present = own.get("state", own.get("action", own.get("normal", "")))
        now, normal = (not _OPEN.search(text) for text in (present, own.get("normal", present)))
        if not _is_switch(dss):
            bus = _buses(dss)[terminal - 1]
            switches[branch].append(Switch(name.replace(".", " ", 1), bus, normal, None if now == normal else now))
            continue
        if not now:
            dss.CktElement.Open(1, 0)
        if "normal" in own and not normal:
            ties.add(branch)
    return switches, ties


def _solve(file: File, dss: Any) -> dict[str, float]:
    """Let the regulators find their taps. Returns the highest kV to ground at each bus."""
    dss.Text.Command("set maxiterations=100 maxcontroliter=100")
    with suppress(dss.DSSException):  # regulators may hunt
        dss.Solution.Solve()
    if not dss.Solution.Converged():
        notice(f"{file.name}: OpenDSS finds no power flow, so the voltages of sources and the taps are as stated.")
        return {}
    pairs = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True)
    return {node.partition(".")[0]: volts / 1000 for node, volts in sorted(pairs, key=lambda pair: pair[1])}


def _nominal_voltages(script: _Script) -> dict[str, float]:
    """The kV to ground of each bus. All is closed first, so that dark buses and open branches have values too."""
    dss, rated = script.dss, set()
    for name in _each(dss, (*_BRANCHES, "vsource")):
        if name.startswith("vsource"):
            rated.add(_number(dss, "basekv"))
            continue
        dss.CktElement.Enabled(True)
        for end in range(dss.CktElement.NumTerminals()):
            dss.CktElement.Close(end + 1, 0)
        if "trans" in name.partition(".")[0]:
            factor = sqrt(3) if dss.CktElement.NumPhases() == 1 else 1
            rated |= {factor * kv for kv in _numbers(dss, "kvs")}
    if "voltagebases" not in script.stated:
        dss.Settings.VoltageBases(sorted(rated))
    dss.Text.Command("calcvoltagebases")
    found = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        found[bus] = dss.Bus.kVBase()
    return found


def _numbers(dss: Any, name: str) -> list[float]:
    what = f"the {name} of {dss.CktElement.Name()}"
    return [float(signed(word, what, ".")) for word in re.findall(r"[^\s,\[\]]+", dss.Properties.Value(name))]


def _line(dss: Any, kv: float) -> Branch:
    """The three-phase branch that has the same drop and the same loading, if its phases share the load evenly."""
    element = dss.CktElement
    size = element.NumConductors()
    admittances = np.array(element.YPrim(), float).view(complex).reshape(2 * size, 2 * size)
    phases = [at for at, node in enumerate(element.NodeOrder()[:size]) if 1 <= node <= 3] or list(range(size))
    ohms, count = np.linalg.pinv(-admittances[:size, size:])[np.ix_(phases, phases)], len(phases)
    own = np.trace(ohms) / count
    mutual = (ohms.sum() / count - own) / 2  # the other phases' currents lag by a third of a turn
    impedance = complex(own - mutual) * ratio(BASE_MVA, count * kv * kv)
    return Branch(count * kv * element.NormalAmps() or np.inf, impedance.imag, impedance=impedance)


def _transformer(dss: Any, buses: list[str], winding: int, kv: dict[str, float], is_live: bool) -> Branch:
    """From its first winding to another. A regulator that is dark would have run to its last tap."""
    sizes, resistances, rated, taps = (_numbers(dss, name) for name in ("kvas", "%rs", "kvs", "taps"))
    reactance = _numbers(dss, "xscarray")[winding - 1]
    impedance = complex(resistances[0] + resistances[winding], reactance) / 100 * ratio(1000 * BASE_MVA, sizes[0])
    turns = ratio(taps[0], taps[winding]) if is_live else 1
    if dss.CktElement.NumPhases() == 3:
        turns *= ratio(rated[0] * kv[buses[winding]], rated[winding] * kv[buses[0]])
    return Branch(_number(dss, "normhkva"), impedance.imag, impedance=impedance, ratio=turns)


def _attach(grid: Grid, script: _Script, name: str, volts: dict[str, float], kv: dict[str, float]) -> None:
    """A source holds the voltage that its bus has, which is its own less the drop in the grid behind it."""
    dss, (kind, _, own) = script.dss, name.partition(".")
    bus = _buses(dss)[0]
    part = Attached(kind, own, bus, name, in_service=dss.CktElement.Enabled())
    if kind == "vsource":
        voltage = ratio(volts[bus], kv[bus]) if volts.get(bus) else _number(dss, "pu")
        part = part._replace(supply=None, control=True, voltage=voltage)
    elif kind == "load":
        scale = dss.Solution.LoadMult()
        part = part._replace(utility=scale * _number(dss, "kw"), reactive_load=scale * _number(dss, "kvar") / 1000)
        part = part._replace(customers=_number(dss, "numcust") if "numcust" in script.stated else 0)
    else:
        power = _number(dss, "kw") if kind == "generator" else _number(dss, "pmpp") * _number(dss, "irradiance")
        part = part._replace(generation=power / 1000, reactive_load=-_number(dss, "kvar") / 1000)
    grid.attached.append(part)
