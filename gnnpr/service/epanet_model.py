"""An EPANET model, kept open for one pressure-driven steady state after another."""

import ctypes
import os
import tempfile
import warnings
import weakref
from collections import defaultdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.restoration import Floats
from gnnpr.service.network import Flags

_FULL_PRESSURE = {"PSI": 20, "METERS": 14, "KPA": 137.3, "BAR": 1.373, "FEET": 46.16}  # 20 psi, or 14 m
_EXTRA_TRIALS = 20  # with every status frozen, once the model's own trials are used up
_RETRIES = ({"TRIALS": 500}, {"TRIALS": 500, "DAMPLIMIT": 0.1, "CHECKFREQ": 10, "MAXCHECK": 100})


class EpanetModel:
    """Nodes and links are numbered from 0, in EPANET's order. Raises InputError if EPANET is absent or refuses it."""

    def __init__(self, text: str) -> None:
        self._en = en = _toolkit()
        self._project = project = _opened(en, text)
        weakref.finalize(self, en.deleteproject, project)
        nodes, links = (range(1, en.getcount(project, kind) + 1) for kind in (en.NODECOUNT, en.LINKCOUNT))
        self.node_ids = [en.getnodeid(project, node) for node in nodes]
        self.link_ids = [en.getlinkid(project, link) for link in links]
        self.ends = np.array([en.getlinknodes(project, link) for link in links], np.int64).reshape(-1, 2) - 1
        self.junctions = np.array([en.getnodetype(project, node) == en.JUNCTION for node in nodes])
        self._buffer = en.doubleArray(size := max(len(nodes), len(links)))
        self._values = np.ctypeslib.as_array((ctypes.c_double * size).from_address(int(self._buffer.cast())))
        self._set_steady_demands()
        self._controls = defaultdict(list)
        for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
            if _is_enabled(en, project, control):
                self._controls[en.getcontrol(project, control)[1]].append(control)
        self._as_given: dict[int, tuple[int, float, float, float]] = {}
        self._closed = np.zeros(len(links), bool)
        self._base_demands: dict[int, list[float]] = {}
        try:
            en.openH(project)
        except Exception as error:
            raise InputError(f"EPANET cannot run this model ({error}); correct it in EPANET.") from error

    def node_values(self, quantity: str) -> Floats:
        """One of the toolkit's quantities, such as DEMAND, for every node."""
        self._en.getnodevalues(self._project, getattr(self._en, quantity), self._buffer)
        return self._values[: len(self.node_ids)].copy()

    def link_values(self, quantity: str) -> Floats:
        self._en.getlinkvalues(self._project, getattr(self._en, quantity), self._buffer)
        return self._values[: len(self.link_ids)].copy()

    def solve(self, closed: Flags, failed_nodes: Flags) -> str | None:
        """Find the steady state with these links closed. Returns what went wrong, if anything did."""
        en, project = self._en, self._project
        for link in np.flatnonzero(closed != self._closed).tolist():
            (self._close if closed[link] else self._restore)(link + 1)
        self._closed = closed
        self._stop_demands(set((np.flatnonzero(failed_nodes & self.junctions) + 1).tolist()))
        fault = self._run()
        for options in _RETRIES if fault else ():
            usual = {name: en.getoption(project, getattr(en, name)) for name in options}
            self._set_options(options)
            fault = self._run()
            self._set_options(usual)
            if not fault:
                break
        return fault

    def _run(self) -> str | None:
        en, project = self._en, self._project
        try:
            with warnings.catch_warnings(action="ignore"):  # a damaged network always has low pressures
                en.initH(project, en.INITFLOW)
                en.runH(project)
        except Exception as error:
            return f"EPANET stopped with {error}"
        if not en.getstatistic(project, en.RELATIVEERROR) <= en.getoption(project, en.ACCURACY):
            return "EPANET did not converge; try a larger Accuracy in the model's [OPTIONS]"
        return None

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._en.setoption(self._project, getattr(self._en, name), value)

    def _set_steady_demands(self) -> None:
        en, project = self._en, self._project
        if en.getdemandmodel(project)[0] != en.PDA:
            unit = en.getoption(project, en.PRESS_UNITS)
            full = next(pressure for name, pressure in _FULL_PRESSURE.items() if getattr(en, name, None) == unit)
            en.setdemandmodel(project, en.PDA, 0, full, 0.5)
        en.settimeparam(project, en.DURATION, 0)
        en.setoption(project, en.UNBALANCED, _EXTRA_TRIALS)
        en.setstatusreport(project, en.NO_REPORT)
        en.setreport(project, "MESSAGES NO")
        used = {int(en.getoption(project, en.DEMANDPATTERN))}
        for node in (np.flatnonzero(self.junctions) + 1).tolist():
            used |= {en.getdemandpattern(project, node, kind + 1) for kind in range(en.getnumdemands(project, node))}
        for pattern in used - {0}:
            mean = en.getaveragepatternvalue(project, pattern)
            for period in range(en.getpatternlen(project, pattern)):
                en.setpatternvalue(project, pattern, period + 1, mean)

    def _close(self, link: int) -> None:
        """A control or a pump's speed pattern would open it again, and a check valve takes no status."""
        en, project = self._en, self._project
        if link not in self._as_given:
            given = (en.getlinkvalue(project, link, what) for what in (en.INITSTATUS, en.INITSETTING, en.LINKPATTERN))
            self._as_given[link] = (en.getlinktype(project, link), *given)
        kind, _, _, pattern = self._as_given[link]
        if kind == en.CVPIPE:
            self._set_type(link, en.PIPE)
        if kind == en.PUMP and pattern:
            en.setlinkvalue(project, link, en.LINKPATTERN, 0)
        en.setlinkvalue(project, link, en.INITSTATUS, en.CLOSED)
        for control in self._controls[link]:
            en.setcontrolenabled(project, control, en.FALSE)

    def _restore(self, link: int) -> None:
        en, project = self._en, self._project
        kind, status, setting, pattern = self._as_given[link]
        en.setlinkvalue(project, link, en.INITSTATUS, min(status, en.OPEN))
        if status > en.OPEN or (kind == en.PUMP and status):  # a valve that regulates, or a pump's speed
            en.setlinkvalue(project, link, en.INITSETTING, setting)
        if kind == en.CVPIPE:
            self._set_type(link, en.CVPIPE)
        if kind == en.PUMP and pattern:
            en.setlinkvalue(project, link, en.LINKPATTERN, pattern)
        for control in self._controls[link]:
            en.setcontrolenabled(project, control, en.TRUE)

    def _set_type(self, link: int, kind: int) -> None:
        self._en.closeH(self._project)
        self._en.setlinktype(self._project, link, kind, self._en.UNCONDITIONAL)
        self._en.openH(self._project)

    def _stop_demands(self, junctions: set[int]) -> None:
        """EPANET would force a failed junction's inflow through the closed links around it."""
        en, project, stopped = self._en, self._project, self._base_demands
        for node in stopped.keys() - junctions:
            for kind, demand in enumerate(stopped.pop(node), 1):
                en.setbasedemand(project, node, kind, demand)
        for node in junctions - stopped.keys():
            kinds = range(1, en.getnumdemands(project, node) + 1)
            stopped[node] = [en.getbasedemand(project, node, kind) for kind in kinds]
            for kind in kinds:
                en.setbasedemand(project, node, kind, 0)


def _toolkit() -> Any:
    try:
        return import_module("epanet.toolkit")
    except ImportError as error:
        raise InputError('the service pressure needs EPANET; install it with: pip install "gnnpr[water]"') from error


def _is_enabled(en: Any, project: Any, control: int) -> bool:
    flag = en.intArray(1)
    en.getcontrolenabled(project, control, flag)
    return bool(flag[0])


def _opened(en: Any, text: str) -> Any:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        model, report, project = Path(folder, "model.inp"), Path(folder, "report.txt"), en.createproject()
        model.write_text(text, encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore"):
                en.open(project, str(model), str(report), os.devnull)
        except Exception as error:
            en.close(project)
            en.deleteproject(project)
            lines = report.read_text(errors="replace").splitlines() if report.exists() else []
            cause = next((line.strip(" :") for line in lines if "Error" in line), error)
            raise InputError(f"EPANET cannot read this model ({cause}); correct it in EPANET.") from error
    return project
