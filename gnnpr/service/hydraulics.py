"""A problem's water network in EPANET's own engine, run over time while links are shut and water escapes.

The engine is the library that the package EPyT carries. It is called directly, since EPyT takes seconds to import.

The model's own links are never overruled, since a control, a rule or a pattern would undo that. A pump, a valve or a
pipe that they switch gets a *gate* in series, which is shut in its place.
"""

import ctypes
import hashlib
import math
import os
import re
import sys
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from ctypes import byref, c_double, c_int, c_long
from ctypes.util import find_library
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.problem import Problem
from gnnpr.model.records import link_name
from gnnpr.model.rules import Floats
from gnnpr.service.flow_network import network_of

HOUR = 3600

# The toolkit's codes, from its header epanet2_enums.h.
ELEVATION, EMITTER, TANKLEVEL, DEMAND, HEAD, MINLEVEL, TANKVOLUME = 0, 3, 8, 9, 10, 20, 24
MINVOLUME, EMITTERFLOW, DEMANDFLOW, FULLDEMAND = 18, 29, 31, 32
DIAMETER, LENGTH, INITSTATUS, INITSETTING, STATUS, LINKPATTERN, INCONTROL = 0, 1, 4, 5, 11, 15, 23
FLOW, SETTING, PUMP_STATE, PUMP_POWER, PUMP_CLOSED = 8, 12, 16, 18, 2
TRIALS, EMITEXPON, DEMANDMULT, UNBALANCED, DEMANDPATTERN, EMITBACKFLOW, PRESS_UNITS = 0, 3, 4, 14, 23, 24, 25
DURATION, HYDSTEP, REPORTSTEP, STARTTIME = 0, 1, 5, 10
NODECOUNT, TANKCOUNT, LINKCOUNT = range(3)
JUNCTION, RESERVOIR, TANK = range(3)
CVPIPE, PIPE, PUMP, FCV, PCV = 0, 1, 2, 6, 9
CLOSED, OPEN, PDA, LPS, INITFLOW = 0, 1, 1, 5, 10
Text = ctypes.c_char * 256

_LIBRARIES = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib", "linux": "glnx/libepanet2.so"}
_UNBALANCED_WARNING, _LAST_WARNING = 1, 100  # higher codes are errors
_LONGEST_ID = 31  # bytes
# m³/s in each unit of flow: CFS, GPM, MGD, IMGD, AFD, LPS, LPM, MLD, CMH, CMD and CMS.
_FLOW_UNITS = 0.0283168, 6.30902e-5, 0.0438126, 0.0526168, 0.0142764, 1e-3, 1 / 6e4, 1 / 86.4, 1 / 3600, 1 / 86400, 1
_FOOT, _INCH, _PSI = 0.3048, 0.0254, 0.70307  # in metres; the last of water
_FULL_PRESSURE = 20.0, 137.3, 14.0, 1.373, 46.16  # 20 psi or 14 m, by PRESS_UNITS: psi, kPa, metres, bar, feet
_OPTIONS = {TRIALS: 200.0, UNBALANCED: 20.0, EMITBACKFLOW: 0.0}  # the last 20 trials have every status frozen
_GRAVITY = 9.81
_USUAL_PRESSURE = 30  # metres; where the model's emitters have another exponent than an orifice, the two agree here
_RELIEF_HEAD, _DRAIN_DEPTH = 1000.0, 0.01  # feet or metres: above an inflow, and below a tank's floor
_ROUNDING = 1e-6  # feet or metres; EPANET refuses a level that rounding puts below the least
_NO_FLOW, _STALLED = 1e-6, 3e-4  # m³/s: out of a tank, and through a pump
_TRICKLE = 5e-5  # m³/s, taken by a place that has a utility and no demand, so that its pressure counts


class Spell(NamedTuple):
    """What one damaged element does to the network for a time, in seconds from the start of the run."""

    start: int
    end: int
    shut: list[int]  # circuits
    openings: dict[int, float]  # m², at nodes


class Snapshot(NamedTuple):
    """One solution of the network, which holds for some seconds. Flows are in m³/s."""

    balanced: bool
    asked: Floats  # by the customers at each node; negative for an inflow
    short: Floats  # of that
    escaping: float  # through all openings
    stored: Floats  # the flow into each tank
    volumes: Floats  # the m³ that each can still give
    levels: Floats  # in the model's feet or metres
    time: int = 0
    seconds: int = 0


class Hydraulics:
    """One thread's copy of the model. Nodes and circuits go by the problem's numbers.

    Raises InputError if EPANET is absent, refuses the model, or lacks a part of the problem.

    Attributes:
        diameters: of the circuits, in metres; 0 for a pump.
        demands: each node's mean, in m³/s.
        complete: whether the problem has every link of the model that can carry water.
        starts_at: the model's time of day as a run begins, in seconds.
    """

    def __init__(self, problem: Problem) -> None:
        self._en = en = Project.of(problem.hydraulics or "")
        units = en("getflowunits", c_int)
        self._flow_unit, self.metric = _FLOW_UNITS[units], units >= LPS
        self.starts_at = en("gettimeparam", STARTTIME, c_long)
        self._set_options()

        ids = [_fitted(str(node.id)).encode() for node in problem.nodes]
        known = {en("getnodeid", node, Text) for node in en.indices(NODECOUNT)}
        if unknown := [repr(name.decode()) for name in ids if name not in known]:
            raise InputError(f"the EPANET model has no node {listed(unknown)}; the service pressure needs each one.")
        nodes = self._indices(ids)
        self.kinds = np.array([en("getnodetype", node, c_int) for node in nodes])
        links = self._links_of(problem, nodes)
        rows = np.array(links, int) - 1
        diameters, powers, *may_open = en.meter(DIAMETER, PUMP_POWER, INITSTATUS, INCONTROL, kind="link")()
        self.diameters = diameters[rows] * (1e-3 if self.metric else _INCH)
        self.complete = not np.delete(may_open, rows, axis=1).any()

        self._powered = [link for link, power in zip(links, powers[rows], strict=True) if power]
        self._gates, self._drains = list(map(self._gate, links)), {}
        self.demands, outlets = np.zeros(len(ids)), ids.copy()
        for node, kind in enumerate(self.kinds):
            if kind == JUNCTION:
                self.demands[node] = self._demand(ids[node], problem.nodes[node].utility)
            elif kind == TANK:  # only a junction can have an emitter
                outlets[node], self._drains[node] = self._beside(ids[node], above=-_DRAIN_DEPTH)
                en("setlinkvalue", self._drains[node], INITSTATUS, 0.0)
        self._outlets, self._nodes = self._indices(outlets), np.array(self._indices(ids)) - 1
        self._tanks = self._nodes[self.kinds == TANK]
        self._fixed_heads = slice(-en("getcount", TANKCOUNT, c_int), None)  # tanks and reservoirs come last
        self._floors, self._least_volumes, self._emitters = en.meter(ELEVATION, MINVOLUME, EMITTER)()
        self._read = en.meter(FULLDEMAND, DEMANDFLOW, EMITTERFLOW, DEMAND, HEAD, TANKVOLUME)
        self._escaping = np.zeros(len(self._emitters))  # the share of each emitter that is damage
        self._areas = defaultdict[int, list[float]](list)
        self._shut, self._closed, self._changed = np.zeros(len(links), int), np.zeros(len(links), bool), False
        self._network, self._sources = network_of(problem), (self.kinds != JUNCTION) | (self.demands < 0)
        try:
            en("openH")
        except EpanetError as error:
            raise InputError(f"EPANET cannot run this model ({error}); correct it in EPANET.") from error

    def run(self, spells: Iterable[Spell], hours: int) -> Iterator[Snapshot]:
        """From the model's start; nothing is left of an earlier run. No snapshot reaches into another hour."""
        en, now = self._en, 0
        self._shut[:], self._closed[:] = 0, False
        while self._areas:
            self._set_emitter(self._areas.popitem()[0], 0)
        en("initH", INITFLOW)
        events = [(time, time < spell.end, spell) for spell in spells for time in spell[:2] if spell.start < spell.end]
        events.sort(key=lambda event: -event[0])
        while now < hours * HOUR:
            while events and events[-1][0] <= now:
                _, begins, spell = events.pop()
                self.apply(spell, begins)
            snapshot = self.solve()
            longest = min(HOUR - now % HOUR, events[-1][0] - now if events else HOUR)
            # EPANET overlooks a tank with under a second's water left, and would let it flow for the whole step.
            runs_dry = ((snapshot.volumes > 0) & (snapshot.volumes + snapshot.stored < -_NO_FLOW)).any()
            en("settimeparam", HYDSTEP, c_long(1 if runs_dry else longest))
            seconds = en("nextH", c_long)
            yield snapshot._replace(time=now, seconds=seconds)
            now += seconds

    def apply(self, spell: Spell, begins: bool) -> None:
        if spell.shut:
            self._shut[spell.shut] += 1 if begins else -1
            self._changed = True
        for node, area in spell.openings.items():
            areas = self._areas[node]
            (areas.append if begins else areas.remove)(area)
            self._set_emitter(node, sum(areas) * self._orifice)

    def solve(self) -> Snapshot:
        """The network as it stands."""
        if self._changed:
            self._set_gates()
        en, unit, tanks = self._en, self._flow_unit, self._tanks
        balanced, stalled = en.solve(), self.stalled()
        for pump, speed in stalled.items():  # starting one gives it a flow to go on from
            en("setlinkvalue", pump, STATUS, 0.0)
            en("setlinkvalue", pump, SETTING, speed)
        if stalled or not balanced:
            balanced = en.solve()
        asked, got, emitted, stored, heads, volumes = self._read()
        asked[self._fixed_heads] = 0  # EPANET leaves theirs unset
        return Snapshot(
            balanced,
            asked[self._nodes] * unit,
            np.maximum(asked - np.fmax(got, 0), 0)[self._nodes] * unit,
            np.fmax(emitted, 0) @ self._escaping * unit,
            stored[tanks] * unit,
            (volumes - self._least_volumes)[tanks] * (1 if self.metric else _FOOT**3),
            (heads - self._floors)[tanks],
        )

    def stalled(self) -> dict[int, float]:
        """The speeds of the pumps of constant power that run with next to no flow. EPANET never gives those more."""
        stalled = {}
        for pump in self._powered:
            flow, state, speed = self._of_link(pump, FLOW, PUMP_STATE, SETTING)
            if flow * self._flow_unit < _STALLED and state != PUMP_CLOSED:
                stalled[pump] = speed
        return stalled

    def empty_tanks(self) -> None:
        """For good, so that later runs start with them empty too."""
        for tank in (self._tanks + 1).tolist():
            level = self._en("getnodevalue", tank, MINLEVEL, c_double) + _ROUNDING
            for code in TANKLEVEL, MINLEVEL:
                self._en("setnodevalue", tank, code, level)

    def _of_link(self, link: int, *quantities: int) -> list[float]:
        return [self._en("getlinkvalue", link, quantity, c_double) for quantity in quantities]

    def _set_gates(self) -> None:
        """A part that no water reaches is shut throughout, since open pipes there often leave no solution."""
        closed = self._shut > 0
        if self.complete:
            islands = self._network.islands(~closed)
            closed |= ~np.bincount(islands, self._sources).astype(bool)[islands[self._network.tails]]
        for circuit in np.flatnonzero(closed != self._closed).tolist():
            self._en("setlinkvalue", self._gates[circuit], STATUS, float(not closed[circuit]))
        self._closed, self._changed = closed, False

    def _set_emitter(self, node: int, damage: float) -> None:
        outlet = self._outlets[node]
        size = self._emitters[outlet - 1] + damage
        self._en("setnodevalue", outlet, EMITTER, size)
        self._escaping[outlet - 1] = damage and damage / size
        if node in self._drains:  # one that is open with no flow keeps a full or empty tank from balancing
            self._en("setlinkvalue", self._drains[node], STATUS, float(damage > 0))

    # Preparing the model

    def _set_options(self) -> None:
        en = self._en
        if en("getdemandmodel", c_int, c_double, c_double, c_double)[0] != PDA:
            en("setdemandmodel", PDA, 0.0, _FULL_PRESSURE[int(en("getoption", PRESS_UNITS, c_double))], 0.5)
        for option in (_OPTIONS if en.meter(EMITTER)().any() else _OPTIONS | {EMITEXPON: 0.5}).items():
            en("setoption", *option)
        en("settimeparam", DURATION, c_long(2**30))
        en("settimeparam", REPORTSTEP, c_long(HOUR))
        en("setreport", b"STATUS NO")
        en("setreport", b"MESSAGES NO")
        # An emitter's coefficient for an opening of 1 m².
        pressure = _USUAL_PRESSURE / (1 if self.metric else _PSI)
        speed = math.sqrt(2 * _GRAVITY * _USUAL_PRESSURE)
        self._orifice = speed / self._flow_unit / pressure ** en("getoption", EMITEXPON, c_double)

    def _indices(self, ids: list[bytes]) -> list[int]:
        return [self._en("getnodeindex", name, c_int) for name in ids]

    def _links_of(self, problem: Problem, nodes: list[int]) -> list[int]:
        """Each circuit's link in the model: the one with its id or, if it has none, the next between its ends."""
        en = self._en
        between: dict[frozenset[int], dict[str, int]] = defaultdict(dict)
        for link in en.indices(LINKCOUNT):
            between[frozenset(en("getlinknodes", link, c_int, c_int))][en("getlinkid", link, Text).decode()] = link
        ids = [_fitted(str(circuit.id)) for circuit in problem.circuits]
        named, indices = set(ids), []
        for circuit, name in zip(problem.circuits, ids, strict=True):
            links = between[frozenset(nodes[problem.internal.number_of[end]] for end in circuit[:2])]
            if name not in links and not (name := next((other for other in links if other not in named), "")):
                raise InputError(
                    f"the EPANET model lacks {link_name(circuit)}; the service pressure needs each link in it."
                )
            named.add(name)
            indices.append(links[name])
        return indices

    def _gate(self, link: int) -> int:
        """The plain pipe that shuts a link.

        A link that the model has shut for good is opened, as a live export has a broken main and the valves round it.
        """
        en = self._en
        kind = en("getlinktype", link, c_int)
        status, setting, pattern, controlled = self._of_link(link, INITSTATUS, INITSETTING, LINKPATTERN, INCONTROL)
        at_zero = kind in (PUMP, FCV, PCV) and status != OPEN and not setting
        if (status == CLOSED or at_zero) and not (controlled or pattern):
            en("setlinkvalue", link, INITSTATUS, 1.0)
            if kind == PUMP or (kind > PUMP and setting):
                en("setlinkvalue", link, INITSETTING, setting or 1.0)
        if kind == PIPE and not controlled:
            return link
        # EPANET must still see which links end at a tank, to stop them when that is full or empty.
        ends = en("getlinknodes", link, c_int, c_int)
        side = int(en("getnodetype", ends[0], c_int) != JUNCTION)
        names = [en("getnodeid", end, Text) for end in ends]
        names[side], gate = self._beside(names[side])
        en("setlinknodes", link, *self._indices(names))
        return gate

    def _demand(self, name: bytes, utility: Any) -> float:
        """A junction's mean demand. An inflow gets a relief valve, or EPANET would force it through shut links."""
        en, (node,), mean = self._en, self._indices([name]), 0
        for category in range(1, en("getnumdemands", node, c_int) + 1):
            base = en("getbasedemand", node, category, c_double)
            pattern = en("getdemandpattern", node, category, c_int) or int(en("getoption", DEMANDPATTERN, c_double))
            mean += base * (en("getaveragepatternvalue", pattern, c_double) if pattern else 1)
        if mean < 0:
            self._beside(name, RESERVOIR, CVPIPE, _RELIEF_HEAD)
        elif utility and not mean:
            en("adddemand", node, _TRICKLE / self._flow_unit, b"", b"")
            return self._demand(name, 0)
        return mean * en("getoption", DEMANDMULT, c_double) * self._flow_unit

    def _beside(self, name: bytes, kind: int = JUNCTION, pipe: int = PIPE, above: float = 0) -> tuple[bytes, int]:
        """The id of a new node, and a pipe to it that loses next to no head."""
        en = self._en
        elevation = en("getnodevalue", *self._indices([name]), ELEVATION, c_double)
        new = b"gnnpr~%d" % en("getcount", NODECOUNT, c_int)
        en("setnodevalue", en("addnode", new, kind, c_int), ELEVATION, elevation + above)
        link = en("addlink", new, pipe, name, new, c_int)
        en("setlinkvalue", link, LENGTH, 1.0)
        en("setlinkvalue", link, DIAMETER, 1000.0 if self.metric else 40.0)
        return new, link


def _fitted(text: str) -> str:
    """With a short stand-in for each word that its accents make too long for an id, which EPANET limits in bytes."""

    def fit(found: re.Match[str]) -> str:
        word = found[0].encode()
        fits = word.isascii() or len(word) <= _LONGEST_ID
        return found[0] if fits else hashlib.sha256(word).hexdigest()[:_LONGEST_ID]

    return text if text.isascii() else re.sub(r'[^\s";]+', fit, text, flags=re.ASCII)


class EpanetError(Exception):
    """The toolkit's message for an error code."""


class Project:
    """A project of the EPANET toolkit. `project("getlinknodes", 3, c_int, c_int)` calls EN_getlinknodes.

    A ctypes type among the arguments stands for an output: one is returned as it is, and several as a list. Where the
    toolkit takes a double, give a float. Calls keep Python's lock, since EPANET's parser is not safe for two threads.
    """

    def __init__(self) -> None:
        self._library, self._handle = _library(), ctypes.c_void_p()
        self._unlocked = ctypes.CDLL(self._library._name)  # noqa: SLF001
        self._library.EN_createproject(byref(self._handle))
        weakref.finalize(self, self._library.EN_deleteproject, self._handle)

    @classmethod
    def of(cls, text: str) -> "Project":
        """With the model of an input file. Raises InputError if EPANET refuses it."""
        project = cls()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            model, report = Path(folder, "model.inp"), Path(folder, "report.txt")
            model.write_text(_fitted(text), encoding="utf-8")
            report.touch()
            try:
                project("open", str(model), str(report), os.devnull)
            except EpanetError as error:
                project("close")
                causes = (line.strip(" :") for line in report.read_text(errors="replace").splitlines())
                cause = next((line for line in causes if "Error" in line), error)
                raise InputError(f"EPANET cannot read this model ({cause}); correct it in EPANET.") from error
        return project

    def __call__(self, function: str, *arguments: Any) -> Any:
        """Raises EpanetError."""
        outputs, passed = [], []
        for argument in arguments:
            if isinstance(argument, type):
                outputs.append(argument())
                argument = byref(outputs[-1])
            elif isinstance(argument, float):
                argument = c_double(argument)
            elif isinstance(argument, str):
                argument = argument.encode("mbcs" if os.name == "nt" else "utf-8")
            passed.append(argument)
        code = getattr(self._library, f"EN_{function}")(self._handle, *passed)
        if code > _LAST_WARNING:
            message = Text()
            self._library.EN_geterror(code, message, len(message) - 1)
            raise EpanetError(message.value.decode())
        values = [output.value for output in outputs]
        return values[0] if len(values) == 1 else values

    def solve(self) -> bool:
        """Find the state at the present time, while other threads go on. Returns whether it is balanced."""
        code = self._unlocked.EN_runH(self._handle, byref(c_long()))
        return code != _UNBALANCED_WARNING and code <= _LAST_WARNING

    def meter(self, *quantities: int, kind: str = "node") -> Callable[[], Floats]:
        """What reads these values of every node or link: a row for each, which counts from 0 and the toolkit from 1."""
        table = np.zeros((len(quantities), len(self.indices(NODECOUNT if kind == "node" else LINKCOUNT))))
        rows, function = list(map(np.ctypeslib.as_ctypes, table)), getattr(self._library, f"EN_get{kind}values")

        def read() -> Floats:
            for quantity, row in zip(quantities, rows, strict=True):
                function(self._handle, quantity, row)
            return table

        return read

    def indices(self, count: int) -> range:
        """Those of all nodes, say, for NODECOUNT."""
        return range(1, self("getcount", count, c_int) + 1)


def _library() -> ctypes.PyDLL:
    """EPyT's, or where it has none that runs on this machine, the system's."""
    try:
        return ctypes.PyDLL(str(distribution("epyt").locate_file(f"epyt/libraries/{_LIBRARIES[sys.platform]}")))
    except (ImportError, KeyError, OSError) as error:
        if installed := find_library("epanet2"):
            return ctypes.PyDLL(installed)
        raise InputError(
            "the service pressure needs EPANET 2.3. The package epyt has it for Windows, Apple silicon and x86 Linux; "
            "elsewhere, build and install libepanet2 from github.com/OpenWaterAnalytics/EPANET."
        ) from error
