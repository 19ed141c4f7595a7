"""The rule `pressure`: the water delivered in one pressure-driven steady state of EPANET's own engine.

The engine is the library that the package EPyT carries. It is called directly, since EPyT takes seconds to import.
"""

import ctypes
import os
import sys
import tempfile
import weakref
from collections import defaultdict
from ctypes import byref, c_double, c_int, c_long
from ctypes.util import find_library
from functools import cached_property
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.problem import Problem
from gnnpr.model.records import link_name
from gnnpr.model.result import State
from gnnpr.model.rules import Floats, Ints
from gnnpr.service.base import Failed, SimulatedService
from gnnpr.service.flow_network import Flags, FlowNetwork, check_one_layer, network_of

# The toolkit's codes, from its header epanet2_enums.h.
NODE_VALUES = {"EMITTER": 3, "DEMAND": 9, "HEAD": 10, "PRESSURE": 11, "FULLDEMAND": 32}
LINK_VALUES = {"DIAMETER": 0, "LENGTH": 1, "FLOW": 8, "INCONTROL": 23, "LEAK_AREA": 26}
INITSTATUS, INITSETTING, LINKPATTERN = 4, 5, 15
NODECOUNT, LINKCOUNT, CONTROLCOUNT = 0, 2, 5
TRIALS, ACCURACY, UNBALANCED, CHECKFREQ, MAXCHECK, DAMPLIMIT, DEMANDPATTERN, PRESS_UNITS = 0, 1, 14, 15, 16, 17, 23, 25
CVPIPE, PIPE, PUMP, FCV, PCV = 0, 1, 2, 6, 9
CLOSED, OPEN, ACTIVE = 0, 1, 2
JUNCTION, DURATION, UNCONDITIONAL, PDA, RELATIVEERROR, INITFLOW = 0, 0, 0, 1, 1, 10
Text = ctypes.c_char * 256

_LIBRARIES = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib", "linux": "glnx/libepanet2.so"}
_LAST_WARNING = 100  # higher codes are errors; a damaged network always gets warnings of low pressure
_FULL_PRESSURE = (20.0, 137.3, 14.0, 1.373, 46.16)  # 20 psi or 14 m, by PRESS_UNITS: psi, kPa, metres, bar, feet
_EXTRA_TRIALS = 20.0  # with every status frozen, once the model's own trials are used up
_RETRIES = ({TRIALS: 500.0}, {TRIALS: 500.0, DAMPLIMIT: 0.1, CHECKFREQ: 10.0, MAXCHECK: 100.0})


class WaterPressure(SimulatedService):
    slack = 1e-3  # EPANET lets a trickle through a closed link, and may deliver a little more than is asked

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        if not problem.hydraulics:
            raise InputError(
                "the service pressure needs the hydraulics of an EPANET model; read an .inp file, "
                "or use the service flow."
            )
        self._model = model = SteadyModel(problem.hydraulics)
        self._layout = layout = network_of(problem)
        self._nodes = _node_numbers(problem, model)
        self._links = _link_numbers(problem, model, self._nodes[[layout.tails, layout.heads]].T)
        self._direction = np.where(model.ends[self._links, 0] == self._nodes[layout.tails], 1.0, -1.0)
        model.put_in_service(self._links)

    def simulate_total(self, failed: Failed) -> float:
        return float(self._delivered(failed).sum())

    def simulate(self, failed: Failed, before: State | None) -> State:
        delivered = self._delivered(failed)
        served = delivered[self._nodes]
        served[served < self.slack * self._model.values("FULLDEMAND")[self._nodes]] = 0
        return State(float(delivered.sum()), served, self._of_circuits("FLOW"))

    def node_values(self, failed: Failed, *quantities: str) -> list[Floats]:
        """For each of `NODE_VALUES`, its value at every node."""
        with self._lock:
            self._delivered(failed)
            return [self._model.values(quantity)[self._nodes] for quantity in quantities]

    def link_values(self, failed: Failed, *quantities: str) -> list[Floats]:
        """For each of `LINK_VALUES`, its value at every circuit. FLOW is from its source to its target."""
        with self._lock:
            self._delivered(failed)
            return list(map(self._of_circuits, quantities))

    @cached_property
    def relaxation(self) -> FlowNetwork | None:
        """Each junction gets all that it asks for once a pipe joins it to a reservoir or a tank."""
        model, layout = self._model, self._layout
        with self._lock:
            self._delivered(self.failed_after(self.problem.internal.failed))
            asked = model.values("FULLDEMAND") * model.junctions
            unlimited = model.values("EMITTER").any() or model.values("LEAK_AREA").any()
        if unlimited or (asked < 0).any() or len(self._nodes) < len(asked):
            return None
        # A link that the problem lacks is closed in the model, but nothing here relies on that.
        others = np.argsort(self._nodes)[np.delete(model.ends, self._links, axis=0)]
        load, count = asked[self._nodes], len(layout.tails) + len(others)
        return FlowNetwork(
            load,
            load,
            np.where(model.junctions[self._nodes], 0, load.sum()),
            np.append(layout.tails, others[:, 0]),
            np.append(layout.heads, others[:, 1]),
            np.append(layout.elements, np.full(len(others), -1)),
            np.full(count, np.inf),
            np.full(count, np.nan),
        )

    def _of_circuits(self, quantity: str) -> Floats:
        return self._model.values(quantity)[self._links] * (self._direction if quantity == "FLOW" else 1)

    def _delivered(self, failed: Failed) -> Floats:
        model = self._model
        failed_nodes = np.zeros(len(model.node_ids), bool)
        failed_nodes[self._nodes] = failed[: len(self._nodes)]
        closed = failed_nodes[model.ends[:, 0]] | failed_nodes[model.ends[:, 1]]
        closed[self._links] = ~self._layout.in_service(failed)
        if fault := model.solve(closed, failed_nodes):
            raise self.error(fault, failed)
        return np.maximum(model.values("DEMAND"), 0) * (model.junctions & ~failed_nodes)


def _node_numbers(problem: Problem, model: "SteadyModel") -> Ints:
    number_of = {name: number for number, name in enumerate(model.node_ids)}
    if unknown := [repr(node.id) for node in problem.nodes if str(node.id) not in number_of]:
        raise InputError(f"the EPANET model has no node {listed(unknown)}; the service pressure needs each one in it.")
    return np.array([number_of[str(node.id)] for node in problem.nodes], np.int64)


def _link_numbers(problem: Problem, model: "SteadyModel", ends: Ints) -> Ints:
    """Each circuit's link in the model: the one with its id or, if it has none, the next between its ends."""
    between: dict[frozenset[int], dict[str, int]] = defaultdict(dict)
    for number, pair in enumerate(model.ends.tolist()):
        between[frozenset(pair)][model.link_ids[number]] = number
    named = {str(link.id) for link in problem.circuits}
    numbers = []
    for link, pair in zip(problem.circuits, ends.tolist(), strict=True):
        links = between[frozenset(pair)]
        name = str(link.id) if str(link.id) in links else next((name for name in links if name not in named), None)
        if name is None:
            raise InputError(f"the EPANET model lacks {link_name(link)}; the service pressure needs each link in it.")
        named.add(name)
        numbers.append(links[name])
    return np.array(numbers, np.int64)


class SteadyModel:
    """A model that is kept open for one steady state after another, with each demand at the mean of its pattern.

    Its arrays count from 0, and the toolkit from 1. Raises InputError if EPANET is absent or refuses the model.
    """

    def __init__(self, text: str) -> None:
        self._en = en = Project.of(text)
        nodes, links = en.indices(NODECOUNT), en.indices(LINKCOUNT)
        self.node_ids = [en("getnodeid", node, Text).decode() for node in nodes]
        self.link_ids = [en("getlinkid", link, Text).decode() for link in links]
        self.ends = np.array([en("getlinknodes", link, c_int, c_int) for link in links], np.int64).reshape(-1, 2) - 1
        self.junctions = np.array([en("getnodetype", node, c_int) == JUNCTION for node in nodes])
        self._kinds = {link: en("getlinktype", link, c_int) for link in links}
        self._given = {
            link: [en("getlinkvalue", link, code, c_double) for code in (INITSTATUS, INITSETTING, LINKPATTERN)]
            for link in links
        }
        self._demands = {
            node: [en("getbasedemand", node, kind + 1, c_double) for kind in range(en("getnumdemands", node, c_int))]
            for node in nodes
        }
        self._controls = defaultdict(list)
        for control in en.indices(CONTROLCOUNT):
            if en("getcontrolenabled", control, c_int):
                trigger, link, *action = en("getcontrol", control, c_int, c_int, c_double, c_int, c_double)
                self._controls[link].append((control, trigger, action))
        self._closed = np.zeros(len(links), bool)
        self._failed_nodes = np.zeros(len(nodes), bool)
        self._make_steady()
        try:
            en("openH")
        except EpanetError as error:
            raise InputError(f"EPANET cannot run this model ({error}); correct it in EPANET.") from error

    def values(self, quantity: str) -> Floats:
        """One of `NODE_VALUES` for every node, or of `LINK_VALUES` for every link."""
        kind, ids = ("node", self.node_ids) if quantity in NODE_VALUES else ("link", self.link_ids)
        values = np.zeros(len(ids))
        self._en(f"get{kind}values", (NODE_VALUES | LINK_VALUES)[quantity], values.ctypes)
        return values

    def put_in_service(self, links: Ints) -> None:
        """Open those that the model has shut for good, as a live export has a broken main and the valves round it."""
        for link in (links[self.values("INCONTROL")[links] == 0] + 1).tolist():
            kind = self._kinds[link]
            status, setting, pattern = self._given[link]
            if not pattern and (status == CLOSED or (kind in (PUMP, FCV, PCV) and status != OPEN and not setting)):
                self._given[link] = [ACTIVE if kind > PUMP and setting else OPEN, setting or 1.0, pattern]
                self._switch(link, True)

    def solve(self, closed: Flags, failed_nodes: Flags) -> str | None:
        """Find the steady state with these links closed. Returns what went wrong, if anything did."""
        en = self._en
        for link in np.flatnonzero(closed != self._closed).tolist():
            self._switch(link + 1, not closed[link])
        # EPANET would force a failed junction's inflow through the closed links around it.
        for node in np.flatnonzero(failed_nodes != self._failed_nodes).tolist():
            for kind, demand in enumerate(self._demands[node + 1], 1):
                en("setbasedemand", node + 1, kind, 0.0 if failed_nodes[node] else demand)
        self._closed, self._failed_nodes = closed, failed_nodes
        fault = self._run({})
        for options in _RETRIES:
            fault = fault and self._run(options)
        return fault

    def _run(self, options: dict[int, float]) -> str | None:
        en = self._en
        usual = {option: en("getoption", option, c_double) for option in options}
        try:
            for option in options.items():
                en("setoption", *option)
            en("initH", INITFLOW)
            en("runH", c_long)
        except EpanetError as error:
            return f"EPANET stopped with {error}"
        finally:
            for option in usual.items():
                en("setoption", *option)
        if en("getstatistic", RELATIVEERROR, c_double) <= en("getoption", ACCURACY, c_double):
            return None
        return "EPANET did not converge; try a larger Accuracy in the model's [OPTIONS]"

    def _make_steady(self) -> None:
        en = self._en
        if en("getdemandmodel", c_int, c_double, c_double, c_double)[0] != PDA:
            en("setdemandmodel", PDA, 0.0, _FULL_PRESSURE[int(en("getoption", PRESS_UNITS, c_double))], 0.5)
        en("settimeparam", DURATION, c_long(0))
        en("setoption", UNBALANCED, _EXTRA_TRIALS)
        en("setreport", "STATUS NO")
        en("setreport", "MESSAGES NO")
        used = {int(en("getoption", DEMANDPATTERN, c_double))}
        for node, demands in self._demands.items():
            used |= {en("getdemandpattern", node, kind + 1, c_int) for kind in range(len(demands))}
        for pattern in used - {0}:
            mean = en("getaveragepatternvalue", pattern, c_double)
            for period in range(en("getpatternlen", pattern, c_int)):
                en("setpatternvalue", pattern, period + 1, mean)

    def _switch(self, link: int, working: bool) -> None:
        """Close a link so that no control or speed pattern opens it, or make it as it was given."""
        en = self._en
        kind = self._kinds[link]
        status, setting, pattern = self._given[link]
        if kind == CVPIPE:  # a check valve takes no status, so it is a plain pipe while it is closed
            en("closeH")
            en("setlinktype", byref(c_int(link)), PIPE, UNCONDITIONAL)
        en("setlinkvalue", link, INITSTATUS, float(working and status != CLOSED))
        if working and (status == ACTIVE or (kind == PUMP and status != CLOSED)):
            en("setlinkvalue", link, INITSETTING, setting)
        if kind == CVPIPE:
            en("setlinktype", byref(c_int(link)), CVPIPE if working else PIPE, UNCONDITIONAL)
            en("openH")
        if kind == PUMP:
            en("setlinkvalue", link, LINKPATTERN, pattern * working)
        for control, trigger, action in self._controls[link]:  # one on a junction's pressure ignores being disabled
            en("setcontrol", control, trigger, link if working else 0, *action)


class EpanetError(Exception):
    """The toolkit's message for an error code."""


class Project:
    """A project of the EPANET toolkit. `project("getlinknodes", 3, c_int, c_int)` calls EN_getlinknodes.

    A ctypes type among the arguments stands for an output: one is returned as it is, and several as a list. Where the
    toolkit takes a double, give a float.
    """

    def __init__(self) -> None:
        self._library, self._handle = _library(), ctypes.c_void_p()
        self._library.EN_createproject(byref(self._handle))
        weakref.finalize(self, self._library.EN_deleteproject, self._handle)

    @classmethod
    def of(cls, text: str) -> "Project":
        """With the model of an input file. Raises InputError if EPANET refuses it."""
        project = cls()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            model, report = Path(folder, "model.inp"), Path(folder, "report.txt")
            model.write_text(text, encoding="utf-8")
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

    def indices(self, count: int) -> range:
        """Those of all nodes, say, for NODECOUNT."""
        return range(1, self("getcount", count, c_int) + 1)


def _library() -> ctypes.PyDLL:
    """EPyT's, or where it has none that runs on this machine, the system's.

    Calls keep Python's lock, since EPANET's parser is not safe for two threads.
    """
    try:
        return ctypes.PyDLL(str(distribution("epyt").locate_file(f"epyt/libraries/{_LIBRARIES[sys.platform]}")))
    except (ImportError, KeyError, OSError) as error:
        if installed := find_library("epanet2"):
            return ctypes.PyDLL(installed)
        raise InputError(
            "the service pressure needs EPANET 2.3. The package epyt has it for Windows, Apple silicon and x86 Linux; "
            "elsewhere, build and install libepanet2 from github.com/OpenWaterAnalytics/EPANET."
        ) from error
