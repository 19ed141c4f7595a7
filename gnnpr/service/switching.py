"""The switching that goes with a feeder's repairs, and what its customers see of it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import listed
from gnnpr.model.amounts import plain
from gnnpr.model.details import Details, Figure, Listing, Operation
from gnnpr.model.details import Switch as Marker
from gnnpr.model.problem import Problem
from gnnpr.model.result import State
from gnnpr.model.rules import Floats
from gnnpr.model.timing import Timetable
from gnnpr.service.base import TOLERANCE, Failed, SimulatedRestoration
from gnnpr.service.feeder_kernel import DARK, energise, flow_in, unfed
from gnnpr.service.flow_network import Flags
from gnnpr.service.zones import amounts, is_coupler, label

_KEEP = -1.0  # a bias that outweighs any difference in voltage
_TO_NORMAL = 1.01  # an operation that is still to come, beside one that is made now
_EFFORT = 40_000  # points, summed over the trials for one state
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

        It builds on the present state, or on the normal one if that is better. It then tries to do without one
        switch after another, which saves operations, or moves load to another feeder and so makes room.
        """
        rule, now, jobs = self.rule, self.now, failed[self.rule.jobs]
        most = self._units(self._optimist(jobs))
        others = 2.0 - now.closed - rule.normal  # the operations that it takes to have each closed for a while
        starts = np.where(now.carrying, _KEEP, others), self.feeders.bias
        best = max((self._tried(jobs, bias) for bias in starts), key=lambda setting: setting.merit)
        # A tie that is open at both ends, and feeds nothing, has been closed at one.
        dead_ends = rule.unused & (np.bincount(rule.sides[best.carrying].ravel(), minlength=len(rule.unused)) == 1)
        if (idle := dead_ends[rule.sides].any(axis=1)).any():
            others[idle] = np.inf
            best = self._tried(jobs, np.where(best.carrying & ~idle, _KEEP, others))
        untried = np.ones_like(now.closed)
        for _ in range(_EFFORT // len(rule.wires.zones)):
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
    """The states through which an Operator takes the feeders."""

    def __init__(self, rule: Any, timetable: Timetable) -> None:
        self._service = self._rule = rule
        self._timetable, self.full = timetable, rule.full
        self._finished = [timetable.repairs[position] for position in timetable.finishing]
        self._lengths = np.diff(np.array(timetable.time_at, float), append=float(timetable.time_at[-1]))
        operator = Operator(rule, timetable.problem)
        self._start, self._best = operator.now.closed, list(range(len(self._lengths)))
        # Repairs that end together are switched in together.
        switched = [moment for moment in self._best if self._lengths[moment] or moment in (0, self._best[-1])]
        self._closed = {moment: operator.respond(self._failed_at(moment)).closed for moment in switched}
        self._due = [switched[bisect_left(switched, moment)] for moment in self._best]
        self._states, live = {}, np.zeros(1, bool)
        for moment, due in enumerate(self._due):
            live = self._live(moment) | (live & (moment != due))
            served = (rule.wires.utility * live)[: len(rule.problem.nodes)]
            self._states[moment] = State(rule.capped(served.sum()), served)
        self._levels = [min(self._states[at].total, self._states[due].total) for at, due in enumerate(self._due)]
        self.lost = float((self.full - np.array(self._levels)) @ self._lengths)

    @cached_property
    def details(self) -> Details:
        rule, links = self._rule, self._rule.problem.circuits
        feeders, voltages, loadings = zip(*map(self._flow, self._closed), strict=True)
        figures, feeders_at = list(self._interruptions()), dict(zip(self._closed, feeders, strict=True))
        if any(link.resistance or link.reactance for link in links):
            figures.append(Figure("Lowest voltage", float(min(voltages)), "pu"))
        if any(loadings):
            figures.append(Figure("Highest loading", float(100 * max(loadings)), "%"))
        marks = [
            Marker(switch.id, switch.node, links[circuit][links[circuit].source == switch.node], now, not switch.closed)
            for switch, circuit, now in zip(rule.switches, rule.zones.circuits, self._start.tolist(), strict=False)
        ]
        moved = [(mark.id, "closed" if mark.closed else "open") for mark in marks if mark.closed == mark.tie]
        return Details(
            figures,
            list(self._operations()),
            [Listing("switches off normal at the start", ("switch", "position"), moved)] if moved else [],
            notes=list(_notes(rule)),
            switches=marks,
            feeders=[feeders_at[due] for due in self._due],
        )

    def _live(self, moment: int, closed: Flags | None = None) -> Flags:
        """For each point; by default with the switches as they are set for that moment."""
        closed = self._closed[self._due[moment]] if closed is None else closed
        return self._rule.live_zones(closed, self._failed_at(moment))[self._rule.wires.zones]

    def _operations(self) -> Iterator[Operation]:
        """At each time the openings come first, and then the closings from the sources outward."""
        rule, closed = self._rule, self._start.copy()
        for moment, goal in self._closed.items():
            live, time = self._live(moment, closed), plain(self._timetable.time_at[moment])
            while (due := closed != goal).any():
                switch = np.argmax(due * (1 + 2 * closed + live[rule.poles].any(axis=1)))
                closed[switch] = goal[switch]
                before, live = live, self._live(moment, closed)
                restores = round(float(rule.wires.utility @ (1.0 * live - before)), _DIGITS)
                yield Operation(time, rule.switches[switch].id, bool(goal[switch]), restores)

    def _flow(self, moment: int) -> tuple[list[Any], float, float]:
        """The line by which each node's power leaves its substation, the lowest voltage and the highest loading."""
        rule, wires = self._rule, self._rule.wires
        feeders = unfed(wires, np.where(self._closed[moment], _KEEP, np.inf))
        energise(feeders, self._failed_at(moment)[rule.jobs])
        voltage, drop = flow_in(feeders)
        names = [None] * len(voltage)
        points = feeders.tree.order[1 : np.count_nonzero(voltage)]
        arcs = feeders.tree.feed[points]
        for point, tail, edge in np.column_stack([points, wires.tails[arcs], wires.edges[arcs]]).tolist():
            names[point] = names[tail] or rule.lines[edge]
        return names[: len(rule.problem.nodes)], voltage[voltage > 0].min(), np.max(drop / rule.rated.most_drop)

    def _interruptions(self) -> Iterator[Figure]:
        """An interruption counts if it lasts. Customers whom the first switching brings back have had none."""
        problem, lasting = self._timetable.problem, np.flatnonzero(self._lengths).tolist()
        nodes, final = problem.nodes, self._live(len(self._finished))
        dark = np.array([final & ~live for live in (final, *map(self._live, lasting))])[:, : len(nodes)]
        hours = self._lengths[lasting] @ dark[1:] * float(problem.hours_a_step)
        if (customers := amounts(nodes, "customers") * final[: len(nodes)]).any():
            minutes, interrupted = float(60 * hours @ customers), float(np.sum((dark[1:] > dark[:-1]) @ customers))
            yield Figure("Customers interrupted", interrupted)
            yield Figure("Customer-minutes", minutes)
            yield Figure("SAIDI", minutes / float(customers.sum()), "min")
            yield Figure("CAIDI", minutes / (interrupted or 1), "min")
        if not str(problem.unit).endswith("W") and (load := amounts(nodes, "load")).any():
            yield Figure("Energy not supplied", float(hours @ load), "MWh")


def _notes(rule: Any) -> Iterator[str]:
    links = rule.problem.circuits
    lines = [link for link in links if not is_coupler(link)]
    for field, unchecked in ("resistance", "voltages"), ("capacity", "loadings"):
        if lacking := [label(link) for link in lines if getattr(link, field) is None]:
            whose = "any link" if len(lacking) == len(lines) else listed(lacking)
            yield f"No {field} is given for {whose}, so check the {unchecked} before switching."
    if not any(link.switches for link in links):
        yield "No switches are given, so the plan takes it that each link has one at both ends."
    wires, names = rule.wires, [switch.id for switch in rule.switches] + list(map(label, links))
    past = [f"the rating of {names[edge]}" for edge in np.unique(wires.edges[wires.most_drop > rule.rated.most_drop])]
    if past := ["the least voltage"] * int(wires.least_voltage < rule.rated.least_voltage) + past:
        yield f"The normal state is at or past {listed(past)}, and so sets that limit."
