"""The rule `feeder`: switches isolate each fault, and what is dark is fed round it where the limits allow."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.problem import Problem
from gnnpr.model.records import Switch
from gnnpr.model.result import State
from gnnpr.model.revision import History
from gnnpr.model.rules import Floats, Ints
from gnnpr.model.timing import Timetable
from gnnpr.service.base import Failed, SecondsLeft, SimulatedService, Simulator
from gnnpr.service.feeder_kernel import BRANCH, COUPLER, DARK, SWITCH, Feeders, Wires, energise, flow_in, spread, unfed
from gnnpr.service.flow_network import Flags, check_one_layer, components, network_of
from gnnpr.service.switching import Operator, SwitchedRestoration
from gnnpr.service.zones import amounts, is_coupler, label, loop_in, zones_of

LEAST_VOLTAGE = 0.95  # per unit
_LOWEST, _HIGHEST = 0.5, 1.5  # per unit; what lies beyond is in another unit
_BASE_MVA = 100  # of a Link's impedances
_NO_DROP = 1e-9  # per unit, at full load, where no impedance is known; links side by side then share by their ratings
_SECONDS_TO_SWITCH = 2e-6  # for each point and repair of a finished plan
_KEEP = -1e-9  # a bias so small that, once a fault is in the way, voltages decide how the rest is fed
_MARGINS = 1e-4 * 2.0 ** np.arange(11)  # by which the normal state may have to be within the limits that it sets


class SwitchedFeeder(SimulatedService):
    """A search asks only what `energise` serves from the normal state. A finished plan is switched with more care.

    Attributes:
        switches: the network's, and then a breaker at each source.
        poles: the two points of each.
        normal: whether each is closed in the normal state.
        on_loop: those on a loop of that state, as between parallel transformers. They open only for a fault.
        lines: for each edge of the kernel's network, its name if it is a line.
        rated: that network, with the limits as they are given.
        wires: the same, with the limits that hold.
        sides: the zones of each switch's poles.
        unused: the zones that are dark in the normal state.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        check_one_layer(problem)
        sources = [node.id for node in problem.nodes if node.control]
        if loop := loop_in(problem.circuits, sources):
            raise InputError(
                "the service feeder needs a radial network, and the normal state has a loop, or a path between two "
                f"sources, through {listed(map(label, loop), 12)}. "
                "Open a switch on it; --service connected plans without switching."
            )
        self.zones = zones = zones_of(problem)
        self.switches = [*zones.switches, *(Switch(f"supply at {source}", source) for source in sources)]
        breakers = [(len(zones.of_point), problem.internal.number_of[source]) for source in sources]
        self.poles = np.vstack([zones.poles, breakers])
        self.normal = np.array([switch.closed for switch in self.switches], bool)
        loops = nx.cycle_basis(nx.Graph([*self.poles[self.normal].tolist(), *zones.ends.tolist()]))
        self.on_loop = self.normal & np.isin(self.poles, list(chain(*loops))).all(axis=1)
        self.lines: list[str | None] = [None] * len(self.switches)
        self.lines += [None if is_coupler(link) or link.ratio else label(link) for link in problem.circuits]
        self.rated = self._wires()
        self.wires = self._within_normal_state(self.rated)
        self.sides = self.wires.zones[self.poles]
        self.unused = ~self.live_zones(self.normal, self.damaged & False)
        self._feeders = self.simulator().arrays
        self.seconds_to_finish = _SECONDS_TO_SWITCH * len(self.wires.zones) * len(problem.failed)

    def simulator(self, rough: bool = False) -> Any:
        return None if rough else Simulator(energise, unfed(self.wires, _KEEP * self.normal))

    def simulate(self, failed: Failed, before: State | None) -> State:
        total, nodes = self.simulate_total(failed), len(self.problem.nodes)
        return State(total, (self.wires.utility * (self._feeders.tree.feed != DARK))[:nodes])

    def simulate_total(self, failed: Failed) -> float:
        return energise(self._feeders, failed[self.jobs])

    def final_restoration(self, timetable: Timetable, seconds_left: SecondsLeft) -> SwitchedRestoration:
        return SwitchedRestoration(self, timetable)

    def carried_over(self, history: History, seconds_left: SecondsLeft) -> Flags:
        """Which switches are closed, if the control room has kept to the switching that each repair called for.

        A live export in which a mended zone is live again is from after that repair, so the replay begins there.
        """
        operator = Operator(self, self.problem)
        live = self.live_zones(operator.now.closed, self.damaged & False) & (operator.now.closed != self.normal).any()
        since = max([-1, *(end for element, end in history.mended.items() if live[self.zones.of_element[element]])])
        for time in sorted({0, *history.found.values(), *history.mended.values()}):
            if since < time < history.now:
                failed = self.failed_after([element for element, end in history.mended.items() if end <= time])
                failed[[element for element, found in history.found.items() if found > time]] = False
                operator.respond(failed)
        return operator.now.closed

    def live_zones(self, closed: Flags, failed: Failed) -> Flags:
        """Those that the switches join to the grid, where a fault stops the way."""
        (jobs, faulted), sound = self.wires.faults.T, ~self.wires.barred
        sound[faulted[failed[self.jobs[jobs]]]] = False
        parts = components(np.ones_like(sound), self.sides[closed & sound[self.sides].all(axis=1)])
        return parts == parts[-1]

    # The bound leaves out the limits: all is served that some path of sound zones joins to a source.

    @property
    def optimist(self) -> Callable[[Flags], float]:  # type: ignore[override]
        unloaded = self.wires._replace(load=0 * self.wires.load, charging=0 * self.wires.charging, least_voltage=0.1)
        return partial(energise, unfed(unloaded, np.full(len(self.normal), _KEEP)))

    def add_switched_state(self, program: Any) -> Ints:
        """Zones without a fault merge into parts. Each live part but the grid's is fed from a live neighbour."""
        wires, sides, (jobs, faulted) = self.wires, self.sides, self.wires.faults.T
        part_of = components(np.ones_like(wires.barred), sides[~np.isin(sides, faulted).any(axis=1)])
        gains = np.bincount(part_of[wires.zones], wires.utility) / (self.full or 1)
        pairs = np.unique(np.sort(part_of[sides]), axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        repairs = program.columns(jobs.max() + 1, 0, 1, whole=True)
        live, feeds = program.columns(len(gains), 0, 1, gains), program.columns(pairs.size, 0, 1).reshape(-1, 2)
        program.at_most(live[part_of[faulted]], repairs[jobs])
        rows = program.rows(len(gains), -np.inf, np.arange(len(gains)) == part_of[-1])
        program.add(rows, live, 1)
        program.add(rows[pairs], feeds, -1)
        # Two neighbours feed each other one way at most, and only if both are live.
        program.add(program.at_most(feeds[:, 0], live[pairs.T]), feeds[:, 1], 1)
        return repairs

    # The network as the kernel takes it

    def _wires(self) -> Wires:
        """The edges are the switches, the breakers and the circuits. Each is two arcs."""
        nodes, links, zones = self.problem.nodes, self.problem.circuits, self.zones
        network, switches, points = network_of(self.problem), len(zones.switches), len(zones.of_point) + 1
        sources = self.poles[switches:, 1]

        def by_edge(switch: float, breakers: Any, circuits: Any) -> Any:
            return np.concatenate([np.full(switches, switch), np.broadcast_to(breakers, len(sources)), circuits])

        rating = by_edge(np.inf, amounts(nodes, "supply", np.inf)[sources], amounts(links, "capacity", np.inf))
        rating = rating.clip(_NO_DROP)
        gain = by_edge(1, _per_unit(nodes, "voltage", 1)[sources], 1 / _per_unit(links, "ratio", 1))
        impedance = by_edge(0, 0, amounts(links, "resistance") + 1j * amounts(links, "reactance")) / _BASE_MVA
        impedance = np.where(impedance, impedance, _NO_DROP / np.minimum(rating, network.load.sum() + 1))
        most_drop = np.abs(impedance) * rating / np.maximum(gain, 1)  # the rating holds on both sides
        kinds = by_edge(SWITCH, SWITCH, [COUPLER if is_coupler(link) else BRANCH for link in links]).astype(np.int64)
        kinds[np.flatnonzero(self.on_loop[:switches])] = COUPLER
        load = network.load - amounts(nodes, "generation") + 1j * amounts(nodes, "reactive_load")
        charging = amounts(links, "susceptance") * _BASE_MVA / 2
        ends = np.vstack([self.poles, zones.ends]).ravel()
        arcs = np.argsort(ends, kind="stable")
        return Wires(
            np.searchsorted(ends[arcs], np.arange(points + 1)),
            ends[arcs],
            ends[arcs ^ 1],
            arcs // 2,
            kinds[arcs // 2],
            np.ravel([impedance, impedance / gain**2], "F")[arcs],
            np.ravel([gain, 1 / gain], "F")[arcs],
            np.ravel([most_drop, most_drop / gain], "F")[arcs],
            np.append(zones.of_point, zones.of_point.max() + 1),
            np.pad(load, (0, points - len(nodes))),
            np.bincount(zones.ends.ravel(), charging.repeat(2), points).astype(float),
            np.pad(network.utility, (0, points - len(nodes))),
            _per_unit([self.problem], "least_voltage", LEAST_VOLTAGE)[0],
            *self._faults(),
        )

    def _faults(self) -> tuple[Ints, Flags]:
        """A damaged switch isolates nothing, so it darkens both its sides. An island is never made live."""
        internal, zones = self.problem.internal, self.zones
        darkened = {element: {zones.of_element[element]} for element in self.jobs.tolist()}
        for switch, circuit, sides in zip(zones.switches, zones.circuits, zones.sides, strict=True):
            for element in internal.number_of.get(switch.id, -1), internal.circuit_elements[circuit]:
                if element in darkened and internal.items[element].id == switch.id:
                    darkened[element].update(sides)
        faults = [(job, zone) for job, own in enumerate(darkened.values()) for zone in own]
        barred = np.zeros(zones.of_point.max() + 2, bool)
        in_use = [bool(item.demand or getattr(item, "utility", 0)) for item in internal.items]
        barred[zones.of_element[in_use & ~internal.reachable]] = True
        return np.array(faults, np.int64).reshape(-1, 2), barred

    def _within_normal_state(self, rated: Wires) -> Wires:
        """Where the normal state is past a limit, that is the limit, with the least margin that the test needs."""
        normal = unfed(rated, np.where(self.normal, _KEEP, np.inf))
        live = normal.tree.order[: spread(normal, 1, False)].copy()
        voltage, drop = flow_in(normal)
        for margin in _MARGINS:
            least = min(voltage[live].min() * (1 - margin / 4), rated.least_voltage)
            wires = rated._replace(least_voltage=least, most_drop=np.maximum(rated.most_drop, drop * (1 + margin)))
            energise(Feeders(wires, *normal[1:]), np.zeros_like(self.damaged))
            if least >= _LOWEST and (normal.tree.feed[live] != DARK).all():
                return wires
        raise InputError(
            "the normal state of the feeders has no power flow. Loads must be in MW, and impedances per unit on "
            "100 MVA; --service connected plans without them."
        )


def _per_unit(records: Sequence[Any], field: str, default: float) -> Floats:
    values = amounts(records, field, default)
    if odd := values[(values < _LOWEST) | (values > _HIGHEST)].tolist():
        raise InputError(f"a {field} of {odd[0]:g} is given; it must be per unit, and so near 1.")
    return values
