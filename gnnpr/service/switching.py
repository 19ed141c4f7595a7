"""The switching that goes with a feeder's repairs, and what its customers see of it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gnnpr.errors import listed
from gnnpr.model.amounts import plain
from gnnpr.model.details import Details, Figure, Operation
from gnnpr.model.details import Switch as Marker
from gnnpr.model.problem import Problem
from gnnpr.model.result import State
from gnnpr.model.rules import Floats
from gnnpr.service.base import TOLERANCE, Failed, SimulatedRestoration
from gnnpr.service.feeder_kernel import DARK, energise, flow_in, unfed
from gnnpr.service.flow_network import Flags, components
from gnnpr.service.zones import amounts, is_coupler, label

_KEEP, _RECLOSE, _CLOSE = -1.0, 0.0, 1.0  # biases, which outweigh any difference in voltage
_TO_NORMAL = 1.01  # an operation that is still to come, beside one that is made now
_LEAST_TRIALS, _EFFORT = 6, 30_000  # for one state; the effort is in points, summed over further trials
_DIGITS = 9


class Setting(NamedTuple):
    """The switches in one state."""

    closed: Flags
    carrying: Flags  # those that are closed and live
    served: int = 0  # in units so coarse that rounding decides nothing
    operations: float = 0  # to get here, and from here to the normal state

    @property
    def merit(self) -> tuple[int, float]:
        return self.served, -self.operations


class Operator:
    """Follows the switches of a SwitchedFeeder from the start of a problem."""

    def __init__(self, rule: Any, problem: Problem) -> None:
        self.rule, self.feeders, self._optimist = rule, rule.simulator().arrays, rule.optimist
        given = [switch.closed if switch.closed_now is None else switch.closed_now for switch in rule.switches]
        closed = np.array(given, bool) if problem.served_before is None else problem.served_before
        self.now = Setting(closed, closed)

    def respond(self, failed: Failed) -> Setting:
        """Serve the most, with the fewest operations.

        It starts from the better of the present state and the normal one, and then tries to do without one switch
        after another. That saves operations, or moves load to another feeder and so makes room.
        """
        rule, now, jobs = self.rule, self.now, failed[self.rule.problem.internal.failed]
        most, others = self._units(self._optimist(jobs)), np.where(now.closed, _RECLOSE, _CLOSE)
        starts = np.where(now.carrying, _KEEP, others), self.feeders.bias
        best = max((self._tried(jobs, bias) for bias in starts), key=lambda setting: setting.merit)
        untried = np.ones_like(now.closed)
        for _ in range(_LEAST_TRIALS + _EFFORT // len(rule.wires.zones)):
            fresh = best.closed & ~now.closed
            candidates = untried & (best.carrying if best.served < most else fresh)
            if not candidates.any():
                break
            switch = np.argmax(candidates * (1 + fresh + ~rule.normal))
            bias = np.where(best.carrying, _KEEP, others)
            untried[switch], bias[switch] = False, np.inf
            if (trial := self._tried(jobs, bias)).merit >= best.merit:
                best, others[switch] = trial, np.inf
        self.now = best if jobs.any() else Setting(rule.normal, rule.normal)
        return self.now

    def _tried(self, jobs: Flags, bias: Floats) -> Setting:
        """A switch with both sides dark is left as it is."""
        rule, (wires, tree, _) = self.rule, self.feeders
        served = energise(self.feeders._replace(bias=bias), jobs)
        feeds = tree.feed[rule.poles.T]
        live, feeding = feeds != DARK, wires.edges[feeds] == np.arange(len(bias))
        carrying = live.all(axis=0) & (feeding.any(axis=0) | rule.on_loop)
        closed = np.where(live.any(axis=0), carrying, self.now.closed)
        operations = np.sum(closed != self.now.closed) + _TO_NORMAL * np.sum(closed != rule.normal)
        return Setting(closed, carrying, self._units(served), operations)

    def _units(self, served: float) -> int:
        return round(served / (TOLERANCE * self.rule.full or 1))


class SwitchedRestoration(SimulatedRestoration):
    """It has the levels that a search sees, until it is `refined`."""

    _service: Any

    def refined(self) -> Self:
        rule, time_at, nodes = self._service, self._timetable.time_at, len(self._service.problem.nodes)
        operator, last = Operator(rule, self._timetable.problem), len(self._finished)
        self._start, self._closed, self._states, self._best = operator.now.closed, {}, {}, []
        for moment in range(last + 1):
            if moment in (0, last) or time_at[moment + 1] > time_at[moment]:
                self._closed[moment] = closed = operator.respond(self._failed_at(moment)).closed
                served = (rule.wires.utility * self._live(moment, closed))[:nodes]
                self._states[moment] = State(rule.capped(served.sum()), served)
            self._best.append(max(self._closed))
        self._levels = [self._states[best].total for best in self._best]
        self._lengths = np.diff(np.array(time_at, float), append=float(time_at[-1]))
        self.lost, self.estimated = float((self.full - np.array(self._levels)) @ self._lengths), False
        return self

    def state(self, moment: int) -> State:
        return super().state(moment)._replace(flows=self._flows[self._best[moment]].loads)

    @cached_property
    def details(self) -> Details:
        rule, links = self._service, self._service.problem.circuits
        marks = [
            Marker(switch.id, switch.node, links[circuit][links[circuit].source == switch.node], now, not switch.closed)
            for switch, circuit, now in zip(rule.switches, rule.zones.circuits, self._start.tolist(), strict=False)
        ]
        feeders = [self._flows[best].feeders for best in self._best]
        return Details(self._figures(), list(self._operations()), notes=self._notes(), switches=marks, feeders=feeders)

    def _live(self, moment: int, closed: Flags) -> Flags:
        """The points that these switches join to the grid, where a fault stops the way."""
        wires = self._service.wires
        jobs, zones = wires.faults.T
        sound, sides = ~wires.barred, wires.zones[self._service.poles]
        sound[zones[self._failed_at(moment)[self._service.problem.internal.failed[jobs]]]] = False
        parts = components(np.ones_like(sound), sides[closed & sound[sides].all(axis=1)])
        return (parts == parts[-1])[wires.zones]

    def _operations(self) -> Iterator[Operation]:
        """At each time the openings come first, and then the closings from the sources outward."""
        rule, closed = self._service, self._start.copy()
        for moment, goal in self._closed.items():
            live, time = self._live(moment, closed), plain(self._timetable.time_at[moment])
            while (due := closed != goal).any():
                switch = np.argmax(due * (1 + 2 * closed + live[rule.poles].any(axis=1)))
                closed[switch] = goal[switch]
                before, live = live, self._live(moment, closed)
                restores = round(rule.wires.utility @ (1.0 * live - before), _DIGITS)
                yield Operation(time, rule.switches[switch].id, bool(goal[switch]), float(restores))

    @cached_property
    def _flows(self) -> dict[int, _Flow]:
        rule, flows = self._service, {}
        wires, links, nodes = rule.wires, rule.problem.circuits, len(rule.problem.nodes)
        # A feeder has the name of the line by which it leaves its substation.
        lines: list[Any] = [None] * len(rule.switches)
        lines += [None if is_coupler(link) or link.ratio else label(link) for link in links]
        edges, tails = wires.edges.tolist(), wires.tails.tolist()
        for moment, closed in self._closed.items():
            feeders = unfed(wires, np.where(closed, _KEEP, np.inf))
            energise(feeders, self._failed_at(moment)[rule.problem.internal.failed])
            voltage, drop = flow_in(feeders)
            loads, names = np.zeros(len(lines)), [None] * len(voltage)
            np.maximum.at(loads, wires.edges, drop / np.abs(wires.impedance))
            for point in feeders.tree.order[1 : np.count_nonzero(voltage)].tolist():
                arc = feeders.tree.feed[point]
                names[point] = names[tails[arc]] or lines[edges[arc]]
            lowest, loading = voltage[voltage > 0].min(), np.max(drop / rule.rated.most_drop)
            flows[moment] = _Flow(loads[len(rule.switches) :], names[:nodes], lowest, loading)
        return flows

    def _figures(self) -> list[Figure]:
        """An interruption counts if it lasts. Customers whom the first switching brings back have had none."""
        problem = self._timetable.problem
        nodes, hours = problem.nodes, self._lengths * float(problem.hours_a_step)
        reachable, lasting = problem.internal.reachable[: len(nodes)], np.flatnonzero(hours).tolist()
        dark = np.zeros((len(lasting) + 1, len(nodes)), bool)
        for row, moment in enumerate(lasting, 1):
            dark[row] = reachable & ~self._live(moment, self._closed[self._best[moment]])[: len(nodes)]
        waits, customers = hours[lasting] @ dark[1:], amounts(nodes, "customers") * reachable
        minutes, interrupted = 60 * waits @ customers, (dark[1:] > dark[:-1]).sum(axis=0) @ customers
        figures = []
        if customers.any():
            figures += [
                Figure("Customers interrupted", interrupted),
                Figure("Customer-minutes", minutes),
                Figure("SAIDI", minutes / customers.sum(), "min"),
                Figure("CAIDI", minutes / (interrupted or 1), "min"),
            ]
        if problem.unit != "MW" and (load := amounts(nodes, "load")).any():
            figures.append(Figure("Energy not supplied", waits @ load, "MWh"))
        if any(link.resistance or link.reactance for link in problem.circuits):
            figures.append(Figure("Lowest voltage", min(flow.lowest for flow in self._flows.values()), "pu"))
        if loading := max(flow.loading for flow in self._flows.values()):
            figures.append(Figure("Highest loading", 100 * loading, "%"))
        return figures

    def _notes(self) -> list[str]:
        rule, notes = self._service, []
        lines = [link for link in rule.problem.circuits if not is_coupler(link)]
        for field, unchecked in ("resistance", "voltage drop"), ("capacity", "loading"):
            if lacking := [label(link) for link in lines if getattr(link, field) is None]:
                whose = "any link" if len(lacking) == len(lines) else listed(lacking)
                notes.append(f"No {field} is given for {whose}, so the plan may be unsafe in the {unchecked} there.")
        if not any(link.switches for link in rule.problem.circuits):
            notes.append("No switches are given, so the plan takes it that each link has one at both ends.")
        if rule.wires.least_voltage < rule.rated.least_voltage or (rule.wires.most_drop > rule.rated.most_drop).any():
            notes.append("The normal state is at or past a limit of voltage or loading, and so sets that limit.")
        return notes


class _Flow(NamedTuple):
    loads: Floats  # of each circuit, in MVA at its nominal voltage
    feeders: list[Any]  # of each node
    lowest: float  # voltage
    loading: float  # the highest, as a share of a rating
