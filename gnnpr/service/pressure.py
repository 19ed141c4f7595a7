"""The rule `pressure`: a plan is run in EPANET, with its leaks, shut zones, tanks and controls.

The loss is what customers lack of what they get in the same hour without the damage, until a day after the last repair.
Tanks carry each state over into the next, so a plan is always run from the start, and a re-plan replays its past.
"""

import math
import threading
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import Amount, exact
from gnnpr.model.details import Details, Figure, Operation, Series, Switch
from gnnpr.model.problem import Problem
from gnnpr.model.records import BREAK, LEAK, name_of
from gnnpr.model.result import NEVER, Restoration, State
from gnnpr.model.revision import History
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import Timetable
from gnnpr.service.base import SecondsLeft, Service
from gnnpr.service.flow_network import check_one_layer, network_of, quotient
from gnnpr.service.hydraulics import HOUR, JUNCTION, TANK, Hydraulics, Snapshot, Spell
from gnnpr.service.zones import zones_of

DAY, _WEEK, _LONGEST_RUN = 24, 168, 20_000  # hours
_QUICK_RUN = 500_000  # nodes × hours; EPANET takes over a second for more, and has no estimate
_OPEN_ENGINES = 16  # each holds a file open
_REMEMBERED_RUNS = 2000
_NOISE = 1e-3  # of a demand; EPANET is no more precise
_OUTAGE = 0.01  # of what a place usually gets
# Openings where none is given, after Paez et al. (2020), "Battle of Postdisaster Response and Restoration": a crack of
# 0.1° along 0.5 m of the pipe, and a joint that gapes by 0.5°. Times the diameter, and times its square.
_CRACK, _GAPE = 0.5 * math.radians(0.1), math.pi / 2 * math.radians(0.5)

Times = dict[int, tuple[Any, Any, Any]]  # for each site, the steps at which it is damaged, begun on and mended


class Fault(NamedTuple):
    """What the damage at a *site* does. The sites are the nodes, and then the circuits."""

    kind: str | None
    diameter: float
    blocked: list[int]  # the circuits that carry nothing
    openings: dict[int, float]
    zone: int
    shut: list[int]  # the circuits that carry nothing while that is shut


class WaterPressure(Service):
    """Any thread may call it.

    Attributes:
        worth: each node's utility for 1 m³/s, so that it gives its own with its mean demand.
        elements: of the damaged sites.
        fault: the Fault at a site, also of one that a re-plan has as mended.
        surely: the least flow that each node takes in the `hours_known`, without the damage; 0 if it is ever short.
        runs: the losses of those so far, by a hash of their times.
        first_course: likewise, all that reports need of the first.
    """

    def __init__(self, problem: Problem) -> None:
        check_one_layer(problem)
        if not problem.hydraulics:
            raise InputError(
                "the service pressure needs the hydraulics of an EPANET model; read an .inp file, "
                "or use the service flow."
            )
        self.problem, self.network, self.zones = problem, network_of(problem), zones_of(problem)
        self.worth = quotient(self.network.utility, self.engine.demands)
        elements = np.append(np.arange(len(problem.nodes)), self.network.elements)
        damaged = np.flatnonzero(np.isin(elements, problem.internal.failed))
        self.elements = dict(zip(damaged.tolist(), elements[damaged].tolist(), strict=True))
        self.fault = lru_cache(None)(self._fault)
        self.runs: dict[int, list[float]] = {}
        self.first_course: dict[int, Any] = {}
        self._usual: Any = None
        self._lock = threading.Lock()
        self.surely, self.hours_known = np.full(len(self.worth), np.inf), 0

    @property
    def engine(self) -> Hydraulics:
        return _engine(self, threading.get_ident())

    @cached_property
    def wanted(self) -> float:
        return float(self.usual(_WEEK)[:, 0].clip(0).mean(axis=0) @ self.worth / HOUR)

    @cached_property
    def full(self) -> float:
        """On average, since demands follow their patterns."""
        return self.wanted - float(self.usual(_WEEK)[:, 1].mean(axis=0) @ self.worth / HOUR)

    def restoration(self, timetable: Timetable, seconds_left: object = None) -> "WaterRestoration":
        """Never an estimate: a run is finished however long it takes."""
        return WaterRestoration(self, timetable)

    def has_baseline(self, timetable: Timetable) -> bool:
        return len(self.problem.nodes) * timetable.step_at[-1] * timetable.problem.hours_a_step <= _QUICK_RUN

    def carried_over(self, history: History, seconds_left: SecondsLeft) -> Times:
        now, found, started, mended = history
        return {
            site: (found.get(element, 0), started.get(element, math.inf), mended.get(element, now))
            for site, element in self.elements.items()
        }

    def usual(self, hours: int) -> Floats:
        """Without the damage: for each hour, the m³ that each node asks for, and those that it is short of."""
        if hours > _LONGEST_RUN:
            raise InputError(
                f"the repairs take {hours:,} hours, and the service pressure runs up to {_LONGEST_RUN:,}; check the "
                "unit of the work and --step-length, or use the service connected."
            )
        with self._lock:
            if self.hours_known < hours:
                usual = np.zeros((max(hours + DAY, _WEEK), 2, len(self.worth)), np.float32)  # other plans may be longer
                for _, asked, short, *_, start, seconds in self.engine.run([], len(usual)):
                    usual[start // HOUR] += asked * seconds, short * seconds
                    self.surely = np.minimum(self.surely, asked * (short <= _NOISE * abs(asked)))
                self._usual, self.hours_known = usual, len(usual)
            return self._usual[:hours]

    def _fault(self, site: int) -> Fault:
        problem, network, engine, zones = self.problem, self.network, self.engine, self.zones
        circuit, ends = site - len(problem.nodes), np.column_stack([network.tails, network.heads])
        item = problem.nodes[site] if circuit < 0 else problem.circuits[circuit]
        if circuit < 0:
            zone, blocked, outlets = zones.of_point[site], np.flatnonzero((ends == site).any(axis=1)).tolist(), [site]
        else:
            zone, blocked, outlets = zones.of_circuit[circuit], [circuit], ends[circuit].tolist()
        kind = item.damage_type or (None if item.leak_area is None else LEAK)
        if kind not in (LEAK, BREAK, None):
            raise InputError(f"{name_of(item)} has the damage_type {kind!r}; use {LEAK} or {BREAK}.")
        # A node or a pump is as wide as the widest pipe that it touches.
        diameter = (
            engine.diameters[blocked].max(initial=0) or engine.diameters[np.isin(ends, outlets).any(axis=1)].max()
        )
        area = diameter * (_CRACK if kind == LEAK else _GAPE * diameter)
        if item.leak_area is not None:
            area = float(exact(item.leak_area, f"the leak_area of {name_of(item)}"))
        if circuit < 0 and kind == BREAK and engine.kinds[site] == JUNCTION:  # no water gets as far as the junction
            outlets = np.setdiff1d(ends[blocked], site).tolist()
        shut = np.flatnonzero((zones.of_circuit == zone) | (zones.of_point[ends] == zone).any(axis=1))
        openings = {outlet: area / len(outlets) for outlet in outlets if kind}
        return Fault(kind, diameter, [] if kind == LEAK else blocked, openings, zone, shut.tolist())


@lru_cache(_OPEN_ENGINES)
def _engine(rule: WaterPressure, thread: int) -> Hydraulics:
    return Hydraulics(rule.problem)


class WaterRestoration(Restoration):
    """Nothing is run until it is asked for. Service can fall, and can change between repairs: see `details`."""

    def __init__(self, rule: WaterPressure, timetable: Timetable) -> None:
        problem = timetable.problem
        self._rule, self._timetable, self._step = rule, timetable, problem.step.total_seconds()
        self._times: Times = dict(problem.served_before or {})
        for site, element in rule.elements.items():
            found, started, _ = self._times.get(site, (0, math.inf, None))
            start, end = timetable.spans[element]
            self._times[site] = found, min(started, start) if rule.fault(site).kind else found, end
        self._begin = self._seconds(problem.start_time)
        self._spells = [Spell(0, self._begin, [], {})]  # so that a snapshot begins with the plan
        for site, times in self._times.items():
            fault, (found, start, end) = rule.fault(site), map(self._seconds, times)
            if fault.kind == LEAK:
                start = end
            self._spells += Spell(found, start, fault.blocked, fault.openings), Spell(start, end, fault.shut, {})
        self._key = hash((self._step, *(spell[:2] for spell in self._spells)))

    @property
    def full(self) -> float:  # type: ignore[override]
        return self._rule.full

    @property
    def lost(self) -> float:  # type: ignore[override]
        if not self._rule.runs:  # on a large network, there may be no time for a second
            self._rule.first_course[self._key] = self._course
        return list(self.losing())[-1]

    def losing(self) -> Iterable[float]:
        """What has been lost by the end of each hour. The run goes no further than the caller does."""
        return self._rule.runs.get(self._key) or (lost for lost, *_ in self._hours())

    @property
    def levels(self) -> list[float]:
        """`full` times the share that is served as each moment ends, when the tanks have had their effect."""
        return [state.total for state in self._course[0]]

    @property
    def full_return(self) -> list[int]:
        """The last moment by the time at which each node has its water for good."""
        moments, outages = self._moments / self._step, self.details.outages or {}
        ends = (outages.get(node.id, [(0, moments[0])])[-1][1] for node in self._rule.problem.nodes)
        return [NEVER if end is None else bisect_right(moments, end) - 1 for end in ends]

    first_return = full_return  # water can come and go, so only the outages tell

    def state(self, moment: int) -> State:
        return self._course[0][moment]

    @cached_property
    def details(self) -> Details:
        switching, switches = self._valves()
        return self._course[1]._replace(switching=switching, switches=switches, notes=self._notes())

    def _seconds(self, time: Amount) -> int:
        return round(time * self._step)

    @cached_property
    def _moments(self) -> Ints:
        return np.array(list(map(self._seconds, self._timetable.time_at)))

    def _hours(self) -> Iterator[tuple[float, list[Snapshot], Floats, Floats]]:
        """For each hour: the loss so far, its snapshots, the m³ that each node is short of, and the damage's part."""
        rule, lost, losses = self._rule, 0.0, []
        usual = rule.usual(math.ceil(max(spell.end for spell in self._spells) / HOUR) + DAY)
        run = (snapshot for snapshot in rule.engine.run(self._spells, len(usual)) if snapshot.time >= self._begin)
        for hour, group in groupby(run, lambda snapshot: snapshot.time // HOUR):
            snapshots = list(group)
            asked, usually_short = usual[hour] * (1 - snapshots[0].time % HOUR / HOUR)  # a re-plan may begin within it
            short: Any = sum(snapshot.short * snapshot.seconds for snapshot in snapshots)
            lacking = short - usually_short
            lacking *= lacking > _NOISE * abs(asked)
            lost += float(lacking @ rule.worth) / self._step
            losses.append(lost)
            yield lost, snapshots, short, lacking
        if len(rule.runs) > _REMEMBERED_RUNS:
            rule.runs.clear()
        rule.runs[self._key] = losses

    @cached_property
    def _course(self) -> tuple[list[State], Details]:
        """What reports need of a run. An hour's loss falls on its snapshots as they are short."""
        rule, nodes, utility = self._rule, self._rule.problem.nodes, self._rule.network.utility
        if self._key in rule.first_course:
            return rule.first_course[self._key]
        times, full, served, levels, states = [], [], [], [], list[State]()
        out, changes = np.zeros(len(nodes), bool), defaultdict(list)
        undelivered, escaped, unbalanced = 0.0, 0.0, 0
        for _, snapshots, short, lacking in self._hours():
            blame = quotient(lacking, short)
            undelivered += lacking.sum()
            for snapshot in snapshots:
                got = snapshot.asked.clip(0) - snapshot.short
                due = got + blame * snapshot.short
                shares = quotient(got, due, 1.0)
                times.append(snapshot.time / self._step)
                full.append(float(due @ rule.worth))
                served.append(float(got @ rule.worth))
                levels.append(snapshot.levels)
                escaped += snapshot.escaping * snapshot.seconds
                unbalanced += not snapshot.balanced
                was_out, out = out, np.where(due > 0, shares < 1 - _OUTAGE, out)
                for node in np.flatnonzero(out != was_out):
                    changes[nodes[node].id].append(times[-1])
                share = round(served[-1] / full[-1], 4) if full[-1] else 1
                state = State(self.full * share, utility * np.where(out, shares.round(2), 1))
                states += [state] * (bisect_right(self._moments[1:], snapshot.time + snapshot.seconds) - len(states))

        tanks = [str(node.id) for node, kind in zip(nodes, rule.engine.kinds, strict=True) if kind == TANK]
        lines = dict(zip(tanks, np.transpose(levels).tolist(), strict=True))
        figures = [Figure("Water not delivered", float(undelivered), "m³"), Figure("Water lost", float(escaped), "m³")]
        return [*states, state], Details(
            figures + [Figure("Unbalanced states", unbalanced)] * bool(unbalanced),
            series=[Series("Tank levels", "m" if rule.engine.metric else "ft", times, lines)] * bool(tanks),
            service=Series("Service", "", times, {"served": served, "full": full}),
            outages={node: list(zip_longest(edges[::2], edges[1::2])) for node, edges in changes.items()},
        )

    def _valves(self) -> tuple[list[Operation], list[Switch]]:
        """The first crew that needs a valve shut shuts it, and the last opens it."""
        rule, timetable, zones = self._rule, self._timetable, self._rule.zones
        crews = list(zip(timetable.repairs, timetable.crews, strict=True))
        first, last = dict(reversed(crews)), dict(crews)
        needs: list[Any] = []
        for site, element in rule.elements.items():
            fault, (_, start, end) = rule.fault(site), self._times[site]
            if fault.kind != LEAK:
                for valve in np.flatnonzero((zones.sides == fault.zone).sum(axis=1) == 1).tolist():
                    needs += (start, -1, valve, fault.kind and first[element]), (end, 1, valve, last[element])
        switching, switches, holds = [], dict[int, Switch](), Counter[int]()
        for when, release, valve, crew in sorted(needs, key=lambda need: need[:3]):
            held, holds[valve] = holds[valve], holds[valve] - release
            (name, node, *_), link = zones.switches[valve], rule.problem.circuits[zones.circuits[valve]]
            is_past = when < timetable.problem.start_time
            switches.setdefault(valve, Switch(name, node, link[link.source == node], is_past, valve=True))
            if not (is_past or (held and holds[valve])):
                switching.append(Operation(float(when), name, not held, crew=crew))
        return switching, list(switches.values())

    def _notes(self) -> list[str]:
        clock, starts_at = self._timetable.problem.clock, time.gmtime(self._rule.engine.starts_at)
        if not clock or clock.start.timetuple()[3:5] == starts_at[3:5]:
            return []
        return [
            f"Demands and controls run from the model's start, which is {time.strftime('%H:%M', starts_at)} to it. "
            "To match them to the clock, set its Start ClockTime and Pattern Start."
        ]
